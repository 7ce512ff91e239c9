"""The linear effects that are taken out of the features: of the groups, and of the covariates."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from scipy import sparse

from hfdp._messages import Note, listing
from hfdp._types import Floats, Ints, Mask
from hfdp.data.dataset import Dataset

_RIDGE = 0.5
"""The weight, in rows, that keeps an effect at 0 where the clusters leave no way to measure it."""


@dataclass(frozen=True)
class GroupsShifted(Note):
    columns: tuple[Any, ...]
    template = "Differences between the groups were taken out of {names} before clustering."

    def details(self) -> dict[str, Any]:
        return {"names": listing(self.columns)}


@dataclass(frozen=True)
class CovariatesTakenOut(GroupsShifted):
    template = "The covariates' linear effects were taken out of {names} before clustering."


@dataclass(frozen=True)
class GroupShift:
    """Each group's origin is moved by its row of `shifts` (r, d). That of exempt rows is not."""

    shifts: Floats

    def effect(self, shares: Any) -> Floats:
        """For rows, or clusters, that have these shares (..., r) of the groups."""
        return shares @ self.shifts

    def changes(self, names: list[Any]) -> Iterator[Note]:
        if len(self.shifts) > 1 and self.shifts.any():
            yield GroupsShifted(_affected(self.shifts, names))


@dataclass(frozen=True)
class CovariateEffects:
    """A row's origin is moved by `slopes` (c, d) times its covariates' distances from `means`."""

    means: Floats
    slopes: Floats

    def effect(self, covariates: Floats) -> Floats:
        return (covariates - self.means) @ self.slopes

    def changes(self, names: list[Any]) -> Iterator[Note]:
        if self.slopes.any():
            yield CovariatesTakenOut(_affected(self.slopes, names))


@dataclass(frozen=True)
class EffectFitter:
    """Measures effects inside clusters. The `design` has the groups' terms, then the covariates.

    Those are divided by their `spreads`. `terms` are as for `group_terms`.
    """

    design: Floats
    spreads: Floats
    terms: Floats | None
    weights: Floats | None

    @classmethod
    def of(cls, data: Dataset, terms: Floats | None) -> Self:
        means, spreads = covariate_scales(data.covariates)
        groups = group_terms(data, terms).toarray()
        design = np.hstack([groups, (data.covariates - means) / spreads])
        return cls(design, spreads, terms, data.groups.weights)

    def fit(self, values: Floats, known: Mask | None, labels: Ints) -> tuple[Floats, Floats]:
        """The shifts (r, d) and slopes (c, d) of `values` (N, d), where those are `known`."""
        effects = self._regress(np.ones(len(labels), dtype=bool), values, labels)
        if known is not None:
            for j in np.flatnonzero(~known.all(axis=0)):
                effects[:, j] = self._regress(known[:, j], values[:, j], labels)
        shifts, slopes = np.split(effects, [len(effects) - len(self.spreads)])
        return shifts if self.terms is None else self.terms @ shifts, slopes / self.spreads[:, None]

    def _regress(self, rows: Mask, values: Floats, labels: Ints) -> Floats:
        design, members = self.design[rows], np.eye(labels.max() + 1)[labels[rows]]
        counted = members if self.weights is None else members * self.weights[rows, None]
        means = counted.T @ design / np.maximum(counted.sum(axis=0), 1e-12)[:, None]
        design = design - members @ means
        weighted = design if self.weights is None else design * self.weights[rows, None]
        ridge = _RIDGE * np.eye(design.shape[1])
        return np.linalg.solve(weighted.T @ design + ridge, weighted.T @ values[rows])


def group_terms(data: Dataset, terms: Floats | None) -> sparse.csr_array:
    """The rows' part of a design. Each group's shift is the sum of the effects that it has `terms`
    (r, any) for, or by default an effect of its own."""
    return data.group_shares() if terms is None else data.group_shares() @ sparse.csr_array(terms)


def covariate_scales(covariates: Floats) -> tuple[Floats, Floats]:
    """Their means and standard deviations. That of a constant is ∞, so that it has no effect."""
    means, spreads = covariates.mean(axis=0), covariates.std(axis=0)
    return means, np.where(spreads > 1e-12 * abs(means), spreads, np.inf)


def _affected(effects: Floats, names: list[Any]) -> tuple[Any, ...]:
    return tuple(names[j] for j in np.flatnonzero(effects.any(axis=0)))
