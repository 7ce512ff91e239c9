"""Fit an encoded table, in whichever way its size and the settings call for."""

from dataclasses import replace

from hfdp._progress import Progress
from hfdp._validation import make_generator
from hfdp.data.training import TrainingTable
from hfdp.pipeline.kmeans_fit import fit_kmeans
from hfdp.pipeline.mixture_fit import fit_mixture
from hfdp.pipeline.settings import KMeansSettings, MixtureSettings
from hfdp.results.result import Result


def fit_table(
    settings: MixtureSettings | KMeansSettings, table: TrainingTable, progress: Progress
) -> Result:
    """The table must have been read with `settings.table`."""
    rng = make_generator(settings.random_state)
    if isinstance(settings, KMeansSettings):
        result = fit_kmeans(rng, settings, table, progress)
    else:
        result = fit_mixture(rng, settings, table, progress)
    return replace(result, notes=table.warnings + result.notes)
