"""The map from a user's columns to the standardised space in which the model works.

It makes a fit independent of the columns' units and order, takes out group means and covariates,
and sets aside what would mislead a Gaussian: constant and redundant columns, and far outliers.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from scipy import sparse

from hfdp._messages import Note
from hfdp._truncated_normal import truncated_means
from hfdp._types import Counts, Floats, Ints
from hfdp.data.columns import GAUSSIAN_KINDS, Kinds
from hfdp.data.dataset import Dataset
from hfdp.preprocessing.basis import (
    ColumnBasis,
    ConstantColumnsDropped,
    PrincipalComponents,
    learn_basis,
    probe,
)
from hfdp.preprocessing.effects import CovariateEffects, GroupShift
from hfdp.preprocessing.far_values import FarValues
from hfdp.preprocessing.intervals import Intervals
from hfdp.preprocessing.regression import regress
from hfdp.preprocessing.rounding_units import RoundingUnits, rounding_unit


@dataclass(frozen=True)
class Prepared:
    """Rows in the model's space.

    Attributes
    ----------
    gaussian : array of shape (dimensions, N)
        Where a value is latent, this has a stand-in.
    limits : array of shape (N, dimensions, 2), or None
        The interval that each of those values lies in. None if all are known exactly.
    passed : array of shape (any, N)
        The columns of the other families, unchanged.
    sizes : array of shape (strata,)
    """

    gaussian: Floats
    limits: Floats | None
    passed: Floats
    sizes: Ints


@dataclass(frozen=True)
class Preprocessor:
    """The steps, in the order in which they are applied to the Gaussian columns.

    A row's origin is `centre`, plus the effects of its group and of its covariates. The `passed`
    columns belong to other families, and go through unchanged.
    """

    kinds: Kinds
    far_values: FarValues
    intervals: Intervals
    centre: Floats
    group_shift: GroupShift
    covariate_effects: CovariateEffects
    basis: ColumnBasis
    rounding: RoundingUnits
    passed: Ints

    @classmethod
    def scaling(cls, kinds: Kinds, centre: Floats, units: Floats, n_groups: int) -> Self:
        """One that only moves and scales numeric columns."""
        d = len(centre)
        return cls(
            kinds,
            FarValues.learn([np.zeros(0)] * d),
            Intervals(np.full((d, 1), np.inf)),
            centre,
            GroupShift(np.zeros((n_groups, d))),
            CovariateEffects(np.zeros(0), np.zeros((0, d))),
            ColumnBasis(np.diag(1 / units), np.diag(units)),
            RoundingUnits(np.zeros(d)),
            passed=np.zeros(0, dtype=np.int64),
        )

    @property
    def passed_kinds(self) -> list[str]:
        """The kinds of the other families, in the order of `passed`."""
        return _passed_kinds(self.kinds)

    @property
    def feature_columns(self) -> Ints:
        """The user's column behind each of the model's features, unless those are components."""
        return np.concatenate([self.basis.columns, self.passed])

    @property
    def log_jacobian(self) -> float:
        """What to add to a log density in the model's space to have it in the units of X."""
        numeric = self.basis.projection[self.kinds.levels == 0]
        stretches = np.hypot.reduce(numeric, axis=0, initial=0.0)
        return float(np.log(stretches[stretches > 0]).sum())

    def changes(self, names: list[Any]) -> Iterator[Note]:
        """What was done to the columns, which have these `names`."""
        unused = np.setdiff1d(np.flatnonzero(~self.basis.loadings.any(axis=0)), self.passed)
        if len(unused):
            yield ConstantColumnsDropped(tuple(names[j] for j in unused))
        yield from self.far_values.changes(names)
        yield from self.intervals.changes(names)
        yield from self.group_shift.changes(names)
        yield from self.covariate_effects.changes(names)
        yield from self.basis.changes(names)
        yield from self.rounding.changes(names)

    def transform(self, data: Dataset) -> Prepared:
        """The rows in the model's space, in the same order."""
        origins = self.centre + self.group_shift.effect(data.group_shares())
        if self.covariate_effects.slopes.size:
            origins += self.covariate_effects.effect(data.covariates)
        low, high = _interval_ends(data.X, self.kinds, self.far_values, self.intervals)
        passed, projection = data.X[:, self.passed].T, self.basis.projection
        if low is high or isinstance(self.basis, PrincipalComponents):
            known = low - origins if low is high else np.where(low == high, low - origins, 0.0)
            return Prepared(projection.T @ known.T, None, passed, data.groups.sizes)
        used = self.basis.columns
        ends = np.stack([low[:, used], high[:, used]], axis=2) - origins[:, used, None]
        limits = np.ascontiguousarray(np.sort(ends * projection.sum(axis=0)[:, None], axis=2))
        values, hidden = limits[..., 0].copy(), limits[..., 0] < limits[..., 1]
        values[hidden] = truncated_means(limits[..., 0][hidden], limits[..., 1][hidden])[0]
        return Prepared(values.T, limits, passed, data.groups.sizes)

    def restore(self, centres: Floats, tables: Counts, covariates: Floats) -> Floats:
        """The centres (..., K, dimensions) of clusters, in the units of X.

        `tables` (..., strata, K) are the clusters' counts, and `covariates` (K, c) their means.
        """
        shares = tables / np.maximum(tables.sum(axis=-2, keepdims=True), 1e-300)
        n_groups = len(self.group_shift.shifts)
        origins = self.group_shift.effect(shares[..., :n_groups, :].swapaxes(-1, -2))
        origins += self.covariate_effects.effect(covariates)
        return centres @ self.basis.loadings + self.centre + origins


