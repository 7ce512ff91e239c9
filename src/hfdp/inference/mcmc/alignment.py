"""Undo label switching: put every draw in terms of one clustering."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import linear_sum_assignment

from hfdp._compile import kernel
from hfdp._types import Counts, Floats, Ints
from hfdp.inference.mcmc.draws import Draws, flatten


def ranks_by_size(sizes: Counts) -> Ints:
    """The number that each cluster gets when they are counted from the largest down."""
    return np.argsort(np.argsort(-sizes, kind="stable"))


@dataclass(frozen=True)
class Aligned:
    """Draws in terms of a reference's K clusters: `membership` (N, K), and for each draw its table
    (r, K) and centres (K, d). A cluster that a draw lacks has no rows, and NaN for a centre."""

    membership: Floats
    tables: Floats
    centres: Floats


def align(draws: Draws, reference: Ints) -> Aligned:
    """Undo label switching, by matching each draw's clusters to the reference's at most overlap.

    If a draw has more clusters, each extra one joins the reference cluster that it overlaps most.
    """
    labels, tables, centres = map(flatten, draws[:3])
    n_clusters, slots = int(reference.max()) + 1, tables.shape[2]
    votes = np.zeros((len(reference), n_clusters))
    links = np.zeros((len(labels), slots, n_clusters), dtype=np.int8)
    for draw, table, link in zip(labels, tables, links, strict=True):
        overlap = _overlap(draw, reference, slots, n_clusters)
        match, used = overlap.argmax(axis=1), np.flatnonzero(table.any(axis=0))
        rows, columns = linear_sum_assignment(overlap[used], maximize=True)
        match[used[rows]] = columns
        link[used, match[used]] = 1
        _vote(draw, match, votes)
    merged = tables @ links
    totals = links.transpose(0, 2, 1) @ (tables.sum(axis=1)[:, :, None] * centres)
    sizes = merged.sum(axis=1)[:, :, None]
    return Aligned(votes / len(labels), merged, totals / np.where(sizes > 0, sizes, np.nan))


@kernel
def _overlap(one: Ints, other: Ints, height: int, width: int) -> Ints:
    counts = np.zeros((height, width), np.int64)
    for i in range(one.size):
        counts[one[i], other[i]] += 1
    return counts


@kernel
def _vote(labels: Ints, match: Ints, votes: Floats) -> None:
    for i in range(labels.size):
        votes[i, match[labels[i]]] += 1.0
