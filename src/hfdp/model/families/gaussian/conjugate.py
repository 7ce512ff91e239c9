"""Kernels for Gaussian components under the conjugate normal-inverse-Wishart (NIW) prior."""

import math
from typing import TYPE_CHECKING

import numpy as np

from hfdp._compile import leaf
from hfdp._numerics import cholesky_in_place, solve_lower, squared
from hfdp._types import Floats
from hfdp.model.families.gaussian.section import WEIGHT

if TYPE_CHECKING:
    from hfdp.model.families.gaussian.family import Gaussian


@leaf
def _update(family: "Gaussian", section: Floats, cell: int, count: float) -> None:
    """Replace a cell's statistics by its posterior: μ_n, the Cholesky factor of Λ_n, and λ_n."""
    d, prior_mean = family.means.shape[1], family.means[cell]
    matrix = section[d:WEIGHT]
    section[WEIGHT] += family.mean_precision
    at = 0
    for j in range(d):
        section[j] = (section[j] + family.mean_precision * prior_mean[j]) / section[WEIGHT]
        for m in range(j if family.diagonal else 0, j + 1):
            matrix[at] += (
                family.mean_precision * prior_mean[j] * prior_mean[m]
                - section[WEIGHT] * section[j] * section[m]
                + (family.scale[at] + count * family.blur[at])
            )
            at += 1
    if family.diagonal:
        for j in range(d):
            matrix[j] = math.sqrt(max(matrix[j], 1e-300))
    else:
        cholesky_in_place(matrix, d)


@leaf
def log_marginal(
    family: "Gaussian", section: Floats, total: float, cell: int, count: float
) -> float:
    """The log of the integral of the posterior's density, but for powers of 2."""
    _update(family, section, cell, count)
    d, freedom = family.means.shape[1], family.degrees_of_freedom + count
    total -= d / 2 * (math.log(section[WEIGHT]) + count * math.log(math.pi))
    for j in range(d):
        total += math.lgamma((freedom - (0 if family.diagonal else j)) / 2)
        total -= freedom * math.log(section[d + (j if family.diagonal else j * (j + 3) // 2)])
    return total


@leaf
def _finish(family: "Gaussian", section: Floats, root: Floats) -> float:
    """Replace the factor C of Λ_n by U = root · C⁻¹. Returns the log density at the mean."""
    d = family.means.shape[1]
    factor, peak = section[d:WEIGHT], -d / 2 * math.log(2 * math.pi)
    for j in range(d):
        if family.diagonal:
            root[j] /= factor[j]
            peak += math.log(root[j]) - squared(root[j]) * family.blur[j] / 2
            continue
        row = j * (j + 1) // 2
        for m in range(j, -1, -1):
            for i in range(m + 1, j + 1):
                root[row + m] -= root[row + i] * factor[i * (i + 1) // 2 + m]
            root[row + m] /= factor[m * (m + 3) // 2]
            peak -= squared(root[row + m]) * family.blur[m * (m + 3) // 2] / 2
            for i in range(m + 1, j + 1):
                peak -= root[row + m] * root[row + i] * family.blur[i * (i + 1) // 2 + m]
        peak += math.log(root[row + j])
    for at in range(factor.size):
        factor[at] = root[at]
    return peak


@leaf
def typical(
    family: "Gaussian", section: Floats, total: float, cell: int, count: float, root: Floats
) -> float:
    """The posterior's mean of the mean, and of the precision."""
    _update(family, section, cell, count)
    for at in range(family.scale.size):
        root[at] = 0.0
    for j in range(family.means.shape[1]):
        at = j if family.diagonal else j * (j + 3) // 2
        root[at] = math.sqrt(family.degrees_of_freedom + count)
    return total + _finish(family, section, root)


@leaf
def draw(
    family: "Gaussian",
    section: Floats,
    total: float,
    cell: int,
    count: float,
    scratch: Floats,
    rng: np.random.Generator,
) -> float:
    """Draw the precision by Bartlett's decomposition, and then the mean."""
    _update(family, section, cell, count)
    d, size = family.means.shape[1], family.scale.size
    root, noise = scratch[:size], scratch[size : size + d]
    at = 0
    for j in range(d):
        for _ in range(0 if family.diagonal else j):
            root[at] = rng.standard_normal()
            at += 1
        freedom = family.degrees_of_freedom + count - (0 if family.diagonal else d - 1 - j)
        root[at] = math.sqrt(max(2 * rng.standard_gamma(freedom / 2), 1e-30))
        at += 1
        noise[j] = rng.standard_normal() / math.sqrt(section[WEIGHT])
    peak = _finish(family, section, root)
    if not family.diagonal:
        solve_lower(root, noise)
    for j in range(d):
        section[j] += noise[j] / root[j] if family.diagonal else noise[j]
    return total + peak
