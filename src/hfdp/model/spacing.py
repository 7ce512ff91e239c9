"""The coordinates in which cuts are compact.

They are the user's own scales, standardised within the natural clusters, with extreme values drawn
in. Reshaping is undone because it makes a cloud round, and a round cloud has no best cut: another
sample would be cut another way.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from hfdp._types import Floats, Ints
from hfdp.preprocessing.preprocessor import Preprocessor

_FURTHEST = 2.5
"""No value counts as further from its natural cluster's mean than this many standard deviations."""

_LEAST_SPREAD = 0.02
"""A feature's spread within the clusters counts as at least this share of its whole spread."""


@dataclass(frozen=True)
class Spacing:
    """A feature v becomes sinh(slope · v + offset) if its slope is not 0. The `means` (d, natural
    clusters) and `spreads` (d,) are of the results.

    Any `weights` multiply the features' squared distances: first the d numbers', and then the
    categories'.
    """

    slopes: Floats
    offsets: Floats
    means: Floats
    spreads: Floats
    weights: Floats | None = None

    @classmethod
    def learn(
        cls, preprocessor: Preprocessor, values: Floats, clusters: Ints, n_clusters: int
    ) -> Self:
        """From `values` (d, N), which may be missing, and each row's natural cluster."""
        slopes, offsets = preprocessor.reshaped_axes
        values = _undo_reshaping(slopes, offsets, values)
        known, members = ~np.isnan(values), np.eye(n_clusters)[clusters]
        filled, n_known = np.where(known, values, 0.0), np.maximum(known.sum(axis=1), 1)

        def spread(centres: Floats) -> Floats:
            return np.sqrt((((filled - centres) * known) ** 2).sum(axis=1) / n_known)

        overall = (filled.sum(axis=1) / n_known)[:, None]
        counts = known @ members
        means = np.where(counts > 0, filled @ members / np.maximum(counts, 1), overall)
        spreads = np.maximum(spread(means[:, clusters]), _LEAST_SPREAD * spread(overall))
        spreads = np.where(spreads > 0, spreads, 1.0)
        return cls(slopes, offsets, means, spreads, preprocessor.feature_weights)

    @property
    def stretches(self) -> Floats:
        """What each standardised number is multiplied by."""
        d = len(self.spreads)
        return np.ones(d) if self.weights is None else np.sqrt(self.weights[:d])

    def category_weights(self, starts: Ints) -> Floats:
        """The weight of each level, for columns of categories whose levels begin at `starts`."""
        if self.weights is None:
            return np.ones(starts[-1])
        return self.weights[len(self.spreads) :][: len(starts) - 1].repeat(np.diff(starts))

    def apply(self, values: Floats, clusters: Ints) -> Floats:
        """A missing value goes to the middle of its row's cluster, where it favours no cut."""
        means, spreads = self.means[:, clusters], self.spreads[:, None]
        away = (_undo_reshaping(self.slopes, self.offsets, values) - means) / spreads
        standardised = means / spreads + np.nan_to_num(away).clip(-_FURTHEST, _FURTHEST)
        return self.stretches[:, None] * standardised


def _undo_reshaping(slopes: Floats, offsets: Floats, values: Floats) -> Floats:
    values, reshaped = values.copy(), slopes != 0
    positions = slopes[reshaped, None] * values[reshaped] + offsets[reshaped, None]
    values[reshaped] = np.sinh(positions.clip(-100, 100))
    return values
