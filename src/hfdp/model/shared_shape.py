"""The adaptive model's Gaussian prior, which is learned from the clusters themselves.

Each covariance is shrunk to the pooled one within clusters, with the weight of a typical
cluster's rows. That is an inverse-Wishart prior, so everything stays conjugate.
"""

import math

import numpy as np
from scipy.special import gammaln

from hfdp._compile import kernel
from hfdp._types import Floats
from hfdp.model.components import typical_components
from hfdp.model.families.gaussian.family import Gaussian
from hfdp.model.families.gaussian.pooling import Pooled, pool_cells
from hfdp.model.moments import COUNT, ComponentPrior

_ROWS_FOR_CLOSE_MEANS = 100


def pool(prior: ComponentPrior, moments: Floats) -> Pooled:
    return Pooled(*_pool(prior, np.ascontiguousarray(moments)))


@kernel
def _pool(
    prior: ComponentPrior, moments: Floats
) -> tuple[Floats, Floats, float, int, float, float]:
    first, stop = prior.section_starts[0], prior.section_starts[1]
    sections = np.zeros((prior.n_cells, moments.shape[1], stop - first))
    sizes = np.zeros((prior.n_cells, moments.shape[1]))
    for a in range(len(moments)):
        cell = min(a, prior.n_cells - 1)
        for k in range(moments.shape[1]):
            sizes[cell, k] += moments[a, k, COUNT]
            for at in range(first, stop):
                sections[cell, k, at - first] += moments[a, k, at]
    return pool_cells(prior.families[0], sections, sizes)


def shared_prior(prior: ComponentPrior, moments: Floats) -> Gaussian:
    """The Gaussian part of the `prior`, moved towards clusters with these moments."""
    precision, freedom, scale = _shared_figures(prior, np.ascontiguousarray(moments))
    return prior.gaussian._replace(
        mean_precision=precision, degrees_of_freedom=freedom, scale=scale
    )


@kernel
def _shared_figures(prior: ComponentPrior, moments: Floats) -> tuple[float, float, Floats]:
    base = prior.families[0]
    _, scale, distances, n_cells, _, cell_size = _pool(prior, moments)
    for at in range(scale.size):
        scale[at] = base.scale[at] + cell_size * scale[at]
    # The means are as spread as these, in units of the shape. But the closer they may be, the less
    # a cluster costs, and in a small table chance would then make some.
    closest = min(cell_size / _ROWS_FOR_CLOSE_MEANS, 1.0)
    precision = min(n_cells * base.means.shape[1] / max(distances, 1e-12), closest)
    return precision or closest, base.degrees_of_freedom + cell_size, scale


@kernel
def typical_under_shared(prior: ComponentPrior, moments: Floats) -> Floats:
    """`typical_components` under the `shared_prior`."""
    base, (precision, freedom, scale) = prior.families[0], _shared_figures(prior, moments)
    own = Gaussian(base.means, precision, freedom, scale, base.blur, base.diagonal, base.weighted)
    families = (own,) + prior.families[1:]  # noqa: RUF005, as Numba cannot unpack here
    learned = ComponentPrior(families, prior.value_starts, prior.section_starts, prior.n_cells)
    return typical_components(learned, moments)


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
