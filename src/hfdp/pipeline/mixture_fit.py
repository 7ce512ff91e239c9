"""The steps of an HFDP fit: set the problem up, search, sample if asked to, and assemble."""

import hashlib
from dataclasses import replace
from functools import partial
from numbers import Integral
from pathlib import Path

import numpy as np

from hfdp._messages import Note
from hfdp._progress import Progress
from hfdp._version import __version__
from hfdp.data.blocks import in_blocks
from hfdp.data.dataset import Dataset
from hfdp.data.schema import TableSchema
from hfdp.data.training import TrainingTable
from hfdp.inference.mcmc.checkpoint import Checkpoint
from hfdp.inference.optimise.em import Solution, best_of, polish
from hfdp.inference.optimise.modes import (
    climb_from_labels,
    count_real_clusters,
    find_modes,
    has_token_cluster,
    with_even_sizes,
)
from hfdp.inference.optimise.search import search
from hfdp.model.weights import WeightPrior
from hfdp.pipeline import advice
from hfdp.pipeline.assembly import assemble
from hfdp.pipeline.blind_fit import BlindFit
from hfdp.pipeline.block_fit import label_blocks, take_sample
from hfdp.pipeline.estimate import Sampling
from hfdp.pipeline.labelled import Setup, label_rows
from hfdp.pipeline.paper_fit import fit_as_published
from hfdp.pipeline.preparation import rows_to_segment, set_up, set_up_table
from hfdp.pipeline.settings import MixtureSettings
from hfdp.results.notes import EvenSizesUsed
from hfdp.results.result import Result
from hfdp.segment.rows import THOROUGH
from hfdp.segment.segmenter import Wanted, segment

_SAMPLE_ROWS = 20_000

_WORTH_STAYING = 0.02
"""The clusters nearest to an earlier fit's are kept unless others gain this many nats a row."""


def fit_mixture(
    rng: np.random.Generator, settings: MixtureSettings, table: TrainingTable, progress: Progress
) -> Result:
    """A table on Dask needs `method="em"`."""
    rows = table.rows
    if isinstance(rows, Dataset) and settings.fits_at_once(rows):
        return _fit_at_once(rng, _with_checkpoint(settings, rows), table.schema, rows, progress)
    with in_blocks(rows, settings.n_jobs) as blocks:
        n_rows = max(_SAMPLE_ROWS, 200 * settings.weight_prior.slots)
        sample = take_sample(rng, table.schema, blocks, settings.bound, n_rows)
        setup = set_up(settings, table.schema, sample.data, sample.quota, sample.whole_quota)
        settings = _with_fewest(settings, setup)
        find = partial(_search, rng, settings, data=sample.data, progress=progress)
        if settings.blind:
            return BlindFit(rng, settings, sample, progress).of_mixture(setup, find)
        setup, modes, notes = find(setup)
        labelled = label_blocks(rng, setup, sample, best_of(modes), progress)
        if not settings.adaptive:
            notes += advice.about_count(rng, setup, labelled.solution.n_clusters)
        return assemble(setup, labelled, notes)


def _fit_at_once(
    rng: np.random.Generator,
    settings: MixtureSettings,
    schema: TableSchema,
    data: Dataset,
    progress: Progress,
) -> Result:
    setup = set_up_table(settings, schema, data)
    settings = _with_fewest(settings, setup)
    if settings.published:
        return fit_as_published(rng, settings, setup, data, progress)
    find = partial(_search, rng, settings, data=data, progress=progress)
    if settings.blind:
        return BlindFit(rng, settings, data, progress).of_mixture(setup, find)
    setup, modes, notes = find(setup)
    best, sampled = best_of(modes), None
    if settings.method == "gibbs":
        sampling = Sampling(rng, settings, setup.problem, setup.segmentation, data, progress)
        best, sampled = sampling.estimate(modes)
    else:
        best = polish(setup.problem, best)
    if not settings.adaptive:
        notes += advice.about_count(rng, setup, best.n_clusters)
    return assemble(setup, label_rows(rng, setup, data, best), notes, sampled)


def _with_fewest(settings: MixtureSettings, setup: Setup) -> MixtureSettings:
    """A largest size asks for a number of clusters too."""
    if setup.fewest <= settings.min_clusters or settings.fixed:
        return settings
    return replace(settings, min_clusters=setup.fewest, where_possible=False)


def _search(
    rng: np.random.Generator,
    settings: MixtureSettings,
    setup: Setup,
    data: Dataset,
    progress: Progress,
) -> tuple[Setup, list[Solution], list[Note]]:
    """The setup as the search leaves it, a start for each chain, and any warnings.

    `data` are the rows that the setup was made from.
    """
    if not settings.adaptive:
        return _search_plainly(rng, settings, setup, data, progress)
    progress.stage("Searching for clusters")
    given = setup.problem
    rows = rows_to_segment(settings, setup.preprocessor, data, given.weight)
    wanted = Wanted(settings.wanted_clusters, given.most_clusters, settings.fixed)
    found = segment(rng, rows, given.quota, wanted, THOROUGH, settings.survey)
    notes = advice.about_segments(settings, given, found, setup.schema.group_names)
    setup = replace(
        setup, preprocessor=found.preprocessor, problem=found.problem, segmentation=found
    )
    return setup, [found.solution] * settings.sampling.n_chains, notes


def _with_checkpoint(settings: MixtureSettings, data: Dataset) -> MixtureSettings:
    """Add the checkpoint that was asked for, and refuse at once one that belongs to another run."""
    given = settings.parameters
    if given["checkpoint"] is None or settings.method == "em" or settings.blind:
        return settings
    if not isinstance(settings.random_state, Integral):
        raise ValueError("checkpoint needs a whole number for random_state, to repeat the run by.")
    ignored = ("checkpoint", "n_jobs", "verbose")
    described = [__version__, [item for item in given.items() if item[0] not in ignored]]
    digest = hashlib.sha256(repr((described, data.groups.names)).encode())
    more = data.groups.weights, settings.previous and settings.previous.result.clusters.centres
    for array in (data.X, data.groups.codes, data.groups.shares, data.covariates, *more):
        digest.update(b"" if array is None else np.ascontiguousarray(array).ravel().data)
    checkpoint = Checkpoint(Path(given["checkpoint"]), digest.hexdigest())
    checkpoint.verify()
    checkpoint.require_writable()
    return replace(settings, sampling=replace(settings.sampling, checkpoint=checkpoint))


def _search_plainly(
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
