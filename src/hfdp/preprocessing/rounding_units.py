"""Columns whose values were rounded, so that many rows are tied."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import entr

from hfdp._messages import Note
from hfdp._types import Floats, Mask
from hfdp.preprocessing.grid import Grid

_WORTH = 0.6
"""The share of what it costs that a cluster of only the commonest value may gain."""


@dataclass(frozen=True)
class TakenAsRounded(Note):
    """A reshaped column's unit is not in the user's terms, so it is None."""

    units: dict[Any, float | None]
    template = "Columns with many ties were taken as rounded: {columns}."

    def details(self) -> dict[str, Any]:
        each = (f"{name!r} to {x:.3g}" if x else repr(name) for name, x in self.units.items())
        return {"columns": ", ".join(each)}


@dataclass(frozen=True)
class RoundingUnits:
    """Each row's log density is averaged over a variance of unit² / 12 in each column.

    A component then cannot collapse onto one tied value. A column without ties has the unit 0.
    """

    units: Floats

    def blur(self, projection: Floats) -> Floats:
        """The covariance of the rounding errors, in the model's space."""
        errors = self.units[:, None] * projection
        return errors.T @ errors / 12

    def changes(self, names: list[Any], reshaped: Mask) -> Iterator[Note]:
        if self.units.any():
            rounded = np.flatnonzero(self.units)
            units = (None if reshaped[j] else float(self.units[j]) for j in rounded)
            yield TakenAsRounded(dict(zip((names[j] for j in rounded), units, strict=True)))


def rounding_unit(ordered: Floats) -> float:
    """The median row's distance to the next value, where a row without a tie counts 0."""
    if len(ordered) == 0:
        return 0.0
    firsts = np.flatnonzero(np.diff(ordered, prepend=-math.inf))
    counts = np.diff(firsts, append=len(ordered))
    gaps = np.diff(ordered[firsts], prepend=-math.inf, append=math.inf)
    nearest = np.where((counts > 1) & (len(counts) > 1), np.minimum(gaps[:-1], gaps[1:]), 0.0)
    unit = float(np.quantile(np.repeat(nearest, counts), 0.5, method="lower"))
    if unit == 0:
        return unit
    places = np.flatnonzero(np.isclose(gaps[1:-1], unit, rtol=1e-6, atol=0))
    # A single gap beside a common value, such as 0, would give away the row at its other end.
    is_one_rows = len(places) == 1 and counts[places[0] : places[0] + 2].min() == 1
    return Grid.of(ordered).length(unit) if is_one_rows else unit


def widened_unit(ordered: Floats, unit: float) -> float:
    """The least unit, from `unit` up, at which the commonest value is not worth a cluster alone.

    A component that holds only that value would otherwise fit so well that this one column decided
    the clusters.
    """
    values, counts = np.unique(ordered, return_counts=True)
    if unit == 0 or len(values) < 2:
        return unit
    share, scaled = counts.max() / len(ordered), (ordered - ordered[0]) / unit
    rest = scaled[ordered != values[counts.argmax()]]
    widths = 1.1 ** np.arange(60)
    blurs = widths**2 / 12
    apart = share * np.log(blurs) + (1 - share) * np.log(rest.var() + blurs)
    gains = (np.log(scaled.var() + blurs) - apart) / 2
    cost = entr(share) + entr(1 - share)
    return unit * float(widths[np.argmax(gains <= _WORTH * cost)])
