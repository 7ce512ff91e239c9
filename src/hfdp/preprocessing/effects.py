"""The linear effects that are taken out of the features: of the groups, and of the covariates."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from hfdp._messages import Note, listing
from hfdp._types import Floats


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


def _affected(effects: Floats, names: list[Any]) -> tuple[Any, ...]:
    return tuple(names[j] for j in np.flatnonzero(effects.any(axis=0)))
