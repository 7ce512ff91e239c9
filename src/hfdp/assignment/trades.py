"""Meet a rule by trading rows between clusters, where moving them one by one cannot.

That is so where sizes are tight, or clusters have few rows of unequal weight. Each cluster pays a
fine on its load. The fine rises for as long as the cluster breaks the rule, which takes the search
out of places where no one trade would help.
"""

from typing import NamedTuple

import numpy as np

from hfdp._compile import kernel, leaf
from hfdp._types import Floats, Ints
from hfdp.fairness.groups import table_of
from hfdp.fairness.rule import Rule, column_load, column_loads, still_holds, within_budget

_MOST_ROWS, _ROWS_A_CLUSTER = 1000, 30
"""So many rows may be traded, or so many for each cluster if that is more."""

_MOST_PAIRS, _SWEEP_LIMITS = 20_000_000, (30, 100)
"""The search gives up after about this many pairs of rows, within these numbers of sweeps."""

_TIDYING_SWEEPS = 10
_RISE = 1.5

_FLAT_FINE = 0.05
"""The load that any breach counts as on top of its own, so that a slight one is mended too."""

_NOBODY = -1


class _Market(NamedTuple):
    """The rows that may be traded, with `scores` (rows, K), and the state of all clusters."""

    shares: Floats
    scores: Floats
    labels: Ints
    table: Floats
    sizes: Ints
    loads: Floats


