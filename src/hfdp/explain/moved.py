"""Who the bound moved: which group, into which segment, and how they differ from the rest of it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from hfdp._types import Ints, Mask
from hfdp.explain.estimates import FEWEST_SHOWN, Item, items_of
from hfdp.explain.fit_with_rows import FitWithRows
from hfdp.explain.profile import FeatureProfile
from hfdp.explain.separation import ranks_of
from hfdp.pipeline.certainty import moved_by_prices
from hfdp.results.formatting import group_text

_MOST_FLOWS, _MOST_FEATURES = 8, 40

_MOST_ROWS = 50_000
"""All rows are counted, but they are described by so many."""

_PREFERENCE = 0.8
"""An amount that was asked for is shown if it differs this much of what any feature does."""


class Contrast(NamedTuple):
    """A `statistic` of a feature among some moved rows, and in all of their segment.

    `size` is how far they stand from its other rows, from 0 to 1: the chance that one of them has
    the higher value, less the chance of the lower.
    """

    feature: FeatureProfile
    statistic: str
    theirs: float
    segments: float
    size: float

    @property
    def is_median(self) -> bool:
        return not self.feature.column.levels


class Flow(NamedTuple):
    """So many rows of a `group` are in the segment at this position, `instead_of` another."""

    group: str
    n_rows: int
    segment: int
    instead_of: int
    contrast: Contrast


@dataclass(frozen=True)
class Moved:
    """`n_rows` of the `n_seen` were moved. Of their `flows`, the most striking comes first."""

    n_rows: int
    n_seen: int
    flows: list[Flow]


def who_moved(
    fit: FitWithRows, features: Sequence[FeatureProfile], amounts: Sequence[FeatureProfile]
) -> Moved | None:
    """The profiles are of the fit's rows. A blind rule has no prices that could move any."""
    result, data, labels = fit.result, fit.data, fit.labels
    if result.is_blind or not result.bound.moves_rows(len(result.schema.group_names)):
        return None
    free = result.predictor.without_prices().likeliest(data)
    moved = fit.moved
    moved = moved_by_prices(result.predictor, data, labels, free) if moved is None else moved
    groups = data.groups.codes if data.groups.shares is None else data.groups.shares.argmax(axis=1)
    keys = np.column_stack([groups, labels, free])[moved & (free != labels)]
    kinds, counts = np.unique(keys, axis=0, return_counts=True)
    names = [*map(group_text, result.schema.group_names), "not counted"]
    seen = np.sort(data.sample_rows(np.random.default_rng(0), _MOST_ROWS))
    measures, preferred = (_items(some, seen) for some in (features[:_MOST_FEATURES], amounts))
    flows = []
    for at in np.argsort(-counts, kind="stable")[:_MOST_FLOWS]:
        (a, k, other), n_rows = kinds[at].tolist(), int(counts[at])
        rows = moved & (groups == a) & (labels == k) & (free == other)
        if contrast := _clearest(measures, preferred, rows[seen], labels[seen] == k):
            flows.append(Flow(names[a], n_rows, k, other, contrast))
    flows.sort(key=lambda flow: -np.sqrt(flow.n_rows) * flow.contrast.size**2)
    return Moved(int(moved.sum()), len(labels), flows)


def _items(features: Sequence[FeatureProfile], rows: Ints) -> list[Item]:
    of_rows = (replace(feature, values=feature.values[rows]) for feature in features)
    return [item for feature in of_rows for item in items_of(feature)]


def _clearest(
    measures: list[Item], preferred: list[Item], rows: Mask, segment: Mask
) -> Contrast | None:
    def best(items: list[Item]) -> Contrast | None:
        found = (_contrast(item, rows, segment) for item in items)
        return max(filter(None, found), key=lambda contrast: contrast.size, default=None)

    of_features, of_amounts = best(measures), best(preferred)
    if of_features and of_amounts and of_amounts.size < _PREFERENCE * of_features.size:
        return of_features
    return of_amounts or of_features


def _contrast(item: Item, rows: Mask, segment: Mask) -> Contrast | None:
    """The `rows` are some of the `segment`'s."""
    segment = segment & ~np.isnan(item.values)
    values, are_moved = item.values[segment], rows[segment]
    if not FEWEST_SHOWN <= are_moved.sum() < len(values):
        return None
    middle, statistic = (np.mean, item.statistic) if item.is_share else (np.median, "median")
    theirs, usual = float(middle(values[are_moved])), float(middle(values))
    ranks = ranks_of(values)
    size = 2 * abs(ranks[are_moved].mean() - ranks[~are_moved].mean())
    if theirs == usual:
        return None
    if not item.is_share:
        # A median may be one person's value, so it keeps only the digits that show the difference.
        digits = 1 - math.floor(math.log10(abs(theirs - usual)))
        theirs, usual = round(theirs, digits), round(usual, digits)
    return Contrast(item.feature, statistic, theirs, usual, size)
