"""Turn a table's text into features and groups."""

import re
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from hfdp.files.numbers import Reading, read_number
from hfdp.files.table import ReadOptions, Table, listing, squeeze, tidy

MOST_CATEGORIES = 50

_NO_NUMBER = frozenset({"-", "--", "–", "—", ".", "none", "nil", "n.a.", "missing"})
_DATE = re.compile(
    r"(\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.]\d\d?[-/.]\d{2}(\d\d)?|\d{4}-\d\d"
    r"|\d\d?\.?[- ][^\W\d]{3,9}\.?[- ]\d{2,4}|[^\W\d]{3,9}\.? \d\d?, \d{4})([ T].*)?|\d\d?:\d\d.*"
)
_NAMED_AS_IDENTIFIER = re.compile(
    r"(^|[\W_])(id|uuid|key|index|nbr|no|nr|number|zip|postcode|phone)[\W_]*$|^unnamed",
    re.IGNORECASE,
)


@dataclass
class Column:
    """A column of text, as its distinct tidy `values` and the position in them of each row."""

    name: str
    codes: np.ndarray
    values: list[str]
    markers: frozenset[str]

    @classmethod
    def of(cls, name: str, cells: pd.Series, markers: frozenset[str]) -> "Column":
        try:
            codes, distinct = pd.factorize(cells, use_na_sentinel=False)
        except TypeError:
            codes, distinct = pd.factorize(cells.astype(str), use_na_sentinel=False)
        return cls(name, codes, [tidy(as_text(value)) for value in distinct.tolist()], markers)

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
    def is_numeric(self) -> bool:
        """Whether most of the rows that have a value have a number."""
        counts = np.bincount(self.codes)
        numbers = counts[[reading is not None for reading in self.readings]].sum()
        return bool(numbers > counts[self.strays].sum())

    def first_row(self, value: int) -> int:
        return int(np.argmax(self.codes == value))

    def proof_of(self, mark: str) -> int | None:
        """A value that is a number only if `mark` is the decimal mark."""
        other = 1 if mark == "." else 0
        return next((i for i, r in enumerate(self.readings) if r and r[other] is None), None)


def as_text(value: object) -> str:
    """A typed value as it would stand in a text file."""
    if isinstance(value, float) and value.is_integer():
        return str(int(value))
    return "" if pd.isna(value) else str(value)


def _category(text: str) -> str:
    """The form in which categories are compared. 1.0 is 1, and our own guard on formulas is off."""
    return re.sub(r"^'(?=[-=+@])", "", re.sub(r"^(-?\d+)\.0+$", r"\1", squeeze(text)))


