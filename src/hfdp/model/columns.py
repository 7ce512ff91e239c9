"""What `space` learns of the columns: their range, their regression, and which are redundant."""

import math
from typing import NamedTuple

import numpy as np
from scipy import sparse

from hfdp._types import Floats
from hfdp.model.truncated import truncated_means

ENOUGH_ROWS = 20
"""With fewer rows than this, an extreme value or a thin direction may well be chance."""

_FAR = 5.0


def survey(column: Floats) -> tuple[float, float, float, float, float]:
    """A column's two fences, typical values just inside them, and its rounding unit."""
    if len(column) == 0:
        return -math.inf, math.inf, 0.0, 0.0, 0.0
    ordered = np.sort(column)
    trim = max(len(ordered) // 100, 1)
    low, high = -math.inf, math.inf
    if len(ordered) >= ENOUGH_ROWS and ordered[-1 - trim] > ordered[trim]:
        reach = _FAR * (ordered[-1 - trim] - ordered[trim])
        low, high = ordered[trim] - reach, ordered[-1 - trim] + reach
        ordered = ordered[(low <= ordered) & (ordered <= high)]
    # The unit is the median row's distance to the next value, where a row without a tie counts 0.
    firsts = np.flatnonzero(np.diff(ordered, prepend=-math.inf))
    counts = np.diff(firsts, append=len(ordered))
    gaps = np.diff(ordered[firsts], prepend=-math.inf, append=math.inf)
    nearest = np.where((counts > 1) & (len(counts) > 1), np.minimum(gaps[:-1], gaps[1:]), 0.0)
    step = np.quantile(np.repeat(nearest, counts), 0.5, method="lower")
    # Means, because a saved model keeps these, and should not keep one person's value.
    return low, high, ordered[:4].mean(), ordered[-4:].mean(), float(step)


class Regression(NamedTuple):
    """column = centre + design @ effects + spread · residuals. A constant one has no spread."""

    centre: float
    effects: Floats
    spread: float
    residuals: Floats


def regress(design: sparse.csr_array, low: Floats, high: Floats) -> Regression:
    """Least squares for a column of intervals, by EM if any is neither a point nor missing."""
    known = (low > -math.inf) | (high < math.inf)
    residuals, effects = np.zeros(len(low)), np.zeros(design.shape[1])
    if not known.all():
        design, low, high = design[known], low[known], high[known]
    column = np.where(low > -math.inf, low, high)
    if len(column) == 0:
        return Regression(0.0, effects, 0.0, residuals)
    base, unit, hidden = column.min(), np.ptp(column), np.flatnonzero(low < high)
    if unit <= 8 * np.spacing(abs(column).max()):
        if len(hidden) == 0 or np.isinf(low).all() or np.isinf(high).all():
            return Regression(base, effects, 0.0, residuals)
        unit = 1.0
    # Scaling first keeps squares of very large or very small numbers in range.
    column, ends = (column - base) / unit, (np.array([low[hidden], high[hidden]]) - base) / unit
    inverse = np.linalg.pinv((design.T @ design).toarray(), rtol=1e-10, hermitian=True)
    fitted, spread, unseen = np.full(len(column), column.mean()), column.std() or 1.0, 0.0
    for _ in range(30 if len(hidden) else 1):
        if len(hidden):
            means, variances = truncated_means(*(ends - fitted[hidden]) / spread)
            column[hidden], unseen = fitted[hidden] + spread * means, spread**2 * variances.sum()
        centre = column.mean()
        effects = inverse @ (design.T @ (column - centre))
        fitted = centre + design @ effects
        spread = math.sqrt((((column - fitted) ** 2).sum() + unseen) / len(column))
        if spread < 1e-9:
            return Regression(base + centre * unit, effects * unit, 0.0, residuals)
    residuals[known] = (column - fitted) / spread
    return Regression(base + centre * unit, effects * unit, spread * unit, residuals)


def probe(n_rows: int) -> Floats:
    """A fixed, irregular vector. It gives columns an order and a sign that units do not change."""
    return np.sin(np.arange(1.0, n_rows + 1) ** 1.5)


def choose_basis(standard: Floats, diagonal: bool, keep_axes: bool) -> tuple[Floats, bool]:
    """The directions to model, and whether they are principal components instead of columns."""
    n_rows, n_columns = standard.shape
    keys, products = probe(n_rows) @ standard, standard.T @ standard
    order, lengths = np.argsort(abs(keys), kind="stable"), np.sqrt(products.diagonal())
    correlation = products / lengths / lengths[:, None]
    copies = np.tril(abs(correlation[np.ix_(order, order)]) > 1 - 1e-10, -1).any(axis=1)
    order = order[~copies]
    basis = np.eye(n_columns)[:, order] * np.where(keys[order] < 0, -1.0, 1.0)
    crowded = len(order) > max(n_rows / 2, 5)
    if diagonal or (crowded and keep_axes):
        return basis, False
    if crowded:
        left, lengths, right = np.linalg.svd(standard @ basis, full_matrices=False)
        count = min(max(math.isqrt(n_rows), 2), int((lengths > 1e-6 * lengths[0]).sum()))
        signs = np.where(probe(n_rows) @ left[:, :count] < 0, -1.0, 1.0)
        return basis @ right[:count].T * signs * math.sqrt(n_rows) / lengths[:count], True
    rest, independent = basis.T @ correlation @ basis, []
    for j in range(len(order)):
        if rest[j, j] > 1e-9:
            independent.append(j)
            rest = rest - np.outer(rest[j], rest[j]) / rest[j, j]
    return basis[:, independent], False
