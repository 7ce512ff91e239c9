"""The words for one trait of a segment. Each is empty where another trait says it better."""

import re

import numpy as np

from hfdp._types import Floats
from hfdp.data.columns import Column
from hfdp.explain.profile import FeatureProfile, Figure
from hfdp.results.formatting import level_text, name_words, shorten

_NEARLY_ALL, _MOST = 0.9, 0.55
_YES, _NO = {"yes", "y", "true", "1"}, {"no", "n", "false", "0"}

_AGE = re.compile(r"((customer|client|patient|respondent) )?age( (in )?(years|band|group))?")
_BIRTH = re.compile(r"year (of )?birth|birth ?year|born")
_COUNT = re.compile(r"^(n|num|number|count)\b|\bcount$|[^su]s( per \w+)?$|children$")
_TIME = re.compile(r"(?<!per )\b(year|month|week|day|hour|minute|second)s\b")
"""These four are tried on a name's words."""


def column_name(column: Column) -> str:
    """A column's name as part of a sentence."""
    name = str(column.name).replace("_", " ").strip() if column.named else f"column {column.name}"
    return shorten(name, 40)


def of_amount(feature: FeatureProfile, contrasts: Floats, k: int, own: Floats) -> str:
    """For a number or a scale on which segment k, with the values `own`, is high or low."""
    name, words = column_name(feature.column), name_words(str(feature.column.name))
    is_high = contrasts[k] > 0
    alike = contrasts[contrasts * contrasts[k] > 0]
    leads = int(len(alike) > 1 and abs(contrasts[k]) > np.sort(abs(alike))[-2] + 0.02)
    if _AGE.fullmatch(words) or _BIRTH.fullmatch(words):
        is_old = is_high == bool(_AGE.fullmatch(words))
        return (("older", "oldest") if is_old else ("younger", "youngest"))[leads]
    known = feature.values[~np.isnan(feature.values)]
    is_amount = not feature.column.levels and known.min() >= 0
    if is_amount and not is_high and np.mean(own == 0) >= _NEARLY_ALL:
        return f"no {name}" if np.mean(own == 0) > 0.99 else f"mostly no {name}"
    names_a_count = _COUNT.search(words) and not _TIME.search(words)
    if is_amount and names_a_count and (known == known.round()).all():
        return f"{(('many', 'most') if is_high else ('few', 'fewest'))[leads]} {name}"
    return f"{(('high', 'highest') if is_high else ('low', 'lowest'))[leads]} {name}"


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
    if figure.differences[k] > 0:
        if is_yes_or_no(feature.column):
            return f"{_how_often(share)}{'no ' if level.casefold() in _NO else ''}{name}"
        return f"{name}: {_how_often(share)}{level}"
    has_usual_level = any(
        own.values[k] >= _MOST and own.differences[k] > 0 for own in feature.having("share")
    )
    if len(levels) <= 2 or has_usual_level or share > 1 - _MOST:
        return ""
    return f"{name}: {'not' if share < 0.01 else 'seldom'} {level}"


def is_yes_or_no(column: Column) -> bool:
    """Whether its two levels are no and yes, in that order and in any of their usual forms."""
    answers = [level_text(level).casefold() for level in column.levels]
    return len(answers) == 2 and answers[0] in _NO and answers[1] in _YES


def _how_often(share: float) -> str:
    if share >= _NEARLY_ALL:
        return ""
    return "mostly " if share >= _MOST else "often "
