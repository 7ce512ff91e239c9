"""The paper's prior: simulate from it, see what it says about fairness, and calibrate it.

α₀ ~ Gamma(g, rate b), β ~ Dir(g/K, ..., g/K), each group's weights w ~ Dir(α₀ β), and its
cluster sizes are N_a w rounded (Chakraborty, Bhattacharya and Pati, 2023, section 3).
"""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import softmax

from hfdp._messages import Message
from hfdp._types import Ints, Seed
from hfdp._validation import check_choice, check_count, check_number, make_generator
from hfdp.assignment.quota import Quota
from hfdp.exceptions import UnreachableBoundError
from hfdp.fairness.bounds import make_bound
from hfdp.model import prior_choices
from hfdp.model.calibration import PriorFairness, calibrate_prior, describe_prior
from hfdp.model.simulation import Simulation, draw_log_gammas, draw_rows, draw_tables, round_counts
from hfdp.model.weights import WeightPrior

__all__ = [
    "PriorFairness",
    "Simulation",
    "calibrate",
    "lifted_dirichlet",
    "prior_fairness",
    "simulate",
]


def _check_sizes(group_sizes: Any) -> Ints:
    if np.ndim(group_sizes) != 1 or len(group_sizes) == 0:
        raise ValueError("group_sizes must list the number of rows in each group.")
    return np.array([check_count("group_sizes", size, 1) for size in group_sizes])


def _positive(name: str, value: Any) -> float:
    return check_number(name, value, 0, above=True)


def lifted_dirichlet(
    n_rows: int, concentration: ArrayLike, size: int = 1, random_state: Seed = None
) -> Ints:
    """Draw cluster sizes rd(n_rows, w) with w ~ Dir(concentration).

    Parameters
    ----------
    n_rows : int
        The number of rows to share out.
    concentration : array of shape (n_clusters,)
        Numbers above 0.
    size : int, default=1
        The number of draws.
    random_state : int, Generator or RandomState, optional
        The same whole number gives the same result.

    Returns
    -------
    array of shape (size, n_clusters)
        Whole numbers. Each draw adds up to `n_rows`.

    Examples
    --------
    >>> lifted_dirichlet(10, [3e9, 7e9], random_state=0).tolist()
    [[3, 7]]
    """
    shapes = np.array([_positive("concentration", t) for t in np.ravel(concentration)])
    shapes = np.tile(shapes, (check_count("size", size, 1), 1))
    weights = softmax(draw_log_gammas(make_generator(random_state), shapes), axis=1)
    return round_counts(check_count("n_rows", n_rows, 0), weights)


def simulate(
    group_sizes: ArrayLike,
    n_clusters: int,
    *,
    g: float,
    b: float,
    mean_prior: ArrayLike = (0.0, 0.0),
    mean_precision_prior: float = prior_choices.MEAN_PRECISION,
    degrees_of_freedom_prior: float | None = None,
    covariance_prior: ArrayLike = 1.0,
    components: str = "separate",
    min_parity: float | None = None,
    min_balance: float | None = None,
    epsilon: float | None = None,
    random_state: Seed = None,
) -> Simulation:
    """Draw a synthetic table from the whole model.

    Parameters
    ----------
    group_sizes : array of shape (n_groups,)
        The number of rows in each group.
    n_clusters : int
        The number of slots. Some may be left empty.
    g, b : float
        The total concentration is Gamma(g, rate b).
    mean_prior : array of shape (n_features,), default=(0, 0)
        μ₀. It sets the number of features.
    mean_precision_prior : float, default=0.01
        λ₀.
    degrees_of_freedom_prior : float, optional
        ν₀. By default n_features + 2.
    covariance_prior : float or array of shape (n_features, n_features) or (n_features,), default=1
        Λ₀.
    components : {"separate", "shared"}, default="separate"
        Whether each group has components of its own.
    min_parity, min_balance, epsilon : float, optional
        At most one bound, as in `HFDP`. The prior is then restricted to tables that meet it.
    random_state : int, Generator or RandomState, optional
        The same whole number gives the same result.

    Returns
    -------
    Simulation
        The rows, with their groups, clusters and components.

    Examples
    --------
    >>> simulate([30, 70], 2, g=20, b=0.1, random_state=0).X.shape
    (100, 2)
    """
    sizes, slots = _check_sizes(group_sizes), check_count("n_clusters", n_clusters, 1)
    prior = WeightPrior(_positive("g", g) / slots, _positive("b", b), slots)
    bounded = (min_parity, min_balance, epsilon) != (None, None, None)
    bound = make_bound(min_parity, min_balance, epsilon) if bounded else make_bound(0)
    d, rng = np.size(mean_prior), make_generator(random_state)
    freedom = d + 2 if degrees_of_freedom_prior is None else degrees_of_freedom_prior
    component_prior = (
        prior_choices.check_mean(mean_prior, d),
        _positive("mean_precision_prior", mean_precision_prior),
        check_number("degrees_of_freedom_prior", freedom, d - 1, above=True),
        prior_choices.check_covariance(covariance_prior, d),
    )
    separate = check_choice("components", components, ("separate", "shared")) == "separate"
    for batch in (10, 1000, 100_000):
        tables = draw_tables(rng, prior, sizes, batch)
        if len(fair := tables[bound.holds_each(tables)]):
            return draw_rows(rng, fair[0], *component_prior, separate=separate)
    raise UnreachableBoundError(
        f"The prior almost never meets {bound}. Lower b, as `calibrate` does, or loosen the bound."
    )


