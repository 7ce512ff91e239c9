"""All that the report and the terminal say of a fit beyond its result."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import zip_longest

import pandas as pd

from hfdp._progress import Progress
from hfdp._spare_processes import anywhere, head_start
from hfdp._types import Ints
from hfdp.data.dataset import Dataset
from hfdp.data.schema import TableSchema
from hfdp.explain.any_columns import Described
from hfdp.explain.comparison import compare_counts
from hfdp.explain.descriptions import Description, describe
from hfdp.explain.fairness_cost import FairnessCost, cost_of_fairness, label_before_the_fit
from hfdp.explain.fit_with_rows import FitWithRows
from hfdp.explain.influence import Influence, influences
from hfdp.explain.moved import Moved, who_moved
from hfdp.explain.outcomes import Outcome, outcomes_of
from hfdp.explain.profile import AS_NAMED, Profile, Wording
from hfdp.pipeline.settings import FitSettings, MixtureSettings
from hfdp.results.result import Result

N_BRIEF_REFITS = 4
"""For the stability of each other number of segments."""

_MOST_ROWS = 50_000
"""The alternatives to a fit are measured on at most this many rows."""

_USUAL_MOST, _MOST_COUNTS = 6, 9


@dataclass(frozen=True)
class Shown:
    """What a reader is to see beside the features: any `described` columns, and their `wording`.

    Those are of the fit's rows, unless they are of another sample with its own `labels`.
    """

    described: Described | None = None
    wording: Wording = AS_NAMED
    labels: Ints | None = None


@dataclass(frozen=True)
class Explanation:
    """`described` is the profile by columns that were not clustered on. `leading` are the features
    that the descriptions speak of, and then the others, by their positions in the profile."""

    profile: Profile
    descriptions: list[str]
    leading: list[int]
    influences: list[Influence]
    moved: Moved | None
    described: Profile | None
    outcomes: list[Outcome]
    cost: FairnessCost | None
    comparison: pd.DataFrame | None


def start_on_cost(
    settings: FitSettings, schema: TableSchema, data: Dataset
) -> Callable[[], Ints] | None:
    """Give the fit without groups a head start, unless it has to wait for the fair one.

    That decides which rows of a large table are explained, and k-means' number of clusters.
    """
    if isinstance(settings, MixtureSettings) and len(data) <= _MOST_ROWS:
        return head_start(label_before_the_fit, settings, schema, data)
    return None


def explain(
    settings: FitSettings,
    result: Result,
    data: Dataset,
    labels: Ints,
    shown: Shown,
    progress: Progress,
    *,
    with_cost: bool,
    other_counts: bool,
    grade_counts: bool,
    started: Callable[[], Ints] | None = None,
) -> Explanation:
    """From the fitted rows or a sample of them. The three flags ask for what takes further fits.

    `started` is what `start_on_cost` gave.
    """
    fit = FitWithRows.of(settings, result, data, labels)
    count, weights = result.n_clusters, data.groups.weights
    described, outcomes = None, []
    profile = Profile.of(result.schema.features, data.X, labels, count, weights, shown.wording)
    are_fits_rows = shown.labels is None
    if shown.described is not None:
        columns, values = shown.described.columns, shown.described.values
        wording = replace(shown.wording, are_outcomes=True)
        labels = labels if shown.labels is None else shown.labels
        described = Profile.of(columns, values, labels, count, weights, wording)
        outcomes = outcomes_of(described, fit if are_fits_rows else None)
    sample, n_refits = fit.sample(_MOST_ROWS), N_BRIEF_REFITS * grade_counts
    cost = comparison = None
    if other_counts:
        fitted = sample.unrevised
        counts = _counts_around(fitted.result.n_clusters)
        comparison = compare_counts(fitted, counts, n_refits, progress)
    if with_cost and len(result.schema.group_names) > 1:
        progress.stage("Fitting without the groups")
        first = None if started is None else started()
        cost = anywhere(cost_of_fairness, replace(sample, result=result.without_rows()), first)
    asked = described.features if described and are_fits_rows else ()
    moved = who_moved(fit, profile.features, [one for one in asked if one.total is not None])
    descriptions = describe(profile)
    return Explanation(
        profile,
        [description.text for description in descriptions],
        _leading(descriptions, len(profile.features)),
        influences(fit),
        moved,
        described,
        outcomes,
        cost,
        comparison,
    )


def _leading(descriptions: list[Description], n_features: int) -> list[int]:
    """Every segment's first trait comes before any segment's second."""
    by_rank = zip_longest(*(description.features for description in descriptions))
    spoken_of = (j for rank in by_rank for j in rank if j is not None)
    return list(dict.fromkeys([*spoken_of, *range(n_features)]))


def _counts_around(count: int) -> list[int]:
    """One segment, and a run of numbers that goes two beyond the fit's."""
    run = range(2, max(_USUAL_MOST, count + 2) + 1)
    return [1, *run[-_MOST_COUNTS:]]
