"""A table in parts: blocks of rows in memory, worked on by threads, or Dask partitions."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
from joblib import effective_n_jobs

from hfdp._types import Ints
from hfdp.estimators.inputs import Given, Layout, read_training
from hfdp.model.dataset import Dataset

_BLOCK_ROWS = 25_000
_LARGE = 90_000


@dataclass
class Blocks:
    """Parts in memory. Their sizes do not depend on the threads, so neither do the results."""

    items: list[Any]
    pool: Executor | None

    @property
    def counts(self) -> Ints:
        """The rows of each stratum in each part."""
        return np.array([item.groups.sizes for item in self.items])

    def map(self, function: Callable[..., Any], *each: Sequence[Any]) -> list[Any]:
        return list((self.pool.map if self.pool else map)(function, self.items, *each))

    def derive(self, function: Callable[..., Any], *each: Sequence[Any]) -> "Blocks":
        return Blocks(self.map(function, *each), self.pool)


def is_dask(X: Any) -> bool:
    return hasattr(X, "__dask_graph__")


def is_large(data: Dataset) -> bool:
    """Whether it pays to fit a sample first, and to finish in blocks."""
    return len(data) > _LARGE and not data.groups.uncertain


def stand_in(X: Any) -> Any:
    """X, or for a Dask collection a table of one row with the same columns."""
    if not is_dask(X):
        return X
    row = np.zeros((1, X.shape[1]))
    return pd.DataFrame(row, columns=X.columns) if hasattr(X, "columns") else row


def read_any(X: Any, given: Given, exempt: Any, declared: dict[str, Any]) -> tuple[Layout, Any]:
    """The layout of a training table, and its rows: a `Dataset`, or Dask's `Partitions`."""
    if not is_dask(X):
        return read_training(X, given, exempt, **declared)
    from hfdp.estimators.partitions import read_partitions

    return read_partitions(X, given, exempt, declared)


@contextmanager
def as_parts(data: Any, n_jobs: int | None) -> Iterator[Any]:
    """What `read_any` gave, as parts."""
    if not isinstance(data, Dataset):
        yield data
        return
    edges = np.linspace(0, len(data), 2 * -(-len(data) // (2 * _BLOCK_ROWS)) + 1).astype(int)
    items = [data.take(slice(*ends)) for ends in pairwise(edges)]
    pool = ThreadPoolExecutor(n) if (n := effective_n_jobs(n_jobs or 1)) > 1 else None
    try:
        yield Blocks(items, pool)
    finally:
        if pool:
            pool.shutdown(cancel_futures=True)
