"""Draw the hidden values of blocks of rows."""

import math
from typing import TYPE_CHECKING

import numpy as np

from hfdp._compile import kernel
from hfdp._numerics import cholesky_in_place, solve_lower, solve_upper, squared
from hfdp._truncated_normal import draw_truncated
from hfdp._types import Floats, Ints

if TYPE_CHECKING:
    from hfdp.model.families.gaussian.full.blocks import FullGaps


@kernel
def draw_gaps(
    gaps: "FullGaps", precisions: Floats, pulls: Floats, values: Floats, labels: Ints, noise: Floats
) -> None:
    """With P_HH = L Lᵀ, a row's hidden values move by L⁻ᵀ (noise - L⁻¹ g)."""
    d, width, used = gaps.d, precisions.shape[1], 0
    factors, factored = np.empty((width, d * (d + 1) // 2)), np.zeros(width, np.int64)
    room = np.empty(d)
    for b in range(len(gaps.strata)):
        hidden = gaps.hidden[gaps.hidden_starts[b] : gaps.hidden_starts[b + 1]]
        cell, count = min(gaps.strata[b], len(precisions) - 1), hidden.size
        move = room[:count]
        for i in gaps.rows[gaps.row_starts[b] : gaps.row_starts[b + 1]]:
            k = labels[i]
            precision, factor = precisions[cell, k], factors[k]
            if factored[k] <= b:
                factored[k] = b + 1
                for j in range(count):
                    for m in range(j + 1):
                        factor[j * (j + 1) // 2 + m] = precision[hidden[j], hidden[m]]
                cholesky_in_place(factor, count)
            for m in range(count):
                slope = -pulls[cell, k, hidden[m]]
                for j in range(d):
                    slope += precision[hidden[m], j] * values[j, i]
                move[m] = slope
            solve_lower(factor, move)
            for m in range(count):
                move[m] = noise[used + m] - move[m]
            used += count
            solve_upper(factor, move)
            for m in range(count):
                values[hidden[m], i] += move[m]


@kernel
def draw_in_intervals(
    rng: np.random.Generator,
    blocks: "FullGaps",
    precisions: Floats,
    pulls: Floats,
    values: Floats,
    limits: Floats,
    labels: Ints,
) -> None:
    d = blocks.d
    row = np.empty(d)
    for b in range(len(blocks.strata)):
        cell = min(blocks.strata[b], len(precisions) - 1)
        for i in blocks.rows[blocks.row_starts[b] : blocks.row_starts[b + 1]]:
            k = labels[i]
            for j in range(d):
                row[j] = values[j, i]
            for at in range(blocks.hidden_starts[b], blocks.hidden_starts[b + 1]):
                j = blocks.hidden[at]
                low, high = limits[i, j, 0], limits[i, j, 1]
                if low == -math.inf and high == math.inf:
                    continue
                slope, unit = -pulls[cell, k, j], math.sqrt(precisions[cell, k, j, j])
                for m in range(d):
                    slope += precisions[cell, k, j, m] * row[m]
                centre = row[j] - slope / squared(unit)
                inside = draw_truncated(rng, (low - centre) * unit, (high - centre) * unit)
                values[j, i] = row[j] = centre + inside / unit
