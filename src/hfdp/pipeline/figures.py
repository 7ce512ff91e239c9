"""The clusters' tables and centres in each draw, and under each rule for labelling the rows."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from hfdp._types import Counts, Floats, Ints, Mask
from hfdp.data.dataset import Dataset
from hfdp.fairness.rule import Rule, project
from hfdp.inference.mcmc.alignment import Aligned
from hfdp.inference.optimise.segment_problem import SegmentProblem
from hfdp.pipeline.cluster_means import ClusterMeans
from hfdp.pipeline.labelled import LabelledRows, Setup
from hfdp.results.clusters import ClusterDraws, LabelledFigures

_RESAMPLED = 600
"""Each rule's figures are given their sampling error often enough to make about this many."""


@dataclass(frozen=True)
class Figures:
    """Works out the clusters' tables and centres. `values` (N, d) are in the problem's order."""

    setup: Setup
    labelled: LabelledRows
    values: Floats
    rng: np.random.Generator

    @classmethod
    def of(cls, setup: Setup, labelled: LabelledRows) -> Self:
        assert isinstance(labelled.rows, Dataset)
        values = labelled.describer.ordinary_values(labelled.rows.X[setup.order])
        return cls(setup, labelled, values, np.random.default_rng(labelled.seed))

    @property
    def _numeric(self) -> Mask:
        return self.setup.preprocessor.kinds.named("numeric", "censored")

    @property
    def _by_rule(self) -> bool:
        return isinstance(self.setup.problem, SegmentProblem)

    def _means(self, columns: Mask, labelings: Ints, matches: Ints) -> ClusterMeans:
        starts, n_clusters = self.setup.problem.quota.starts, self.labelled.solution.n_clusters
        return ClusterMeans.of(self.values[:, columns], starts, labelings, matches, n_clusters)

    def of_draws(self, labels: Ints, aligned: Aligned) -> ClusterDraws:
        """Of the posterior's own clusters, which overlap."""
        labelled = self.labelled
        centres = labelled.describer.restore(aligned.centres, aligned.tables, labelled.totals)
        # The model's own means do not serve where it sees a column on another scale, or has none.
        by_rows = self._numeric & (self.setup.preprocessor.recoded | self._by_rule)
        centres[:, :, by_rows] = self._means(by_rows, labels, aligned.matches).draw(self.rng)
        centres[:, :, ~self._numeric] = np.nan
        return ClusterDraws(aligned.tables, centres)

    def as_labelled(self, labelings: Ints, estimates: Floats, drawn: Floats) -> LabelledFigures:
        """Of the segments that these labelings make.

        Where the centres' `estimates` (K, d) are the model's, they vary as the `drawn` ones do.
        """
        quota, repeats = self.setup.problem.quota, -(-_RESAMPLED // len(labelings))
        tables = [quota.table(own, len(estimates)) for own in labelings]
        resampled = [_with_sampling_error(self.rng, quota.rule, own) for own in tables * repeats]
        centres = self._labelled_centres(labelings, repeats, estimates, drawn)
        return LabelledFigures(np.array(tables), ClusterDraws(np.array(resampled), centres))

    def _labelled_centres(
        self, labelings: Ints, repeats: int, estimates: Floats, drawn: Floats
    ) -> Floats:
        describer, numeric = self.labelled.describer, self._numeric
        unchanged = np.tile(np.arange(len(estimates)), (len(labelings), 1))
        means = self._means(numeric, labelings, unchanged)
        found = means.draw(self.rng, repeats)
        centres = np.full((len(found), *estimates.shape), np.nan)
        # Running sums leave an error in the last digits, even where a cluster has only one value.
        same = abs(found - estimates[:, numeric]) < 1e-11 * means.spans
        centres[:, :, numeric] = np.where(same, estimates[:, numeric], found)
        modelled = describer.modelled(self.labelled.totals) & (not self._by_rule)
        drawn = drawn[np.linspace(0, len(drawn) - 1, len(centres)).astype(int)]
        middles = np.nansum(drawn, axis=0) / np.maximum(np.isfinite(drawn).sum(axis=0), 1)
        around = (estimates + drawn - middles).clip(*describer.ranges)
        return np.where(modelled, around, centres)


def _with_sampling_error(rng: np.random.Generator, rule: Rule, table: Counts) -> Floats:
    """A table that another sample might have had in the same segments, under the same bound."""
    counts = np.ascontiguousarray(table, dtype=np.float64)
    variances = counts * (1 - counts / counts.sum(axis=1, keepdims=True))
    noisy = (counts + np.sqrt(variances.clip(0)) * rng.normal(size=counts.shape)).clip(0)
    # A table that is fair only by rounding is not its own projection, so it is moved by the change.
    before, after = (project(rule, rule.curved_budget, own, counts + 1) for own in (counts, noisy))
    return (counts + after - before).clip(0)
