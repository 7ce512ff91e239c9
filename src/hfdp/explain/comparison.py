"""One row of figures for each number of segments, and the one that we would take."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from hfdp._messages import Note
from hfdp._parallel import map_tasks
from hfdp._progress import Progress
from hfdp._types import Ints
from hfdp._validation import check_count, make_generator
from hfdp.assignment.expected import make_quota
from hfdp.data.dataset import Dataset
from hfdp.data.training import TrainingTable
from hfdp.explain.criteria import judge
from hfdp.explain.fit_with_rows import FitWithRows
from hfdp.fairness.bounds import Bound
from hfdp.inference.matching import adjusted_rand
from hfdp.pipeline.refit import Refit
from hfdp.pipeline.resampling import Resample, refit_resamples, resample_size
from hfdp.pipeline.run import fit_table
from hfdp.pipeline.settings import (
    FitSettings,
    KMeansSettings,
    MixtureSettings,
    check_clusters,
    search_only,
)
from hfdp.results.formatting import in_a_sentence
from hfdp.results.notes import BOUND_LIMITS, MostClustersReached
from hfdp.segment.segmenter import Wanted

COLUMNS = ["evidence", "bic", "entropy", "variance_explained", "smallest", "stability", "parity"]

JUDGED_ROWS = 5000
"""The other numbers of segments are searched, and all are judged, on at most this many rows."""

_STAGE = "Trying other numbers of segments"

_REPRODUCES_WELL, _AS_GOOD = 0.9, 0.05
"""Of a model that cannot choose, we take the most segments with this stability, or else the fewest
that come this near to the best."""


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
    return sorted({check_clusters("n_clusters", count) for count in given})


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
    notes = [note for note in result.warnings if not isinstance(note, MostClustersReached)]
    if unmet := frame.index[frame["parity"].isna()].tolist():
        notes = [note for note in notes if not isinstance(note, BOUND_LIMITS)]
        notes.append(CountsOutOfReach(unmet, result.bound))
    return frame, notes


def _for_any_count(settings: FitSettings, counts: Sequence[int]) -> FitSettings:
    """Settings that learn the number within these `counts`, and make no draws."""
    if isinstance(settings, KMeansSettings):
        return replace(settings, n_clusters=counts[0] if settings.bound.size_limits else 1)
    fewest = min(max(settings.min_clusters, counts[0]), counts[-1])
    free = search_only(settings, n_clusters=None, min_clusters=fewest, max_clusters=counts[-1])
    return replace(free, where_possible=True)


def compare_counts(
    fit: FitWithRows, counts: Sequence[int], n_resamples: int, progress: Progress
) -> pd.DataFrame:
    """The fit's own number has the fit's own labels. One that the bound rules out has only NaN."""
    result, n_jobs = fit.result, fit.settings.n_jobs
    rng = make_generator(fit.settings.random_state)
    fit = fit.take(fit.data.sorted_by_stratum())
    is_whole = len(fit.data) == result.n_counted
    bound = result.bound if is_whole else result.bound.for_sample_of(result.n_counted)
    quota = make_quota(fit.data.groups, bound).briefly()
    most = quota.without_sizes().most_clusters(max(counts))
    reachable = [k for k in counts if k == result.n_clusters or (k <= most and quota.reaches(k))]
    rows = np.sort(fit.data.sample_rows(rng, JUDGED_ROWS))
    judged = fit.take(rows)

    labelings = {1: np.zeros(len(fit.data), dtype=np.int64), result.n_clusters: fit.labels}
    refit, weight = Refit.of(fit.settings, result), len(fit.data) / len(rows)
    sample = Resample(judged.data, rows, quota.take(rows), weight, most)
    if others := [k for k in reachable if k not in labelings]:
        progress.stage(_STAGE)
        rules = refit.for_each(list(map(Wanted.exactly, others)), rng, sample, judged.labels)
        placed = map_tasks(
            lambda rule: rule.assign_sample(fit.data, result.n_counted, thorough=False),
            rules,
            n_jobs=n_jobs,
        )
        labelings |= zip(others, placed, strict=True)
    if result.is_blind:
        # A refit gives its nearest card where it finds none.
        on_judged = make_quota(judged.data.groups, result.bound.for_sample_of(result.n_counted))
        unmet = [k for k in others if not on_judged.holds(labelings[k][rows], k)]
        reachable = [k for k in reachable if k not in unmet]

    stabilities, graded = {}, {k: labelings[k][rows] for k in reachable if k > 1}
    if graded and n_resamples:
        stabilities = _stabilities(rng, fit, judged, graded, bound, n_resamples, progress)

    shown = {k: np.unique(labelings[k][rows], return_inverse=True)[1] for k in {1, *reachable}}
    criteria = judge(rng, refit.settings, result, judged.data, shown)
    weights = np.ones(len(fit.data)) if fit.data.groups.weights is None else fit.data.groups.weights
    table = {}
    for k in reachable:
        labels, (evidence, bic, entropy) = labelings[k], criteria[k]
        table[k] = [
            evidence - criteria[1].evidence,
            bic,
            entropy,
            fit.variance_explained(labels),
            np.bincount(labels, weights, k).min() / weights.sum(),
            stabilities.get(k, np.nan) if k > 1 else np.nan,
            result.bound.parity(fit.counts(labels)),
        ]
    frame = pd.DataFrame.from_dict(table, "index", np.float64, COLUMNS)
    frame = frame.reindex(pd.Index(counts, name="n_clusters"))
    chosen = _as_a_fit_would(rng, refit, sample, judged.labels)
    if chosen not in reachable:
        chosen = _by_stability(frame.dropna(subset="parity"))
    return frame.assign(chosen=frame.index == chosen)


def _stabilities(
    rng: np.random.Generator,
    fit: FitWithRows,
    judged: FitWithRows,
    labelings: dict[int, Ints],
    bound: Bound,
    n_resamples: int,
    progress: Progress,
) -> dict[int, float]:
    """The refits' mean adjusted Rand index with each of these `labelings` of the `judged` rows."""
    refit, each = Refit.of(fit.settings, fit.result), list(map(Wanted.exactly, labelings))
    data, n_counted = judged.data, fit.result.n_counted

    def agreements(generator: np.random.Generator, sample: Resample) -> list[float]:
        rules = refit.for_each(each, generator, sample)
        placed = (rule.assign_sample(data, n_counted, thorough=False) for rule in rules)
        return list(map(adjusted_rand, labelings.values(), placed))

    found = refit_resamples(
        rng,
        agreements,
        fit.data,
        max(labelings),
        resample_size(fit.data, max(labelings)),
        bound,
        n_resamples,
        fit.settings.n_jobs,
        progress,
        _STAGE,
    )
    return dict(zip(labelings, np.mean(found, axis=0).tolist(), strict=True))


def _as_a_fit_would(
    rng: np.random.Generator, refit: Refit, sample: Resample, labels: Ints
) -> int | None:
    """The number that the fit learned. If it was told one, that which it would have learned."""
    settings, result = refit.settings, refit.result
    if not isinstance(settings, MixtureSettings):
        return None
    if not settings.fixed:
        return result.n_clusters
    if not settings.adaptive or result.bound.size_limits or sample.most_clusters < 2:
        return result.n_natural_clusters if result.n_natural_clusters != 1 else None
    wanted = Wanted(2, sample.most_clusters, fixed=False)
    return refit.for_each([wanted], rng, sample, labels)[0].n_clusters


def _by_stability(frame: pd.DataFrame) -> int | None:
    """Without refits, it goes by BIC."""
    stability = frame["stability"].dropna()
    if frame.empty:
        return None
    if stability.empty:
        return int(frame["bic"].idxmin())
    if stability.max() >= _REPRODUCES_WELL:
        return int(stability.index[stability >= _REPRODUCES_WELL].max())
    return int(stability.index[stability >= stability.max() - _AS_GOOD].min())
