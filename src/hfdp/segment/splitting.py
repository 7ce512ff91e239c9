"""Divide one segment into compact parts that each meet the whole table's bound.

The rule is always a card. A blind one is searched for as any other is. Otherwise fair k-means finds
the parts, the card is fitted to its scores, and the groups get the points that keep the bound.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from hfdp._types import Floats, Ints, Mask
from hfdp.assignment.expected import ExpectedQuota, expected_rule
from hfdp.assignment.quota import COOLING_FROM_SCRATCH, Quota
from hfdp.assignment.separation import separating_prices
from hfdp.data.blocks import in_blocks
from hfdp.data.columns import Column
from hfdp.data.dataset import Dataset
from hfdp.data.schema import TableSchema
from hfdp.fairness.bounds import Bound
from hfdp.fairness.size_limits import SizeLimits
from hfdp.fairness.strata import stratum_starts
from hfdp.inference.optimise.em import iterate
from hfdp.inference.optimise.kmeans_problem import KMeansProblem
from hfdp.model.card import POINTS_A_LEAD, Card, floors_of
from hfdp.model.card_groups import group_columns, group_kinds, with_prices
from hfdp.model.moments import counts
from hfdp.model.redrawing import split_scores
from hfdp.segment.by_rule import MOST_SHRINKAGE, SAMPLE_ROWS, SCHEDULE, SHARPNESS, by_weight
from hfdp.segment.cuts import USEFUL_SHARE, closeness, divide
from hfdp.segment.scorecard.basis import Basis
from hfdp.segment.scorecard.counting import Tally, Whole
from hfdp.segment.scorecard.search import Effort, Search

THOROUGH = Effort(n_starts=8, n_tries=8, stretch=2)
BRIEF = Effort(n_starts=4, n_tries=1)
_TO_LABELS = Effort(n_starts=0, n_tries=6, stretch=4)

_CLOSE_ENOUGH = 0.9
"""A card takes the place of some labels only if it explains this share of what they do."""

_LEAST_VARIANCE = 0.02
"""Tied rows have no spread within the parts, so that counts as at least this share of the whole."""


class Parts(NamedTuple):
    """A card, the parts that the segment's rows are in, and whether those meet the bound."""

    card: Card
    labels: Ints
    are_fair: bool


