"""All that the report and the terminal say of a fit beyond its result."""

from dataclasses import dataclass
from typing import Self

import pandas as pd

from hfdp._progress import Progress
from hfdp.explain.comparison import compare_counts
from hfdp.explain.descriptions import describe
from hfdp.explain.fairness_cost import FairnessCost, cost_of_fairness
from hfdp.explain.fit_with_rows import FitWithRows
from hfdp.explain.profile import Profile
from hfdp.results.stability import Stability

N_BRIEF_REFITS = 4
"""For the stability of each other number of segments."""

_MOST_ROWS = 50_000
"""The alternatives to a fit are measured on at most this many rows."""

_USUAL_MOST, _MOST_COUNTS = 6, 9


@dataclass(frozen=True)
class Explanation:
    """`described` is the profile by columns that were not clustered on."""

    profile: Profile
    descriptions: list[str]
    described: Profile | None
    cost: FairnessCost | None
    comparison: pd.DataFrame | None

    @classmethod
    def of(
        cls,
        fit: FitWithRows,
        stability: Stability | None,
        progress: Progress,
        described: Profile | None = None,
        *,
        other_counts: bool = True,
        with_cost: bool = True,
    ) -> Self:
        """`other_counts` and `with_cost` ask for the comparisons that take further fits."""
        result, cost, comparison = fit.result, None, None
        columns, data = result.schema.features, fit.data
        profile = Profile.of(columns, data.X, fit.labels, result.n_clusters, data.groups.weights)
        sample = fit.sample(_MOST_ROWS)
        if with_cost and len(result.schema.group_names) > 1:
            progress.stage("Fitting without the groups")
            cost = cost_of_fairness(sample)
        if other_counts:
            n_refits = N_BRIEF_REFITS if stability else 0
            counts = _counts_around(result.n_clusters)
            comparison = compare_counts(sample, counts, n_refits, progress)
        return cls(profile, describe(profile), described, cost, comparison)


def _counts_around(count: int) -> list[int]:
    """One segment, and a run of numbers that goes two beyond the fit's."""
    run = range(2, max(_USUAL_MOST, count + 2) + 1)
    return [1, *run[-_MOST_COUNTS:]]
