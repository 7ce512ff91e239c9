"""Read a table's text as numbers or as categories. Which a column is, `hfdp.data` decides."""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd

from hfdp.data.columns import level_key
from hfdp.data.raw import Census, FrameColumn, are_padded_codes
from hfdp.files import inferences
from hfdp.files.cells import NOT_CONVERTED, cell_text, column_text
from hfdp.files.numbers import Reading, read_number
from hfdp.files.table import ERROR_CELLS, MISSING, ReadOptions, Table, squeeze, tidy, unguarded
from hfdp.files.ticks import Ticks

MOST_CATEGORIES = 50

_NO_NUMBER = frozenset({"-", "--", "–", "—", ".", "none", "nil", "n.a.", "missing"})


@dataclass
class TextColumn:
    """A column of text, as its distinct tidy `values` and the position in them of each row.

    `markers` are its missing values, and `no_number` are words that are missing among numbers. A
    `categorical` column has only words, whatever they look like.
    """

    name: str
    codes: np.ndarray
    values: list[str]
    markers: frozenset[str]
    no_number: frozenset[str] = _NO_NUMBER
    categorical: bool = False

    @classmethod
    def of(cls, name: str, cells: pd.Series, markers: frozenset[str]) -> "TextColumn":
        try:
            codes, distinct = pd.factorize(cells, use_na_sentinel=False)
            values = distinct.tolist()
        except NOT_CONVERTED:
            codes, distinct = pd.factorize(column_text(cells))
            values = distinct.tolist()
        return cls(name, codes, [tidy(cell_text(value)) for value in values], markers)

    @cached_property
    def absent(self) -> np.ndarray:
        return np.array([value.casefold() in self.markers or not value for value in self.values])

    @cached_property
    def readings(self) -> list[Reading | None]:
        pairs = zip(self.values, self.absent, strict=True)
        return [None if absent else read_number(value) for value, absent in pairs]

    @cached_property
    def strays(self) -> list[int]:
        """The values that are neither numbers nor ways of saying that there is none."""
        return [
            i
            for i, value in enumerate(self.values)
            if not (self.readings[i] or self.absent[i] or value.casefold() in self.no_number)
        ]

    @cached_property
    def census(self) -> Census:
        counts = np.bincount(self.codes)
        if self.categorical or self._has_padded_codes:
            return Census(0, int(counts[~self.absent].sum()))
        numbers = counts[[reading is not None for reading in self.readings]].sum()
        return Census(int(numbers), int(counts[self.strays].sum()))

    @property
    def _has_padded_codes(self) -> bool:
        """Whether it holds a few codes such as 001, which are categories and not amounts."""
        present = list(compress(self.values, ~self.absent))
        return len(present) <= MOST_CATEGORIES and are_padded_codes(present)

    @cached_property
    def ticks(self) -> Ticks | None:
        """What speaks for its being lists of ticked boxes, if anything."""
        if not any(mark in value for value in self.values[:500] for mark in ",;|"):
            return None
        counts = zip(self.values, np.bincount(self.codes), self.absent, strict=True)
        return Ticks.among(
            {v: n for v, n, absent in counts if not (absent or v.casefold() in self.no_number)}
        )

    @property
    def proven_marks(self) -> set[str]:
        return {mark for mark in ".," if self.proof_of(mark) is not None}

    def first_row(self, value: int) -> int:
        return int(np.argmax(self.codes == value))

    def proof_of(self, mark: str) -> int | None:
        """A value that is a number only if `mark` is the decimal mark."""
        other = 1 if mark == "." else 0
        return next((i for i, r in enumerate(self.readings) if r and r[other] is None), None)


def _category(text: str) -> str:
    """The form in which categories are compared.

    1.0 is 1, a full stop after a word does not count, and our own guard on formulas is off.
    """
    whole = re.sub(r"^(-?\d+)\.0+$", r"\1", squeeze(text))
    return re.sub(r"(?<=[^\W\d]{2})\.$", "", unguarded(whole))


