"""Ordinal, binary, censored and missing values, as intervals of a latent Gaussian variable."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from scipy.special import ndtri

from hfdp._messages import Note, listing
from hfdp._types import Floats
from hfdp.data.columns import Kinds


@dataclass(frozen=True)
class LevelsAsIntervals(Note):
    columns: tuple[Any, ...]
    template = "The levels of {names} were taken as bands of a hidden normal variable."

    def details(self) -> dict[str, Any]:
        return {"names": listing(self.columns)}


@dataclass(frozen=True)
class Intervals:
    """Level l of column j is the interval ``cuts[j, l : l + 2]``.

    The cuts of a column that has no levels, or only one in use, are all +∞.
    """

    cuts: Floats

    @classmethod
    def learn(cls, X: Floats, kinds: Kinds) -> Self:
        """Thresholds that give each level its share of a standard normal variable."""
        ordered = np.flatnonzero(kinds.ordered)
        cuts = np.full((X.shape[1], kinds.levels[ordered].max(initial=0) + 1), math.inf)
        for j in ordered:
            known = X[~np.isnan(X[:, j]), j].astype(np.int64)
            counts = np.bincount(known, minlength=kinds.levels[j])
            if np.count_nonzero(counts) > 1:
                mass = np.concatenate([[0], (counts + 0.5).cumsum()])
                cuts[j, : len(mass)] = ndtri(mass / mass[-1])
        return cls(cuts)

    def apply(self, X: Floats, points: Floats, kinds: Kinds) -> tuple[Floats, Floats]:
        """The ends of the interval that each value lies in. If all are points, they are one object.

        `points` are the values of X as the model should take those that are known exactly.
        """
        floor, ceiling = kinds.censoring
        missing, ordered = np.isnan(points), np.flatnonzero(kinds.ordered)
        below = above = np.False_
        if kinds.censored.any():
            below, above = floor >= X, ceiling <= X
        if not (len(ordered) or below.any() or above.any() or missing.any()):
            return points, points
        low = np.where(below | missing, -math.inf, np.where(above, ceiling, points))
        high = np.where(above | missing, math.inf, np.where(below, floor, points))
        for j in ordered:
            rows = np.flatnonzero(~missing[:, j])
            level = X[rows, j].astype(np.int64)
            varies = self.cuts[j, 0] == -math.inf
            low[rows, j] = self.cuts[j, level] if varies else 0
            high[rows, j] = self.cuts[j, level + 1] if varies else 0
        return low, high

    def changes(self, names: list[Any]) -> Iterator[Note]:
        if len(banded := np.flatnonzero(self.cuts[:, 0] == -math.inf)):
            yield LevelsAsIntervals(tuple(names[j] for j in banded))
