"""KL(P_A × P_Z ‖ P_AZ) is at most `budget`, which all clusters share. `scale` is N_a.

A budget of zero is the condition `ratio` at a ratio of 1, whose planes and projection it then has.
"""

import math
from typing import TYPE_CHECKING

import numpy as np

from hfdp._compile import helper, leaf
from hfdp._numerics import squared
from hfdp._types import Counts, Floats
from hfdp.fairness.measures import column_divergence

if TYPE_CHECKING:
    from hfdp.fairness.rule import Rule


@leaf
def load(rule: "Rule", table: Counts, k: int) -> float:
    """The cluster's part of the divergence."""
    return column_divergence(table, k, rule.scale)


def planes(rule: "Rule", near: Floats) -> tuple[Floats, Floats]:
    """Tangents to the load, which is convex.

    They touch it at the columns of `near`, and where a fair column is likely to lie: in proportion
    to the groups, or with one group a little above or below its share.
    """
    sizes = rule.scale
    steps = np.clip(np.sqrt(2 * rule.budget * sizes.sum() / sizes), 1e-6, 1.0)
    tilts = [sizes[:, None] * np.exp(level * np.diag(steps)) for level in (-2, -1, -0.5, 0.5, 1, 2)]
    columns = np.column_stack([sizes, *tilts, np.maximum(near, 0.5)])
    shares = sizes / sizes.sum()
    lack = shares * columns.sum(axis=0)[:, None] / columns.T
    slopes = (np.log(lack) @ shares)[:, None] + 1 - lack
    return slopes / sizes.sum(), np.zeros(len(slopes))


@helper
def project(rule: "Rule", table: Floats, softness: Floats) -> Floats:
    """Search for the Lagrange multiplier at which the penalised table just uses up the budget."""
    n_rows, shares = 0.0, rule.scale.copy()
    for a in range(shares.size):
        n_rows += shares[a]
    for a in range(shares.size):
        shares[a] /= n_rows
    budget = rule.budget * n_rows
    nearest = table.copy()
    spent, positive = 0.0, True
    for k in range(table.shape[1]):
        for a in range(shares.size):
            positive = positive and table[a, k] > 0.0
            nearest[a, k] = max(table[a, k], 1e-3 * shares[a])
        spent += _divergence(shares, nearest, k)
    if positive and spent <= budget:
        return table.copy()
    level, low, high = 0.0, -25.0, 25.0
    last_level, last_gap = 0.0, 0.0
    for attempt in range(40):
        spent = 1e-300
        for k in range(table.shape[1]):
            _penalised_column(shares, table, softness, math.exp(level), nearest, k)
            spent += _divergence(shares, nearest, k)
        gap = math.log(spent / budget)
        if abs(gap) < 1e-8 or high - low < 1e-7:
            break
        low, high = (level, high) if gap > 0 else (low, level)
        slope = (gap - last_gap) / (level - last_level) if attempt else -1.0
        last_level, last_gap = level, gap
        level -= min(max(gap / min(slope, -1e-3), -5.0), 5.0)
        if not low < level < high:
            level = (low + high) / 2
    return nearest


@leaf
def _divergence(shares: Floats, table: Floats, k: int) -> float:
    """N times a fractional column's part of the divergence."""
    size = total = 0.0
    for a in range(shares.size):
        size += table[a, k]
    for a in range(shares.size):
        total += shares[a] * math.log(shares[a] * size / table[a, k])
    return max(total, 0.0) * size


@leaf
def _penalised_column(
    shares: Floats, table: Floats, softness: Floats, penalty: float, nearest: Floats, k: int
) -> None:
    """Minimise half the distance plus penalty · divergence over column k.

    The minimum for each size of the cluster is convex in that size. The root of its slope is found
    by secants within a bracket, down to a size that stands for an empty cluster.
    """
    size, low, high = 0.0, 0.0, math.inf
    for a in range(shares.size):
        size += nearest[a, k]
    price, last_size, last_slope = penalty, 0.0, 0.0
    for attempt in range(60):
        price = _column_of_size(shares, table, softness, penalty, nearest, k, size, price)
        slope = penalty * (_divergence(shares, nearest, k) / size + 1.0) - price
        low, high = (size, high) if slope < 0.0 else (low, size)
        bend = (slope - last_slope) / (size - last_size) if attempt else 0.5 / softness[0, k]
        step, last_size, last_slope = slope / max(bend, 1e-300), size, slope
        if abs(step) < 1e-10 * size or high - low < 1e-10 * size or high < 1e-4:
            break
        size = min(max(size - step, size / 100), size * 100)
        if not low < size < high:
            size = (low + high) / 2


@leaf
def _column_of_size(
    shares: Floats,
    table: Floats,
    softness: Floats,
    penalty: float,
    nearest: Floats,
    k: int,
    size: float,
    price: float,
) -> float:
    """Fill column k with the best counts that add up to `size`, and return that sum's multiplier.

    Each count is the root of a quadratic. Their sum is convex in the multiplier, so Newton's method
    finds it from any guess `price`.
    """
    for _ in range(100):
        total = slope = 0.0
        for a in range(shares.size):
            free, pull = table[a, k] - softness[a, k] * price, softness[a, k] * penalty * shares[a]
            root = math.sqrt(squared(free) + 4.0 * pull * size)
            nearest[a, k] = (free + root) / 2 if free > 0.0 else 2.0 * pull * size / (root - free)
            total, slope = total + nearest[a, k], slope + softness[a, k] * nearest[a, k] / root
        if abs(total - size) < 1e-12 * size:
            break
        price += (total - size) / slope
    return price
