"""Read Parquet into a table: one file's bytes, or a folder of files."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from hfdp import _limits
from hfdp._messages import Note
from hfdp._types import Ints
from hfdp.files.cells import NOT_CONVERTED, column_text
from hfdp.files.grid import unique
from hfdp.files.parquet_folder import Footer, ParquetFolder, Piece, open_parquet, reading
from hfdp.files.table import ReadOptions, Table, headings_of, tidy

_NOT_FOR_PARQUET = ("encoding", "delimiter", "header_row", "sheet")


@dataclass(frozen=True)
class NotForParquet(Note):
    option: str
    template = "{arg:{option}} does not apply to this format, and was not used."


@dataclass
class FolderTable(Table):
    """Rows of these `pieces`. Their `places` count through the whole folder."""

    pieces: list[Piece] = field(default_factory=list)

    @property
    def n_source_rows(self) -> int:
        return sum(len(piece.rows) for piece in self.pieces)

    def where(self, row: int) -> str:
        position = self.places[row] - 1
        piece = next(own for own in reversed(self.pieces) if own.start <= position)
        return f"row {piece.rows[position - piece.start] + 1} of {piece.name}"


def read_parquet(data: bytes, options: ReadOptions) -> Table:
    with reading("The Parquet file"):
        file = open_parquet(pa.BufferReader(data))
        footer = Footer.of(file, {})
    _check_size(file.metadata.num_rows, file.metadata.num_columns)
    with reading("The Parquet file"):
        stored = file.read()
        stored.validate(full=True)
        for name in footer.index:
            if name in footer.supplied:
                stored = stored.append_column(name, pa.array(footer.supplied[name], pa.int64()))
        cells = to_cells(stored, headings(stored.column_names))
    if cells.empty:
        raise ValueError("The Parquet file has no rows. Check the file.")
    places, notes = np.arange(1, len(cells) + 1), unused_options(options)
    row_names, originals = headings(footer.index), headings_of(stored.column_names)
    return Table(cells, places, "row", notes=notes, row_names=row_names, headings=originals)


def read_folder(path: Path, options: ReadOptions) -> Table:
    folder = ParquetFolder.open(path)
    _check_size(folder.n_rows, len(folder.schema))
    stored = pa.concat_tables(piece.read(folder.schema) for piece in folder.pieces)
    return folder_table(folder, stored, np.arange(folder.n_rows), options)


def folder_table(
    folder: ParquetFolder, stored: pa.Table, positions: Ints, options: ReadOptions
) -> FolderTable:
    """The folder's rows at these `positions`, from 0, with what is known of the whole."""
    return FolderTable(
        to_cells(stored, headings(stored.column_names)),
        positions + 1,
        "row",
        notes=[*folder.notes, *unused_options(options)],
        row_names=headings(folder.index),
        headings=headings_of(stored.column_names),
        pieces=folder.pieces,
    )


def unused_options(options: ReadOptions) -> list[Note]:
    return [NotForParquet(name) for name in _NOT_FOR_PARQUET if getattr(options, name) is not None]


def headings(stored_names: list[str]) -> list[str]:
    """The names that a `Table` gives these columns."""
    return unique([tidy(name) for name in stored_names])


def to_cells(stored: pa.Table, names: list[str]) -> pd.DataFrame:
    """The columns in pandas' types, under these names."""
    return pd.DataFrame(dict(zip(names, map(_from_arrow, stored.columns), strict=True)))


def _from_arrow(column: Any) -> pd.Series:
    """Whole numbers stay whole and exact, even beside missing values."""
    if pa.types.is_integer(column.type):
        return pd.Series(column, dtype=pd.ArrowDtype(column.type))
    try:
        return column.to_pandas()
    except (pa.ArrowException, *NOT_CONVERTED):
        # Such as a date after the year 9999, which may be in a column that nobody needs.
        return column_text(pd.Series(column, dtype=pd.ArrowDtype(column.type)))


def _check_size(n_rows: int, n_columns: int) -> None:
    if n_columns > _limits.MAX_COLUMNS or n_rows * n_columns > _limits.MAX_UNPACKED_BYTES / 4:
        raise ValueError(
            f"{n_rows:,} rows of {n_columns:,} columns are past the limit for a table in memory. "
            "Keep only the columns that you need, or fit with --scheduler local."
        )
