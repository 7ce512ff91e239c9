"""Integrate out gaps whose patterns are rare, where blocks would have only a row or two.

An *entry* is one hidden value. Slopes and their products with the rows are worked out for lists of
entries of one feature. The small matrices are inverted for tiles of rows that lack equally many
features, all side by side. So every inner loop is long, and uses SIMD.
"""

from typing import NamedTuple, Self

import numpy as np

from hfdp._compile import vector_kernel, vector_leaf
from hfdp._numerics import HALF_LOG_TWO_PI, log_in_place
from hfdp._types import Floats, Ints, Mask
from hfdp.model.families.gaussian.full.integrals import add_halves
from hfdp.model.families.gaussian.section import CREDIT
from hfdp.model.families.gaussian.shares import gather, list_shared

_MOST_ROWS = 128
"""Tiles and lists are cut at this length, so that they stay in the processor's cache."""


class Runs(NamedTuple):
    """Run r has ``rows[starts[r]:starts[r + 1]]``, which are in ``strata[r]`` and share a key."""

    rows: np.ndarray
    starts: Ints
    strata: Ints
    keys: Ints

    @classmethod
    def of(cls, rows: Ints, strata: Ints, keys: Ints) -> tuple[Self, Ints]:
        """The runs, and the order in which they have the given rows."""
        order = np.lexsort((keys, strata))
        strata, keys = strata[order], keys[order]
        changes = np.append(True, (np.diff(strata) != 0) | (np.diff(keys) != 0))
        places = np.arange(len(rows))
        opens = (places - np.maximum.accumulate(places * changes)) % _MOST_ROWS == 0
        starts = np.append(np.flatnonzero(opens), len(rows))
        # Unsigned, the rows are not checked for counting from the end.
        return cls(rows[order].astype(np.uint64), starts, strata[opens], keys[opens]), order


class Scattered(NamedTuple):
    """The `tiles` have the number of gaps as their key, and the `lists` the feature.

    The m-th gap of the tiles' row i is of ``features[m, i]``, and has the place ``entries[m, i]``
    in the lists.
    """

    tiles: Runs
    lists: Runs
    features: np.ndarray
    entries: np.ndarray

    @classmethod
    def of(cls, missing: Mask, rows: Ints, strata: Ints) -> Self:
        """`missing` (rows, d) has a line for each of the `rows`, which are in these `strata`."""
        tiles, order = Runs.of(rows, strata, missing.sum(axis=1))
        missing = missing[order]
        places, hidden = np.nonzero(missing)
        lists, listed = Runs.of(rows[order][places], strata[order][places], hidden)
        turns = missing.cumsum(axis=1)[places, hidden] - 1
        features, entries = np.zeros((2, tiles.keys.max(), len(rows)), dtype=np.uint32)
        features[turns, places] = hidden
        entries[turns[listed], places[listed]] = np.arange(len(listed))
        return cls(tiles, lists, features, entries)


