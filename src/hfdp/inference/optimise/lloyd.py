"""k-means without a bound: greedy k-means++ (Arthur and Vassilvitskii, 2007) and Lloyd's rounds.

A fit runs thousands of them on small samples, where scikit-learn's checks cost more than the work.
"""

import math

import numpy as np

from hfdp._compile import vector_kernel, vector_leaf
from hfdp._numerics import squared
from hfdp._types import Floats, Ints

_HARDLY_ANY = 2e-4


@vector_kernel
def lloyd(columns: Floats, centres: Floats, rounds: int, weights: Floats | None) -> Ints:
    """The labels of points (d, N), once hardly any moves. Updates the `centres` (K, d)."""
    d, n_points = columns.shape
    labels, nearest = np.full(n_points, -1), np.zeros(n_points, np.int64)
    best, closeness = np.empty(n_points), np.empty(n_points)
    for _ in range(rounds):
        for k in range(len(centres)):
            for i in range(n_points):
                closeness[i] = 0.0
            for j in range(d):
                middle = centres[k, j]
                for i in range(n_points):
                    closeness[i] += middle * (columns[j, i] - middle / 2)
            for i in range(n_points):
                nearer = k == 0 or closeness[i] > best[i]
                best[i] = closeness[i] if nearer else best[i]
                nearest[i] = k if nearer else nearest[i]
        moved = 0
        for i in range(n_points):
            moved += labels[i] != nearest[i]
            labels[i] = nearest[i]
        if moved < _HARDLY_ANY * n_points:
            break
        for k in range(len(centres)):
            size = 0.0
            for i in range(n_points):
                size += _weight(weights, i) if labels[i] == k else 0.0
            for j in range(d if size > 0.0 else 0):
                total = 0.0
                for i in range(n_points):
                    total += _weight(weights, i) * columns[j, i] if labels[i] == k else 0.0
                centres[k, j] = total / size
    return labels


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
