"""Hand a Parquet folder's columns to the library through Dask, as they would be read in memory.

One pass takes a sample to choose the features by, and the next gathers the columns' different
values. What those settle, such as levels, spellings and decimal marks, every piece then follows.
"""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Self

import numpy as np
import pandas as pd
import pyarrow as pa

from hfdp._types import Ints
from hfdp.cli import grouping, remarks, table_input
from hfdp.cli.fit.roles import Roles
from hfdp.data.column_types import about_ends
from hfdp.data.dask_blocks import DaskBlocks
from hfdp.data.dask_guard import guard
from hfdp.data.dask_survey import encode_partition
from hfdp.data.dataset import Dataset
from hfdp.data.missing_codes import about_codes
from hfdp.data.raw import RawTable
from hfdp.data.schema import TableSchema
from hfdp.data.side_inputs import SideInputs
from hfdp.data.training import TableOptions, TrainingTable, surveyed_schema
from hfdp.files.inferences import ErrorCells
from hfdp.files.parquet import folder_table, headings, to_cells
from hfdp.files.parquet_digest import Digest, padded, parser_of, sample_of, spread_positions
from hfdp.files.parquet_folder import ParquetFolder, Piece
from hfdp.files.parsing import CellParser, FileColumn
from hfdp.files.table import ReadOptions


@dataclass(frozen=True)
class FolderSample:
    """Some `rows` from all over a folder. The notes about the folder are in `parser.table`."""

    folder: ParquetFolder
    rows: pa.Table
    parser: CellParser

    @classmethod
    def take(cls, folder: ParquetFolder, options: ReadOptions) -> Self:
        positions = spread_positions(folder.n_rows)
        starts = [piece.start for piece in folder.pieces[1:]]
        shares = np.split(positions, positions.searchsorted(starts))
        reads = [partial(sample_of, folder.schema, positions=own) for own in shares]
        rows = pa.concat_tables(DaskBlocks(folder.pieces, reads).compute())
        table = folder_table(folder, rows, positions, options)
        table.note(remarks.RowsRead(folder.n_rows, len(folder.schema)))
        return cls(folder, rows, CellParser(table, options))

    def fields(self, names: list[str]) -> pa.Schema:
        """The columns that the table has under these names, as the files have them."""
        field_of = dict(zip(headings(self.rows.column_names), self.folder.schema, strict=True))
        return pa.schema([field_of[name] for name in names])

    def parser_for(self, cells: pd.DataFrame, places: Ints) -> CellParser:
        """For other cells of the folder. What it infers goes to the same notes."""
        table = replace(self.parser.table, cells=cells, places=places)
        return CellParser(table, self.parser.options)


@dataclass(frozen=True)
class FolderSurvey:
    """Stand-ins for the `features` and the `groups`, with all their values but not their rows."""

    sample: FolderSample
    features: list[FileColumn]
    groups: pd.DataFrame
    exempt: list[Any]

    @classmethod
    def make(cls, sample: FolderSample, roles: Roles, exempt: list[str]) -> Self:
        pairs = zip(roles.features, sample.fields(roles.features).types, strict=True)
        counted = [n for n, kind in pairs if n in roles.declared_columns or not _is_number(kind)]
        names, sets = counted + roles.groups, [*([name] for name in counted), roles.groups]
        digest = partial(_digest, sample.fields(names), names, sets, sample.parser.options)
        pieces = sample.folder.pieces
        found = DaskBlocks(pieces, [digest] * len(pieces)).compute()
        *columns, groups = map(Digest.joined, zip(*found, strict=True))
        parsers = _stand_ins(sample, dict(zip(counted, columns, strict=True)))
        features = [
            FileColumn(parsers.get(name, sample.parser), name, name, name in roles.declared_columns)
            for name in roles.features
        ]
        return cls(sample, features, *_read_groups(sample, groups, exempt))

    def training_table(self, options: TableOptions) -> TrainingTable:
        """Type the columns, and encode every piece once."""
        folder, side = self.sample.folder, SideInputs(self.groups)
        groups = side.groups(len(self.groups), options.exempt, each=options.each)
        names = [column.name for column in self.features]
        table = RawTable(names, folder.n_rows, self.features)
        schema = surveyed_schema(table, side, groups.names, options)
        encoder = _PieceEncoder(
            self.sample.fields(names + list(self.groups)),
            self.sample.parser.options,
            schema,
            self.decimal_marks(schema),
            {name: list(own.dropna().unique()) for name, own in self.groups.items()},
            groups.exempt,
        )
        lengths = [len(piece.rows) for piece in folder.pieces]
        guarded = guard(folder.pieces, encoder, lengths, _changed)
        self.note_gaps(names, guarded.gaps)
        warnings = about_codes(schema.features, guarded.glance.T)
        warnings += about_ends(schema.features, options.declared)
        return TrainingTable(schema, guarded.blocks, warnings)

    def note_gaps(self, names: list[str], gaps: Ints) -> None:
        table = self.sample.parser.table
        if len(self.sample.rows) < self.sample.folder.n_rows:
            # These were counted on stand-ins. The note on gaps counts them in every row.
            table.notes[:] = [note for note in table.notes if not isinstance(note, ErrorCells)]
        table_input.note_gap_counts(table, names, gaps)

    def decimal_marks(self, schema: TableSchema) -> dict[str, str]:
        """Of each column that has numbers as text. One piece may not have the proof of it."""
        marks = {}
        types = self.sample.fields([own.name for own in self.features]).types
        for raw, column, kind in zip(self.features, schema.features, types, strict=True):
            if not _is_number(kind) and not any(isinstance(own, str) for own in column.levels):
                raw.numbers()  # For the notes on signs and marks.
                marks[raw.name] = raw.parser.decimal_mark(raw.parser.column(raw.name))
        return marks


