"""Make labels a column of the user's Dask frame, so that `assign` gives each row its own.

Dask lines up a series that is made from the frame partition by partition, and any other by the
index, which files and merges repeat. Its optimiser may also join a frame's partitions, or move
their borders. So there are three ways, and the first that works is taken:

- *by content*: the series is made from the frame, and recognises each partition that it is given
  as a run of the fit's own;
- *by position*: it is made from the frame, and looks each row's number up in a list of all labels;
- *by index*: for a shuffled frame, which is pinned in memory and must have a unique index.

The first two check the rows whenever they are computed.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial
from typing import Any

import dask
import numpy as np
import pandas as pd
from dask import dataframe
from pandas.util import hash_pandas_object

from hfdp._types import Floats, Ints
from hfdp.data.dask_blocks import DaskBlocks
from hfdp.data.dask_guard import Fingerprint, Guarded, Record, coarse
from hfdp.data.dask_partitions import is_frame, not_repeatable, partitions_of
from hfdp.data.dask_pieces import Chain
from hfdp.data.dataset import Dataset

Encode = Callable[[tuple[Any, Any]], Dataset]
"""From a partition of X and one of the groups to their rows as numbers."""

Features = Callable[[pd.DataFrame], Floats]
"""The same for X alone."""

AsSeries = Callable[[DaskBlocks], Any]

_LABELS = "__hfdp_labels__"


def line_up(X: Any, groups: Any, guarded: Guarded, encode: Encode, features: Features) -> AsSeries:
    """How to line labels up with a frame that is not shuffled. Each way is tried on labels of 1."""
    ways = [partial(_by_position, X, features)]
    filled = [own.whole for own in guarded.records if own.whole.n_rows]
    if len(set(filled)) == len(filled) and (groups is None or is_frame(groups)):
        ways.insert(0, partial(_by_content, X, groups, encode, guarded.records))
    ones, failure = guarded.blocks.derive(_ones), None
    for way in ways:
        try:
            trial = way(ones, on_trial=True)
            if _is_made_from(X, trial) and trial.sum().compute() == ones.counts.sum():
                return way
        except Exception as error:  # Dask fails in many ways on partitions that do not pair up.
            failure = error
    raise not_repeatable() from failure


def _ones(data: Dataset) -> Ints:
    return np.ones(len(data), dtype=np.int64)


def _is_made_from(X: Any, series: Any) -> bool:
    """Whether Dask would add the series to X as it is, without going by the index."""
    return type(X.assign(cluster=series).expr) is type(X.assign(cluster=0).expr)


def _as_series(labels: Ints, X: pd.DataFrame) -> pd.Series:
    return pd.Series(labels, X.index, np.int64, "cluster")


def _no_labels(X: Any) -> pd.Series:
    return _as_series(np.zeros(0, np.int64), X._meta)


def _mapped(X: Any, beside: Any, finder: Any, on_trial: bool) -> Any:
    """The labels are first added to X's own columns, so that Dask sees that those are needed.

    It might otherwise read the frame a second time for the user's columns, in other partitions.
    """
    labelled = X.map_partitions(
        _add_labels,
        beside,
        finder,
        on_trial,
        meta=X._meta.assign(**{_LABELS: _no_labels(X).to_numpy()}),
        align_dataframes=False,
        enforce_metadata=False,
    )
    return labelled[_LABELS].rename("cluster")


def _add_labels(X: pd.DataFrame, beside: Any, finder: Any, on_trial: bool) -> pd.DataFrame:
    """On trial, rows that are not found get 0, as workers would log an error."""
    labels = finder.find(X, beside) if len(X) else np.zeros(0, np.int64)
    if labels is None and not on_trial:
        raise not_repeatable()
    return X.assign(**{_LABELS: 0 if labels is None else labels.astype(np.int64)})


@dataclass(frozen=True)
class _ByContent:
    """The fit's partitions that have any rows, and the steps that label each."""

    encode: Encode
    records: list[tuple[Fingerprint, Fingerprint]]
    chains: list[Chain]

    def find(self, X: pd.DataFrame, groups: Any) -> Ints | None:
        if groups is not None and len(groups) != len(X):
            return None
        data = self.encode((X, groups))
        fingerprint = cache(lambda start, stop: Fingerprint.of(data.take(slice(start, stop))))
        firsts = [at for at, (_, row) in enumerate(self.records) if row == fingerprint(0, 1)]
        runs = [run for first in firsts if (run := self._run(first, len(data), fingerprint))]
        if len(runs) != 1:
            return None
        return np.concatenate([self.chains[at](data.take(rows)) for at, rows in runs[0].items()])

    def _run(
        self, first: int, n_rows: int, fingerprint: Callable[[int, int], Fingerprint]
    ) -> dict[int, slice]:
        """Where each partition from the `first` is among the rows, if they are just such a run."""
        run, start = {}, 0
        for at in range(first, len(self.records)):
            expected = self.records[at][0]
            stop = start + expected.n_rows
            if stop > n_rows or fingerprint(start, stop) != expected:
                break
            run[at] = slice(start, stop)
            start = stop
        return run if start == n_rows else {}


