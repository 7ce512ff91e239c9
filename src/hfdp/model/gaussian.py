"""Gaussian components under the conjugate normal-inverse-Wishart (NIW) prior.

A *cell* is the set of rows that share a component: a cluster, or a cluster within one group. Two
kinds of vector describe it. Their third part is a packed triangle, or only a diagonal:

- moments: the count, Σ s x, Σ s x xᵀ, Σ s, a credit (see `latent`), and each category's count;
- component: the log density at the mean, the mean, the lower triangular U with Σ⁻¹ = UᵀU, two
  unused places, and each category's log probability.

`values` has a column for each row of the table, sorted by group: group a is
`starts[a]:starts[a + 1]`. It holds the d Gaussian features; then each nominal feature, as a number
among all categories or -1; and last, for Student-t components, the row's precision weight s.
"""

import math
from typing import NamedTuple

import numpy as np

from hfdp._compile import kernel, leaf, vector_kernel, vector_leaf
from hfdp._numerics import TILE, cholesky_in_place, solve_lower
from hfdp._types import Floats, Ints

CATEGORY_SHAPE = 0.5
NO_LEVELS = np.zeros(1, dtype=np.int64)


class Prior(NamedTuple):
    """μ₀, λ₀, ν₀ and packed Λ₀. `means` has a row for each group if cells are separate, else one.

    `blur` is the packed variance D of rounding. A row's log density is averaged over it, which
    subtracts tr(Σ⁻¹D) / 2 and keeps the prior conjugate. If `diagonal`, each column has its own
    one-dimensional prior with ν₀ degrees of freedom. Nominal feature j has the categories
    `levels[j]:levels[j + 1]`, under a symmetric Dirichlet prior.
    """

    means: Floats
    mean_precision: float
    degrees_of_freedom: float
    scale: Floats
    blur: Floats
    diagonal: bool
    levels: Ints


def pack(matrix: Floats, diagonal: bool) -> Floats:
    """A symmetric matrix as `Prior` holds it."""
    return matrix.diagonal().copy() if diagonal else matrix[np.tril_indices(len(matrix))]


@leaf
def moments_length(prior: Prior) -> int:
    """The length of a vector of moments, and of a component."""
    return 3 + prior.means.shape[1] + prior.scale.size + prior.levels[-1]


@kernel
def label_moments(prior: Prior, values: Floats, starts: Ints, labels: Ints, width: int) -> Floats:
    """The moments of each group in each of `width` clusters, with shape (r, K, length)."""
    d, n_nominal = prior.means.shape[1], prior.levels.size - 1
    moments = np.zeros((starts.size - 1, width, moments_length(prior)))
    for a in range(starts.size - 1):
        for i in range(starts[a], starts[a + 1]):
            k, at = labels[i], 1 + d
            weight = values[-1, i] if len(values) > d + n_nominal else 1.0
            moments[a, k, 0] += 1.0
            for j in range(d):
                x = weight * values[j, i]
                moments[a, k, 1 + j] += x
                for m in range(j if prior.diagonal else 0, j + 1):
                    moments[a, k, at] += x * values[m, i]
                    at += 1
            moments[a, k, at] += weight
            for j in range(d, d + n_nominal):
                if values[j, i] >= 0.0:
                    moments[a, k, at + 2 + int(values[j, i])] += 1.0
    return moments


@vector_leaf
def _add_products(weighted: Floats, values: Floats, j: int, first: int, sums: Floats) -> None:
    """Add to `sums[m]` the product of `weighted` with each column m below j, three at a time."""
    for m in range(0, j, 3):
        x0, x1, x2 = values[m, first:], values[min(m + 1, j), first:], values[min(m + 2, j), first:]
        s0 = s1 = s2 = 0.0
        for i in range(weighted.size):
            s0, s1, s2 = (
                s0 + weighted[i] * x0[i],
                s1 + weighted[i] * x1[i],
                s2 + weighted[i] * x2[i],
            )
        for at, total in enumerate((s0, s1, s2)):
            if m + at < j:
                sums[m + at] += total


