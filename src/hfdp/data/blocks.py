"""A table in blocks of rows: in memory and worked on by threads, or the partitions of Dask."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any, Protocol, Self

import numpy as np

from hfdp._parallel import thread_count
from hfdp._types import Floats, Ints
from hfdp.data.dataset import Dataset

_BLOCK_ROWS = 25_000


def add_up(results: Iterable[Sequence[Any]]) -> list[Any]:
    """The sums of the blocks' results, item by item and in a fixed order."""
    return [sum(items) for items in zip(*results, strict=True)]


class Blocks(Protocol):
    """The blocks of a table, or something made of each. `each` has one more argument for each."""

    @property
    def counts(self) -> Ints:
        """The rows of each stratum in each block, with shape (blocks, strata)."""

    @property
    def in_memory(self) -> bool:
        """Whether `map` may also return something for every row."""

    def in_pieces(self) -> "Blocks":
        """The same rows in blocks that are small enough to work on quickly."""

    def map(self, function: Callable[..., Any], *each: Any) -> list[Any]:
        """The results, which must be small."""

    def total(self, function: Callable[..., Sequence[Any]]) -> list[Any]:
        """The sums of the results, item by item and in a fixed order."""

    def derive(self, function: Callable[..., Any], *each: Any) -> Self:
        """The results, left where the blocks are."""

    def rooms(self, width: int) -> Sequence[Floats | None]:
        """For each block, flat space for `width` numbers a row, or None if it should make some."""

    def labels(self) -> Any:
        """The blocks, which are labels, as one column in the form of the user's table."""

    def stack(self, function: Callable[..., Floats], width: int) -> Any:
        """The results (rows, width), one below another. `function` may be given room to fill."""


@dataclass(frozen=True)
class MemoryBlocks:
    """Blocks in memory. Their sizes do not depend on the threads, so neither do the results."""

    items: list[Any]
    counts: Ints
    pool: Executor | None
    in_memory = True

    def in_pieces(self) -> Self:
        return self

    def map(self, function: Callable[..., Any], *each: Any) -> list[Any]:
        return list((self.pool.map if self.pool else map)(function, self.items, *each))

    def total(self, function: Callable[..., Sequence[Any]]) -> list[Any]:
        return add_up(self.map(function))

    def derive(self, function: Callable[..., Any], *each: Any) -> Self:
        return replace(self, items=self.map(function, *each))

    def rooms(self, width: int) -> list[Floats]:
        """Slices of one array. Unlike many small ones, it is freed whole."""
        ends = width * self.counts.sum(axis=1).cumsum()
        return np.split(np.empty(ends[-1]), ends[:-1])

    def labels(self) -> Ints:
        return np.concatenate(self.items)

    def stack(self, function: Callable[..., Floats], width: int) -> Floats:
        ends = self.counts.sum(axis=1).cumsum()
        whole = np.empty((ends[-1], width))
        self.map(function, np.split(whole, ends[:-1]))
        return whole


@contextmanager
def in_blocks(rows: Dataset | Blocks, n_jobs: int | None) -> Iterator[Blocks]:
    """The rows as blocks, with any threads that work on them."""
    if not isinstance(rows, Dataset):
        yield rows
        return
    n_blocks = 2 * -(-len(rows) // (2 * _BLOCK_ROWS))
    edges = np.linspace(0, len(rows), n_blocks + 1).astype(int)
    items = [rows.take(slice(*ends)) for ends in pairwise(edges)]
    n_threads = thread_count(n_jobs)
    pool = ThreadPoolExecutor(n_threads) if n_threads > 1 else None
    try:
        yield MemoryBlocks(items, np.array([item.groups.sizes for item in items]), pool)
    finally:
        if pool:
            pool.shutdown(cancel_futures=True)
