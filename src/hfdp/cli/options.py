"""Options that several commands share."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

if TYPE_CHECKING:
    from hfdp.files.columns import Columns

File = Annotated[
    Path,
    Argument(metavar="FILE", help="CSV, TSV, Excel, Parquet or JSON Lines; - is standard input."),
]
Group = Annotated[
    list[str], Option(metavar="COL", help="A protected column. Repeat it to cross several.")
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


def open_table(
    file: Path,
    wanted: list[str],
    encoding: str | None,
    delimiter: str | None,
    decimal: str | None,
    header_row: int | None,
    sheet: str | None,
    missing: list[str] | None,
) -> "Columns":
    """Read the file as the reading options say."""
    from hfdp.files.columns import Columns
    from hfdp.files.reading import read_table
    from hfdp.files.table import MISSING, ReadOptions, fold

    mark = {"point": ".", "comma": ","}.get(decimal or "", decimal)
    if mark not in (None, ".", ","):
        raise ValueError(f"--decimal must be . or , and not {decimal!r}.")
    markers = MISSING if missing is None else frozenset(map(fold, missing))
    options = ReadOptions(encoding, delimiter, mark, header_row, sheet, markers)
    return Columns(read_table(file, options, wanted), options)
