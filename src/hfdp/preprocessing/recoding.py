"""What the adaptive model does to each column before anything else.

A column that follows from others is left out, and one of two values becomes a category. In any
other column of numbers, a spike becomes a flag, a long tail is reshaped, and a lone wild value is
taken as missing.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from hfdp._limits import ENOUGH_ROWS
from hfdp._messages import Note, listing
from hfdp._types import Floats, Ints, Mask
from hfdp.data.columns import Kinds
from hfdp.preprocessing.far_values import AboutFarValues, fences_around
from hfdp.preprocessing.long_tails import Reshaping, learn_reshaping
from hfdp.preprocessing.redundancy import find_redundant
from hfdp.preprocessing.rounding_units import rounding_unit

_FEW_VALUES = 10
"""A column with no more different values than this has neither a spike nor a tail."""

_SPIKE_HEIGHT = 3.0
"""A spike has this many times the rows of the values next to it."""

_END_SPIKE_SHARE, _INNER_SPIKE_SHARE = 0.1, 0.25
"""Its least share of the rows. Inside the range, a smaller one is only a popular round number."""

_WILD = 1.5
"""A value is wild if it is this many ranges of the ordinary values beyond them."""


@dataclass(frozen=True)
class TwoValuesAsCategories(Note):
    columns: tuple[Any, ...]
    template = "Columns with two values were taken as categories: {names}."

    def details(self) -> dict[str, Any]:
        return {"names": listing(self.columns, len(self.columns))}


@dataclass(frozen=True)
class TailsReshaped(TwoValuesAsCategories):
    template = (
        "Long tails were drawn in, much as by a logarithm, in {names}. To keep a column as it was "
        "recorded, name it in {arg:as_is}."
    )


@dataclass(frozen=True)
class SpikesFlagged(Note):
    values: dict[Any, float]
    template = "A very common value was taken as a category, apart from the amounts: {where}."

    def details(self) -> dict[str, Any]:
        return {"where": ", ".join(f"{x:g} in {name!r}" for name, x in self.values.items())}


@dataclass(frozen=True)
class RedundantColumnsLeftOut(Note):
    sources: dict[Any, list[Any]]
    template = (
        "So that nothing counts twice, columns that follow from others were left out: {which}. To "
        "keep one, name it in {arg:as_is}."
    )

    def details(self) -> dict[str, Any]:
        each = (f"{name!r} (from {listing(columns)})" for name, columns in self.sources.items())
        return {"which": ", ".join(each)}


@dataclass(frozen=True)
class WildValuesSetAside(AboutFarValues):
    template = (
        "Some values lie very far from all others ({where}), and are too few to be a segment. "
        "They were taken as missing, in the clusters and in their centres. Check that they are not "
        "errors or codes; to cluster on them, name the column in {arg:as_is}."
    )


@dataclass(frozen=True)
class Amounts:
    """A column of numbers. Its `spike`, and values outside its `fences`, have no amount."""

    spike: float | None = None
    reshaping: Reshaping | None = None
    fences: tuple[float, float] = (-math.inf, math.inf)

    def positions(self, x: Floats) -> Floats:
        """Every value on the model's scale."""
        return x if self.reshaping is None else self.reshaping.apply(x)

    def wild(self, x: Floats) -> Mask:
        positions = np.ascontiguousarray(self.positions(x))
        return ((positions < self.fences[0]) | (positions > self.fences[1])) & ~self.at_spike(x)

    def set_aside(self, x: Floats) -> Mask:
        return self.wild(x) | self.at_spike(x)

    def at_spike(self, x: Floats) -> Mask:
        return np.zeros(np.shape(x), dtype=bool) if self.spike is None else x == self.spike

    def codes(self, x: Floats) -> Floats:
        """The spike's flag."""
        return np.where(np.isnan(x), np.nan, self.at_spike(x))


@dataclass(frozen=True)
class TwoValues:
    """A column whose code is 0 for the `first` value, and 1 for the `second`.

    A new value counts as the nearer one.
    """

    first: float
    second: float

    def codes(self, x: Floats) -> Floats:
        return np.where(np.isnan(x), np.nan, abs(x - self.second) < abs(x - self.first))


