"""Dask's partitions as blocks of a table. Nothing is kept on the workers, so any may be lost."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple, Self

import dask
import numpy as np
import pandas as pd

from hfdp import _limits
from hfdp._types import Floats, Ints
from hfdp._validation import column_names
from hfdp.data.column_types import LEVELLED_KINDS, resolve_declarations
from hfdp.data.dataset import Dataset
from hfdp.data.raw import Census, FrameColumn, RawTable
from hfdp.data.schema import TableSchema
from hfdp.data.side_inputs import SideInputs
from hfdp.fairness.groups import Groups


@dataclass(frozen=True)
class DaskBlocks:
    """`raw` are the delayed partitions of X and of the groups, and `steps` what is made of them.

    Each pass is a single task for a partition, from reading it to its small result.
    """

    X: Any
    raw: list[tuple[Any, Any]]
    steps: tuple[tuple[Callable[..., Any], tuple[Sequence[Any], ...]], ...] = ()
    counts: Any = None
    in_memory = False

    def derive(self, function: Callable[..., Any], *each: Any) -> Self:
        return replace(self, steps=(*self.steps, (function, each)))

    def map(self, function: Callable[..., Any], *each: Any) -> list[Any]:
        return list(dask.compute(*self.derive(function, *each)._tasks()))

    def rooms(self, width: int) -> list[None]:
        return [None] * len(self.raw)

    def labels(self) -> Any:
        """A Dask series with X's index, or an array if X is one."""
        if not hasattr(self.X, "columns"):
            return self._array((), np.int64)
        from dask import dataframe

        meta = pd.Series([], self.X._meta.index, np.int64, "cluster")
        return dataframe.from_delayed(self._tasks(_as_series), meta, self.X.divisions)

    def stack(self, function: Callable[..., Floats], width: int) -> Any:
        return self.derive(function)._array((width,), float)

    def _tasks(self, finish: Callable[[Any, Any], Any] | None = None) -> list[Any]:
        """A delayed result for each partition, which `finish` may dress given X's partition."""
        tasks = []
        for at, pair in enumerate(self.raw):
            steps = [(function, [own[at] for own in each]) for function, each in self.steps]
            tasks.append(dask.delayed(_Task(steps, finish))(*pair))
        return tasks

    def _array(self, shape: tuple[int, ...], dtype: Any) -> Any:
        """These results as a Dask array, whose rows have this shape."""
        from dask import array

        pairs = zip(self._tasks(), self.counts.sum(axis=1).tolist(), strict=True)
        return array.concatenate([array.from_delayed(t, (n, *shape), dtype) for t, n in pairs])


@dataclass
class _Task:
    steps: list[tuple[Callable[..., Any], list[Any]]]
    finish: Callable[[Any, Any], Any] | None

    def __call__(self, X: Any, groups: Any) -> Any:
        result: Any = X, groups
        for function, arguments in self.steps:
            result = function(result, *arguments)
        return self.finish(result, X) if self.finish else result


def _as_series(labels: Ints, X: pd.DataFrame) -> pd.Series:
    return pd.Series(labels, X.index, name="cluster")


class _Findings(NamedTuple):
    """What one partition reports: its groups, and for each column its census and levels."""

    group_sizes: dict[Any, int]
    n_exempt: int
    censuses: list[Census]
    distinct: list[pd.Series]


@dataclass(frozen=True)
class _SurveyedColumn(FrameColumn):
    """A column of which we have only the different values, and each partition's census."""

    censuses: Sequence[Census] = ()

    def census(self) -> Census:
        return replace(
            super().census(),
            n_numbers=sum(own.n_numbers for own in self.censuses),
            n_words=sum(own.n_words for own in self.censuses),
        )


@dataclass(frozen=True)
class Survey:
    """What one pass has found. `table` is enough to type the columns, but has no rows to encode."""

    blocks: DaskBlocks
    table: RawTable
    findings: list[_Findings]

    @property
    def group_names(self) -> tuple[Any, ...]:
        return tuple(dict.fromkeys(name for own in self.findings for name in own.group_sizes))

    @property
    def n_counted(self) -> int:
        return sum(sum(own.group_sizes.values()) for own in self.findings)

    def encoded(self, schema: TableSchema) -> DaskBlocks:
        """Blocks that are each a `Dataset`."""
        counts = np.array(
            [[own.group_sizes.get(a, 0) for a in schema.group_names] for own in self.findings]
        )
        exempt = [own.n_exempt for own in self.findings]
        if any(exempt):
            counts = np.column_stack([counts, exempt])
        return replace(self.blocks, counts=counts).derive(partial(_encode, schema, any(exempt)))


