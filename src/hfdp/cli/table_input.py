"""Open a command's file, and hand its columns to the library."""

from collections.abc import Collection, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from hfdp._messages import listing
from hfdp._types import Floats, Ints
from hfdp.cli import remarks
from hfdp.cli.requests import ReadingFlags
from hfdp.data.raw import RawTable
from hfdp.files.parsing import CellParser, FileColumn
from hfdp.files.reading import read_table
from hfdp.files.table import MISSING, ReadOptions, Table, fold, squeeze


def read_options(flags: ReadingFlags) -> ReadOptions:
    mark = {"point": ".", "comma": ","}.get(flags.decimal or "", flags.decimal)
    if mark not in (None, ".", ","):
        raise ValueError(f"--decimal must be . or , and not {mark!r}.")
    markers = frozenset(map(fold, flags.missing)) if flags.missing else MISSING
    return ReadOptions(
        flags.encoding, flags.delimiter, mark, flags.header_row, flags.sheet, markers
    )


def open_table(file: Path, wanted: list[str], flags: ReadingFlags) -> CellParser:
    """Read the file. `wanted` are names of columns that it should have."""
    options = read_options(flags)
    table = read_table(file, options, wanted)
    table.note(remarks.RowsRead(*table.cells.shape))
    return CellParser(table, options)


def raw_table(
    parser: CellParser, names: Sequence[str], declared: Collection[str] = (), argument: str = "X"
) -> RawTable:
    """The columns of these names, whatever their case and spaces are in the file."""
    table = parser.table
    columns = [FileColumn(parser, table.find(name), name, name in declared) for name in names]
    return RawTable(list(names), len(table.cells), columns, argument=argument)


def note_gaps(table: Table, names: Sequence[str], values: Floats) -> None:
    """Say how many values of each encoded column are missing."""
    note_gap_counts(table, names, np.isnan(values).sum(axis=0))


def note_gap_counts(table: Table, names: Sequence[str], gaps: Ints) -> None:
    counts = {name: int(n) for name, n in zip(names, gaps, strict=True) if n}
    if counts:
        table.note(remarks.MissingValues(counts))


def read_probabilities(parser: CellParser, names: list[str]) -> pd.DataFrame:
    return pd.DataFrame({name: parser.numbers(name) for name in names})


def read_groups(
    parser: CellParser,
    names: list[str],
    exempt: list[str],
    known: list[list[str]] | None = None,
    weights: Ints | None = None,
) -> tuple[pd.DataFrame, list[Any]]:
    """The protected columns, and their exempt values: those asked for, and a missing one.

    Each column's values take the spelling in `known`, if that is given. `weights` say how many
    rows of a larger table each of these stands for.
    """
    pairs = zip(names, known or [[]] * len(names), strict=True)
    frame = pd.DataFrame({name: parser.categories(name, own) for name, own in pairs})
    weights = np.ones(len(frame), dtype=np.int64) if weights is None else weights
    for name, absent in frame.isna().items():
        if absent.any():
            markers = tuple(parser.markers_in(name))
            parser.table.note(remarks.RowsWithoutGroup(int(weights[absent].sum()), name, markers))
    present = [value for _, column in frame.items() for value in column.dropna().unique()]
    values = [np.nan]
    for asked in exempt:
        found = [value for value in present if squeeze(value) == squeeze(asked)]
        if found:
            count = int(weights[frame.isin(found).any(axis=1)].sum())
            parser.table.note(remarks.GroupExempted(count, found[0]))
        elif squeeze(asked) not in parser.options.missing:
            raise ValueError(
                f"--exempt {asked!r} is no group's value. There are {listing(present, 20)}."
            )
        values += found
    return frame, values
