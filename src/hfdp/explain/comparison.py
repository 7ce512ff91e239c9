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
from hfdp.pipeline.other_counts import refit_counts
from hfdp.pipeline.resampling import Resample, refit_resamples
from hfdp.pipeline.settings import MixtureSettings
from hfdp.results.result import MixtureDetails
from hfdp.results.stability import REPRODUCES

COLUMNS = ["evidence", "bic", "entropy", "variance_explained", "smallest", "stability", "parity"]

JUDGED_ROWS = 5000
"""The other numbers of segments are searched, and all are judged, on at most this many rows."""

_REPRODUCES_WELL, _AS_GOOD = 0.9, 0.05
"""Without natural clusters we take the most segments with this stability, or else the fewest that
come this near to the best."""


def compare_counts(
    fit: FitWithRows,
    counts: Sequence[int],
    n_resamples: int,
    progress: Progress,
    own_stability: float | None = None,
) -> pd.DataFrame:
    """The fit's own number has the fit's own labels. One that the bound rules out has only NaN.

    `own_stability` spares the refits for the former.
    """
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
    if others := [k for k in reachable if k not in labelings]:
        progress.stage("Trying other numbers of segments")
        sample = Resample(judged.data, judged.labels, quota.take(rows), len(fit.data) / len(rows))
        rules = refit_counts(fit.settings, result, others, rng, sample)
        placed = map_tasks(
            lambda rule: rule.assign_sample(fit.data, result.n_counted),
            rules.values(),
            n_jobs=n_jobs,
        )
        labelings |= zip(rules, placed, strict=True)

    stabilities = {} if own_stability is None else {result.n_clusters: own_stability}
    ungraded = {k: labelings[k][rows] for k in reachable if k > 1 and k not in stabilities}
    if ungraded and n_resamples:
        stabilities |= _stabilities(rng, fit, judged, ungraded, bound, n_resamples, progress)

    criteria = judge(fit.settings, result, judged.data, max(counts))
    weights = np.ones(len(fit.data)) if fit.data.groups.weights is None else fit.data.groups.weights
    of_one, table = criteria(labelings[1][rows]).evidence, {}
    for k in reachable:
        labels = labelings[k]
        evidence, bic, entropy = criteria(np.unique(labels[rows], return_inverse=True)[1])
        table[k] = [
            evidence - of_one,
            bic,
            entropy,
            fit.variance_explained(labels),
            np.bincount(labels, weights, k).min() / weights.sum(),
            stabilities.get(k, np.nan) if k > 1 else np.nan,
            result.bound.parity(fit.counts(labels)),
        ]
    frame = pd.DataFrame.from_dict(table, "index", np.float64, COLUMNS)
    frame = frame.reindex(pd.Index(counts, name="n_clusters"))
    return frame.assign(chosen=frame.index == _choose(fit, frame.dropna(subset="parity")))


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

    def agreements(own: np.random.Generator, sample: Resample) -> list[float]:
        rules = refit_counts(fit.settings, fit.result, list(labelings), own, sample)
        placed = (rules[k].assign_sample(judged.data, fit.result.n_counted) for k in labelings)
        return list(map(adjusted_rand, labelings.values(), placed))

    found = refit_resamples(
        rng,
        agreements,
        fit.data,
        fit.labels,
        max(labelings),
        bound,
        n_resamples,
        fit.settings.n_jobs,
        progress,
        "Grading the other numbers",
    )
    return dict(zip(labelings, np.mean(found, axis=0).tolist(), strict=True))


def _choose(fit: FitWithRows, frame: pd.DataFrame) -> int | None:
    """The number that the fit learned, or else the natural one, unless it does not reproduce.

    Failing those, it goes by stability, or without that by BIC.
    """
    settings, result = fit.settings, fit.result
    if frame.empty:
        return None
    stability, wanted = frame["stability"].dropna(), []
    if isinstance(settings, MixtureSettings) and isinstance(result.details, MixtureDetails):
        n_natural = result.details.n_supported or 1
        if not settings.fixed:
            wanted.append(result.n_clusters)
        if n_natural > 1:
            wanted.append(n_natural)
    least = min(REPRODUCES, stability.max() - 2 * _AS_GOOD) if len(stability) else 0.0
    for count in wanted:
        if count in frame.index and stability.get(count, 1.0) >= least:
            return count
    if stability.empty:
        return int(frame["bic"].idxmin())
    if stability.max() >= _REPRODUCES_WELL:
        return int(stability.index[stability >= _REPRODUCES_WELL].max())
    return int(stability.index[stability >= stability.max() - _AS_GOOD].min())
