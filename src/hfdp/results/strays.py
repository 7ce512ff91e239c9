"""New rows that fit no segment. A model's probabilities only compare the segments with each other,
so they would be surest of the rows that are furthest from all."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from hfdp._types import Floats, Mask

_MARGIN, _LEAST_EXTRA = 1.5, 5.0
"""A stray is this many times as far from the nearest centre as any row of the fit, and this many
spreads further than a usual one."""

_LEAST_SPREAD = 0.1
"""A column's spread within the segments counts as at least this share of its whole spread."""

_LEANING = 0.001
"""What is kept of a stray's probabilities, so that its likeliest segment stays the same."""

_BATCH = 50_000


@dataclass(frozen=True)
class Reach:
    """How far the fit's rows lie from the centres: at most `limit`, with each column of numbers
    measured in its `spreads` (d,). A column that plays no part has the spread 0."""

    spreads: Floats
    limit: float

    @classmethod
    def of(cls, X: Floats, centres: Floats, numeric: Mask) -> Self:
        """From some of the fit's rows, in which a value that the model sets aside is missing."""
        overall = np.where(numeric, _root_mean_square(X - centres.mean(axis=0)), 0.0)
        nearest = cls(overall, 0.0)._squares(X, centres).argmin(axis=1)
        within = np.maximum(_root_mean_square(X - centres[nearest]), _LEAST_SPREAD * overall)
        spreads = np.where(overall > 0, within, 0.0)
        distances = np.sqrt(cls(spreads, 0.0)._squares(X, centres).min(axis=1).clip(0))
        limit = max(_MARGIN * distances.max(), np.median(distances) + _LEAST_EXTRA)
        return cls(spreads, float(np.ceil(limit)))

    def strays(self, X: Floats, centres: Floats) -> Mask:
        batches = (X[first : first + _BATCH] for first in range(0, len(X), _BATCH))
        return np.concatenate([self._squares(b, centres).min(axis=1) for b in batches]) > (
            self.limit**2
        )

    def _squares(self, X: Floats, centres: Floats) -> Floats:
        """The squared distances (N, K), over the values that are known."""
        used = self.spreads > 0
        origin, spreads = centres[:, used].mean(axis=0), self.spreads[used]
        with np.errstate(over="ignore"):
            points = ((X[:, used] - origin) / spreads).clip(-1e100, 1e100)
        places, known = (centres[:, used] - origin) / spreads, ~np.isnan(points)
        points[~known] = 0.0
        return (points**2).sum(axis=1)[:, None] - 2 * points @ places.T + known @ places.T**2


def in_doubt(probabilities: Floats, strays: Mask) -> Floats:
    """The probabilities with those of the strays made nearly even, in place."""
    even = (1 - _LEANING) / probabilities.shape[1]
    probabilities[strays] = even + _LEANING * probabilities[strays]
    return probabilities


def _root_mean_square(values: Floats) -> Floats:
    known = ~np.isnan(values)
    filled = np.where(known, values, 0.0)
    unit = np.maximum(abs(filled).max(axis=0), 1e-300)
    found: Floats = unit * np.sqrt(((filled / unit) ** 2).sum(axis=0) / known.sum(axis=0).clip(1))
    return found
