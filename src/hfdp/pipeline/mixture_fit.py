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
from hfdp.inference.mcmc.checkpoint import Checkpoint
from hfdp.inference.optimise.em import Solution, best_of, polish
from hfdp.pipeline import advice
from hfdp.pipeline.assembly import assemble
from hfdp.pipeline.block_fit import label_blocks, take_sample
from hfdp.pipeline.estimate import Sampling
from hfdp.pipeline.labelled import Setup, label_rows
from hfdp.pipeline.paper_fit import fit_as_published
from hfdp.pipeline.plain_fit import search_plainly
from hfdp.pipeline.preparation import rows_to_segment, set_up, set_up_table
from hfdp.pipeline.settings import MixtureSettings
from hfdp.results.result import Result
from hfdp.segment.rows import THOROUGH
from hfdp.segment.segmenter import Wanted, segment

_SAMPLE_ROWS = 20_000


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
        setup, modes, notes = _search(rng, settings, setup, sample.data, progress)
        labelled = label_blocks(rng, setup, sample, best_of(modes), progress)
        notes += _about_count(rng, settings, setup, labelled.solution)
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
    setup, modes, notes = _search(rng, settings, setup, data, progress)
    best, sampled = best_of(modes), None
    if settings.method == "gibbs":
        sampling = Sampling(rng, settings, setup.problem, setup.segmentation, data, progress)
        best, sampled = sampling.estimate(modes)
    else:
        best = polish(setup.problem, best)
    notes += _about_count(rng, settings, setup, best)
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
        return search_plainly(rng, settings, setup, data, progress)
    progress.stage("Searching for clusters")
    given = setup.problem
    rows = rows_to_segment(settings, setup.preprocessor, data, given.weight)
    wanted = Wanted(settings.wanted_clusters, given.most_clusters, settings.fixed)
    found = segment(rng, rows, given.quota, wanted, THOROUGH)
    notes = advice.about_segments(settings, given, found, setup.schema.group_names)
    setup = replace(
        setup, preprocessor=found.preprocessor, problem=found.problem, segmentation=found
    )
    return setup, [found.solution] * settings.sampling.n_chains, notes


def _about_count(
    rng: np.random.Generator, settings: MixtureSettings, setup: Setup, solution: Solution
) -> list[Note]:
    if settings.adaptive:
        return []
    return advice.about_count(rng, setup.problem, solution.n_clusters, setup.schema.group_names)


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
    more = data.groups.weights, settings.previous and settings.previous.result.clusters.centres
    for array in (data.X, data.groups.codes, data.groups.shares, data.covariates, *more):
        digest.update(b"" if array is None else np.ascontiguousarray(array).ravel().data)
    checkpoint = Checkpoint(Path(given["checkpoint"]), digest.hexdigest())
    checkpoint.verify()
    checkpoint.require_writable()
    return replace(settings, sampling=replace(settings.sampling, checkpoint=checkpoint))
