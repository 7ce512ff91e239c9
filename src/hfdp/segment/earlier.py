"""An earlier fit's segments, as they fall on today's rows."""

from dataclasses import dataclass

import numpy as np

from hfdp._types import Floats, Ints

_STILL_THERE = 0.25
"""An earlier segment is still there if it has kept this fraction of its share of the rows."""


@dataclass(frozen=True)
class Earlier:
    """Some rows' `labels` by the earlier fit, and their squared `distances` from those centres.

    `shares` are those that its segments had of its own rows, and `parents` are as in its result.
    """

    labels: Ints
    distances: Floats
    shares: Floats
    parents: Ints | None

    def _enough(self, k: int) -> float:
        return float(_STILL_THERE * self.shares[k] * len(self.labels))

    def start(self) -> Ints:
        """Labels from 0 by the segments that are still there, or by their natural clusters.

        The few rows of any other join the largest.
        """
        counts = np.bincount(self.labels, minlength=len(self.shares))
        is_there = counts >= [self._enough(k) for k in range(len(counts))]
        labels = np.where(is_there[self.labels], self.labels, counts.argmax())
        labels = labels if self.parents is None else self.parents[labels]
        return np.unique(labels, return_inverse=True)[1]

    def pieces_within(self, natural: Ints) -> Ints:
        """Labels from 0 that carry the segments into today's `natural` clusters; -1 for no piece.

        Each segment keeps its rows in the nearest cluster where it has enough. A cluster that is
        left without any is a piece of its own.
        """
        pieces, count = np.full(len(natural), -1), 0
        for k in range(len(self.shares)):
            members = self.labels == k
            sizes = np.bincount(natural[members], minlength=1)
            distances = np.bincount(natural[members], self.distances[members], 1) / sizes.clip(1)
            if sizes.max() >= self._enough(k):
                parent = np.where(sizes >= self._enough(k), distances, np.inf).argmin()
                pieces[members & (natural == parent)], count = count, count + 1
        for parent in np.setdiff1d(natural, natural[pieces >= 0]):
            pieces[natural == parent], count = count, count + 1
        return pieces
