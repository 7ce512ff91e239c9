"""The words for one trait of a segment. Each is empty where another trait says it better."""

import re

import numpy as np

from hfdp._messages import shorten
from hfdp._types import Floats
from hfdp.data.columns import Column
from hfdp.explain.profile import FeatureProfile, Figure, is_yes_or_no
from hfdp.results.formatting import level_text, name_words

_NEARLY_ALL, _MOST, _SELDOM = 0.9, 0.55, 0.2
_CLEAR_LEAD = 0.1
_LARGEST_COUNT = 100
_YES, _NO = {"yes", "y", "true", "1"}, {"no", "n", "false", "0"}
_NONE = {"no", "none"}

_AGE = re.compile(r"((customer|client|patient|respondent) )?age( (in )?(years|band|group))?")
_BIRTH = re.compile(r"year (of )?birth|birth ?year|born")
_NUMBER_OF = re.compile(r"^(n|num|number)( of)? ")
_PLURAL = re.compile(r"[^su]s( per \w+)?$|children$")
_TIME = re.compile(r"(?<!per )\b(year|month|week|day|hour|minute|second)s\b")
"""These five are tried on a name's words."""


def column_name(column: Column) -> str:
    """A column's name as part of a sentence: "MonthlyIncome" is "monthly income"."""
    if not column.named:
        return f"column {column.name}"
    words = re.sub(r"(?<=[a-z])(?=[A-Z])|_", " ", str(column.name)).split()
    lowered = (own.lower() if own[1:].isalpha() and own.istitle() else own for own in words)
    return shorten(" ".join(lowered) or repr(column.name), 40)


def of_amount(feature: FeatureProfile, differences: Floats, k: int, own: Floats) -> str:
    """For a number or a scale on which segment k, with the values `own`, is high or low.

    `differences` are the figure's, with 0 for the segments that do not stand out.
    """
    name, words = column_name(feature.column), name_words(str(feature.column.name))
    # Brackets may have been listed from the highest down.
    middles = feature.column.values
    is_high = (differences[k] > 0) != (len(middles) > 1 and middles[-1] < middles[0])
    alike = differences[differences * differences[k] > 0]
    leads = int(len(alike) > 1 and abs(differences[k]) > np.sort(abs(alike))[-2] + _CLEAR_LEAD)
    if _AGE.fullmatch(words) or _BIRTH.fullmatch(words):
        is_old = is_high == bool(_AGE.fullmatch(words))
        return (("older", "oldest") if is_old else ("younger", "youngest"))[leads]
    known = feature.values[~np.isnan(feature.values)]
    is_amount = not feature.column.levels and known.min() >= 0
    if is_amount and not is_high and np.mean(own == 0) >= _NEARLY_ALL:
        return f"no {name}" if np.mean(own == 0) > 0.99 else f"mostly no {name}"
    if is_amount and _is_count(words, known):
        things = _NUMBER_OF.sub("", name)
        return f"{(('many', 'most') if is_high else ('few', 'fewest'))[leads]} {things}"
    return f"{(('high', 'highest') if is_high else ('low', 'lowest'))[leads]} {name}"


def _is_count(words: str, known: Floats) -> bool:
    """Plurals such as "visits" are counts if they are small. "Charges" and "months" are not."""
    is_plural = _PLURAL.search(words) and known.max() <= _LARGEST_COUNT and not _TIME.search(words)
    return bool((is_plural or _NUMBER_OF.match(words)) and (known == known.round()).all())


def of_middle(feature: FeatureProfile) -> str:
    """For a number on which a segment lies between the others."""
    if _BIRTH.fullmatch(name_words(str(feature.column.name))):
        return "medium age"
    return f"medium {column_name(feature.column)}"


def of_share(feature: FeatureProfile, figure: Figure, k: int) -> str:
    """For a level, or a gap, that is common or rare in segment k."""
    name, share = column_name(feature.column), figure.values[k]
    if figure.statistic == "missing":
        return f"{_how_often(share)}{name} missing" if figure.differences[k] > 0 else ""
    levels = [level_text(level) for level in feature.column.levels]
    level = shorten(levels[figure.level], 30)
    means_none = level.casefold() in _NONE or (is_yes_or_no(feature.column) and figure.level == 0)
    if figure.differences[k] > 0:
        if means_none or is_yes_or_no(feature.column):
            return f"{_how_often(share)}{'no ' if means_none else ''}{name}"
        return f"{name}: {_how_often(share)}{level}"
    has_one_level = any(own.values[k] >= _NEARLY_ALL for own in feature.having("share"))
    if len(levels) <= 2 or has_one_level or share > _SELDOM:
        return ""
    if means_none:
        return f"{_how_often(1 - share)}with {name}"
    return f"{name}: {'not' if share < 0.01 else 'seldom'} {level}"


def _how_often(share: float) -> str:
    if share >= _NEARLY_ALL:
        return ""
    return "mostly " if share >= _MOST else "often "
