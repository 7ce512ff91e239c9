"""One row of figures for each number of segments, and the one that we would take."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from hfdp._parallel import map_tasks
from hfdp._progress import Progress
from hfdp._types import Ints
from hfdp._validation import make_generator
from hfdp.assignment.expected import make_quota
from hfdp.explain.criteria import judge
from hfdp.explain.fit_with_rows import FitWithRows
from hfdp.fairness.bounds import Bound
from hfdp.inference.matching import adjusted_rand
from hfdp.pipeline.refit import Refit
from hfdp.pipeline.resampling import Resample, refit_resamples, resample_size
from hfdp.pipeline.settings import MixtureSettings
from hfdp.segment.segmenter import Wanted

COLUMNS = ["evidence", "bic", "entropy", "variance_explained", "smallest", "stability", "parity"]

JUDGED_ROWS = 5000
"""The other numbers of segments are searched, and all are judged, on at most this many rows."""

_REPRODUCES_WELL, _AS_GOOD = 0.9, 0.05
"""Of a model that cannot choose, we take the most segments with this stability, or else the fewest
that come this near to the best."""


def compare_counts(
    fit: FitWithRows,
    counts: Sequence[int],
    n_resamples: int,
    progress: Progress,
) -> pd.DataFrame:
    """The fit's own number has the fit's own labels. One that the bound rules out has only NaN."""
    result, n_jobs = fit.result, fit.settings.n_jobs
    rng = make_generator(fit.settings.random_state)
    fit = fit.take(fit.data.sorted_by_stratum())
    is_whole = len(fit.data) == result.n_counted
    bound = result.bound if is_whole else result.bound.for_sample_of(result.n_counted)
    quota = make_quota(fit.data.groups, bound)
    most = quota.without_sizes().most_clusters(max(counts))
    reachable = [k for k in counts if k == result.n_clusters or (k <= most and quota.reaches(k))]
    rows = np.sort(fit.data.sample_rows(rng, JUDGED_ROWS))
    judged = fit.take(rows)

    labelings = {1: np.zeros(len(fit.data), dtype=np.int64), result.n_clusters: fit.labels}
    refit, weight = Refit.of(fit.settings, result), len(fit.data) / len(rows)
    sample = Resample(judged.data, rows, quota.take(rows), weight, most)
    if others := [k for k in reachable if k not in labelings]:
        progress.stage("Trying other numbers of segments")
        rules = refit.for_each(list(map(Wanted.exactly, others)), rng, sample, judged.labels)
        placed = map_tasks(
            lambda rule: rule.assign_sample(fit.data, result.n_counted), rules, n_jobs=n_jobs
        )
        labelings |= zip(others, placed, strict=True)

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

    def agreements(generator: np.random.Generator, sample: Resample) -> list[float]:
        rules = refit.for_each(each, generator, sample)
        placed = (rule.assign_sample(judged.data, fit.result.n_counted) for rule in rules)
        return list(map(adjusted_rand, labelings.values(), placed))

    found = refit_resamples(
        rng,
        agreements,
        fit.data,
        max(labelings),
        resample_size(fit.data, max(labelings), chooses=fit.result.is_adaptive),
        bound,
        n_resamples,
        fit.settings.n_jobs,
        progress,
        "Grading the other numbers",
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
    return int(refit.for_each([wanted], rng, sample, labels)[0].prices.shape[1])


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