@vector_kernel
def weighted_moments(prior: Prior, values: Floats, starts: Ints, weights: Floats) -> Floats:
    """Like `label_moments`, for rows shared between clusters by `weights` (K, N), and s = 1."""
    d = prior.means.shape[1]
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
                    x, total, square = values[j, first : first + n], 0.0, 0.0
                    for i in range(n):
                        weighted[i] = weight[i] * x[i]
                        total, square = total + weighted[i], square + weighted[i] * x[i]
                    moments[a, k, 1 + j] += total
                    if not prior.diagonal:
                        _add_products(weighted[:n], values, j, first, moments[a, k, at:])
                        at += j
                    moments[a, k, at] += square
                    at += 1
                moments[a, k, at] = moments[a, k, 0]
                for j in range(d, d + prior.levels.size - 1):
                    for i in range(n):
                        if values[j, first + i] >= 0.0:
                            moments[a, k, at + 2 + int(values[j, first + i])] += weight[i]
    return moments


@leaf
def _posterior(prior: Prior, moments: Floats, cell: int, k: int, out: Floats) -> None:
    """One cell's moments, with μ_n, the Cholesky factor of Λ_n and λ_n in place of the sums."""
    d, spare = prior.means.shape[1], 1 + prior.means.shape[1] + prior.scale.size
    for at in range(out.size):
        out[at] = moments[cell, k, at]
    for a in range(1, len(moments) if len(prior.means) == 1 else 0):
        for at in range(out.size):
            out[at] += moments[a, k, at]
    out[spare] += prior.mean_precision
    at = 0
    for j in range(d):
        out[1 + j] = (out[1 + j] + prior.mean_precision * prior.means[cell, j]) / out[spare]
        for m in range(j if prior.diagonal else 0, j + 1):
            out[1 + d + at] += (
                prior.mean_precision * prior.means[cell, j] * prior.means[cell, m]
                - out[spare] * out[1 + j] * out[1 + m]
                + (prior.scale[at] + out[0] * prior.blur[at])
            )
            at += 1
    _factorise(prior, out[1 + d : spare])


@leaf
def _factorise(prior: Prior, matrix: Floats) -> None:
    if prior.diagonal:
        for j in range(matrix.size):
            matrix[j] = math.sqrt(max(matrix[j], 1e-300))
    else:
        cholesky_in_place(matrix, prior.means.shape[1])