@dataclass(frozen=True)
class Levels:
    """A nominal column, whose level l has the code `numbers[l]`.

    The codes follow the rows that the fit saw, so the order of the user's rows plays no part.
    """

    numbers: Ints

    def codes(self, x: Floats) -> Floats:
        return np.append(self.numbers, np.nan)[np.nan_to_num(x, nan=-1).astype(np.int64)]


@dataclass(frozen=True)
class Redundant:
    """A column that follows from the columns `sources`. The model takes it as constant."""

    sources: tuple[int, ...]

    def codes(self, x: Floats) -> Floats:
        return np.zeros(len(x))


Treatment = Amounts | TwoValues | Levels | Redundant | None


@dataclass(frozen=True)
class Recoding:
    """Each column's treatment, which is None if it is taken as it is."""

    treatments: tuple[Treatment, ...]

    @classmethod
    def learn(cls, X: Floats, kinds: Kinds, as_is: Mask, weights: Floats | None = None) -> Self:
        """A column is not left out in favour of one that has a lower of the `weights`."""
        each = zip(X.T, kinds.names, kinds.levels, as_is, strict=True)
        treatments = [_learn_treatment(*column) for column in each]
        redundant = find_redundant(X, kinds, as_is)
        if weights is not None:
            kept = as_is.copy()
            for j, sources in redundant.items():
                kept[j] = weights[j] > weights[list(sources)].min(initial=np.inf)
            redundant = find_redundant(X, kinds, kept)
        for j, sources in redundant.items():
            treatments[j] = Redundant(sources)
        return cls(tuple(treatments))

    def suits(self, kinds: Kinds) -> bool:
        """Whether it could have been learned from columns of these kinds."""
        if len(self.treatments) != len(kinds.names):
            return False
        renumbered = all(
            kinds.nominal[j] and np.array_equal(np.sort(levels.numbers), np.arange(kinds.levels[j]))
            for j, levels in self._of_type(Levels)
        )
        others = self._of_type(Amounts) + self._of_type(TwoValues)
        sources = {j for _, each in self.sources for j in each}
        has_sources = sources <= set(range(len(self.treatments)))
        return renumbered and has_sources and not any(kinds.nominal[j] for j, _ in others)

    def _of_type(self, kind: type) -> list[tuple[int, Any]]:
        return [(j, step) for j, step in enumerate(self.treatments) if isinstance(step, kind)]

    @property
    def reshaped(self) -> Mask:
        return np.array(
            [isinstance(step, Amounts) and bool(step.reshaping) for step in self.treatments]
        )

    @property
    def treated(self) -> Mask:
        """Which columns the Gaussian family does not see as they were recorded."""
        found = self.reshaped
        found[self._spiked() + self.two_valued + self.redundant] = True
        return found

    @property
    def two_valued(self) -> list[int]:
        return [j for j, _ in self._of_type(TwoValues)]

    @property
    def redundant(self) -> list[int]:
        return [j for j, _ in self._of_type(Redundant)]

    @property
    def sources(self) -> list[tuple[int, tuple[int, ...]]]:
        """Each redundant column, and those that it follows from."""
        return [(j, treatment.sources) for j, treatment in self._of_type(Redundant)]

    def _spiked(self) -> list[int]:
        return [j for j, amounts in self._of_type(Amounts) if amounts.spike is not None]

    def gaussian_kinds(self, kinds: Kinds) -> Kinds:
        """The kinds once columns of two values are nominal, and redundant ones constant."""
        return _as_nominal(_as_nominal(kinds, self.two_valued, 2), self.redundant, 1)

    def passed_kinds(self, kinds: Kinds) -> Kinds:
        """The kinds as the other families see them: a column with a spike is also its flag."""
        return _as_nominal(self.gaussian_kinds(kinds), self._spiked(), 2)

    def positions(self, X: Floats) -> Floats:
        """X with its long tails reshaped."""
        positions = X.copy()
        for j, amounts in self._of_type(Amounts):
            if amounts.reshaping is not None:
                positions[:, j] = amounts.positions(X[:, j])
        return positions

    def set_aside(self, X: Floats) -> Mask:
        """Which values have no amount, though they are not missing."""
        found = np.zeros(X.shape, dtype=bool)
        for j, amounts in self._of_type(Amounts):
            found[:, j] = amounts.set_aside(X[:, j])
        return found

    def codes(self, X: Floats, columns: Ints) -> Floats:
        """These columns as the other families take them, with shape (columns, N)."""
        codes = X[:, columns].T.copy()
        for at, j in enumerate(columns):
            if (treatment := self.treatments[j]) is not None:
                codes[at] = treatment.codes(codes[at])
        return codes

    def wild(self, X: Floats) -> Mask:
        found = np.zeros(X.shape, dtype=bool)
        for j, amounts in self._of_type(Amounts):
            found[:, j] = amounts.wild(X[:, j])
        return found

    def log_slopes(self, X: Floats) -> Floats:
        """What reshaping adds to each value's log density."""
        slopes = np.zeros(X.shape)
        for j, amounts in self._of_type(Amounts):
            if amounts.reshaping is not None:
                slopes[:, j] = amounts.reshaping.log_slope(X[:, j])
        return slopes

    def changes(self, names: list[Any]) -> Iterator[Note]:
        amounts = self._of_type(Amounts)
        if sources := {names[j]: [names[i] for i in each] for j, each in self.sources}:
            yield RedundantColumnsLeftOut(sources)
        if two_valued := tuple(names[j] for j, _ in self._of_type(TwoValues)):
            yield TwoValuesAsCategories(two_valued)
        if spikes := {names[j]: step.spike for j, step in amounts if step.spike is not None}:
            yield SpikesFlagged(spikes)
        if reshaped := tuple(names[j] for j in np.flatnonzero(self.reshaped)):
            yield TailsReshaped(reshaped)


