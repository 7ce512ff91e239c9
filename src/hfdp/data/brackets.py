"""Read the place of a bracket such as "[70-80)", "<18" or "One to two years" on its scale."""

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
_AMOUNT = rf"{_NUMBER} [^\W\d]+(?:\(s\))?(?: (?:old|ago|(?:a|per) [^\W\d]+))?"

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
    (_AMOUNT, 0),
]
"""Each pattern, and the side on which it is open. They are slow to compile, and seldom needed."""

_DAYS = {
    "second": 1 / 86_400,
    "minute": 1 / 1440,
    "hour": 1 / 24,
    "day": 1.0,
    "week": 7.0,
    "month": 30.0,
    "year": 360.0,
}
"""Twelve months must be a year, for brackets that meet there."""

_ABBREVIATED = {"min": "minute", "hr": "hour", "wk": "week", "mo": "month", "yr": "year"}
_SPAN = rf"({'|'.join([*_DAYS, *_ABBREVIATED])})s?\b"
_SPAN_OF_NUMBER = re.compile(rf"(?<=[\d+]) ?(?:or more |or less )?{_SPAN}", re.I | re.ASCII)
_UNIT_OF_NUMBER = re.compile(
    r"[\d+](?: ?[kKM]\b)?+ ?(?!(?:to|and|or|but|plus|x|inf|USD|EUR|GBP|CHF)\b)([^\W\d]+)"
)
_RATE = re.compile(rf"(?: an?| per| each|/) ?{_SPAN}", re.IGNORECASE)
_NUMBER_WORDS = (
    "zero one two three four five six seven eight nine ten eleven twelve thirteen fourteen fifteen "
    "sixteen seventeen eighteen nineteen twenty"
)
_IN_DIGITS = (
    {word: str(number) for number, word in enumerate(_NUMBER_WORDS.split())}
    | {"thirty": "30", "forty": "40", "fifty": "50", "sixty": "60"}
    | {"once": "1 time", "twice": "2 times"}
)
_NOTHING = re.compile(
    r"none|never|nothing|no (children|kids|experience|income|times?)", re.IGNORECASE
)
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
    if _NOTHING.fullmatch(level.strip()):
        return Bracket(0.0, 0.0, -1)
    text = _in_digits(level)
    if not re.search(r"\d", text):
        return None
    spans = _spans(text)
    if len(spans) == 2:
        text = _SPAN_OF_NUMBER.sub("", text, count=1)
    for pattern, side in _FORMS:
        if found := re.fullmatch(pattern, text, re.IGNORECASE):
            ends = _ends(found.groups()[::2], found.groups()[1::2])
            ends[0] *= spans[0] / spans[1] if len(spans) == 2 else 1.0
            return Bracket(ends[0], ends[-1], side) if ends == sorted(ends) else None
    return None


def _in_digits(level: str) -> str:
    """With "1 year" for "one year", and for "a year" where that is no rate."""
    text = re.sub(r"[^\W\d]+", lambda word: _IN_DIGITS.get(word[0].lower(), word[0]), level)
    start = r"(^|than |under |over |to |least |about )"
    text = re.sub(rf"{start}half an? (?={_SPAN})", r"\g<1>0.5 ", text, flags=re.IGNORECASE)
    text = re.sub(rf"{start}an? (?={_SPAN})", r"\g<1>1 ", text, flags=re.IGNORECASE)
    return " ".join(re.sub(r"(?<=\d)( time)? or (?=\d)", " to ", text).split())


def _spans(text: str) -> list[float]:
    """The days in each unit of time that follows a number."""
    units = (unit.lower() for unit in _SPAN_OF_NUMBER.findall(text))
    return [_DAYS[_ABBREVIATED.get(unit, unit)] for unit in units]


def read_brackets(levels: Sequence[float | str]) -> list[Bracket] | None:
    """Each level's, if all have one. Lengths of time are put in the longest of their units."""
    brackets = [own for own in map(read_bracket, levels) if own]
    texts = [_in_digits(str(level)) for level in levels]
    # "Twice a week" cannot be set beside "3 times a month" as it stands.
    rates = {unit.lower() for text in texts for unit in _RATE.findall(text)}
    # "Never" is no time at all, unless the others say how long ago.
    is_past = any(" ago" in text for text in texts) and any(map(_NOTHING.fullmatch, texts))
    if len(brackets) < len(levels) or is_past or len(rates) > 1 or not _has_one_unit(texts):
        return None
    spans = [_spans(text)[-1:] for text in texts]
    longest = max(spans, default=[])
    factors = [own[0] / longest[0] if own else 1.0 for own in spans]
    return [
        Bracket(round(own.low * factor, 12), round(own.high * factor, 12), own.side)
        for own, factor in zip(brackets, factors, strict=True)
    ]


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


def _has_one_unit(texts: list[str]) -> bool:
    """Whether all are of one thing, as "1 child" and "2-3 children" are.

    "Under 500 m" and "1-2 km" are not, and nor are "4" and "3 x".
    """
    worded = [text for text in texts if not is_plain_number(text)]
    closed = [text for text in worded if not re.search(_AND_UP, text)]
    amounts = [text for text in closed if re.fullmatch(_AMOUNT, text)]
    if amounts and len(worded) < len(texts):
        return False
    words = [word.lower() for text in texts for word in _UNIT_OF_NUMBER.findall(text)]
    units = {"time span" if re.fullmatch(_SPAN, word) else word[:2] for word in words}
    return len(units) <= 1


def bracket_order(levels: Sequence[float | str]) -> list[float | str] | None:
    """The levels from low to high, if they are brackets that do not overlap."""
    if (found := read_brackets(levels)) is None:
        return None
    brackets = dict(zip(levels, found, strict=True))
    order = sorted(levels, key=lambda level: (brackets[level].middle, brackets[level].side))
    for one, other in pairwise(brackets[level] for level in order):
        if one.high > other.low or (one == other and not all(map(is_plain_number, levels))):
            return None
    return order


def is_plain_number(level: float | str) -> bool:
    return isinstance(level, float) or bool(re.fullmatch(_NUMBER, level.strip(), re.IGNORECASE))
