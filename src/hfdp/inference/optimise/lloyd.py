"""k-means without a bound: greedy k-means++ (Arthur and Vassilvitskii, 2007) and Lloyd's rounds.

A fit runs thousands of them on small samples, where scikit-learn's checks cost more than the work.
"""

import math

import numpy as np

from hfdp._compile import vector_kernel, vector_leaf
from hfdp._numerics import TILE, squared
from hfdp._types import Floats, Ints

_HARDLY_ANY = 2e-4


@vector_kernel
def lloyd(columns: Floats, centres: Floats, rounds: int, weights: Floats | None) -> Ints:
    """The labels of points (d, N), once hardly any moves. Updates the `centres` (K, d)."""
    d, n_points = columns.shape
    labels, nearest = np.full(n_points, -1), np.zeros(n_points, np.int64)
    best, closeness = np.empty(TILE), np.empty(TILE)
    sums, sizes = np.zeros(centres.shape), np.zeros(len(centres))
    members = np.zeros(len(centres), np.int64)
    for _ in range(rounds):
        for first in range(0, n_points, TILE):
            own = nearest[first : first + TILE]
            for k in range(len(centres)):
                _fill_closeness(columns, first, centres[k], closeness[: own.size])
                for i in range(own.size):
                    nearer = k == 0 or closeness[i] > best[i]
                    best[i] = closeness[i] if nearer else best[i]
                    own[i] = k if nearer else own[i]
        # Few points move after the first rounds, so the sums follow those alone.
        moved = 0
        for i in range(n_points):
            old, new, weight = labels[i], nearest[i], _weight(weights, i)
            if old != new:
                moved, labels[i] = moved + 1, new
                _add_point(columns, i, weight, sums[new])
                sizes[new], members[new] = sizes[new] + weight, members[new] + 1
                if old >= 0:
                    _add_point(columns, i, -weight, sums[old])
                    sizes[old], members[old] = sizes[old] - weight, members[old] - 1
        if moved < _HARDLY_ANY * n_points:
            break
        for k in range(len(centres)):
            for j in range(d if members[k] and sizes[k] > 0.0 else 0):
                centres[k, j] = sums[k, j] / sizes[k]
    return labels


@vector_leaf
def _fill_closeness(columns: Floats, first: int, centre: Floats, closeness: Floats) -> None:
    """Minus half the squared distances of the points from `first` on, but for their own lengths.

    Four columns are taken at a time, because loads and stores cost more than the arithmetic.
    """
    last, length = len(columns) - 1, 0.0
    for j in range(last + 1):
        length += squared(centre[j])
    for i in range(closeness.size):
        closeness[i] = -length / 2
    for j in range(0, last + 1, 4):
        j1, j2, j3 = min(j + 1, last), min(j + 2, last), min(j + 3, last)
        x0, x1 = columns[j, first:], columns[j1, first:]
        x2, x3 = columns[j2, first:], columns[j3, first:]
        w0, w1 = centre[j], centre[j1] * (j1 > j)
        w2, w3 = centre[j2] * (j2 > j1), centre[j3] * (j3 > j2)
        for i in range(closeness.size):
            closeness[i] += w0 * x0[i] + w1 * x1[i] + w2 * x2[i] + w3 * x3[i]


@vector_leaf
def _add_point(columns: Floats, i: int, weight: float, sums: Floats) -> None:
    for j in range(sums.size):
        sums[j] += weight * columns[j, i]


def spread_centres(
    rng: np.random.Generator, points: Floats, count: int, weights: Floats | None = None
) -> Floats:
    """`count` of the points (d, N), as centres (count, d). Each is the best of a few candidates."""
    first = int(rng.choice(points.shape[1], p=None if weights is None else weights / weights.sum()))
    uniforms = rng.random((count, 2 + int(math.log(count))))
    chosen = _choose(np.ascontiguousarray(points), first, uniforms, weights)
    return np.ascontiguousarray(points[:, chosen].T)


@vector_leaf
def _weight(weights: Floats | None, i: int) -> float:
    return 1.0 if weights is None else weights[i]


@vector_kernel
def _choose(points: Floats, first: int, uniforms: Floats, weights: Floats | None) -> Ints:
    """Line c of the `uniforms` draws the candidates that follow centre c."""
    n_points, n_candidates = points.shape[1], uniforms.shape[1]
    chosen, candidates = np.empty(len(uniforms), np.int64), np.full(n_candidates, first)
    nearest, squares = np.full(n_points, np.inf), np.empty((n_candidates, n_points))
    # Rounding error must not choose between candidates that are as good as each other.
    margin = 0.0
    for j in range(len(points)):
        for i in range(n_points):
            margin += 1e-9 * _weight(weights, i) * squared(points[j, i])
    for c in range(chosen.size):
        best, least = 0, np.inf
        for at in range(n_candidates if c else 1):
            loss = _nearer(points, candidates[at], nearest, squares[at], weights)
            if loss < least - margin:
                best, least = at, loss
        chosen[c] = candidates[best]
        for i in range(n_points):
            nearest[i] = squares[best, i]
        for at in range(n_candidates):
            left, i = uniforms[c, at] * least - _weight(weights, 0) * nearest[0], 0
            while left > 0.0 and i < n_points - 1:
                i += 1
                left -= _weight(weights, i) * nearest[i]
            candidates[at] = i
    return chosen


@vector_leaf
def _nearer(
    points: Floats, centre: int, nearest: Floats, squares: Floats, weights: Floats | None
) -> float:
    """Fill in the squared distances to the nearest centre, given one more. Returns their sum."""
    for i in range(squares.size):
        squares[i] = 0.0
    for j in range(len(points)):
        column, middle = points[j], points[j, centre]
        for i in range(squares.size):
            squares[i] += squared(column[i] - middle)
    total = 0.0
    for i in range(squares.size):
        squares[i] = squares[i] if squares[i] < nearest[i] else nearest[i]
        total += _weight(weights, i) * squares[i]
    return total
