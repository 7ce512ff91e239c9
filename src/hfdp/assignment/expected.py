"""Fair assignment where no two rows need count alike: groups are uncertain, or rows have weights.

Row i adds a vector of its own to its cluster's column, so there is no table to transport to: rows
are rounded one by one. The total score is weighted too, so a weight changes no row's price.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import compress
from typing import Any, Self

import numpy as np

from hfdp._messages import Message
from hfdp._types import Counts, Floats, Ints
from hfdp.assignment.passes import Shares, Soft
from hfdp.assignment.prices import solve_on_rows
from hfdp.assignment.program import Found
from hfdp.assignment.quota import COOLING, COOLING_FROM_SCRATCH, Quota
from hfdp.assignment.repair import repair
from hfdp.assignment.row_program import place_rows
from hfdp.assignment.trades import trade
from hfdp.exceptions import UnreachableBoundError
from hfdp.fairness.bounds import Bound
from hfdp.fairness.groups import Groups, table_of
from hfdp.fairness.rule import Rule
from hfdp.fairness.strata import stratum_starts

# Sums of probabilities depend on their order, so we keep a hair inside the bound.
_MARGIN = 1e-9

_LEAST_STAKE = 0.05
"""Under limits on the size a row's score counts with at least this weight, as its price per unit
of weight would otherwise have no limit."""


def make_quota(groups: Groups, bound: Bound) -> Quota:
    """The quota for rows that are sorted by stratum, leaving out strata that have none."""
    sizes = groups.sizes
    present = sizes > 0 if groups.shares is None else groups.shares.sum(axis=0) > 0
    bound = bound.of_groups(tuple(compress(groups.names, present)))
    bound = replace(bound, exempt=bool(groups.shares is None and groups.exempt and sizes[-1]))
    if groups.whole_rows:
        return Quota.of(sizes[present], bound)
    shares = groups.contributions()[present]
    starts, rule = stratum_starts(sizes[sizes > 0]), _rule_of(bound, shares)
    return ExpectedQuota(starts, bound, rule, shares, groups.weights)


def _rule_of(bound: Bound, shares: Floats) -> Rule:
    return expected_rule(bound, shares.sum(axis=1), shares.shape[1])


def expected_rule(bound: Bound, totals: Floats, n_rows: int) -> Rule:
    """The rule for rows whose groups have these `totals` of weights or of probabilities."""
    return bound.rule(totals, n_rows).tightened(_MARGIN)


@dataclass(frozen=True)
class ExpectedQuota(Quota):
    """`shares` (r, N) are the groups' probabilities, times any `row_weights`.

    Under limits on the size, the rule's table has a last row that counts rows.
    """

    shares: Floats
    row_weights: Floats | None = None

    @property
    def weights(self) -> Floats | None:
        return self.row_weights

    @property
    def totals(self) -> Counts:
        return self.shares.sum(axis=1)

    def contributions(self) -> Floats:
        return np.vstack([self.shares, np.ones(self.n_rows)]) if self.rule.is_sized else self.shares

    def stratum_prices(self, prices: Floats) -> Floats:
        cells = self._cell_prices(prices)
        return cells[:-1] + cells[-1] if self.rule.is_sized else cells

    def _cell_prices(self, prices: Floats) -> Floats:
        return self.rule.cell_prices(prices, len(self.shares) + self.rule.is_sized)

    def table(self, labels: Ints, width: int) -> Counts:
        return table_of(self.shares, labels, width)

    def holds(self, labels: Ints, width: int) -> bool:
        return bool(np.bincount(labels, minlength=width).all()) and self.allows(labels, width)

    def allows(self, labels: Ints, width: int) -> bool:
        """Whether these labels meet the bound, though they may leave clusters empty."""
        sizes = np.bincount(labels, minlength=width)
        return self.rule.holds(np.vstack([self.table(labels, width), sizes]))

    def take(self, rows: Ints) -> Self:
        shares = np.ascontiguousarray(self.shares[:, rows])
        kept = np.append(
            np.maximum(shares.sum(axis=1), 1e-9) / self.totals, len(rows) / self.n_rows
        )
        return replace(
            self,
            starts=np.searchsorted(rows, self.starts),
            rule=self.rule.on_sample(kept),
            shares=shares,
            row_weights=None if self.row_weights is None else self.row_weights[rows],
        )

    def _search(self, n_clusters: int, bound: Bound) -> Found:
        if bound is self.bound:
            return self._deal(n_clusters)
        return replace(self, bound=bound, rule=_rule_of(bound, self.shares))._deal(n_clusters)

    def _deal(self, n_clusters: int) -> Found:
        """Fair labels that ignore the features: similar rows are dealt out in turn."""
        limits = self.bound.size_limits
        if n_clusters not in (limits.counts(self.n_rows) if limits else range(1, self.n_rows + 1)):
            return Found(None, impossible=True)
        if self._is_plainly_impossible(n_clusters):
            return Found(None, impossible=True)
        turns = np.arange(self.n_rows) % (2 * n_clusters)
        labels = np.empty(self.n_rows, dtype=np.int64)
        labels[np.lexsort(self.shares)] = np.minimum(turns, 2 * n_clusters - 1 - turns)
        if n_clusters == 1:
            return Found(labels) if self.holds(labels, 1) else Found(None, impossible=True)
        scores, shares = np.zeros((n_clusters, self.n_rows)), self.contributions()
        repaired = repair(self.rule, shares, scores, labels)
        if repaired is not None or self.is_simple or not self.is_thorough:
            return Found(repaired)
        return place_rows(self.rule, shares, scores, labels, fill_all=True)

    def _is_plainly_impossible(self, n_clusters: int) -> bool:
        """Whether one cluster of all rows is unfair, or a group cannot be in every cluster."""
        groups = self.bound.without_sizes()
        if groups.compares == "rows" and not groups.holds(self.totals[:, None]):
            return True
        n_rows = np.count_nonzero(self.shares, axis=1)
        is_in_all = self.rule.least_counts(len(n_rows)) > 0
        return not self.bound.exempt and bool((n_rows[is_in_all] < n_clusters).any())

    def require(self, names: tuple[Any, ...], n_clusters: int, *, is_learned: bool = False) -> None:
        if not self.bound.is_ratio and self.bound.limit < 1e-12:
            raise UnreachableBoundError(
                Message(
                    "{bound} cannot be combined with {arg:{argument}}, because such counts are "
                    "never exactly in proportion. Try {arg:epsilon=1e-4}, or {arg:min_parity}.",
                    bound=self.bound,
                    argument="group_probabilities" if self.weights is None else "sample_weight",
                )
            )
        super().require(names, n_clusters, is_learned=is_learned)

    def most_clusters(self, limit: int) -> int:
        if self.is_simple:
            return next((k for k in range(limit, 1, -1) if self.reaches(k)), 1)
        # A failure takes a long search, so we go up to the first one.
        reaches = self.briefly().reaches
        if reaches(limit):
            return limit
        return next(k - 1 for k in range(2, limit + 2) if k > limit or not reaches(k))

    @property
    def _stakes(self) -> Floats | None:
        if self.weights is None:
            return None
        return np.maximum(self.weights, _LEAST_STAKE) if self.rule.is_sized else self.weights

    @cached_property
    def _counted(self) -> Shares:
        return Shares.of(self.contributions(), self._stakes)

    def paid(self, prices: Floats) -> Floats:
        """What the prices add to each row's scores (K, N)."""
        paid, stakes = self._cell_prices(prices).T @ self.contributions(), self._stakes
        return paid if stakes is None else paid / stakes

    def soften(
        self,
        scores: Floats,
        prices: Floats,
        temperature: float,
        tolerance: float,
        max_passes: int,
        probabilities: Floats,
    ) -> Soft:
        rows = scores, self.starts, self._counted, temperature, probabilities
        # Vague probabilities tell rows apart only weakly, so prices have to take long steps.
        return solve_on_rows(rows, self.rule, prices, tolerance / 4, 2 * max_passes, 0.05)

    def settle(self, scores: Floats, prices: Floats, target: Floats, *, must: bool) -> Ints | None:
        priced = scores + self.paid(prices)
        # This noise divides tied rows as the coldest prices assumed. The rows are in random order.
        noise = COOLING[-1] * np.random.default_rng(0).gumbel(size=priced.shape)
        start, stakes, shares = (priced + noise).argmax(axis=0), self._stakes, self.contributions()
        at_stake = priced if stakes is None else priced * stakes
        labels = repair(self.rule, shares, at_stake, start)
        if labels is not None or not must:
            return labels
        if self.is_thorough and not self.is_simple:
            labels = place_rows(self.rule, shares, at_stake, start, fill_all=True).solution
        if labels is None and (dealt := self._any_solution(len(scores))) is not None:
            # Those ignore the features, until trades that keep them fair bring like rows together.
            traded = trade(self.rule, shares, at_stake, dealt)
            return dealt.copy() if traded is None else traded
        return labels

    def improve(self, scores: Floats, prices: Floats, labels: Ints) -> Ints:
        return self._traded(scores, labels, scores + self.paid(prices))

    def use_room(self, scores: Floats, labels: Ints) -> Ints:
        """`repair` moves no more rows than it must, so it leaves none."""
        return labels

    def separating_prices(self, scores: Floats, labels: Ints, prices: Floats) -> Floats:
        if len(self.sizes) == len(self.shares):
            # Each group is a stratum. A new row's weight plays no part in placing it.
            return super().separating_prices(scores, labels, prices)
        if self.is_simple:
            prices = prices.copy()
            self.cool(scores, prices, COOLING)
            return prices
        own = self.no_prices(len(scores))
        self.cool(scores, own, COOLING_FROM_SCRATCH)
        return self.stratum_prices(own)
