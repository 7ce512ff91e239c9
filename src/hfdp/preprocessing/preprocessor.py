"""The map from a user's columns to the standardised space in which the model works.

It makes a fit independent of the columns' units and order, takes out group means and covariates,
and sets aside what would mislead a Gaussian: constant and redundant columns, and far outliers.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from hfdp._messages import Note
from hfdp._truncated_normal import truncated_means
from hfdp._types import Counts, Floats, Ints, Mask
from hfdp.data.columns import Kinds
from hfdp.data.dataset import Dataset
from hfdp.preprocessing.basis import (
    ColumnBasis,
    ConstantColumnsDropped,
    PrincipalComponents,
)
from hfdp.preprocessing.effects import CovariateEffects, GroupShift
from hfdp.preprocessing.far_values import FarValues
from hfdp.preprocessing.intervals import Intervals
from hfdp.preprocessing.points import Points
from hfdp.preprocessing.recoding import Amounts, Recoding, WildValuesSetAside
from hfdp.preprocessing.rounding_units import RoundingUnits

_FURTHEST_STAND_IN = 3.0
"""A value that was set aside stands where it lies, but within this many standard deviations."""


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
        The columns of the other families.
    sizes : array of shape (strata,)
    weights : array of shape (N,), or None
    """

    gaussian: Floats
    limits: Floats | None
    passed: Floats
    sizes: Ints
    weights: Floats | None = None


