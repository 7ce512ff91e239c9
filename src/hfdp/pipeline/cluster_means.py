"""The clusters' means of some columns under each of many labelings, with their sampling error."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from hfdp._compile import kernel
from hfdp._types import Floats, Ints, Mask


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
    def of(
        cls,
        values: Floats,
        starts: Ints,
        labelings: Ints,
        matches: Ints,
        n_clusters: int,
        weights: Floats | None = None,
    ) -> Self:
        """Of `values` (N, m), which may be missing, in the clusters `matches[t, labelings[t]]`.

        The rows are sorted by stratum, and the strata begin at `starts`.
        """
        known = ~np.isnan(values)
        lows, highs = column_ranges(values)
        spans = np.where(highs > lows, highs - lows, 1.0)
        places = np.where(known, (values - lows) / spans, 0.0)
        within = _less_stratum_means(places, known, starts)
        terms = np.ascontiguousarray(np.hstack([known, places, places**2, within, within**2]))
        terms = terms if weights is None else terms * weights[:, None]
        counts, *sums = np.split(_sums(terms, labelings, matches, n_clusters), 5, axis=2)
        counts = np.where(counts > 1e-6, counts, np.nan)
        means, squares, offsets, squared_offsets = (own / counts for own in sums)
        # The bound fixes each cluster's mix of groups, so their differences add no error.
        spreads = np.minimum(squares - means**2, squared_offsets - offsets**2).clip(0)
        return cls(means.clip(0, 1), spreads / (counts + 1), lows, spans)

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


def _less_stratum_means(places: Floats, known: Mask, starts: Ints) -> Floats:
    pairs = zip(np.split(places, starts[1:-1]), np.split(known, starts[1:-1]), strict=True)
    means = [own.sum(axis=0) / np.maximum(seen.sum(axis=0), 1) for own, seen in pairs]
    return (places - np.repeat(means, np.diff(starts), axis=0)) * known


def _sums(terms: Floats, labelings: Ints, matches: Ints, n_clusters: int) -> Floats:
    """Each cluster's sum of the rows' `terms` under each labeling."""
    labels = np.zeros(len(terms), dtype=np.int64)
    sums, history = np.zeros((n_clusters, terms.shape[1])), []
    sums[0] = terms.sum(axis=0)
    for labeling, partners in zip(labelings, matches, strict=True):
        if terms.size and n_clusters > 1:
            _move_terms(labeling, partners, labels, terms, sums)
        history.append(sums.copy())
    return np.array(history)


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