@vector_kernel
def integrate_scattered(
    gaps: Scattered,
    precisions: Floats,
    pulls: Floats,
    values: Floats,
    of_rows: Floats,
    moments: Floats,
) -> None:
    """Correct `moments` by the shares `of_rows`. If there are none, correct those as scores."""
    tiles, d, width, most = gaps.tiles, pulls.shape[2], len(of_rows), len(gaps.features)
    gathered, scratch = np.empty((d, _MOST_ROWS)), np.empty((4, _MOST_ROWS))
    matrices = np.empty(((most + 1) * (most + 2) // 2, _MOST_ROWS))
    halves = np.zeros((len(moments), width, d, d))
    # Each entry's slope, and for the moments its shift times its row's share.
    slopes = np.empty((width, gaps.lists.rows.size))
    shifts = np.zeros((width if len(moments) else 0, gaps.lists.rows.size))
    _find_slopes(gaps.lists, precisions, pulls, values, gathered, slopes)
    places, peaks, shares = np.empty(_MOST_ROWS, np.uint64), scratch[0], np.empty(_MOST_ROWS)
    shared = np.empty((2, most, _MOST_ROWS), np.uint32)
    for t in range(len(tiles.keys)):
        first, stop, a, count = tiles.starts[t], tiles.starts[t + 1], tiles.strata[t], tiles.keys[t]
        rows, cell = tiles.rows[first:stop], min(a, len(precisions) - 1)
        for k in range(width):
            own, precision = of_rows[k], precisions[cell, k]
            if not len(moments):
                _fill(
                    gaps.features,
                    gaps.entries,
                    first,
                    rows.size,
                    count,
                    precision,
                    slopes[k],
                    matrices,
                )
                _sweep(matrices, count, rows.size, False, scratch)
                corner = matrices[_at(count, count)]
                for i in range(rows.size):
                    own[rows[i]] -= peaks[i] + 0.5 * corner[i]
                continue
            gather(own, rows, shares[: rows.size])
            n = list_shared(shares[: rows.size], places)
            gather(shares, places, shares[:n])
            for j in range(count):
                gather(gaps.features[j, first:], places, shared[0, j, :n])
                gather(gaps.entries[j, first:], places, shared[1, j, :n])
            _fill(shared[0], shared[1], 0, n, count, precision, slopes[k], matrices)
            _sweep(matrices, count, n, True, scratch)
            for i in range(n):
                moments[a, k, CREDIT] += shares[i] * (count / 2 - peaks[i])
            _add_hidden_squares(shared, count, matrices, shares[:n], shifts[k], halves[a, k])
    if len(moments):
        _add_products(gaps.lists, values, gathered, shifts, halves, moments)
        add_halves(halves, moments)


@vector_leaf
def _at(j: int, m: int) -> int:
    """The place of (j, m) in a packed symmetric matrix."""
    return max(j, m) * (max(j, m) + 1) // 2 + min(j, m)


@vector_leaf
def _gather_rows(values: Floats, rows: np.ndarray, gathered: Floats) -> None:
    for j in range(len(gathered)):
        gather(values[j], rows, gathered[j, : rows.size])


@vector_leaf
def _find_slopes(
    lists: Runs, precisions: Floats, pulls: Floats, values: Floats, gathered: Floats, slopes: Floats
) -> None:
    """Four features are taken at a time, because loads and stores cost more than the arithmetic."""
    last = len(gathered) - 1
    for r in range(len(lists.keys)):
        first, stop, hidden = lists.starts[r], lists.starts[r + 1], lists.keys[r]
        cell = min(lists.strata[r], len(precisions) - 1)
        _gather_rows(values, lists.rows[first:stop], gathered)
        for k in range(len(slopes)):
            slope, line = slopes[k, first:stop], precisions[cell, k, hidden]
            pull = pulls[cell, k, hidden]
            for i in range(slope.size):
                slope[i] = -pull
            for j in range(0, last + 1, 4):
                j1, j2, j3 = min(j + 1, last), min(j + 2, last), min(j + 3, last)
                x0, x1, x2, x3 = gathered[j], gathered[j1], gathered[j2], gathered[j3]
                w0, w1 = line[j], line[j1] * (j1 > j)
                w2, w3 = line[j2] * (j2 > j1), line[j3] * (j3 > j2)
                for i in range(slope.size):
                    slope[i] += w0 * x0[i] + w1 * x1[i] + w2 * x2[i] + w3 * x3[i]


@vector_leaf
def _fill(
    features: np.ndarray,
    entries: np.ndarray,
    first: int,
    n: int,
    count: int,
    precision: Floats,
    slopes: Floats,
    matrices: Floats,
) -> None:
    """Give each row of a tile the packed matrix P_HH, bordered by its slope and then a zero."""
    for j in range(count):
        one, listed = features[j, first:], entries[j, first:]
        for m in range(j + 1):
            other, target = features[m, first:], matrices[_at(j, m)]
            for i in range(n):
                target[i] = precision[one[i], other[i]]
        border = matrices[_at(count, j)]
        for i in range(n):
            border[i] = slopes[listed[i]]
    corner = matrices[_at(count, count)]
    for i in range(n):
        corner[i] = 0.0


@vector_leaf
def _sweep(matrices: Floats, count: int, n: int, whole: bool, scratch: Floats) -> None:
    """Sweep the bordered matrices on their first `count` pivots.

    That leaves -C, bordered by C g, with -gᵀ C g in the corner. Only the corner is worked out
    unless they are wanted `whole`. `scratch[0]` gets each row's log density at its peak.
    """
    peaks, logs, inverses, floors = scratch[0], scratch[1, :n], scratch[2], scratch[3]
    for i in range(n):
        peaks[i], floors[i] = -count * HALF_LOG_TWO_PI, np.inf
    # Rounding can take the pivot of a nearly singular matrix below zero.
    for j in range(count):
        diagonal = matrices[_at(j, j)]
        for i in range(n):
            floors[i] = min(floors[i], 1e-15 * diagonal[i])
    for j in range(count):
        pivots = matrices[_at(j, j)]
        for i in range(n):
            logs[i] = max(pivots[i], floors[i])
            inverses[i] = 1.0 / logs[i]
        log_in_place(logs)
        for i in range(n):
            peaks[i] += 0.5 * logs[i]
            pivots[i] = -inverses[i]
        lowest = 0 if whole else j
        for one in range(lowest, count + 1):
            for other in range(lowest, one + 1):
                if one != j and other != j:
                    left, right = matrices[_at(one, j)], matrices[_at(other, j)]
                    target = matrices[_at(one, other)]
                    for i in range(n):
                        target[i] -= left[i] * right[i] * inverses[i]
        for one in range(count + 1 if whole else 0):
            target = matrices[_at(one, j)]
            for i in range(n if one != j else 0):
                target[i] *= inverses[i]


@vector_leaf
def _add_hidden_squares(
    shared: np.ndarray,
    count: int,
    swept: Floats,
    shares: Floats,
    weighted_shifts: Floats,
    halves: Floats,
) -> None:
    """Add each row's share of C + shift shiftᵀ to the `halves`, and list its weighted shifts.

    `shared` has the features and the entries of the rows that have these `shares`.
    """
    for j in range(count):
        one, entries = shared[0, j], shared[1, j]
        back = swept[_at(count, j)]
        for i in range(shares.size):
            weighted_shifts[entries[i]] = -shares[i] * back[i]
        for m in range(j + 1):
            other, other_back = shared[0, m], swept[_at(count, m)]
            less_covariance, part = swept[_at(j, m)], 0.5 if m == j else 1.0
            for i in range(shares.size):
                square = back[i] * other_back[i] - less_covariance[i]
                halves[one[i], other[i]] += part * shares[i] * square


@vector_leaf
def _add_products(
    lists: Runs,
    values: Floats,
    gathered: Floats,
    weighted_shifts: Floats,
    halves: Floats,
    moments: Floats,
) -> None:
    """Add the weighted shifts to Σ x, and their products with the rows to the `halves`."""
    last = len(gathered) - 1
    for r in range(len(lists.keys)):
        first, stop, a, hidden = (
            lists.starts[r],
            lists.starts[r + 1],
            lists.strata[r],
            lists.keys[r],
        )
        _gather_rows(values, lists.rows[first:stop], gathered)
        for k in range(len(weighted_shifts)):
            shift, half, total = weighted_shifts[k, first:stop], halves[a, k, hidden], 0.0
            for i in range(shift.size):
                total += shift[i]
            moments[a, k, hidden] += total
            for j in range(0, last + 1, 3):
                x0, x1, x2 = gathered[j], gathered[min(j + 1, last)], gathered[min(j + 2, last)]
                s0 = s1 = s2 = 0.0
                for i in range(shift.size):
                    s0 += shift[i] * x0[i]
                    s1 += shift[i] * x1[i]
                    s2 += shift[i] * x2[i]
                for at, product in enumerate((s0, s1, s2)):
                    if j + at <= last:
                        half[j + at] += product
