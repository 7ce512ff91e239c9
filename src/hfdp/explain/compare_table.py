"""Compare numbers of segments on a table that has not been fitted yet."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from hfdp._messages import Note
from hfdp._progress import Progress
from hfdp._validation import check_count, make_generator
from hfdp.data.dataset import Dataset
from hfdp.data.training import TrainingTable
from hfdp.explain.comparison import compare_counts
from hfdp.explain.fit_with_rows import FitWithRows
from hfdp.fairness.bounds import Bound
from hfdp.pipeline.run import fit_table
from hfdp.pipeline.settings import FitSettings, KMeansSettings, check_clusters, search_only
from hfdp.results.formatting import in_a_sentence
from hfdp.results.notes import BOUND_LIMITS, MostClustersReached


@dataclass(frozen=True)
class CountsOutOfReach(Note):
    counts: list[int]
    bound: Bound
    template = (
        "With whole rows, {bound} was not met with {numbers} segments, so those have no figures. "
        "Loosen the bound, or join or exempt small groups."
    )

    def details(self) -> dict[str, Any]:
        return {"numbers": in_a_sentence(self.counts)}


def check_counts(n_clusters: Any) -> list[int]:
    """The different numbers of segments that were asked for, rising."""
    given = list(n_clusters) if np.iterable(n_clusters) else []
    if not given:
        raise ValueError(f"n_clusters must list numbers, as range(1, 9) does, not {n_clusters!r}.")
    return sorted({check_clusters("n_clusters", own) for own in given})


def compare_table(
    settings: FitSettings,
    table: TrainingTable,
    counts: Sequence[int],
    n_resamples: int,
    progress: Progress,
) -> tuple[pd.DataFrame, list[Note]]:
    """The comparison, and any warnings. One fit learns what all the numbers share."""
    assert isinstance(table.rows, Dataset)
    n_resamples = check_count("n_resamples", n_resamples, 0)
    seed = settings.random_state
    if not isinstance(seed, int | np.integer):
        seed = int(make_generator(seed).integers(2**63))
    limits = settings.bound.size_limits
    possible = limits.counts(len(table.rows.counted()[1])) if limits else range(1, counts[-1] + 1)
    within = [count for count in counts if count in possible] or list(counts)
    settings = replace(_for_any_count(settings, within), random_state=seed)
    result = fit_table(settings, table, progress)
    assert result.rows is not None
    data = replace(table.rows, groups=table.rows.groups.among(result.schema.group_names))
    fit = FitWithRows.of(settings, result, data, result.rows.labels)
    frame = compare_counts(fit.sample(len(fit.data)), counts, n_resamples, progress)
    notes = [own for own in result.warnings if not isinstance(own, MostClustersReached)]
    if unmet := frame.index[frame["parity"].isna()].tolist():
        notes = [own for own in notes if not isinstance(own, BOUND_LIMITS)]
        notes.append(CountsOutOfReach(unmet, result.bound))
    return frame, notes


def _for_any_count(settings: FitSettings, counts: Sequence[int]) -> FitSettings:
    """Settings that learn the number within these `counts`, and make no draws."""
    if isinstance(settings, KMeansSettings):
        return replace(settings, n_clusters=counts[0] if settings.bound.size_limits else 1)
    fewest = min(max(settings.min_clusters, counts[0]), counts[-1])
    free = search_only(settings, n_clusters=None, min_clusters=fewest, max_clusters=counts[-1])
    return replace(free, where_possible=True)
