"""Options that several commands share."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

if TYPE_CHECKING:
    from hfdp.files.columns import Columns
    from hfdp.files.table import ReadOptions

File = Annotated[
    Path,
    Argument(metavar="FILE", help="CSV, TSV, Excel, Parquet or JSON Lines; - is standard input."),
]
Group = Annotated[
    list[str] | None, Option(metavar="COL", help="A protected column. Repeat it to cross several.")
]
MinParity = Annotated[
    float | None,
    Option(
        metavar="P", help="In each cluster, the lowest group rate over the highest is at least P."
    ),
]
MinBalance = Annotated[
    float | None,
    Option(metavar="B", help="In each cluster, the smallest group over the largest is at least B."),
]
Epsilon = Annotated[
    float | None, Option(metavar="E", help="The divergence from independence is at most E.")
]
Exempt = Annotated[
    list[str] | None,
    Option(metavar="VALUE", help="A group that the bound does not count. Repeatable."),
]
Json = Annotated[bool, Option("--json", help="Print JSON.")]
Force = Annotated[bool, Option("--force", help="Replace earlier results.")]
Encoding = Annotated[str | None, Option(metavar="NAME", help="The file's encoding, as in cp1252.")]
Delimiter = Annotated[
    str | None, Option(metavar="CHAR", help="What separates columns: a character, tab or space.")
]
Decimal = Annotated[str | None, Option(metavar="MARK", help="The decimal mark: . or ,")]
HeaderRow = Annotated[
    int | None,
    Option(metavar="N", min=0, help="The line with the column names; 0 if there is none."),
]
Sheet = Annotated[str | None, Option(metavar="NAME", help="The sheet of a workbook.")]
Missing = Annotated[
    list[str] | None,
    Option(
        metavar="TEXT", help="A missing value's text, in place of NA, ? and the like. Repeatable."
    ),
]


def read_options(given: dict[str, Any]) -> "ReadOptions":
    """The reading options among a command's arguments."""
    from hfdp.files.table import MISSING, ReadOptions, fold

    mark = {"point": ".", "comma": ","}.get(given["decimal"], given["decimal"])
    if mark not in (None, ".", ","):
        raise ValueError(f"--decimal must be . or , and not {mark!r}.")
    markers = frozenset(map(fold, given["missing"])) if given["missing"] else MISSING
    return ReadOptions(
        given["encoding"], given["delimiter"], mark, given["header_row"], given["sheet"], markers
    )


def open_table(file: Path, wanted: list[str], given: dict[str, Any]) -> "Columns":
    """Read the file as a command's arguments say."""
    from hfdp.files.columns import Columns
    from hfdp.files.reading import read_table

    options = read_options(given)
    return Columns(read_table(file, options, wanted), options)
