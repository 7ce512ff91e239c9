"""Read a table's text as numbers or as categories. Which a column is, `hfdp.data` decides."""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from hfdp.data.columns import level_key
from hfdp.data.raw import Census, FrameColumn
from hfdp.files import inferences
from hfdp.files.added_columns import has_our_decimals
from hfdp.files.cells import cell_text
from hfdp.files.numbers import read_number
from hfdp.files.table import ERROR_CELLS, MISSING, ReadOptions, Table, fold, tidy
from hfdp.files.text_column import MOST_CATEGORIES, NO_NUMBER, TextColumn, category_key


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
        return replace(column, no_number=NO_NUMBER | self._dropped_markers)

    @property
    def _dropped_markers(self) -> frozenset[str]:
        """The usual missing values that --missing has replaced, unless it said to keep them."""
        return frozenset() if "" in self.options.missing else MISSING - self.options.missing

    def missing_codes(self, name: str) -> frozenset[float]:
        """The numbers that are missing in a column: by --missing, or by a file's word."""
        declared = filter(None, map(read_number, self.table.declared_missing.get(name, ())))
        return self.options.missing_numbers | {reading.value(".") for reading in declared}

    def _spellings_of_codes(self, column: TextColumn) -> set[str]:
        """The ways in which a column writes the numbers that were given as missing values."""
        codes = self.missing_codes(column.name)
        if not codes:
            return set()
        if self._typed_numbers(column.name):
            coded = np.unique(column.codes[self._typed_codes(column.name)])
            return {fold(column.values[i]) for i in coded}
        pairs = zip(column.values, column.readings, strict=True)
        found = {fold(v): r for v, r in pairs if r and not codes.isdisjoint(r[:2])}
        mark = self.options.decimal or "."
        if not self.options.decimal and any(r.point != r.comma for r in found.values()):
            mark = "," if (column.proven_marks or self._marks_elsewhere) == {","} else "."
        return {text for text, reading in found.items() if reading.value(mark) in codes}

    def _typed_values(self, name: str) -> np.ndarray:
        return self.table.cells[name].to_numpy(dtype=np.float64, na_value=np.nan)

    def _typed_codes(self, name: str) -> np.ndarray:
        """Which typed numbers are missing codes, as exactly as the column's type holds them."""
        codes = np.array(list(self.missing_codes(name)))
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
        if name in self.table.dates:
            return Census(int(np.isfinite(self.table.dates[name]).sum()), 0)
        if self._typed_numbers(name):
            return FrameColumn(name, cells[~self._typed_codes(name)]).census()
        column = self.column(name)
        if getattr(cells.dtype, "ordered", False):
            levels = cells.cat.categories
            absent = [v for v in levels if fold(cell_text(v)) in column.markers]
            return FrameColumn(name, cells.cat.remove_categories(absent)).census()
        return column.census

    def numbers(self, name: str) -> np.ndarray:
        """A column's numbers, with NaN where there is none. A value label gives its code."""
        if name in self.table.dates:
            self.table.note(inferences.DatesAsNumbers(name))
            values = self.table.dates[name]
        elif self._typed_numbers(name):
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
        labels = self.table.value_labels.get(column.name, {})
        has_labels = column.name in self.table.categorical
        # Among codes, a label that is a number would be taken for another code's.
        codes = {text: code for code, text in labels.items() if has_labels or not read_number(text)}
        if not (codes or has_labels):
            return column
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
        if given or "," in proofs or (proofs and self.table.delimiter != ","):
            self.table.decimal_marks.update(given or proofs)
        if given or doubt is None:
            return given or "."
        marks, earlier = set(proofs) or self._marks_elsewhere, self.options.earlier_decimal
        if earlier and self.table.delimiter and len(marks) != 1:
            self.table.note(inferences.DecimalAsInFit(earlier))
            return earlier
        if not marks and self.table.delimiter in (",", None):
            marks = {"."}
        if len(marks) != 1:
            raise ValueError(
                f"In column {column.name!r}, {self._quote(column, doubt)} could have decimals or "
                "thousands. Give the decimal mark: --decimal . or --decimal ,"
            )
        if marks == {","}:
            self.table.decimal_marks.add(",")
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
        names = [name for name in self.table.cells if not has_our_decimals(name)]
        heads = (self._as_text(name, self.table.cells[name].head(2000)) for name in names)
        return {mark for c in heads if not (c.strays or c.ticks) for mark in c.proven_marks}

    def categories(self, name: str, known: list[str] | None = None) -> pd.Series:
        """A column's values as text, or None.

        Of the spellings of one answer, that in `known` stands for all, or else the commonest. Those
        that are each `known` stay apart. A code that has a value label goes by that, unless the
        code is `known`.
        """
        spelling = {category_key(value): value for value in known or []}
        column = self._with_labels(self.column(name), spelling.keys())
        for i in np.argsort(-np.bincount(column.codes), kind="stable"):
            if not column.absent[i]:
                spelling.setdefault(category_key(column.values[i]), column.values[i])
        exact = set(known or [])
        values = [v if v in exact else spelling.get(category_key(v)) for v in column.values]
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
            label = labels.get(code) or labels.get(category_key(code), code)
            by_code = category_key(code) in known and category_key(label) not in known
            values.append("" if absent else code if by_code else label)
        return replace(column, values=values)

    def means(self, name: str, value: str, asked: str) -> bool:
        """Whether what the user `asked` for is this category: its text, its number or its code."""
        label = self.table.value_labels.get(name, {}).get(category_key(asked), asked)
        if category_key(value) in (category_key(asked), category_key(label)):
            return True
        one, other = read_number(tidy(value)), read_number(tidy(asked))
        if one is None or other is None or self.column(name).categorical:
            return False
        return one.value(self.options.decimal or ".") == other.value(self.options.decimal or ".")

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
        is_settled = levels or self.declared or census.mostly_numbers
        if not is_settled and cells.nunique() > MOST_CATEGORIES:
            raise ValueError(
                f"Column {self.heading!r} is text with {cells.nunique():,} different values. Leave "
                "it out of --features, or if they are categories, say so with --nominal."
            )
        return cells
