"""The map from a user's columns to the standardised space in which the model works.

It makes a fit independent of the columns' units and order, takes out group means and covariates,
and sets aside what would mislead a Gaussian: constant and redundant columns, and far outliers.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.special import ndtri

from hfdp._types import Counts, Floats, Ints
from hfdp.model.columns import choose_basis, probe, regress, survey
from hfdp.model.dataset import Dataset, Kinds
from hfdp.model.truncated import truncated_means


@dataclass(frozen=True)
class Space:
    """A row x becomes (x - origin) @ projection, and `loadings` maps that back.

    The origin is `centre`, plus its groups' `shifts` (r, d), plus `slopes` (c, d) times its
    covariates' distances from `covariate_means`. Before that, a value outside its column's `fences`
    (2, d) is replaced by the matching one of `edges`, and an ordinal level l becomes the interval
    `cuts[j, l : l + 2]`. `steps` are the columns' rounding units. The `nominal` columns go through
    unchanged. If the space is `reduced`, its axes are principal components and not columns.
    """

    kinds: Kinds
    cuts: Floats
    fences: Floats
    edges: Floats
    steps: Floats
    centre: Floats
    shifts: Floats
    covariate_means: Floats
    slopes: Floats
    projection: Floats
    loadings: Floats
    nominal: Ints
    reduced: bool

    @classmethod
    def plain(cls, centre: Floats, units: Floats, n_groups: int) -> "Space":
        """A space that only moves and scales the columns."""
        d, kinds = len(centre), Kinds.numeric(len(centre))
        limits = np.zeros((d, 1)), kinds.censoring, np.zeros((2, d)), np.zeros(d)
        origins = centre, np.zeros((n_groups, d)), np.zeros(0), np.zeros((0, d))
        return cls(
            kinds, *limits, *origins, np.diag(1 / units), np.diag(units), kinds.levels[:0], False
        )

    @property
    def levels(self) -> Ints:
        """Where each nominal column's categories start among all categories."""
        return np.concatenate([[0], self.kinds.levels[self.nominal].cumsum()])

    @property
    def columns(self) -> Ints:
        """The user's column behind each feature, unless the space is reduced."""
        return np.concatenate([np.nonzero(self.projection.T)[1], self.nominal])

    @property
    def log_jacobian(self) -> float:
        """What to add to a log density in the model's space to have it in the units of X."""
        numeric = self.projection[self.kinds.levels == 0]
        stretches = np.hypot.reduce(numeric, axis=0, initial=0.0)
        return float(np.log(stretches[stretches > 0]).sum())

    def transform(self, data: Dataset) -> tuple[Floats, Floats | None]:
        """The rows' `values` and `limits`, as `Likelihood` takes them."""
        origins = self.centre + data.memberships() @ self.shifts
        if self.slopes.size:
            origins += (data.covariates - self.covariate_means) @ self.slopes
        low, high = _intervals(data.X, self.kinds, self.cuts, self.fences, self.edges)
        codes = np.nan_to_num(data.X[:, self.nominal] + self.levels[:-1], nan=-1).T
        if low is high or self.reduced:
            known = low - origins if low is high else np.where(low == high, low - origins, 0.0)
            return np.ascontiguousarray(np.vstack([self.projection.T @ known.T, codes])), None
        used = self.columns[: self.projection.shape[1]]
        ends = np.stack([low[:, used], high[:, used]], axis=2) - origins[:, used, None]
        limits = np.ascontiguousarray(np.sort(ends * self.projection.sum(axis=0)[:, None], axis=2))
        values, hidden = limits[..., 0].copy(), limits[..., 0] < limits[..., 1]
        values[hidden] = truncated_means(limits[..., 0][hidden], limits[..., 1][hidden])[0]
        return np.ascontiguousarray(np.vstack([values.T, codes])), limits

    def restore(self, centres: Floats, tables: Counts, covariates: Floats) -> Floats:
        """The centres (..., K, dimensions) of clusters in the units of X, given their `tables`
        (..., strata, K) and their mean `covariates` (K, c)."""
        shares = tables / np.maximum(tables.sum(axis=-2, keepdims=True), 1e-300)
        origins = shares[..., : len(self.shifts), :].swapaxes(-1, -2) @ self.shifts
        origins += (covariates - self.covariate_means) @ self.slopes
        return centres @ self.loadings + self.centre + origins

    def count_far(self, X: Floats) -> Ints:
        """How many values of each column lie outside its fences."""
        return ((self.fences[0] > X) | (self.fences[1] < X)).sum(axis=0)


