"""Gaussian components under the conjugate normal-inverse-Wishart (NIW) prior.

A *cell* is the set of rows that share a component: a cluster, or a cluster within one group. Two
kinds of vector describe it. Their last part is a packed triangle, or only a diagonal:

- moments: the count, the sum of x, and the sum of x xᵀ;
- component: the log density at the mean, the mean, and the lower triangular U with Σ⁻¹ = UᵀU.

Feature values have shape (d, N) and are sorted by group: group a is `starts[a]:starts[a + 1]`.
"""

import math
from typing import NamedTuple

import numpy as np

from hfdp._compile import kernel, vector_kernel
from hfdp._numerics import TILE, cholesky_in_place, solve_lower
from hfdp._types import Floats, Ints


class Prior(NamedTuple):
    """μ₀, λ₀, ν₀ and packed Λ₀. `means` has a row for each group if cells are separate, else one.

    `blur` is the packed variance D of rounding. A row's log density is averaged over it, which
    subtracts tr(Σ⁻¹D) / 2 and keeps the prior conjugate. If `diagonal`, each column has its own
    one-dimensional prior with ν₀ degrees of freedom.
    """

    means: Floats
    mean_precision: float
    degrees_of_freedom: float
    scale: Floats
    blur: Floats
    diagonal: bool


def pack(matrix: Floats, diagonal: bool) -> Floats:
    """A symmetric matrix as `Prior` holds it."""
    return matrix.diagonal().copy() if diagonal else matrix[np.tril_indices(len(matrix))]


@kernel
def moments_length(prior: Prior) -> int:
    """The length of a vector of moments, and of a component."""
    return 1 + prior.means.shape[1] + prior.scale.size


@kernel
def label_moments(prior: Prior, values: Floats, starts: Ints, labels: Ints, width: int) -> Floats:
    """The moments of each group in each of `width` clusters, with shape (r, K, length)."""
    d = len(values)
    moments = np.zeros((starts.size - 1, width, moments_length(prior)))
    for a in range(starts.size - 1):
        for i in range(starts[a], starts[a + 1]):
            k, at = labels[i], 1 + d
            moments[a, k, 0] += 1.0
            for j in range(d):
                x = values[j, i]
                moments[a, k, 1 + j] += x
                for m in range(j if prior.diagonal else 0, j + 1):
                    moments[a, k, at] += x * values[m, i]
                    at += 1
    return moments


@vector_kernel
def weighted_moments(prior: Prior, values: Floats, starts: Ints, weights: Floats) -> Floats:
    """Like `label_moments`, for rows shared between clusters by `weights` of shape (K, N)."""
    d = len(values)
    moments = np.zeros((starts.size - 1, len(weights), moments_length(prior)))
    weighted = np.empty(TILE)
    for a in range(starts.size - 1):
        for first in range(starts[a], starts[a + 1], TILE):
            n = min(TILE, starts[a + 1] - first)
            for k in range(len(weights)):
                weight, total, at = weights[k, first : first + n], 0.0, 1 + d
                for i in range(n):
                    total += weight[i]
                moments[a, k, 0] += total
                for j in range(d):
                    x, total = values[j, first : first + n], 0.0
                    for i in range(n):
                        weighted[i] = weight[i] * x[i]
                        total += weighted[i]
                    moments[a, k, 1 + j] += total
                    for m in range(j if prior.diagonal else 0, j + 1):
                        x, total = values[m, first : first + n], 0.0
                        for i in range(n):
                            total += weighted[i] * x[i]
                        moments[a, k, at] += total
                        at += 1
    return moments


@kernel
def _posterior(prior: Prior, moments: Floats, cell: int, k: int) -> Floats:
    """The count, μ_n and the Cholesky factor of Λ_n, for one cell of cluster k."""
    d, out = prior.means.shape[1], np.zeros(moments.shape[2])
    for a in range(len(moments)):
        if a == cell or len(prior.means) == 1:
            for at in range(out.size):
                out[at] += moments[a, k, at]
    count, at = out[0], 0
    for j in range(d):
        out[1 + j] += prior.mean_precision * prior.means[cell, j]
        out[1 + j] /= prior.mean_precision + count
    factor = out[1 + d :]
    for j in range(d):
        for m in range(j if prior.diagonal else 0, j + 1):
            factor[at] += prior.mean_precision * prior.means[cell, j] * prior.means[cell, m]
            factor[at] -= (prior.mean_precision + count) * out[1 + j] * out[1 + m]
            factor[at] += prior.scale[at] + count * prior.blur[at]
            at += 1
    _factorise(prior, factor)
    return out


@kernel
def _factorise(prior: Prior, matrix: Floats) -> None:
    if prior.diagonal:
        for j in range(matrix.size):
            matrix[j] = math.sqrt(max(matrix[j], 1e-300))
    else:
        cholesky_in_place(matrix, prior.means.shape[1])


