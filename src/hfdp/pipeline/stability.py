"""Measure a finished fit against refits on resampled rows."""

from dataclasses import dataclass, replace

import numpy as np

from hfdp._messages import listing
from hfdp._parallel import stream_tasks
from hfdp._progress import Progress
from hfdp._types import Floats, Ints
from hfdp._validation import make_generator
from hfdp.assignment.expected import make_quota
from hfdp.data.dataset import Dataset
from hfdp.data.row_order import order_by_values
from hfdp.fairness.forecast import HeldOut
from hfdp.inference.matching import adjusted_rand, best_jaccards, overlap, pair_up
from hfdp.pipeline.held_out import forecast_parity, hold_out
from hfdp.pipeline.refit import Refit
from hfdp.pipeline.resampling import N_REFITS, Refitting, Resample, refit_resamples, resample_size
from hfdp.pipeline.settings import FitSettings
from hfdp.results.predictor import Predictor
from hfdp.results.result import Result
from hfdp.results.stability import REPRODUCES, Stability

COMPARED_ROWS = 20_000
"""Segments are paired and compared on at most this many rows."""

_MORE_CLUSTERS = 4
"""A refit of the adaptive model may find this many more clusters than the fit."""


@dataclass(frozen=True)
class Refits:
    """The refits' `rules`, and for each the fit's segment that each of its own is, or -1."""

    rules: list[Predictor]
    partners: list[Ints]

    def chances(self, data: Dataset, labels: Ints, n_jobs: int | None = None) -> Floats:
        """The share of refits that put each of these rows in its segment, taking it on its own.

        So each keeps its resample's prices: in another sample the bound would move other rows.
        """
        if not self.rules:
            return np.ones(len(data))
        placed = stream_tasks(lambda rule: rule.likeliest(data), self.rules, n_jobs=n_jobs)
        kept = np.zeros(len(data))
        for theirs, partners in zip(placed, self.partners, strict=True):
            kept += partners[theirs] == labels
        return kept / len(self.rules)


@dataclass(frozen=True)
class _Trial:
    """Refit the `result` on a resample, and try that on the `compared` rows at `positions`."""

    refit: Refitting
    result: Result
    compared: Dataset
    positions: Ints

    def __call__(
        self, rng: np.random.Generator, sample: Resample
    ) -> tuple[Predictor, Ints, HeldOut]:
        """The refit's rule, its fair labels of the compared rows, and its tables."""
        rule, result = self.refit(rng, sample), self.result
        placed = rule.assign_sample(self.compared, result.n_counted, thorough=False)
        others = np.flatnonzero(~np.isin(self.positions, sample.rows))
        return rule, placed, hold_out(result, rule, sample.data, self.compared.take(others))


def grade_fit(
    settings: FitSettings, result: Result, data: Dataset, labels: Ints, progress: Progress
) -> tuple[Stability, Refits]:
    """What `hfdp.stability` gives with the fit's own seed and threads."""
    rng, refit = make_generator(settings.random_state), Refit.of(settings, result)
    return measure_stability(rng, refit, result, data, labels, N_REFITS, settings.n_jobs, progress)


def require_every_group(data: Dataset) -> None:
    """Raise an error unless refits of these rows could be like the fit."""
    absent = np.flatnonzero(data.counted()[1].group_shares().sum(axis=0) == 0)
    if len(absent):
        raise ValueError(
            f"These rows lack the group {listing([data.groups.names[a] for a in absent])}, so they "
            "cannot be fitted as the model was. Pass the rows that it was fitted on."
        )


def measure_stability(
    rng: np.random.Generator,
    refit: Refitting,
    result: Result,
    data: Dataset,
    labels: Ints,
    count: int,
    n_jobs: int | None,
    progress: Progress,
) -> tuple[Stability, Refits]:
    """From `count` refits of these labelled rows, whose groups are numbered as the result's are."""
    data = replace(data, groups=data.groups.without_empty_exempt())
    # The adaptive model does not depend on the order of the rows, so neither may its grades.
    order = order_by_values(result.schema, data) if result.is_adaptive else slice(None)
    counted, ordered = data.take(order).counted()
    n_clusters, trials = result.n_clusters, []
    n_rows = resample_size(ordered, n_clusters)
    rows = ordered.sample_rows(rng, COMPARED_ROWS)
    if n_clusters > 1:
        most, bound = max(n_clusters, result.unrevised.n_clusters), result.bound
        if result.is_adaptive:
            quota = make_quota(ordered.groups.take(ordered.sorted_by_stratum()), bound)
            most = max(quota.without_sizes().most_clusters(most + _MORE_CLUSTERS), most)
        trial = _Trial(refit, result.without_rows(), ordered.take(rows), rows)
        trials = refit_resamples(rng, trial, ordered, most, n_rows, bound, count, n_jobs, progress)
    rules, placed = [rule for rule, _, _ in trials], [z for _, z, _ in trials]
    reference = labels[order][counted][rows]
    counts = [rule.n_clusters for rule in rules]
    overlaps = [overlap(z, reference, k, n_clusters) for z, k in zip(placed, counts, strict=True)]
    refits = Refits(rules, list(map(pair_up, overlaps)))
    jaccards = [best_jaccards(shared) for shared in overlaps] or [np.ones(1)]
    indices = [adjusted_rand(reference, z) for z in placed] or [1.0]
    stability = Stability(
        clusters=np.mean(jaccards, axis=0),
        rows=refits.chances(data, labels, n_jobs),
        overall=float(np.mean(indices)),
        n_resamples=len(rules),
        resample_size=n_rows,
        n_agreeing=sum(index >= REPRODUCES for index in indices[: len(rules)]),
        n_fewer=sum(k < n_clusters for k in counts),
        n_more=sum(k > n_clusters for k in counts),
        natural=result.is_natural,
        numbers=result.numbers,
        revised=result.is_redrawn,
        forecast=forecast_parity(result, ordered, [held_out for _, _, held_out in trials]),
    )
    return stability, refits
