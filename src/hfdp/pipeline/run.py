"""Fit an encoded table, in whichever way its size and the settings call for."""

from dataclasses import replace
from functools import partial

import numpy as np

from hfdp._messages import Message
from hfdp._progress import Progress
from hfdp._types import Ints
from hfdp._validation import make_generator
from hfdp.data.blocks import Blocks
from hfdp.data.dataset import Dataset
from hfdp.data.training import TrainingTable
from hfdp.fairness.bounds import Bound
from hfdp.pipeline.block_fit import take_sample
from hfdp.pipeline.following import fit_after_revised
from hfdp.pipeline.kmeans_fit import fit_kmeans
from hfdp.pipeline.mixture_fit import fit_mixture
from hfdp.pipeline.ordering import fit_in_order
from hfdp.pipeline.previous import Previous, find_partners, keep_numbers
from hfdp.pipeline.settings import FitSettings, KMeansSettings, MixtureSettings
from hfdp.results.result import Result

_SAMPLE_ROWS = 20_000


def fit_table(
    settings: FitSettings, table: TrainingTable, progress: Progress, previous: Result | None = None
) -> Result:
    """The table must have been read with `settings.table`.

    The result's rows are in the table's order, but its schema may number the groups differently.
    """
    rng = make_generator(settings.random_state)
    if settings.blind and table.schema.covariates:
        template = (
            "A blind rule goes by the features alone, so {arg:blind=True} cannot be combined with "
            "{arg:covariates}. Leave one of them out."
        )
        raise ValueError(Message(template))
    if previous is not None:
        settings = replace(settings, previous=Previous.of(previous, table.schema))
    return fit_in_order(
        rng,
        table,
        partial(_fit, rng, settings, progress),
        settings.fits_at_once,
        by_values=isinstance(settings, MixtureSettings) and settings.adaptive,
        n_jobs=settings.n_jobs,
    )


def _fit(
    rng: np.random.Generator, settings: FitSettings, progress: Progress, table: TrainingTable
) -> Result:
    settings = replace(settings, bound=bound_on(settings.bound, table))

    def fit(settings: FitSettings) -> Result:
        if isinstance(settings, KMeansSettings):
            return fit_kmeans(rng, settings, table, progress)
        return fit_mixture(rng, settings, table, progress)

    previous, partners = settings.previous, None
    if previous is not None and previous.result.is_redrawn:
        result, partners = fit_after_revised(rng, settings, table, fit)
    else:
        result = fit(settings)
    if previous is not None:
        if partners is None:
            partners = find_partners(result, previous, *labelled_sample(rng, result, table.rows))
        result = keep_numbers(result, previous.result, partners)
    return replace(result, notes=table.warnings + result.notes)


def bound_on(bound: Bound, table: TrainingTable) -> Bound:
    """The bound on this table's columns and groups. Raises ValueError if it does not suit them."""
    schema, rows = table.schema, table.rows
    if bound.attributes is not None and schema.uncertain:
        template = (
            "{arg:protect='each'} needs protected columns, so it cannot be combined with "
            "{arg:group_probabilities}."
        )
        raise ValueError(Message(template))
    bound = bound.of_columns(schema.group_columns).of_groups(schema.group_names)
    is_weighted = isinstance(rows, Dataset) and rows.groups.weights is not None
    if is_weighted and bound.name == "min_parity" and 1 in bound.limits:
        template = (
            "{arg:min_parity=1} rounds counts to whole rows, so it cannot be combined with "
            "{arg:sample_weight}. Ask for {arg:min_parity=0.99}."
        )
        raise ValueError(Message(template))
    return bound


def labelled_sample(
    rng: np.random.Generator, result: Result, rows: Dataset | Blocks
) -> tuple[Dataset, Ints]:
    """Some of the fitted rows and their labels. Those of a table on Dask are placed afresh."""
    if isinstance(rows, Dataset):
        assert result.rows is not None
        drawn = rows.sample_rows(rng, _SAMPLE_ROWS)
        return rows.take(drawn), result.rows.labels[drawn]
    data = take_sample(rng, result.schema, rows, result.bound, _SAMPLE_ROWS).data
    return data, result.predictor.assign_sample(data, result.n_counted)