def survey_partitions(X: Any, side: SideInputs, exempt: Any, declared: Mapping[str, Any]) -> Survey:
    """Find the groups and the columns' levels in one pass, in which only those leave a worker."""
    blocks = DaskBlocks(X, _paired_partitions(X, side))
    names = column_names(X, X.shape[1])
    declarations = resolve_declarations(declared, names)
    levelled = [j for j, own in declarations.items() if own.kind in LEVELLED_KINDS]
    findings = blocks.map(partial(_survey, exempt, names, levelled))
    if not any(own.group_sizes for own in findings):
        raise ValueError("X has no rows that count towards the bound. Check the table and exempt.")
    columns = [
        _SurveyedColumn(
            name,
            pd.concat([own.distinct[j] for own in findings]).drop_duplicates(),
            censuses=[own.censuses[j] for own in findings],
        )
        for j, name in enumerate(names)
    ]
    return Survey(blocks, RawTable(names, 0, columns), findings)


def _paired_partitions(X: Any, side: SideInputs) -> list[tuple[Any, Any]]:
    groups = side.sensitive_features
    for name in ("group_probabilities", "covariates"):
        if getattr(side, name) is not None:
            raise ValueError(f"{name} cannot be combined with a Dask collection. Fit in memory.")
    if X.ndim != 2 or not (groups is None or dask.is_dask_collection(groups)):
        raise ValueError(
            "With Dask, X must have rows and columns, and sensitive_features must be a Dask "
            "collection with the same partitions, such as a column of the same frame."
        )
    both_arrays = hasattr(X, "chunks") and hasattr(groups, "chunks")
    # A length that Dask does not know is NaN, which equals nothing.
    if both_arrays and X.shape[0] == groups.shape[0]:
        groups = groups.rechunk({0: X.chunks[0]})
    own = _delayed_partitions(X)
    others = [None] * len(own) if groups is None else _delayed_partitions(groups)
    if len(others) != len(own):
        raise ValueError(
            f"X has {len(own)} partitions and sensitive_features has {len(others)}. Take both "
            "from one frame, or repartition them alike."
        )
    return list(zip(own, others, strict=True))


def _delayed_partitions(collection: Any) -> list[Any]:
    if hasattr(collection, "chunks"):
        whole = collection if collection.ndim == 1 else collection.rechunk({1: -1})
        return list(whole.to_delayed(optimize_graph=False).ravel())
    # Optimising may join small partitions, and differently for X and for the groups.
    return list(collection.to_delayed(optimize_graph=False))


def _groups(X: Any, values: Any, exempt: Any) -> Groups:
    if len(X) == 0:
        return Groups(np.zeros(0, np.int64), ())
    return SideInputs(values).groups(len(X), exempt)


def _survey(exempt: Any, names: list[Any], levelled: list[int], pair: tuple[Any, Any]) -> _Findings:
    groups, frame = _groups(*pair, exempt), pd.DataFrame(pair[0])
    sizes = dict(zip(groups.names[: _limits.MAX_GROUPS + 1], groups.sizes.tolist(), strict=False))
    censuses, distinct = [], []
    for j, (_, cells) in enumerate(frame.items()):
        censuses.append(FrameColumn(names[j], cells).census())
        if cells.dtype.kind in "iuf" and j not in levelled:
            distinct.append(cells.head(0))
        else:
            distinct.append(cells.dropna().drop_duplicates().head(_limits.MAX_LEVELS + 1))
    return _Findings(sizes, int(groups.sizes[-1]) if groups.exempt else 0, censuses, distinct)


def _encode(schema: TableSchema, any_exempt: bool, pair: tuple[Any, Any]) -> Dataset:
    X, groups = pair[0], _groups(*pair, schema.exempt).among(schema.group_names)
    values = schema.encode_features(RawTable.of(X)) if len(X) else np.empty(X.shape)
    return Dataset(values, replace(groups, exempt=any_exempt), np.empty((len(X), 0)))
