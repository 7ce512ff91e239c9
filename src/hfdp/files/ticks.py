"""Tell lists of ticked boxes, such as "1,3", from numbers with a decimal comma."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

_LIST = re.compile(r"\d{1,2}(?: ?[,;|] ?\d{1,2})*")
_PAIR = re.compile(r"(\d+),(\d+)")
_MOST_BOXES = 20
# Among this many decimals, some would have the same digit on both sides of the comma.
_MANY_ROWS = 50


@dataclass(frozen=True)
class Ticks:
    """What speaks for a column's holding ticked boxes.

    It is `certain` if some value can be no number, as "1,2,3" and "1;3" cannot. The boxes are
    `closed` if those that come second also come first or alone, and `varied` if there are several
    pairs, each in rising order.
    """

    certain: bool
    closed: bool = True
    varied: bool = True

    @classmethod
    def among(cls, counts: Mapping[str, int]) -> Self | None:
        """The evidence in a column's values and their counts, or None if they are no ticks."""
        if not all(map(_LIST.fullmatch, counts)):
            return None
        lists = [value for value in counts if not value.isdecimal()]
        if not lists:
            return None
        others = [value for value in lists if not _PAIR.fullmatch(value)]
        pairs = [value.split(",") for value in lists if _PAIR.fullmatch(value)]
        if any(a == b or a.startswith("0") or b.startswith("0") for a, b in pairs):
            # No box is ticked twice, so this is a mistake among decimals, or a list from box 0.
            return cls(certain=True) if len(others) > 2 else None
        if others:
            return cls(certain=True)
        firsts = {int(value.split(",")[0]) for value in counts}
        seconds = {int(b) for _, b in pairs}
        rising = all(int(a) < int(b) for a, b in pairs)
        if not rising and sum(counts[value] for value in lists) < _MANY_ROWS:
            return None
        last = max((box for box in firsts if box < _MOST_BOXES), default=0) + 1
        closed = all(box in firsts or box <= last for box in seconds)
        if seconds == {5} or not (closed or max(seconds) <= _MOST_BOXES):
            return None
        return cls(certain=False, closed=closed, varied=rising and len(pairs) > 2)

    def outweigh(self, marks_elsewhere: set[str]) -> bool:
        """Whether they are ticks, given the decimal marks that other columns prove."""
        if "," in marks_elsewhere:
            return self.closed and self.varied
        return self.closed or "." in marks_elsewhere
