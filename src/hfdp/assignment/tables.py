"""Find a table of whole rows that meets the bound and lies near a fractional one."""

import math
from collections.abc import Iterator

import numpy as np

from hfdp._compile import kernel, leaf
from hfdp._types import Floats, Ints
from hfdp.assignment.program import Found
from hfdp.assignment.rounding import apportion, share_out
from hfdp.assignment.tabu import tabu_search
from hfdp.fairness.bounds import Bound
from hfdp.fairness.rule import (
    EACH,
    Rule,
    cluster_size,
    column_load,
    column_loads,
    try_transfer,
    within_budget,
)

_EVENNESS = (0.0, 0.03, 0.1, 0.3, 1.0)

_CONCENTRATION = 16.0
"""Searches start from counts drawn around the target, with a variance of their mean over this."""

NEAR_WORK, REACH_WORK = 30_000_000, 150_000_000
"""What a tabu search may spend on a table near a target, and on whether there is any at all."""


def fair_table(target: Floats, sizes: Ints, bound: Bound) -> Ints | None:
    """A fair table near `target` with these group sizes and no empty cluster, or None."""
    return search_table(target, sizes, bound, NEAR_WORK).solution


def search_table(target: Floats, sizes: Ints, bound: Bound, work: int) -> Found:
    """The same, with whether it was proved that there is none.

    Quick roundings come first, then a tabu search with so much `work`.
    """
    target, n_rows = np.ascontiguousarray(np.maximum(target, 1e-9)), int(sizes.sum())
    counts = bound.size_limits.counts(n_rows) if bound.size_limits else range(1, n_rows + 1)
    if target.shape[1] not in counts:
        return Found(None, impossible=True)
    rule = bound.rule(sizes)
    stuck = None
    for table in _starts(target, sizes, bound, rule):
        if not table.any(axis=0).all():
            continue
        if _repair(rule, table):
            break
        stuck = table if stuck is None else stuck
    else:
        if stuck is None or not tabu_search(np.random.default_rng(0), rule, stuck, target, work):
            return Found(None)
        table = stuck
    _approach(rule, table, target)
    return Found(table)


def other_tables(target: Floats, sizes: Ints, bound: Bound, count: int) -> Iterator[Ints]:
    """Fair tables near `target`, from up to `count` tabu searches. They end with one that fails."""
    target, rule = np.ascontiguousarray(np.maximum(target, 1e-9)), bound.rule(sizes)
    rng = np.random.default_rng(0)
    for _ in range(count):
        drawn = rng.gamma(_CONCENTRATION * target) / _CONCENTRATION + 1e-9
        table = next(_starts(drawn, sizes, bound, rule))
        if table.any(axis=0).all():
            if not tabu_search(rng, rule, table, target, NEAR_WORK):
                return
            _approach(rule, table, target)
            yield table


def _starts(target: Floats, sizes: Ints, bound: Bound, rule: Rule) -> Iterator[Ints]:
    if rule.is_sized:
        yield _round_within_sizes(target, sizes, rule)
    for table in _roundings(bound.counted(target), bound.counted(sizes)):
        yield np.vstack([table, apportion(target[-1], sizes[-1], 0)]) if bound.exempt else table
        # The later ones give every crossing its share, which is far from what is wanted.
        if rule.kind == EACH:
            yield from _led_by_one_attribute(target, sizes, rule)
            return


def _led_by_one_attribute(target: Floats, sizes: Ints, rule: Rule) -> Iterator[Ints]:
    """Round the attribute that has the smallest group first, since it moves in the coarsest steps.

    Each of its groups then shares its places among its crossings: first as the target would, and
    then ever more evenly, which brings the other attributes towards parity.
    """
    alone, members = rule.of_coarsest_attribute()
    members = np.pad(members, ((0, 0), (0, len(sizes) - members.shape[1])))
    margin = members @ target
    for lead in _roundings(margin, members @ sizes):
        if lead.any(axis=0).all() and _repair(alone, lead):
            break
    else:
        return
    _approach(alone, lead, margin)
    for evenness in _EVENNESS:
        wishes = (1 - evenness) * target + evenness * np.outer(sizes, lead.sum(axis=0) / lead.sum())
        table = next(_roundings(wishes, sizes))
        for cells, places in zip(members, lead, strict=True):
            table[cells] = share_out(places[None], wishes[cells, None], sizes[cells, None])[:, 0]
        yield table


