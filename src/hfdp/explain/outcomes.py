"""Columns that were not clustered on, by segment and by segment and group.

The bound balances who is in a segment. What happens to them there can still differ by group.
"""

from dataclasses import dataclass
from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from hfdp._types import Floats
from hfdp.explain.estimates import FEWEST_SHOWN, Estimates, Item, items_of
from hfdp.explain.fit_with_rows import FitWithRows
from hfdp.explain.profile import Profile
from hfdp.results.formatting import group_text

_MOST_GROUPS = 12

_FEWEST_ROWS = 10
"""Two groups are compared in a segment only if each has this many rows there."""

_FALSE_ALARMS = 0.05
"""The chance that any gap is named where the groups do not differ at all."""


@dataclass(frozen=True)
class Outcome:
    """An `item` in each segment: among all its rows, and among those of each of the groups."""

    item: Item
    overall: Estimates
    by_group: dict[str, Estimates]


class Gap(NamedTuple):
    """In the segment at this position, an outcome is clearly `lower` in one group than another."""

    outcome: Outcome
    segment: int
    lower: str
    higher: str


def outcomes_of(described: Profile, fit: FitWithRows | None) -> list[Outcome]:
    """The `fit` has the groups of the profile's rows, if those are known."""
    labels, count, weights = described.labels, len(described.sizes), described.weights
    groups = {} if fit is None else _largest_groups(fit)
    return [
        Outcome(
            item,
            Estimates.of(item, labels, count, weights),
            {
                name: Estimates.of(item, labels, count, rows).of_at_least(FEWEST_SHOWN)
                for name, rows in groups.items()
            },
        )
        for feature in described.features
        for item in items_of(feature)
    ]


def _largest_groups(fit: FitWithRows) -> dict[str, Floats]:
    """Each row's weight in each group. Where groups are uncertain, it has some in all."""
    shown = fit.result.shown_groups
    if len(shown.names) < 2:
        return {}
    members = np.vstack(shown.tables(np.eye(len(shown.schema.group_names))))
    sizes = members @ fit.counts(0 * fit.labels)[:, 0]
    largest = np.sort(np.argsort(-sizes, kind="stable")[:_MOST_GROUPS])
    shares, weights = fit.data.group_shares(), fit.data.groups.weights
    return {
        group_text(shown.names[a]): shares @ members[a] * (1.0 if weights is None else weights)
        for a in largest
    }


def clearest_gaps(outcomes: list[Outcome]) -> list[Gap]:
    """For each number or flag, the clearest gap if it is beyond chance among all of them."""
    found = [
        (_errors_apart(outcome, k, *pair), Gap(outcome, k, *pair))
        for outcome in outcomes
        if len(outcome.item.feature.column.levels) <= 2
        for k in range(len(outcome.overall.values) - 1)
        for pair in _pairs(outcome, k)
    ]
    least = ndtri(1 - _FALSE_ALARMS / (2 * max(len(found), 1)))
    clearest: dict[object, Gap] = {}
    for errors, gap in sorted(found, key=lambda pair: -pair[0]):
        if errors > least:
            clearest.setdefault(gap.outcome.item.feature.column.name, gap)
    return list(clearest.values())


def _pairs(outcome: Outcome, k: int) -> list[tuple[str, str]]:
    """Each has the group with the lower value first."""
    groups = {
        name: found for name, found in outcome.by_group.items() if found.n_rows[k] >= _FEWEST_ROWS
    }
    return list(combinations(sorted(groups, key=lambda name: groups[name].values[k]), 2))


def _errors_apart(outcome: Outcome, k: int, lower: str, higher: str) -> float:
    """A group's own error is too small where it has hardly any cases, so it counts as no less than
    that of so many of the segment's rows."""
    pair, overall = (outcome.by_group[lower], outcome.by_group[higher]), outcome.overall
    as_usual = overall.errors[k] ** 2 * overall.n_rows[k]
    variance = sum(max(one.errors[k] ** 2, as_usual / one.n_rows[k]) for one in pair)
    return float((pair[1].values[k] - pair[0].values[k]) / np.sqrt(variance)) if variance else 0.0
