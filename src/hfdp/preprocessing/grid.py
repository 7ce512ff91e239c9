"""Round figures that come from single rows, so that a saved model keeps nobody's own value."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from hfdp._types import Floats

_STEP = 0.1 / math.pi
"""In spreads. It is irrational, so that whole numbers do not fall on the edge of a step."""


@dataclass(frozen=True)
class Grid:
    """Even steps from a column's `middle`.

    That and its `spread` are means of many rows. They follow the column's units, so a fit stays
    independent of those, as it would not if figures were rounded to decimals.
    """

    middle: float
    spread: float

    @classmethod
    def of(cls, ordered: Floats) -> Self:
        """From sorted values that are not all the same, and of which none is far from the rest."""
        n = len(ordered)
        offsets = ordered - ordered[n // 2]
        middle = ordered[n // 2] + offsets[n // 4 : n - n // 4].mean()
        spread = offsets[-(n // 2) :].mean() - offsets[: n // 2].mean()
        return cls(float(middle), float(spread))

    def nearest(self, x: float, spread: float | None = None) -> float:
        """The nearest point. Steps may be made to suit another `spread`."""
        step = _STEP * (spread or self.spread)
        return float(self.middle + step * np.round((x - self.middle) / step))

    def around(self, low: float, high: float) -> tuple[float, float]:
        """The nearest points outside an interval."""
        step = _STEP * self.spread
        first, last = np.floor((low - self.middle) / step), np.ceil((high - self.middle) / step)
        return float(self.middle + step * first), float(self.middle + step * last)

    def length(self, distance: float) -> float:
        """A distance to within 2%, however short it is."""
        return float(self.spread * np.exp(_STEP * np.round(np.log(distance / self.spread) / _STEP)))