def _is_number(kind: pa.DataType) -> bool:
    return bool(pa.types.is_integer(kind) or pa.types.is_floating(kind))


def _digest(
    fields: pa.Schema, names: list[str], sets: list[list[str]], options: ReadOptions, piece: Piece
) -> list[Digest]:
    stored = piece.read(fields).rename_columns(names)
    parser = parser_of(piece, stored, names, options)
    return [Digest.of(stored.select(own), parser) for own in sets]


def _stand_ins(sample: FolderSample, digests: dict[str, Digest]) -> dict[str, CellParser]:
    """A parser for each of these columns. It has the others too, which may settle a doubt."""
    if not digests:
        return {}
    rows = {name: digest.in_proportion() for name, digest in digests.items()}
    length = max(map(len, rows.values()))
    names, first = list(sample.parser.table.cells), np.arange(min(length, len(sample.rows)))
    columns = [
        padded(digests[name].values[0], rows[name], length)
        if name in digests
        else padded(sampled, first, length)
        for name, sampled in zip(names, sample.rows.columns, strict=True)
    ]
    cells = to_cells(pa.table(columns, names=names), names)
    return {name: sample.parser_for(cells, own.places[rows[name]]) for name, own in digests.items()}


def _read_groups(
    sample: FolderSample, digest: Digest, exempt: list[str]
) -> tuple[pd.DataFrame, list[Any]]:
    rows, names = digest.in_proportion(), digest.values.column_names
    parser = sample.parser_for(to_cells(digest.values.take(rows), names), digest.places[rows])
    weights = np.pad(digest.counts, (0, len(rows) - len(digest.counts)))
    return grouping.read_groups(parser, names, exempt, weights=weights)


@dataclass(frozen=True)
class _PieceEncoder:
    """`fields` are the features and then the groups, and `spellings` each group column's values."""

    fields: pa.Schema
    options: ReadOptions
    schema: TableSchema
    decimal_marks: dict[str, str]
    spellings: dict[str, list[str]]
    any_exempt: bool

    def __call__(self, piece: Piece) -> Dataset:
        features = [column.name for column in self.schema.features]
        names = features + list(self.spellings)
        columns = [
            _as_floats(column) if self.decimal_marks.get(name) == "." else column
            for name, column in zip(names, piece.read(self.fields).columns, strict=True)
        ]
        parser = parser_of(piece, pa.table(columns, names=names), names, self.options)
        parsers = {
            name: CellParser(parser.table, replace(self.options, decimal=mark))
            for name, mark in self.decimal_marks.items()
        }
        raw = [FileColumn(parsers.get(name, parser), name, name) for name in features]
        groups = {name: _categorical(parser, name, own) for name, own in self.spellings.items()}
        pair = RawTable(features, len(piece.rows), raw), pd.DataFrame(groups)
        return encode_partition(self.schema, self.any_exempt, pair)


def _categorical(parser: CellParser, name: str, spellings: list[str]) -> pd.Categorical:
    """A column's categories in the form that is quickest to number."""
    column = parser.column(name)
    row_of_value = np.zeros(len(column.values), dtype=np.int64)
    row_of_value[column.codes] = np.arange(len(column.codes))
    return pd.Categorical(parser.categories(name, spellings).iloc[row_of_value])[column.codes]


def _as_floats(column: pa.ChunkedArray) -> pa.ChunkedArray:
    """Decimals, or text that is all plain numbers, without reading each value in every pass."""
    try:
        return column.cast(pa.string()).cast(pa.float64())
    except pa.ArrowException:
        return column


def _changed() -> ValueError:
    return ValueError("The files changed while they were in use. Run the command again.")
