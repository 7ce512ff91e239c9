"""The paper's prior: simulate from it, see what it says about fairness, and calibrate it.

α₀ ~ Gamma(g, rate b), β ~ Dir(g/K, ..., g/K), each group's weights w ~ Dir(α₀ β), and its
cluster sizes are N_a w rounded (Chakraborty, Bhattacharya and Pati, 2023, section 3).
"""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import softmax

from hfdp._types import Ints, Seed
from hfdp._validation import check_choice, check_count, check_number, make_generator
from hfdp.assignment.reach import require_reachable
from hfdp.exceptions import UnreachableBoundError
from hfdp.fairness.bounds import make_bound
from hfdp.model import priors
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
    return np.array([check_count("Each of group_sizes", size, 1) for size in group_sizes])


def _positive(name: str, value: Any) -> float:
    return check_number(name, value, 0, above=True)


def lifted_dirichlet(
    n_rows: int, concentration: ArrayLike, size: int = 1, random_state: Seed = None
) -> Ints:
    """Draw cluster sizes rd(n_rows, w) with w ~ Dir(concentration), in shape (size, K).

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
    mean_precision_prior: float = priors.MEAN_PRECISION,
    degrees_of_freedom_prior: float | None = None,
    covariance_prior: ArrayLike = 1.0,
    components: str = "separate",
    min_parity: float | None = None,
    min_balance: float | None = None,
    epsilon: float | None = None,
    random_state: Seed = None,
) -> Simulation:
    """Draw a synthetic table from the whole model. Some of the `n_clusters` may be empty.

    The arguments are those of `HFDP`, and `mean_prior` sets the number of features. `components`
    is "separate" or "shared". If a bound is given, the prior is restricted to tables that meet it.
    """
    sizes, slots = _check_sizes(group_sizes), check_count("n_clusters", n_clusters, 1)
    prior = WeightPrior(_positive("g", g) / slots, _positive("b", b), slots)
    bounded = (min_parity, min_balance, epsilon) != (None, None, None)
    bound = make_bound(min_parity, min_balance, epsilon) if bounded else make_bound(0)
    d, rng = np.size(mean_prior), make_generator(random_state)
    freedom = d + 2 if degrees_of_freedom_prior is None else degrees_of_freedom_prior
    component_prior = (
        priors.check_mean(mean_prior, d),
        _positive("mean_precision_prior", mean_precision_prior),
        check_number("degrees_of_freedom_prior", freedom, d - 1, above=True),
        priors.check_covariance(covariance_prior, d),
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
    """The prior distribution of parity, balance and KL, and the chance of meeting a bound."""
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

    g is 10 × `n_clusters` unless it is given or has to be larger, and b is then searched for.
    """
    sizes, bound = _check_sizes(group_sizes), make_bound(min_parity, min_balance, epsilon)
    require_reachable(sizes, tuple(range(1, len(sizes) + 1)), 1, bound)
    seed, slots = (
        int(make_generator(random_state).integers(2**63)),
        check_count("n_clusters", n_clusters, 1),
    )
    wanted, n_draws = (
        check_number("probability", probability, 0, 1),
        check_count("n_draws", n_draws, 1),
    )
    shape = None if g is None else _positive("g", g)
    shape, rate, cap = calibrate_prior(seed, shape, sizes, slots, bound, wanted, n_draws)
    if cap < wanted:
        cause = "counts are whole rows" + " and this g allows tiny clusters" * (g is not None)
        raise UnreachableBoundError(
            f"No prior meets {bound} with probability {wanted:g}, because {cause}. About "
            f"{cap:.2f} can be reached; ask for less than that, a looser bound or fewer clusters."
        )
    return describe_prior(seed, shape, rate, sizes, slots, bound, n_draws)
