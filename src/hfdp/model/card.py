"""A scorecard: each segment has a sum of points, one term for each column, and the highest wins.

The SQL of a card makes the same operations in the same order, so the two agree in every digit.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from hfdp._compile import kernel
from hfdp._types import Floats, Ints
from hfdp.fairness.bounds import Bound

POINTS_A_LEAD = 100.0
"""A learned card is scaled so that a usual row's segment leads by about this many points."""

_LEAST_SHARE = 0.2
"""A segment has this share of the rows that even ones would have. Otherwise the cheapest way to
meet a bound would often be to leave a segment almost empty."""

_MOST_SHRINKAGE = 0.7
"""A segment that was smaller to begin with keeps this share of its rows."""


def floors_of(bound: Bound, n_groups: int, sizes: Floats) -> Floats:
    """The least shares of the rows, for segments that were of about these `sizes`.

    There are none if the user gave a least size, or if the bound asks nothing.
    """
    if not bound.moves_rows(n_groups) or (bound.size_limits and bound.size_limits.least):
        return np.zeros(len(sizes))
    return np.minimum(_LEAST_SHARE / len(sizes), _MOST_SHRINKAGE * sizes / sizes.sum())


@dataclass(frozen=True)
class Term:
    """One encoded column's points, in straight pieces that begin at the rising `borders`.

    In piece i, a value x gives each segment `points[i] + slopes[i] * (x - anchors[i])`. Piece 0 is
    below the first border, and one more row after the last piece is for a missing value. A
    category has a flat piece for each level.
    """

    borders: Floats
    anchors: Floats
    points: Floats
    slopes: Floats

    @classmethod
    def of_levels(cls, points: Floats) -> Self:
        """From the points (levels + 1, K) of each level, and of a missing value."""
        borders = np.arange(1, len(points) - 1) - 0.5
        return cls(borders, np.zeros(len(points)), points, np.zeros(points.shape))

    @classmethod
    def of_line(cls, anchor: float, slopes: Floats) -> Self:
        """One piece through 0 at the `anchor`, which is where a missing value stands."""
        by_piece = np.array([slopes, 0 * slopes])
        return cls(np.zeros(0), np.array([anchor, 0.0]), np.zeros(by_piece.shape), by_piece)

    def add_to(self, scores: Floats, x: Floats) -> None:
        """Add the points of the values `x` to the `scores` (N, K)."""
        arrays = map(
            np.ascontiguousarray, (x, self.borders, self.anchors, self.points, self.slopes)
        )
        _add_points(scores, *arrays)

    def at(self, x: Floats) -> Floats:
        """The points (N, K) of these values."""
        scores = np.zeros((len(x), self.points.shape[1]))
        self.add_to(scores, x)
        return scores

    def mixed(self, weights: Floats) -> Self:
        """The term whose segment k has these segments' points, weighted by `weights[:, k]`."""
        return replace(self, points=self.points @ weights, slopes=self.slopes @ weights)

    def take(self, segments: Ints) -> Self:
        return replace(self, points=self.points[:, segments], slopes=self.slopes[:, segments])


@dataclass(frozen=True)
class Card:
    """Every row starts with the `base` (K,), and gains the points of each column's term in turn.

    A lead of `temperature` points makes a segment e times as likely as another.
    """

    base: Floats
    terms: tuple[Term, ...]
    temperature: float = 1.0

    def scores(self, X: Floats) -> Floats:
        """The sums (N, K) of encoded rows."""
        scores = np.tile(self.base, (len(X), 1))
        for term, x in zip(self.terms, X.T, strict=True):
            term.add_to(scores, x)
        return scores

    def labels(self, X: Floats) -> Ints:
        """Of equal sums, the first wins."""
        return self.scores(X).argmax(axis=1)

    def take(self, segments: Ints) -> Self:
        """The card whose segment k is this one's `segments[k]`."""
        terms = tuple(term.take(segments) for term in self.terms)
        return replace(self, base=self.base[segments], terms=terms)

    def suits(self, n_columns: int, n_segments: int) -> bool:
        """Whether its arrays fit each other, which the kernel trusts."""
        expected: list[tuple[Floats, tuple[int, ...]]] = [(self.base, (n_segments,))]
        for term in self.terms:
            n_rows = len(term.borders) + 2
            expected += [(term.borders, (n_rows - 2,)), (term.anchors, (n_rows,))]
            expected += [(array, (n_rows, n_segments)) for array in (term.points, term.slopes)]
        fit = all(array.shape == shape and np.isfinite(array).all() for array, shape in expected)
        return fit and len(self.terms) == n_columns and self.temperature > 0


@kernel
def _add_points(
    scores: Floats, x: Floats, borders: Floats, anchors: Floats, points: Floats, slopes: Floats
) -> None:
    for i in range(x.size):
        piece, beyond = borders.size + 1, 0.0
        if not np.isnan(x[i]):
            piece = 0
            for border in borders:
                piece += x[i] >= border
            beyond = x[i] - anchors[piece]
        for k in range(scores.shape[1]):
            scores[i, k] += points[piece, k] + slopes[piece, k] * beyond
