"""The nearest fractional table that meets several conditions at once, by Dykstra's algorithm.

Each sweep projects on one condition after another, having first taken back what that condition
did in the last sweep. It needs nothing of a condition but its own projection.
"""

import numpy as np

from hfdp._compile import helper, kernel, leaf
from hfdp._types import Floats
from hfdp.fairness.conditions import ratio, sums
from hfdp.fairness.rule import EACH, Rule, project

_SETTLED = 1e-3
"""The sweeps end when none moves a count by more than this many rows."""


@kernel
def project_jointly(
    rule: Rule, budget: float | None, sweeps: int, table: Floats, softness: Floats
) -> Floats:
    """As `project`, for a rule on each of several attributes or with limits on the size."""
    n_parts = (rule.ratios.size if rule.kind == EACH else 1) + 1
    nearest, changes = table.copy(), np.zeros((n_parts, table.shape[0], table.shape[1]))
    for _ in range(sweeps):
        moved = 0.0
        for part in range(n_parts):
            _add(nearest, changes[part], -1.0)
            start = nearest.copy()
            if part == n_parts - 1:
                _limit_sizes(rule, nearest, softness)
            elif rule.kind == EACH:
                _level_attribute(rule, part, nearest, softness)
            else:
                nearest = project(rule, budget, start, softness)
            for a in range(table.shape[0]):
                for k in range(table.shape[1]):
                    change = nearest[a, k] - start[a, k]
                    moved = max(moved, abs(change - changes[part, a, k]))
                    changes[part, a, k] = change
        if moved < _SETTLED:
            break
    return nearest


@leaf
def _add(table: Floats, change: Floats, sign: float) -> None:
    for a in range(table.shape[0]):
        for k in range(table.shape[1]):
            table[a, k] += sign * change[a, k]


@leaf
def _softness_of_sum(weights: Floats, row: int, softness: Floats, k: int) -> float:
    total = 0.0
    for a in range(weights.shape[1]):
        total += weights[row, a] ** 2 * softness[a, k]
    return total


@leaf
def _spread(
    weights: Floats, row: int, price: float, table: Floats, softness: Floats, k: int
) -> None:
    """Change a sum in the cheapest way: each of its cells moves by its softness times one price."""
    for a in range(weights.shape[1]):
        table[a, k] += price * weights[row, a] * softness[a, k]


@leaf
def _limit_sizes(rule: Rule, table: Floats, softness: Floats) -> None:
    for k in range(table.shape[1] if rule.sizing.size else 0):
        size = sums.add_up(rule.sizing, 0, table, k)
        change = min(max(size, rule.least), rule.most) - size
        price = change / _softness_of_sum(rule.sizing, 0, softness, k)
        _spread(rule.sizing, 0, price, table, softness, k)


@helper
def _level_attribute(rule: Rule, j: int, table: Floats, softness: Floats) -> None:
    """Its groups share no cell, so their sums can be projected as a table of their own."""
    first, stop = rule.attribute_starts[j], rule.attribute_starts[j + 1]
    counts = np.empty((stop - first, table.shape[1]))
    soft = np.empty(counts.shape)
    for g in range(first, stop):
        for k in range(table.shape[1]):
            counts[g - first, k] = sums.add_up(rule.sums, g, table, k)
            soft[g - first, k] = _softness_of_sum(rule.sums, g, softness, k)
    fair = ratio.clip_to_boxes(abs(rule.ratios[j]), rule.group_scale[first:stop], counts, soft)
    for g in range(first, stop):
        for k in range(table.shape[1]):
            price = (fair[g - first, k] - counts[g - first, k]) / soft[g - first, k]
            _spread(rule.sums, g, price, table, softness, k)


def nearest_table(rule: Rule, table: Floats, softness: Floats) -> Floats:
    """The projection that suits the rule."""
    if rule.sweeps is None:
        return project(rule, rule.curved_budget, table, softness)
    return project_jointly(rule, rule.curved_budget, rule.sweeps, table, softness)
