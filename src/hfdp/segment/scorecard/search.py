"""From a sample and some starts to the cheapest card whose labels of all rows meet the bound."""

from dataclasses import dataclass, field, replace
from typing import NamedTuple, Self

import numpy as np

from hfdp._types import Floats, Ints
from hfdp.data.columns import Column
from hfdp.data.dataset import Dataset
from hfdp.fairness.bounds import Bound
from hfdp.segment.scorecard import starts
from hfdp.segment.scorecard.basis import Basis
from hfdp.segment.scorecard.correction import SHORT_STEPS, Correction, Found
from hfdp.segment.scorecard.counting import Demands, Whole
from hfdp.segment.scorecard.descent import Leg, Rows, State, descend

_FEWEST_ROWS, _MOST_ROWS = 8000, 20_000

_START_ROWS = 1000

_EXPLORE = Leg(40, (1.0, 0.4), (0.8, 0.4))
_REFINE = Leg(70, (0.4, 0.2), (0.6, 0.05))

_COST_OF_MISSING = 3.0
"""Among starts, a miss by 1% of the rows weighs as much as this many percent of the cost."""

_WORTH_STAYING = 0.1
"""The card nearest to an earlier fit is kept unless it costs this much more than the best. That is
twice what k-means allows, as other cards can also fit this sample's chance imbalances."""


class Effort(NamedTuple):
    """The starts from k-means, the best of them that are taken to the end if need be, and how many
    times their usual number of steps the legs have."""

    n_starts: int
    n_tries: int
    stretch: int = 1


def sample_size(n_rows: int, count: int) -> int:
    """On how many of a table's rows a card with `count` segments is learned."""
    return max(min(n_rows // 5, _MOST_ROWS), _FEWEST_ROWS, 200 * count)


@dataclass(frozen=True)
class Search:
    """For a card whose labels of the `whole` table meet the `bound`, and make compact segments of
    the `points` (axes, N) of a `sample`.

    Each segment has at least one of the `floors`, which are shares of the rows. The search also
    starts from the sample's `guide` labels and its `earlier` ones. Without `points`, the card is
    to come as near as it can to the guide, and keeps its numbers.
    """

    sample: Dataset
    basis: Basis
    features: Floats
    whole: Whole
    bound: Bound
    floors: Floats
    points: Floats | None = field(default=None, kw_only=True)
    guide: Ints | None = field(default=None, kw_only=True)
    earlier: Ints | None = field(default=None, kw_only=True)

    @classmethod
    def of(
        cls,
        columns: tuple[Column, ...],
        sample: Dataset,
        whole: Whole,
        bound: Bound,
        floors: Floats,
    ) -> Self:
        basis = Basis.learn(columns, sample.X)
        return cls(sample, basis, basis.features(sample.X), whole, bound, floors)

    @property
    def count(self) -> int:
        return len(self.floors)

    def take(self, rows: Ints) -> Self:
        """The same search on some of the sample's rows."""
        return replace(
            self,
            sample=self.sample.take(rows),
            features=self.features[:, rows],
            points=None if self.points is None else self.points[:, rows],
            guide=None if self.guide is None else self.guide[rows],
            earlier=None if self.earlier is None else self.earlier[rows],
        )

    def run(self, rng: np.random.Generator, effort: Effort) -> Found:
        """The first card that holds, or else the one that came nearest."""
        if self.count == 1:
            card = self.basis.card(np.zeros((1, len(self.features))))
            return Found(card, self.whole.table(card), 0.0)
        demands, tried = self.whole.demands(self.bound, self.floors), []
        rows, states = self._candidates(rng, demands, effort)
        for attempt in range(effort.n_tries):
            state, leg = states[attempt % len(states)]
            state = descend(rows, demands, replace(state, pressure=2.0**attempt), leg)
            tried.append(Correction(self.basis, rows, self.whole, demands, attempt).run(rng, state))
            if tried[-1].holds:
                break
        return min(tried, key=lambda found: found.excess)

    def _candidates(
        self, rng: np.random.Generator, demands: Demands, effort: Effort
    ) -> tuple[Rows, list[tuple[State, Leg]]]:
        """Where each start leads on a few rows, best first, and the leg that it still needs."""
        few = self.sample.sample_rows(rng, max(_START_ROWS * effort.stretch, 100 * self.count))
        rows, guide = self._rows(), self.guide
        explore, refine = (leg.stretched(effort.stretch) for leg in (_EXPLORE, _REFINE))
        if rows.are_labels:
            assert guide is not None
            return rows, [(self._state(rows, starts.from_labels(rows, guide, self.count)), refine)]
        runs = starts.from_kmeans(rng, rows.take(few), self.count, effort.n_starts)
        lead = starts.usual_lead(runs[0])
        rows, runs = replace(rows, points=rows.points / np.sqrt(lead)), [s / lead for s in runs]
        if guide is not None:
            runs.insert(0, starts.from_labels(rows, guide, self.count)[:, few])
        small = rows.take(few)
        states = [self._state(small, scores) for scores in runs]
        found = [(descend(small, demands, state, explore), refine) for state in states]
        # The first start may be fair as it is, and long steps could then only lose it.
        if demands.excess(small.table(states[0].coefficients)) == 0:
            found.append((states[0], SHORT_STEPS))
        found.sort(key=lambda pair: _cost(small, demands, pair[0]))
        if self.earlier is not None:
            # It takes only short steps, as longer ones drift wherever the cost is flat.
            near = self._state(rows, starts.from_labels(rows, self.earlier, self.count))
            near = descend(rows, demands, near, SHORT_STEPS.stretched(3))
            best = descend(rows, demands, *found[0])
            if _cost(rows, demands, near) <= (1 + _WORTH_STAYING) * _cost(rows, demands, best):
                found.insert(0, (near, SHORT_STEPS.stretched(0)))
        return rows, found

    def _rows(self) -> Rows:
        groups, whole = self.sample.groups, self.whole
        shares = whole.tally.shares(groups)
        shares *= (whole.totals / np.maximum(shares.sum(axis=1), 1e-12))[:, None]
        # A tiny group has more than its share of a sample, so its rows stand for fewer.
        weights = shares[:-1].sum(axis=0)
        weights /= weights.mean()
        if self.points is None:
            return Rows(self.features, np.eye(self.count)[:, self.guide], shares, weights, True)
        points = self.points - self.points.mean(axis=1, keepdims=True)
        return Rows(self.features, points, shares, weights)

    def _state(self, rows: Rows, scores: Floats) -> State:
        """The card nearest to a start. Its smallest segment gets the lowest floor, and so on."""
        if not rows.are_labels:
            sizes = np.bincount(scores.argmax(axis=0), minlength=self.count)
            scores = scores[sizes.argsort(kind="stable")[self.floors.argsort().argsort()]]
        scores, features = starts.filled(scores, self.floors), rows.features
        gram = features @ features.T + np.eye(len(features)) * len(rows) * 1e-3
        return State(np.linalg.solve(gram, features @ scores.T).T)


def _cost(rows: Rows, demands: Demands, state: State) -> float:
    members = rows.members(state.coefficients)
    table = rows.shares @ members.T
    missed = demands.excess(table) / table[-1].sum()
    return (rows.cost(members) + 1e-9) * (1 + _COST_OF_MISSING * missed)
