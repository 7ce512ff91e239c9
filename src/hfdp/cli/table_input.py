"""Open a command's file, and hand its columns to the library."""

from collections.abc import Collection, Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from hfdp._types import Floats, Ints
from hfdp.cli import remarks
from hfdp.cli.requests import ReadingFlags
from hfdp.data.raw import RawTable
from hfdp.files.parsing import CellParser, FileColumn
from hfdp.files.reading import read_table
from hfdp.files.table import MISSING, ReadOptions, Table, fold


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
