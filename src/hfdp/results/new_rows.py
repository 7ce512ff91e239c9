"""What a user should be warned of about new rows, and about the way they were placed."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from hfdp._messages import Note
from hfdp._types import Floats, Ints
from hfdp.data.dataset import Dataset
from hfdp.fairness.bounds import Bound
from hfdp.preprocessing.far_values import AboutFarValues
from hfdp.preprocessing.recoding import TwoValues
from hfdp.results.result import Result

_MOST_DRIFT = 1.5
"""How many standard deviations new rows' median of a recoded column may be from the fit's mean."""

_FAR = 100.0
"""Where a model has no fences, a value is far if it is this many spreads beyond every centre."""

_ROWS_TO_DIVIDE = 10
"""With this many rows of each group for each cluster, the size of a batch is no excuse."""


@dataclass(frozen=True)
class FarNewValues(AboutFarValues):
    treatment: str
    template = (
        "Some values lie very far from those of the fit ({where}). {treatment} Check that they are "
        "not errors, codes or other units."
    )


@dataclass(frozen=True)
class ThirdValues(AboutFarValues):
    template = (
        "Some values are neither of the two that their column had in the fit ({where}). Each "
        "counts as the nearer one."
    )


@dataclass(frozen=True)
class UnitsMayDiffer(Note):
    """The new rows' median of a column is far from every cluster's mean."""

    column: Any
    median: float
    lowest: float
    highest: float
    template = (
        "Column {column!r} is typically {median:.6g} here, but the clusters' means are "
        "{lowest:.6g} to {highest:.6g}. Check its units."
    )


@dataclass(frozen=True)
class BatchTooSmall(Note):
    bound: Bound
    n_rows: int
    n_used: int
    n_wanted: int
    template = (
        "These {n_rows:,} rows belong in {n_wanted} clusters, but are too few in some group to "
        "fill more than {n_used} under {bound}. Gather a larger batch, or place each row on its "
        "own, without the guarantee."
    )


@dataclass(frozen=True)
class SegmentsLeftEmpty(Note):
    bound: Bound
    n_rows: int
    n_used: int
    n_clusters: int
    template = (
        "These {n_rows:,} rows can fill only {n_used} of the {n_clusters} clusters under {bound}, "
        "so the others are empty. Gather a larger batch, or place each row on its own, without the "
        "guarantee."
    )


@dataclass(frozen=True)
class WeightsMissing(Note):
    template = (
        "The model was fitted with weights, but these rows have none. Each counts once, so the "
        "bound may not hold by weight. Give {arg:sample_weight}."
    )


@dataclass(frozen=True)
class BatchHasOneGroup(Note):
    group: Any
    template = "Only the group {group!r} is counted in these rows, so nothing is being balanced."


@dataclass(frozen=True)
class BatchHasNoGroups(Note):
    template = (
        "None of these rows has a group that is counted, so nothing is being balanced, and their "
        "fairness is unknown. To place rows without their groups, fit with {arg:blind=True}."
    )


@dataclass(frozen=True)
class GroupsMovedRows(Note):
    n_rows: int
    template = (
        "To meet the bound, {n_rows:,} of these rows were moved with the help of their groups, so "
        "these labels are not blind."
    )


@dataclass(frozen=True)
class RowsFitNoSegment(Note):
    n_rows: int
    first: int
    template = (
        "Some rows lie far from every segment, further than those of the fit did: {n_rows:,} of "
        "them, starting with {row:{first}}. Each gets a segment, but with even probabilities. "
        "Check their values, or fit again with them."
    )


def about_values(result: Result, X: Floats) -> list[Note]:
    """Where encoded rows have values unlike any that the model was fitted on."""
    preprocessor, names = result.predictor.preprocessor, list(result.schema.feature_types)
    fenced = preprocessor.count_far(X)
    treatment = "They count as the nearest ordinary value."
    if preprocessor.recoding:
        treatment = "They count as missing."
    third = _count_third_values(result, X)
    unfenced = np.where(fenced | third, 0, _count_beyond_centres(result, X))

    n_named = int(unfenced.sum() + third.sum())
    if result.is_blind:
        treatment = "The scorecard takes them as the ends of the range that it has points for."
        fenced, unfenced, third = fenced + unfenced, 0 * fenced, 0 * third

    def named(counts: Ints) -> dict[Any, int]:
        return {names[j]: int(counts[j]) for j in np.flatnonzero(counts)}

    found = (
        FarNewValues(named(fenced), treatment),
        FarNewValues(named(unfenced), "They alone may decide their rows' clusters."),
        ThirdValues(named(third)),
    )
    notes: list[Note] = [note for note in found if note.counts]
    return notes + about_strays(result, X, n_named)


def about_strays(result: Result, X: Floats, n_named: int = 0) -> list[Note]:
    """Where more rows fit no segment than have values that were named already."""
    strays = np.flatnonzero(result.strays(X))
    return [RowsFitNoSegment(len(strays), int(strays[0]))] if len(strays) > n_named else []


def _count_third_values(result: Result, X: Floats) -> Ints:
    recoding, counts = result.predictor.preprocessor.recoding, np.zeros(X.shape[1], dtype=np.int64)
    for j, own in enumerate(recoding.treatments if recoding else ()):
        if isinstance(own, TwoValues):
            off = np.minimum(abs(X[:, j] - own.first), abs(X[:, j] - own.second))
            counts[j] = (off > 1e-4 * abs(own.second - own.first)).sum()
    return counts


def _spreads(result: Result) -> Floats:
    spreads: Floats = np.hypot.reduce(result.predictor.preprocessor.basis.loadings, initial=0.0)
    return spreads


def _count_beyond_centres(result: Result, X: Floats) -> Ints:
    preprocessor, centres = result.predictor.preprocessor, result.clusters.centres
    spreads = _spreads(result)
    reach = _FAR * np.maximum(spreads, np.ptp(centres, axis=0))
    far = (centres.min(axis=0) - reach > X) | (centres.max(axis=0) + reach < X)
    judged = preprocessor.kinds.named("numeric") & ~preprocessor.recoded & (spreads > 0)
    return np.where(judged, far.sum(axis=0), 0)


def about_units(result: Result, X: Floats) -> list[Note]:
    """Where most rows lie so far from every cluster that their units have probably changed."""
    preprocessor, spreads, found = result.predictor.preprocessor, _spreads(result), list[Note]()
    for j, column in enumerate(result.schema.features):
        values, centres = X[~np.isnan(X[:, j]), j], result.clusters.centres[:, j]
        if column.levels or len(values) < 10 or spreads[j] == 0:
            continue
        middle, reach = np.median(values), max(spreads[j], np.ptp(centres) / 2)
        if preprocessor.recoded[j]:
            strayed = preprocessor.distance_of_amounts(j, values) > _MOST_DRIFT * spreads[j]
        else:
            strayed = not centres.min() - reach <= middle <= centres.max() + reach
        if strayed:
            found.append(UnitsMayDiffer(column.name, middle, centres.min(), centres.max()))
    return found


def about_batch(result: Result, data: Dataset, labels: Ints) -> list[Note]:
    """Where the labels that `assign` gave are fair only because the batch left it no choice, or are
    not those of a blind rule."""
    found, limits = _about_groups(result, data, labels), result.bound.size_limits
    n_used = len(np.unique(labels))
    if limits is not None and limits.least and n_used < result.n_clusters:
        found.append(SegmentsLeftEmpty(result.bound, len(data), n_used, result.n_clusters))
    return found


def _about_groups(result: Result, data: Dataset, labels: Ints) -> list[Note]:
    sizes, limits = data.group_shares().sum(axis=0), result.bound.size_limits
    present = np.flatnonzero(sizes)
    if result.bound.lifted or len(sizes) == 1:
        return []
    if len(present) == 0:
        return [BatchHasNoGroups()]
    if len(present) == 1:
        return [BatchHasOneGroup(data.groups.names[present[0]])]
    if result.is_blind and (n_moved := int((labels != result.predictor.likeliest(data)).sum())):
        return [GroupsMovedRows(n_moved)]
    if limits is not None and limits.least:
        return []
    n_used = len(np.unique(labels))
    if n_used == result.n_clusters or sizes[present].min() >= _ROWS_TO_DIVIDE * result.n_clusters:
        return []
    n_wanted = len(np.unique(result.predictor.likeliest(data)))
    return [BatchTooSmall(result.bound, len(data), n_used, n_wanted)] if n_used < n_wanted else []
