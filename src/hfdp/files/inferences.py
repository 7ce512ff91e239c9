"""What was inferred about a file while it was read. Only the command reads files."""

from dataclasses import dataclass
from typing import Any

from hfdp._messages import Note, listing


@dataclass(frozen=True)
class CodePageGuessed(Note):
    encoding: str
    template = "The file is not UTF-8. It was read as {encoding}; --encoding changes that."


@dataclass(frozen=True)
class DelimiterFound(Note):
    name: str
    template = "Columns are separated by {name}."


@dataclass(frozen=True)
class SheetChosen(Note):
    name: str
    template = "Read the sheet {name!r}."


@dataclass(frozen=True)
class TitleSkipped(Note):
    unit: str
    place: int
    template = "Skipped the title above {unit} {place}."


@dataclass(frozen=True)
class RowSkipped(Note):
    what: str
    unit: str
    place: int
    template = "Skipped the {what} on {unit} {place}."


@dataclass(frozen=True)
class NoHeader(Note):
    width: int
    template = (
        "There is no header row, so the columns are called column_1 to column_{width}. "
        "--header-row changes that."
    )


@dataclass(frozen=True)
class SeveralHeaders(Note):
    count: int
    unit: str
    place: int
    template = (
        "There are {count} header rows; the names are from {unit} {place}. --header-row changes "
        "that."
    )


@dataclass(frozen=True)
class RowNamesAssumed(Note):
    template = "The header is one name short, so the first column is taken as row names."


@dataclass(frozen=True)
class SignsDropped(Note):
    column: str
    symbol: str
    template = "Read column {column!r} without its {symbol} signs."


@dataclass(frozen=True)
class DecimalComma(Note):
    template = "Numbers have a decimal comma."


@dataclass(frozen=True)
class ThousandsComma(Note):
    template = "Commas in numbers separate thousands. --decimal , changes that."


@dataclass(frozen=True)
class DecimalPointAssumed(Note):
    column: str
    template = "Points in column {column!r} are decimal. --decimal , changes that."


@dataclass(frozen=True)
class SpellingsJoined(Note):
    column: str
    spellings: tuple[str, ...]
    template = "In column {column!r}, other spellings count as {names}."

    def details(self) -> dict[str, Any]:
        return {"names": listing(self.spellings)}
