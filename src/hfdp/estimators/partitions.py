"""Dask collections as parts of a table. Nothing is kept on the workers, so any may be lost."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import dask
import numpy as np
import pandas as pd

from hfdp import _limits
from hfdp._types import Ints
from hfdp._validation import column_names
from hfdp.estimators.inputs import Given, Layout
from hfdp.estimators.schema import as_table, encode, recognise
from hfdp.fairness.groups import Groups
from hfdp.model.dataset import Dataset


@dataclass(frozen=True)
class Partitions:
    """`raw` are the delayed partitions of X and of the groups, and `steps` what is made of them.

    Each pass is a single task for a partition, from reading it to its small result.
    """

    X: Any
    raw: list[tuple[Any, Any]]
    steps: tuple[tuple[Callable[..., Any], tuple[Sequence[Any], ...]], ...] = ()
    counts: Any = None

    def derive(self, function: Callable[..., Any], *each: Sequence[Any]) -> "Partitions":
        return replace(self, steps=(*self.steps, (function, each)))

    def tasks(self, finish: Callable[[Any, Any], Any] | None = None) -> list[Any]:
        """A delayed result for each partition, which `finish` may dress given X's partition."""
        return [
            dask.delayed(_Task([(f, [own[at] for own in each]) for f, each in self.steps], finish))(
                *pair
            )
            for at, pair in enumerate(self.raw)
        ]

    def map(self, function: Callable[..., Any], *each: Sequence[Any]) -> list[Any]:
        return list(dask.compute(*self.derive(function, *each).tasks()))

    def labels(self) -> Any:
        """These results as a Dask series with X's index, or as an array if X is one."""
        if not hasattr(self.X, "columns"):
            return self.array((), np.int64)
        from dask import dataframe

        meta = pd.Series([], self.X._meta.index, np.int64, "cluster")
        return dataframe.from_delayed(self.tasks(_as_series), meta, self.X.divisions)

    def array(self, shape: tuple[int, ...], dtype: Any) -> Any:
        """These results as a Dask array, whose rows have this shape."""
        from dask import array

        pairs = zip(self.tasks(), self.counts.sum(axis=1).tolist(), strict=True)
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


def _delayed_parts(collection: Any) -> list[Any]:
    if hasattr(collection, "chunks"):
        whole = collection if collection.ndim == 1 else collection.rechunk({1: -1})
        return list(whole.to_delayed(optimize_graph=False).ravel())
    # Optimising may join small partitions, and differently for X and for the groups.
    return list(collection.to_delayed(optimize_graph=False))


def read_partitions(
    X: Any, given: Given, exempt: Any, declared: dict[str, Any]
) -> tuple[Layout, Partitions]:
    """Find the groups and the columns' levels in one pass, in which only those leave a worker."""
    groups = given.sensitive_features
    for name in ("group_probabilities", "covariates"):
        if getattr(given, name) is not None:
            raise ValueError(f"{name} cannot be combined with a Dask collection. Fit in memory.")
    if X.ndim != 2 or not (groups is None or dask.is_dask_collection(groups)):
        raise ValueError(
            "With Dask, X must have rows and columns, and sensitive_features must be a Dask "
            "collection with the same partitions, such as a column of the same frame."
        )
    if (
        hasattr(X, "chunks")
        and hasattr(groups, "chunks")
        and not np.isnan(X.shape[0] + groups.shape[0])
    ):
        groups = groups.rechunk({0: X.chunks[0]}) if len(groups) == len(X) else groups
    pieces = _delayed_parts(X)
    others = [None] * len(pieces) if groups is None else _delayed_parts(groups)
    if len(others) != len(pieces):
        raise ValueError(
            f"X has {len(pieces)} partitions and sensitive_features has {len(others)}. Take both "
            "from one frame, or repartition them alike."
        )
    names, parts = (
        column_names(X, X.shape[1]),
        Partitions(X, list(zip(pieces, others, strict=True))),
    )
    listed = [name for kind in ("ordinal", "nominal") for name in declared.get(kind) or ()]
    surveys = parts.map(partial(_survey, exempt, names, listed))
    if not any(sizes for sizes, _, _ in surveys):
        raise ValueError("X has no rows that count towards the bound. Check the table and exempt.")
    distinct = [
        pd.concat(column).drop_duplicates() for column in zip(*(s[2] for s in surveys), strict=True)
    ]
    widest = max(max(map(len, distinct)), 1)
    padded = pd.concat([c.reset_index(drop=True).reindex(range(widest)) for c in distinct], axis=1)
    features = recognise(padded, names, **declared)
    group_names = tuple(dict.fromkeys(name for sizes, _, _ in surveys for name in sizes))
    columns = tuple(getattr(groups, "columns", [getattr(groups, "name", None)]))
    layout = Layout(features, (), given.grouping, columns, group_names, tuple(exempt or ()))
    n_rows = sum(sum(sizes.values()) for sizes, _, _ in surveys)
    _limits.check_groups(len(group_names), n_rows, columns)
    counts = np.array(
        [[*(sizes.get(a, 0) for a in group_names), rest] for sizes, rest, _ in surveys]
    )
    any_exempt = bool(counts[:, -1].any())
    counts = counts if any_exempt else counts[:, :-1]
    return layout, replace(parts, counts=counts).derive(partial(_dataset, layout, any_exempt))


def _groups(X: Any, values: Any, exempt: Any) -> Groups:
    return Given(values).groups(len(X), exempt) if len(X) else Groups(np.zeros(0, np.int64), ())


def _survey(
    exempt: Any, names: list[Any], listed: list[Any], part: tuple[Any, Any]
) -> tuple[dict[Any, int], int, list[pd.Series]]:
    """A partition's rows in each group, its exempt rows, and the distinct values of categories."""
    groups, frame = _groups(*part, exempt), pd.DataFrame(part[0])
    sizes = dict(zip(groups.names[: _limits.MAX_GROUPS + 1], groups.sizes.tolist(), strict=False))
    distinct = [
        cells.dropna().drop_duplicates().head(_limits.MAX_LEVELS + 1)
        if cells.dtype.kind not in "iuf" or name in listed or j in listed
        else cells.head(0)
        for j, (name, (_, cells)) in enumerate(zip(names, frame.items(), strict=True))
    ]
    return sizes, int(groups.sizes[-1]) if groups.exempt else 0, distinct


def _dataset(layout: Layout, any_exempt: bool, part: tuple[Any, Any]) -> Dataset:
    X, groups = part[0], _groups(*part, layout.exempt).among(layout.group_names)
    values = encode(as_table(X), layout.features) if len(X) else np.empty(X.shape)
    return Dataset(values, replace(groups, exempt=any_exempt), np.empty((len(X), 0)))
