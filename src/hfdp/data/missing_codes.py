"""Find numbers that probably stand for a missing value, such as 99 among answers of 1 to 5."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from hfdp._messages import Message, Note, Terms, listing
from hfdp._types import Floats, Ints
from hfdp.data.columns import Column

_REPEATED_DIGITS = [digit * (10**width - 1) // 9 for digit in (7, 8, 9) for width in range(1, 10)]
_NEAR_NINES = [10**width - less for width in range(2, 7) for less in (2, 3)]
_HIGH = np.array([*_REPEATED_DIGITS, *_NEAR_NINES, 99.9, 99.99, 999.9, 999.99, 9999.9, 9999.99])
_LOW = -np.array([1, 2, 3, *_HIGH])


@dataclass(frozen=True)
class LikelyMissingCodes(Note):
    """`codes` has each column's."""

    codes: dict[Any, tuple[float, ...]]
    template = (
        "Some values look like codes for a missing answer, but were not declared as such: {where}. "
        "If that is what they are, {remedy}."
    )

    def worded(self, terms: Terms) -> str:
        columns_of: dict[tuple[float, ...], list[Any]] = {}
        for name, own in self.codes.items():
            columns_of.setdefault(own, []).append(name)
        where = "; ".join(
            f"{' and '.join(f'{code:.10g}' for code in own)} in {listing(names)}"
            for own, names in columns_of.items()
        )
        every = sorted({code for own in columns_of for code in own})
        return Message(self.template, where=where, remedy=terms.missing_codes(every))


def about_codes(columns: Iterable[Column], values: Iterable[Floats]) -> tuple[Note, ...]:
    """A warning if the `values` of any of these columns hold likely codes."""
    found = {}
    for column, own in zip(columns, values, strict=True):
        if column.kind == "ordinal" and all(isinstance(level, float) for level in column.levels):
            own = np.repeat(column.levels, 2)
        elif column.kind != "numeric":
            continue
        if codes := likely_codes(own):
            found[column.name] = codes
    return (LikelyMissingCodes(found),) if found else ()


def likely_codes(values: Floats) -> tuple[float, ...]:
    """The customary codes at the ends of a column that stand apart from all its other values."""
    if not len(values) or not (np.fmin.reduce(values) in _LOW or np.fmax.reduce(values) in _HIGH):
        return ()
    distinct, counts = np.unique(values[~np.isnan(values)], return_counts=True)
    n_low = _count_low(distinct, counts)
    n_high = _count_high(distinct[n_low:], counts[n_low:])
    return (*distinct[:n_low].tolist(), *distinct[len(distinct) - n_high :].tolist())


def _count_low(distinct: Floats, counts: Ints) -> int:
    """Negative codes stand beside values that are never negative, or else far below them."""
    run = int(np.isin(distinct, _LOW).cumprod().sum())
    for count in range(run, 0, -1):
        code, rest = distinct[count - 1], distinct[count:]
        if len(rest) < 2:
            continue
        # A short scale may well run from -2 to 2.
        on_one_scale = rest[0] - code <= np.diff(rest).max() and len(rest) <= 10
        # Whole numbers may also thin out gradually, to just below 0.
        rising = (np.diff(counts[: max(count + 1, 3)]) > 0).all()
        is_tail = rising and rest[0] - code <= np.diff(rest).min()
        if (rest[0] >= 0 and not (on_one_scale or is_tail)) or _stands_apart(rest[0] - code, rest):
            return count
    return 0


def _count_high(distinct: Floats, counts: Ints) -> int:
    run = int(np.isin(distinct[::-1], _HIGH).cumprod().sum())
    for count in range(run, 0, -1):
        code, rest = distinct[-count], distinct[:-count]
        # One row with 9 children is no sign of a code.
        by_chance = code < 10 and counts[-count:].sum() < 2
        if len(rest) >= 2 and not by_chance and _stands_apart(code - rest[-1], rest):
            return count
    return 0


def _stands_apart(gap: float, rest: Floats) -> bool:
    return bool(gap >= 3 * np.median(np.diff(rest)) and gap >= np.ptp(rest) / 2)
