"""Give every row a cluster so that the bound holds and the total score is high."""

from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from itertools import dropwhile, takewhile
from typing import Any, Self

import numpy as np

from hfdp._compile import kernel
from hfdp._types import Counts, Floats, Ints
from hfdp.assignment import conflicts, reach
from hfdp.assignment._transport import solve_transport
from hfdp.assignment.passes import Soft
from hfdp.assignment.prices import solve_on_rows, solve_prices
from hfdp.assignment.program import Found
from hfdp.assignment.row_program import MOST_CHOICES, POLISHED_CHOICES, place_rows
from hfdp.assignment.separation import separating_prices
from hfdp.assignment.shortlist import MANY_CLUSTERS, Shortlist
from hfdp.assignment.tables import fair_table, other_tables
from hfdp.assignment.trades import most_traded, trade
from hfdp.fairness.bounds import Bound
from hfdp.fairness.rule import Rule, column_loads, try_transfer
from hfdp.fairness.strata import stratum_starts

COOLING = (0.1, 0.02)
"""Temperatures, in nats, at which prices are brought from EM's to those of whole rows."""

COOLING_FROM_SCRATCH = (3.0, 1.0, 0.3, *COOLING)
"""The same for prices that start at zero."""

_FAR, _OTHER_TABLES = 0.05, 8
"""A table is far off if its counts' errors add up to this share of the rows."""


