"""The Gaussian family's kernels over rows: their statistics, and their scores."""

from typing import TYPE_CHECKING

import numpy as np

from hfdp._compile import leaf, vector_kernel, vector_leaf
from hfdp._numerics import TILE, squared
from hfdp._types import Floats, Ints
from hfdp.model.families.gaussian.section import WEIGHT
from hfdp.model.families.gaussian.shares import gather, list_shared

if TYPE_CHECKING:
    from hfdp.model.families.gaussian.family import Gaussian

_FEWEST_TO_GATHER, _FEW_SHARED = 10, 0.6
"""Rows are gathered if they have this many features, and a cluster has under this part of them."""


@leaf
def add_labelled(
    family: "Gaussian", values: Floats, sections: Floats, first: int, stop: int, labels: Ints
) -> None:
    d = family.means.shape[1]
    for i in range(first, stop):
        k, at = labels[i], d
        weight = values[d, i] if family.weighted else 1.0
        for j in range(d):
            x = weight * values[j, i]
            sections[k, j] += x
            for m in range(j if family.diagonal else 0, j + 1):
                sections[k, at] += x * values[m, i]
                at += 1
        sections[k, WEIGHT] += weight


@vector_leaf
def _add_products(weighted: Floats, values: Floats, j: int, first: int, sums: Floats) -> None:
    """Add to `sums[m]` the product of `weighted` with each column m below j, three at a time."""
    for m in range(0, j, 3):
        x0, x1, x2 = values[m, first:], values[min(m + 1, j), first:], values[min(m + 2, j), first:]
        s0 = s1 = s2 = 0.0
        for i in range(weighted.size):
            s0 += weighted[i] * x0[i]
            s1 += weighted[i] * x1[i]
            s2 += weighted[i] * x2[i]
        for at, total in enumerate((s0, s1, s2)):
            if m + at < j:
                sums[m + at] += total


@vector_kernel
def add_weighted(
    family: "Gaussian", values: Floats, sections: Floats, starts: Ints, weights: Floats
) -> None:
    """Every row has s = 1 here.

    With many products to a row, it pays to gather first the few rows that a cluster has a share of.
    """
    d, weighted = family.means.shape[1], np.empty(TILE)
    may_gather = d >= _FEWEST_TO_GATHER and not family.diagonal
    gathered, shares = np.empty((d * may_gather, TILE)), np.empty(TILE)
    places = np.empty(TILE, np.uint64)
    for a in range(starts.size - 1):
        for first in range(starts[a], starts[a + 1], TILE):
            n = min(TILE, starts[a + 1] - first)
            for k in range(len(weights)):
                weight, source, start = weights[k, first : first + n], values, first
                count = list_shared(weight, places) if may_gather else n
                if count < _FEW_SHARED * n:
                    for j in range(d):
                        gather(values[j, first:], places, gathered[j, :count])
                    gather(weight, places, shares[:count])
                    weight, source, start = shares[:count], gathered, 0
                _add_rows(family, source, start, weight, weighted, sections[a, k])


@vector_leaf
def _add_rows(
    family: "Gaussian", values: Floats, first: int, weight: Floats, weighted: Floats, sums: Floats
) -> None:
    """Add the rows from `first` on to one section. `weighted` is room to work in."""
    d, n, total = family.means.shape[1], weight.size, 0.0
    for i in range(n):
        total += weight[i]
    sums[WEIGHT] += total
    at = d
    for j in range(d):
        x = values[j, first : first + n]
        total = square = 0.0
        for i in range(n):
            weighted[i] = weight[i] * x[i]
            total, square = total + weighted[i], square + weighted[i] * x[i]
        sums[j] += total
        if not family.diagonal:
            _add_products(weighted[:n], values, j, first, sums[at:])
            at += j
        sums[at] += square
        at += 1


@vector_leaf
def add_scores(
    family: "Gaussian",
    values: Floats,
    section: Floats,
    first: int,
    scores: Floats,
    whitened: Floats,
) -> None:
    """Subtract half the square of each entry j of U (x - mean).

    Four columns are taken at a time, because loads and stores cost more than the arithmetic.
    `whitened` carries the entry from one four to the next, and is left at zero after the last.
    """
    d, n = family.means.shape[1], scores.size
    for j in range(d):
        if family.diagonal:
            x, mean, weight = values[j, first : first + n], section[j], section[d + j]
            for i in range(n):
                scores[i] -= 0.5 * squared(weight * (x[i] - mean))
            continue
        row = d + j * (j + 1) // 2
        for m in range(0, j + 1, 4):
            m1, m2, m3 = min(m + 1, j), min(m + 2, j), min(m + 3, j)
            x0, x1 = values[m, first:], values[m1, first:]
            x2, x3 = values[m2, first:], values[m3, first:]
            w0, w1 = section[row + m], section[row + m1] * (m1 > m)
            w2, w3 = section[row + m2] * (m2 > m1), section[row + m3] * (m3 > m2)
            shift = w0 * section[m] + w1 * section[m1]
            shift += w2 * section[m2] + w3 * section[m3]
            kept, half = 1.0 * (m > 0), 0.5 * (m3 == j)
            for i in range(n):
                y = kept * whitened[i] + w0 * x0[i] + w1 * x1[i] + w2 * x2[i] + w3 * x3[i] - shift
                whitened[i] = y * (1.0 - 2.0 * half)
                scores[i] -= half * y * y
