"""First centres for k-means, by greedy k-means++ (Arthur and Vassilvitskii, 2007).

A fit draws thousands of them on small samples, where scikit-learn's checks cost more than the work.
"""

import math

import numpy as np

from hfdp._types import Floats


def spread_centres(rng: np.random.Generator, points: Floats, count: int) -> Floats:
    """`count` of the points (d, N), as centres (count, d). Each is the best of a few candidates."""
    lengths = np.einsum("ji,ji->i", points, points)
    n_candidates = 2 + int(math.log(count))
    candidates, nearest = rng.integers(len(lengths), size=1), np.full(len(lengths), np.inf)
    chosen = []
    for _ in range(count):
        squares = lengths[candidates, None] + lengths - 2 * points[:, candidates].T @ points
        np.minimum(squares, nearest, out=squares)
        # Rounding error must not choose between candidates that are as good as each other.
        losses = squares.sum(axis=1)
        best = (losses <= losses.min() + 1e-9 * lengths.sum()).argmax()
        chosen.append(candidates[best])
        nearest = np.maximum(squares[best], 0.0)
        totals = nearest.cumsum()
        candidates = totals.searchsorted(rng.random(n_candidates) * totals[-1])
    return np.ascontiguousarray(points[:, chosen].T)