@dataclass(frozen=True)
class Quota:
    """A bound on particular rows, which are sorted by group. Scores have shape (K, N).

    One that `is_thorough` runs the integer programs: to polish labels, and before it gives up on a
    number of clusters. They can take seconds on a few rows, so inner searches go `briefly`.
    """

    starts: Ints
    bound: Bound
    rule: Rule
    is_thorough: bool = field(default=True, kw_only=True)
    _searched: dict[int, Found] = field(default_factory=dict, init=False, compare=False)

    @classmethod
    def of(cls, sizes: Ints, bound: Bound) -> "Quota":
        return cls(stratum_starts(sizes), bound, bound.rule(sizes))

    @property
    def sizes(self) -> Ints:
        return np.diff(self.starts)

    @property
    def n_rows(self) -> int:
        return int(self.starts[-1])

    @property
    def weights(self) -> Floats | None:
        """The rows' weights, if they have any."""
        return None

    @cached_property
    def is_simple(self) -> bool:
        """Whether it is one bound on the groups, and nothing more."""
        return not self.rule.is_joint and self.weights is None

    @cached_property
    def asks_nothing(self) -> bool:
        """Whether every table meets it, because the bound is lifted."""
        return self.is_simple and self.bound.lifted

    @property
    def moves_rows(self) -> bool:
        """Whether there is any table that it rules out. If not, a row's group has no price."""
        return self.bound.moves_rows(len(self.rule.scale))

    @property
    def totals(self) -> Counts:
        """The row sums of every table."""
        return self.sizes

    def no_prices(self, n_clusters: int) -> Floats:
        terms = self.rule.priced_sums
        return np.zeros((len(self.totals if terms is None else terms), n_clusters))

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

    def briefly(self) -> Self:
        """The same, but with no integer program unless labels `must` be found."""
        return replace(self, is_thorough=False)

    def without_sizes(self) -> Self:
        rule = self.rule._replace(sizing=np.empty((0, 0)), least=0.0, most=np.inf)
        return replace(self, rule=rule, bound=self.bound.without_sizes())

    def holds(self, labels: Ints, width: int) -> bool:
        """Whether these labels use every one of `width` clusters, and meet the bound."""
        table = self.table(labels, width)
        return bool(table.any(axis=0).all()) and self.rule.holds(table)

    def contributions(self) -> Floats:
        """What each row adds to its cluster's column of the table that the rule is on."""
        return np.eye(len(self.sizes)).repeat(self.sizes, axis=1)

    def search(self, n_clusters: int, bound: Bound) -> Found:
        """Look for any way to meet this bound with so many clusters."""
        if bound is not self.bound:
            return self._search(n_clusters, bound)
        if n_clusters not in self._searched:
            self._searched[n_clusters] = self._search(n_clusters, bound)
        return self._searched[n_clusters]

    def _search(self, n_clusters: int, bound: Bound) -> Found:
        return reach.search_even_table(self.sizes, n_clusters, bound, thorough=self.is_thorough)

    def _any_solution(self, n_clusters: int) -> Ints | None:
        """What `search` finds, by the integer program if nothing else will do."""
        found = self.search(n_clusters, self.bound)
        if found.solution is None and not self.is_thorough:
            found = replace(self, is_thorough=True).search(n_clusters, self.bound)
        return found.solution

    def require(self, names: tuple[Any, ...], n_clusters: int, *, is_learned: bool = False) -> None:
        """Raise an error that says what can be had, unless this many clusters can be fair."""
        reach.require_rows(self.n_rows, n_clusters)
        found = self.search(n_clusters, self.bound)
        if found.solution is None:
            search = self.briefly().search
            conflict = conflicts.Conflict(
                search, self.bound, n_clusters, is_learned, self.n_rows, names, self.totals
            )
            raise conflict.error(found)

    def counts_within(self, names: tuple[Any, ...], fewest: int, most: int) -> range:
        """A run of the numbers of clusters in this range that can be fair, from the lowest.

        Raises the error of the lowest that the sizes allow, if there is none.
        """
        limits = self.bound.size_limits
        if limits is None or fewest == most:
            self.require(names, fewest, is_learned=fewest < most)
            reached = most if fewest == most else max(fewest, self.most_clusters(most))
            return range(fewest, reached + 1)
        possible = limits.counts(self.n_rows)
        counts = [k for k in range(fewest, most + 1) if k in possible]
        run = self.briefly()._first_run(counts) or self._first_run(counts)
        if not run:
            nearest = most if not possible or possible.start > most else max(fewest, possible.start)
            self.require(names, nearest, is_learned=True)
        return range(run[0], run[-1] + 1)

    def _first_run(self, counts: list[int]) -> list[int]:
        return list(takewhile(self.reaches, dropwhile(lambda k: not self.reaches(k), counts)))

    def require_some(self, names: tuple[Any, ...], most: int) -> None:
        """Raise an error unless a batch can be placed in at most this many clusters."""
        limits = self.bound.size_limits
        counts = [k for k in limits.counts(self.n_rows) if k <= most] if limits else [1]
        if limits and not counts:
            raise conflicts.batch_misfit(limits, self.n_rows, most)
        if counts == [1] or not any(map(self.reaches, reversed(counts))):
            self.require(names, counts[0])

    def reaches(self, n_clusters: int) -> bool:
        return self.search(n_clusters, self.bound).solution is not None

    def most_clusters(self, limit: int) -> int:
        """The largest number up to `limit` that a brief search reaches."""
        return reach.most_clusters(self.sizes, limit, self.bound)

    def stratum_prices(self, prices: Floats) -> Floats:
        """What these prices add to the scores of a usual row of each group."""
        return prices if self._sums_of_strata is None else self._sums_of_strata @ prices

    @cached_property
    def _sums_of_strata(self) -> Floats | None:
        """For a joint rule, what a row of each stratum adds to each priced sum."""
        if not self.rule.is_joint:
            return None
        return self.rule.cell_prices(np.eye(len(self.no_prices(1))), len(self.totals))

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
        # One condition takes so few passes that a list would not pay for itself.
        if len(scores) < MANY_CLUSTERS or not self.rule.is_joint:
            rows = scores, self.starts, None, temperature, probabilities
            return solve_on_rows(rows, self.rule, prices, tolerance, max_passes)
        shortlist = Shortlist(scores, self.starts, temperature, probabilities)

        def at(trial: Floats) -> Soft:
            return shortlist(self.stratum_prices(trial))

        solve_prices(at, self.rule, prices, temperature, tolerance, max_passes)
        return shortlist.in_full(self.stratum_prices(prices))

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
            even = self._any_solution(target.shape[1])
            ranks = np.argsort(np.argsort(target.sum(axis=0)))
            table = None if even is None else even.take(even.sum(axis=0).argsort()[ranks], axis=1)
        return table

    def settle(self, scores: Floats, prices: Floats, target: Floats, *, must: bool) -> Ints | None:
        """Labels with a `whole_table` near the one that `cool` gave, or None.

        Under several conditions fair tables can be few. If that one is far off, others are tried.
        """
        table = self.whole_table(target, must=must)
        if table is None:
            return None
        tables = [table]
        is_far = abs(table - target).sum() > _FAR * self.n_rows
        if is_far and self.is_thorough and not self.is_simple:
            tables += other_tables(target, self.sizes, self.bound, _OTHER_TABLES)
        guess = self.stratum_prices(prices)
        filled = (fill_table(scores, self.starts, one, guess) for one in tables)
        found = [self.use_room(scores, labels) for labels in filled]
        return max(found, key=partial(self.total, scores))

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

    def improve(self, scores: Floats, prices: Floats, labels: Ints) -> Ints:
        """Fair labels that are no worse than these, where `settle` could not be sure of that.

        Under several conditions, the table that it rounds to may be far from the best.
        """
        return self._traded(scores, labels) if self._rounds_coarsely(len(scores)) else labels

    def _rounds_coarsely(self, n_clusters: int) -> bool:
        """Whether it has several conditions, and so few rows that most of them can be traded."""
        return not self.is_simple and self.n_rows < 2 * most_traded(n_clusters)

    def _traded(self, scores: Floats, labels: Ints, priced: Floats | None = None) -> Ints:
        weighted = scores if self.weights is None else scores * self.weights
        traded = trade(self.rule, self.contributions(), weighted, labels, priced)
        return self._better(scores, labels, traded)

    def _better(self, scores: Floats, labels: Ints, others: Ints | None) -> Ints:
        """The `labels` themselves, unless there are `others` with a higher total."""
        if others is None or self.total(scores, others) <= self.total(scores, labels):
            return labels
        return others

    def total(self, scores: Floats, labels: Ints) -> float:
        """The sum of the rows' scores, with any weights."""
        own = scores[labels, np.arange(len(labels))]
        return float(own.sum() if self.weights is None else own @ self.weights)

    def polish(self, scores: Floats, labels: Ints, *, fill_all: bool = True) -> Ints:
        """Fair labels, or for a small table better ones: by trades, and the integer program.

        Rounding costs little under one bound. Under several it can cost much where rows are few.
        """
        if not self._rounds_coarsely(len(scores)):
            return labels
        labels = self._traded(scores, labels)
        if not self.is_thorough or scores.size > MOST_CHOICES:
            return labels
        weighted = scores if self.weights is None else scores * self.weights
        found = place_rows(
            self.rule,
            self.contributions(),
            weighted,
            labels,
            fill_all=fill_all,
            n_choices=POLISHED_CHOICES,
        )
        return self._better(scores, labels, found.solution)

    def assign(self, scores: Floats) -> Ints:
        """Fair labels with a high total score.

        Under a least size they use as many clusters as can be filled. Otherwise they leave some
        empty where that is better. Some number must be within reach, so that there is an answer.
        """
        limits = self.bound.size_limits
        counts = range(1, len(scores) + 1) if limits is None else limits.counts(self.n_rows)
        if self.rule.least:
            return self._fill_most(scores, counts)
        used, found = np.arange(len(scores)), []
        if 1 in counts:
            found.append(self._as_one(scores))
        while len(used) >= max(counts.start, 2):
            own, prices = scores[used], self.no_prices(len(used))
            target = self.cool(own, prices, COOLING_FROM_SCRATCH)
            labels = self.settle(own, prices, target, must=not found)
            sizes = target[: len(self.totals)].sum(axis=0)
            if labels is not None:
                found.append(used[labels])
                # Only where rounding has inflated a cluster can dropping one help.
                if (self.table(labels, len(own)).sum(axis=0) < 1.2 * sizes).all():
                    break
            used = np.delete(used, sizes.argmin())
        best = max(found, key=lambda labels: self.total(scores, labels))
        return self.polish(scores, best, fill_all=False)

    def _as_one(self, scores: Floats) -> Ints:
        whole = scores.sum(axis=1) if self.weights is None else scores @ self.weights
        return np.full(self.n_rows, whole.argmax())

    def _fill_most(self, scores: Floats, counts: range) -> Ints:
        """The clusters that fewest rows wish for are the first to go."""
        used = np.arange(len(scores))
        while len(used) > 1:
            own = scores[used]
            if len(used) in counts and self.reaches(len(used)):
                prices = self.no_prices(len(used))
                target = self.cool(own, prices, COOLING_FROM_SCRATCH)
                labels = self.settle(own, prices, target, must=True)
                assert labels is not None, "this number of clusters is within reach"
                return used[self.polish(own, labels)]
            used = np.delete(used, np.bincount(own.argmax(axis=0), minlength=len(own)).argmin())
        return self._as_one(scores)

    def separating_prices(self, scores: Floats, labels: Ints, prices: Floats) -> Floats:
        """Prices for each stratum, near those given, at which choosing row by row puts as many
        of its rows in each cluster as `labels` do."""
        counts = Quota.table(self, labels, len(scores))  # Of rows, even if they have weights.
        strata = np.hsplit(scores, self.starts[1:-1])
        return np.array(list(map(separating_prices, strata, counts, prices)))


def fill_table(scores: Floats, starts: Ints, table: Ints, prices: Floats) -> Ints:
    """The labels with the highest score among those with this table. `prices` are a guess."""
    labels = [
        solve_transport(np.negative(scores[:, first:stop].T, order="C"), counts, guess)[0]
        for first, stop, counts, guess in zip(starts[:-1], starts[1:], table, prices, strict=True)
    ]
    return np.concatenate(labels)


@kernel
def _move_rows(rule: Rule, table: Ints, labels: Ints, rows: Ints, groups: Ints, to: Ints) -> None:
    loads = column_loads(rule, table)
    for i in range(rows.size):
        if try_transfer(rule, table, loads, groups[i], labels[rows[i]], to[i], 1):
            labels[rows[i]] = to[i]