@dataclass(frozen=True)
class Preprocessor:
    """The steps, in the order in which they are applied to the Gaussian columns.

    A row's origin is `centre`, plus the effects of its group and of its covariates. The `passed`
    columns belong to other families. The adaptive model's `recoding` comes before all of that,
    and its wild values take the place of far ones. k-means has only `points` and a `basis`.
    The adaptive model's cuts go by any `column_weights`.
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
    recoding: Recoding | None = None
    points: Points | None = None
    column_weights: Floats | None = None

    @classmethod
    def scaling(cls, kinds: Kinds, points: Points, units: Floats, n_groups: int) -> Self:
        """One that only places rows as points, and divides each column by its unit."""
        d = len(units)
        axes_of = points.columns == np.arange(d)[:, None]
        centre = points.means[axes_of.argmax(axis=1)]
        return cls(
            kinds,
            FarValues.learn([np.zeros(0)] * d),
            Intervals(np.full((d, 1), np.inf)),
            centre,
            GroupShift(np.zeros((n_groups, d))),
            CovariateEffects(np.zeros(0), np.zeros((0, d))),
            ColumnBasis(axes_of / units[:, None], axes_of.T * units),
            RoundingUnits(np.zeros(d)),
            passed=np.zeros(0, dtype=np.int64),
            points=points,
        )

    @property
    def passed_kinds(self) -> Kinds:
        """The columns' kinds as the other families see them."""
        return self.recoding.passed_kinds(self.kinds) if self.recoding else self.kinds

    @property
    def recoded(self) -> Mask:
        """Which columns the model sees on another scale, so that `restore` does not serve them."""
        return self.recoding.treated if self.recoding else np.zeros(len(self.centre), dtype=bool)

    @property
    def feature_columns(self) -> Ints:
        """The user's column behind each of the model's features, unless those are components."""
        return np.concatenate([self.basis.columns, self.passed])

    @property
    def feature_weights(self) -> Floats | None:
        """The weight of each of the model's features, on a scale where they average 1."""
        if self.column_weights is None or not len(self.feature_columns):
            return None
        weights = self.column_weights[self.feature_columns]
        return weights / weights.mean()

    @property
    def reshaped_axes(self) -> tuple[Floats, Floats]:
        """Slopes and offsets that take each axis back to its reshaped column; 0 if it has none."""
        slopes, offsets = np.zeros((2, self.basis.dimensions))
        if self.recoding and not isinstance(self.basis, PrincipalComponents):
            columns = self.basis.columns
            axes = np.flatnonzero(self.recoding.reshaped[columns])
            slopes[axes] = self.basis.loadings[axes, columns[axes]]
            offsets[axes] = self.centre[columns[axes]]
        return slopes, offsets

    def log_jacobian(self, X: Floats) -> Floats | float:
        """What to add to rows' log densities in the model's space, for the units of X."""
        numeric = self.basis.projection[self.kinds.levels == 0]
        stretches = np.hypot.reduce(numeric, axis=0, initial=0.0)
        of_every_axis = float(np.log(stretches[stretches > 0]).sum())
        if self.recoding is None:
            return of_every_axis
        used = np.flatnonzero(self.basis.projection.any(axis=1) & (self.kinds.levels == 0))
        slopes = self.recoding.log_slopes(X)[:, used]
        seen = ~(np.isnan(X) | self.recoding.set_aside(X))[:, used]
        if isinstance(self.basis, PrincipalComponents):
            return of_every_axis + np.where(seen, slopes, 0.0).sum(axis=1)
        slopes += np.log(abs(self.basis.projection[used].sum(axis=1)))
        return np.where(seen, slopes, 0.0).sum(axis=1)

    def distance_of_amounts(self, j: int, values: Floats) -> float:
        """How far the median of these values of a recoded column is from its centre."""
        treatment = self.recoding.treatments[j] if self.recoding else None
        assert isinstance(treatment, Amounts)
        amounts = treatment.positions(values[~treatment.at_spike(values)])
        return float(abs(np.median(amounts) - self.centre[j])) if len(amounts) >= 10 else 0.0

    def far(self, X: Floats) -> Mask:
        """Which values are far, or wild."""
        return self.recoding.wild(X) if self.recoding else self.far_values.beyond(X)

    def count_far(self, X: Floats) -> Ints:
        far = self.far(X)
        return far.sum(axis=0) if far.any() else np.zeros(X.shape[1], dtype=np.int64)

    def far_changes(self, names: list[Any]) -> Iterator[Note]:
        """What was done about the training rows' far values."""
        counts = self.far_values.counts
        if self.recoding is None:
            yield from self.far_values.changes(names)
        elif counts.any():
            yield WildValuesSetAside({names[j]: int(counts[j]) for j in np.flatnonzero(counts)})

    def changes(self, names: list[Any]) -> Iterator[Note]:
        """What was done to the columns, which have these `names`."""
        if self.points is not None:
            yield from self.points.changes(names, self.kinds)
            return
        unused = np.setdiff1d(np.flatnonzero(~self.basis.loadings.any(axis=0)), self.passed)
        unused = np.setdiff1d(unused, self.recoding.redundant) if self.recoding else unused
        if len(unused):
            yield ConstantColumnsDropped(tuple(names[j] for j in unused))
        if self.recoding:
            yield from self.recoding.changes(names)
        yield from self.far_changes(names)
        yield from self.intervals.changes(names)
        yield from self.group_shift.changes(names)
        yield from self.covariate_effects.changes(names)
        yield from self.basis.changes(names)
        reshaped = self.recoding.reshaped if self.recoding else self.recoded
        yield from self.rounding.changes(names, reshaped)

    def origins(self, data: Dataset) -> Floats:
        """What each row's values are measured from, with shape (N, d)."""
        origins = self.group_shift.effect(data.group_shares())
        origins += self.centre
        if self.covariate_effects.slopes.size:
            origins += self.covariate_effects.effect(data.covariates)
        return origins

    def transform(self, data: Dataset) -> Prepared:
        """The rows in the model's space, in the same order."""
        return replace(self._transform(data), weights=data.groups.weights)

    def _transform(self, data: Dataset) -> Prepared:
        if self.points is not None:
            placed = self.points.place(data.X) * self.basis.projection.sum(axis=0)
            others = np.empty((0, len(data)))
            return Prepared(np.ascontiguousarray(placed.T), None, others, data.groups.sizes)
        origins = self.origins(data)
        X, kinds = recode(data.X, self.kinds, self.recoding)
        low, high = interval_ends(X, kinds, self.far_values, self.intervals)
        passed, projection = passed_codes(data.X, self.passed, self.recoding), self.basis.projection
        if low is high or isinstance(self.basis, PrincipalComponents):
            known = np.subtract(low, origins, out=origins)
            known = known if low is high else np.where(low == high, known, 0.0)
            return Prepared(projection.T @ known.T, None, passed, data.groups.sizes)
        used = self.basis.columns
        ends = np.stack([low[:, used], high[:, used]], axis=2) - origins[:, used, None]
        limits = np.ascontiguousarray(np.sort(ends * projection.sum(axis=0)[:, None], axis=2))
        values, hidden = limits[..., 0].copy(), limits[..., 0] < limits[..., 1]
        values[hidden] = truncated_means(limits[..., 0][hidden], limits[..., 1][hidden])[0]
        if self.recoding:
            aside = (np.isnan(X) & ~np.isnan(data.X))[:, used]
            lying = (self.recoding.positions(data.X) - origins)[:, used] * projection.sum(axis=0)
            values[aside] = lying[aside].clip(-_FURTHEST_STAND_IN, _FURTHEST_STAND_IN)
        return Prepared(values.T, limits, passed, data.groups.sizes)

    def with_more_effects(self, shifts: Floats, slopes: Floats) -> Self:
        """The same map with these added to the effects. They are in the model's space."""
        old, loadings = self.covariate_effects, self.basis.loadings
        return replace(
            self,
            group_shift=GroupShift(self.group_shift.shifts + shifts @ loadings),
            covariate_effects=replace(old, slopes=old.slopes + slopes @ loadings),
        )

    def without_effects(self) -> Self:
        """The same map with no effect of the groups or of the covariates."""
        old = self.covariate_effects
        return replace(
            self,
            group_shift=GroupShift(0 * self.group_shift.shifts),
            covariate_effects=replace(old, slopes=0 * old.slopes),
        )

    def restore(self, centres: Floats, tables: Counts, covariates: Floats) -> Floats:
        """The centres (..., K, dimensions) of clusters, in the units of X.

        `tables` (..., strata, K) are the clusters' counts, and `covariates` (K, c) their means.
        """
        shares = tables / np.maximum(tables.sum(axis=-2, keepdims=True), 1e-300)
        n_groups = len(self.group_shift.shifts)
        origins = self.group_shift.effect(shares[..., :n_groups, :].swapaxes(-1, -2))
        origins += self.covariate_effects.effect(covariates)
        return centres @ self.basis.loadings + self.centre + origins


def recode(X: Floats, kinds: Kinds, recoding: Recoding | None) -> tuple[Floats, Kinds]:
    """The values and kinds that the Gaussian family starts from."""
    if recoding is None:
        return X, kinds
    amounts = recoding.positions(X)
    amounts[recoding.set_aside(X)] = np.nan
    return amounts, recoding.gaussian_kinds(kinds)


def passed_codes(X: Floats, columns: Ints, recoding: Recoding | None) -> Floats:
    """These columns as the other families take them, with shape (columns, N)."""
    return recoding.codes(X, columns) if recoding else X[:, columns].T


def interval_ends(
    X: Floats, kinds: Kinds, far_values: FarValues, intervals: Intervals
) -> tuple[Floats, Floats]:
    """To the Gaussian family, the columns of the others are constant."""
    points = far_values.apply(X)
    if not kinds.gaussian.all():
        points = points.copy(order="K")
        points[:, ~kinds.gaussian] = 0.0
    return intervals.apply(X, points, kinds)
