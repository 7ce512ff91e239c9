"""Describe clusters by sums over their rows, which may be added up over the blocks of a table."""

from dataclasses import dataclass, replace
from itertools import compress
from typing import Any, NamedTuple, Self

import numpy as np
from pandas import factorize
from pandas.util import hash_array

from hfdp._types import Counts, Floats, Ints, Mask
from hfdp.data.columns import Column, as_numbers
from hfdp.data.dataset import Dataset
from hfdp.model.fair_score import FairScorer
from hfdp.preprocessing.preprocessor import Preprocessor
from hfdp.results.clusters import Clusters
from hfdp.results.result import Result


class ClusterTotals(NamedTuple):
    """Sums over each cluster's rows.

    Attributes
    ----------
    table : array of shape (strata, K)
    known, sums : arrays of shape (K, d)
        How many values of each column are not missing, and what they add up to.
    levels : array of shape (K, all levels)
        The count of each level, with the columns side by side.
    covariates : array of shape (K, c)
    score_moments : array
        What the fair-score is worked out from.
    far : array of shape (d,)
        The number of far values in each column.
    n_rows : array of shape (K,)
        The one sum that takes no account of weights.
    """

    table: Counts
    known: Floats
    sums: Floats
    levels: Floats
    covariates: Floats
    score_moments: Floats
    far: Ints
    n_rows: Ints

    @property
    def covariate_means(self) -> Floats:
        return self.covariates / self.table.sum(axis=0)[:, None]


@dataclass(frozen=True)
class Describer:
    """The fair-score is of the columns that are not nominal, with gaps filled by their `means`.

    `ranges` (2, d) are the ends between which each column's mean must lie.
    """

    columns: tuple[Column, ...]
    preprocessor: Preprocessor
    means: Floats
    ranges: Floats
    scorer: FairScorer

    @classmethod
    def of(cls, columns: tuple[Column, ...], preprocessor: Preprocessor, sample: Dataset) -> Self:
        numbers = as_numbers(sample.X, columns)
        gaps = np.isnan(numbers)
        means = np.where(gaps, 0, numbers).sum(axis=0) / np.maximum((~gaps).sum(axis=0), 1)
        filled = np.where(gaps | preprocessor.kinds.nominal, means, numbers)
        # The true values of a censored column lie beyond those that were recorded.
        ends = np.array([_ends_of_means(x) for x in numbers.T]).T
        ranges = np.where(preprocessor.kinds.censored, [[-np.inf], [np.inf]], ends)
        return cls(columns, preprocessor, means, ranges, FairScorer.of(filled))

    def ordinary_values(self, X: Floats) -> Floats:
        """Encoded rows as numbers, with any wild values missing."""
        numbers, recoding = as_numbers(X, self.columns), self.preprocessor.recoding
        if recoding is None or not (wild := recoding.wild(X)).any():
            return numbers
        return np.where(wild, np.nan, numbers)

    def totals(self, data: Dataset, labels: Ints, width: int) -> ClusterTotals:
        """The sums of some rows."""
        weights = data.groups.weights

        def by_cluster(matrix: Counts) -> Counts:
            matrix = matrix if weights is None else matrix * weights[:, None]
            return np.array([np.bincount(labels, x, width) for x in matrix.T]).reshape(-1, width).T

        numbers, groups = self.ordinary_values(data.X), data.groups
        gaps = np.isnan(numbers)
        filled, lacking = numbers, 0 * self.means
        if gaps.any():
            filled, lacking = np.where(gaps, self.means, numbers), by_cluster(gaps)
        levels: list[Floats] = [np.empty((width, 0))]
        n_levels = self.preprocessor.kinds.levels
        for j in np.flatnonzero(n_levels):
            cells = (labels * n_levels[j] + data.X[:, j])[~gaps[:, j]].astype(np.int64)
            own = None if weights is None else weights[~gaps[:, j]]
            found = np.bincount(cells, own, width * n_levels[j])
            levels.append(found.reshape(width, -1) * 1.0)
        table, scored = groups.table(labels, width), filled
        if self.preprocessor.recoding and gaps.any():
            recorded = as_numbers(data.X, self.columns)
            scored = np.where(np.isnan(recorded), self.means, recorded)
        codes = groups.codes if groups.shares is None else groups.shares.argmax(axis=1)
        return ClusterTotals(
            table,
            np.bincount(labels, weights, width)[:, None] - lacking,
            by_cluster(filled) - lacking * self.means,
            np.hstack(levels),
            by_cluster(data.covariates),
            self.scorer.moments(scored, codes, len(table), labels, width, weights),
            self.preprocessor.count_far(data.X),
            np.bincount(labels, minlength=width),
        )

    def modelled(self, totals: ClusterTotals, *, by_rule: bool) -> Mask:
        """The numeric columns whose means the model knows better than the recorded values do.

        Those are censored or have gaps. Segments made `by_rule` know nothing of what is in a gap.
        """
        kinds = self.preprocessor.kinds
        has_gaps = totals.known.sum(axis=0) < np.round(totals.table.sum()) - 1e-6
        latent = kinds.censored if by_rule else has_gaps | kinds.censored
        return latent & kinds.named("numeric", "censored") & ~self.preprocessor.recoded

    def recorded_means(self, totals: ClusterTotals) -> Floats:
        """Each cluster's mean (K, d) of the values that it has, or else the table's."""
        return np.where(
            totals.known > 1e-9, totals.sums / np.maximum(totals.known, 1e-9), self.means
        )

    def restore(self, means: Floats, tables: Counts, totals: ClusterTotals) -> Floats:
        """The model's `means` (..., K, any) in the user's units, and within what is possible."""
        return self.preprocessor.restore(means, tables, totals.covariate_means).clip(*self.ranges)

    def describe(
        self, totals: ClusterTotals, centres: Floats | None, n_split_ties: int | None
    ) -> Clusters:
        """From the sums of all rows, and any `centres` that are better than the recorded means.

        A nominal column's centre is its commonest level.
        """
        kinds = self.preprocessor.kinds
        centres = self.recorded_means(totals) if centres is None else centres
        level_counts = np.split(totals.levels, kinds.levels.cumsum()[:-1], axis=1)
        for j in np.flatnonzero(kinds.nominal):
            centres[:, j] = level_counts[j].argmax(axis=1)
        score = self.scorer.score(totals.score_moments)
        return Clusters(totals.table, centres, tuple(level_counts), score, n_split_ties)


