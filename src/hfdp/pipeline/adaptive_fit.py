"""From a table's natural clusters to its fair segments.

If the natural clusters are enough and survive the bound, they are fitted under it like any mixture.
Otherwise their rule is fixed, they are cut if more segments are wanted, and the rows are placed
fairly by that rule.
"""

from dataclasses import replace

import numpy as np

from hfdp._messages import Note
from hfdp._parallel import map_tasks
from hfdp._progress import Progress
from hfdp._types import Counts, Floats, Mask
from hfdp.assignment.quota import Quota
from hfdp.data.dataset import Dataset
from hfdp.fairness.bounds import make_bound
from hfdp.inference.matching import adjusted_rand
from hfdp.inference.optimise.adaptive_problem import AdaptiveProblem
from hfdp.inference.optimise.em import Solution, best_of
from hfdp.inference.optimise.search import search_near
from hfdp.inference.optimise.segment_problem import SegmentProblem
from hfdp.inference.optimise.starts import delete
from hfdp.inference.optimise.survey import settle
from hfdp.inference.problem import Problem
from hfdp.model.separation import TINY
from hfdp.pipeline import advice
from hfdp.pipeline.labelled import Setup
from hfdp.pipeline.natural_fit import find_natural
from hfdp.pipeline.preparation import likelihood_of
from hfdp.pipeline.previous import Earlier
from hfdp.pipeline.segment_fit import counts_wanted, segment
from hfdp.pipeline.settings import MixtureSettings

_SAME_CLUSTERS = 0.7
"""Natural clusters survive the bound if the fair ones have this adjusted Rand index with them."""

_FEW_MOVED = 0.03
"""If the bound moves more than this share of the rows out of their own cluster, that is said."""


def search_adaptively(
    rng: np.random.Generator,
    settings: MixtureSettings,
    setup: Setup,
    data: Dataset,
    progress: Progress,
) -> tuple[Setup, list[Solution], list[Note]]:
    """The setup with all that was learned fixed in it, a start for each chain, and any warnings.

    `data` are the rows of the setup's problem, in its order.
    """
    given = setup.problem
    progress.stage("Searching for clusters", 1 + settings.sampling.n_chains)
    natural = find_natural(rng, settings, setup.preprocessor, data, given.most_clusters)
    progress.advance()
    start, price = natural.found.solution, natural.found.price * given.weight * len(data)
    problem = AdaptiveProblem(
        likelihood_of(settings, natural.preprocessor, data, natural.diagonal),
        given.quota,
        given.weight_prior._replace(price=price),
        given.most_clusters,
        fixed=False,
        weight=given.weight,
    )
    setup = replace(setup, preprocessor=natural.preprocessor, n_supported=natural.found.n_supported)
    if (n_surveyed := natural.found.problem.n_rows) < len(data):
        setup = replace(setup, n_surveyed=n_surveyed)
    notes = advice.about_natural_count(settings, given, natural.found, setup.schema.group_names)
    free = without_bound(problem)
    clusters = settle(free, start.moments * (given.weight * len(data) / start.sizes.sum()))

    wanted = _counts_wanted(settings, problem, clusters)
    earlier = None if settings.previous is None else settings.previous.place(data)
    n_carried = earlier.pieces_within(clusters.labels).max() + 1 if earlier else 0
    keeps_cuts = n_carried > clusters.n_clusters and n_carried in wanted
    # No sampler of the clusters themselves takes weights, so with those they are a fixed rule.
    by_rule = natural.found.by_valleys or keeps_cuts or given.quota.weights is not None
    if clusters.n_clusters >= wanted.start and not by_rule:
        modes = _fair_modes(rng, settings, problem, clusters, progress)
        if modes:
            settled = problem.settled_at(best_of(modes).moments)
            # In blocks, nothing goes on to choose the number of clusters again.
            if settings.fixed or given.weight > 1 or given.quota.rule.is_sized:
                settled = replace(settled, fixed=True, most_clusters=clusters.n_clusters)
            modes = [replace(mode, merit=settled.merit(mode.moments)) for mode in modes]
            return replace(setup, problem=settled), modes, notes

    clusters, segments, solution = _by_rule(rng, settings, setup, free, clusters, earlier)
    many_moved = np.mean(segments.parents[solution.labels] != clusters.labels) > _FEW_MOVED
    if many_moved and not notes and not given.quota.bound.lifted:
        notes = advice.about_moved_rows(given, clusters.sizes, setup.schema.group_names)
    overruled = bool(many_moved) and solution.n_clusters == clusters.n_clusters
    setup = replace(setup, problem=segments, overruled=overruled)
    return setup, [solution] * settings.sampling.n_chains, notes


def without_bound(problem: AdaptiveProblem) -> AdaptiveProblem:
    return replace(problem, quota=Quota.of(problem.quota.sizes, make_bound(0)))


def _counts_wanted(settings: MixtureSettings, problem: Problem, clusters: Solution) -> range:
    fewest, most = settings.wanted_clusters, problem.most_clusters
    return counts_wanted(fewest, most, clusters, problem.quota, fixed=settings.fixed)


def _by_rule(
    rng: np.random.Generator,
    settings: MixtureSettings,
    setup: Setup,
    free: AdaptiveProblem,
    clusters: Solution,
    earlier: Earlier | None,
) -> tuple[Solution, SegmentProblem, Solution]:
    """The natural clusters that the bound leaves worth having, and their fair segments.

    The setup's problem has the bound, and the `free` one does not.
    """
    while True:
        settled = free.settled_at(clusters.moments)
        counts = _counts_wanted(settings, setup.problem, clusters)
        pieces = None if earlier is None else earlier.pieces_within(clusters.labels)
        segments, solution = segment(
            rng, setup.preprocessor, settled, clusters, setup.problem.quota, counts, pieces=pieces
        )
        withered = _withered(np.bincount(segments.parents, solution.sizes), clusters.sizes)
        if not withered.any():
            return clusters, segments, solution
        clusters = settle(free, delete(clusters, int(withered.argmax())).moments)


def _withered(fair_sizes: Counts, natural_sizes: Floats) -> Mask:
    """Which clusters the bound has left tiny. One that is nearly all of one group may be."""
    return fair_sizes < np.minimum(TINY * natural_sizes.sum(), natural_sizes / 2)


def _fair_modes(
    rng: np.random.Generator,
    settings: MixtureSettings,
    problem: AdaptiveProblem,
    clusters: Solution,
    progress: Progress,
) -> list[Solution]:
    """The natural `clusters` under the bound, from each chain's search; none if it undoes them."""
    start = replace(clusters, prices=problem.quota.no_prices(clusters.n_clusters))
    problem = replace(problem, most_clusters=clusters.n_clusters, fixed=problem.quota.rule.is_sized)
    generators = rng.spawn(settings.sampling.n_chains)
    modes = map_tasks(
        lambda own: search_near(own, problem, start),
        generators,
        n_jobs=settings.n_jobs,
        progress=progress,
    )
    best = best_of(modes)
    if not survive(clusters, best):
        return []
    return [mode if mode.n_clusters == best.n_clusters else best for mode in modes]


def survive(clusters: Solution, fair: Solution) -> bool:
    """Whether natural `clusters` are still to be seen in what the bound made of them."""
    if fair.n_clusters < clusters.n_clusters:
        return False
    if _withered(np.sort(fair.sizes), np.sort(clusters.sizes)).any():
        return False
    return adjusted_rand(fair.labels, clusters.labels) >= _SAME_CLUSTERS
