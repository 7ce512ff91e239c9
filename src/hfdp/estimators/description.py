"""Describe clusters by sums over their rows, which may be added up over parts of a table."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from pandas import factorize
from pandas.util import hash_array

from hfdp._types import Counts, Floats, Ints
from hfdp.estimators.inputs import Layout
from hfdp.estimators.schema import as_numbers
from hfdp.model.dataset import Dataset
from hfdp.model.score import Scorer
from hfdp.model.space import Space


@dataclass(frozen=True)
class Description:
    """The clusters: their `table`, `centres` (K, d), and for each column the count (K, levels) of
    each of its levels."""

    table: Counts
    centres: Floats
    level_counts: tuple[Floats, ...]
    fair_score: float
    n_split_ties: int | None


class Tally(NamedTuple):
    """By cluster and column: how many values are `known`, their `sums`, and the counts of all
    `levels` side by side. `far` counts each column's far outliers."""

    table: Counts
    known: Floats
    sums: Floats
    levels: Floats
    covariates: Floats
    scored: Floats
    far: Ints

    @property
    def covariate_means(self) -> Floats:
        return self.covariates / self.table.sum(axis=0)[:, None]


@dataclass(frozen=True)
class Describer:
    """The fair-score is of the columns that are not nominal, with gaps filled by their `means`."""

    layout: Layout
    space: Space
    means: Floats
    scorer: Scorer

    @classmethod
    def of(cls, layout: Layout, space: Space, sample: Dataset) -> "Describer":
        numbers = as_numbers(sample.X, layout.features)
        gaps = np.isnan(numbers)
        means = np.where(gaps, 0, numbers).sum(axis=0) / np.maximum((~gaps).sum(axis=0), 1)
        filled = np.where(gaps | space.kinds.nominal, means, numbers)
        return cls(layout, space, means, Scorer.of(filled))

    def tally(self, data: Dataset, labels: Ints, width: int) -> Tally:
        """The sums of some rows."""

        def by_cluster(matrix: Counts) -> Counts:
            return np.array([np.bincount(labels, x, width) for x in matrix.T]).reshape(-1, width).T

        numbers, groups = as_numbers(data.X, self.layout.features), data.groups
        gaps, sizes = np.isnan(numbers), np.bincount(labels, minlength=width)[:, None]
        filled, lacking = numbers, 0 * self.means
        if gaps.any():
            filled, lacking = np.where(gaps, self.means, numbers), by_cluster(gaps)
        levels: list[Floats] = [np.empty((width, 0))]
        for j in np.flatnonzero(counts := self.space.kinds.levels):
            cells = (labels * counts[j] + data.X[:, j])[~gaps[:, j]].astype(np.int64)
            levels.append(np.bincount(cells, minlength=width * counts[j]).reshape(width, -1) * 1.0)
        table = groups.table(labels, width)
        codes = groups.codes if groups.shares is None else groups.shares.argmax(axis=1)
        return Tally(
            table,
            sizes - lacking,
            by_cluster(filled) - lacking * self.means,
            np.hstack(levels),
            by_cluster(data.covariates),
            self.scorer.sums(filled, codes, len(table), labels, width),
            self.space.count_far(data.X),
        )

    def describe(self, tally: Tally, moments: Floats, n_split_ties: int | None) -> Description:
        """From the sums of all rows, and the model's `moments` of the same clusters.

        A nominal column's centre is its commonest level. Where a numeric column has gaps or is
        censored, the model knows its mean better than the recorded values do.
        """
        space, pooled = self.space, moments.sum(axis=0)
        centres = np.where(tally.known, tally.sums / np.maximum(tally.known, 1), self.means)
        means = pooled[:, 1 : 1 + len(space.loadings)] / pooled[:, -2 - space.levels[-1], None]
        latent = tally.known.sum(axis=0) < np.round(tally.table.sum())
        latent = (latent | np.isfinite(space.kinds.censoring).any(axis=0)) & (
            space.kinds.levels == 0
        )
        centres = np.where(
            latent, space.restore(means, tally.table, tally.covariate_means), centres
        )
        level_counts = np.split(tally.levels, space.kinds.levels.cumsum()[:-1], axis=1)
        for j in np.flatnonzero(space.kinds.nominal):
            centres[:, j] = level_counts[j].argmax(axis=1)
        score = self.scorer.score(tally.scored)
        return Description(tally.table, centres, tuple(level_counts), score, n_split_ties)


def row_keys(data: Dataset) -> np.ndarray:
    """A 64-bit hash of all that the model sees of each row."""
    keys = hash_array(data.groups.codes)
    shares = () if data.groups.shares is None else data.groups.shares.T
    for column in (*data.X.T, *data.covariates.T, *shares):
        keys = hash_array(keys ^ (column + 0.0).view(np.uint64))
    return keys


def split_twins(keys: np.ndarray, labels: Ints) -> int:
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