def learn_preprocessor(
    data: Dataset, kinds: Kinds, *, shift: bool, diagonal: bool, keep_axes: bool
) -> Preprocessor:
    """Learn the map. With `shift`, each group is centred on its own mean."""
    X = data.X
    exact = [_exact_values(X, kinds, j) for j in range(X.shape[1])]
    far_values, intervals = FarValues.learn(exact), Intervals.learn(X, kinds)
    units = [rounding_unit(far_values.inside(j, values)) for j, values in enumerate(exact)]
    del exact
    low, high = _interval_ends(X, kinds, far_values, intervals)

    covariate_means, spreads = data.covariates.mean(axis=0), data.covariates.std(axis=0)
    spreads = np.where(spreads > 1e-12 * abs(covariate_means), spreads, np.inf)
    groups = data.group_shares() * float(shift)
    design = sparse.hstack([groups, (data.covariates - covariate_means) / spreads], format="csr")
    fits = [regress(design, low[:, j], high[:, j]) for j in range(X.shape[1])]
    shifts, slopes = np.split(np.array([fit.effects for fit in fits]).T, [groups.shape[1]])

    scales = np.array([fit.spread for fit in fits])
    standard = np.array([fit.residuals for fit in fits if fit.spread]).reshape(-1, len(X)).T
    return Preprocessor(
        kinds,
        far_values,
        intervals,
        np.array([fit.centre for fit in fits]),
        GroupShift(shifts),
        CovariateEffects(covariate_means, slopes / spreads[:, None]),
        learn_basis(standard, scales, diagonal, keep_axes or low is not high),
        RoundingUnits(np.array(units)),
        _passed_columns(X, kinds),
    )


def _exact_values(X: Floats, kinds: Kinds, j: int) -> Floats:
    """The sorted values of a column of Gaussian numbers that are neither missing nor censored."""
    if kinds.levels[j] or kinds.names[j] not in GAUSSIAN_KINDS:
        return np.zeros(0)
    x, (floor, ceiling) = X[:, j], kinds.censoring[:, j]
    return np.sort(x[(floor < x) & (x < ceiling)])


def _interval_ends(
    X: Floats, kinds: Kinds, far_values: FarValues, intervals: Intervals
) -> tuple[Floats, Floats]:
    """To the Gaussian family, the columns of the others are constant."""
    points = far_values.apply(X)
    points[:, ~kinds.gaussian] = 0.0
    return intervals.apply(X, points, kinds)


def _passed_kinds(kinds: Kinds) -> list[str]:
    return ["nominal", *sorted(set(kinds.names) - {*GAUSSIAN_KINDS, "nominal"})]


def _passed_columns(X: Floats, kinds: Kinds) -> Ints:
    """Kind by kind, in an order of their own. A column of only one level is left out."""
    found = []
    for kind in _passed_kinds(kinds):
        own = np.flatnonzero(kinds.named(kind) & (kinds.levels != 1))
        found.append(own[np.argsort(probe(len(X)) @ np.nan_to_num(X[:, own]), kind="stable")])
    return np.concatenate(found)
