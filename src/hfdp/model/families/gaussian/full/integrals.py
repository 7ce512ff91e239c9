"""Integrate the hidden values of blocks of rows out of their scores and moments."""

import math
from typing import TYPE_CHECKING

import numpy as np

from hfdp._compile import kernel, leaf, vector_kernel, vector_leaf
from hfdp._numerics import HALF_LOG_TWO_PI
from hfdp._types import Floats, Ints
from hfdp.model.families.gaussian.full.narrowing import SPARE, Narrowing, make_room, narrow
from hfdp.model.families.gaussian.section import CREDIT
from hfdp.model.families.gaussian.shares import NEGLIGIBLE

if TYPE_CHECKING:
    from hfdp.model.families.gaussian.full.blocks import FullGaps


MOST_ROWS, MOST_ROWS_IN_INTERVALS = 256, 64
"""A block is cut at this many rows, so that it stays in the processor's cache."""

_FEW_ROWS = 8
"""In a block with fewer rows, the innermost loops go over the features and not over the rows."""


@kernel
def canonical_form(components: Floats, d: int) -> tuple[Floats, Floats]:
    """Each component's precision P, and P times its mean."""
    n_cells, width = components.shape[:2]
    precisions, pulls = np.zeros((n_cells, width, d, d)), np.zeros((n_cells, width, d))
    for cell in range(n_cells):
        for k in range(width):
            own, precision = components[cell, k], precisions[cell, k]
            for j in range(d):
                root = own[d + j * (j + 1) // 2 :]
                for m in range(j + 1):
                    _add_multiple(precision[m], root[m], root, j + 1)
            for j in range(d):
                _add_multiple(pulls[cell, k], own[j], precision[j], d)
    return precisions, pulls


@vector_kernel
def integrate(
    gaps: "FullGaps",
    precisions: Floats,
    pulls: Floats,
    values: Floats,
    limits: Floats | None,
    of_rows: Floats,
    moments: Floats,
) -> None:
    """Correct `moments` by the shares `of_rows`. If there are no moments, correct those as scores.

    The two have most of their work in common, which would otherwise be compiled twice. Where
    `limits` is None there are only gaps, and the rest is not compiled.
    """
    d, width = gaps.d, len(of_rows)
    by_feature, by_row = np.empty((d, MOST_ROWS)), np.empty((_FEW_ROWS, d))
    slopes, shifts = np.empty((d, MOST_ROWS)), np.empty((d, MOST_ROWS))
    covariance, shares, weighted = np.empty((d, d)), np.empty(MOST_ROWS), np.empty(MOST_ROWS)
    if limits is not None:
        room = make_room(d, MOST_ROWS_IN_INTERVALS)
    # The change in Σ x xᵀ is this plus its transpose.
    halves = np.zeros((len(moments), width, d, d))
    for b in range(len(gaps.strata)):
        rows = gaps.rows[gaps.row_starts[b] : gaps.row_starts[b + 1]]
        hidden = gaps.hidden[gaps.hidden_starts[b] : gaps.hidden_starts[b + 1]]
        a, n, count = gaps.strata[b], rows.size, hidden.size
        cell, few = min(a, len(precisions) - 1), n < _FEW_ROWS
        for j in range(d):
            for i in range(n):
                by_feature[j, i] = values[j, rows[i]]
            for i in range(n if few else 0):
                by_row[i, j] = by_feature[j, i]
        for k in range(width):
            total = 0.0
            for i in range(n if len(moments) else 0):
                shares[i] = of_rows[k, rows[i]]
                total += shares[i]
            if len(moments) and total < NEGLIGIBLE:
                continue
            precision = precisions[cell, k]
            peak = _invert(precision, hidden, covariance) / 2 - count * HALF_LOG_TWO_PI
            for m in range(count):
                line, slope, pull = precision[hidden[m]], slopes[m], pulls[cell, k, hidden[m]]
                for i in range(n):
                    slope[i] = dot(line, by_row[i], d) - pull if few else -pull
                for j in range(0 if few else d):
                    _add_multiple(slope, line[j], by_feature[j], n)
            for m in range(count):
                for i in range(n):
                    shifts[m, i] = 0.0
                for other in range(count):
                    _add_multiple(shifts[m], -covariance[m, other], slopes[other], n)
            if limits is not None:
                narrow(room, limits, rows, hidden, by_feature, shifts, covariance, not len(moments))

            if not len(moments):
                for i in range(n):
                    gain = -peak
                    for m in range(count):
                        gain -= 0.5 * slopes[m, i] * shifts[m, i]
                    if limits is not None:
                        gain += room.log_masses[i]
                    of_rows[k, rows[i]] += gain
                continue

            if limits is None:
                credit = total * count / 2
                for m in range(count):
                    for other in range(count):
                        covariance[m, other] *= total
            else:
                credit = _take_narrowed(room, precision, hidden, shares[:n], shifts, covariance)
            moments[a, k, CREDIT] += credit - total * peak
            for m in range(count):
                half, moved = halves[a, k, hidden[m]], 0.0
                for i in range(n):
                    weighted[i] = shares[i] * shifts[m, i]
                    moved += weighted[i]
                moments[a, k, hidden[m]] += moved
                for i in range(n if few else 0):
                    _add_multiple(half, weighted[i], by_row[i], d)
                for j in range(0 if few else d):
                    half[j] += dot(weighted, by_feature[j], n)
                for other in range(count):
                    both = dot(weighted, shifts[other], n) + covariance[m, other]
                    half[hidden[other]] += both / 2
    add_halves(halves, moments)


@vector_leaf
def _take_narrowed(
    room: Narrowing, precision: Floats, hidden: Ints, shares: Floats, shifts: Floats, summed: Floats
) -> float:
    """Add the strays to the `shifts`, and sum the rows' covariances by their `shares`.

    Returns the rows' credit, but for the density at the peak.
    """
    n, weighted = shares.size, room.scratch[SPARE]
    credit = dot(shares, room.log_masses, n)
    for m in range(hidden.size):
        for i in range(n):
            weighted[i] = shares[i] * room.strays[m, i]
            shifts[m, i] += room.strays[m, i]
        for other in range(m + 1):
            spread = dot(shares, room.covariances[m * (m + 1) // 2 + other], n)
            summed[m, other] = summed[other, m] = spread
            squares = spread + dot(weighted, room.strays[other], n)
            credit += precision[hidden[m], hidden[other]] * squares * (0.5 if other == m else 1.0)
    return credit


@vector_leaf
def dot(one: Floats, other: Floats, size: int) -> float:
    total = 0.0
    for i in range(size):
        total += one[i] * other[i]
    return total


@vector_leaf
def _add_multiple(target: Floats, factor: float, source: Floats, size: int) -> None:
    for i in range(size):
        target[i] += factor * source[i]


@leaf
def _invert(precision: Floats, hidden: Ints, inverse: Floats) -> float:
    """Put (P_HH)⁻¹ in the corner of `inverse`, by Gauss and Jordan. Returns log |P_HH|."""
    count, log_determinant = hidden.size, 0.0
    for j in range(count):
        for m in range(count):
            inverse[j, m] = precision[hidden[j], hidden[m]]
    for j in range(count):
        # Rounding can take the pivot of a nearly singular matrix below zero.
        pivot = max(inverse[j, j], 1e-15 * precision[hidden[j], hidden[j]])
        log_determinant += math.log(pivot)
        inverse[j, j] = 1.0
        for m in range(count):
            inverse[j, m] /= pivot
        for other in range(count):
            if other != j:
                factor, inverse[other, j] = inverse[other, j], 0.0
                for m in range(count):
                    inverse[other, m] -= factor * inverse[j, m]
    return log_determinant


@leaf
def add_halves(halves: Floats, moments: Floats) -> None:
    d = halves.shape[2]
    for a in range(len(halves)):
        for k in range(halves.shape[1]):
            at = d
            for j in range(d):
                for m in range(j + 1):
                    moments[a, k, at] += halves[a, k, j, m] + halves[a, k, m, j]
                    at += 1
