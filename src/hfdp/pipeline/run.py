"""Fit an encoded table, in whichever way its size and the settings call for."""

from dataclasses import replace

import numpy as np

from hfdp._progress import Progress
from hfdp._validation import make_generator
from hfdp.data.dataset import Dataset
from hfdp.data.row_order import in_own_order
from hfdp.data.training import TrainingTable
from hfdp.pipeline.kmeans_fit import fit_kmeans
from hfdp.pipeline.mixture_fit import fit_mixture
from hfdp.pipeline.settings import KMeansSettings, MixtureSettings
from hfdp.results.result import Result


def fit_table(
    settings: MixtureSettings | KMeansSettings, table: TrainingTable, progress: Progress
) -> Result:
    """The table must have been read with `settings.table`.

    The result's rows are in the table's order, but its schema may number the groups differently.
    """
    rng, order = make_generator(settings.random_state), None
    if (
        isinstance(table.rows, Dataset)
        and isinstance(settings, MixtureSettings)
        and settings.adaptive
    ):
        schema, rows, order = in_own_order(table.schema, table.rows)
        table = replace(table, schema=schema, rows=rows)
    if isinstance(settings, KMeansSettings):
        result = fit_kmeans(rng, settings, table, progress)
    else:
        result = fit_mixture(rng, settings, table, progress)
    if order is not None and result.rows is not None:
        result = replace(result, rows=result.rows.take(np.argsort(order)))
    return replace(result, notes=table.warnings + result.notes)
