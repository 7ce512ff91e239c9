"""Give every row a cluster so that the bound holds and the total score is high."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from hfdp._compile import kernel
from hfdp._types import Counts, Floats, Ints
from hfdp.assignment import reach
from hfdp.assignment._transport import solve_transport
from hfdp.assignment.prices import Soft, soft_assign, solve_prices
from hfdp.assignment.tables import fair_table
from hfdp.fairness.bounds import Bound
from hfdp.fairness.rule import Rule, column_loads, try_transfer
from hfdp.fairness.strata import stratum_starts

COOLING = (0.1, 0.02)
"""Temperatures, in nats, at which prices are brought from EM's to those of whole rows."""

COOLING_FROM_SCRATCH = (3.0, 1.0, 0.3, *COOLING)
"""The same for prices that start at zero."""


@dataclass(frozen=True)
class Quota:
    """A bound on particular rows, which are sorted by group. Scores have shape (K, N)."""

    starts: Ints
    bound: Bound
    rule: Rule

    @classmethod
    def of(cls, sizes: Ints, bound: Bound) -> "Quota":
        return cls(stratum_starts(sizes), bound, bound.rule(sizes))

    @property
    def sizes(self) -> Ints:
        return np.diff(self.starts)

    @property
    def totals(self) -> Counts:
        """The row sums of every table."""
        return self.sizes

    def no_prices(self, n_clusters: int) -> Floats:
        return np.zeros((len(self.totals), n_clusters))

    def table(self, labels: Ints, width: int) -> Counts:
        strata = np.split(labels, self.starts[1:-1])
        return np.array([np.bincount(own, minlength=width) for own in strata])

    def take(self, rows: Ints) -> Self:
        """The same bound on some of the rows, which are sorted."""
        return self.on_sample(np.diff(np.searchsorted(rows, self.starts)))

    def on_sample(self, sizes: Ints) -> Self:
        """The same bound on a sample with strata of these sizes, in whatever proportions."""
        rule = self.rule.on_sample(sizes / self.sizes)
        return replace(self, starts=stratum_starts(sizes), rule=rule)

    def require(self, names: tuple[Any, ...], n_clusters: int) -> None:
        """Raise an error that says what can be had, unless this many clusters can be fair."""
        reach.require_reachable(self.sizes, names, n_clusters, self.bound)

    def most_clusters(self, limit: int) -> int:
        return reach.most_clusters(self.sizes, limit, self.bound)

    def soften(
        self,
        scores: Floats,
        prices: Floats,
        temperature: float,
        tolerance: float,
        max_passes: int,
        probabilities: Floats,
    ) -> Soft:
        """Improve `prices` in place, and fill `probabilities` at the result."""

        def at(trial: Floats) -> Soft:
            return soft_assign(scores, self.starts, trial, temperature, probabilities)

        return solve_prices(at, self.rule, prices, temperature, tolerance, max_passes)

    def cool(self, scores: Floats, prices: Floats, temperatures: tuple[float, ...]) -> Floats:
        """The best fair table if rows could be divided. Updates `prices`."""
        probabilities = np.empty_like(scores)
        for temperature in temperatures:
            table, _, _ = self.soften(scores, prices, temperature, 0.01, 40, probabilities)
        return table

    def whole_table(self, target: Floats, *, must: bool) -> Ints | None:
        """A fair table with no empty cluster near `target`, or None.

        If it `must` be found, `require` has to have passed for this number of clusters.
        """
        table = fair_table(target, self.sizes, self.bound)
        if table is None and must:
            even = reach.even_table(self.sizes, target.shape[1], self.bound)
            ranks = np.argsort(np.argsort(target.sum(axis=0)))
            table = None if even is None else even.take(even.sum(axis=0).argsort()[ranks], axis=1)
        return table

    def settle(self, scores: Floats, prices: Floats, target: Floats, *, must: bool) -> Ints | None:
        """Labels with a `whole_table` near the one that `cool` gave, or None."""
        table = self.whole_table(target, must=must)
        if table is None:
            return None
        return self.use_room(scores, fill_table(scores, self.starts, table, prices)[0])

    def use_room(self, scores: Floats, labels: Ints) -> Ints:
        """Give what room fair labels leave under the bound to the rows that gain most, in place."""
        table, best = self.table(labels, len(scores)), scores.argmax(axis=0)
        rows = np.flatnonzero(best != labels)
        rows = rows[
            np.argsort(scores[labels[rows], rows] - scores[best[rows], rows], kind="stable")
        ]
        groups = np.searchsorted(self.starts, rows, "right") - 1
        _move_rows(self.rule, table, labels, rows, groups, best[rows])
        return labels

    def assign(self, scores: Floats) -> Ints:
        """Fair labels with a high total score, leaving clusters empty where that is better.

        The bound must allow all rows in one cluster, so that there is always an answer.
        """
        used, rows = np.arange(len(scores)), np.arange(scores.shape[1])
        whole = scores.sum(axis=1)
        best, best_total = np.full(len(rows), whole.argmax()), whole.max()
        while len(used) > 1:
            own, prices = scores[used], self.no_prices(len(used))
            target = self.cool(own, prices, COOLING_FROM_SCRATCH)
            labels = self.settle(own, prices, target, must=False)
            if labels is not None:
                if (total := own[labels, rows].sum()) > best_total:
                    best, best_total = used[labels], total
                # Once rounding has not had to inflate a cluster, dropping one cannot help.
                if (np.bincount(labels) < 1.2 * target.sum(axis=0)).all():
                    break
            used = np.delete(used, target.sum(axis=0).argmin())
        return best

    def separating_prices(self, scores: Floats, labels: Ints, prices: Floats) -> Floats:
        """Prices near those given, at which choosing row by row gives the table of `labels`.

        Transport's prices leave a row on each boundary. They are nudged towards the middle of all
        optimal prices, so that rounding error does not decide such a row.
        """
        starts, table = self.starts, self.table(labels, len(scores))
        labels, exact = fill_table(scores, starts, table, prices)
        for a, counts in enumerate(table):
            used = np.flatnonzero(counts)
            net = scores[used, starts[a] : starts[a + 1]] + exact[a, used, None]
            own = labels[starts[a] : starts[a + 1]]
            clusters = (net[:, own == k] for k in used)
            slack = np.clip([(x[j] - x).min(axis=1) for j, x in enumerate(clusters)], 0, 1)
            for via in range(len(used)):
                slack = np.minimum(slack, slack[:, via, None] + slack[via])
            exact[a, used] += 0.5 * slack.mean(axis=0)
            exact[a, counts == 0] = exact[a, used].min()
        return exact


def fill_table(scores: Floats, starts: Ints, table: Ints, prices: Floats) -> tuple[Ints, Floats]:
    """The labels with the highest score among those with this table, and their exact prices."""
    solved = [
        solve_transport(np.negative(scores[:, first:stop].T, order="C"), counts, guess)
        for first, stop, counts, guess in zip(starts[:-1], starts[1:], table, prices, strict=True)
    ]
    labels, exact = zip(*solved, strict=True)
    return np.concatenate(labels), np.array(exact)


@kernel
def _move_rows(rule: Rule, table: Ints, labels: Ints, rows: Ints, groups: Ints, to: Ints) -> None:
    loads = column_loads(rule, table)
    for i in range(rows.size):
        if try_transfer(rule, table, loads, groups[i], labels[rows[i]], to[i], 1):
            labels[rows[i]] = to[i]
