"""Move single rows until a table meets its rule, where no two rows need be alike."""

import numpy as np

from hfdp._compile import kernel
from hfdp._types import Floats, Ints
from hfdp.assignment.trades import most_traded, shift_row, trade
from hfdp.fairness.groups import table_of
from hfdp.fairness.rule import Rule, column_load, column_loads, within_budget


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
        table = table_of(shares, labels, n_clusters)
        is_met = _repair(rule, table, counts, shares, scores, labels, moves)
        if is_met and rule.holds(table_of(shares, labels, n_clusters)):
            return labels
        is_last = width == scores.size - 1 or width > 200_000
        # Where sizes are tight, no single move helps, however many are tried.
        if rule.is_sized or is_last:
            traded = trade(rule, shares, scores, labels)
            if traded is not None or is_last or len(labels) <= most_traded(n_clusters):
                return traded
        width *= 8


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
