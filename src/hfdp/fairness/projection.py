"""Project a table of fractional counts on the tables that meet a bound.

The distance is Σ (p_ak - m_ak)² / h_ak, for a table m and positive `softness` h.
"""

import math

import numpy as np

from hfdp._compile import kernel
from hfdp._numerics import cholesky_in_place, solve_lower, solve_upper
from hfdp._types import Floats
from hfdp.fairness.rule import DIVERGENCE, Rule


@kernel
def project(rule: Rule, table: Floats, softness: Floats) -> Floats:
    """The nearest table that meets the bound. Its groups need not keep their sizes."""
    if rule.kind == DIVERGENCE and rule.budget > 1e-9:
        return _project_on_divergence(rule, table, softness)
    nearest = table.copy()
    if rule.ratio > 0.0:
        for k in range(table.shape[1]):
            top = _best_top(rule, table, softness, k)
            for a in range(rule.scale.size):
                most = top * rule.scale[a]
                nearest[a, k] = min(max(table[a, k], rule.ratio * most), most)
    return nearest


@kernel
def _slope(rule: Rule, table: Floats, softness: Floats, k: int, top: float) -> float:
    """The derivative in `top` of the distance to the box ratio · top ≤ p_a / scale_a ≤ top."""
    slope = 0.0
    for a in range(rule.scale.size):
        high, low = rule.scale[a], rule.ratio * rule.scale[a]
        pull = low * max(low * top - table[a, k], 0.0) - high * max(table[a, k] - high * top, 0.0)
        slope += pull / softness[a, k]
    return slope


@kernel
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


@kernel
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
        if abs(gap) < 1e-5 or high - low < 1e-3:
            break
        low, high = (level, high) if gap > 0 else (low, level)
        slope = (gap - last_gap) / (level - last_level) if attempt else -1.0
        last_level, last_gap = level, gap
        level -= min(max(gap / min(slope, -1e-3), -5.0), 5.0)
        if not low < level < high:
            level = (low + high) / 2
    return nearest


@kernel
def _divergence(shares: Floats, table: Floats, k: int) -> float:
    """N times a fractional column's part of the divergence."""
    size = total = 0.0
    for a in range(shares.size):
        size += table[a, k]
    for a in range(shares.size):
        total += shares[a] * math.log(shares[a] * size / table[a, k])
    return max(total, 0.0) * size


@kernel
def _penalised_column(
    shares: Floats, table: Floats, softness: Floats, penalty: float, nearest: Floats, k: int
) -> None:
    """Minimise half the distance plus penalty · divergence over column k, by Newton's method."""
    n_groups = shares.size
    hessian, step = np.empty(n_groups * (n_groups + 1) // 2), np.empty(n_groups)
    for _ in range(30):
        size = 0.0
        for a in range(n_groups):
            size += nearest[a, k]
        rate = _divergence(shares, nearest, k) / size
        for a in range(n_groups):
            thin, row = shares[a] / nearest[a, k], a * (a + 1) // 2
            step[a] = (table[a, k] - nearest[a, k]) / softness[a, k]
            step[a] -= penalty * (rate + 1.0 - thin * size)
            for b in range(a + 1):
                hessian[row + b] = penalty * (1.0 / size - thin - shares[b] / nearest[b, k])
            hessian[row + a] += penalty * thin * size / nearest[a, k] + 1.0 / softness[a, k]
        cholesky_in_place(hessian, n_groups)
        solve_lower(hessian, step)
        solve_upper(hessian, step)
        length, change = 1.0, 0.0
        for a in range(n_groups):
            change = max(change, abs(step[a]) / nearest[a, k])
            if step[a] < 0.0:
                length = min(length, -0.8 * nearest[a, k] / step[a])
        for a in range(n_groups):
            nearest[a, k] += length * step[a]
        if change < 1e-5 or size < 1e-6:
            break
