"""Least squares for a column whose values may be missing, or known only to lie in intervals."""

import math
from typing import NamedTuple

import numpy as np
from scipy import sparse

from hfdp._truncated_normal import truncated_means
from hfdp._types import Floats


class Regression(NamedTuple):
    """column = centre + design @ effects + spread · residuals. A constant one has no spread."""

    centre: float
    effects: Floats
    spread: float
    residuals: Floats


def regress(
    design: sparse.csr_array, low: Floats, high: Floats, weights: Floats | None = None
) -> Regression:
    """Least squares for a column of intervals, by EM if any is neither a point nor missing."""
    known = (low > -math.inf) | (high < math.inf)
    residuals, effects = np.zeros(len(low)), np.zeros(design.shape[1])
    if not known.all():
        design, low, high = design[known], low[known], high[known]
        weights = None if weights is None else weights[known]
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
    weighted = design if weights is None else sparse.diags_array(weights) @ design
    inverse = np.linalg.pinv((weighted.T @ design).toarray(), rtol=1e-10, hermitian=True)
    fitted, spread, unseen = np.full(len(column), column.mean()), column.std() or 1.0, 0.0
    for _ in range(30 if len(hidden) else 1):
        if len(hidden):
            means, variances = truncated_means(*(ends - fitted[hidden]) / spread)
            column[hidden], unseen = fitted[hidden] + spread * means, spread**2 * variances.sum()
        centre = np.average(column, weights=weights)
        effects = inverse @ (weighted.T @ (column - centre))
        fitted = centre + design @ effects
        spread = math.sqrt((((column - fitted) ** 2).sum() + unseen) / len(column))
        if spread < 1e-9:
            return Regression(base + centre * unit, effects * unit, 0.0, residuals)
    residuals[known] = (column - fitted) / spread
    return Regression(base + centre * unit, effects * unit, spread * unit, residuals)
