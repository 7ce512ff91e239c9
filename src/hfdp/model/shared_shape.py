"""The adaptive model's Gaussian prior, which is learned from the clusters themselves.

Each covariance is shrunk to the pooled one within clusters, with the weight of a typical
cluster's rows. That is an inverse-Wishart prior, so everything stays conjugate.
"""

import math

import numpy as np
from scipy.special import gammaln

from hfdp._types import Floats
from hfdp.model.families.gaussian.family import Gaussian
from hfdp.model.families.gaussian.pooling import Pooled, pool_cells
from hfdp.model.moments import ComponentPrior, counts

_ROWS_FOR_CLOSE_MEANS = 100


def pool(prior: ComponentPrior, moments: Floats) -> Pooled:
    cells = moments if prior.n_cells > 1 else moments.sum(axis=0, keepdims=True)
    sections, sizes = prior.gaussian_section(cells).copy(), counts(cells).copy()
    return Pooled(*pool_cells(prior.gaussian, sections, sizes))


def shared_prior(base: Gaussian, pooled: Pooled) -> Gaussian:
    """The `base` prior, moved towards clusters like these."""
    strength = pooled.cell_size
    # The means are as spread as these, in units of the shape. But the closer they may be, the less
    # a cluster costs, and in a small table chance would then make some.
    closest = min(pooled.cell_size / _ROWS_FOR_CLOSE_MEANS, 1.0)
    precision = pooled.n_cells * base.n_features / max(pooled.distances, 1e-12)
    return base._replace(
        mean_precision=min(precision, closest) or closest,
        degrees_of_freedom=base.degrees_of_freedom + strength,
        scale=base.scale + strength * pooled.within,
    )


def whiten(base: Gaussian, pooled: Pooled, moves: Floats) -> Floats:
    """Moves (any, d) in units of the shared shape."""
    if base.diagonal:
        return moves / np.sqrt(pooled.within)
    return np.linalg.solve(np.linalg.cholesky(base.unpack(pooled.within)), moves.T).T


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


def _log_determinant(base: Gaussian, packed: Floats) -> float:
    return np.log(packed).sum() if base.diagonal else np.linalg.slogdet(base.unpack(packed))[1]
