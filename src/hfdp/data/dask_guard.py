"""Make sure that every pass over a Dask collection sees the rows that the first one saw.

The bound is shared out by each partition's counts, and labels are given by position. So a
partition that has changed must be an error.
"""

import zlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import accumulate
from typing import Any, NamedTuple, Self

import numpy as np

from hfdp._messages import Message
from hfdp._types import Floats, Ints
from hfdp.data.dask_blocks import DaskBlocks
from hfdp.data.dask_partitions import not_repeatable
from hfdp.data.dask_pieces import pieces_of
from hfdp.data.dataset import Dataset

_GLANCE_ROWS = 20_000


class Fingerprint(NamedTuple):
    """Checksums that depend on the rows and on their order."""

    n_rows: int
    features: int
    groups: int

    @classmethod
    def of(cls, data: Dataset) -> Self:
        codes = data.groups.codes.astype(np.uint16)
        return cls(len(data), zlib.crc32(coarse(data.X).ravel("F").data), zlib.crc32(codes.data))


def coarse(X: Floats) -> np.ndarray:
    """The values without their last bits, which depend on the order in which Dask adds."""
    with np.errstate(over="ignore", under="ignore"):
        return X.astype(np.float32, order="F")


class Record(NamedTuple):
    """Of an encoded partition: its rows' fingerprint and its first row's, and what it holds.

    `piece_counts` are the rows of each stratum in its `pieces_of`.
    `gaps` counts each column's missing values. `glance` has a few rows, and each column's ends.
    """

    whole: Fingerprint
    first_row: Fingerprint
    piece_counts: Ints
    gaps: Ints
    glance: Floats


@dataclass(frozen=True)
class Guarded:
    """`blocks` that are each a `Dataset`, and the `records` that they are held to."""

    blocks: DaskBlocks
    records: list[Record]

    @property
    def gaps(self) -> Ints:
        return np.sum([own.gaps for own in self.records], axis=0)

    @property
    def glance(self) -> Floats:
        """Rows from all over the table, and among them each column's ends."""
        return np.vstack([own.glance for own in self.records])


def guard(
    raw: Sequence[Any],
    encode: Callable[[Any], Dataset],
    lengths: Sequence[int],
    changed: Callable[[], ValueError] = not_repeatable,
) -> Guarded:
    """Encode every partition once, to find any bad cell now and to record what each one holds.

    `lengths` are the partitions' as an earlier pass found them, and `changed` makes the error.
    """
    step = -(-sum(lengths) // _GLANCE_ROWS)
    records = DaskBlocks(raw, [partial(_try_to_record, encode, step)] * len(raw)).compute()
    for record, start in zip(records, accumulate(lengths, initial=0), strict=False):
        if isinstance(record, ValueError):
            raise _in_whole_table(record, start)
    if [own.whole.n_rows for own in records] != list(lengths):
        raise changed()
    reads = [partial(_encode_unchanged, encode, changed, own.whole) for own in records]
    piece_counts = [own.piece_counts for own in records]
    counts = np.array([own.sum(axis=0) for own in piece_counts])
    return Guarded(DaskBlocks(raw, reads, counts, piece_counts=piece_counts), records)


def _try_to_record(
    encode: Callable[[Any], Dataset], step: int, partition: Any
) -> Record | ValueError:
    """An error is returned, so that the first partition's is shown, whichever was done first."""
    try:
        return _record(step, encode(partition))
    except ValueError as error:
        return error


def _in_whole_table(error: ValueError, start: int) -> ValueError:
    """The error with any row counted from the top of the table, where its partition has `start`."""
    said = error.args[0] if error.args else None
    if not (isinstance(said, Message) and "position" in said.values):
        return error
    values = said.values | {"position": said.values["position"] + start}
    return ValueError(Message(said.template, **values))


def _record(step: int, data: Dataset) -> Record:
    X = data.X
    glance = X[::step]
    if step > 1 and len(X):
        glance = np.vstack([glance, np.fmin.reduce(X), np.fmax.reduce(X)])
    first_row = Fingerprint.of(data.take(slice(1)))
    gaps = np.isnan(X).sum(axis=0)
    piece_counts = np.array([piece.groups.sizes for piece in pieces_of(data)])
    return Record(Fingerprint.of(data), first_row, piece_counts, gaps, glance)


def _encode_unchanged(
    encode: Callable[[Any], Dataset],
    changed: Callable[[], ValueError],
    expected: Fingerprint,
    partition: Any,
) -> Dataset:
    data = encode(partition)
    if Fingerprint.of(data) != expected:
        raise changed()
    return data
