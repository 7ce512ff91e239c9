"""An order of the rows that depends on what they hold, and not on the order they came in."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from hfdp._parallel import stream_tasks
from hfdp._types import Floats, Ints
from hfdp.data.columns import Column
from hfdp.data.dataset import Dataset
from hfdp.data.schema import TableSchema

Places = tuple[Floats, Floats]
"""For each row, two numbers near 0 to 1: one for each key."""


def sorted_by_values(
    schema: TableSchema, data: Dataset, n_jobs: int | None = 1
) -> tuple[TableSchema, Dataset, Ints]:
    """The table with its rows in `order_by_values`, and the groups numbered as they then appear.

    Row i of the result is the user's row `order[i]`.
    """
    order = order_by_values(schema, data, n_jobs)
    data = data.take(order)
    groups = data.groups
    if groups.uncertain:
        return schema, data, order
    n_groups = len(groups.names)
    seen = pd.unique(np.concatenate([groups.codes[groups.codes < n_groups], np.arange(n_groups)]))
    names = tuple(groups.names[a] for a in seen)
    codes = np.append(np.argsort(seen), n_groups)[groups.codes]
    groups = replace(groups, codes=codes, names=names)
    return replace(schema, group_names=names), replace(data, groups=groups), order


def order_by_values(schema: TableSchema, data: Dataset, n_jobs: int | None = 1) -> Ints:
    """Sort by a key that units, names and the order of the columns do not change either.

    Rows that this key cannot tell apart are sorted by a second one, in which those do play a part.
    """
    first, second = np.zeros(len(data)), np.zeros(len(data))
    columns = list(_all_columns(schema, data))
    for neutral, named in stream_tasks(_scramble, columns, range(len(columns)), n_jobs=n_jobs):
        first += neutral
        second += named
    first = first.round(9)
    order = np.argsort(first)
    same = np.diff(first[order]) == 0
    tied = np.flatnonzero(np.append(same, False) | np.insert(same, 0, False))
    rows = np.sort(order[tied])
    order[tied] = rows[np.lexsort((second[rows], first[rows]))]
    return order


def _scramble(places: Callable[[], Places], position: int) -> tuple[Floats, Floats]:
    """What the column at this position adds to each of the keys."""
    neutral, named = places()
    first = np.sin((1000 + 100 * round(neutral.mean(), 7)) * (neutral + 1))
    return first, np.sin((1000 + position**0.5) * (named + 1))


def _all_columns(schema: TableSchema, data: Dataset) -> Iterator[Callable[[], Places]]:
    """For all that the model sees of the rows, the way to work out their places."""
    groups, at = data.groups, 0
    for x, column in zip(data.X.T, schema.features, strict=True):
        yield partial(_places, x, column)
    yield partial(_category_places, groups.codes * 1.0, [*map(repr, groups.names), ""])
    if groups.shares is not None:
        yield from (partial(_number_places, shares) for shares in groups.shares.T)
    if groups.weights is not None:
        yield partial(_number_places, groups.weights)
    for column in schema.covariates:
        # A category has an indicator for each level but the first.
        width = len(column.levels) - 1 if column.levels else 1
        codes = data.covariates[:, at : at + width] @ np.arange(1.0, width + 1)
        yield partial(_places, codes, column)
        at += width


def _places(x: Floats, column: Column) -> Places:
    x = np.ascontiguousarray(x)
    if column.kind in ("nominal", "binary"):
        return _category_places(x, list(map(repr, column.levels)))
    return _number_places(x)


def _number_places(x: Floats) -> Places:
    """Values from 0 to 1, counted from the end that most are near, and from the low end."""
    known = ~np.isnan(x)
    if not known.any():
        return np.zeros(len(x)), np.zeros(len(x))
    low, high = np.nanmin(x) / 2, np.nanmax(x) / 2
    places = (x / 2 - low) / (high - low or 1.0)
    turned = 1 - places if places[known].mean() > 0.5 + 1e-9 else places
    return np.where(known, turned, 1.5), np.where(known, places, 1.5)


def _category_places(codes: Floats, names: list[str]) -> Places:
    """Each row's category by how common it is, and by its name."""
    numbers = np.nan_to_num(codes, nan=len(names)).astype(np.int64)
    shares = np.bincount(numbers, minlength=len(names) + 1) / len(codes)
    ranks = np.append(np.argsort(np.argsort(names, kind="stable")), len(names))
    return shares[numbers], ranks[numbers] / (len(names) + 1)
