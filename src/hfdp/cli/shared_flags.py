"""The flags that several commands take. Nothing heavy may be imported here."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

Columns = list[str] | None
File = Annotated[
    Path,
    Argument(
        metavar="FILE", help="CSV, Excel, Parquet, JSON, SPSS, Stata or SAS; - is standard input."
    ),
]
FitsRows = Annotated[
    Path | None,
    Argument(metavar="[FILE]", help="The fit's rows. Default: labels.csv beside the model."),
]
Group = Annotated[
    list[str] | None, Option(metavar="COL", help="A protected column. Repeat it to cross several.")
]
Model = Annotated[Path, Argument(metavar="MODEL", help="A model.hfdp from hfdp fit.")]
RenamedGroup = Annotated[
    list[str] | None,
    Option(metavar="COL", help="The protected column, if it had another name in the fit."),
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
ParityByColumn = Annotated[
    str | None,
    Option(
        metavar="P",
        help="In each cluster, the lowest group rate over the highest is at least P. A=P,B=Q gives "
        "each protected column its own.",
    ),
]
BalanceByColumn = Annotated[
    str | None,
    Option(
        metavar="B",
        help="In each cluster, the smallest group over the largest is at least B. It too can be "
        "given for each column.",
    ),
]
Protect = Annotated[
    str,
    Option(metavar="HOW", help="crossed: the bound is on combinations of columns; each: on each."),
]
Weight = Annotated[
    str | None,
    Option(metavar="COL", help="A column of relative weights. Default: the fit's, or the file's."),
]
PoolUnder = Annotated[
    int | None,
    Option(metavar="N", min=2, help="Join the values with fewer than N rows into one group."),
]
Bands = Annotated[
    list[str] | None,
    Option(metavar="COL=A,B", help="Cut a protected number into bands that begin at A and B."),
]
Epsilon = Annotated[
    float | None, Option(metavar="E", help="The divergence from independence is at most E.")
]
Exempt = Annotated[
    list[str] | None,
    Option(metavar="VALUE", help="A group that the bound does not count. Repeatable."),
]
Describe = Annotated[
    Columns,
    Option(metavar="A,B", help="Columns to profile the segments by, but not to cluster on."),
]
Amount = Annotated[
    Columns,
    Option(
        metavar="[NAME=]A,B",
        help="Show each segment's share of the total of a column, or of a sum. Repeatable.",
    ),
]
ColumnLabels = Annotated[
    Path | None, Option(metavar="FILE", help="A table of columns' names and readable labels.")
]
Probabilities = Annotated[
    bool, Option("--probabilities", help="Write each row's probability of every segment.")
]
Stability = Annotated[
    bool, Option("--stability/--no-stability", help="Grade the segments by refits on resamples.")
]
Compare = Annotated[
    bool,
    Option(
        "--compare/--no-compare", help="Also fit other numbers of segments, and without the groups."
    ),
]
Jobs = Annotated[int, Option(metavar="N", help="Cores to use; -1 is all.")]
Json = Annotated[bool, Option("--json", help="Print JSON.")]
Force = Annotated[bool, Option("--force", help="Replace earlier results.")]
