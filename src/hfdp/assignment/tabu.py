"""Tabu search for a fair table of whole rows, from one that no single step brings nearer to it.

A cluster that breaks the rule gives a row to another, takes one, or both. It makes the step that
leaves the least load, even if that is more than before, and may not undo it for a while. A cluster
counts for more the longer it has been unfair, which moves the trouble to where it can be mended.
A slight pull towards a target keeps the table from wandering off.

Glover, "Tabu Search, Part I", ORSA Journal on Computing 1, 1989.
"""

import math
from typing import NamedTuple

import numpy as np

from hfdp._compile import kernel, leaf
from hfdp._types import Floats, Ints
from hfdp.fairness.rule import Rule, cluster_size, column_load, column_loads, within_budget

_MOST_STEPS = 10_000

_TENURES = (4, 24)
"""A step may not be undone for up to so many others. Short bans keep the table near its start, and
long ones get it out of a hollow, so the limit rises from the first to the second."""

_PULL = 0.1
"""The load that half a squared row of distance from the target counts as, until the fines rise."""

_STEPS_A_RISE = 10
_NOBODY = -1


class _Walk(NamedTuple):
    """Before step `no_gain[a, k]` that count may not rise, and before `no_loss[a, k]` not fall."""

    table: Ints
    target: Floats
    loads: Floats
    fines: Floats
    no_gain: Ints
    no_loss: Ints


def tabu_search(
    rng: np.random.Generator, rule: Rule, table: Ints, target: Floats, work: int
) -> bool:
    """Change `table` until it is fair, or about `work` counts have been read. Returns whether it
    is fair. No cluster is emptied."""
    n_strata, n_clusters = table.shape
    work_of_step = n_clusters * (n_strata + 1) ** 2 * n_strata * max(len(rule.sums), 1)
    steps = np.arange(min(work // work_of_step, _MOST_STEPS))
    longest = np.minimum(_TENURES[0] + steps // _STEPS_A_RISE, _TENURES[1])
    # Bans of one length would let the search go round in circles.
    ban_ends = steps + rng.integers(2, longest + 1)
    bans = np.zeros_like(table), np.zeros_like(table)
    return _search(
        rule, _Walk(table, target, column_loads(rule, table), np.ones(n_clusters), *bans), ban_ends
    )


@kernel
def _search(rule: Rule, walk: _Walk, ban_ends: Ints) -> bool:
    table, loads, k = walk.table, walk.loads, 0
    for step in range(ban_ends.size):
        if within_budget(rule, loads):
            break
        k = (k + 1) % loads.size
        while loads[k] == 0.0:
            k = (k + 1) % loads.size
        m, given, taken = _best_step(rule, walk, k, step)
        _shift(table, k, given, taken)
        _shift(table, m, taken, given)
        loads[k], loads[m] = column_load(rule, table, k), column_load(rule, table, m)
        if given != _NOBODY:
            walk.no_gain[given, k] = walk.no_loss[given, m] = ban_ends[step]
        if taken != _NOBODY:
            walk.no_gain[taken, m] = walk.no_loss[taken, k] = ban_ends[step]
        for j in range(loads.size):
            walk.fines[j] += 1.0 if loads[j] > 0.0 else 0.0
    return within_budget(rule, loads)


@leaf
def _best_step(rule: Rule, walk: _Walk, k: int, step: int) -> tuple[int, int, int]:
    """Cluster k's partner, and the strata of the row that k gives and of the one that it takes."""
    n_strata, n_clusters = walk.table.shape
    best, chosen = math.inf, (k, _NOBODY, _NOBODY)
    for given in range(_NOBODY, n_strata):
        for taken in range(_NOBODY, n_strata):
            if given == taken or not _is_allowed(walk, k, given, taken, step):
                continue
            here = _change(rule, walk, k, given, taken)
            for m in range(n_clusters):
                if m != k and _is_allowed(walk, m, taken, given, step):
                    change = here + _change(rule, walk, m, taken, given)
                    if change < best:
                        best, chosen = change, (m, given, taken)
    return chosen


@leaf
def _is_allowed(walk: _Walk, k: int, lost: int, gained: int, step: int) -> bool:
    if lost != _NOBODY and (walk.table[lost, k] == 0 or walk.no_loss[lost, k] > step):
        return False
    if gained == _NOBODY:
        return cluster_size(walk.table, k) > 1
    return bool(walk.no_gain[gained, k] <= step)


@leaf
def _change(rule: Rule, walk: _Walk, k: int, lost: int, gained: int) -> float:
    """By how much cluster k's fined load and its distance from the target would rise."""
    table, target, straying = walk.table, walk.target, 0.0
    if lost != _NOBODY:
        straying += 0.5 - (table[lost, k] - target[lost, k])
    if gained != _NOBODY:
        straying += 0.5 + (table[gained, k] - target[gained, k])
    _shift(table, k, lost, gained)
    load = column_load(rule, table, k)
    _shift(table, k, gained, lost)
    return float(walk.fines[k] * (min(load, 1e9) - min(walk.loads[k], 1e9)) + _PULL * straying)


@leaf
def _shift(table: Ints, k: int, lost: int, gained: int) -> None:
    if lost != _NOBODY:
        table[lost, k] -= 1
    if gained != _NOBODY:
        table[gained, k] += 1
