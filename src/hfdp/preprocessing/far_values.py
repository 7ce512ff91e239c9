"""Values so far from all others that they would mislead a Gaussian."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from hfdp._limits import ENOUGH_ROWS
from hfdp._messages import Note
from hfdp._types import Floats, Ints, Mask
from hfdp.preprocessing.grid import Grid

_FAR = 5.0
"""A value is far if it is this many ranges of the middle 98% beyond that range."""


@dataclass(frozen=True)
class AboutFarValues(Note):
    """A note whose template says `where` they are, from each column's number of them."""

    counts: dict[Any, int]

    def details(self) -> dict[str, Any]:
        return {"where": ", ".join(f"{n} in column {name!r}" for name, n in self.counts.items())}


@dataclass(frozen=True)
class FarValuesMoved(AboutFarValues):
    template = (
        "Some values lie very far from all others ({where}). Their rows were clustered as if they "
        "had the nearest ordinary value. Check that they are not errors or codes."
    )


@dataclass(frozen=True)
class FarValues:
    """A value outside its column's `fences` (2, d) is replaced by the matching one of `edges`.

    `counts` says how many of each column's training values were.
    """

    fences: Floats
    edges: Floats
    counts: Ints

    @classmethod
    def learn(cls, columns: list[Floats]) -> Self:
        """From each column's sorted values."""
        fences, edges = np.split(np.array([_fences(ordered) for ordered in columns]).T, 2)
        return cls(fences, edges, np.zeros(len(columns), dtype=np.int64))

    def apply(self, X: Floats) -> Floats:
        """X with its far values replaced. If it has none, that is X itself."""
        if np.isinf(self.fences).all():
            return X
        low, high = self.fences
        below, above = low > X, high < X
        if not (below.any() or above.any()):
            return X
        return np.where(below, self.edges[0], np.where(above, self.edges[1], X))

    def inside(self, j: int, values: Floats) -> Floats:
        """Those of column j's `values` that are not far."""
        return values[(self.fences[0, j] <= values) & (values <= self.fences[1, j])]

    def beyond(self, X: Floats) -> Mask:
        return (self.fences[0] > X) | (self.fences[1] < X)

    def changes(self, names: list[Any]) -> Iterator[Note]:
        if self.counts.any():
            far = np.flatnonzero(self.counts)
            yield FarValuesMoved({names[j]: int(self.counts[j]) for j in far})


def fences_around(ordered: Floats, trim: int, reach: float) -> tuple[float, float]:
    """Limits at `reach` ranges beyond the sorted values, less `trim` of them at either end."""
    inner = ordered[trim : len(ordered) - trim]
    low, high = inner[0], inner[-1]
    if not high > low:
        return -math.inf, math.inf
    return Grid.of(inner).around(low - reach * (high - low), high + reach * (high - low))


def _fences(ordered: Floats) -> tuple[float, float, float, float]:
    """A column's two fences, and typical values just inside them if it has any."""
    trim = max(len(ordered) // 100, 1)
    low, high = -math.inf, math.inf
    if len(ordered) >= ENOUGH_ROWS:
        low, high = fences_around(ordered, trim, _FAR)
    if low == -math.inf:
        return low, high, 0.0, 0.0
    ordinary = ordered[(low <= ordered) & (ordered <= high)]
    grid = Grid.of(ordered[trim:-trim])
    return low, high, grid.nearest(ordinary[:4].mean()), grid.nearest(ordinary[-4:].mean())
