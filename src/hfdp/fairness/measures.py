"""How fair a table of counts is. Groups run down and clusters across; empty ones are ignored.

Counts may be expected ones, which are not whole.
"""

import math

import numpy as np
from scipy.special import rel_entr

from hfdp._compile import kernel
from hfdp._types import Counts, Floats


@kernel
def column_ratio(table: Counts, k: int, scale: Floats) -> float:
    """min_a (n_ak / scale_a) over max_a (n_ak / scale_a), and 1 for an empty cluster.

    Whole numbers are multiplied and then divided once, so 19 against 20 is exactly 0.95.
    """
    low = high = 0
    for a in range(1, scale.size):
        if table[a, k] * scale[low] < table[low, k] * scale[a]:
            low = a
        if table[a, k] * scale[high] > table[high, k] * scale[a]:
            high = a
    if table[high, k] == 0:
        return 1.0
    return (table[low, k] * scale[high]) / (table[high, k] * scale[low])


@kernel
def column_divergence(table: Counts, k: int, sizes: Floats) -> float:
    """Cluster k's part of KL(P_A × P_Z ‖ P_AZ)."""
    n_rows = size = total = 0.0
    for a in range(sizes.size):
        n_rows += sizes[a]
        size += table[a, k]
    if size == 0:
        return 0.0
    for a in range(sizes.size):
        total += sizes[a] * math.log((sizes[a] * size) / (n_rows * table[a, k]))
    return max(total, 0.0) * size / (n_rows * n_rows)


@kernel
def ordered_sum(parts: Floats) -> float:
    """Add from small to large, so that renumbering the clusters cannot change the last digit."""
    total, last = 0.0, 0.0
    while True:
        least, count = math.inf, 0
        for part in parts:
            if last < part < least:
                least, count = part, 0
            count += part == least
        if count == 0 or last == math.inf:
            return total
        total, last = total + count * least, least


def _present(table: Counts) -> Counts:
    return np.ascontiguousarray(table[table.any(axis=1)])


def parity(table: Counts) -> float:
    """The worst cluster's ratio of the lowest to the highest share of a group that it holds."""
    table = _present(table)
    sizes = table.sum(axis=1).astype(np.float64)
    return min(column_ratio(table, k, sizes) for k in range(table.shape[1]))


def balance(table: Counts) -> float:
    """The worst cluster's ratio of its smallest to its largest group."""
    table = _present(table)
    return min(column_ratio(table, k, np.ones(len(table))) for k in range(table.shape[1]))


def worst_ratios(tables: Counts, scale: Counts) -> Floats:
    """The least `column_ratio` of each of many tables (..., r, K), with `scale` (..., r, 1)."""
    rates, scale = tables / scale, np.broadcast_to(scale, tables.shape)
    low, high = rates.argmin(axis=-2, keepdims=True), rates.argmax(axis=-2, keepdims=True)
    above = np.take_along_axis(tables, low, -2) * np.take_along_axis(scale, high, -2)
    below = np.take_along_axis(tables, high, -2) * np.take_along_axis(scale, low, -2)
    return np.divide(above, below, out=np.ones(below.shape), where=below > 0).min(axis=(-2, -1))


def divergence(table: Counts) -> float:
    """KL(P_A × P_Z ‖ P_AZ) in nats, which is infinite if a cluster lacks a group."""
    table = _present(table)
    sizes = table.sum(axis=1).astype(np.float64)
    return ordered_sum(np.array([column_divergence(table, k, sizes) for k in range(len(table.T))]))


def mutual_information(table: Counts) -> float:
    """KL(P_AZ ‖ P_A × P_Z) in nats."""
    joint = table / table.sum()
    return max(float(rel_entr(joint, np.outer(joint.sum(axis=1), joint.sum(axis=0))).sum()), 0.0)
