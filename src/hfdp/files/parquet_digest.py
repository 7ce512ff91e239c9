"""Small stand-ins for a Parquet folder: rows from all over it, and its columns' different values.

The same `CellParser` that reads a table in memory then reads these, and comes to the same view.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd
import pyarrow as pa

from hfdp import _limits
from hfdp._types import Ints
from hfdp.files.cells import NOT_CONVERTED, column_text
from hfdp.files.parquet import FolderTable, to_cells
from hfdp.files.parquet_folder import Piece
from hfdp.files.parsing import CellParser
from hfdp.files.table import ReadOptions

SAMPLE_ROWS = 20_000

_RUN_ROWS = 10
"""Neighbours are sampled together, so that a sorted column still shows its repeats."""

_MOST_VALUES = 4 * _limits.MAX_LEVELS
"""Of one piece. A column with more, however they are spelled, is no category and no group."""


def spread_positions(n_rows: int) -> Ints:
    """Those of about `SAMPLE_ROWS` rows, evenly from the first to the last, or else of all."""
    if n_rows <= SAMPLE_ROWS:
        return np.arange(n_rows)
    starts = np.linspace(0, n_rows - _RUN_ROWS, SAMPLE_ROWS // _RUN_ROWS).astype(np.int64)
    return (starts[:, None] + np.arange(_RUN_ROWS)).ravel()


def sample_of(schema: pa.Schema, piece: Piece, positions: Ints) -> pa.Table:
    """The rows at these positions in the folder. All are read, so any damage shows now."""
    return piece.read(schema).take(positions - piece.start)


def parser_of(piece: Piece, stored: pa.Table, names: list[str], options: ReadOptions) -> CellParser:
    """For the rows that were read from a piece, with their columns under these names."""
    places = piece.start + np.arange(1, len(stored) + 1)
    return CellParser(FolderTable(to_cells(stored, names), places, pieces=[piece]), options)


@dataclass(frozen=True)
class Digest:
    """The different rows of some columns, with the `counts` of each and its first one's place."""

    values: pa.Table
    counts: Ints
    places: Ints

    @classmethod
    def of(cls, stored: pa.Table, parser: CellParser) -> Self:
        """Of these columns of a piece, which `parser` has under the same names.

        If there are too many values, those that settle a decimal mark are still kept.
        """
        codes = _row_codes(parser.table.cells[stored.column_names])
        firsts, counts = np.unique(codes, return_index=True, return_counts=True)[1:]
        kept = np.arange(len(firsts)) < _MOST_VALUES
        if not kept.all():
            column = parser.column(stored.column_names[0])
            proofs = (column.proof_of(mark) for mark in ".,")
            kept[[codes[column.first_row(own)] for own in proofs if own is not None]] = True
        return cls(stored.take(firsts[kept]), counts[kept], parser.table.places[firsts[kept]])

    @classmethod
    def joined(cls, digests: Sequence[Self]) -> Self:
        values = pa.concat_tables(own.values for own in digests)
        codes = _row_codes(to_cells(values, values.column_names))
        firsts = np.unique(codes, return_index=True)[1]
        counts = np.bincount(codes, np.concatenate([own.counts for own in digests]))
        places = np.concatenate([own.places for own in digests])
        return cls(values.take(firsts), counts.astype(np.int64), places[firsts])

    def in_proportion(self) -> Ints:
        """Each value's position once, and then as often again as makes it as common as it is."""
        scale = min(1.0, SAMPLE_ROWS / self.counts.sum())
        once = np.arange(len(self.counts))
        more = np.maximum(np.round(scale * self.counts).astype(np.int64) - 1, 0)
        return np.concatenate([once, once.repeat(more)])


def _row_codes(cells: pd.DataFrame) -> Ints:
    """Number the different rows as they first appear."""
    codes = np.zeros(len(cells), dtype=np.int64)
    for _, column in cells.items():
        try:
            own, distinct = pd.factorize(column, use_na_sentinel=False)
        except NOT_CONVERTED:
            own, distinct = pd.factorize(column_text(column))
        codes = pd.factorize(codes * len(distinct) + own)[0]
    return codes


def padded(column: pa.ChunkedArray, positions: Ints, length: int) -> pa.ChunkedArray:
    """These values of a column, and then missing ones up to this length."""
    indices = np.resize(positions, length)
    return column.take(pa.array(indices, mask=np.arange(length) >= len(positions)))