def trade(
    rule: Rule, shares: Floats, scores: Floats, labels: Ints, priced: Floats | None = None
) -> Ints | None:
    """Fair labels near these, with a high total of `scores` (K, N), or None if none are found.

    `shares` (table rows, N) are what each row adds to its cluster's column. No cluster is emptied.
    Of many rows, only those near a border may move: by the `priced` scores, if those are others.
    """
    n_clusters = len(scores)
    free = nearest_borders(scores if priced is None else priced, labels, most_traded(n_clusters))
    table = table_of(shares, labels, n_clusters)
    market = _Market(
        np.ascontiguousarray(shares[:, free]),
        np.ascontiguousarray(scores[:, free].T),
        labels[free],
        table,
        np.bincount(labels, minlength=n_clusters),
        column_loads(rule, table),
    )
    if not _mend(rule, market, int(np.clip(_MOST_PAIRS // len(free) ** 2, *_SWEEP_LIMITS))):
        return None
    _tidy(rule, market)
    traded = labels.copy()
    traded[free] = market.labels
    return traded if rule.holds(table_of(shares, traded, n_clusters)) else None


def most_traded(n_clusters: int) -> int:
    return max(_MOST_ROWS, _ROWS_A_CLUSTER * n_clusters)


def nearest_borders(scores: Floats, labels: Ints, count: int) -> Ints:
    """So many rows, and as many from each cluster as can be."""
    rows = np.arange(len(labels))
    if len(rows) <= count:
        return rows
    others = np.where(np.arange(len(scores))[:, None] == labels, -np.inf, scores).max(axis=0)
    order = np.lexsort((scores[labels, rows] - others, labels))
    ranks = rows - np.searchsorted(labels[order], labels[order])
    return order[np.argsort(ranks, kind="stable")[:count]]


@leaf
def shift_row(table: Floats, shares: Floats, row: int, k: int, m: int) -> None:
    """Count a row in cluster m instead of k."""
    for a in range(len(shares)):
        table[a, k] = max(table[a, k] - shares[a, row], 0.0)
        table[a, m] += shares[a, row]


@leaf
def _shift_pair(market: _Market, row: int, partner: int, k: int, m: int) -> None:
    """Count `row` in m instead of k, and any `partner` the other way."""
    shift_row(market.table, market.shares, row, k, m)
    if partner != _NOBODY:
        shift_row(market.table, market.shares, partner, m, k)


@leaf
def _offer(market: _Market, row: int, offer: int) -> tuple[int, int, float]:
    """The cluster that `row` would go to, its partner, and the score that the two would gain.

    The first K offers are moves without a partner. One that is no trade gains minus infinity.
    """
    scores, k, n_clusters = market.scores, market.labels[row], market.sizes.size
    if offer < n_clusters:
        is_move = offer != k and market.sizes[k] > 1
        return offer, _NOBODY, scores[row, offer] - scores[row, k] if is_move else -np.inf
    partner = offer - n_clusters
    m = market.labels[partner]
    gain = scores[row, m] - scores[row, k] + scores[partner, k] - scores[partner, m]
    return m, partner, gain if m != k else -np.inf


@leaf
def _relabel(market: _Market, row: int, partner: int, k: int, m: int) -> None:
    market.labels[row] = m
    if partner != _NOBODY:
        market.labels[partner] = k
    else:
        market.sizes[k] -= 1
        market.sizes[m] += 1


@leaf
def _fined(rule: Rule, load: float) -> float:
    return min(load, 1e9) + (_FLAT_FINE if load > 0.0 and rule.budget == 0.0 else 0.0)


@kernel
def _mend(rule: Rule, market: _Market, n_sweeps: int) -> bool:
    """Let each row in turn make the trade that gains most in score less fines, until the rule
    holds. Returns whether it then does."""
    table, loads = market.table, market.loads
    fines = np.full(loads.size, 1.0 / rule.budget if rule.budget > 1e-12 else 1.0)
    for _ in range(n_sweeps):
        for row in range(market.labels.size):
            k, best, chosen = market.labels[row], 1e-12, -1
            for offer in range(loads.size + (market.labels.size if loads[k] > 0.0 else 0)):
                m, partner, gain = _offer(market, row, offer)
                gain += fines[k] * _fined(rule, loads[k]) + fines[m] * _fined(rule, loads[m])
                if gain > best and loads[k] + loads[m] > 0.0:
                    _shift_pair(market, row, partner, k, m)
                    gain -= fines[k] * _fined(rule, column_load(rule, table, k))
                    gain -= fines[m] * _fined(rule, column_load(rule, table, m))
                    _shift_pair(market, row, partner, m, k)
                    if gain > best:
                        best, chosen = gain, offer
            if chosen >= 0:
                m, partner, _ = _offer(market, row, chosen)
                _shift_pair(market, row, partner, k, m)
                _relabel(market, row, partner, k, m)
                loads[k], loads[m] = column_load(rule, table, k), column_load(rule, table, m)
            if (chosen >= 0 or row == 0) and within_budget(rule, loads):
                return True
        for k in range(loads.size):
            # Under one budget for all clusters, no single one is to blame.
            if loads[k] > 0.0 or rule.budget > 0.0:
                fines[k] *= _RISE
    return False


def _tidy(rule: Rule, market: _Market) -> None:
    """Make every trade that gains score and keeps the rule."""
    for _ in range(_TIDYING_SWEEPS):
        members = np.argsort(market.labels, kind="stable")
        firsts = np.searchsorted(market.labels[members], np.arange(market.sizes.size + 1))
        if not _tidy_once(rule, market, members, firsts):
            break


@kernel
def _tidy_once(rule: Rule, market: _Market, members: Ints, firsts: Ints) -> int:
    """Returns the number of trades. Cluster m began with `members[firsts[m] : firsts[m + 1]]`.

    A trade gains only if one of its rows does, so a row asks only in the clusters that it prefers.
    """
    scores, labels, n_clusters, n_made = market.scores, market.labels, market.sizes.size, 0
    for row in range(labels.size):
        for m in range(n_clusters):
            if scores[row, m] <= scores[row, labels[row]]:
                continue
            is_made, at = _try_offer(rule, market, row, m), firsts[m]
            while not is_made and at < firsts[m + 1]:
                is_made, at = _try_offer(rule, market, row, n_clusters + members[at]), at + 1
            n_made += is_made
    return n_made


@leaf
def _try_offer(rule: Rule, market: _Market, row: int, offer: int) -> bool:
    """Make this trade if it gains score and keeps the rule."""
    k = market.labels[row]
    m, partner, gain = _offer(market, row, offer)
    if gain <= 1e-9:
        return False
    _shift_pair(market, row, partner, k, m)
    if still_holds(rule, market.table, market.loads, k, m):
        _relabel(market, row, partner, k, m)
        return True
    _shift_pair(market, row, partner, m, k)
    return False