def prior_fairness(
    group_sizes: ArrayLike,
    n_clusters: int = 2,
    *,
    g: float,
    b: float,
    min_parity: float | None = None,
    min_balance: float | None = None,
    epsilon: float | None = None,
    n_draws: int = 4000,
    random_state: Seed = None,
) -> PriorFairness:
    """The prior distribution of parity, balance and KL, and the chance of meeting a bound.

    Parameters
    ----------
    group_sizes : array of shape (n_groups,)
        The number of rows in each group.
    n_clusters : int, default=2
        The number of clusters.
    g, b : float
        The total concentration is Gamma(g, rate b).
    min_parity, min_balance, epsilon : float, optional
        The bound, as in `HFDP`: at most one. With none, `min_parity` is 0.95.
    n_draws : int, default=4000
        The number of tables to simulate.
    random_state : int, Generator or RandomState, optional
        The same whole number gives the same result.

    Returns
    -------
    PriorFairness
        Each simulated table's figures, and the share that meet the bound.
    """
    return describe_prior(
        int(make_generator(random_state).integers(2**63)),
        _positive("g", g),
        _positive("b", b),
        _check_sizes(group_sizes),
        check_count("n_clusters", n_clusters, 1),
        make_bound(min_parity, min_balance, epsilon),
        check_count("n_draws", n_draws, 1),
    )


def calibrate(
    group_sizes: ArrayLike,
    n_clusters: int = 2,
    *,
    min_parity: float | None = None,
    min_balance: float | None = None,
    epsilon: float | None = None,
    probability: float = 0.9,
    g: float | None = None,
    n_draws: int = 4000,
    random_state: Seed = None,
) -> PriorFairness:
    """Find the loosest `g` and `b` under which a clustering meets the bound with `probability`.

    Parameters
    ----------
    group_sizes : array of shape (n_groups,)
        The number of rows in each group.
    n_clusters : int, default=2
        The number of clusters.
    min_parity, min_balance, epsilon : float, optional
        The bound, as in `HFDP`: at most one. With none, `min_parity` is 0.95.
    probability : float, default=0.9
        The wanted prior chance of meeting the bound.
    g : float, optional
        Keep g at this value. By default it is 10 × `n_clusters`, or larger where it has to be.
    n_draws : int, default=4000
        The number of tables to simulate.
    random_state : int, Generator or RandomState, optional
        The same whole number gives the same result.

    Returns
    -------
    PriorFairness
        The `g` and `b` that were found, and what they imply.

    Raises
    ------
    UnreachableBoundError
        If rounding to whole rows keeps every prior below that probability.
    """
    sizes, bound = _check_sizes(group_sizes), make_bound(min_parity, min_balance, epsilon)
    Quota.of(sizes, bound).require(tuple(range(1, len(sizes) + 1)), 1)
    seed = int(make_generator(random_state).integers(2**63))
    slots = check_count("n_clusters", n_clusters, 1)
    wanted = check_number("probability", probability, 0, 1)
    n_draws = check_count("n_draws", n_draws, 1)
    shape = None if g is None else _positive("g", g)
    shape, rate, cap = calibrate_prior(seed, shape, sizes, slots, bound, wanted, n_draws)
    if cap < wanted:
        raise UnreachableBoundError(
            Message(
                "No prior meets {bound} with probability {wanted:g}, because counts are whole "
                "rows{also}. About {cap:.2f} can be reached; ask for less than that, a looser "
                "bound or fewer clusters.",
                bound=bound,
                wanted=wanted,
                also="" if g is None else " and this g allows tiny clusters",
                cap=cap,
            )
        )
    return describe_prior(seed, shape, rate, sizes, slots, bound, n_draws)
