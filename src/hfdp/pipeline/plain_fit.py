"""The plain model's search."""

from dataclasses import replace

import numpy as np

from hfdp._messages import Note
from hfdp._progress import Progress
from hfdp.data.dataset import Dataset
from hfdp.inference.optimise.em import Solution, best_of
from hfdp.inference.optimise.modes import (
    climb_from_labels,
    count_real_clusters,
    find_modes,
    has_token_cluster,
    with_even_sizes,
)
from hfdp.inference.optimise.search import search
from hfdp.model.weights import WeightPrior
from hfdp.pipeline.labelled import Setup
from hfdp.pipeline.settings import MixtureSettings
from hfdp.results.notes import EvenSizesUsed

_WORTH_STAYING = 0.02
"""The clusters nearest to an earlier fit's are kept unless others gain this many nats a row."""


def search_plainly(
    rng: np.random.Generator,
    settings: MixtureSettings,
    setup: Setup,
    data: Dataset,
    progress: Progress,
) -> tuple[Setup, list[Solution], list[Note]]:
    """Each search's solution, and the setup, whose prior may have had to change.

    `data` are the rows of the setup's problem, in its order.
    """
    afresh = _search_within_sizes if setup.problem.quota.rule.is_sized else _search_afresh
    setup, modes, notes = afresh(rng, settings, setup, progress)
    if settings.previous is not None:
        problem = setup.problem
        near = climb_from_labels(rng, problem, settings.previous.place(data).start())
        least = best_of(modes).merit - _WORTH_STAYING * problem.weight * problem.n_rows
        if near is not None and near.merit >= least and near.n_clusters >= settings.min_clusters:
            modes = [near] * len(modes)
    return setup, modes, notes


def _search_within_sizes(
    rng: np.random.Generator, settings: MixtureSettings, setup: Setup, progress: Progress
) -> tuple[Setup, list[Solution], list[Note]]:
    """The number of clusters is found without the sizes, and brought within what they allow.

    A sampler may go on to change it.
    """
    problem, count = setup.problem, setup.problem.most_clusters
    if not problem.fixed:
        found = search(rng, replace(problem, quota=problem.quota.without_sizes())).n_clusters
        count = min(max(found, settings.min_clusters), count)
    held = replace(problem, most_clusters=count, fixed=True)
    modes = find_modes(rng, held, settings.sampling.n_chains, settings.n_jobs, progress)
    return replace(setup, problem=problem if problem.weight == 1 else held), modes, []


def _search_afresh(
    rng: np.random.Generator, settings: MixtureSettings, setup: Setup, progress: Progress
) -> tuple[Setup, list[Solution], list[Note]]:
    """If fewer than `min_clusters` are found, exactly that many are searched for."""
    problem, count = setup.problem, settings.sampling.n_chains
    modes = find_modes(rng, problem, count, settings.n_jobs, progress)
    found, fewest = best_of(modes).n_clusters, min(settings.min_clusters, problem.most_clusters)
    if found < fewest:
        old = problem.weight_prior
        prior = WeightPrior(old.shape * old.slots / fewest, old.rate, fewest)
        problem = replace(problem, weight_prior=prior, most_clusters=fewest, fixed=True)
        setup = replace(setup, problem=problem, n_supported=found)
        modes = find_modes(rng, problem, count, settings.n_jobs, progress)
    may_even_out = problem.fixed and settings.g is None and settings.b is None
    if not (may_even_out and has_token_cluster(problem, best_of(modes))):
        return setup, modes, []
    n_supported = setup.n_supported or count_real_clusters(best_of(modes))
    problem = with_even_sizes(problem)
    modes = find_modes(rng, problem, count, settings.n_jobs, progress)
    setup = replace(setup, problem=problem, n_supported=n_supported)
    return setup, modes, [EvenSizesUsed(problem.most_clusters)]
