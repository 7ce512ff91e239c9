"""Draws from the paper's prior, and from its whole model."""

from dataclasses import dataclass

import numpy as np
from scipy.special import softmax

from hfdp._types import Floats, Ints
from hfdp.assignment.rounding import apportion
from hfdp.model.weights import WeightPrior


def round_counts(total: int, weights: Floats) -> Ints:
    """The paper's rd(N, w) along the last axis: round all but the last count, which takes the rest.

    Where that would be negative, rounding is by largest remainders instead.
    """
    counts = np.rint(total * weights).astype(np.int64)
    counts[..., -1] += total - counts.sum(axis=-1)
    for at in map(tuple, np.argwhere(counts[..., -1] < 0)):
        counts[at] = apportion(np.ascontiguousarray(weights[at]), total, 0)
    return counts


def draw_log_gammas(rng: np.random.Generator, shapes: Floats) -> Floats:
    """Logs of Gamma(shape, 1) draws, which stay finite however small a shape is."""
    shapes = np.maximum(shapes, 1e-300)
    return np.log(rng.standard_gamma(shapes + 1)) - rng.standard_exponential(shapes.shape) / shapes


def draw_weights(
    rng: np.random.Generator, prior: WeightPrior, n_groups: int, n_draws: int
) -> Floats:
    """Each group's weights w^(a) under the prior, with shape (n_draws, r, K)."""
    log_t = draw_log_gammas(rng, np.full((n_draws, 1, prior.slots), prior.shape))
    t = np.repeat(np.exp(log_t) / prior.rate, n_groups, axis=1)
    return softmax(draw_log_gammas(rng, t), axis=2)


def draw_tables(rng: np.random.Generator, prior: WeightPrior, sizes: Ints, n_draws: int) -> Ints:
    """Tables of counts under the lifted Dirichlet prior, with shape (n_draws, r, K)."""
    weights = draw_weights(rng, prior, len(sizes), n_draws)
    return np.stack([round_counts(n, weights[:, a]) for a, n in enumerate(sizes)], axis=1)


@dataclass(frozen=True)
class Simulation:
    """Synthetic rows with their groups and clusters, and the components that they came from.

    Attributes
    ----------
    X : array of shape (n_rows, n_features)
        The rows, in random order.
    groups, labels : arrays of shape (n_rows,)
        Each row's group and cluster, numbered from 0.
    means : array of shape (n_groups, n_clusters, n_features)
        The components' means.
    covariances : array of shape (n_groups, n_clusters, n_features, n_features)
        Their covariances.
    """

    X: Floats
    groups: Ints
    labels: Ints
    means: Floats
    covariances: Floats


def draw_rows(
    rng: np.random.Generator,
    table: Ints,
    mean: Floats,
    mean_precision: float,
    freedom: float,
    scale: Floats,
    *,
    separate: bool,
) -> Simulation:
    """Draw components from the NIW prior and then rows, in random order, to fill `table`."""
    shape, d = (len(table) if separate else 1, table.shape[1]), len(mean)
    from scipy import stats  # It is slow to import, and a fit does not need it.

    covariances = stats.invwishart.rvs(freedom, scale, size=shape[0] * shape[1], random_state=rng)
    covariances = np.reshape(covariances, (*shape, d, d))
    noise = np.linalg.cholesky(covariances) @ rng.normal(size=(*shape, d, 1))
    means = np.broadcast_to(mean + noise[..., 0] / np.sqrt(mean_precision), (*table.shape, d))
    covariances = np.broadcast_to(covariances, (*table.shape, d, d))
    cells = rng.permutation(np.repeat(np.arange(table.size), table.ravel()))
    groups, labels = np.divmod(cells, table.shape[1])
    noise = np.linalg.cholesky(covariances)[groups, labels] @ rng.normal(size=(len(cells), d, 1))
    X = means[groups, labels] + noise[..., 0]
    return Simulation(X, groups, labels, means.copy(), covariances.copy())
