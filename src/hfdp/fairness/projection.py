"""Project a table of fractional counts on the tables that meet a bound.

The distance is Σ (p_ak - m_ak)² / h_ak, for a table m and positive `softness` h.
"""

import math

from hfdp._compile import helper, kernel, leaf
from hfdp._types import Floats
from hfdp.fairness.rule import DIVERGENCE, Rule


def curved_budget(rule: Rule) -> float | None:
    """The budget of a bound on the divergence. One of zero is the same as a ratio of 1."""
    return rule.budget if rule.kind == DIVERGENCE and rule.budget > 1e-9 else None


@kernel
def project(rule: Rule, budget: float | None, table: Floats, softness: Floats) -> Floats:
    """The nearest table that meets the bound. Its groups need not keep their sizes.

    `budget` is `curved_budget(rule)`. Where it is None, that case is not even compiled.
    """
    if budget is not None:
        return _project_on_divergence(rule, table, softness)
    nearest = table.copy()
    if rule.ratio > 0.0:
        for k in range(table.shape[1]):
            top = _best_top(rule, table, softness, k)
            for a in range(rule.scale.size):
                most = top * rule.scale[a]
                nearest[a, k] = min(max(table[a, k], rule.ratio * most), most)
    return nearest


@leaf
def _slope(rule: Rule, table: Floats, softness: Floats, k: int, top: float) -> float:
    """The derivative in `top` of the distance to the box ratio · top ≤ p_a / scale_a ≤ top."""
    slope = 0.0
    for a in range(rule.scale.size):
        high, low = rule.scale[a], rule.ratio * rule.scale[a]
        pull = low * max(low * top - table[a, k], 0.0) - high * max(table[a, k] - high * top, 0.0)
        slope += pull / softness[a, k]
    return slope


@leaf
def _best_top(rule: Rule, table: Floats, softness: Floats, k: int) -> float:
    """The root of `_slope`, which rises and is linear between the box's corners."""
    low, low_slope = 0.0, _slope(rule, table, softness, k, 0.0)
    high, high_slope = math.inf, 0.0
    for corner in range(2 * rule.scale.size):
        a = corner // 2
        top = table[a, k] / rule.scale[a] / (rule.ratio if corner % 2 else 1.0)
        if low < top < high:
            slope = _slope(rule, table, softness, k, top)
            if slope < 0.0:
                low, low_slope = top, slope
            else:
                high, high_slope = top, slope
    if low_slope >= 0.0 or high == math.inf:
        return low
    return low + (high - low) * low_slope / (low_slope - high_slope)


@helper
def _project_on_divergence(rule: Rule, table: Floats, softness: Floats) -> Floats:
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
            root = math.sqrt(free**2 + 4.0 * pull * size)
            nearest[a, k] = (free + root) / 2 if free > 0.0 else 2.0 * pull * size / (root - free)
            total, slope = total + nearest[a, k], slope + softness[a, k] * nearest[a, k] / root
        if abs(total - size) < 1e-12 * size:
            break
        price += (total - size) / slope
    return price