class CellParser:
    """Reads a table's columns on demand, and adds what it infers to the table's notes."""

    def __init__(self, table: Table, options: ReadOptions) -> None:
        self.table, self.options = table, options
        self._read: dict[str, TextColumn] = {}

    def column(self, name: str) -> TextColumn:
        """A column as text, which knows its missing values and whether it holds categories."""
        if name not in self._read:
            column = self._as_text(name, self.table.cells[name])
            if codes := self._spellings_of_codes(column):
                column = replace(column, markers=column.markers | codes)
            if name in self.table.categorical or self._is_ticked(column):
                column = replace(column, categorical=True)
            self._note_errors(column)
            self._read[name] = column
        return self._read[name]

    def _as_text(self, name: str, cells: pd.Series) -> TextColumn:
        declared = self.table.declared_missing.get(name, frozenset())
        column = TextColumn.of(name, cells, self.options.missing | ERROR_CELLS | declared)
        return replace(column, no_number=_NO_NUMBER | self._dropped_markers)

    @property
    def _dropped_markers(self) -> frozenset[str]:
        """The usual missing values that --missing has replaced, unless it said to keep them."""
        return frozenset() if "" in self.options.missing else MISSING - self.options.missing

    def _spellings_of_codes(self, column: TextColumn) -> set[str]:
        """The ways in which a column writes the numbers that were given as missing values."""
        codes = self.options.missing_numbers
        if not codes:
            return set()
        if self._typed_numbers(column.name):
            coded = np.unique(column.codes[self._typed_codes(column.name)])
            return {column.values[i].casefold() for i in coded}
        pairs = zip(column.values, column.readings, strict=True)
        found = {v.casefold(): r for v, r in pairs if r and not codes.isdisjoint(r[:2])}
        mark = self.options.decimal or "."
        if not self.options.decimal and any(r.point != r.comma for r in found.values()):
            mark = "," if (column.proven_marks or self._marks_elsewhere) == {","} else "."
        return {text for text, reading in found.items() if reading.value(mark) in codes}

    def _typed_values(self, name: str) -> np.ndarray:
        return self.table.cells[name].to_numpy(dtype=np.float64, na_value=np.nan)

    def _typed_codes(self, name: str) -> np.ndarray:
        """Which typed numbers are missing codes, as exactly as the column's type holds them."""
        codes = np.array(list(self.options.missing_numbers))
        dtype = self.table.cells[name].dtype
        if dtype.kind == "f":
            with np.errstate(over="ignore"):
                codes = codes.astype(f"f{dtype.itemsize}")
        return np.isin(self._typed_values(name), codes)

    def _is_ticked(self, column: TextColumn) -> bool:
        ticks, given = column.ticks, self.options.decimal
        if ticks is None:
            return False
        if ticks.certain or (given == "." if given else ticks.outweigh(self._marks_elsewhere)):
            example = next(value for value in column.values if re.search("[,;|]", value))
            self.table.note(inferences.TickedBoxes(column.name, example, ticks.certain))
            return True
        return False

    def _note_errors(self, column: TextColumn) -> None:
        found = [
            i for i, v in enumerate(column.values) if v[:1] == "#" and v.casefold() in ERROR_CELLS
        ]
        if found:
            count = int(np.isin(column.codes, found).sum())
            errors = tuple(column.values[i] for i in found)
            self.table.note(inferences.ErrorCells(column.name, count, errors))

    def _typed_numbers(self, name: str) -> bool:
        return self.table.cells[name].dtype.kind in "iuf"

    def _quote(self, column: TextColumn, value: int) -> str:
        return f"{column.values[value][:40]!r} on {self.table.where(column.first_row(value))}"

    def census(self, name: str) -> Census:
        """How many of a column's cells are numbers and how many words, or its ordered levels."""
        cells = self.table.cells[name]
        if self._typed_numbers(name):
            return FrameColumn(name, cells[~self._typed_codes(name)]).census()
        column = self.column(name)
        if getattr(cells.dtype, "ordered", False):
            levels = cells.cat.categories
            absent = [v for v in levels if tidy(cell_text(v)).casefold() in column.markers]
            return FrameColumn(name, cells.cat.remove_categories(absent)).census()
        return column.census

    def numbers(self, name: str) -> np.ndarray:
        """A column's numbers, with NaN where there is none. A value label gives its code."""
        if self._typed_numbers(name):
            values = np.where(self._typed_codes(name), np.nan, self._typed_values(name))
        else:
            values = self._parse(self._with_codes(self.column(name)))
        if np.isinf(values).any():
            raise ValueError(
                f"Column {name!r} has an infinite value on "
                f"{self.table.where(int(np.isinf(values).argmax()))}. Correct it or empty the cell."
            )
        return values

    def _with_codes(self, column: TextColumn) -> TextColumn:
        """The column with codes in place of any value labels."""
        if column.name not in self.table.categorical:
            return column
        codes = {
            label: code for code, label in self.table.value_labels.get(column.name, {}).items()
        }
        pairs = zip(column.values, column.absent, strict=True)
        return replace(column, values=["" if absent else codes.get(v, v) for v, absent in pairs])

    def _parse(self, column: TextColumn) -> np.ndarray:
        if column.strays:
            raise ValueError(
                f"Column {column.name!r} should hold numbers, but has "
                f"{self._quote(column, column.strays[0])}. Correct it, declare it with --missing, "
                "mark the column --ordinal or --nominal, or leave it out of --features."
            )
        symbols = {reading.symbol: i for i, reading in enumerate(column.readings) if reading}
        if len(symbols.keys() - {""}) > 1 or ("%" in symbols and len(symbols) > 1):
            one, other = (self._quote(column, i) for i in list(symbols.values())[-2:])
            raise ValueError(
                f"Column {column.name!r} mixes units: {one}, and {other}. Write them all alike."
            )
        for symbol in symbols.keys() - {""}:
            self.table.note(inferences.SignsDropped(column.name, symbol))
        side = ".,".index(self.decimal_mark(column))
        values = [np.nan if reading is None else reading[side] for reading in column.readings]
        return np.array(values, dtype=np.float64)[column.codes]

    def decimal_mark(self, column: TextColumn) -> str:
        """The mark that was given, or that this column or else the others prove."""
        proofs = {mark: i for mark in ".," if (i := column.proof_of(mark)) is not None}
        given = self.options.decimal
        if self.table.delimiter is None and list(proofs) == ["."]:
            # A format with typed numbers gives them to us with a point, whatever its text has.
            return "."
        if len(proofs) == 2 or (given and proofs and given not in proofs):
            found = ", and ".join(self._quote(column, i) for i in proofs.values())
            against = f"--decimal {given!r}" if len(proofs) == 1 else "each other"
            raise ValueError(
                f"Column {column.name!r} has decimal marks that contradict {against}: {found}. "
                "Write all of its numbers alike."
            )
        doubt = next((i for i, r in enumerate(column.readings) if r and r.point != r.comma), None)
        if given or doubt is None:
            return given or "."
        marks = set(proofs) or self._marks_elsewhere
        if not marks and self.table.delimiter in (",", None):
            marks = {"."}
        if len(marks) != 1:
            raise ValueError(
                f"In column {column.name!r}, {self._quote(column, doubt)} could have decimals or "
                "thousands. Give the decimal mark: --decimal . or --decimal ,"
            )
        if marks == {","}:
            self.table.note(inferences.DecimalComma())
        elif any("," in value for value in column.values):
            self.table.note(inferences.ThousandsComma())
        elif not proofs and any(
            r and "." not in v for r, v in zip(column.readings, column.values, strict=True)
        ):
            self.table.note(inferences.DecimalPointAssumed(column.name))
        return next(iter(marks))

    @cached_property
    def _marks_elsewhere(self) -> set[str]:
        """The decimal marks that columns of numbers prove. What may be ticked boxes proves none."""
        heads = (self._as_text(name, cells.head(2000)) for name, cells in self.table.cells.items())
        return {mark for c in heads if not (c.strays or c.ticks) for mark in c.proven_marks}

    def categories(self, name: str, known: list[str] | None = None) -> pd.Series:
        """A column's values as text, or None.

        Of spellings that differ in case or spaces only, that in `known` stands for all, or else
        the commonest. A code that has a value label goes by that, unless the code is `known`.
        """
        spelling = {_category(value): value for value in known or []}
        column = self._with_labels(self.column(name), spelling.keys())
        for i in np.argsort(-np.bincount(column.codes), kind="stable"):
            if not column.absent[i]:
                spelling.setdefault(_category(column.values[i]), column.values[i])
        values = [spelling.get(_category(value)) for value in column.values]
        for value in values:
            if value and value.casefold() in self._dropped_markers:
                self.table.note(inferences.MarkerKept(name, value))
        changed = sorted(
            {new for new, old in zip(values, column.values, strict=True) if new and new != old}
        )
        if changed:
            self.table.note(inferences.SpellingsJoined(name, tuple(changed)))
        return pd.Series(np.array(values, dtype=object)[column.codes], name=name, dtype=object)

    def _with_labels(self, column: TextColumn, known: Collection[str]) -> TextColumn:
        """The column with value labels in place of codes, but for the codes that are `known`."""
        labels = self.table.value_labels.get(column.name)
        if not labels:
            return column
        coded = self._with_codes(column)
        values = []
        for code, absent in zip(coded.values, column.absent, strict=True):
            label = labels.get(code, code)
            by_code = _category(code) in known and _category(label) not in known
            values.append("" if absent else code if by_code else label)
        return replace(column, values=values)

    def markers_in(self, name: str) -> list[str]:
        """The words in a column that were read as missing only because they usually are."""
        usual = (self.options.missing & MISSING) - ERROR_CELLS - {""}
        return sorted({value for value in self.column(name).values if value.casefold() in usual})


@dataclass(frozen=True)
class FileColumn:
    """A file's column `heading` as a `RawColumn`, under the `name` that the model knows it by.

    Unless it was `declared` to hold categories, it may have only a few different words.
    """

    parser: CellParser
    heading: str
    name: Any
    declared: bool = False

    def census(self) -> Census:
        return self.parser.census(self.heading)

    def numbers(self) -> np.ndarray:
        return self.parser.numbers(self.heading)

    def categories(self, known: Sequence[Any] | None) -> pd.Series:
        """Levels that are numbers are matched by value, and others by their spelling."""
        census = self.census()
        levels = known or [level_key(level) for level in census.categories or ()]
        if not (census.n_words or any(isinstance(level, str) for level in levels)):
            return pd.Series(self.numbers())
        cells = self.parser.categories(self.heading, list(map(cell_text, levels)))
        if not (levels or self.declared) and cells.nunique() > MOST_CATEGORIES:
            raise ValueError(
                f"Column {self.heading!r} is text with {cells.nunique():,} different values. Leave "
                "it out of --features, or if they are categories, say so with --nominal."
            )
        return cells