def _by_content(
    X: Any,
    groups: Any,
    encode: Encode,
    records: list[Record],
    labels: DaskBlocks,
    on_trial: bool = False,
) -> Any:
    filled = {at: (own.whole, own.first_row) for at, own in enumerate(records) if own.whole.n_rows}
    finder = _ByContent(encode, list(filled.values()), list(map(labels.chain, filled)))
    # Delayed, it goes to each worker once, and not with every task.
    return _mapped(X, groups, dask.delayed(finder, traverse=False), on_trial)


@dataclass(frozen=True)
class _ByPosition:
    """Every row's label and checksum, in four bytes."""

    features: Features
    rows: np.ndarray

    def find(self, X: pd.DataFrame, numbers: pd.Series) -> Ints | None:
        labels, expected = self.rows[numbers.iloc[0] - 1 : numbers.iloc[-1]].T
        found = _row_hashes(self.features(X)).astype(np.uint16)
        return labels if np.array_equal(found, expected) else None


def _by_position(X: Any, features: Features, labels: DaskBlocks, on_trial: bool = False) -> Any:
    chains = list(map(labels.chain, range(len(labels.raw))))
    listed = DaskBlocks(labels.raw, labels.reads).derive(_list_rows, chains).delayed()
    finder = dask.delayed(partial(_ByPosition, features))(dask.delayed(np.vstack)(listed))
    numbers = X.map_partitions(_one_each, meta=_no_labels(X)).cumsum()
    return _mapped(X, numbers, finder, on_trial)


def _one_each(X: pd.DataFrame) -> pd.Series:
    return _as_series(np.ones(len(X), np.int64), X)


def _list_rows(data: Dataset, label: Chain) -> np.ndarray:
    return np.column_stack([own.astype(np.uint16) for own in (label(data), _row_hashes(data.X))])


def _row_hashes(values: Floats) -> np.ndarray:
    return hash_pandas_object(pd.DataFrame(coarse(values)), index=False).to_numpy()


def pin(X: Any, pairs: list[tuple[Any, Any]]) -> list[tuple[Any, Any]]:
    """Keep a shuffled frame's partitions in memory, if its index can tell the rows apart."""
    hashes = X.map_partitions(_index_hashes, meta=(None, np.uint64))
    n_distinct, n_rows = dask.compute(hashes.nunique(), hashes.count())
    if n_distinct < n_rows:
        raise not_repeatable()
    return list(dask.persist(*pairs))


def line_up_pinned(X: Any, guarded: Guarded, features: Features) -> AsSeries:
    """The same for a pinned frame, whose index must give the same rows when computed again."""
    pinned = [own for own, _ in guarded.blocks.raw]
    n_filled = sum(own.whole.n_rows > 0 for own in guarded.records)
    # A merge numbers each partition's rows afresh, which in a single one makes a unique index.
    if n_filled == 1 and X.index.name is None:
        raise not_repeatable()
    if _checksum(pinned, features) != _checksum(partitions_of(X.optimize()), features):
        raise not_repeatable()
    return partial(_by_index, X, pinned)


def _index_hashes(X: pd.DataFrame) -> pd.Series:
    return pd.Series(hash_pandas_object(X.index).to_numpy(), X.index)


def _checksum(partitions: list[Any], features: Features) -> int:
    """Of the rows with their index, in any order."""
    add_up = dask.delayed(partial(_sum_of_hashes, features))
    return int(sum(dask.compute(*map(add_up, partitions))) % 2**64)


def _sum_of_hashes(features: Features, X: pd.DataFrame) -> int:
    hashes = hash_pandas_object(pd.Series(_row_hashes(features(X)), X.index))
    return int(hashes.to_numpy().sum())


def _by_index(X: Any, pinned: list[Any], labels: DaskBlocks) -> Any:
    parts = list(map(dask.delayed(_as_series), labels.delayed(), pinned))
    return dataframe.from_delayed(parts, _no_labels(X), X.divisions).persist()
