"""The adaptive model's Gaussian prior, which is learned from the clusters themselves.

Each covariance is shrunk to the pooled one within clusters, with the weight of a typical
cluster's rows. That is an inverse-Wishart prior, so everything stays conjugate.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import gammaln

from hfdp._types import Floats
from hfdp.model.families.gaussian.family import Gaussian
from hfdp.model.moments import ComponentPrior, counts

_ROWS_FOR_CLOSE_MEANS = 100


class Pooled(NamedTuple):
    """The packed `scatter` of `n_rows` rows about their own cells' `means` (cells, d).

    The means are measured from the prior's, and the scatter includes that of rounding. `cell_size`
    is the size of the average row's cell, which a few tiny clusters do not change.
    """

    scatter: Floats
    means: Floats
    n_rows: float
    cell_size: float


def pool(prior: ComponentPrior, moments: Floats) -> Pooled:
    gaussian = prior.gaussian
    cells = moments if prior.n_cells > 1 else moments.sum(axis=0, keepdims=True)
    parts, sizes = prior.gaussian_parts(cells), counts(cells)
    means = parts.vector / np.maximum(parts.weight, 1e-12)[..., None]
    one, other = gaussian.pairs
    scatter = (parts.matrix - parts.vector[..., one] * means[..., other]).sum(axis=(0, 1))
    n_rows = float(sizes.sum())
    offsets = (means - gaussian.means[:, None])[sizes > 0.5]
    return Pooled(scatter + n_rows * gaussian.blur, offsets, n_rows, (sizes**2).sum() / n_rows)


def shared_prior(base: Gaussian, pooled: Pooled) -> Gaussian:
    """The `base` prior, moved towards clusters like these."""
    strength, distances = pooled.cell_size, (whiten(base, pooled, pooled.means) ** 2).sum()
    # The means are as spread as these, in units of the shape. But the closer they may be, the less
    # a cluster costs, and in a small table chance would then make some.
    closest = min(pooled.cell_size / _ROWS_FOR_CLOSE_MEANS, 1.0)
    precision = min(pooled.means.size / max(distances, 1e-12), closest) or closest
    return base._replace(
        mean_precision=float(precision),
        degrees_of_freedom=base.degrees_of_freedom + strength,
        scale=base.scale + strength * _within(base, pooled),
    )


def whiten(base: Gaussian, pooled: Pooled, moves: Floats) -> Floats:
    """Moves (any, d) in units of the shared shape."""
    within = _within(base, pooled)
    if base.diagonal:
        return moves / np.sqrt(within)
    return np.linalg.solve(np.linalg.cholesky(base.unpack(within)), moves.T).T


def shape_penalty(base: Gaussian, pooled: Pooled) -> float:
    """What the evidence must give up because the shared shape was fitted to the same rows.

    It is the best likelihood of one shape for all clusters, less its marginal under `base`.
    """
    d, n_rows, before = base.n_features, pooled.n_rows, base.degrees_of_freedom
    after, lost = before + n_rows, np.zeros(d) if base.diagonal else np.arange(d)
    scatter = _log_determinant(base, pooled.scatter + base.scale)
    marginal = (gammaln((after - lost) / 2) - gammaln((before - lost) / 2)).sum()
    marginal += (before * _log_determinant(base, base.scale) - after * scatter) / 2
    best = -n_rows / 2 * (scatter + d * (1 + math.log(2 / (n_rows + 1))))
    return float(best - marginal)


def _within(base: Gaussian, pooled: Pooled) -> Floats:
    """The packed covariance within clusters. Each mean uses up a row, and the prior adds one."""
    return (pooled.scatter + base.scale) / (max(pooled.n_rows - len(pooled.means), 0) + 1)


def _log_determinant(base: Gaussian, packed: Floats) -> float:
    return np.log(packed).sum() if base.diagonal else np.linalg.slogdet(base.unpack(packed))[1]
