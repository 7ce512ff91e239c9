"""What was inferred about a file while it was read. Only the command reads files."""

from dataclasses import dataclass
from typing import Any

from hfdp._messages import Note, listing


@dataclass(frozen=True)
class CodePageGuessed(Note):
    encoding: str
    example: str
    template = (
        "The file is not UTF-8. It was read as {encoding}, which gives {example!r}; --encoding "
        "changes that."
    )


@dataclass(frozen=True)
class PaddingDropped(Note):
    template = "Dropped the NUL characters at the ends of cells."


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


@dataclass(frozen=True)
class StrayQuotes(Note):
    count: int
    line: int
    template = "A quotation mark without a partner was read as text on line {line}{more}."

    def details(self) -> dict[str, Any]:
        return {"more": f", and on {self.count - 1:,} more" if self.count > 1 else ""}


@dataclass(frozen=True)
class StrayCells(Note):
    addresses: tuple[str, ...]
    template = "Skipped the stray cells far from the table: {names}."

    def details(self) -> dict[str, Any]:
        return {"names": listing(self.addresses)}


@dataclass(frozen=True)
class MergedCellsFilled(Note):
    first: str
    template = "Merged cells, such as {first}, give their value to every row that they cover."


@dataclass(frozen=True)
class FormulasWithoutResult(Note):
    count: int
    template = (
        "{count:,} of the cells are formulas without a saved result, and count as missing. Open "
        "the workbook in a spreadsheet and save it to work them out."
    )


@dataclass(frozen=True)
class ErrorCells(Note):
    column: str
    count: int
    errors: tuple[str, ...]
    template = "In column {column!r}, {count:,} of the cells are errors ({names}), read as missing."

    def details(self) -> dict[str, Any]:
        return {"names": ", ".join(self.errors)}


@dataclass(frozen=True)
class MarkerKept(Note):
    column: str
    marker: str
    template = (
        "In column {column!r}, {marker!r} counts as a value, because --missing replaces the usual "
        "list. If it means that there is none, add --missing {marker!r}."
    )


@dataclass(frozen=True)
class TickedBoxes(Note):
    column: str
    example: str
    certain: bool
    template = "Column {column!r} lists ticked boxes, as in {example!r}: they are categories.{hint}"

    def details(self) -> dict[str, Any]:
        return {"hint": "" if self.certain else " If they are decimals, add --decimal ,"}


@dataclass(frozen=True)
class FlagsMade(Note):
    """Unless it is `certain`, the lists could be numbers with a decimal comma."""

    column: str
    n_flags: int
    n_empty: int
    n_others: int
    certain: bool
    template = "Column {column!r} lists ticked boxes: {n_flags} options became yes or no.{more}"

    def details(self) -> dict[str, Any]:
        more = {
            f" Its {self.n_empty:,} empty cells have none ticked.": self.n_empty,
            f" Other answers, in {self.n_others:,} of the rows, play no part.": self.n_others,
            " If they are decimals, add --decimal ,": not self.certain,
        }
        return {"more": "".join(text for text, applies in more.items() if applies)}


@dataclass(frozen=True)
class DecimalAsInFit(Note):
    mark: str
    template = "As in the fit, the decimal mark is {mark!r}. --decimal changes that."


@dataclass(frozen=True)
class DatesAsNumbers(Note):
    column: str
    template = "Column {column!r} is used as the file's own count of days, seconds or periods."


@dataclass(frozen=True)
class CatalogRead(Note):
    name: str
    template = "Value labels are from the catalog {name!r}."


@dataclass(frozen=True)
class AboutColumns(Note):
    columns: tuple[str, ...]

    def details(self) -> dict[str, Any]:
        return {"names": listing(self.columns)}


@dataclass(frozen=True)
class ValueLabelsUsed(AboutColumns):
    template = "Read as categories, with the file's value labels in place of its codes: {names}."


@dataclass(frozen=True)
class OrderedByCode(AboutColumns):
    template = "Ordered by their codes, since the file calls them ordinal or scale: {names}."


@dataclass(frozen=True)
class NominalByMeasure(AboutColumns):
    template = (
        "Read as categories, since the file calls them nominal: {names}. --ordinal changes that."
    )


@dataclass(frozen=True)
class NoAnswerCodes(AboutColumns):
    template = 'Codes with labels such as "Don\'t know" count as missing among numbers, in {names}.'


@dataclass(frozen=True)
class PartlyLabelled(AboutColumns):
    template = (
        "Kept as they are, since only some of their values have labels: {names}. If such a value "
        "means that there is no answer, give it with --missing."
    )


@dataclass(frozen=True)
class MissingCodes(AboutColumns):
    count: int
    template = "{count:,} of the cells hold a code that is declared missing, in {names}."
