"""Give every row a cluster so that the bound holds and the total score is high."""

import numpy as np

from hfdp._compile import kernel
from hfdp._types import Floats, Ints
from hfdp.assignment._transport import solve_transport
from hfdp.assignment.prices import solve_prices
from hfdp.assignment.tables import fair_table
from hfdp.fairness.bounds import Bound
from hfdp.fairness.rule import Rule, column_loads, try_transfer


def fractional_table(
    scores: Floats, starts: Ints, rule: Rule, prices: Floats, temperatures: tuple[float, ...]
) -> Floats:
    """The best fair table if rows could be divided, found by cooling. Updates `prices`."""
    probabilities = np.empty_like(scores)
    for temperature in temperatures:
        soft = solve_prices(scores, starts, rule, prices, temperature, 0.01, 40, probabilities)
    return soft.table


def fill_table(scores: Floats, starts: Ints, table: Ints, prices: Floats) -> tuple[Ints, Floats]:
    """The labels with the highest score among those with this table, and their exact prices."""
    parts = [
        solve_transport(np.negative(scores[:, first:stop].T, order="C"), counts, guess)
        for first, stop, counts, guess in zip(starts[:-1], starts[1:], table, prices, strict=True)
    ]
    return np.concatenate([part[0] for part in parts]), np.array([part[1] for part in parts])


def use_slack(scores: Floats, starts: Ints, rule: Rule, table: Ints, labels: Ints) -> None:
    """Move single rows to better clusters, the largest gains first, while the bound allows it."""
    best = scores.argmax(axis=0)
    rows = np.flatnonzero(best != labels)
    rows = rows[np.argsort(scores[labels[rows], rows] - scores[best[rows], rows], kind="stable")]
    _move_rows(rule, table, labels, rows, np.searchsorted(starts, rows, "right") - 1, best[rows])


@kernel
def _move_rows(rule: Rule, table: Ints, labels: Ints, rows: Ints, groups: Ints, to: Ints) -> None:
    loads = column_loads(rule, table)
    for i in range(rows.size):
        if try_transfer(rule, table, loads, groups[i], labels[rows[i]], to[i], 1):
            labels[rows[i]] = to[i]


def assign_batch(scores: Floats, sizes: Ints, bound: Bound) -> Ints:
    """Fair labels with a high total score, leaving clusters empty where that is better.

    The bound must allow all rows in one cluster, so that there is always an answer.
    """
    starts, rule = np.concatenate([[0], np.cumsum(sizes)]), bound.rule(sizes)
    used, rows = np.arange(len(scores)), np.arange(scores.shape[1])
    best, best_total = np.full(len(rows), scores.sum(axis=1).argmax()), scores.sum(axis=1).max()
    while len(used) > 1:
        own, prices = scores[used], np.zeros((len(sizes), len(used)))
        target = fractional_table(own, starts, rule, prices, (3.0, 1.0, 0.3, 0.1, 0.02))
        table = fair_table(target, sizes, bound)
        if table is not None:
            labels, _ = fill_table(own, starts, table, prices)
            use_slack(own, starts, rule, table, labels)
            total = own[labels, rows].sum()
            if total > best_total:
                best, best_total = used[labels], total
            # Once rounding has not had to inflate a cluster, dropping one cannot help.
            if (table.sum(axis=0) < 1.2 * target.sum(axis=0)).all():
                break
        used = np.delete(used, target.sum(axis=0).argmin())
    return best


def separating_prices(scores: Floats, starts: Ints, table: Ints, prices: Floats) -> Floats:
    """Prices near those given, at which choosing row by row gives `table`, ties apart.

    Transport's prices leave a row on each boundary. They are nudged towards the middle of all
    optimal prices, so that rounding error does not decide such a row.
    """
    labels, exact = fill_table(scores, starts, table, prices)
    for a, counts in enumerate(table):
        used = np.flatnonzero(counts)
        net = scores[used, starts[a] : starts[a + 1]] + exact[a, used, None]
        own = labels[starts[a] : starts[a + 1]]
        slack = np.array([(net[j] - net)[:, own == k].min(axis=1) for j, k in enumerate(used)])
        slack = np.clip(slack, 0.0, 1.0)
        for via in range(len(used)):
            slack = np.minimum(slack, slack[:, via, None] + slack[via])
        exact[a, used] += 0.5 * slack.mean(axis=0)
        exact[a, counts == 0] = exact[a, used].min()
    return exact
