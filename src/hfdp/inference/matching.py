"""Compare clusterings of the same rows, whatever numbers their clusters have."""

import numpy as np
from scipy.optimize import linear_sum_assignment

from hfdp._compile import kernel
from hfdp._types import Floats, Ints

_MOST_COUNTS = 1_000_000
"""Overlaps are held for so many labelings at a time as have this many counts."""


@kernel
def overlap(labels: Ints, reference: Ints, width: int, n_clusters: int) -> Ints:
    """The rows that each of `width` clusters shares with each of the reference's `n_clusters`."""
    shared = np.zeros((width, n_clusters), np.int64)
    for i in range(labels.size):
        shared[np.uint64(labels[i]), np.uint64(reference[i])] += 1
    return shared


def pair_up(shared: Ints) -> Ints:
    """The reference's cluster that each cluster is paired with, or -1, given their `overlap`.

    The pairs share the most rows.
    """
    partners, used = np.full(len(shared), -1), np.flatnonzero(shared.any(axis=1))
    rows, columns = linear_sum_assignment(shared[used], maximize=True)
    partners[used[rows]] = columns
    return partners


def match(shared: Ints) -> Ints:
    """The same, but a cluster that is left over joins the one that it overlaps most."""
    partners = pair_up(shared)
    return np.where(partners < 0, shared.argmax(axis=1), partners)


def match_all(labelings: Ints, reference: Ints, n_clusters: int) -> Ints:
    """The `match` (T, width) of each of these labelings (T, N)."""
    width = int(labelings.max()) + 1
    if n_clusters == 1:
        return np.zeros((len(labelings), width), dtype=np.int64)
    step = max(_MOST_COUNTS // (width * n_clusters), 1)
    batches = (labelings[first : first + step] for first in range(0, len(labelings), step))
    overlaps = ([overlap(z, reference, width, n_clusters) for z in batch] for batch in batches)
    return np.concatenate([_match_each(np.array(shared)) for shared in overlaps])


def _match_each(shared: Ints) -> Ints:
    matches, most = shared.argmax(axis=2), shared.max(axis=2, keepdims=True)
    # Usually each cluster has one favourite, and no two have the same. Nothing can beat that.
    claims = (shared == most) & (most > 0)
    contested = (claims.sum(axis=1) > 1).any(axis=1) | (claims.sum(axis=2) > 1).any(axis=1)
    for at in np.flatnonzero(contested):
        matches[at] = match(shared[at])
    return matches


def vote(labelings: Ints, matches: Ints, n_clusters: int) -> Floats:
    """The share (N, K) of the labelings in which each row is in each matched cluster."""
    if n_clusters == 1:
        return np.ones((labelings.shape[1], 1))
    votes = np.zeros((labelings.shape[1], n_clusters))
    for labels, partners in zip(labelings, matches, strict=True):
        _vote(labels, partners, votes)
    return votes / len(labelings)


def adjusted_rand(one: Ints, other: Ints) -> float:
    """Hubert and Arabie's index of two labelings. Scikit-learn's spends far longer on checks."""
    shared = overlap(one, other, int(one.max()) + 1, int(other.max()) + 1)
    both, first, second, every = (
        int((sizes * (sizes - 1)).sum())
        for sizes in (shared, shared.sum(axis=1), shared.sum(axis=0), shared.sum())
    )
    if both == first == second:
        return 1.0
    return 2 * (both * every - first * second) / ((first + second) * every - 2 * first * second)


def best_jaccards(shared: Ints) -> Floats:
    """For each of the reference's clusters, its Jaccard index with the one that is most like it."""
    either = shared.sum(axis=1, keepdims=True) + shared.sum(axis=0) - shared
    return (shared / np.maximum(either, 1)).max(axis=0)


@kernel
def _vote(labels: Ints, partners: Ints, votes: Floats) -> None:
    for i in range(labels.size):
        votes[i, partners[labels[i]]] += 1.0
