"""The steps of an HFDP fit: set the problem up, search, sample if asked to, and assemble."""

import hashlib
from dataclasses import replace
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
from hfdp.inference.mcmc.chain import start_chain
from hfdp.inference.mcmc.checkpoint import Checkpoint
from hfdp.inference.mcmc.draws import flatten
from hfdp.inference.mcmc.estimates import climb_from_draws, dahl_estimate
from hfdp.inference.mcmc.sampling import Run, run_chains
from hfdp.inference.optimise.em import Solution, best_of
from hfdp.inference.optimise.modes import find_modes, has_token_cluster, with_even_sizes
from hfdp.inference.problem import Problem
from hfdp.pipeline import advice
from hfdp.pipeline.assembly import Setup, assemble, label_rows
from hfdp.pipeline.block_fit import label_blocks, take_sample
from hfdp.pipeline.paper_fit import fit_as_published
from hfdp.pipeline.preparation import set_up_sample, set_up_table
from hfdp.pipeline.settings import MixtureSettings
from hfdp.results.notes import EvenSizesUsed
from hfdp.results.result import Result

_MOST_ROWS_AT_ONCE = 90_000
"""Past this, it pays for EM to search on a sample and to finish in blocks."""

_SAMPLE_ROWS = 20_000


def fit_mixture(
    rng: np.random.Generator, settings: MixtureSettings, table: TrainingTable, progress: Progress
) -> Result:
    """A table on Dask needs `method="em"`."""
    rows = table.rows
    if isinstance(rows, Dataset) and (
        settings.method != "em" or len(rows) <= _MOST_ROWS_AT_ONCE or rows.groups.uncertain
    ):
        return _fit_at_once(rng, _with_checkpoint(settings, rows), table.schema, rows, progress)
    with in_blocks(rows, settings.n_jobs) as blocks:
        n_rows = max(_SAMPLE_ROWS, 200 * settings.weight_prior.slots)
        sample = take_sample(
            rng, table.schema, blocks, settings.bound, settings.fewest_clusters, n_rows
        )
        setup = set_up_sample(settings, table.schema, sample)
        setup, modes, notes = _search(rng, settings, setup, progress)
        labelled = label_blocks(rng, setup, sample, best_of(modes), progress)
        n_clusters = labelled.solution.n_clusters
        notes += advice.about_count(rng, setup.problem, n_clusters, table.schema.group_names)
        return assemble(setup, labelled, notes)


def _fit_at_once(
    rng: np.random.Generator,
    settings: MixtureSettings,
    schema: TableSchema,
    data: Dataset,
    progress: Progress,
) -> Result:
    setup = set_up_table(rng, settings, schema, data)
    if settings.published:
        return fit_as_published(rng, settings, setup, data, progress)
    setup, modes, notes = _search(rng, settings, setup, progress)
    best, run = best_of(modes), None
    if settings.method == "gibbs":
        best, run = _sample(rng, settings, setup.problem, modes, progress)
    notes += advice.about_count(rng, setup.problem, best.n_clusters, schema.group_names)
    return assemble(setup, label_rows(rng, setup, data, best), notes, run)


def _search(
    rng: np.random.Generator, settings: MixtureSettings, setup: Setup, progress: Progress
) -> tuple[Setup, list[Solution], list[Note]]:
    """Each search's solution, and the setup, whose default prior may have had to change."""
    problem, count = setup.problem, settings.sampling.n_chains
    modes = find_modes(rng, problem, count, settings.n_jobs, progress)
    may_even_out = settings.fixed and settings.g is None and settings.b is None
    if not (may_even_out and has_token_cluster(problem, best_of(modes))):
        return setup, modes, []
    problem = with_even_sizes(problem)
    modes = find_modes(rng, problem, count, settings.n_jobs, progress)
    return replace(setup, problem=problem), modes, [EvenSizesUsed(problem.most_clusters)]


def _sample(
    rng: np.random.Generator,
    settings: MixtureSettings,
    problem: Problem,
    modes: list[Solution],
    progress: Progress,
) -> tuple[Solution, Run]:
    """Run a chain from each mode. Returns the estimate that was asked for, and the draws."""
    pairs = zip(rng.spawn(len(modes)), modes, strict=True)
    chains = [start_chain(own, problem, mode) for own, mode in pairs]
    run = run_chains(chains, settings.sampling, progress)
    progress.stage("Summarising")
    if settings.estimate == "dahl":
        return dahl_estimate(problem, flatten(run.draws.labels)), run
    return best_of(modes + climb_from_draws(problem, run.draws, settings.n_jobs)), run


def _with_checkpoint(settings: MixtureSettings, data: Dataset) -> MixtureSettings:
    """Add the checkpoint that was asked for, and refuse at once one that belongs to another run."""
    given = settings.parameters
    if given["checkpoint"] is None or settings.method == "em":
        return settings
    if not isinstance(settings.random_state, Integral):
        raise ValueError("checkpoint needs a whole number for random_state, to repeat the run by.")
    ignored = ("checkpoint", "n_jobs", "verbose")
    described = [__version__, [item for item in given.items() if item[0] not in ignored]]
    digest = hashlib.sha256(repr((described, data.groups.names)).encode())
    for array in (data.X, data.groups.codes, data.groups.shares, data.covariates):
        digest.update(b"" if array is None else np.ascontiguousarray(array).ravel().data)
    checkpoint = Checkpoint(Path(given["checkpoint"]), digest.hexdigest())
    checkpoint.verify()
    return replace(settings, sampling=replace(settings.sampling, checkpoint=checkpoint))
