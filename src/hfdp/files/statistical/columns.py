"""From a file's variables to a table, by their labels, measures and missing codes."""

from collections import Counter
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd

from hfdp._messages import Note
from hfdp.data.answer_scales import is_no_answer
from hfdp.files import inferences
from hfdp.files.cells import TEXT, lossless_text
from hfdp.files.formats import Format
from hfdp.files.grid import unique
from hfdp.files.statistical.dates import Wording, wording_of
from hfdp.files.statistical.stored import Stored, read_stored
from hfdp.files.table import ReadOptions, Table, aliases_of, fold, headings_of, tidy
from hfdp.files.text_column import category_key

# Labels on this share of a column's values make it categories. A scale's ends and middle are fewer.
_MOSTLY_LABELLED = 0.75

_MOST_CODES = 20
"""With more values than this and no labels, a column is numbers, whatever the file calls it."""


@dataclass(frozen=True)
class _Variable:
    """`labels` has the text of each code that has a label. The codes in `declared` mean that there
    is no value, by the file's word or the user's."""

    stored: Stored
    values: list[Any]
    labels: dict[Any, str]
    declared: set[Any]

    @classmethod
    def of(cls, stored: Stored, options: ReadOptions) -> Self:
        values, labels = stored.values, stored.value_labels

        def is_missing(code: Any) -> bool:
            if stored.is_text:
                return any(code == low for low, _ in stored.missing)
            # Among numbers, a letter is one of the missing values .a to .z of Stata and SAS.
            if isinstance(code, str) or (labels and code in options.missing_numbers):
                return True
            return any(low <= code <= high for low, high in stored.missing)

        # A batch in another format may have a code that no row has here.
        single = [low for low, high in stored.missing if low == high]
        has_letters = not stored.is_text and str in set(map(type, values))
        declares = stored.missing or labels or has_letters
        missing = set(filter(is_missing, [*values, *labels, *single])) if declares else set()
        if has_letters or (labels and not stored.is_text):
            values, missing = list(map(_dotted, values)), set(map(_dotted, missing))
            labels = {_dotted(code): label for code, label in labels.items()}
        return cls(stored, values, _distinct(labels), missing)

    @cached_property
    def no_answers(self) -> set[Any]:
        """The codes with a label such as "Don't know" that are not declared missing."""
        return {code for code, label in self.labels.items() if is_no_answer(label)} - self.declared

    @cached_property
    def missing(self) -> set[Any]:
        """Among categories "Don't know" may be one. Among numbers its code is no amount."""
        if self.has_labels or self.stored.is_text:
            return self.declared
        others = [own for own in self.values if own not in self.declared | self.no_answers]
        low, high = min(others, default=0), max(others, default=0)
        return self.declared | {code for code in self.no_answers if not low <= code <= high}

    @cached_property
    def answers(self) -> list[Any]:
        return [value for value in self.values if value not in self.missing]

    @property
    def labelled_answers(self) -> list[Any]:
        return [code for code in self.labels if code not in self.missing]

    @cached_property
    def has_labels(self) -> bool:
        """Whether its values are codes for the labels, and not numbers of which some have one."""
        if not self.labels:
            return False
        answers = [own for own in self.values if own not in self.declared | self.no_answers]
        if self.stored.measure == "ordinal" and answers and set(answers) <= self.labels.keys():
            return True
        n_worded = sum(self.label(code) != _text(code) for code in answers)
        return n_worded > 0 and n_worded >= _MOSTLY_LABELLED * len(answers)

    @cached_property
    def has_few_codes(self) -> bool:
        """Whether it holds a few whole numbers. Two need no level of measurement."""
        is_few = not self.stored.is_text and 2 < len(self.answers) <= _MOST_CODES
        return is_few and not self.stored.is_weight and all(own % 1 == 0 for own in self.answers)

    @property
    def is_ordered(self) -> bool:
        if self.has_labels:
            return self.stored.measure in ("ordinal", "scale")
        return self.stored.measure == "ordinal" and self.has_few_codes

    @property
    def is_nominal_code(self) -> bool:
        """Numbers of which only some have labels are a scale, whatever the file calls them."""
        is_bare = not self.labelled_answers
        return self.stored.measure == "nominal" and is_bare and self.has_few_codes

    def label(self, code: Any) -> str:
        return self.labels.get(code) or _text(code)

    def rows(self, values: list[Any], gap: Any, dtype: Any = object) -> np.ndarray:
        """From something for each distinct value to that of each row."""
        return np.array([*values, gap], dtype=dtype)[self.stored.positions]

    def numbers(self) -> np.ndarray:
        values = self.values
        if self.missing:
            values = [np.nan if value in self.missing else value for value in values]
        return self.rows(values, np.nan, np.float64)


