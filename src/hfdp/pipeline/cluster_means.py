"""The clusters' means of some columns under each of many labelings, with their sampling error."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from hfdp._compile import kernel
from hfdp._types import Floats, Ints


@dataclass(frozen=True)
class ClusterMeans:
    """`means` and their `variances` (labeling, K, m), in shares of each column's range.

    A column starts at `lows` and has the length `spans`. A cluster without a value has NaN.
    """

    means: Floats
    variances: Floats
    lows: Floats
    spans: Floats

    @classmethod
    def of(cls, values: Floats, labelings: Ints, matches: Ints, n_clusters: int) -> Self:
        """Of `values` (N, m), which may be missing, in the clusters `matches[t, labelings[t]]`."""
        known = ~np.isnan(values)
        lows, highs = column_ranges(values)
        spans = np.where(highs > lows, highs - lows, 1.0)
        places = np.where(known, (values - lows) / spans, 0.0)
        terms = np.hstack([known, places, places**2])
        labels = np.zeros(len(values), dtype=np.int64)
        sums = np.zeros((n_clusters, terms.shape[1]))
        sums[0], history = terms.sum(axis=0), []
        for labeling, partners in zip(labelings, matches, strict=True):
            if terms.size:
                _move_terms(labeling, partners, labels, terms, sums)
            history.append(sums.copy())
        counts, totals, squares = np.split(np.array(history), 3, axis=2)
        counts = np.where(counts > 0.5, counts, np.nan)
        means = (totals / counts).clip(0, 1)
        return cls(means, np.maximum(squares / counts - means**2, 0) / (counts + 1), lows, spans)

    def draw(self, rng: np.random.Generator, repeats: int = 1) -> Floats:
        """Means (repeats · labeling, K, m) that another sample of each cluster might have had.

        Each has the mean and variance that Rubin's Bayesian bootstrap gives, and a Beta
        distribution on its column's range, so it is never impossible.
        """
        means, variances = (np.tile(own, (repeats, 1, 1)) for own in (self.means, self.variances))
        varies = variances > 1e-14 * means
        middles = means[varies].clip(1e-12, 1 - 1e-12)
        strengths = np.maximum(middles * (1 - middles) / variances[varies] - 1, 1.0)
        means[varies] = rng.beta(middles * strengths, (1 - middles) * strengths)
        return self.lows + self.spans * means


def column_ranges(values: Floats) -> tuple[Floats, Floats]:
    """The lowest and highest value of each column, or 0 for one that has none."""
    ends = np.fmin.reduce(values, axis=0), np.fmax.reduce(values, axis=0)
    return np.nan_to_num(ends[0]), np.nan_to_num(ends[1])


@kernel
def _move_terms(labeling: Ints, partners: Ints, labels: Ints, terms: Floats, sums: Floats) -> None:
    """Keep the sums up by the rows that move, as labelings are much alike."""
    for i in range(labeling.size):
        old, new = labels[i], partners[labeling[i]]
        if old != new:
            labels[i] = new
            for j in range(terms.shape[1]):
                sums[old, j] -= terms[i, j]
                sums[new, j] += terms[i, j]
