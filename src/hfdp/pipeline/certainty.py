"""From the draws and any refits to memberships, intervals and a verdict."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from hfdp._types import Floats, Ints, Mask
from hfdp.data.dataset import Dataset
from hfdp.inference.matching import vote
from hfdp.inference.mcmc.alignment import Aligned, align
from hfdp.inference.mcmc.consequences import changes_the_result
from hfdp.inference.mcmc.draws import flatten
from hfdp.inference.mcmc.sampling import Run
from hfdp.inference.optimise.segment_problem import SegmentProblem
from hfdp.pipeline.cluster_means import ClusterMeans
from hfdp.pipeline.labelled import LabelledRows, Setup
from hfdp.results.clusters import ClusterDraws, Clusters, Uncertainty, outside_likeliest
from hfdp.results.posterior import posterior_of
from hfdp.results.result import RowResults
from hfdp.results.voters import Voter

_CENTRE_DRAWS = 600
"""Each labeling's centres are given their sampling error often enough to make about this many."""


@dataclass(frozen=True)
class Sampled:
    """What an estimate rests on. Rows are in the problem's order, and clusters the estimate's.

    Attributes
    ----------
    run : Run
    membership : array of shape (N, K), or None
        None leaves it to be worked out from the draws.
    labelings : array of shape (any, N), or None
        Fair labels by the draws' or the refits' rules. Without them, intervals are the draws' own.
    moments : array, or None
        Those that the rule for new rows is made from, if they are not the labels' own.
    voters : tuple of Voter
        For a consensus of cuts, the refits' rules.
    consensus : bool
        Whether the labels were chosen by the membership.
    """

    run: Run
    membership: Floats | None = None
    labelings: Ints | None = None
    moments: Floats | None = None
    voters: tuple[Voter, ...] = ()
    consensus: bool = False

    def renumbered(self, former: Ints) -> Self:
        """The same once cluster k is the one that had the number `former[k]`."""
        numbers = former.argsort()
        return replace(
            self,
            voters=tuple(replace(own, partners=numbers[own.partners]) for own in self.voters),
            membership=None if self.membership is None else self.membership.take(former, axis=1),
            labelings=None if self.labelings is None else numbers[self.labelings],
            moments=None if self.moments is None else self.moments.take(former, axis=1),
        )


def summarise(
    setup: Setup, labelled: LabelledRows, clusters: Clusters, sampled: Sampled
) -> tuple[Uncertainty, RowResults]:
    """The run's own labels are used up: they become the posterior's."""
    assert setup.order is not None
    problem, run, solution = setup.problem, sampled.run, labelled.solution
    aligned, membership = align(run.draws, solution.labels), sampled.membership
    if membership is None:
        membership = vote(flatten(run.draws.labels), aligned.matches, solution.n_clusters)
    diagnostics = run.diagnose(
        learned=not problem.fixed,
        # For cuts, no label or figure comes from the chains.
        matters=lambda: not problem.has_cuts and changes_the_result(run.draws, aligned),
    )
    figures = _Figures.of(setup, labelled)
    draws, as_labelled = figures.of_draws(flatten(run.draws.labels), aligned), None
    if sampled.labelings is not None:
        as_labelled = figures.as_labelled(sampled.labelings, clusters.centres, draws.centres)
    n_moved = None
    if sampled.consensus:
        n_moved = int(outside_likeliest(solution.labels, membership).sum())
    posterior = posterior_of(run, setup.order, problem.quota.bound)
    return (
        Uncertainty(
            draws, posterior.parity, posterior.n_clusters, diagnostics, as_labelled, n_moved
        ),
        RowResults(labelled.labels, membership[np.argsort(setup.order)], posterior),
    )


@dataclass(frozen=True)
class _Figures:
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

    def as_labelled(self, labelings: Ints, estimates: Floats, drawn: Floats) -> ClusterDraws:
        """Of the segments that these labelings make.

        Where the centres' `estimates` (K, d) are the model's, they vary as the `drawn` ones do.
        """
        n_clusters, describer, numeric = len(estimates), self.labelled.describer, self._numeric
        tables = np.array([self.setup.problem.quota.table(own, n_clusters) for own in labelings])
        unchanged = np.tile(np.arange(n_clusters), (len(labelings), 1))
        means = self._means(numeric, labelings, unchanged)
        found = means.draw(self.rng, repeats=-(-_CENTRE_DRAWS // len(labelings)))
        centres = np.full((len(found), *estimates.shape), np.nan)
        # Running sums leave an error in the last digits, even where a cluster has only one value.
        same = abs(found - estimates[:, numeric]) < 1e-11 * means.spans
        centres[:, :, numeric] = np.where(same, estimates[:, numeric], found)
        modelled = describer.modelled(self.labelled.totals) & (not self._by_rule)
        drawn = drawn[np.linspace(0, len(drawn) - 1, len(centres)).astype(int)]
        middles = np.nansum(drawn, axis=0) / np.maximum(np.isfinite(drawn).sum(axis=0), 1)
        around = (estimates + drawn - middles).clip(*describer.ranges)
        return ClusterDraws(tables, np.where(modelled, around, centres))
