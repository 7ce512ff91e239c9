"""What clusters have in common: the scatter of their rows about their own means."""

from typing import NamedTuple

import numpy as np

from hfdp._compile import helper
from hfdp._numerics import cholesky_in_place, solve_lower, squared
from hfdp._types import Floats
from hfdp.model.families.gaussian.family import Gaussian
from hfdp.model.families.gaussian.section import WEIGHT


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


@helper
def pool_cells(
    family: Gaussian, sections: Floats, sizes: Floats
) -> tuple[Floats, Floats, float, int, float, float]:
    """The fields of `Pooled`, from the `sections` and `sizes` (cells, K) of moments."""
    d, length = family.means.shape[1], family.scale.size
    scatter, within, factor = np.zeros(length), np.empty(length), np.empty(length)
    n_cells, n_rows, squares = 0, 0.0, 0.0
    for cell in range(len(sections)):
        for k in range(sections.shape[1]):
            own, size, at = sections[cell, k], sizes[cell, k], 0
            n_cells, n_rows = n_cells + (size > 0.5), n_rows + size
            squares += squared(size)
            shrink = 1.0 / max(own[WEIGHT], 1e-12)
            for j in range(d):
                for m in range(j if family.diagonal else 0, j + 1):
                    scatter[at] += own[d + at] - own[j] * own[m] * shrink + size * family.blur[at]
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