def fit_space(
    data: Dataset, kinds: Kinds, *, shift: bool, diagonal: bool, keep_axes: bool
) -> Space:
    """Learn the map. With `shift`, each group is centred on its own mean."""
    X, n_columns = data.X, data.X.shape[1]
    cuts = _normal_cuts(X, kinds)
    surveys = [
        survey(x[(low < x) & (x < high)] if levels == 0 else x[:0])
        for x, levels, (low, high) in zip(X.T, kinds.levels, kinds.censoring.T, strict=True)
    ]
    fences, edges, steps = np.split(np.array(surveys).T, [2, 4])
    low, high = _intervals(X, kinds, cuts, fences, edges)
    covariate_means, spreads = data.covariates.mean(axis=0), data.covariates.std(axis=0)
    spreads = np.where(spreads > 1e-12 * abs(covariate_means), spreads, np.inf)
    groups = data.memberships() * float(shift)
    design = sparse.hstack([groups, (data.covariates - covariate_means) / spreads], format="csr")
    fits = [regress(design, low[:, j], high[:, j]) for j in range(n_columns)]
    effects = np.array([fit.effects for fit in fits]).T
    scales = np.array([fit.spread for fit in fits])
    kept = np.flatnonzero(scales)
    standard = np.array([fits[j].residuals for j in kept]).reshape(len(kept), len(X)).T
    basis, reduced = choose_basis(standard, diagonal, keep_axes or low is not high)
    projection, loadings = (
        np.zeros((n_columns, basis.shape[1])),
        np.zeros((basis.shape[1], n_columns)),
    )
    projection[kept] = basis / scales[kept, None]
    # A column that was left out is restored by regression on those that were kept.
    modelled = standard @ basis
    weights = np.linalg.pinv(modelled.T @ modelled, hermitian=True) @ (modelled.T @ standard)
    if not reduced:
        weights = np.where(basis.any(axis=1), basis.T, weights)
    loadings[:, kept] = weights * scales[kept]
    nominal = np.flatnonzero(kinds.nominal & (kinds.levels > 1))
    nominal = nominal[np.argsort(probe(len(X)) @ np.nan_to_num(X[:, nominal]), kind="stable")]
    return Space(
        kinds,
        cuts,
        fences,
        edges,
        steps[0],
        np.array([fit.centre for fit in fits]),
        effects[: groups.shape[1]],
        covariate_means,
        effects[groups.shape[1] :] / spreads[:, None],
        projection,
        loadings,
        nominal,
        reduced,
    )


def _normal_cuts(X: Floats, kinds: Kinds) -> Floats:
    """Thresholds that give each ordinal level its share of a standard normal variable."""
    ordinal = np.flatnonzero((kinds.levels > 0) & ~kinds.nominal)
    cuts = np.full((X.shape[1], kinds.levels[ordinal].max(initial=0) + 1), math.inf)
    for j in ordinal:
        counts = np.bincount(X[~np.isnan(X[:, j]), j].astype(np.int64), minlength=kinds.levels[j])
        if np.count_nonzero(counts) > 1:
            mass = np.concatenate([[0], (counts + 0.5).cumsum()])
            cuts[j, : len(mass)] = ndtri(mass / mass[-1])
    return cuts


def _intervals(
    X: Floats, kinds: Kinds, cuts: Floats, fences: Floats, edges: Floats
) -> tuple[Floats, Floats]:
    """The interval that each value lies in. If all are points, the two arrays are one object."""
    points = np.where(fences[0] > X, edges[0], np.where(fences[1] < X, edges[1], X))
    points[:, kinds.nominal] = 0.0
    floor, ceiling = kinds.censoring
    below, above, missing = floor >= X, ceiling <= X, np.isnan(points)
    ordinal = np.flatnonzero((kinds.levels > 0) & ~kinds.nominal)
    if not (len(ordinal) or below.any() or above.any() or missing.any()):
        return points, points
    low = np.where(below | missing, -math.inf, np.where(above, ceiling, points))
    high = np.where(above | missing, math.inf, np.where(below, floor, points))
    for j in ordinal:
        rows = np.flatnonzero(~missing[:, j])
        level = X[rows, j].astype(np.int64)
        varies = cuts[j, 0] == -math.inf
        low[rows, j], high[rows, j] = (cuts[j, level], cuts[j, level + 1]) if varies else (0, 0)
    return low, high
