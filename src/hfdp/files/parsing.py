"""Read a table's text as numbers or as categories. Which a column is, `hfdp.data` decides."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from hfdp.data.columns import level_key
from hfdp.data.raw import Census, FrameColumn
from hfdp.files import inferences
from hfdp.files.numbers import Reading, read_number
from hfdp.files.table import ReadOptions, Table, squeeze, tidy

MOST_CATEGORIES = 50

_NO_NUMBER = frozenset({"-", "--", "–", "—", ".", "none", "nil", "n.a.", "missing"})


@dataclass
class TextColumn:
    """A column of text, as its distinct tidy `values` and the position in them of each row."""

    name: str
    codes: np.ndarray
    values: list[str]
    markers: frozenset[str]

    @classmethod
    def of(cls, name: str, cells: pd.Series, markers: frozenset[str]) -> "TextColumn":
        try:
            codes, distinct = pd.factorize(cells, use_na_sentinel=False)
        except TypeError:
            codes, distinct = pd.factorize(cells.astype(str), use_na_sentinel=False)
        return cls(name, codes, [tidy(cell_text(value)) for value in distinct.tolist()], markers)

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
            if not (self.readings[i] or self.absent[i] or value.casefold() in _NO_NUMBER)
        ]

    @cached_property
    def census(self) -> Census:
        counts = np.bincount(self.codes)
        numbers = counts[[reading is not None for reading in self.readings]].sum()
        return Census(int(numbers), int(counts[self.strays].sum()))

    def first_row(self, value: int) -> int:
        return int(np.argmax(self.codes == value))

    def proof_of(self, mark: str) -> int | None:
        """A value that is a number only if `mark` is the decimal mark."""
        other = 1 if mark == "." else 0
        return next((i for i, r in enumerate(self.readings) if r and r[other] is None), None)


def cell_text(value: object) -> str:
    """A typed value as it would stand in a text file."""
    if isinstance(value, float) and value.is_integer():
        return str(int(value))
    return "" if pd.isna(value) else str(value)


def _category(text: str) -> str:
    """The form in which categories are compared. 1.0 is 1, and our own guard on formulas is off."""
    return re.sub(r"^'(?=[-=+@])", "", re.sub(r"^(-?\d+)\.0+$", r"\1", squeeze(text)))


class CellParser:
    """Reads a table's columns on demand, and adds what it infers to the table's notes."""

    def __init__(self, table: Table, options: ReadOptions) -> None:
        self.table, self.options = table, options
        self._read: dict[str, TextColumn] = {}

    def column(self, name: str) -> TextColumn:
        if name not in self._read:
            self._read[name] = TextColumn.of(name, self.table.cells[name], self.options.missing)
        return self._read[name]

    def _typed_numbers(self, name: str) -> bool:
        return self.table.cells[name].dtype.kind in "iuf"

    def _quote(self, column: TextColumn, value: int) -> str:
        return f"{column.values[value][:40]!r} on {self.table.where(column.first_row(value))}"

    def census(self, name: str) -> Census:
        """How many of a column's cells are numbers and how many words, or its ordered levels."""
        cells = self.table.cells[name]
        if self._typed_numbers(name) or getattr(cells.dtype, "ordered", False):
            return FrameColumn(name, cells).census()
        return self.column(name).census

    def numbers(self, name: str) -> np.ndarray:
        """A column's numbers, with NaN where there is none."""
        if self._typed_numbers(name):
            values = self.table.cells[name].to_numpy(dtype=np.float64, na_value=np.nan)
        else:
            values = self._parse(self.column(name))
        if np.isinf(values).any():
            raise ValueError(
                f"Column {name!r} has an infinite value on "
                f"{self.table.where(int(np.isinf(values).argmax()))}. Correct it or empty the cell."
            )
        return values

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
        side = ".,".index(self._decimal_mark(column))
        values = [np.nan if reading is None else reading[side] for reading in column.readings]
        return np.array(values, dtype=np.float64)[column.codes]

    def _decimal_mark(self, column: TextColumn) -> str:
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
        heads = (
            TextColumn.of(n, c.head(2000), self.options.missing)
            for n, c in self.table.cells.items()
        )
        return {m for c in heads if not c.strays for m in ".," if c.proof_of(m) is not None}

    def categories(self, name: str, known: list[str] | None = None) -> pd.Series:
        """A column's values as text, or None.

        Of spellings that differ in case or spaces only, that in `known` stands for all, or else
        the commonest.
        """
        column = self.column(name)
        spelling = {_category(value): value for value in known or []}
        for i in np.argsort(-np.bincount(column.codes), kind="stable"):
            if not column.absent[i]:
                spelling.setdefault(_category(column.values[i]), column.values[i])
        values = [spelling.get(_category(value)) for value in column.values]
        changed = sorted(
            {new for new, old in zip(values, column.values, strict=True) if new and new != old}
        )
        if changed:
            self.table.note(inferences.SpellingsJoined(name, tuple(changed)))
        return pd.Series(np.array(values, dtype=object)[column.codes], name=name, dtype=object)

    def markers_in(self, name: str) -> list[str]:
        """The words in a column that were read as a missing value."""
        column = self.column(name)
        return sorted(
            {v for v, absent in zip(column.values, column.absent, strict=True) if absent and v}
        )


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
        is_text = any(isinstance(level, str) for level in levels) if levels else census.n_words
        if not is_text:
            return pd.Series(self.numbers())
        cells = self.parser.categories(self.heading, list(map(cell_text, levels)))
        if not (levels or self.declared) and cells.nunique() > MOST_CATEGORIES:
            raise ValueError(
                f"Column {self.heading!r} is text with {cells.nunique():,} different values. Leave "
                "it out of --features, or if they are categories, say so with --nominal."
            )
        return cells
