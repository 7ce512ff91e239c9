"""When two values are the same, though their types differ.

A code may be 1 in one table, 1.0 in the next because a gap made floats of it, and "1" or True in a
third. Categories, groups and column names are all matched in this way.
"""

import datetime
import re
import unicodedata
from collections.abc import Hashable, Iterable, Sequence
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

_WHOLE = re.compile(r"[-+]?\d{1,40}")
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")
_DAY = re.compile(r"\d{4}-\d\d-\d\d([ T]\d\d:\d\d.*)?")
_TRUTH = {"true": 1, "false": 0}
_AS_TYPED = str.maketrans(
    dict.fromkeys("‐‑‒–—―−", "-") | dict.fromkeys("‘’‚ʼ´", "'") | dict.fromkeys("“”„", '"')
)


def meaning(value: Any) -> Hashable:
    """What a value stands for: a number, a moment, text, or a tuple of those."""
    if isinstance(value, tuple):
        return tuple(map(meaning, value))
    if isinstance(value, datetime.date | np.datetime64):
        return _moment(value)
    if isinstance(value, int | np.integer | np.bool_):
        return int(value)
    if isinstance(value, Real | Decimal):
        return _number(float(value))
    text = as_text(value)
    if _WHOLE.fullmatch(text):
        return int(text)
    if _NUMBER.fullmatch(text):
        return _number(float(text))
    return _moment(text) if _DAY.fullmatch(text) else _TRUTH.get(text.lower(), text)


def as_text(value: Any) -> str:
    return value.decode(errors="backslashreplace") if isinstance(value, bytes) else str(value)


def plain_spelling(text: str) -> str:
    """Text without case, and with a keyboard's dashes and quotation marks for typeset ones.

    Marks that stand alone keep their kind: on a scale of signs, a long dash is two short ones.
    """
    if text.isascii():
        return text.lower()
    typed = text.translate(_AS_TYPED) if any(map(str.isalnum, text)) else text
    return unicodedata.normalize("NFKC", typed).casefold()


def spelling_key(text: str) -> str:
    """What all spellings of one answer share: the plain spelling, without spaces."""
    return "".join(plain_spelling(text).split())


def _number(value: float) -> float:
    """0.1 is 0.1, also if it has been kept in 32 bits."""
    if value.is_integer() or not abs(value) < 1e7 or float(np.float32(value)) != value:
        return value
    return float(str(np.float32(value)))


def _moment(value: Any) -> Hashable:
    try:
        moment: Hashable = pd.Timestamp(value)
    except ValueError:
        return str(value)
    return moment


def find_among(values: Iterable[Any], known: Sequence[Any]) -> list[int | None]:
    """Each value's position among the `known` ones, or None.

    A value that is not there itself goes to the only one that has its meaning.
    """
    exact = {own: place for place, own in enumerate(known)}
    by_meaning: dict[Hashable, int | None] = {}
    for place, sense in enumerate(map(meaning, known)):
        by_meaning[sense] = None if sense in by_meaning else place
    return [exact[value] if value in exact else by_meaning.get(meaning(value)) for value in values]


def first_alike(values: Sequence[Any]) -> list[int]:
    """For each of a column's distinct values, the position of the one that stands for it.

    Text such as "1" joins a 1 in the same column. Without one, "01" and "1" stay apart.
    """
    senses = [meaning(value) for value in values]
    pairs = zip(senses, values, strict=True)
    typed = {sense for sense, value in pairs if not isinstance(value, str)}
    firsts: dict[Hashable, int] = {}
    return [
        firsts.setdefault(sense, place) if sense in typed else place
        for place, sense in enumerate(senses)
    ]
