"""A bound in the form that kernels use.

Each cluster's column of the table has a *load*, and the bound holds when the loads add up to no
more than a *budget*. Under `epsilon` the load is the cluster's part of the divergence. Under the
other bounds the budget is zero, and the load is about the number of rows by which a cluster fails.
A table may have a last row of exempt people, beyond the groups that the rule has a scale for.
"""

from typing import NamedTuple

import numpy as np

from hfdp._compile import kernel, leaf
from hfdp._types import Counts, Floats, Ints
from hfdp.fairness.measures import column_divergence, column_ratio, ordered_sum

RATIO, ROUNDED, DIVERGENCE = 0, 1, 2


class Rule(NamedTuple):
    """`RATIO`: n_ak / scale_a ≥ ratio · n_bk / scale_b. `ROUNDED`: n_ak is N_a n_k / N rounded
    up or down. `DIVERGENCE`: the divergence is at most `budget`. For the last two, `scale` is N_a.
    """

    kind: int
    ratio: float
    budget: float
    scale: Floats


@leaf
def column_load(rule: Rule, table: Counts, k: int) -> float:
    """The load of cluster k."""
    scale = rule.scale
    if rule.kind == DIVERGENCE:
        return column_divergence(table, k, scale)
    load = 0.0
    if rule.kind == RATIO:
        if column_ratio(table, k, scale) >= rule.ratio:
            return 0.0
        top = 0.0
        for a in range(scale.size):
            top = max(top, table[a, k] / scale[a])
        for a in range(scale.size):
            load += max(rule.ratio * top * scale[a] - table[a, k], 0.0)
        return max(load, 1e-9)
    n_rows = size = 0.0
    for a in range(scale.size):
        n_rows += scale[a]
        size += table[a, k]
    for a in range(scale.size):
        load += max(abs(n_rows * table[a, k] - scale[a] * size) - (n_rows - 1), 0.0)
    return load / n_rows


@kernel
def column_loads(rule: Rule, table: Counts) -> Floats:
    """The load of every cluster."""
    loads = np.empty(table.shape[1])
    for k in range(loads.size):
        loads[k] = column_load(rule, table, k)
    return loads


@kernel
def within_budget(rule: Rule, loads: Floats) -> bool:
    """Whether a table with these loads meets the bound."""
    total = 0.0
    for k in range(loads.size):
        total += loads[k]
    if abs(total - rule.budget) < 1e-12 * rule.budget:
        total = ordered_sum(loads)
    return total <= rule.budget


@kernel
def each_holds(rule: Rule, tables: Ints) -> np.ndarray:
    """Whether each of many tables meets the bound."""
    holds = np.empty(len(tables), np.bool_)
    for at in range(len(tables)):
        holds[at] = within_budget(rule, column_loads(rule, tables[at]))
    return holds


@leaf
def still_holds(rule: Rule, table: Counts, loads: Floats, k: int, m: int) -> bool:
    """Whether the bound holds after clusters k and m changed. If so, `loads` is updated."""
    before = loads[k], loads[m]
    loads[k], loads[m] = column_load(rule, table, k), column_load(rule, table, m)
    if within_budget(rule, loads):
        return True
    loads[k], loads[m] = before
    return False


@leaf
def cluster_size(table: Ints, k: int) -> int:
    """n_k, the number of rows in cluster k."""
    size = 0
    for a in range(table.shape[0]):
        size += table[a, k]
    return size


@leaf
def try_transfer(rule: Rule, table: Ints, loads: Floats, a: int, k: int, m: int, rows: int) -> bool:
    """Count `rows` of group a in cluster m instead of k, unless that is unfair or empties k."""
    table[a, k] -= rows
    table[a, m] += rows
    if cluster_size(table, k) > 0 and still_holds(rule, table, loads, k, m):
        return True
    table[a, k] += rows
    table[a, m] -= rows
    return False