@leaf
def _log_normaliser(prior: Prior, updated: Floats) -> float:
    """The log of the integral of a `_posterior`'s density, but for powers of 2."""
    d, spare = prior.means.shape[1], 1 + prior.means.shape[1] + prior.scale.size
    freedom = prior.degrees_of_freedom + updated[0]
    total = -d / 2 * (math.log(updated[spare]) + updated[0] * math.log(math.pi))
    for j in range(d):
        total += math.lgamma((freedom - (0 if prior.diagonal else j)) / 2)
        total -= freedom * math.log(updated[1 + d + (j if prior.diagonal else j * (j + 3) // 2)])
    for j in range(prior.levels.size - 1):
        mass = 0.0
        for at in range(spare + 2 + prior.levels[j], spare + 2 + prior.levels[j + 1]):
            total += math.lgamma(updated[at] + CATEGORY_SHAPE)
            mass += updated[at] + CATEGORY_SHAPE
        total -= math.lgamma(mass)
    return total


@kernel
def log_marginal(prior: Prior, moments: Floats) -> float:
    """The log density of all rows given their clusters, with the components integrated out."""
    updated, total = np.empty(moments.shape[2]), 0.0
    _posterior(prior, np.zeros((1, 1, updated.size)), 0, 0, updated)
    empty = _log_normaliser(prior, updated)
    for cell in range(len(prior.means)):
        for k in range(moments.shape[1]):
            _posterior(prior, moments, cell, k, updated)
            if updated[0] > 0.0:
                total += _log_normaliser(prior, updated) - empty
    return total


@leaf
def _finish_component(prior: Prior, component: Floats, root: Floats) -> None:
    """Replace the factor C of Λ_n by U = root · C⁻¹, set the log density at the mean, and turn
    the categories' weights into log probabilities."""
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
    for j in range(prior.levels.size - 1):
        first, stop, mass = (
            root.size + 2 + prior.levels[j],
            root.size + 2 + prior.levels[j + 1],
            0.0,
        )
        for at in range(first, stop):
            mass += factor[at]
        for at in range(first, stop):
            factor[at] = math.log(factor[at] / mass)


@kernel
def typical_components(prior: Prior, moments: Floats) -> Floats:
    """Each cell's posterior mean and mean precision, with shape (cells, K, length)."""
    d = prior.means.shape[1]
    components = np.empty((len(prior.means), moments.shape[1], moments.shape[2]))
    for cell in range(len(components)):
        for k in range(moments.shape[1]):
            component, root = components[cell, k], np.zeros(prior.scale.size)
            _posterior(prior, moments, cell, k, component)
            for j in range(d):
                at = j if prior.diagonal else j * (j + 3) // 2
                root[at] = math.sqrt(prior.degrees_of_freedom + component[0])
            for at in range(3 + d + root.size, component.size):
                component[at] += CATEGORY_SHAPE
            _finish_component(prior, component, root)
    return components


@kernel
def draw_components(rng: np.random.Generator, prior: Prior, moments: Floats) -> Floats:
    """Draw each cell's component from its posterior, the precision by Bartlett's decomposition."""
    d = prior.means.shape[1]
    components = np.empty((len(prior.means), moments.shape[1], moments.shape[2]))
    root, noise = np.empty(prior.scale.size), np.empty(d)
    for cell in range(len(components)):
        for k in range(moments.shape[1]):
            component, at = components[cell, k], 0
            _posterior(prior, moments, cell, k, component)
            count, precision = component[0], component[1 + d + root.size]
            for j in range(d):
                for _ in range(0 if prior.diagonal else j):
                    root[at] = rng.standard_normal()
                    at += 1
                freedom = prior.degrees_of_freedom + count - (0 if prior.diagonal else d - 1 - j)
                root[at] = math.sqrt(max(2 * rng.standard_gamma(freedom / 2), 1e-30))
                at += 1
                noise[j] = rng.standard_normal() / math.sqrt(precision)
            for at in range(3 + d + root.size, component.size):
                component[at] = rng.standard_gamma(component[at] + CATEGORY_SHAPE) + 1e-300
            _finish_component(prior, component, root)
            if not prior.diagonal:
                solve_lower(root, noise)
            for j in range(d):
                component[1 + j] += noise[j] / root[j] if prior.diagonal else noise[j]
    return components


@vector_leaf
def _subtract_square(
    component: Floats, row: int, values: Floats, j: int, first: int, whitened: Floats, score: Floats
) -> None:
    """Subtract half the square of (U (x - mean))_j, where row j of U starts at `component[row]`.

    Four columns are taken at a time, because loads and stores cost more than the arithmetic.
    """
    for m in range(0, j + 1, 4):
        m1, m2, m3 = min(m + 1, j), min(m + 2, j), min(m + 3, j)
        x0, x1, x2, x3 = (
            values[m, first:],
            values[m1, first:],
            values[m2, first:],
            values[m3, first:],
        )
        w0, w1 = component[row + m], component[row + m1] * (m1 > m)
        w2, w3 = component[row + m2] * (m2 > m1), component[row + m3] * (m3 > m2)
        shift = w0 * component[1 + m] + w1 * component[1 + m1]
        shift += w2 * component[1 + m2] + w3 * component[1 + m3]
        kept, half = 1.0 * (m > 0), 0.5 * (m3 == j)
        for i in range(score.size):
            y = kept * whitened[i] + w0 * x0[i] + w1 * x1[i] + w2 * x2[i] + w3 * x3[i] - shift
            whitened[i] = y * (1.0 - 2.0 * half)
            score[i] -= half * y * y


@vector_kernel
def score_rows(
    prior: Prior, components: Floats, offsets: Floats, values: Floats, starts: Ints, scores: Floats
) -> None:
    """Fill `scores` (K, N) with each row's log density in each cluster, plus `offsets[a, k]`."""
    d, diagonal, whitened = prior.means.shape[1], prior.diagonal, np.zeros(TILE)
    for a in range(starts.size - 1):
        cell = min(a, len(components) - 1)
        for first in range(starts[a], starts[a + 1], TILE):
            n = min(TILE, starts[a + 1] - first)
            for k in range(components.shape[1]):
                score, at = scores[k, first : first + n], 1 + d
                own = components[cell, k]
                peak = own[0] + offsets[a, k]
                for i in range(n):
                    score[i] = peak
                for j in range(d):
                    if diagonal:
                        x, mean, weight = values[j, first : first + n], own[1 + j], own[at + j]
                        for i in range(n):
                            score[i] -= 0.5 * (weight * (x[i] - mean)) ** 2
                    else:
                        _subtract_square(
                            own, at + j * (j + 1) // 2, values, j, first, whitened, score
                        )
                at += prior.scale.size
                for j in range(d, d + prior.levels.size - 1):
                    for i in range(n):
                        if values[j, first + i] >= 0.0:
                            score[i] += own[at + 2 + int(values[j, first + i])]
