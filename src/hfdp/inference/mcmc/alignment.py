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
    (r, K) and centres (K, d). A cluster that a draw lacks has no rows, and NaN for a centre.

    `row_means` and `standard_errors` (draw, K, m) are of some values over each cluster's rows.
    """

    membership: Floats
    tables: Floats
    centres: Floats
    row_means: Floats
    standard_errors: Floats


def align(draws: Draws, reference: Ints, values: Floats | None = None) -> Aligned:
    """Undo label switching, by matching each draw's clusters to the reference's at most overlap.

    If a draw has more clusters, each extra one joins the reference cluster that it overlaps most.
    The rows' `values` (N, m) may be missing.
    """
    labels, tables, centres = map(flatten, draws[:3])
    n_clusters, slots = int(reference.max()) + 1, tables.shape[2]
    votes = np.zeros((len(reference), n_clusters))
    links = np.zeros((len(labels), slots, n_clusters), dtype=np.int8)
    averages = _Averages(np.zeros((len(reference), 0)) if values is None else values, n_clusters)
    for draw, table, link in zip(labels, tables, links, strict=True):
        overlap = _overlap(draw, reference, slots, n_clusters)
        match, used = overlap.argmax(axis=1), np.flatnonzero(table.any(axis=0))
        rows, columns = linear_sum_assignment(overlap[used], maximize=True)
        match[used[rows]] = columns
        link[used, match[used]] = 1
        _vote(draw, match, votes)
        averages.record(draw, match)
    merged = tables @ links
    totals = links.transpose(0, 2, 1) @ (tables.sum(axis=1)[:, :, None] * centres)
    sizes = merged.sum(axis=1)[:, :, None]
    centres = totals / np.where(sizes > 0, sizes, np.nan)
    return Aligned(votes / len(labels), merged, centres, *averages.result())


class _Averages:
    """The clusters' means of some values, draw by draw, kept up by the rows that move."""

    def __init__(self, values: Floats, n_clusters: int) -> None:
        known = ~np.isnan(values)
        filled = np.where(known, values, 0.0)
        self.origins = filled.sum(axis=0) / np.maximum(known.sum(axis=0), 1)
        offsets = (filled - self.origins) * known
        self.units = np.maximum(abs(offsets).max(axis=0), 1e-300)
        self.terms = np.hstack([known, offsets / self.units, (offsets / self.units) ** 2])
        self.labels = np.zeros(len(values), dtype=np.int64)
        self.sums = np.zeros((n_clusters, self.terms.shape[1]))
        self.sums[0] = self.terms.sum(axis=0)
        self.history: list[Floats] = []

    def record(self, draw: Ints, match: Ints) -> None:
        if self.terms.size:
            _move_terms(draw, match, self.labels, self.terms, self.sums)
        self.history.append(self.sums.copy())

    def result(self) -> tuple[Floats, Floats]:
        counts, sums, squares = np.split(np.array(self.history), 3, axis=2)
        counts = np.where(counts > 0.5, counts, np.nan)
        means = sums / counts
        errors = np.sqrt(np.maximum(squares / counts - means**2, 0) / np.maximum(counts - 1, 1))
        return self.origins + self.units * means, self.units * errors


@kernel
def _move_terms(draw: Ints, match: Ints, labels: Ints, terms: Floats, sums: Floats) -> None:
    for i in range(draw.size):
        old, new = labels[i], match[draw[i]]
        if old != new:
            labels[i] = new
            for j in range(terms.shape[1]):
                sums[old, j] -= terms[i, j]
                sums[new, j] += terms[i, j]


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
