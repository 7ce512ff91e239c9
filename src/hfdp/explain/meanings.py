"""Guess what a column's values are from its name and their look. Only wording depends on this."""

import re

import numpy as np

from hfdp._types import Floats
from hfdp.data.columns import Column
from hfdp.results.formatting import level_text, name_words

_YES, _NO = {"yes", "y", "true", "1"}, {"no", "n", "false", "0"}
_LONGEST_SCALE, _LARGEST_COUNT = 10, 100

_MOSTLY_LOW = 0.4
"""The mean of a small count lies in this lowest share of its range. That of a scale seldom does."""

_AGE = re.compile(r"((customer|client|patient|respondent) )?age( (in )?(years|band|group))?")
_BIRTH = re.compile(r"year (of )?birth|birth ?year|born")
_NUMBER_OF = re.compile(r"^(n|num|number)( of)? ")
_COUNT = re.compile(r"\b(count|ct|cnt|size)\b")
_PLURAL = re.compile(r"[^su]s( per \w+)?$|children$")
_TIME = re.compile(r"(?<!per )\b(year|month|week|day|hour|minute|second)s\b")
_ADDS_UP = re.compile(
    r"\b(amount|amt|mnt|spend|spending|spent|revenue|sales|turnover|profit|income|salary|balance"
    r"|bal|charges|costs?|payments?|premiums?|claims|purchases|orders|value)\d*\b"
)
_NO_TOTAL = re.compile(
    r"\b(age|year|born|birth|date|tenure|recency|rate|ratio|pct|percent|share|score|index|rank"
    r"|avg|average|mean|median|chng|change)\b"
)
"""All of these are tried on a name's words."""


def words_of(column: Column, label: str) -> str:
    return name_words(label or str(column.name))


def is_yes_or_no(column: Column) -> bool:
    """Whether its two levels are no and yes, in that order and in any of their usual forms."""
    answers = [level_text(level).casefold() for level in column.levels]
    return len(answers) == 2 and answers[0] in _NO and answers[1] in _YES


def is_age(words: str) -> bool:
    return bool(_AGE.fullmatch(words))


def is_birth_year(words: str) -> bool:
    return bool(_BIRTH.fullmatch(words))


def has_few_steps(known: Floats) -> bool:
    return bool((known == known.round()).all() and np.ptp(known) <= _LONGEST_SCALE)


def is_scale(words: str, known: Floats) -> bool:
    """Whether numbers look like the few steps of a rating, and not like a count or a time."""
    if not has_few_steps(known):
        return False
    counts_up = known.min() == 0 and known.mean() < _MOSTLY_LOW * known.max()
    return not (counts_up or any(kind.search(words) for kind in (_NUMBER_OF, _COUNT, _TIME)))


def is_count(words: str, known: Floats) -> bool:
    """Plurals such as "visits" are counts if they are small. "Charges" and "months" are not."""
    is_plural = _PLURAL.search(words) and known.max() <= _LARGEST_COUNT and not _TIME.search(words)
    return bool((is_plural or _NUMBER_OF.match(words)) and (known == known.round()).all())


def things_counted(name: str) -> str:
    """A name without any "number of" in front."""
    return _NUMBER_OF.sub("", name)


def is_amount(column: Column, label: str, x: Floats, *, asked: bool) -> bool:
    """Whether a column's total means something. One that was `asked` for needs no telling name."""
    known, words = x[~np.isnan(x)], f"{name_words(str(column.name))} {name_words(label)}"
    if column.levels or not len(known) or known.min() < 0 or _NO_TOTAL.search(words):
        return False
    if _ADDS_UP.search(words):
        return not is_scale(words, known)
    # Amounts differ by multiples, while measurements and grades lie close to their mean.
    return asked and known.max() > _LONGEST_SCALE and known.std() > known.mean() / 2
