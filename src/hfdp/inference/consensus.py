"""The fair clustering that gets the fewest rows wrong, by the votes of many clusterings."""

from dataclasses import dataclass

import numpy as np

from hfdp._types import Floats, Ints
from hfdp.assignment.quota import COOLING_FROM_SCRATCH, Quota
from hfdp.inference.matching import match_all, vote

_SCORE_OF_CERTAINTY = 20.0
"""Probabilities are multiplied by this, so that the quota's last temperatures are cold to them."""

_MOST_ROUNDS = 5


@dataclass(frozen=True)
class Consensus:
    """Fair `labels`, and the `membership` (N, K) under which they were chosen."""

    labels: Ints
    membership: Floats


def find_consensus(
    quota: Quota, labelings: Ints, start: Ints, leanings: Floats, fewest: int
) -> Consensus:
    """Match the labelings (T, N) to a fair `start`, vote, and match again until nothing changes.

    Equal votes are settled by the `leanings` (K, N), which are the start's log probabilities. A
    cluster that is no row's likeliest is given up, as long as `fewest` remain.
    """
    labels, ballots = start, None
    # This is under half of one vote.
    nudges = 0.4 / len(labelings) / (1 - leanings / 5)
    for _ in range(_MOST_ROUNDS):
        matches = match_all(labelings, labels, len(nudges))
        if ballots is not None and np.array_equal(matches, ballots):
            break
        ballots, membership = matches, vote(labelings, matches, len(nudges))
        used = _clusters_to_keep(membership, fewest)
        chances = membership.T + nudges
        found = fewest_errors(quota, chances[used])
        if found is None or quota.total(chances, used[found]) < quota.total(chances, labels):
            labels = quota.use_room(chances, labels.copy())
            break
        labels = found
        if len(used) < len(nudges):
            return find_consensus(quota, labelings, labels, leanings[used], fewest)
    return Consensus(labels, membership)


def _clusters_to_keep(membership: Floats, fewest: int) -> Ints:
    won = np.bincount(membership.argmax(axis=1), minlength=membership.shape[1])
    ranked = np.lexsort((-membership.sum(axis=0), -won))
    return np.sort(ranked[: max(np.count_nonzero(won), fewest)])


def fewest_errors(quota: Quota, chances: Floats) -> Ints | None:
    """Fair labels that use every cluster, with the most rows right under `chances` (K, N).

    None if no fair table is found.
    """
    likeliest = chances.argmax(axis=0)
    if quota.holds(likeliest, len(chances)):
        return likeliest
    limits = quota.bound.size_limits
    if limits is not None and len(chances) not in limits.counts(quota.n_rows):
        return None
    scores = np.ascontiguousarray(_SCORE_OF_CERTAINTY * chances)
    prices = quota.no_prices(len(scores))
    target = quota.cool(scores, prices, COOLING_FROM_SCRATCH)
    return quota.settle(scores, prices, target, must=False)
