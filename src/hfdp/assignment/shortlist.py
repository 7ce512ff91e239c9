"""Passes that look only at the clusters that are within each row's reach.

Of many clusters, a row has a chance of few. A pass over those costs no more as clusters are added.
"""

import math
from typing import NamedTuple

import numpy as np

from hfdp._compile import kernel
from hfdp._numerics import exp_in_place
from hfdp._types import Floats, Ints
from hfdp.assignment.passes import Soft, soft_assign

MANY_CLUSTERS = 48
"""With fewer, a vectorised pass over them all is about as quick."""

_NEGLIGIBLE = 14.0
"""A cluster that is this many temperatures behind a row's best has under a millionth of it."""

_LEEWAY = 10.0
"""A list stays good until a stratum's prices have moved this many nats against each other."""

_LONGEST = 0.2
"""A list with more than this share of all pairs of a row and a cluster would save nothing."""


class _Choices(NamedTuple):
    """Row i may go to `clusters[firsts[i] : firsts[i + 1]]`, where it has these `scores`."""

    firsts: Ints
    clusters: Ints
    scores: Floats


class Shortlist:
    """`soft_assign` on these rows, but for negligible terms. It need not fill `probabilities`."""

    def __init__(
        self, scores: Floats, starts: Ints, temperature: float, probabilities: Floats
    ) -> None:
        self._scores, self._starts = scores, starts
        self._temperature, self._probabilities = temperature, probabilities
        self._listed_at: Floats | None = None
        self._choices: _Choices | None = None
        self._is_too_long = False

    def __call__(self, prices: Floats) -> Soft:
        if not self._is_too_long and not self._is_good_at(prices):
            self._list(prices)
        if self._choices is None:
            return self.in_full(prices)
        return _soft_assign_listed(self._choices, self._starts, prices, self._temperature)

    def in_full(self, prices: Floats) -> Soft:
        """A pass over every cluster, which fills the probabilities."""
        scores, starts = self._scores, self._starts
        return soft_assign(scores, starts, prices, self._temperature, self._probabilities)

    def _is_good_at(self, prices: Floats) -> bool:
        if self._listed_at is None:
            return False
        return bool(np.ptp(prices - self._listed_at, axis=1).max() <= _LEEWAY)

    def _list(self, prices: Floats) -> None:
        reach = _NEGLIGIBLE * self._temperature + _LEEWAY
        floors, counts = _floors(self._scores, self._starts, prices, reach)
        self._listed_at, self._choices = prices.copy(), None
        self._is_too_long = counts.sum() > _LONGEST * self._scores.size
        if not self._is_too_long:
            firsts = np.append(0, counts.cumsum())
            self._choices = _Choices(firsts, np.empty(firsts[-1], np.int64), np.empty(firsts[-1]))
            _fill(self._choices, self._scores, self._starts, prices, floors)


@kernel
def _floors(scores: Floats, starts: Ints, prices: Floats, reach: float) -> tuple[Floats, Ints]:
    """Each row's best net score less the `reach`, and its number of clusters that have so much."""
    floors, counts = np.full(scores.shape[1], -math.inf), np.zeros(scores.shape[1], np.int64)
    for a in range(starts.size - 1):
        floor, count = floors[starts[a] : starts[a + 1]], counts[starts[a] : starts[a + 1]]
        for k in range(len(scores)):
            score, price = scores[k, starts[a] : starts[a + 1]], prices[a, k]
            for i in range(score.size):
                least = score[i] + price - reach
                floor[i] = least if least > floor[i] else floor[i]
        for k in range(len(scores)):
            score, price = scores[k, starts[a] : starts[a + 1]], prices[a, k]
            for i in range(score.size):
                count[i] += score[i] + price >= floor[i]
    return floors, counts


@kernel
def _fill(choices: _Choices, scores: Floats, starts: Ints, prices: Floats, floors: Floats) -> None:
    places = choices.firsts.copy()
    for a in range(starts.size - 1):
        floor, place = floors[starts[a] : starts[a + 1]], places[starts[a] : starts[a + 1]]
        for k in range(len(scores)):
            score, price = scores[k, starts[a] : starts[a + 1]], prices[a, k]
            for i in range(score.size):
                if score[i] + price >= floor[i]:
                    choices.clusters[place[i]], choices.scores[place[i]] = k, score[i]
                    place[i] += 1


@kernel
def _soft_assign_listed(
    choices: _Choices, starts: Ints, prices: Floats, temperature: float
) -> Soft:
    firsts, clusters, scores = choices
    table, variance, value = np.zeros(prices.shape), np.zeros(prices.shape), 0.0
    weights, cold = np.empty(scores.size), 1.0 / temperature
    for a in range(starts.size - 1):
        for i in range(starts[a], starts[a + 1]):
            top = -math.inf
            for at in range(firsts[i], firsts[i + 1]):
                weights[at] = scores[at] + prices[a, clusters[at]]
                top = max(top, weights[at])
            for at in range(firsts[i], firsts[i + 1]):
                weights[at] = (weights[at] - top) * cold
            value += top
    exp_in_place(weights)
    for a in range(starts.size - 1):
        for i in range(starts[a], starts[a + 1]):
            total = 0.0
            for at in range(firsts[i], firsts[i + 1]):
                total += weights[at]
            value += temperature * math.log(total)
            for at in range(firsts[i], firsts[i + 1]):
                p = weights[at] / total
                table[a, clusters[at]] += p
                variance[a, clusters[at]] += p * (1.0 - p)
    return table, variance, value
