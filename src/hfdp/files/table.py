"""A table as it was read, and the names by which its columns are found."""

import difflib
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from functools import cached_property

import pandas as pd

from hfdp._messages import Note, listing
from hfdp._types import Floats, Ints
from hfdp._values import plain_spelling
from hfdp.data.boxes import Boxes
from hfdp.files.numbers import read_number

MISSING = frozenset({"", "?", "na", "n/a", "#n/a", "nan", "null", "<na>", "\\n"})
ERROR_CELLS = frozenset(
    {"#div/0!", "#n/a", "#name?", "#null!", "#num!", "#ref!", "#value!", "#spill!", "#calc!"}
    | {"#field!", "#blocked!", "#connect!", "#busy!", "#unknown!", "#getting_data", "#error!"}
)
"""What a spreadsheet shows where a formula has failed."""


@dataclass(frozen=True)
class ReadOptions:
    """What the user has settled. None leaves it to be inferred.

    `earlier_decimal` is the mark of the file that a model was fitted on.
    """

    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    header_row: int | None = None
    sheet: str | None = None
    missing: frozenset[str] = MISSING
    earlier_decimal: str | None = None

    @cached_property
    def missing_numbers(self) -> frozenset[float]:
        """The missing values that are numbers. They match by value, however they are written."""
        readings = filter(None, map(read_number, self.missing))
        return frozenset(reading.value(self.decimal or ".") for reading in readings)


@dataclass
class Table:
    """`cells` holds the file's own text, or a Parquet file's own types, under unique names.

    `places` is each row's line or row number in the file, `aliases` are other names for columns,
    and `notes` say what has been inferred so far. `row_names` are the columns that were saved as
    the table's index. `headings` has the file's own spelling of any name that was tidied.

    Some formats say more, by column. `labels` are the variable labels or questions. `value_labels`
    lead from the text of a code to its label. The `categorical` columns hold categories even if
    these look like numbers, and `declared_missing` has the folded texts that are no values.
    A file may declare its `weight`. Its `dates` are text in `cells`, and here the numbers it has.

    `flags` are columns that we add to `cells`, each with the boxes that it is one of.
    `decimal_marks` are those that a column was found to have, where that could have been in doubt.

    `padded` are cells of delimited text as it has them, with the leading spaces that we skip.
    """

    cells: pd.DataFrame
    places: Ints
    unit: str = "line"
    delimiter: str | None = None
    aliases: dict[str, str] = field(default_factory=dict)
    notes: list[Note] = field(default_factory=list)
    row_names: list[str] = field(default_factory=list)
    labels: dict[str, str] = field(default_factory=dict)
    value_labels: dict[str, dict[str, str]] = field(default_factory=dict)
    categorical: list[str] = field(default_factory=list)
    declared_missing: dict[str, frozenset[str]] = field(default_factory=dict)
    headings: dict[str, str] = field(default_factory=dict)
    padded: frozenset[str] = frozenset()
    weight: str | None = None
    dates: dict[str, Floats] = field(default_factory=dict)
    flags: dict[str, Boxes] = field(default_factory=dict)
    decimal_marks: set[str] = field(default_factory=set)

    @property
    def own_cells(self) -> pd.DataFrame:
        """Those that the file has."""
        return self.cells.drop(columns=list(self.flags)) if self.flags else self.cells

    @property
    def n_source_rows(self) -> int:
        """The rows of the whole source, of which `cells` may be a sample."""
        return len(self.cells)

    def note(self, note: Note) -> None:
        """Add a note, unless it is there already."""
        if note not in self.notes:
            self.notes.append(note)

    def where(self, row: int) -> str:
        """Where the user will find this row."""
        return f"{self.unit} {self.places[row]}"

    def has(self, wanted: str) -> bool:
        return bool(self._matches(wanted)) or squeeze(wanted) in self.aliases

    def _matches(self, wanted: str) -> list[str]:
        key, names = squeeze(wanted), list(self.cells.columns)
        exact = [name for name in names if squeeze(name) == key]
        return exact or [name for name in names if squeeze(unguarded(name)) == key]

    def find(self, wanted: str) -> str:
        """The column that `wanted` means, whatever its case and spaces."""
        names, matches = list(self.cells.columns), self._matches(wanted)
        if len(matches) > 1:
            raise ValueError(
                f"{len(matches)} columns are called {wanted!r}, apart from case and spaces. "
                "Rename all but one of them in the file."
            )
        if matches:
            return str(matches[0])
        if squeeze(wanted) in self.aliases:
            return self.aliases[squeeze(wanted)]
        by_key = {squeeze(name): name for name in names}
        close = difflib.get_close_matches(squeeze(wanted), by_key, n=1)
        hint = f"Did you mean {by_key[close[0]]!r}?" if close else f"It has {listing(names, 20)}."
        raise ValueError(f"The table has no column {wanted!r}. {hint}")

    def find_all(self, wanted: list[str]) -> list[str]:
        """The columns that these names mean. Each may be several names, between commas."""
        return list(dict.fromkeys(name for item in wanted for name in self._listed(item)))

    def _listed(self, text: str) -> Iterator[str]:
        """A name may have commas of its own. Where no column is called so, * is any text."""
        parts = text.split(",")
        while parts:
            runs = range(len(parts), 0, -1)
            length = next((n for n in runs if self.has(",".join(parts[:n]))), 1)
            name, parts = ",".join(parts[:length]), parts[length:]
            if "*" in name and not self.has(name):
                yield from self._like(name)
            elif name.strip():
                yield self.find(name)

    def _like(self, pattern: str) -> list[str]:
        like = re.compile(".*".join(map(re.escape, squeeze(pattern).split("*"))))
        found = [name for name in self.own_cells.columns if like.fullmatch(squeeze(name))]
        return found or [self.find(pattern)]


def aliases_of(pairs: list[tuple[str, str]]) -> dict[str, str]:
    """From pairs of another name and a column's own, the other names that mean just one column."""
    counts = Counter(squeeze(other) for other, _ in pairs)
    return {key: name for other, name in pairs if (key := squeeze(other)) and counts[key] == 1}


def headings_of(originals: Iterable[str]) -> dict[str, str]:
    """From the names that a file has, those that tidying changes, by their tidy form."""
    return {tidy(name): name for name in originals if name != tidy(name)}


def unguarded(text: str) -> str:
    """Text without the apostrophe that we write before what a spreadsheet would run."""
    return re.sub(r"^'(?=\s*[-=+@])", "", text)


def tidy(text: str) -> str:
    """Text without invisible characters, and with single spaces between its words only."""
    return " ".join(unicodedata.normalize("NFC", text).translate(_INVISIBLE).split())


def fold(text: str) -> str:
    """The form in which values are compared: tidy, and in their plain spelling."""
    return plain_spelling(tidy(text))


def squeeze(text: str) -> str:
    """The form in which names are compared: without case or any spaces."""
    return unicodedata.normalize("NFKC", tidy(text)).casefold().replace(" ", "")


_INVISIBLE = dict.fromkeys(map(ord, "\u200b\u200e\u200f\u2060\ufeff"))
