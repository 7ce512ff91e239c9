"""Recognise the extra header rows in the exports of SurveyMonkey and Qualtrics."""

import re
from collections import Counter
from dataclasses import dataclass

from hfdp.files.table import aliases_of, fold, squeeze, tidy

_IMPORT_ID = re.compile(r"""\{\s*["']*ImportId["']*\s*:""")
_ANSWER_KINDS = {"response", "open-ended response"}
_QUALTRICS_FIELDS = {"start date", "end date", "response id", "recorded date", "responseid"}


@dataclass(frozen=True)
class SurveyHeader:
    """`count` rows that give the columns `names`, and may give their questions as `labels`."""

    count: int
    names: list[str]
    labels: dict[str, str]
    aliases: dict[str, str]


def survey_header(rows: list[list[str]]) -> SurveyHeader | None:
    """The header that `rows` start with, if it is a survey export's."""
    if len(rows) < 2:
        return None
    names = list(map(tidy, rows[0]))
    second = (list(map(tidy, rows[1])) + [""] * len(names))[: len(names)]
    if _has_import_ids(second):
        return SurveyHeader(2, names, {}, {})
    has_third = len(rows) > 2 and _has_import_ids(rows[2])
    if has_third or len(_QUALTRICS_FIELDS.intersection(map(fold, second))) > 1:
        labels = {name: text for name, text in zip(names, second, strict=True) if name and text}
        aliases = aliases_of([(text, name) for name, text in labels.items()])
        return SurveyHeader(3 if has_third else 2, names, labels, aliases)
    if _has_answer_kinds(names, second, rows[2:]):
        return _questions_and_parts(names, second)
    return None


def _has_import_ids(cells: list[str]) -> bool:
    return any(map(_IMPORT_ID.match, cells))


def _has_answer_kinds(names: list[str], second: list[str], later: list[list[str]]) -> bool:
    """Whether the second row is SurveyMonkey's, with "Response" or the parts of each question."""
    is_export = squeeze(names[0]) == "respondentid"
    if is_export and not second[0] and all(row[0].strip() for row in later):
        return True
    marked = [j for j, cell in enumerate(second) if fold(cell) in _ANSWER_KINDS]
    # "Response" may also be a column's name, or one of its values.
    repeated = any(fold(row[j]) == fold(second[j]) for row in later for j in marked if j < len(row))
    return len(marked) > 1 and not repeated


def _questions_and_parts(questions: list[str], parts: list[str]) -> SurveyHeader:
    """A column is called by its question, or by its own part of it, or if need be by both."""
    parts = ["" if fold(part) in _ANSWER_KINDS else part for part in parts]
    counts = Counter(map(squeeze, parts + questions))
    names, others, question = [], [], ""
    for own, part in zip(questions, parts, strict=True):
        question = own or question
        both = f"{question} {part}".strip()
        name = own if not part else part if counts[squeeze(part)] == 1 else both
        names.append(name)
        if part:
            others += [(both, name), (own, name)]
    return SurveyHeader(2, names, {}, aliases_of(list(dict.fromkeys(others))))
