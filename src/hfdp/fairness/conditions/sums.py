"""The condition `ratio`, or `rounded`, on each of several attributes, and limits on the size.

Both are conditions on sums of a cluster's counts. The groups of one attribute are rows of
`rule.sums`, from `rule.attribute_starts[j]` on. An attribute's ratio is -1 if its counts are to be
their shares, rounded.
"""

from typing import TYPE_CHECKING

import numpy as np

from hfdp._compile import leaf
from hfdp._types import Counts, Floats
from hfdp.fairness.conditions import ratio, rounded

if TYPE_CHECKING:
    from hfdp.fairness.rule import Rule

BY_ROUNDING = -1.0


@leaf
def add_up(weights: Floats, row: int, table: Counts, k: int) -> float:
    """One row of `weights` times cluster k's column."""
    total = 0.0
    for a in range(weights.shape[1]):
        total += weights[row, a] * table[a, k]
    return total


@leaf
def load(rule: "Rule", table: Counts, k: int) -> float:
    """The rows that the cluster's groups lack, over all the attributes."""
    total = 0.0
    for j in range(rule.ratios.size):
        first, stop = rule.attribute_starts[j], rule.attribute_starts[j + 1]
        if rule.ratios[j] == BY_ROUNDING:
            total += _beyond_rounding(rule, first, stop, table, k)
        else:
            total += _lack(rule, rule.ratios[j], first, stop, table, k)
    return total


@leaf
def _lack(rule: "Rule", least: float, first: int, stop: int, table: Counts, k: int) -> float:
    """As in `column_ratio`, whole numbers are multiplied and then divided once."""
    scale = rule.group_scale
    low = high = add_up(rule.sums, first, table, k)
    low_scale = high_scale = scale[first]
    for g in range(first + 1, stop):
        count = add_up(rule.sums, g, table, k)
        if count * low_scale < low * scale[g]:
            low, low_scale = count, scale[g]
        if count * high_scale > high * scale[g]:
            high, high_scale = count, scale[g]
    if high == 0 or (low * high_scale) / (high * low_scale) >= least:
        return 0.0
    lack = 0.0
    for g in range(first, stop):
        lack += max(least * high / high_scale * scale[g] - add_up(rule.sums, g, table, k), 0.0)
    return max(lack, 1e-9)


@leaf
def _beyond_rounding(rule: "Rule", first: int, stop: int, table: Counts, k: int) -> float:
    n_rows = size = excess = 0.0
    for g in range(first, stop):
        n_rows += rule.group_scale[g]
        size += add_up(rule.sums, g, table, k)
    for g in range(first, stop):
        gap = abs(n_rows * add_up(rule.sums, g, table, k) - rule.group_scale[g] * size)
        excess += max(gap - (n_rows - 1), 0.0)
    return excess / n_rows


@leaf
def size_load(rule: "Rule", table: Counts, k: int) -> float:
    """The rows by which a cluster that has any is too small or too large."""
    size = add_up(rule.sizing, 0, table, k)
    if size < 1e-6:
        return 0.0
    return max(rule.least - size, size - rule.most, 0.0)


def planes(rule: "Rule", near: Floats) -> tuple[Floats, Floats]:
    """Each attribute's own planes, as conditions on the cells. They are exact."""
    slopes, offsets = [np.empty((0, len(rule.scale)))], [np.empty(0)]
    for j, least in enumerate(rule.ratios):
        groups = slice(*rule.attribute_starts[j : j + 2])
        condition = rounded if least == BY_ROUNDING else ratio
        own = condition.planes(rule._replace(ratio=least, scale=rule.group_scale[groups]), near)
        slopes.append(own[0] @ rule.sums[groups, : len(rule.scale)])
        offsets.append(own[1])
    return np.vstack(slopes), np.concatenate(offsets)
