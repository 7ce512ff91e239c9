"""Learn a `Preprocessor` from the training rows."""

import math
from typing import NamedTuple

import numpy as np
from scipy import sparse

from hfdp._truncated_normal import truncated_means
from hfdp._types import Floats, Ints, Mask
from hfdp.data.columns import GAUSSIAN_KINDS, Kinds
from hfdp.data.dataset import Dataset
from hfdp.preprocessing.basis import (
    learn_basis,
    probe,
)
from hfdp.preprocessing.effects import CovariateEffects, GroupShift, covariate_scales, group_terms
from hfdp.preprocessing.far_values import FarValues
from hfdp.preprocessing.intervals import Intervals
from hfdp.preprocessing.preprocessor import Preprocessor, interval_ends, passed_codes, recode
from hfdp.preprocessing.recoding import Recoding
from hfdp.preprocessing.rounding_units import RoundingUnits, rounding_unit, widened_unit


def learn_preprocessor(
    data: Dataset,
    kinds: Kinds,
    *,
    terms: Floats | None,
    diagonal: bool,
    keep_axes: bool,
    recoding: Recoding | None = None,
) -> Preprocessor:
    """Learn the map. `terms` make up the groups' shifts, as in `group_terms`."""
    X, recoded_kinds = recode(data.X, kinds, recoding)
    exact = [_exact_values(X, recoded_kinds, j) for j in range(X.shape[1])]
    far_values = FarValues.learn([np.zeros(0)] * len(exact) if recoding else exact)
    intervals = Intervals.learn(X, recoded_kinds)
    units = [rounding_unit(far_values.inside(j, values)) for j, values in enumerate(exact)]
    for j, treatment in enumerate(recoding.treatments if recoding else ()):
        if treatment is not None:
            units[j] = widened_unit(exact[j], units[j])
    del exact
    low, high = interval_ends(X, recoded_kinds, far_values, intervals)

    covariate_means, spreads = covariate_scales(data.covariates)
    groups = group_terms(data, terms)
    design = sparse.hstack([groups, (data.covariates - covariate_means) / spreads], format="csr")
    weights = data.groups.weights
    fits = [regress(design, low[:, j], high[:, j], weights) for j in range(X.shape[1])]
    shifts, slopes = np.split(np.array([fit.effects for fit in fits]).T, [groups.shape[1]])

    scales = np.array([fit.spread for fit in fits])
    shifts = _without_lone_rows(shifts, groups, np.isnan(X), scales)
    standard = np.array([fit.residuals for fit in fits if fit.spread]).reshape(-1, len(X)).T
    return Preprocessor(
        kinds,
        far_values,
        intervals,
        np.array([fit.centre for fit in fits]),
        GroupShift(shifts if terms is None else terms @ shifts),
        CovariateEffects(covariate_means, slopes / spreads[:, None]),
        learn_basis(standard, scales, diagonal, keep_axes or low is not high),
        RoundingUnits(np.array(units)),
        _passed_columns(data.X, kinds, recoding),
        recoding,
    )


def _without_lone_rows(
    shifts: Floats, groups: sparse.csr_array, missing: Mask, scales: Floats
) -> Floats:
    """Round the shifts in any column where a group, or the exempt rows, have only one value.

    That value would follow from the groups' means. Each group's total is rounded to a quarter of
    the column's scale, which hides it and barely moves the mean of a large group.
    """
    sizes = groups.T @ ~missing
    n_exempt = (~missing).sum(axis=0) - sizes.sum(axis=0)
    has_lone_row = (np.vstack([sizes, n_exempt]).round() == 1).any(axis=0) & (scales > 0)
    steps = np.where(has_lone_row, scales, 1.0) / (4 * np.maximum(sizes, 1))
    return np.where(has_lone_row, steps * np.round(shifts / steps), shifts)


def other_families(kinds: Kinds) -> list[str]:
    """The kinds that are not Gaussian, in the order of `Preprocessor.passed`."""
    return ["nominal", *sorted(set(kinds.names) - {*GAUSSIAN_KINDS, "nominal"})]


def _exact_values(X: Floats, kinds: Kinds, j: int) -> Floats:
    """The sorted values of a column of Gaussian numbers that are neither missing nor censored."""
    if kinds.levels[j] or kinds.names[j] not in GAUSSIAN_KINDS:
        return np.zeros(0)
    x, (floor, ceiling) = X[:, j], kinds.censoring[:, j]
    return np.sort(x[(floor < x) & (x < ceiling)])


def _passed_columns(X: Floats, kinds: Kinds, recoding: Recoding | None) -> Ints:
    """Kind by kind, in an order of their own. A column of only one level is left out."""
    kinds, found = recoding.passed_kinds(kinds) if recoding else kinds, []
    for kind in other_families(kinds):
        columns = np.flatnonzero(kinds.named(kind) & (kinds.levels != 1))
        keys = probe(len(X)) @ np.nan_to_num(passed_codes(X, columns, recoding).T)
        found.append(columns[np.argsort(keys, kind="stable")])
    return np.concatenate(found)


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