@dataclass(frozen=True)
class Segment:
    """One segment's rows, sorted by stratum, and the `bound` on its parts.

    Its `points` (N, any) are the rows as cuts see them. The bound's table has a row for each
    stratum that is `present` in any segment.
    """

    schema: TableSchema
    data: Dataset
    points: Floats
    bound: Bound
    present: Mask
    is_blind: bool

    def sample(self, rng: np.random.Generator, n_rows: int) -> Self:
        """Some of its rows, whose parts may be of any size."""
        rows = np.sort(self.data.sample_rows(rng, n_rows))
        data, bound = self.data.take(rows), self.bound.without_sizes()
        return replace(self, data=data, points=self.points[rows], bound=bound)

    @cached_property
    def quota(self) -> Quota:
        groups = self.data.groups
        if groups.whole_rows and groups.sizes[self.present].all():
            return Quota.of(groups.sizes[self.present], self.bound)
        shares = groups.contributions()[self.present]
        rule = self.bound.rule(shares.sum(axis=1), len(self.data))
        if not groups.whole_rows:
            rule = expected_rule(self.bound, shares.sum(axis=1), len(self.data))
        starts = stratum_starts(groups.sizes[groups.sizes > 0])
        return ExpectedQuota(starts, self.bound, rule, shares, groups.weights)

    def split(
        self, rng: np.random.Generator, count: int, effort: Effort, start: Ints | None = None
    ) -> Parts:
        """Fair parts if any are found, and otherwise the nearest. They keep close to any `start`.

        A refit's are `BRIEF`, as its own rows need not meet the bound.
        """
        card = self.learn(rng, count, effort, start)
        parts = self.place(card)
        if self.is_blind or effort is BRIEF or not self.quota.moves_rows:
            return parts
        # Where whole rows have little room, the nearest fair table often has a part of a few.
        wished = MOST_SHRINKAGE * self._smallest_wished(card)
        if not (parts.are_fair and np.bincount(parts.labels).min() >= wished):
            sized = (self.with_least(wished), self.with_useful_parts(count))
            found = (one.place(card, must=True) for one in sized if one.quota.reaches(count))
            parts = next((other for other in found if other.are_fair), parts)
        return self._with_fair_rule(rng, parts) if parts.are_fair else parts

    def _with_fair_rule(self, rng: np.random.Generator, parts: Parts) -> Parts:
        """Prices cannot follow labels that were made fair by choosing rows for their weights. A
        card that is fitted to those labels under the bound often can."""
        count, scores = len(parts.card.base), split_scores(parts.card, self.data)
        if self.quota.holds(scores.argmax(axis=1), count):
            return parts
        columns, X = self._columns, np.hstack([self.data.X, self.data.covariates])
        if len(self.schema.group_names) > 1:
            columns, X = (
                columns + group_kinds(self.schema),
                np.hstack([X, group_columns(self.data)]),
            )
        card = self._search(rng, columns, replace(self.data, X=X), count, _TO_LABELS, parts.labels)
        labels = (new_scores := card.scores(X)).argmax(axis=1)
        is_close = self._explained(labels) >= _CLOSE_ENOUGH * self._explained(parts.labels)
        if not (is_close and self.quota.holds(labels, count) and self._are_useful(labels, count)):
            return parts
        stretch = np.ptp(new_scores, axis=1).mean() / np.ptp(scores, axis=1).mean()
        return Parts(replace(card, temperature=stretch * parts.card.temperature), labels, True)

    def _explained(self, labels: Ints) -> float:
        """The points' sum of squares between these parts."""
        weights = self.data.groups.weights
        weights = np.ones(len(labels)) if weights is None else weights
        members = np.eye(labels.max() + 1)[labels].T * weights
        sums = members @ (self.points - np.average(self.points, axis=0, weights=weights))
        return float(((sums**2).sum(axis=1) / members.sum(axis=1).clip(1e-300)).sum())

    @property
    def _columns(self) -> tuple[Column, ...]:
        """Those that a card has points for, but for the group."""
        return (*self.schema.features, *map(Column, range(self.data.covariates.shape[1])))

    def with_least(self, n_rows: float) -> Self:
        """The same segment, whose parts must also have this many rows."""
        limits = self.bound.size_limits or SizeLimits()
        limits = replace(limits, least=max(limits.least or 1, int(n_rows)))
        return replace(self, bound=replace(self.bound, size_limits=limits))

    def with_useful_parts(self, count: int) -> Self:
        return self.with_least(self._floors(count)[0] * len(self.data))

    def _smallest_wished(self, card: Card) -> float:
        """The rows of the smallest part, if rows could be divided."""
        scores = self._scores(card)
        target = self.quota.cool(scores, self.quota.no_prices(len(scores)), COOLING_FROM_SCRATCH)
        sizes = target[: len(self.quota.totals)].sum(axis=0)
        return float(len(self.data) * sizes.min() / sizes.sum())

    def _scores(self, card: Card) -> Floats:
        return np.ascontiguousarray(split_scores(card, self.data).T / card.temperature)

    def learn(
        self, rng: np.random.Generator, count: int, effort: Effort, start: Ints | None = None
    ) -> Card:
        """A card that has no points for the group yet."""
        if self.is_blind:
            effort = effort if start is None else _TO_LABELS
            return self._search(rng, self.schema.features, self.data, count, effort, start)
        drawn = np.sort(self.data.sample_rows(rng, SAMPLE_ROWS))
        return self._card_of(drawn, self._fair_kmeans(rng, drawn, count, effort, start))

    def place(self, card: Card, *, must: bool = False) -> Parts:
        """The rows under a card from `learn`, with the help of their groups unless it is blind."""
        quota, count = self.quota, len(card.base)
        scores = self._scores(card)
        labels = scores.argmax(axis=0)
        if quota.moves_rows and not self.is_blind:
            prices = quota.no_prices(count)
            target = quota.cool(scores, prices, COOLING_FROM_SCRATCH)
            settled = quota.settle(scores, prices, target, must=must)
            by_stratum = quota.stratum_prices(prices)
            if settled is not None:
                labels = quota.polish(scores, settled)
                by_stratum = self._separating(scores, labels, by_stratum)
            card = self._priced(card, by_stratum)
            labels = split_scores(card, self.data).argmax(axis=1) if settled is None else labels
        return Parts(card, labels, quota.holds(labels, count) and self._are_useful(labels, count))

    def _are_useful(self, labels: Ints, count: int) -> bool:
        """A part of a few rows is often the cheapest way to meet a bound, but is no split."""
        sizes = np.bincount(labels, self.data.groups.weights, count)
        return bool((sizes >= np.floor(self._floors(count) * sizes.sum())).all())

    def _floors(self, count: int) -> Floats:
        return floors_of(self.bound, len(self.schema.group_names), np.ones(count))

    def _separating(self, scores: Floats, labels: Ints, guess: Floats) -> Floats:
        """Prices at which rows that choose one by one have the table of these labels."""
        if self.data.groups.uncertain:
            return self.quota.separating_prices(scores, labels, guess)
        prices = guess.copy()
        for at, stratum in enumerate(np.flatnonzero(self.present)):
            if (rows := self.data.groups.codes == stratum).any():
                sizes = np.bincount(labels[rows], minlength=len(scores))
                prices[at] = separating_prices(scores[:, rows], sizes, guess[at])
        return prices

    def _priced(self, card: Card, by_stratum: Floats) -> Card:
        """A stratum that no segment has gets the average price."""
        totals = self.quota.totals
        prices = np.tile(totals @ by_stratum / totals.sum(), (len(self.schema.group_names) + 1, 1))
        prices[np.flatnonzero(self.present)] = by_stratum
        prices -= prices.mean(axis=1, keepdims=True)
        return with_prices(card, card.temperature * prices, self.schema)

    def _fair_kmeans(
        self, rng: np.random.Generator, drawn: Ints, count: int, effort: Effort, start: Ints | None
    ) -> Floats:
        """The log odds (count, N) of the parts, as round Gaussians and without prices.

        The centres of a `start` are held, as they would drift wherever the cost is flat.
        """
        quota, points = self.quota, self.points - self.points.mean(axis=0)
        labels = self._first_cut(rng, points, drawn, count, effort) if start is None else start
        members = np.eye(count)[labels]
        centres = members.T @ points / members.sum(axis=0).clip(1)[:, None]
        within = float(((points - centres[labels]) ** 2).mean())
        variance = max(within, _LEAST_VARIANCE * points.var()) or 1.0
        if start is None:
            unit = np.sqrt(variance) / SHARPNESS
            problem = KMeansProblem.of(np.ascontiguousarray(points.T / unit), quota, count)
            first = moments = problem.likelihood.moments(labels, count)
            prices = quota.no_prices(count)
            for temperature, iterations in SCHEDULE:
                moments, prices, _ = iterate(problem, moments, prices, temperature, iterations)
            before, after = (counts(one).sum(axis=0) for one in (first, moments))
            if after.min() >= min(USEFUL_SHARE * after.mean(), before.min()):
                centres = unit * problem.centres(moments)
        return closeness(points, centres).T / variance

    def _first_cut(
        self, rng: np.random.Generator, points: Floats, drawn: Ints, count: int, effort: Effort
    ) -> Ints:
        """By k-means within the groups. A cut between them would be undone by the bound."""
        if self.quota.moves_rows:
            strata = np.split(points, self.quota.starts[1:-1])
            points = np.vstack([rows - rows.mean(axis=0) for rows in strata])
        typical = points[drawn][by_weight(rng, self.data.groups.take(drawn).weights, 0 * drawn)]
        return closeness(points, divide(rng, typical, count, effort.n_starts).centres).argmax(
            axis=1
        )

    def _card_of(self, drawn: Ints, log_odds: Floats) -> Card:
        """By least squares, beside a term for each group that the prices will replace."""
        sample = self.data.take(drawn)
        X = np.hstack([sample.X, sample.covariates])
        basis = Basis.learn(self._columns, X)
        features, shares = basis.features(X), sample.group_shares().toarray().T
        terms = np.vstack([features, shares - shares.mean(axis=1, keepdims=True)])
        coefficients = np.linalg.lstsq(terms.T, log_odds[:, drawn].T, rcond=1e-6)[0]
        return replace(basis.card(coefficients[: len(features)].T), temperature=POINTS_A_LEAD)

    def _search(
        self,
        rng: np.random.Generator,
        columns: tuple[Column, ...],
        data: Dataset,
        count: int,
        effort: Effort,
        guide: Ints | None,
    ) -> Card:
        """For the card on these columns whose own labels are fair: the one nearest to a `guide`, or
        else the one with the most compact parts."""
        drawn = np.sort(data.sample_rows(rng, SAMPLE_ROWS))
        totals = np.append(self.quota.totals, len(data))
        with in_blocks(data, n_jobs=1) as blocks:
            whole = Whole(blocks, Tally(self.present), totals, data.groups.whole_rows)
            search = Search.of(columns, data.take(drawn), whole, self.bound, self._floors(count))
            if guide is None:
                return replace(search, points=self.points[drawn].T).run(rng, effort).card
            return replace(search, guide=guide[drawn]).run(rng, effort).card
