"""Cut natural clusters into compact segments of useful size, and see how well they reproduce.

This is k-means inside each natural cluster, on a sample and without the bound. Points are rows.
"""

from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from hfdp._types import Floats, Ints
from hfdp.inference.matching import adjusted_rand
from hfdp.inference.optimise.lloyd import lloyd, spread_centres
from hfdp.model.likelihood import Likelihood
from hfdp.model.spacing import Spacing
from hfdp.preprocessing.preprocessor import Preprocessor

USEFUL_SHARE = 0.25
"""A cut has a useful size if it has this share of the rows that even cuts would have."""

_QUICK_STARTS = 4
_MOST_ROUNDS = 60


class Cutting(NamedTuple):
    """Each segment's centre and natural cluster."""

    centres: Floats
    parents: Ints

    def labels(self, points: Floats, natural: Ints) -> Ints:
        """Each point's nearest segment within its own natural cluster, if that has any."""
        foreign = natural[:, None] != self.parents
        return np.where(foreign, -np.inf, closeness(points, self.centres)).argmax(axis=1)


class Pieces(NamedTuple):
    """One cluster in pieces. `shortfall` is the share of a useful size that the least lacks."""

    centres: Floats
    labels: Ints
    squares: float
    shortfall: float


def points_of(model: Likelihood, spacing: Spacing) -> Floats:
    """The rows (N, any) as k-means sees them, from a model whose numbers are in the `spacing`.

    A missing category is the average one.
    """
    points = model.points.copy()
    family, codes = model.prior.families[1], model.prior.split_values(model.values)[1]
    for column, (first, stop) in zip(codes, pairwise(model.d + family.starts), strict=True):
        marks = points[first:stop]
        marks[:, column < 0] = marks.sum(axis=1, keepdims=True) / max((column >= 0).sum(), 1)
    weights = spacing.category_weights(family.starts)
    points[model.d : model.d + len(weights)] *= np.sqrt(weights)[:, None]
    return np.ascontiguousarray(points.T)


def points_as_one_crowd(
    preprocessor: Preprocessor, model: Likelihood, spreads: Floats | None = None
) -> Floats:
    """The same for the rows of any model, taken as one cluster with these `spreads` or its own."""
    values, one = model.gaussian_values, np.zeros(model.n_rows, np.int64)
    spacing = Spacing.learn(preprocessor, values, one, 1)
    spacing = spacing if spreads is None else replace(spacing, spreads=spreads)
    points = points_of(model, spacing)
    points[:, : model.d] = spacing.apply(values, one).T
    return points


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
    known: dict[tuple[int, int], Pieces] = {}

    def pieces(k: int, count: int) -> Pieces:
        if (k, count) not in known:
            known[k, count] = divide(rng, members[k], count, n_starts)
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
        divisible = [k for k, rows in enumerate(members) if len(rows) > shares[k]]
        if total >= counts[-1] or not divisible:
            return found
        shares[max(divisible, key=lambda k: worth(k, total + 1))] += 1


def cut_as_before(points: Floats, natural: Ints, pieces: Ints) -> Cutting:
    """The cutting whose centres are those of `pieces`, each of which is in one natural cluster.

    A point with the piece -1 has no say.
    """
    centres, parents = [], []
    for parent in np.unique(natural):
        inside = natural == parent
        members = [inside & (pieces == k) for k in np.unique(pieces[inside & (pieces >= 0)])]
        members = members or [inside]
        centres += [points[rows].mean(axis=0) for rows in members]
        parents += [parent] * len(members)
    return Cutting(np.array(centres), np.array(parents))


def agreements(
    rng: np.random.Generator, points: Floats, natural: Ints, counts: range, n_halvings: int
) -> dict[int, float]:
    """For each number, the mean adjusted Rand index between the cuttings of two halves."""
    found = dict.fromkeys(counts, 0.0)
    for _ in range(n_halvings):
        halves = np.array_split(rng.permutation(len(points)), 2)
        cuttings = [cut(rng, points[half], natural[half], counts, _QUICK_STARTS) for half in halves]
        for count in counts:
            labels = (cutting[count].labels(points, natural) for cutting in cuttings)
            found[count] += adjusted_rand(*labels) / n_halvings
    return found


def closeness(points: Floats, centres: Floats) -> Floats:
    """Minus half the squared distances (N, K), but for a constant in each row."""
    return points @ centres.T - (centres**2).sum(axis=1) / 2


def divide(
    rng: np.random.Generator, points: Floats, count: int, n_starts: int, *, even: bool = True
) -> Pieces:
    """The best of some runs of k-means. To be `even` it must leave no piece small, or slice."""
    if count == 1:
        return _judge(points, points.mean(axis=0)[None])
    slices, columns = _slices(points, count), np.ascontiguousarray(points.T)
    starts = [*(spread_centres(rng, columns, count) for _ in range(n_starts)), slices.copy()]
    for centres in starts:
        lloyd(columns, centres, _MOST_ROUNDS, None)
    found = [_judge(points, centres) for centres in (*starts, slices)]
    return min(found, key=lambda pieces: (even * pieces.shortfall, round(pieces.squares, 6)))


def _slices(points: Floats, count: int) -> Floats:
    """Centres on the long axis, whose borders divide the points into slices of one size."""
    middle = points.mean(axis=0)
    centred = points - middle
    axis = centred[(centred**2).sum(axis=1).argmax()]
    for _ in range(20):
        axis = centred.T @ (centred @ axis)
        axis /= np.linalg.norm(axis) or 1.0
    return middle + np.quantile(centred @ axis, (np.arange(count) + 0.5) / count)[:, None] * axis


def _judge(points: Floats, centres: Floats) -> Pieces:
    labels = closeness(points, centres).argmax(axis=1)
    smallest = np.bincount(labels, minlength=len(centres)).min() * len(centres) / len(points)
    squares = float(((points - centres[labels]) ** 2).sum())
    return Pieces(centres, labels, squares, max(1 - smallest / USEFUL_SHARE, 0.0))
