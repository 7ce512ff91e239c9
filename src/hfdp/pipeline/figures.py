"""The clusters' tables and centres in each draw, and under each rule for labelling the rows."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Self

import numpy as np

from hfdp._types import Counts, Floats, Ints, Mask
from hfdp.data.dataset import Dataset
from hfdp.fairness.joint import near_fair_table
from hfdp.fairness.rule import Rule
from hfdp.inference.mcmc.alignment import Aligned
from hfdp.pipeline.cluster_means import ClusterMeans
from hfdp.pipeline.labelled import LabelledRows, Setup
from hfdp.results.clusters import ClusterDraws, LabelledFigures

_RESAMPLED = 600
"""Each rule's figures are given their sampling error often enough to make about this many."""


@dataclass(frozen=True)
class Figures:
    """`values` (N, d) are the rows'. `estimates` (K, d) are the labels' centres."""

    setup: Setup
    labelled: LabelledRows
    values: Floats
    estimates: Floats
    rng: np.random.Generator

    @classmethod
    def of(cls, setup: Setup, labelled: LabelledRows, estimates: Floats) -> Self:
        assert isinstance(labelled.rows, Dataset)
        values = labelled.describer.ordinary_values(labelled.rows.X)
        return cls(setup, labelled, values, estimates, np.random.default_rng(labelled.seed))

    @property
    def _numeric(self) -> Mask:
        return self.setup.preprocessor.kinds.named("numeric", "censored")

    @property
    def _by_rule(self) -> bool:
        return self.setup.problem.fixed_rule is not None

    def _row_means(self, columns: Mask, labelings: Ints, matches: Ints, repeats: int) -> Floats:
        """Draws (repeats · labeling, K, columns) of the means of each cluster's rows."""
        quota, estimates = self.setup.problem.quota, self.estimates[:, columns]
        values = self.values[:, columns]
        means = ClusterMeans.of(
            values, quota.starts, labelings, matches, len(estimates), quota.weights
        )
        means = replace(means, variances=_design_effect(quota.weights) * means.variances)
        # A censored column's estimate allows for the values that were cut off, and these must too.
        recorded = self.labelled.describer.recorded_means(self.labelled.totals)[:, columns]
        found = means.draw(self.rng, repeats) + (estimates - recorded)
        # Running sums leave an error in the last digits, even where a cluster has only one value.
        return np.where(abs(found - estimates) < 1e-11 * means.spans, estimates, found)

    def of_draws(self, labels: Ints, aligned: Aligned) -> ClusterDraws:
        """Of the posterior's own clusters, which overlap."""
        labelled = self.labelled
        centres = labelled.describer.restore(aligned.centres, aligned.tables, labelled.totals)
        # The model's own means do not serve where it sees a column on another scale, or has none.
        by_rows = self._numeric & (self.setup.preprocessor.recoded | self._by_rule)
        centres[:, :, by_rows] = self._row_means(by_rows, labels, aligned.matches, repeats=1)
        centres[:, :, ~self._numeric] = np.nan
        return ClusterDraws(aligned.tables, centres)

    def as_labelled(self, labelings: Ints, drawn: Floats) -> LabelledFigures:
        """Of the segments that these labelings make.

        Where a mixture's estimates are its own, they vary as its `drawn` centres do.
        """
        quota, repeats = self.setup.problem.quota, -(-_RESAMPLED // len(labelings))
        n_clusters, numeric = len(self.estimates), self._numeric
        tables = [quota.table(labels, n_clusters) for labels in labelings]
        rule, effect = quota.without_sizes().rule, _design_effect(quota.weights)
        resampled = list(
            map(partial(_with_sampling_error, self.rng, rule, effect), tables * repeats)
        )
        centres = np.full((len(resampled), *self.estimates.shape), np.nan)
        unchanged = np.tile(np.arange(n_clusters), (len(labelings), 1))
        centres[:, :, numeric] = self._row_means(numeric, labelings, unchanged, repeats)
        if not self._by_rule:
            modelled = self.labelled.describer.modelled(self.labelled.totals, by_rule=False)
            centres = np.where(modelled, self._around_estimates(drawn, len(centres)), centres)
        return LabelledFigures(np.array(tables), ClusterDraws(np.array(resampled), centres))

    def _around_estimates(self, drawn: Floats, count: int) -> Floats:
        drawn = drawn[np.linspace(0, len(drawn) - 1, count).astype(int)]
        middles = np.nansum(drawn, axis=0) / np.maximum(np.isfinite(drawn).sum(axis=0), 1)
        return (self.estimates + drawn - middles).clip(*self.labelled.describer.ranges)


def _design_effect(weights: Floats | None) -> float:
    """Kish's factor, by which unequal weights add to a variance."""
    return 1.0 if weights is None else float(np.mean(weights**2) / weights.mean() ** 2)


def _with_sampling_error(
    rng: np.random.Generator, rule: Rule, effect: float, table: Counts
) -> Floats:
    """A table that another sample might have had in the same segments, under the same bound."""
    counts = np.ascontiguousarray(table, dtype=np.float64)
    variances = effect * counts * (1 - counts / counts.sum(axis=1, keepdims=True))
    noisy = (counts + np.sqrt(variances.clip(0)) * rng.normal(size=counts.shape)).clip(0)
    # A table that is fair only by rounding is not its own projection, so it is moved by the change.
    before, after = (near_fair_table(rule, table, counts + 1) for table in (counts, noisy))
    return (counts + after - before).clip(0)
