"""The refits that `hfdp fit` makes, unless it is told not to."""

from hfdp._progress import Progress
from hfdp._types import Ints
from hfdp._validation import make_generator
from hfdp.data.blocks import Blocks
from hfdp.data.dataset import Dataset
from hfdp.pipeline.block_fit import take_sample
from hfdp.pipeline.resampling import N_REFITS
from hfdp.pipeline.settings import KMeansSettings, MixtureSettings
from hfdp.pipeline.stability import COMPARED_ROWS, Refits, measure_stability, refit_for
from hfdp.results.result import Result
from hfdp.results.stability import Stability

FitSettings = MixtureSettings | KMeansSettings


def of_rows(
    settings: FitSettings, result: Result, data: Dataset, labels: Ints, progress: Progress
) -> tuple[Stability, Refits]:
    """What `hfdp.stability` gives with the fit's seed."""
    rng, refit = make_generator(settings.random_state), refit_for(settings, result)
    return measure_stability(rng, refit, result, data, labels, N_REFITS, settings.n_jobs, progress)


def of_blocks(
    settings: FitSettings, result: Result, blocks: Blocks, progress: Progress
) -> tuple[Stability, Refits]:
    """The same on a sample of a table that is not in memory."""
    rng, bound = make_generator(settings.random_state), result.bound
    data = take_sample(rng, result.schema, blocks, bound, 1, COMPARED_ROWS).data
    return of_rows(settings, result, data, result.predictor.assign(data), progress)