def read_statistical(data: bytes, kind: Format, path: Path, options: ReadOptions) -> Table:
    """Categories hold their labels, and numbers their values. `path` leads to SAS's labels."""
    notes: list[Note] = []
    stored = read_stored(data, kind, path, options.encoding, notes)
    originals = [own.name for own in stored]
    variables = {
        name: _Variable.of(own, options)
        for name, own in zip(unique(list(map(tidy, originals))), stored, strict=True)
    }
    table = Table(pd.DataFrame(), np.arange(1, len(stored[0].positions) + 1), "row", notes=notes)
    columns = {}
    for name, variable in variables.items():
        if label := tidy(variable.stored.label):
            table.labels[name] = label
        if variable.stored.is_weight:
            table.weight = name
        wording = None if variable.stored.is_text else wording_of(kind, variable.stored.shown_as)
        if wording is None or variable.has_labels:
            columns[name] = _add_column(table, name, variable)
        else:
            columns[name] = _add_dates(table, name, variable, wording)
    table.cells, table.headings = pd.DataFrame(columns), headings_of(originals)
    table.aliases = aliases_of([(label, name) for name, label in table.labels.items()])
    _add_notes(table, {name: own for name, own in variables.items() if name not in table.dates})
    n_missing = {
        name: int(own.rows([value in own.declared for value in own.values], False, bool).sum())
        for name, own in variables.items()
        if not own.declared.isdisjoint(own.values)
    }
    if n_missing:
        table.note(inferences.MissingCodes(tuple(n_missing), sum(n_missing.values())))
    return table


def _dotted(code: Any) -> Any:
    return f".{code}" if isinstance(code, str) else code


def _text(code: Any) -> str:
    return tidy(lossless_text(code))


def _distinct(labels: dict[Any, str]) -> dict[Any, str]:
    """Tidy labels. One that several codes share has the code added, so that they stay apart."""
    counts = Counter(map(category_key, labels.values()))
    return {
        code: tidy(label) if counts[category_key(label)] == 1 else f"{tidy(label)} ({_text(code)})"
        for code, label in labels.items()
        if tidy(label)
    }


def _add_column(table: Table, name: str, variable: _Variable) -> pd.Series:
    """The column's cells. What else there is to know of it is put in `table`."""
    as_text = variable.label if variable.has_labels else _text
    if variable.labelled_answers or variable.missing & variable.labels.keys():
        table.value_labels[name] = {_text(code): label for code, label in variable.labels.items()}
    if variable.missing:
        table.declared_missing[name] = frozenset(fold(as_text(code)) for code in variable.missing)
    if variable.has_labels or variable.is_nominal_code:
        table.categorical.append(name)
    elif variable.is_ordered:
        # Codes that are no answer stay among the categories, to be written back.
        codes = [int(own) if own in variable.answers else _text(own) for own in variable.values]
        order = sorted(set(codes), key=lambda own: (isinstance(own, str), own))
        return pd.Series(pd.Categorical(variable.rows(codes, None), order, ordered=True))
    elif not variable.stored.is_text and variable.missing.isdisjoint(variable.values):
        cells = pd.Series(variable.numbers())
        return cells.astype("int64[pyarrow]") if _all_whole(cells.dropna()) else cells
    texts = variable.rows(list(map(as_text, variable.values)), None)
    if variable.is_ordered:
        codes = sorted({*variable.answers, *variable.labelled_answers}) + list(variable.missing)
        levels = list(dict.fromkeys(map(as_text, codes)))
        return pd.Series(pd.Categorical(texts, levels, ordered=True))
    return pd.Series(texts, dtype=TEXT).fillna("")


def _add_dates(table: Table, name: str, variable: _Variable, wording: Wording) -> pd.Series:
    """A missing code stays as it is, and so does a number that is no possible date."""

    def as_text(value: Any) -> str:
        try:
            return _text(value) if value in variable.missing else wording(value)
        except (OverflowError, ValueError):
            return _text(value)

    table.dates[name] = variable.numbers()
    if variable.missing:
        table.declared_missing[name] = frozenset(fold(_text(code)) for code in variable.missing)
    return pd.Series(variable.rows(list(map(as_text, variable.values)), ""), dtype=TEXT)


def _all_whole(numbers: pd.Series) -> bool:
    """These formats store most whole numbers as floats."""
    return bool((numbers.abs() < 2**53).all() and (numbers % 1 == 0).all())


def _add_notes(table: Table, variables: dict[str, _Variable]) -> None:
    tests = {
        inferences.ValueLabelsUsed: lambda own: own.has_labels,
        inferences.OrderedByCode: lambda own: own.is_ordered,
        inferences.NominalByMeasure: lambda own: own.is_nominal_code,
        inferences.PartlyLabelled: lambda own: own.labelled_answers and not own.has_labels,
        inferences.NoAnswerCodes: lambda own: (own.missing - own.declared) & set(own.values),
    }
    for note, applies in tests.items():
        if names := tuple(name for name, own in variables.items() if applies(own)):
            table.note(note(names))
