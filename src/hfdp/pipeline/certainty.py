"""From the draws and any refits to memberships, intervals and a verdict."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from hfdp._types import Floats, Ints, Mask
from hfdp.data.dataset import Dataset
from hfdp.inference.matching import vote
from hfdp.inference.mcmc.alignment import Aligned, align
from hfdp.inference.mcmc.diagnostics import changes_the_result
from hfdp.inference.mcmc.draws import flatten
from hfdp.inference.mcmc.sampling import Run
from hfdp.pipeline.figures import Figures
from hfdp.pipeline.labelled import LabelledRows, Setup
from hfdp.results.clusters import Clusters, Uncertainty
from hfdp.results.posterior import parities, posterior_of
from hfdp.results.predictor import Predictor
from hfdp.results.result import RowResults
from hfdp.results.voters import Voter


@dataclass(frozen=True)
class Sampled:
    """What an estimate rests on. Its clusters are the estimate's.

    Attributes
    ----------
    run : Run or None
        A blind fit has none, but only refits.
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

    run: Run | None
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
            voters=tuple(replace(voter, partners=numbers[voter.partners]) for voter in self.voters),
            membership=None if self.membership is None else self.membership.take(former, axis=1),
            labelings=None if self.labelings is None else numbers[self.labelings],
            moments=None if self.moments is None else self.moments.take(former, axis=1),
        )


def summarise(
    setup: Setup, labelled: LabelledRows, clusters: Clusters, predictor: Predictor, sampled: Sampled
) -> tuple[Uncertainty, RowResults]:
    """The run's own labels are used up: they become the posterior's."""
    problem, run, solution = setup.problem, sampled.run, labelled.solution
    figures = Figures.of(setup, labelled, clusters.centres)
    if run is None:
        return _of_refits(setup, figures, sampled), RowResults(labelled.labels, sampled.membership)
    aligned, membership = align(run.draws, solution.labels), sampled.membership
    if membership is None:
        membership = vote(flatten(run.draws.labels), aligned.matches, solution.n_clusters)
    diagnostics = run.diagnose(
        learned=not problem.fixed,
        # For cuts, no label or figure comes from the chains.
        matters=lambda: (
            not problem.has_cuts and changes_the_result(run.draws, _shown(setup, aligned))
        ),
    )
    draws, as_labelled = figures.of_draws(flatten(run.draws.labels), aligned), None
    if sampled.labelings is not None:
        as_labelled = figures.as_labelled(sampled.labelings, draws.centres)
    moved, n_moved = None, None
    if sampled.consensus:
        assert isinstance(labelled.rows, Dataset)
        moved = _moved_by_bound(predictor, labelled.rows, labelled.labels, membership)
        n_moved = int(moved.sum())
    posterior = posterior_of(run, problem.quota.bound)
    return (
        Uncertainty(
            draws, posterior.parity, posterior.n_clusters, diagnostics, as_labelled, n_moved
        ),
        RowResults(labelled.labels, membership, posterior, moved),
    )


def _shown(setup: Setup, aligned: Aligned) -> Aligned:
    """Without the centres of recoded columns, whose figures come from the rows instead."""
    preprocessor = setup.preprocessor
    shown = preprocessor.basis.loadings[:, ~preprocessor.recoded].any(axis=1)
    return replace(aligned, centres=aligned.centres[..., shown])


def _of_refits(setup: Setup, figures: Figures, sampled: Sampled) -> Uncertainty:
    assert sampled.labelings is not None
    found = figures.as_labelled(sampled.labelings)
    n_clusters = np.full(len(found.tables), len(figures.estimates))
    parity = parities(found.tables, setup.problem.quota.bound)
    return Uncertainty(found.resampled, parity, n_clusters, None, found)


def _moved_by_bound(predictor: Predictor, data: Dataset, labels: Ints, membership: Floats) -> Mask:
    """Which rows the bound puts outside their likeliest cluster.

    The draws are fair, so some rows are moved in most of them, and only the prices show that.
    Others are moved when one clustering is made of the memberships.
    """
    if not predictor.bound.moves_rows(len(data.groups.names)):
        return np.zeros(len(data), dtype=bool)
    moved = membership[np.arange(len(data)), labels] < membership.max(axis=1)
    # A cluster that no row prefers is filled because its number was asked for.
    moved &= np.isin(labels, labels[~moved])
    free = predictor.without_prices().likeliest(data)
    return moved | moved_by_prices(predictor, data, labels, free)


def moved_by_prices(predictor: Predictor, data: Dataset, labels: Ints, free: Ints) -> Mask:
    """Which rows are not where they are `free` of the prices, unless those places would be fair."""
    table, sizes = data.groups.table(free), np.bincount(free)
    is_fair = predictor.bound.holds(table.compress(sizes > 0, axis=1), sizes[sizes > 0])
    return (free != labels) & (not is_fair)
