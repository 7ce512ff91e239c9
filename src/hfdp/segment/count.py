"""How many segments: every constant that decides it, and the rules as pure functions.

No mixture is true of a real table, so one more cluster nearly always gains a little. Three
questions are asked apart: whether there are types, how many, and if none how many cuts are useful.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import softmax

_PRICE, _PRICE_SHARE = 0.08, 0.15
"""A cluster costs this many nats a row, or if that is less this share of the most that any gain."""

_LEAST_SUPPORT = 0.5
"""Clusters without valleys are types if they have this support, and beat the twin by the price."""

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
    index with what unlike methods find. It `is_parted` if every two clusters have a valley between.
    """

    n_clusters: int
    gain: float
    support: float
    is_parted: bool


def price(candidates: Sequence[Candidate]) -> float:
    """What a cluster costs, in nats a row."""
    return min(_PRICE, _PRICE_SHARE * _most_gain(candidates))


def worths(candidates: Sequence[Candidate]) -> list[float]:
    """Evidence alone would follow every quirk of the table, and the more so the more it gains."""
    cost, trust = price(candidates), math.sqrt(_most_gain(candidates))
    # Valleys speak for clusters as well as the least support does.
    supports = [max(one.support, _LEAST_SUPPORT * one.is_parted) for one in candidates]
    each = zip(candidates, supports, strict=True)
    return [round(one.gain - cost * one.n_clusters + trust * support, 9) for one, support in each]


def natural_weights(
    candidates: Sequence[Candidate], twin_gains: Callable[[int], Mapping[int, float]]
) -> Weights:
    """The weights of the numbers of types, or none if the table is one crowd.

    `twin_gains` gives what the twin gains with each number up to the one that it is asked for.
    """
    # Clusters with valleys between them are there, so no fewer will do.
    fewest = max((one.n_clusters for one in candidates if one.is_parted), default=2)
    hopeful = sorted(
        (worth, one)
        for worth, one in zip(worths(candidates), candidates, strict=True)
        if one.n_clusters >= fewest and (one.is_parted or _stands_out(one, {}))
    )
    if hopeful and not hopeful[-1][1].is_parted:
        gains = twin_gains(max(one.n_clusters for _, one in hopeful))
        hopeful = [
            (worth, one) for worth, one in hopeful if one.is_parted or _stands_out(one, gains)
        ]
    return _weights({one.n_clusters: worth for worth, one in hopeful}, price(candidates))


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


def _stands_out(candidate: Candidate, twin_gains: Mapping[int, float]) -> bool:
    rivals = [gain for count, gain in twin_gains.items() if count <= candidate.n_clusters]
    return candidate.support >= _LEAST_SUPPORT and candidate.gain - _PRICE > max([0.0, *rivals])


def _weights(scores: Mapping[int, float], scale: float) -> Weights:
    counts = sorted(scores)
    weights = softmax(np.array([scores[count] for count in counts]) / scale) if counts else []
    return dict(zip(counts, map(float, weights), strict=True))
