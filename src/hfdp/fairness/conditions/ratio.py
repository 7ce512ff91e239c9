"""In each cluster, n_ak / scale_a ≥ ratio · n_bk / scale_b for every two groups a and b."""

import math
from typing import TYPE_CHECKING

import numpy as np

from hfdp._compile import helper, leaf
from hfdp._types import Counts, Floats
from hfdp.fairness.measures import column_ratio

if TYPE_CHECKING:
    from hfdp.fairness.rule import Rule


@leaf
def load(rule: "Rule", table: Counts, k: int) -> float:
    """The rows that the cluster's groups lack, beside the group with the highest rate."""
    scale = rule.scale
    if column_ratio(table, k, scale) >= rule.ratio:
        return 0.0
    top = lack = 0.0
    for a in range(scale.size):
        top = max(top, table[a, k] / scale[a])
    for a in range(scale.size):
        lack += max(rule.ratio * top * scale[a] - table[a, k], 0.0)
    return max(lack, 1e-9)


def planes(rule: "Rule", near: Floats) -> tuple[Floats, Floats]:
    """One plane for each ordered pair of groups. They are exact."""
    low, high = np.nonzero(~np.eye(len(rule.scale), dtype=bool))
    unit = np.diag(1 / rule.scale)
    slopes = rule.ratio * unit[high] - unit[low]
    return slopes * np.maximum(rule.scale[low], rule.scale[high])[:, None], np.zeros(len(low))


@helper
def clip_to_boxes(ratio: float, scale: Floats, table: Floats, softness: Floats) -> Floats:
    """Clip each column to the nearest box ratio · top ≤ p_a / scale_a ≤ top."""
    nearest = table.copy()
    if ratio > 0.0:
        for k in range(table.shape[1]):
            top = _best_top(ratio, scale, table, softness, k)
            for a in range(scale.size):
                most = top * scale[a]
                nearest[a, k] = min(max(table[a, k], ratio * most), most)
    return nearest


@leaf
def _slope(
    ratio: float, scale: Floats, table: Floats, softness: Floats, k: int, top: float
) -> float:
    """The derivative in `top` of the distance to the box ratio · top ≤ p_a / scale_a ≤ top."""
    slope = 0.0
    for a in range(scale.size):
        high, low = scale[a], ratio * scale[a]
        pull = low * max(low * top - table[a, k], 0.0) - high * max(table[a, k] - high * top, 0.0)
        slope += pull / softness[a, k]
    return slope


@leaf
def _best_top(ratio: float, scale: Floats, table: Floats, softness: Floats, k: int) -> float:
    """The root of `_slope`, which rises and is linear between the box's corners."""
    low, low_slope = 0.0, _slope(ratio, scale, table, softness, k, 0.0)
    high, high_slope = math.inf, 0.0
    for corner in range(2 * scale.size):
        a = corner // 2
        top = table[a, k] / scale[a] / (ratio if corner % 2 else 1.0)
        if low < top < high:
            slope = _slope(ratio, scale, table, softness, k, top)
            if slope < 0.0:
                low, low_slope = top, slope
            else:
                high, high_slope = top, slope
    if low_slope >= 0.0 or high == math.inf:
        return low
    return low + (high - low) * low_slope / (low_slope - high_slope)
