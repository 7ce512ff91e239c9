"""The fewest and the most rows that a cluster may have."""

import math
from dataclasses import dataclass
from numbers import Real
from typing import Any, Self

from hfdp._messages import Message, Terms
from hfdp._validation import must_be

_ROUNDING = 1e-9


@dataclass(frozen=True)
class SizeLimits:
    """Each is a number of rows, a fraction under 1 of all rows, or None.

    Fractions are rounded inwards, unless they are `loose` or no whole number lies between them.
    """

    least: float | None = None
    most: float | None = None
    loose: bool = False

    @classmethod
    def of(cls, least: Any, most: Any) -> Self | None:
        """From a user's arguments."""
        limits = cls(_check("min_cluster_size", least), _check("max_cluster_size", most))
        if least is None or most is None:
            return None if least is most else limits
        if least > most and (least < 1) == (most < 1):
            raise ValueError(Message("{limits} cannot both hold. Change one.", limits=limits))
        return limits

    def rows(self, n_rows: int) -> tuple[int, int]:
        """The limits in whole rows, for a table of this many."""
        low, high = _in_rows(self.least or 0, n_rows), _in_rows(self.most or n_rows, n_rows)
        inward = math.ceil(low - _ROUNDING), math.floor(high + _ROUNDING)
        if self.loose or (inward[0] > inward[1] and low <= high):
            return math.floor(low + _ROUNDING), math.ceil(high - _ROUNDING)
        return inward

    def counts(self, n_rows: int) -> range:
        """The numbers of clusters that these rows can be divided into."""
        least, most = self.rows(n_rows)
        if most < max(least, 1):
            return range(0)
        return range(-(-n_rows // most), n_rows // max(least, 1) + 1)

    def as_shares_of(self, n_rows: int) -> "SizeLimits":
        """Limits for a sample of a table with this many rows."""
        least, most = (own / n_rows for own in self.rows(n_rows))
        return SizeLimits(min(least, 1 - _ROUNDING) or None, most if most < 1 else None, loose=True)

    def in_rows_of(self, n_rows: int) -> "SizeLimits":
        """Limits for a part of a table with this many rows."""
        least, most = self.rows(n_rows)
        return SizeLimits(least or None, most if self.most else None)

    def worded(self, terms: Terms) -> str:
        given = {"min_cluster_size": self.least, "max_cluster_size": self.most}
        return " and ".join(terms.setting(name, f"{v:.10g}") for name, v in given.items() if v)


def _in_rows(limit: float, n_rows: int) -> float:
    return limit * n_rows if limit < 1 else limit


def _check(name: str, value: Any) -> float | None:
    if value is None:
        return None
    number = float(value) if isinstance(value, Real) and not isinstance(value, bool) else math.nan
    if not (0 < number < 1 or (number >= 1 and number.is_integer())):
        raise must_be(name, "a whole number of rows, or a fraction under 1", value)
    return number
