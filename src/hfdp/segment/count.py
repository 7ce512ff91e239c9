"""How many segments: every constant that decides it, and the rules as pure functions.

No mixture is true of a real table, so one more cluster nearly always gains a little. Three
questions are asked apart: whether there are types, how many, and if none how many cuts are useful.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from hfdp.segment.valleys import Parting

_PRICE, _PRICE_SHARE = 0.08, 0.15
"""A cluster costs this many nats a row, or if that is less this share of the most that any gain."""

_LEAST_SUPPORT = 0.5
"""This much support is a sign of types."""

USEFUL_MOST = 6
"""More cuts than this are of use to few."""

_REPRODUCES, _TOLERABLE = 0.8, 0.75
"""Cuts reproduce if two halves agree this well. Two say so little that more need only be
tolerable."""

_FOR_EACH_CUT, _CHANCE = 0.01, 0.05
"""What breaks a tie between numbers of cuts, and by how much their agreements vary by chance."""

Weights = dict[int, float]
"""How plausible each number of segments is. They add up to 1, and the greatest is the choice."""


class Candidate(NamedTuple):
    """A clustering, by its figures.

    `gain` is its log evidence over one cluster's, in nats a row. `support` is its adjusted Rand
    index with what unlike methods find. `parting` is the least between any two of its clusters.
    """

    n_clusters: int
    gain: float
    support: float
    parting: Parting


def price(candidates: Sequence[Candidate]) -> float:
    """What a cluster costs, in nats a row."""
    return min(_PRICE, _PRICE_SHARE * _most_gain(candidates))


def worths(candidates: Sequence[Candidate]) -> list[float]:
    """Evidence alone would follow every quirk of the table, and the more so the more it gains."""
    cost, trust = price(candidates), math.sqrt(_most_gain(candidates))
    # k-means misses a valley in one column among correlated others, so valleys support themselves.
    supports = [max(one.support, _LEAST_SUPPORT * bool(one.parting)) for one in candidates]
    each = zip(candidates, supports, strict=True)
    return [round(one.gain - cost * one.n_clusters + trust * support, 9) for one, support in each]


def natural_weights(
    candidates: Sequence[Candidate], twin_gains: Callable[[int], Mapping[int, float]]
) -> Weights:
    """The weights of the numbers of types, or none if the table is one crowd.

    `twin_gains` gives what the twin gains with each number up to the one that it is asked for.
    It is called only if that could change the choice.
    """
    at_best, at_worst = _against(candidates, {}), _against(candidates, {1: math.inf})
    if choice(at_best) == choice(at_worst):
        return at_best
    return _against(candidates, twin_gains(max(at_best)))


def cut_weights(agreements: Mapping[int, float], fewest_useful: int) -> Weights:
    """The weights of numbers of cuts, from how well two halves of the rows agree on each."""
    scores = {
        count: min(agreement, _REPRODUCES if count >= fewest_useful else _TOLERABLE)
        + _FOR_EACH_CUT * (count - fewest_useful)
        for count, agreement in agreements.items()
    }
    return _weights(scores, _CHANCE)


def choice(weights: Weights) -> int:
    """The number with the most weight, or 1 if there is none."""
    return max(weights, key=weights.__getitem__, default=1)


def _most_gain(candidates: Sequence[Candidate]) -> float:
    return max([_PRICE, *(one.gain for one in candidates)])


def _against(candidates: Sequence[Candidate], twin_gains: Mapping[int, float]) -> Weights:
    if not any(_shows_types(one, twin_gains) for one in candidates):
        return {}
    # In a table that has types, valleys are enough to tell them apart, and no fewer will do.
    fewest = max((one.n_clusters for one in candidates if one.parting), default=2)
    each = sorted(zip(worths(candidates), candidates, strict=True))
    types = [(worth, one) for worth, one in each if one.parting or _shows_types(one, twin_gains)]
    scores = {one.n_clusters: worth for worth, one in types if one.n_clusters >= fewest}
    return _weights(scores, price(candidates))


def _shows_types(candidate: Candidate, twin_gains: Mapping[int, float]) -> bool:
    """Gaps are proof enough. Each of the other signs is often seen in one crowd, so two must be."""
    rivals = [gain for count, gain in twin_gains.items() if count <= candidate.n_clusters]
    beats_twin = candidate.gain - _PRICE > max([0.0, *rivals])
    signs = [beats_twin, candidate.parting is Parting.VALLEY, candidate.support >= _LEAST_SUPPORT]
    return candidate.parting is Parting.GAP or sum(signs) >= 2


def _weights(scores: Mapping[int, float], scale: float) -> Weights:
    counts = sorted(scores)
    weights = softmax(np.array([scores[count] for count in counts]) / scale) if counts else []
    return dict(zip(counts, map(float, weights), strict=True))