@kernel
def _log_normaliser(prior: Prior, factor: Floats, count: float) -> float:
    """The log of the NIW density's integral after `count` rows, but for powers of 2 and π."""
    freedom, total = prior.degrees_of_freedom + count, 0.0
    for j in range(prior.means.shape[1]):
        total += math.lgamma((freedom - (0 if prior.diagonal else j)) / 2)
        total -= freedom * math.log(factor[j if prior.diagonal else j * (j + 3) // 2])
    return total - prior.means.shape[1] / 2 * math.log(prior.mean_precision + count)


@kernel
def log_marginal(prior: Prior, moments: Floats) -> float:
    """The log density of all rows given their clusters, with the components integrated out."""
    d, factor = prior.means.shape[1], prior.scale.copy()
    _factorise(prior, factor)
    empty, total = _log_normaliser(prior, factor, 0.0), 0.0
    for cell in range(len(prior.means)):
        for k in range(moments.shape[1]):
            updated = _posterior(prior, moments, cell, k)
            if updated[0] > 0.0:
                total += _log_normaliser(prior, updated[1 + d :], updated[0]) - empty
                total -= updated[0] * d / 2 * math.log(math.pi)
    return total


@kernel
def _finish_component(prior: Prior, component: Floats, root: Floats) -> None:
    """Replace the factor C of Λ_n by U = root · C⁻¹, and set the log density at the mean."""
    d = prior.means.shape[1]
    factor, peak = component[1 + d :], -d / 2 * math.log(2 * math.pi)
    for j in range(d):
        if prior.diagonal:
            root[j] /= factor[j]
            peak += math.log(root[j]) - root[j] ** 2 * prior.blur[j] / 2
            continue
        row = j * (j + 1) // 2
        for m in range(j, -1, -1):
            for i in range(m + 1, j + 1):
                root[row + m] -= root[row + i] * factor[i * (i + 1) // 2 + m]
            root[row + m] /= factor[m * (m + 3) // 2]
            peak -= root[row + m] ** 2 * prior.blur[m * (m + 3) // 2] / 2
            for i in range(m + 1, j + 1):
                peak -= root[row + m] * root[row + i] * prior.blur[i * (i + 1) // 2 + m]
        peak += math.log(root[row + j])
    component[0] = peak
    for at in range(root.size):
        factor[at] = root[at]


@kernel
def typical_components(prior: Prior, moments: Floats) -> Floats:
    """Each cell's posterior mean and mean precision, with shape (cells, K, length)."""
    d = prior.means.shape[1]
    components = np.empty((len(prior.means), moments.shape[1], moments.shape[2]))
    for cell in range(len(components)):
        for k in range(moments.shape[1]):
            component, root = _posterior(prior, moments, cell, k), np.zeros(prior.scale.size)
            for j in range(d):
                at = j if prior.diagonal else j * (j + 3) // 2
                root[at] = math.sqrt(prior.degrees_of_freedom + component[0])
            _finish_component(prior, component, root)
            for at in range(component.size):
                components[cell, k, at] = component[at]
    return components


@kernel
def draw_components(rng: np.random.Generator, prior: Prior, moments: Floats) -> Floats:
    """Draw each cell's component from its posterior, the precision by Bartlett's decomposition."""
    d = prior.means.shape[1]
    components = np.empty((len(prior.means), moments.shape[1], moments.shape[2]))
    root, noise = np.empty(prior.scale.size), np.empty(d)
    for cell in range(len(components)):
        for k in range(moments.shape[1]):
            component, at = _posterior(prior, moments, cell, k), 0
            count = component[0]
            for j in range(d):
                for _ in range(0 if prior.diagonal else j):
                    root[at] = rng.standard_normal()
                    at += 1
                freedom = prior.degrees_of_freedom + count - (0 if prior.diagonal else d - 1 - j)
                root[at] = math.sqrt(max(2 * rng.standard_gamma(freedom / 2), 1e-30))
                at += 1
                noise[j] = rng.standard_normal() / math.sqrt(prior.mean_precision + count)
            _finish_component(prior, component, root)
            if not prior.diagonal:
                solve_lower(root, noise)
            for j in range(d):
                component[1 + j] += noise[j] / root[j] if prior.diagonal else noise[j]
            for at in range(component.size):
                components[cell, k, at] = component[at]
    return components


@vector_kernel
def score_rows(
    components: Floats, offsets: Floats, values: Floats, starts: Ints, scores: Floats
) -> None:
    """Fill `scores` (K, N) with each row's log density in each cluster, plus `offsets[a, k]`."""
    d, whitened = len(values), np.empty(TILE)
    diagonal = components.shape[2] == 1 + 2 * d
    for a in range(starts.size - 1):
        cell = min(a, len(components) - 1)
        for first in range(starts[a], starts[a + 1], TILE):
            n = min(TILE, starts[a + 1] - first)
            for k in range(components.shape[1]):
                score, at = scores[k, first : first + n], 1 + d
                peak = components[cell, k, 0] + offsets[a, k]
                for i in range(n):
                    score[i] = peak
                for j in range(d):
                    low = j if diagonal else 0
                    for m in range(low, j + 1):
                        x, mean = values[m, first : first + n], components[cell, k, 1 + m]
                        weight = components[cell, k, at]
                        at += 1
                        if m == low:
                            for i in range(n):
                                whitened[i] = weight * (x[i] - mean)
                        else:
                            for i in range(n):
                                whitened[i] += weight * (x[i] - mean)
                    for i in range(n):
                        score[i] -= 0.5 * whitened[i] * whitened[i]
