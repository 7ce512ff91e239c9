"""Successive shortest paths on the graph whose nodes are the clusters.

The edge from cluster k to cluster m is the row of k that is cheapest to move to m. One heap for
each ordered pair keeps it at hand.
"""

import math
from typing import NamedTuple

import numpy as np

from hfdp._compile import helper, kernel, leaf
from hfdp._types import Floats, Ints


class Heaps(NamedTuple):
    """Heap (k, m) is `rows[m, start[k] : start[k] + filled[k]]`, and `place[m, row]` its index."""

    keys: Floats
    rows: Ints
    place: Ints
    start: Ints
    filled: Ints


@leaf
def _settle(heaps: Heaps, m: int, start: int, count: int, at: int, key: float, row: int) -> None:
    """Put an entry into the hole `at` of one heap, moving it up or down to where it belongs."""
    keys, rows, place = heaps.keys, heaps.rows, heaps.place
    while True:
        other = (at - 1) >> 1
        if at == 0 or keys[m, start + other] <= key:
            other = 2 * at + 1
            if other + 1 < count and keys[m, start + other + 1] < keys[m, start + other]:
                other += 1
            if other >= count or keys[m, start + other] >= key:
                break
        keys[m, start + at], rows[m, start + at] = keys[m, start + other], rows[m, start + other]
        place[m, rows[m, start + at]] = at
        at = other
    keys[m, start + at], rows[m, start + at], place[m, row] = key, row, at


@leaf
def _enter(heaps: Heaps, cost: Floats, row: int, k: int) -> None:
    heaps.filled[k] += 1
    start, count = heaps.start[k], heaps.filled[k]
    for m in range(cost.shape[1]):
        if m != k:
            _settle(heaps, m, start, count, count - 1, cost[row, m] - cost[row, k], row)


@leaf
def _leave(heaps: Heaps, row: int, k: int) -> None:
    heaps.filled[k] -= 1
    start, count = heaps.start[k], heaps.filled[k]
    for m in range(heaps.filled.size):
        if m != k and heaps.place[m, row] < count:
            key, last = heaps.keys[m, start + count], heaps.rows[m, start + count]
            _settle(heaps, m, start, count, heaps.place[m, row], key, last)


@helper
def _shortest_path(heaps: Heaps, sizes: Ints, prices: Floats, before: Ints) -> int:
    """Dijkstra's search from the overfull clusters to the nearest short one, which is returned.

    Prices rise so that every edge of the path costs nothing. `before` receives the path.
    """
    distance, done = np.empty(sizes.size), np.zeros(sizes.size, np.bool_)
    for k in range(sizes.size):
        distance[k], before[k] = (0.0 if heaps.filled[k] > sizes[k] else math.inf), -1
    while True:
        k = -1
        for m in range(sizes.size):
            short = heaps.filled[m] < sizes[m]
            if not done[m] and (
                k < 0 or distance[m] < distance[k] or (short and distance[m] == distance[k])
            ):
                k = m
        if heaps.filled[k] < sizes[k]:
            for m in range(sizes.size):
                prices[m] += min(distance[m], distance[k])
            return k
        done[k] = True
        if heaps.filled[k] == 0:
            continue
        for m in range(sizes.size):
            if not done[m]:
                via = distance[k] + max(heaps.keys[m, heaps.start[k]] + prices[k] - prices[m], 0.0)
                if via < distance[m]:
                    distance[m], before[m] = via, k


@kernel
def rebalance(cost: Floats, labels: Ints, sizes: Ints, prices: Floats) -> None:
    """Move rows until the clusters have these sizes, changing `labels` and `prices` in place.

    On entry and on return, each row is in a cluster with the least cost minus price.
    """
    n_rows, n_clusters = cost.shape
    count, start = np.zeros(n_clusters, np.int64), np.zeros(n_clusters + 1, np.int64)
    for row in range(n_rows):
        count[labels[row]] += 1
    surplus = 0
    for k in range(n_clusters):
        surplus += max(count[k] - sizes[k], 0)
        start[k + 1] = start[k] + max(count[k], sizes[k])
        count[k] = 0
    shape = (n_clusters, start[n_clusters])
    place = np.empty((n_clusters, n_rows), np.int64)
    heaps = Heaps(np.empty(shape), np.empty(shape, np.int64), place, start, count)
    for row in range(n_rows):
        _enter(heaps, cost, row, labels[row])
    before = np.empty(n_clusters, np.int64)
    while surplus:
        end = _shortest_path(heaps, sizes, prices, before)
        # Tied rows leave a path as short as it was, so it serves again without a new search.
        again = True
        while again:
            m = end
            while before[m] >= 0:
                k = before[m]
                key, row = heaps.keys[m, start[k]], heaps.rows[m, start[k]]
                _leave(heaps, row, k)
                _enter(heaps, cost, row, m)
                labels[row] = m
                again = again and count[k] > 0 and heaps.keys[m, start[k]] == key
                m = k
            surplus -= 1
            again = again and count[m] > sizes[m] and count[end] < sizes[end]
