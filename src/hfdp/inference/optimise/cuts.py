"""Cut natural clusters into compact segments of useful size, and choose how many to make.

This is k-means inside each natural cluster, on a sample and without the bound. Points are rows.
"""

from typing import NamedTuple

import numpy as np

from hfdp._compile import vector_kernel
from hfdp._types import Floats, Ints
from hfdp.inference.matching import adjusted_rand
from hfdp.inference.optimise.seeding import spread_centres

USEFUL_SHARE = 0.25
"""A cut has a useful size if it has this share of the rows that even cuts would have."""

_REPRODUCES = 0.93
"""A number of segments reproduces well if two halves of the rows agree this well on them."""

_TOLERABLE, _CLEARLY_BETTER = 0.75, 0.15
"""If none does, more than the fewest must agree this well, and this much better."""

_QUICK_STARTS = 3
_MORE_TO_TRY = 4
_MOST_ITERATIONS = 60
_HARDLY_ANY = 2e-4


class Cutting(NamedTuple):
    """Each segment's centre and natural cluster."""

    centres: Floats
    parents: Ints

    def labels(self, points: Floats, natural: Ints) -> Ints:
        """Each point's nearest segment within its own natural cluster, if that has any."""
        foreign = natural[:, None] != self.parents
        return np.where(foreign, -np.inf, _closeness(points, self.centres)).argmax(axis=1)


class _Pieces(NamedTuple):
    """One cluster in pieces. `shortfall` is the share of a useful size that the least lacks."""

    centres: Floats
    squares: float
    shortfall: float


def cut(
    rng: np.random.Generator,
    points: Floats,
    natural: Ints,
    counts: range,
    n_starts: int,
    largest: float = 1.0,
) -> dict[int, Cutting]:
    """A cutting into each of these numbers of segments, as far as there are points for them.

    Each further segment goes to the natural cluster where it does most good. First come those
    whose pieces have more than the `largest` share of the points.
    """
    clusters = np.unique(natural)
    members = [points[natural == k] for k in clusters]
    known: dict[tuple[int, int], _Pieces] = {}

    def pieces(k: int, count: int) -> _Pieces:
        if (k, count) not in known:
            known[k, count] = _divide(rng, members[k], count, n_starts)
        return known[k, count]

    def worth(k: int, total: int) -> tuple[float, ...]:
        now, then = pieces(k, shares[k]), pieces(k, shares[k] + 1)
        small = len(members[k]) / (shares[k] + 1) < USEFUL_SHARE * len(points) / total
        size, gain = len(members[k]) / shares[k], now.squares - then.squares
        return max(size - largest * len(points), 0.0), -(then.shortfall + small), gain, size

    shares, found = np.ones(len(clusters), dtype=np.int64), {}
    if len(clusters) == 1:
        shares[0] = min(counts[0], len(points))
    while True:
        total = int(shares.sum())
        if total in counts:
            centres = [pieces(k, int(share)).centres for k, share in enumerate(shares)]
            found[total] = Cutting(np.vstack(centres), clusters.repeat(shares))
        divisible = [k for k, own in enumerate(members) if len(own) > shares[k]]
        if total >= counts[-1] or not divisible:
            return found
        shares[max(divisible, key=lambda k: worth(k, total + 1))] += 1


def cut_as_before(points: Floats, natural: Ints, pieces: Ints) -> Cutting:
    """The cutting whose centres are those of `pieces`, each of which is in one natural cluster.

    A point with the piece -1 has no say.
    """
    centres, parents = [], []
    for parent in np.unique(natural):
        own = natural == parent
        members = [own & (pieces == k) for k in np.unique(pieces[own & (pieces >= 0)])] or [own]
        centres += [points[rows].mean(axis=0) for rows in members]
        parents += [parent] * len(members)
    return Cutting(np.array(centres), np.array(parents))


