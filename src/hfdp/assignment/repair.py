"""Move single rows until a table meets its rule, where no two rows need be alike."""

import numpy as np

from hfdp._compile import kernel, leaf
from hfdp._types import Floats, Ints
from hfdp.fairness.rule import Rule, column_load, column_loads, within_budget

_MOST_PAIRED, _SWAP_ROUNDS = 2000, 3


def repair(rule: Rule, shares: Floats, scores: Floats, labels: Ints) -> Ints | None:
    """Move the rows that lose least until the bound holds and no cluster is empty, or fail.

    `shares` (table rows, N) are what each row adds to its cluster's column.
    """
    n_clusters, rows = len(scores), np.arange(len(labels))
    for k in np.flatnonzero(np.bincount(labels, minlength=n_clusters) == 0):
        spare = np.bincount(labels)[labels] > 1
        labels[np.where(spare, scores[k] - scores[labels, rows], -np.inf).argmax()] = k
    counts, width = np.bincount(labels), 50 * n_clusters
    if len(counts) < n_clusters or not counts.all():
        return None
    while True:
        losses = scores[labels, rows] - scores
        losses[labels, rows] = np.inf
        width = min(width, scores.size - 1)
        moves = np.argpartition(losses, width, axis=None)[: width + 1]
        table = np.array([np.bincount(labels, own, n_clusters) for own in shares], dtype=np.float64)
        if _repair(rule, table, counts, shares, scores, labels, moves):
            return labels
        if rule.is_sized and _swap_rows(rule, table, shares, scores, labels, moves):
            return labels
        if width == scores.size - 1 or width > 200_000:
            return None
        width *= 8


@leaf
def shift_row(table: Floats, shares: Floats, row: int, k: int, m: int) -> None:
    """Count a row in cluster m instead of k."""
    for a in range(len(shares)):
        table[a, k] = max(table[a, k] - shares[a, row], 0.0)
        table[a, m] += shares[a, row]


@kernel
def _repair(
    rule: Rule,
    table: Floats,
    counts: Ints,
    shares: Floats,
    scores: Floats,
    labels: Ints,
    moves: Ints,
) -> bool:
    """Of `moves`, flat indices into `scores`, keep making the one that lowers the load most for
    the score that it loses. Returns whether the bound then holds."""
    for _ in range(min(moves.size, 100_000_000 // moves.size)):
        loads = column_loads(rule, table)
        if within_budget(rule, loads):
            return True
        best, chosen = 0.0, -1
        for move in moves:
            m, row = move // labels.size, move % labels.size
            k = labels[row]
            if k != m and counts[k] > 1 and loads[k] + loads[m] > 0.0:
                shift_row(table, shares, row, k, m)
                relief = min(loads[k], 1e9) - min(column_load(rule, table, k), 1e9)
                relief += min(loads[m], 1e9) - min(column_load(rule, table, m), 1e9)
                shift_row(table, shares, row, m, k)
                worth = relief / (max(scores[k, row] - scores[m, row], 0.0) + 0.01)
                if relief > 1e-12 and worth > best:
                    best, chosen = worth, move
        if chosen < 0:
            break
        m, row = chosen // labels.size, chosen % labels.size
        shift_row(table, shares, row, labels[row], m)
        counts[labels[row]] -= 1
        counts[m] += 1
        labels[row] = m
    return False


def _swap_rows(
    rule: Rule, table: Floats, shares: Floats, scores: Floats, labels: Ints, moves: Ints
) -> bool:
    """Where sizes are tight, no single move helps. The cheapest are then tried in pairs."""
    rows = moves % len(labels)
    losses = scores[labels[rows], rows] - scores.ravel()[moves]
    cheapest = moves[np.argsort(losses, kind="stable")[:_MOST_PAIRED]]
    return bool(_swap(rule, table, shares, labels, cheapest))


@kernel
def _swap(rule: Rule, table: Floats, shares: Floats, labels: Ints, moves: Ints) -> bool:
    """Trade the two rows of any opposite `moves` that lower the load, until the bound holds."""
    loads, n_rows = column_loads(rule, table), labels.size
    for _ in range(_SWAP_ROUNDS):
        for later in range(moves.size):
            for earlier in range(later):
                m, one = divmod(moves[later], n_rows)
                k, other = divmod(moves[earlier], n_rows)
                if labels[one] != k or labels[other] != m or k == m or loads[k] + loads[m] == 0.0:
                    continue
                shift_row(table, shares, one, k, m)
                shift_row(table, shares, other, m, k)
                after = column_load(rule, table, k), column_load(rule, table, m)
                if after[0] + after[1] < (loads[k] + loads[m]) * (1 - 1e-9):
                    labels[one], labels[other] = m, k
                    loads[k], loads[m] = after
                    if within_budget(rule, loads):
                        return True
                else:
                    shift_row(table, shares, one, m, k)
                    shift_row(table, shares, other, k, m)
    return False
