"""The parts of the report that need the training rows."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from hfdp._types import Counts, Floats, Ints, Mask
from hfdp.data.columns import Column, as_numbers
from hfdp.data.dataset import Dataset
from hfdp.fairness import measures
from hfdp.pipeline.unbounded import lift_bound
from hfdp.results.formatting import number_text
from hfdp.results.result import Result

_COMPARED_ROWS = 120_000
_MOST_COLUMNS = 8
_MOST_ROWS = 10


@dataclass(frozen=True)
class Evidence:
    """The encoded training rows, their results, and how to point the reader to one."""

    data: Dataset
    labels: Ints
    membership: Floats
    moved_by_bound: Mask | None
    where: Callable[[int], str]


@dataclass(frozen=True)
class CostOfFairness:
    """What changes if the bound is lifted.

    `table` and `parity` are those without the bound, and `moved` is the share of rows that change
    cluster. `explained` is the average feature's share of variance between clusters, with the bound
    and without, if it has one. `sampled` is the number of rows used, if not all were.
    """

    table: Counts
    parity: float
    moved: float
    explained: list[float]
    sampled: int | None


@dataclass(frozen=True)
class LeastCertain:
    """A table of the least certain rows, and the share of all rows that are `sure`."""

    columns: list[Any]
    rows: list[list[str]]
    sure: float


def cost_of_fairness(result: Result, evidence: Evidence) -> CostOfFairness:
    data, labels = evidence.data, evidence.labels
    sampled = None
    if len(data) > _COMPARED_ROWS:
        rows = data.sample_rows(np.random.default_rng(0), _COMPARED_ROWS)
        data, labels = data.take(rows), labels[rows]
        sampled = len(rows)
    free = lift_bound(result, data, labels)
    table = data.groups.table(free, result.n_clusters)
    numbers = pd.DataFrame(as_numbers(data.X, result.schema.features))
    numbers = numbers.loc[:, [column.kind != "nominal" for column in result.schema.features]]
    numbers = (numbers - numbers.min()) / (numbers.max() - numbers.min())

    def explained(own: Ints) -> float:
        within = (numbers - numbers.groupby(own).transform("mean")).var()
        return float((1 - within / numbers.var()).mean())

    return CostOfFairness(
        table,
        measures.parity(table[: len(result.schema.group_names)]),
        float((free != labels).mean()),
        [share for share in map(explained, (labels, free)) if np.isfinite(share)],
        sampled,
    )


def least_certain(result: Result, evidence: Evidence) -> LeastCertain:
    labels, membership = evidence.labels, evidence.membership
    columns = result.schema.features[:_MOST_COLUMNS]
    own = membership[np.arange(len(labels)), labels]
    rows = []
    for row in np.argsort(own, kind="stable")[:_MOST_ROWS]:
        if own[row] < 0.995:
            others = np.where(np.arange(result.n_clusters) == labels[row], -1, membership[row])
            chances = [f"{k} ({membership[row, k]:.0%})" for k in (labels[row], others.argmax())]
            if evidence.moved_by_bound is not None and evidence.moved_by_bound[row]:
                chances[0] += ", moved"
            cells = map(_value_text, columns, evidence.data.X[row])
            rows.append([evidence.where(row), *chances, *cells])
    return LeastCertain([column.name for column in columns], rows, float((own >= 0.9).mean()))


def _value_text(column: Column, encoded: float) -> str:
    if np.isnan(encoded):
        return ""
    value = column.levels[int(encoded)] if column.levels else encoded
    return value if isinstance(value, str) else number_text(value)