def _round_within_sizes(target: Floats, sizes: Ints, rule: Rule) -> Ints:
    """The clusters' sizes are rounded first, to within their limits, and then the counts."""
    wishes = target.sum(axis=0)
    totals = apportion(wishes, sizes.sum(), 0).clip(max(int(rule.least), 1), int(rule.most))
    while step := int(np.sign(sizes.sum() - totals.sum())):
        may_step = (max(rule.least, 1) <= totals + step) & (totals + step <= rule.most)
        totals[np.where(may_step, step * (wishes - totals), -np.inf).argmax()] += step
    return share_out(totals[None], target[:, None], sizes[:, None])[:, 0]


def _roundings(target: Floats, sizes: Ints) -> Iterator[Ints]:
    """Tables to start from, the nearest first and the most surely fair last."""
    n_clusters = target.shape[1]
    yield np.array([apportion(row, size, 0) for row, size in zip(target, sizes, strict=True)])
    # The smallest group moves in the coarsest steps, so it sets the shares that the others follow.
    shares = target.sum(axis=0)
    if sizes.min() >= n_clusters:
        for least in _doublings(int(sizes.min()) // n_clusters):
            lead = apportion(target[sizes.argmin()], sizes.min(), least) * 1.0
            yield np.array([apportion(lead, size, 1) for size in sizes])
    copies = math.gcd(*sizes)
    if copies >= n_clusters:
        yield np.outer(sizes // copies, apportion(shares, copies, 1))
    # Each group in turn takes its share of the places left, however few rows it has.
    wanted = apportion(shares, sizes.sum(), int(sizes.sum() >= n_clusters))
    rows = []
    for size in sizes:
        rows.append(apportion(wanted * 1.0, size, 0))
        wanted = wanted - rows[-1]
    yield np.array(rows)


def _doublings(most: int) -> list[int]:
    return [2**power for power in range(min(most, 64).bit_length())]


@kernel
def _repair(rule: Rule, table: Ints) -> bool:
    """Move one row at a time, always the one that lowers the load most, until the bound holds."""
    n_groups, n_clusters = table.shape
    added, removed = np.empty(n_clusters), np.empty(n_clusters)
    for _ in range(20 * table.size):
        loads = column_loads(rule, table)
        if within_budget(rule, loads):
            return True
        best, move = -1e-18, (-1, -1, -1)
        for a in range(n_groups):
            for k in range(n_clusters):
                added[k] = _load_change(rule, table, loads, a, k, 1)
                spare = table[a, k] > 0 and cluster_size(table, k) > 1
                removed[k] = _load_change(rule, table, loads, a, k, -1) if spare else 1e30
            for k in range(n_clusters):
                for m in range(n_clusters):
                    if k != m and removed[k] + added[m] < best:
                        best, move = removed[k] + added[m], (a, k, m)
        a, k, m = move
        if a < 0:
            if (rule.kind == EACH or rule.sizing.size > 0) and _swap(rule, table, loads):
                continue
            break
        table[a, k] -= 1
        table[a, m] += 1
    return False


@leaf
def _swap(rule: Rule, table: Ints, loads: Floats) -> bool:
    """Trade two rows of different groups, which changes no size, if that lowers the load."""
    n_groups, n_clusters = table.shape
    for k in range(n_clusters):
        for m in range(n_clusters if loads[k] > 0.0 else 0):
            for pair in range(n_groups * n_groups if m != k else 0):
                a, b = divmod(pair, n_groups)
                if a != b and table[a, k] > 0 and table[b, m] > 0:
                    _trade(table, a, b, k, m, 1)
                    after = min(column_load(rule, table, k) + column_load(rule, table, m), 1e9)
                    if after < min(loads[k] + loads[m], 1e9) * (1 - 1e-9):
                        return True
                    _trade(table, a, b, k, m, -1)
    return False


@leaf
def _trade(table: Ints, a: int, b: int, k: int, m: int, rows: int) -> None:
    table[a, k] -= rows
    table[a, m] += rows
    table[b, m] -= rows
    table[b, k] += rows


@leaf
def _load_change(rule: Rule, table: Ints, loads: Floats, a: int, k: int, rows: int) -> float:
    table[a, k] += rows
    load = column_load(rule, table, k)
    table[a, k] -= rows
    return min(load, 1e9) - min(loads[k], 1e9)


@kernel
def _approach(rule: Rule, table: Ints, target: Floats) -> None:
    """Bring a fair table nearer to the target, by transfers that keep it fair."""
    loads = column_loads(rule, table)
    moved = True
    while moved:
        moved = False
        for a in range(table.shape[0]):
            for k in range(table.shape[1]):
                for m in range(table.shape[1]):
                    over, under = table[a, k] - target[a, k], target[a, m] - table[a, m]
                    if over + under > 1.001:
                        rows = min(max(int(min(over, under)), 1), table[a, k])
                        while rows and not try_transfer(rule, table, loads, a, k, m, rows):
                            rows //= 2
                        moved = moved or rows > 0