class Columns:
    """Reads a table's columns on demand, and adds what it infers to the table's notes."""

    def __init__(self, table: Table, options: ReadOptions) -> None:
        self.table, self.options = table, options
        self._read: dict[str, Column] = {}

    def _column(self, name: str) -> Column:
        if name not in self._read:
            self._read[name] = Column.of(name, self.table.cells[name], self.options.missing)
        return self._read[name]

    def _typed_numbers(self, name: str) -> bool:
        return self.table.cells[name].dtype.kind in "iuf"

    def _note(self, text: str) -> None:
        if text not in self.table.notes:
            self.table.notes.append(text)

    def _quote(self, column: Column, value: int) -> str:
        return f"{column.values[value][:40]!r} on {self.table.where(column.first_row(value))}"

    def is_numeric(self, name: str) -> bool:
        """Whether the column is mostly numbers."""
        return self._typed_numbers(name) or self._column(name).is_numeric

    def has_numbers_only(self, name: str) -> bool:
        """Whether every value in the column is a number or is missing."""
        return self._typed_numbers(name) or not self._column(name).strays

    def numbers(self, name: str) -> np.ndarray:
        """A column's numbers, with NaN where there is none."""
        if self._typed_numbers(name):
            values = self.table.cells[name].to_numpy(dtype=np.float64, na_value=np.nan)
        else:
            values = self._parse(self._column(name))
        if np.isinf(values).any():
            raise ValueError(
                f"Column {name!r} has an infinite value on "
                f"{self.table.where(int(np.isinf(values).argmax()))}. Correct it or empty the cell."
            )
        return values

    def _parse(self, column: Column) -> np.ndarray:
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
            self._note(f"Read column {column.name!r} without its {symbol} signs.")
        side = ".,".index(self._decimal_mark(column))
        values = [np.nan if reading is None else reading[side] for reading in column.readings]
        return np.array(values, dtype=np.float64)[column.codes]

    def _decimal_mark(self, column: Column) -> str:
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
            self._note("Numbers have a decimal comma.")
        elif any("," in value for value in column.values):
            self._note("Commas in numbers separate thousands. --decimal , changes that.")
        elif not proofs and any(
            r and "." not in v for r, v in zip(column.readings, column.values, strict=True)
        ):
            self._note(f"Points in column {column.name!r} are decimal. --decimal , changes that.")
        return next(iter(marks))

    @cached_property
    def _marks_elsewhere(self) -> set[str]:
        heads = (
            Column.of(n, c.head(2000), self.options.missing) for n, c in self.table.cells.items()
        )
        return {m for c in heads if not c.strays for m in ".," if c.proof_of(m) is not None}

    def categories(self, name: str, known: list[str] | None = None) -> pd.Series:
        """A column's values as text, or None. Of spellings that differ in case or spaces only,
        that in `known` stands for all, or else the commonest."""
        column = self._column(name)
        spelling = {_category(value): value for value in known or []}
        for i in np.argsort(-np.bincount(column.codes), kind="stable"):
            if not column.absent[i]:
                spelling.setdefault(_category(column.values[i]), column.values[i])
        values = [spelling.get(_category(value)) for value in column.values]
        changed = sorted(
            {new for new, old in zip(values, column.values, strict=True) if new and new != old}
        )
        if changed:
            self._note(f"In column {name!r}, other spellings count as {listing(changed)}.")
        return pd.Series(np.array(values, dtype=object)[column.codes], name=name, dtype=object)

    def markers_in(self, name: str) -> list[str]:
        """The words in a column that were read as a missing value."""
        column = self._column(name)
        return sorted(
            {v for v, absent in zip(column.values, column.absent, strict=True) if absent and v}
        )

    def why_no_feature(self, name: str) -> str | None:
        """Why a column is unlikely to be meant as a feature, or None if it may well be."""
        cells = self.table.cells[name]
        if cells.dtype.kind in "mM":
            return "dates"
        if cells.dtype.kind == "f" and (cells.dropna() % 1 != 0).any():
            return None
        column = self._column(name)
        values = [
            value for value, absent in zip(column.values, column.absent, strict=True) if not absent
        ]
        counts = np.bincount(column.codes)[~column.absent]
        if counts.sum() < 0.1 * len(cells):
            return "all or nearly all empty"
        if sum(bool(_DATE.fullmatch(value)) for value in values[:200]) > 0.8 * len(values[:200]):
            return "dates"
        n_distinct, n_rows = len(set(map(squeeze, values))), len(cells)
        if column.is_numeric and len(column.strays) <= 3:
            return "identifiers" if _counts_rows(name, values, n_rows) else None
        if n_distinct > min(MOST_CATEGORIES, max(n_rows // 2, 2)):
            return "free text or codes"
        if counts.max() > 0.99 * counts.sum():
            return "all or nearly all alike"
        wordy = np.mean([len(value.split()) for value in values]) > 5
        return "free text or codes" if wordy and n_distinct > 1 else None


def _counts_rows(name: str, values: list[str], n_rows: int) -> bool:
    """Whether whole numbers tell rows apart instead of measuring something."""
    if not all(value.isdecimal() for value in values):
        return False
    if len(values) > 0.2 * n_rows and (
        _NAMED_AS_IDENTIFIER.search(name) or re.search("[a-z]I[dD]$", name)
    ):
        return True
    if len(values) > 20 and any(len(value) > 2 and value[0] == "0" for value in values):
        return True
    numbers = np.array(list(map(float, values)))
    in_order = (np.diff(numbers) > 0).all() and np.ptp(numbers) < 10 * n_rows
    return len(values) == n_rows >= 20 and bool(in_order or np.ptp(numbers) == n_rows - 1)