def reproducible_count(
    rng: np.random.Generator, points: Floats, natural: Ints, wanted: range, n_halvings: int
) -> int:
    """The most segments that other rows would give again, or else those that come nearest.

    Agreement is the adjusted Rand index between the cuttings of two halves of the points.
    """
    counts = wanted[: 1 + _MORE_TO_TRY]
    if len(counts) == 1 or len(points) < 10 * counts[-1]:
        return counts[0]
    agreements = np.zeros(len(counts))
    for _ in range(n_halvings):
        halves = np.array_split(rng.permutation(len(points)), 2)
        first, second = (
            cut(rng, points[own], natural[own], counts, _QUICK_STARTS) for own in halves
        )
        for at, count in enumerate(counts):
            labels = (own[count].labels(points, natural) for own in (first, second))
            agreements[at] += adjusted_rand(*labels) / n_halvings
    good = np.flatnonzero(agreements >= _REPRODUCES)
    agreements[0] = max(agreements[0] + _CLEARLY_BETTER, _TOLERABLE)
    return counts[good[-1] if len(good) else agreements.argmax()]


def _closeness(points: Floats, centres: Floats) -> Floats:
    """Minus half the squared distances (N, K), but for a constant in each row."""
    return points @ centres.T - (centres**2).sum(axis=1) / 2


def _divide(rng: np.random.Generator, points: Floats, count: int, n_starts: int) -> _Pieces:
    """The best of some runs of k-means that leave no piece small, or else even slices."""
    if count == 1:
        return _judge(points, points.mean(axis=0)[None])
    slices, columns = _slices(points, count), np.ascontiguousarray(points.T)
    starts = [spread_centres(rng, columns, count) for _ in range(n_starts)]
    starts.append(slices.copy())
    for centres in starts:
        _lloyd(columns, centres)
    found = [_judge(points, own) for own in (*starts, slices)]
    return min(found, key=lambda own: (own.shortfall, round(own.squares, 6)))


def _slices(points: Floats, count: int) -> Floats:
    """Centres on the long axis, whose borders divide the points into slices of one size."""
    middle = points.mean(axis=0)
    centred = points - middle
    axis = centred[(centred**2).sum(axis=1).argmax()]
    for _ in range(20):
        axis = centred.T @ (centred @ axis)
        axis /= np.linalg.norm(axis) or 1.0
    return middle + np.quantile(centred @ axis, (np.arange(count) + 0.5) / count)[:, None] * axis


@vector_kernel
def _lloyd(columns: Floats, centres: Floats) -> None:
    """Run k-means on points (d, N) until hardly any moves. Updates the `centres` (K, d)."""
    d, n_points = columns.shape
    labels, nearest = np.full(n_points, -1), np.zeros(n_points, np.int64)
    best, closeness = np.empty(n_points), np.empty(n_points)
    for _ in range(_MOST_ITERATIONS):
        for k in range(len(centres)):
            for i in range(n_points):
                closeness[i] = 0.0
            for j in range(d):
                middle = centres[k, j]
                for i in range(n_points):
                    closeness[i] += middle * (columns[j, i] - middle / 2)
            for i in range(n_points):
                nearer = k == 0 or closeness[i] > best[i]
                best[i] = closeness[i] if nearer else best[i]
                nearest[i] = k if nearer else nearest[i]
        moved = 0
        for i in range(n_points):
            moved += labels[i] != nearest[i]
            labels[i] = nearest[i]
        if moved < _HARDLY_ANY * n_points:
            return
        for k in range(len(centres)):
            size = 0
            for i in range(n_points):
                size += labels[i] == k
            for j in range(d if size else 0):
                total = 0.0
                for i in range(n_points):
                    total += columns[j, i] if labels[i] == k else 0.0
                centres[k, j] = total / size


def _judge(points: Floats, centres: Floats) -> _Pieces:
    labels = _closeness(points, centres).argmax(axis=1)
    smallest = np.bincount(labels, minlength=len(centres)).min() * len(centres) / len(points)
    squares = float(((points - centres[labels]) ** 2).sum())
    return _Pieces(centres, squares, max(1 - smallest / USEFUL_SHARE, 0.0))
