"""Summaries of draws that do not depend on how each draw numbers its clusters."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import linear_sum_assignment

from hfdp._compile import kernel
from hfdp._types import Counts, Floats, Ints
from hfdp.inference.sampling import Draws

_DAHL_WORK = 4e9
_DAHL_FEWEST = 100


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


def flatten(array: np.ndarray) -> np.ndarray:
    """Join the axes (chain, draw) into one, without a copy."""
    return array.reshape(array.shape[0] * array.shape[1], *array.shape[2:])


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


def dahl_index(labels: Ints) -> int:
    """The draw, of (T, N), whose co-clustering matrix is nearest their mean (Dahl, 2006).

    Up to a constant, the squared distance of draw s is Σ_k n_k(s)² - (2/T) Σ_t Σ_km c_km(s, t)²,
    where c is the contingency table of two draws, so no N × N matrix is needed. The mean is always
    over all draws; if that is much work, only evenly spaced draws are candidates for s.
    """
    changes = sum(np.count_nonzero(labels[t] != labels[t - 1]) for t in range(1, len(labels)))
    count = min(max(int(_DAHL_WORK / (changes + labels.shape[1])), _DAHL_FEWEST), len(labels))
    candidates = np.linspace(0, len(labels) - 1, count).round().astype(np.int64)
    width, losses = int(labels.max()) + 1, []
    for batch in np.array_split(candidates, -(-count // 64)):
        pairs = [(np.bincount(labels[s]) ** 2).sum() for s in batch]
        shared = _shared_pairs(labels, np.ascontiguousarray(labels[batch].T), width)
        losses.append(pairs - 2 * shared / len(labels))
    return int(candidates[np.concatenate(losses).argmin()])


@kernel
def _shared_pairs(labels: Ints, candidates: Ints, width: int) -> Floats:
    """Σ_t Σ_km c_km(s, t)² for each column s of `candidates`, updated by the rows that change."""
    count = candidates.shape[1]
    tables, squares = np.zeros((width, count, width), np.int64), np.zeros(count, np.int64)
    total = np.zeros(count)
    for t in range(len(labels)):
        for i in range(labels.shape[1]):
            old, new = labels[t - 1, i], labels[t, i]
            if t == 0 or old != new:
                for s in range(count):
                    k = candidates[i, s]
                    if t:
                        tables[old, s, k] -= 1
                        squares[s] -= 2 * tables[old, s, k] + 1
                    squares[s] += 2 * tables[new, s, k] + 1
                    tables[new, s, k] += 1
        for s in range(count):
            total[s] += squares[s]
    return total
