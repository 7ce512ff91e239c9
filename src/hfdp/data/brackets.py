"""Read the place of a bracket such as "[70-80)", "<18" or "$40K - $60K" on its scale."""

import re
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

_DIGITS = r"[1-9]\d{0,2}(?:[,.' ]\d{3})+(?!\d)|[1-9]\d?(?:,\d\d)+,\d{3}|\d+(?:\.\d+)?"
_MONEY = r"(?:[A-Z]{0,2}[$€£¥₹]|USD|EUR|GBP|CHF|Rs\.?)"
_NUMBER = rf"(?:{_MONEY} ?)?(-?(?:{_DIGITS})) ?([kKM](?![^\W\d]))?(?: ?(?:{_MONEY}|%))?"
_UNIT = r"(?:[ /]?[^\W\d]+){0,3}\.?"
_LESS = r"(?:<=?|≤|under|below|less than|fewer than|younger than|up to|at most)"
_MORE = r"(?:>=?|≥|over|above|more than|greater than|older than|at least)"
_TO = rf"(?:-|–|—|to(?: {_LESS})?|but {_LESS}|<=? ?(?:\.\.\. ?|x ?)?<=?)"
_AND_UP = r"(?:\+|plus|(?:and|or) (?:over|above|more|older|up|higher|greater|longer))"
_AND_DOWN = r"(?:and|or) (?:under|below|less|younger|lower|fewer)"

_FORMS = [
    (rf"[\[(] ?{_NUMBER} ?[,;] ?{_NUMBER} ?[\])]{_UNIT}", 0),
    (rf"(?:from |[\[(] ?)?{_NUMBER} ?{_TO} ?{_NUMBER} ?[\])]?{_UNIT}", 0),
    (rf"between {_NUMBER} and {_NUMBER}{_UNIT}", 0),
    (rf"{_LESS} ?{_NUMBER}{_UNIT}", -1),
    (rf"{_MORE} ?{_NUMBER}{_UNIT}", 1),
    (rf"\(-inf, ?{_NUMBER}[\])]", -1),
    (rf"[\[(]{_NUMBER}, ?inf[\])]", 1),
    (rf"{_NUMBER}{_UNIT} ?{_AND_UP}{_UNIT}", 1),
    (rf"{_NUMBER}{_UNIT} {_AND_DOWN}{_UNIT}", -1),
    (_NUMBER, 0),
]
"""Each pattern, and the side on which it is open. They are slow to compile, and seldom needed."""

_SPAN = re.compile(r"(minute|hour|day|week|month|year)s?\b", re.IGNORECASE)
_FACTORS = {"k": 1e3, "m": 1e6}


class Bracket(NamedTuple):
    """Its ends, which are equal if it has only one, and the `side` on which it is open."""

    low: float
    high: float
    side: int = 0

    @property
    def middle(self) -> float:
        return (self.low + self.high) / 2


def read_bracket(level: float | str) -> Bracket | None:
    """A plain number is a bracket too."""
    if isinstance(level, float):
        return Bracket(level, level)
    text = " ".join(level.split())
    if not re.search(r"\d", text):
        return None
    for pattern, side in _FORMS:
        if found := re.fullmatch(pattern, text, re.IGNORECASE):
            ends = _ends(found.groups()[::2], found.groups()[1::2])
            return Bracket(ends[0], ends[-1], side) if ends == sorted(ends) else None
    return None


def _ends(digits: Sequence[str], suffixes: Sequence[str | None]) -> list[float]:
    numbers = list(map(_value, digits))
    factors = [_FACTORS[suffix.lower()] if suffix else 1.0 for suffix in suffixes]
    # In "50-100k" the thousands are those of both ends.
    if factors[0] == 1 and numbers[0] <= numbers[-1]:
        factors[0] = factors[-1]
    return [number * factor for number, factor in zip(numbers, factors, strict=True)]


def _value(digits: str) -> float:
    """One point before three digits separates thousands only if they are as round as "10.000"."""
    if digits.count(".") > 1 or re.fullmatch(r"-?[1-9]\d{0,2}\.(\d00|\d99|001)", digits):
        digits = digits.replace(".", "")
    return float(re.sub("[,' ]", "", digits))


def bracket_order(levels: Sequence[float | str]) -> list[float | str] | None:
    """The levels from low to high, if they are brackets in one unit that do not overlap."""
    brackets = {level: own for level in levels if (own := read_bracket(level))}
    spans = {span.lower() for level in levels for span in _SPAN.findall(str(level))}
    if len(brackets) < len(levels) or len(spans) > 1:
        return None
    order = sorted(levels, key=lambda level: (brackets[level].middle, brackets[level].side))
    if any(brackets[one].high > brackets[other].low for one, other in pairwise(order)):
        return None
    return order


def is_plain_number(level: float | str) -> bool:
    bracket = read_bracket(level)
    return bracket is not None and bracket.low == bracket.high and not bracket.side
