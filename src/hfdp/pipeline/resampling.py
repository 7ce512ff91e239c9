"""Draw the rows that another sample might have held, and fit them again."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from hfdp._parallel import map_tasks
from hfdp._progress import Progress
from hfdp._spare_processes import anywhere
from hfdp._types import Ints
from hfdp.assignment.expected import make_quota
from hfdp.assignment.quota import Quota
from hfdp.data.dataset import Dataset
from hfdp.fairness.bounds import Bound
from hfdp.fairness.strata import draw_sample, sample_sizes
from hfdp.results.predictor import Predictor

Rules = TypeVar("Rules")

N_REFITS = 20

_MOST_VALUES, _ROW_LIMITS = 60_000, (2000, 10_000)
"""A resample has at most this many values, as far as that gives rows within these limits."""


@dataclass(frozen=True)
class Resample:
    """The table's `rows` at these positions, sorted by stratum. Each stands for `weight` rows.

    A refit that chooses its own number of segments may have `most_clusters`.
    """

    data: Dataset
    rows: Ints
    quota: Quota
    weight: float
    most_clusters: int


Refitting = Callable[[np.random.Generator, Resample], Predictor]
"""What a method makes of a resample."""


def resample_size(data: Dataset, n_clusters: int) -> int:
    """A third of the rows, each drawn once, or fewer on a large table.

    Two samples of N differ with twice the variance of one, and so does a third from its sample.
    """
    most = int(np.clip(_MOST_VALUES // data.X.shape[1], *_ROW_LIMITS))
    return max(min(-(-len(data) // 3), max(most, 200 * n_clusters)), n_clusters)


def refit_resamples(
    rng: np.random.Generator,
    refit: Callable[[np.random.Generator, Resample], Rules],
    data: Dataset,
    most_clusters: int,
    n_rows: int,
    bound: Bound,
    count: int,
    n_jobs: int | None,
    progress: Progress,
    stage: str = "Fitting resamples",
) -> list[Rules]:
    """The rules that `count` resamples of `n_rows` give. Groups keep their shares.

    The `refit` may be sent to another process each time, so it should hold only what it needs.
    """
    order = data.sorted_by_stratum()
    quota = make_quota(data.groups.take(order), bound)
    wanted = sample_sizes(quota.sizes, n_rows)
    # A weight above 1 lets the search divide rows, so a few rows of a group need not be enough.
    weight = max(len(data) / wanted.sum(), 2.0)

    def refit_one(generator: np.random.Generator) -> Rules:
        drawn = draw_sample(generator, quota.sizes, wanted)
        rows = order[drawn]
        sample = Resample(data.take(rows), rows, quota.take(drawn), weight, most_clusters)
        return anywhere(refit, generator, sample)

    progress.stage(stage, count)
    return map_tasks(refit_one, rng.spawn(count), n_jobs=n_jobs, progress=progress)
