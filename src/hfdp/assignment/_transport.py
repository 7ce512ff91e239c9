"""Exact optimal transport from many rows to few clusters."""

import math

import numpy as np
from numpy.typing import ArrayLike

from hfdp._compile import kernel
from hfdp._types import Floats, Ints
from hfdp.assignment.paths import rebalance
from hfdp.assignment.rounding import apportion

_THINNING = 5


def transport(cost: ArrayLike, sizes: ArrayLike) -> Ints:
    """Give each row a cluster so that the clusters have given sizes, at the least total cost.

    Minimises Σ_i cost[i, labels[i]] subject to #{i : labels[i] = k} = sizes[k], exactly.

    Parameters
    ----------
    cost : array of shape (n_rows, n_clusters)
        Finite numbers.
    sizes : array of shape (n_clusters,)
        Whole numbers, zero or more, that add up to `n_rows`.

    Returns
    -------
    array of shape (n_rows,)
        Each row's cluster.

    Examples
    --------
    >>> transport([[0, 5], [0, 1], [0, 3]], [2, 1]).tolist()
    [0, 1, 0]

    References
    ----------
    Ahuja, Magnanti and Orlin, "Network Flows", 1993: successive shortest paths.
    """
    costs, wanted = np.asarray(cost, dtype=np.float64), np.asarray(sizes, dtype=np.float64)
    if costs.ndim != 2 or wanted.shape != costs.shape[1:]:
        raise ValueError(
            "cost must have shape (n_rows, n_clusters) and sizes (n_clusters,), not "
            f"{costs.shape} and {wanted.shape}."
        )
    if (wanted < 0).any() or (wanted != np.floor(wanted)).any() or wanted.sum() != len(costs):
        raise ValueError(
            f"sizes must be whole numbers, zero or more, that add up to the {len(costs)} rows of "
            f"cost. They are {np.asarray(sizes)}."
        )
    if costs.size == 0:
        return np.empty(0, dtype=np.int64)
    if not (costs.min() > -1e300 and costs.max() < 1e300):
        raise ValueError(
            "cost has a missing, infinite or overflowing value. To rule a cluster out for a row, "
            "use a large finite cost."
        )
    return solve_transport(costs, wanted.astype(np.int64))[0]


def solve_transport(cost: Floats, sizes: Ints, start: Floats | None = None) -> tuple[Ints, Floats]:
    """The optimal labels, and the prices that prove it: each row has its least cost minus price.

    `start` is a guess at the prices. A cluster of size zero gets the price -∞.
    """
    used = np.flatnonzero(sizes)
    if len(used) == 0:
        return used, np.zeros(len(sizes))
    if len(used) < len(sizes):
        guess = None if start is None else start[used]
        labels, some = solve_transport(cost[:, used], sizes[used], guess)
        prices = np.full(len(sizes), -np.inf)
        prices[used] = some
        return used[labels], prices
    cost = np.require(cost, requirements=["C", "W"])
    prices = _guess_prices(cost, sizes) if start is None else start.copy()
    width = 0
    while True:
        labels, margins, counts = _cheapest(cost, prices, sizes)
        surplus = np.maximum(counts - sizes, 0)
        if not surplus.any():
            return labels, prices
        width = max(3 * width, 8 * int(surplus.sum()) + 16 * len(sizes))
        if 2 * width >= len(cost):
            rebalance(cost, labels, sizes, prices)
            return labels, prices
        band = _band(labels, margins, surplus, width)
        moved = labels[band]
        wanted = sizes - counts + np.bincount(moved, minlength=len(sizes))
        rebalance(cost[band], moved, wanted, prices)
        labels[band] = moved
        if _rest_is_cheapest(cost, prices, labels, band):
            return labels, prices


def _guess_prices(cost: Floats, sizes: Ints) -> Floats:
    """The exact prices of a subsample."""
    if len(cost) < 40 * len(sizes):
        return np.zeros(len(sizes))
    sample = cost[::_THINNING]
    return solve_transport(sample, apportion(sizes * 1.0, len(sample), 1))[1]


def _band(labels: Ints, margins: Floats, surplus: Ints, width: int) -> Ints:
    """The rows nearest a boundary, and enough of each overfull cluster to let it shrink."""
    chosen = np.zeros(len(labels), dtype=bool)
    chosen[np.argpartition(margins, width)[:width]] = True
    found = np.bincount(labels[chosen], minlength=len(surplus))
    for k in np.flatnonzero(found < 2 * surplus):
        members = np.flatnonzero(labels == k)
        chosen[members[np.argsort(margins[members])[: 2 * surplus[k]]]] = True
    return np.flatnonzero(chosen)


@kernel
def _cheapest(cost: Floats, prices: Floats, sizes: Ints) -> tuple[Ints, Floats, Ints]:
    """Each row's best cluster at these prices, its lead over the next best, and the counts."""
    labels, margins = np.empty(len(cost), np.int64), np.empty(len(cost))
    counts = np.zeros(sizes.size, np.int64)
    for row in range(len(cost)):
        best, least, second = 0, math.inf, math.inf
        for k in range(sizes.size):
            net = cost[row, k] - prices[k]
            best = k if net < least else best
            second, least = min(second, max(net, least)), min(net, least)
        if second == least:
            # A tied row goes where there is most room, which leaves little to move.
            for k in range(sizes.size):
                roomier = counts[k] * sizes[best] < counts[best] * sizes[k]
                if roomier and cost[row, k] - prices[k] == least:
                    best = k
        labels[row], margins[row] = best, second - least
        counts[best] += 1
    return labels, margins, counts


@kernel
def _rest_is_cheapest(cost: Floats, prices: Floats, labels: Ints, band: Ints) -> bool:
    """Whether the rows outside the sorted `band` are still in their best clusters."""
    at = 0
    for row in range(len(cost)):
        if at < band.size and band[at] == row:
            at += 1
            continue
        own = cost[row, labels[row]] - prices[labels[row]]
        for k in range(prices.size):
            if cost[row, k] - prices[k] < own:
                return False
    return True
