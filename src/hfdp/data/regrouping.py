"""Make fewer and larger groups of a protected column, when the user asks for that."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, Self

import numpy as np
import pandas as pd

from hfdp._messages import Note, listing
from hfdp._values import find_among, meaning

POOLED = "other (pooled)"


@dataclass(frozen=True)
class ValuesPooled(Note):
    column: Any
    values: tuple[Any, ...]
    template = "In column {column!r}, {names} were joined into the group {pooled!r}."

    def details(self) -> dict[str, Any]:
        return {"names": listing(self.values, 20), "pooled": POOLED}


@dataclass(frozen=True)
class PutInBands(Note):
    column: Any
    values: tuple[str, ...]
    template = "Column {column!r} was put in the bands {names}."

    def details(self) -> dict[str, Any]:
        return {"names": listing(self.values, 20)}


@dataclass(frozen=True)
class Bands:
    """Each of the rising `cuts` is where a band of a column of numbers begins."""

    column: Any
    cuts: tuple[float, ...]

    @property
    def names(self) -> list[str]:
        ends = [f"{cut:.10g}" for cut in self.cuts]
        middle = [f"{low} to under {high}" for low, high in pairwise(ends)]
        return [f"under {ends[0]}", *middle, f"{ends[-1]} and over"]

    def apply(self, values: pd.Series) -> pd.Series:
        """A value that is no number, such as a band's own name, stays as it is."""
        numbers = pd.to_numeric(values, errors="coerce").to_numpy(np.float64, na_value=np.nan)
        bands = np.array(self.names, dtype=object)[np.searchsorted(self.cuts, numbers, "right")]
        return values.astype(object).where(np.isnan(numbers), bands)

    @property
    def note(self) -> Note:
        return PutInBands(self.column, tuple(self.names))


@dataclass(frozen=True)
class Pool:
    """Every value of a column but the `kept` ones is one group. The fit met the `rare` ones."""

    column: Any
    kept: tuple[Any, ...]
    rare: tuple[Any, ...]

    @classmethod
    def of(cls, values: pd.Series, least: int, exempt: Sequence[Any]) -> Self:
        """Of the values with fewer than `least` rows. An exempt one is left as it is."""
        counts = values.value_counts(sort=False)
        is_rare = (counts < least) & ~counts.index.isin(exempt)
        return cls(values.name, tuple(counts.index[~is_rare]), tuple(counts.index[is_rare]))

    def apply(self, values: pd.Series) -> pd.Series:
        distinct = values.dropna().unique().tolist()
        places = find_among(distinct, self.kept)
        rare = [value for value, place in zip(distinct, places, strict=True) if place is None]
        return values.astype(object).mask(values.isin(rare), POOLED)

    @property
    def note(self) -> Note:
        return ValuesPooled(self.column, self.rare)


Regrouping = tuple[Bands | Pool, ...]


def regrouped(frame: pd.DataFrame, steps: Regrouping, exempt: Sequence[Any]) -> pd.DataFrame:
    """The protected columns after these steps, in a fit and in new rows alike.

    An `exempt` value, such as 0 for an unknown age, joins no band: it becomes a missing one.
    """
    frame = frame.copy()
    senses = set(map(meaning, exempt))
    for step in steps:
        values = frame[step.column]
        if isinstance(step, Bands):
            excused = [value for value in values.dropna().unique() if meaning(value) in senses]
            values = values.mask(values.isin(excused))
        frame[step.column] = step.apply(values)
    return frame
