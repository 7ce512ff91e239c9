"""The adaptive model's Gaussian prior, which is learned from the clusters themselves.

Each covariance is shrunk to the pooled one within clusters, with the weight of a typical
cluster's rows. That is an inverse-Wishart prior, so everything stays conjugate.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import gammaln

from hfdp._compile import kernel
from hfdp._numerics import cholesky_in_place, solve_lower, squared
from hfdp._types import Floats
from hfdp.model.components import typical_components
from hfdp.model.families.gaussian.family import Gaussian
from hfdp.model.families.gaussian.section import WEIGHT
from hfdp.model.moments import COUNT, ComponentPrior

_ROWS_FOR_CLOSE_MEANS = 100


class Pooled(NamedTuple):
    """The rows of `n_cells` cells that are not empty, about their own cells' means.

    Attributes
    ----------
    scatter : array
        Packed, and with that of rounding.
    within : array
        The packed covariance within cells. Each mean uses up a row, and the prior adds one.
    distances : float
        The sum of the squared distances of the cells' means from the prior's, in units of that.
    cell_size : float
        The size of the average row's cell, which a few tiny clusters do not change.
    """

    scatter: Floats
    within: Floats
    distances: float
    n_cells: int
    n_rows: float
    cell_size: float


def pool(prior: ComponentPrior, moments: Floats) -> Pooled:
    return Pooled(*_pool(prior, np.ascontiguousarray(moments)))


@kernel
def _pool(
    prior: ComponentPrior, moments: Floats
) -> tuple[Floats, Floats, float, int, float, float]:
    family, first, stop = prior.families[0], prior.section_starts[0], prior.section_starts[1]
    sections = np.zeros((prior.n_cells, moments.shape[1], stop - first))
    sizes = np.zeros((prior.n_cells, moments.shape[1]))
    for a in range(len(moments)):
        cell = min(a, prior.n_cells - 1)
        for k in range(moments.shape[1]):
            sizes[cell, k] += moments[a, k, COUNT]
            for at in range(first, stop):
                sections[cell, k, at - first] += moments[a, k, at]
    d, length, blur = family.means.shape[1], family.scale.size, family.blur
    scatter, within, factor = np.zeros(length), np.empty(length), np.empty(length)
    n_cells, n_rows, squares = 0, 0.0, 0.0
    for cell in range(len(sections)):
        for k in range(sections.shape[1]):
            sums, size, at = sections[cell, k], sizes[cell, k], 0
            n_cells, n_rows = n_cells + (size > 0.5), n_rows + size
            squares += squared(size)
            shrink = 1.0 / max(sums[WEIGHT], 1e-12)
            for j in range(d):
                for m in range(j if family.diagonal else 0, j + 1):
                    scatter[at] += sums[d + at] - sums[j] * sums[m] * shrink + size * blur[at]
                    at += 1
    for at in range(length):
        factor[at] = within[at] = (scatter[at] + family.scale[at]) / (max(n_rows - n_cells, 0) + 1)
    if not family.diagonal:
        cholesky_in_place(factor, d)
    offset, distances = np.empty(d), 0.0
    for cell in range(len(sections)):
        for k in range(sections.shape[1]):
            if sizes[cell, k] <= 0.5:
                continue
            for j in range(d):
                offset[j] = sections[cell, k, j] / sections[cell, k, WEIGHT] - family.means[cell, j]
            if not family.diagonal:
                solve_lower(factor, offset)
            for j in range(d):
                distances += squared(offset[j]) / (within[j] if family.diagonal else 1.0)
    return scatter, within, distances, n_cells, n_rows, squares / n_rows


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
    moved = Gaussian(base.means, precision, freedom, scale, base.blur, base.diagonal, base.weighted)
    families = (moved,) + prior.families[1:]  # noqa: RUF005, as Numba cannot unpack here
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