def _as_nominal(kinds: Kinds, columns: list[int], n_levels: int) -> Kinds:
    names, levels = np.array(kinds.names, dtype=object), kinds.levels.copy()
    names[columns], levels[columns] = "nominal", n_levels
    return replace(kinds, names=tuple(names), levels=levels)


def _learn_treatment(x: Floats, kind: str, n_levels: int, as_is: bool) -> Treatment:
    known = x[~np.isnan(x)]
    if kind == "nominal":
        seen_first = pd.unique(np.concatenate([known.astype(np.int64), np.arange(n_levels)]))
        return Levels(np.argsort(seen_first))
    if as_is or kind not in ("numeric", "binary"):
        return None
    values, counts = np.unique(known, return_counts=True)
    # In a very short column, two values are no sign that there could not be a third.
    if len(values) == 2 and (kind == "binary" or len(known) >= ENOUGH_ROWS):
        return TwoValues(*pd.unique(known).tolist())
    if kind == "binary" or len(known) < ENOUGH_ROWS or len(values) < 2:
        return None
    spike = _find_spike(values, counts)
    ordered = np.sort(known if spike is None else known[known != spike])
    amounts = Amounts(spike)
    if len(values) > _FEW_VALUES and len(ordered) >= ENOUGH_ROWS:
        tame = ordered[~Amounts(fences=wild_fences(ordered)).wild(ordered)]
        amounts = Amounts(spike, learn_reshaping(tame, rounding_unit(tame)))
    return replace(amounts, fences=wild_fences(amounts.positions(ordered)))


def _find_spike(values: Floats, counts: Ints) -> float | None:
    """A value that is far more common than those beside it, unlike the mode of a count."""
    top = counts.argmax()
    beside = np.pad(counts, 1)[[top, top + 2]]
    share = _INNER_SPIKE_SHARE if beside.all() else _END_SPIKE_SHARE
    stands_out = counts[top] > max(share * counts.sum(), _SPIKE_HEIGHT * beside.max(), 4)
    return float(values[top]) if stands_out and len(values) > _FEW_VALUES else None


def wild_fences(values: Floats) -> tuple[float, float]:
    """Limits that only values too few to be a segment can lie beyond."""
    too_few = min(max(len(values) // 500, 4), len(values) // 20)
    return fences_around(np.sort(values), too_few, _WILD)