def _ends_of_means(x: Floats) -> tuple[float, float]:
    """The lowest and highest mean of two of the values.

    Draws are clipped to these and saved, so the column's own ends would give two rows away.
    """
    known = x[~np.isnan(x)]
    if len(known) < 4:
        return (known.min(), known.max()) if len(known) else (0.0, 0.0)
    ordered = np.partition(known, [1, -2])
    return ordered[:2].mean(), ordered[-2:].mean()


class Differences(NamedTuple):
    """Whether rows differ from a result's in their groups' `counts`, and in which `columns`."""

    counts: bool
    columns: list[Any]

    def __bool__(self) -> bool:
        return self.counts or bool(self.columns)


def describes(result: Result, data: Dataset, labels: Ints) -> bool:
    """Whether these rows with these labels have the result's counts and means."""
    return len(labels) == len(data) and not differences(result, data, labels)


def differences(result: Result, data: Dataset, labels: Ints | None) -> Differences:
    """Cluster by cluster, or without `labels` for all clusters together."""
    members = np.ones((1, result.n_clusters)) if labels is None else np.eye(result.n_clusters)
    labels = np.zeros(len(data), dtype=np.int64) if labels is None else labels
    counted, data = data.counted()
    clusters, preprocessor = result.clusters, result.predictor.preprocessor
    describer = Describer.of(result.schema.features, preprocessor, data)
    data = replace(data, groups=data.groups.without_empty_exempt())
    totals = describer.totals(data, labels[counted], len(members))
    is_known = np.isclose(totals.known.sum(axis=0), len(data), 0, 1e-6)
    sums = members @ (clusters.centres * clusters.table.sum(axis=0)[:, None])
    scale = np.maximum(np.nansum(abs(data.X), axis=0), 1e-300)
    differs = ~np.isclose(totals.sums / scale, sums / scale).all(axis=0)
    differs &= is_known & preprocessor.kinds.named("numeric")
    levels = np.split(totals.levels, preprocessor.kinds.levels.cumsum()[:-1], axis=1)
    pairs = zip(levels, clusters.level_counts, strict=True)
    differs |= [not np.allclose(ours, members @ theirs) for ours, theirs in pairs]
    table = clusters.table @ members.T
    has_counts = table.shape == totals.table.shape and np.allclose(table, totals.table)
    return Differences(not has_counts, list(compress(result.schema.feature_types, differs)))


def row_keys(data: Dataset) -> np.ndarray:
    """A 64-bit hash of all that the model sees of each row."""
    keys = hash_array(data.groups.codes)
    shares = () if data.groups.shares is None else data.groups.shares.T
    for column in (*data.X.T, *data.covariates.T, *shares):
        keys = hash_array(keys ^ (column + 0.0).view(np.uint64))
    return keys


def count_split_ties(keys: np.ndarray, labels: Ints) -> int:
    """How many rows share their key with a row of another label."""
    ordered = np.sort(keys)
    if not (ordered[1:] == ordered[:-1]).any():
        return 0
    twins, distinct = factorize(keys)
    one_label = np.empty(len(distinct), dtype=labels.dtype)
    one_label[twins] = labels
    split = np.zeros(len(distinct), dtype=bool)
    split[twins[one_label[twins] != labels]] = True
    return int(split[twins].sum())
