"""Fair assignment when groups are uncertain, and the bound is on the expected counts.

Row i adds its vector of probabilities to its cluster's column, and pays the price Σ_a p_ia v_ak.
No two rows need be alike, so there is no table to transport to: rows are rounded one by one.
"""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from hfdp._compile import kernel, leaf
from hfdp._messages import Message
from hfdp._types import Counts, Floats, Ints
from hfdp.assignment import reach
from hfdp.assignment.prices import Soft, soft_assign, solve_prices
from hfdp.assignment.quota import COOLING, Quota
from hfdp.exceptions import UnreachableBoundError
from hfdp.fairness.bounds import Bound
from hfdp.fairness.groups import Groups
from hfdp.fairness.rule import Rule, column_load, column_loads, within_budget
from hfdp.fairness.strata import stratum_starts

# Sums of probabilities depend on their order, so we keep a hair inside the bound.
_MARGIN = 1e-9


def make_quota(groups: Groups, bound: Bound) -> Quota:
    """The quota for rows that are sorted by stratum, leaving out strata that have none."""
    if groups.shares is None:
        sizes = groups.sizes
        return Quota.of(sizes[sizes > 0], replace(bound, exempt=bool(groups.exempt and sizes[-1])))
    shares = np.ascontiguousarray(groups.shares.T[groups.shares.any(axis=0)])
    rule = bound.rule(shares.sum(axis=1)).tightened(_MARGIN)
    return ExpectedQuota(stratum_starts(groups.sizes), replace(bound, exempt=False), rule, shares)


@dataclass(frozen=True)
class ExpectedQuota(Quota):
    """`shares` (r, N) are the groups' probabilities, and all rows are one stratum."""

    shares: Floats

    @property
    def totals(self) -> Counts:
        return self.shares.sum(axis=1)

    def table(self, labels: Ints, width: int) -> Counts:
        return np.array([np.bincount(labels, share, width) for share in self.shares])

    def take(self, rows: Ints) -> Self:
        shares = np.ascontiguousarray(self.shares[:, rows])
        kept = np.maximum(shares.sum(axis=1), 1e-9) / self.totals
        rule = self.rule.on_sample(kept)
        return replace(self, starts=np.array([0, len(rows)]), rule=rule, shares=shares)

    def _dealt(self, n_clusters: int) -> Ints | None:
        """Fair labels that ignore the features: similar rows are dealt out in turn."""
        n_rows = self.shares.shape[1]
        turns = np.arange(n_rows) % (2 * n_clusters)
        labels = np.empty(n_rows, dtype=np.int64)
        labels[np.lexsort(self.shares)] = np.minimum(turns, 2 * n_clusters - 1 - turns)
        return self.repair(np.zeros((n_clusters, n_rows)), labels) if n_clusters <= n_rows else None

    def require(self, names: tuple[Any, ...], n_clusters: int) -> None:
        reach.require_rows(self.shares.shape[1], n_clusters)
        if not self.bound.is_ratio and self.bound.limit < 1e-12:
            raise UnreachableBoundError(
                Message(
                    "{bound} cannot be combined with {arg:group_probabilities}, because expected "
                    "counts are never exactly in proportion. Try {arg:epsilon=1e-4}, or "
                    "{arg:min_parity}.",
                    bound=self.bound,
                )
            )
        reach.require_balance(self.totals, names, self.bound)
        if n_clusters > 1 and self._dealt(n_clusters) is None:
            raise UnreachableBoundError(
                Message(
                    "{bound} is out of reach on the expected counts with {n_clusters} clusters. "
                    "Loosen it, or ask for {arg:n_clusters={most}}.",
                    bound=self.bound,
                    n_clusters=n_clusters,
                    most=self.most_clusters(n_clusters),
                )
            )

    def most_clusters(self, limit: int) -> int:
        return next((k for k in range(limit, 1, -1) if self._dealt(k) is not None), 1)

    def soften(
        self,
        scores: Floats,
        prices: Floats,
        temperature: float,
        tolerance: float,
        max_passes: int,
        probabilities: Floats,
    ) -> Soft:
        free = np.zeros((1, len(scores)))

        def at(trial: Floats) -> Soft:
            priced = scores + trial.T @ self.shares
            value = soft_assign(priced, self.starts, free, temperature, probabilities)[2]
            spread = probabilities * (1 - probabilities)
            return self.shares @ probabilities.T, self.shares @ spread.T, value

        # Vague probabilities tell rows apart only weakly, so prices have to take long steps.
        return solve_prices(at, self.rule, prices, temperature, tolerance / 4, 2 * max_passes, 0.05)

    def settle(self, scores: Floats, prices: Floats, target: Floats, *, must: bool) -> Ints | None:
        priced = scores + prices.T @ self.shares
        # This noise divides tied rows as the coldest prices assumed. The rows are in random order.
        noise = COOLING[-1] * np.random.default_rng(0).gumbel(size=priced.shape)
        labels = self.repair(priced, (priced + noise).argmax(axis=0))
        return self._dealt(len(scores)) if labels is None and must else labels

    def use_room(self, scores: Floats, labels: Ints) -> Ints:
        """`repair` moves no more rows than it must, so it leaves none."""
        return labels

    def repair(self, scores: Floats, labels: Ints) -> Ints | None:
        """Move the rows that lose least until the bound holds and no cluster is empty, or fail."""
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
            table = self.table(labels, n_clusters)
            if _repair(self.rule, table, counts, self.shares, scores, labels, moves):
                return labels
            if width == scores.size - 1 or width > 200_000:
                return None
            width *= 8

    def separating_prices(self, scores: Floats, labels: Ints, prices: Floats) -> Floats:
        prices = prices.copy()
        self.cool(scores, prices, COOLING)
        return prices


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
