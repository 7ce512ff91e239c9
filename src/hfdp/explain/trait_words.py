"""The words for one trait of a segment. There are none where another trait says it better."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hfdp._messages import shorten
from hfdp._types import Floats
from hfdp.explain import meanings
from hfdp.explain.profile import FeatureProfile, Figure
from hfdp.results.formatting import in_a_sentence, level_text

_NEARLY_ALL, _MOST, _SELDOM = 0.9, 0.55, 0.2
_CLEAR_LEAD, _SEVERAL = 0.1, 2
_NONE = {"no", "none", "not"}
_LONGEST_NAME, _LONGEST_LABEL, _LONGEST_LEVEL = 40, 60, 45


class Words(NamedTuple):
    """A trait's `subject`, after any `lead` that several traits can share, such as "yes to"."""

    subject: str
    lead: str = ""

    def __str__(self) -> str:
        return f"{self.lead} {self.subject}".lstrip()


def in_one_line(traits: Sequence[Words]) -> str:
    """As in "older, yes to “sports” and “luxury”"."""
    subjects: dict[str, list[str]] = {}
    for trait in traits:
        subjects.setdefault(trait.lead or trait.subject, []).append(trait.subject)
    leads = {trait.lead for trait in traits}
    return ", ".join(
        f"{key} {in_a_sentence(each)}" if key in leads else key for key, each in subjects.items()
    )


def column_name(feature: FeatureProfile) -> str:
    """A column's name as part of a sentence: "MonthlyIncome" is "monthly income"."""
    if feature.label:
        first, *rest = feature.label.split()
        is_sentence = feature.label.endswith(("?", ".")) or not first[1:].islower()
        return shorten(" ".join([first if is_sentence else first.lower(), *rest]), _LONGEST_LABEL)
    if not feature.column.named:
        return feature.title
    words = re.sub(r"(?<=[a-z])(?=[A-Z])|_|(?<=[^\W\d])\.(?=[^\W\d])", " ", feature.title).split()
    lowered = (word.lower() if word[1:].isalpha() and word.istitle() else word for word in words)
    return shorten(" ".join(lowered) or repr(feature.column.name), _LONGEST_NAME)


def _quoted(feature: FeatureProfile) -> str:
    """An item may be a noun, an adjective or a whole question, and reads as any in quotes."""
    return f"“{column_name(feature)}”"


def of_amount(feature: FeatureProfile, differences: Floats, k: int, values: Floats) -> Words:
    """For a number or a scale on which segment k, with these `values`, is high or low.

    `differences` are the figure's, with 0 for the segments that do not stand out.
    """
    column, name = feature.column, column_name(feature)
    words = meanings.words_of(column, feature.label)
    # Brackets may have been listed from the highest down.
    is_high = (differences[k] > 0) != (
        len(column.values) > 1 and column.values[-1] < column.values[0]
    )
    alike = differences[differences * differences[k] > 0]
    leads = int(len(alike) > 1 and abs(differences[k]) > np.sort(abs(alike))[-2] + _CLEAR_LEAD)
    height = (("high", "highest") if is_high else ("low", "lowest"))[leads]
    if meanings.is_age(words) or meanings.is_birth_year(words):
        is_old = is_high == meanings.is_age(words)
        return Words((("older", "oldest") if is_old else ("younger", "youngest"))[leads])
    if _is_in_words(feature):
        return _of_answers(feature, k, at_top=differences[k] > 0)
    if _is_scale(feature):
        return Words(_quoted(feature), f"{height} on")
    known = feature.values[~np.isnan(feature.values)]
    is_amount = not column.levels and known.min() >= 0
    things = meanings.things_counted(name)
    if is_amount and not is_high and np.mean(values == 0) >= _NEARLY_ALL:
        return Words(f"no {things}" if np.mean(values == 0) > 0.99 else f"mostly no {things}")
    by_name = meanings.words_of(column, "")
    if is_amount and (meanings.is_count(words, known) or meanings.is_count(by_name, known)):
        many = "many" if np.nanmean(values) >= _SEVERAL else "more"
        return Words(f"{((many, 'most') if is_high else ('few', 'fewest'))[leads]} {things}")
    return Words(f"{height} {name}")


def _is_in_words(feature: FeatureProfile) -> bool:
    """Whether its steps are words, to which "high" and "low" may not apply."""
    levels = list(map(level_text, feature.column.levels))
    return bool(levels) and not any(map(str.isdecimal, "".join(levels)))


def _is_scale(feature: FeatureProfile) -> bool:
    column = feature.column
    if column.levels:
        # Brackets have two numbers, or a long one.
        return not any(re.search(r"\d\D+\d|\d{3}", level_text(level)) for level in column.levels)
    known = feature.values[~np.isnan(feature.values)]
    return meanings.is_scale(meanings.words_of(column, feature.label), known)


def _of_answers(feature: FeatureProfile, k: int, *, at_top: bool) -> Words:
    """The answers at one end that the segment gave most in excess of the whole table."""
    from_the_end = feature.having("share")[:: -1 if at_top else 1]
    excesses = np.cumsum([figure.differences[k] for figure in from_the_end])
    run = sorted(from_the_end[: excesses.argmax() + 1], key=lambda figure: figure.level)
    first, last = (_level(feature, run[at].level) for at in (0, -1))
    answers = first if len(run) == 1 else f"{first} {'or' if len(run) == 2 else 'to'} {last}"
    share = sum(figure.values[k] for figure in run)
    return Words(f"{column_name(feature)}: {_how_often(share)}{answers}")


def _level(feature: FeatureProfile, at: int) -> str:
    return shorten(level_text(feature.column.levels[at]), _LONGEST_LEVEL)


def of_middle(feature: FeatureProfile) -> Words:
    """For a number on which a segment lies between the others."""
    if meanings.is_birth_year(meanings.words_of(feature.column, feature.label)):
        return Words("medium age")
    if _is_scale(feature):
        return Words(_quoted(feature), "middling on")
    return Words(f"medium {column_name(feature)}")


def of_share(feature: FeatureProfile, figure: Figure, k: int) -> Words | None:
    """For a level, or a gap, that is common or rare in segment k."""
    name, share, is_common = column_name(feature), figure.values[k], figure.differences[k] > 0
    if figure.statistic == "missing":
        return Words(f"{_how_often(share)}{name} missing") if is_common else None
    level, n_levels = _level(feature, figure.level), len(feature.column.levels)
    if is_common and meanings.is_yes_or_no(feature.column):
        return Words(_quoted(feature), f"{_how_often(share)}{('no', 'yes')[figure.level]} to")
    if is_common and level.casefold() in ("yes", "no"):
        return Words(_quoted(feature), f"{_how_often(share)}{level.casefold()} to")
    if is_common:
        return Words(f"{name}: {_how_often(share)}{level}")
    has_one_level = any(other.values[k] >= _NEARLY_ALL for other in feature.having("share"))
    # That a segment seldom says "no" does not tell what it says.
    is_denial = level.partition(" ")[0].casefold() in _NONE
    if n_levels <= 2 or has_one_level or share > _SELDOM or is_denial:
        return None
    return Words(f"{name}: {'not' if share < 0.01 else 'seldom'} {level}")


def _how_often(share: float) -> str:
    if share >= _NEARLY_ALL:
        return ""
    return "mostly " if share >= _MOST else "often "
