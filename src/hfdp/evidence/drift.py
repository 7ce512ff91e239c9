"""Hold a batch against the rows of the fit. A change counts if it is beyond chance, and large."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from hfdp._messages import Note, listing
from hfdp._types import Floats, Ints
from hfdp.data.columns import Column
from hfdp.data.dataset import Dataset
from hfdp.evidence import shifts
from hfdp.evidence.monitoring import Monitoring
from hfdp.fairness import intervals
from hfdp.fairness.counting import Count, promised_samples
from hfdp.fairness.sample_table import SampleTable
from hfdp.results.formatting import group_text
from hfdp.results.notes import RuleMissesBound
from hfdp.results.reference import Distribution, Reference, with_groups_unknown
from hfdp.results.result import Result

_FALSE_ALARMS = 0.05 / 4
"""The segments, the columns, the strays and parity each get this share of the false alarms."""

_OF_A_SHARE, _POINTS = 0.25, (0.02, 0.1)
"""A segment's change matters from this much of its share, brought within these limits. Half
of its share always matters."""

_INDEX, _SHIFT = 0.1, 0.25
"""A column's matters from this stability index, or this many standard deviations of its mean."""

_STRAYS = 0.01
_PARITY = 0.1
"""This rise in the share of rows that fit no segment matters, and so does this fall in parity."""


@dataclass(frozen=True)
class ModelLacks(Note):
    """`what` an older model cannot be checked for."""

    what: tuple[str, ...]
    template = (
        "This model was saved before hfdp kept all that monitoring needs, so it cannot check "
        "{listed}. Fit it again, with {arg:previous} to keep its segments."
    )

    def details(self) -> dict[str, Any]:
        return {"listed": "; ".join(self.what)}


@dataclass(frozen=True)
class ComparedUnweighted(Note):
    template = (
        "The model was fitted with weights, but these rows have none. Each row of both counts "
        "once, and parity is not held to the bound. Give {arg:sample_weight}."
    )


@dataclass(frozen=True)
class PlacedWithoutGroups(Note):
    template = (
        "These rows lack a protected column, so their parity is unknown. They, and the fit's rows "
        "beside them, are placed as rows of no group are. If they have it under another name, give "
        "{arg:sensitive_features}."
    )


@dataclass(frozen=True)
class GroupsAbsent(Note):
    names: tuple[str, ...]
    template = "These rows have nobody of {listed}, so their parity says nothing of those people."

    def details(self) -> dict[str, Any]:
        return {"listed": listing(self.names)}


def monitor_batch(result: Result, data: Dataset, *, has_weights: bool) -> Monitoring:
    """Rows whose groups were not given must be exempt."""
    data, notes = data.counted()[1], list[Note]()
    reference = result.reference or _from_clusters(result)
    lacks_weights = result.is_weighted and not has_weights
    if lacks_weights:
        reference = reference.unweighted or reference
        notes.append(ComparedUnweighted())
    before: SampleTable | None = reference.placed.pooled()
    has_groups = data.group_shares().sum() > 0
    if not has_groups and result.schema.grouping:
        before = reference.placed_without_groups
        if result.schema.uncertain:
            data = replace(data, groups=data.all_in_group(0).groups.as_shares())
        data = with_groups_unknown(data)
        notes += [] if result.is_blind else [PlacedWithoutGroups()]
    labels, weights = result.predictor.likeliest(data), data.groups.weights
    count = result.count(data, labels) if has_groups else None
    count = count if count and len(count.names) > 1 else None
    if count and (absent := _absent_groups(result, count)):
        notes.append(GroupsAbsent(absent))
    if result.reference is None:
        notes += _what_it_lacks(result, reference, has_shares=before is not None)
    n_strays, has_many_strays = _strays(result, reference, data)
    return Monitoring(
        segments=_segments(result, before, labels, weights),
        features=_features(result.schema.features, reference, data),
        n_rows=len(data),
        n_strays=n_strays,
        has_many_strays=has_many_strays,
        count=count,
        fit_parity=result.parity,
        parity_fell=bool(count and not lacks_weights and _parity_fell(result, count)),
        is_held_to_bound=not lacks_weights,
        notes=tuple(notes),
    )


def _absent_groups(result: Result, count: Count) -> tuple[str, ...]:
    """Without those that so few rows may well lack by chance."""
    totals = result.clusters.table.sum(axis=1)
    chances = (1 - totals / totals.sum()) ** count.n_rows.sum()
    pairs = zip(result.schema.group_names, chances, strict=False)
    absent = (name for name, chance in pairs if name not in count.names and chance < _FALSE_ALARMS)
    return tuple(map(group_text, absent))


def _from_clusters(result: Result) -> Reference:
    """As much as an older model has: the labels' counts, and those of the columns' levels."""
    table = result.clusters.table * 1.0
    placed = SampleTable(table, table)

    def of_levels(column: Column, by_cluster: Floats) -> Distribution | None:
        if not column.levels:
            return None
        counts = np.append(by_cluster.sum(axis=0), max(table.sum() - by_cluster.sum(), 0))[None]
        return Distribution(np.zeros(0), SampleTable(counts, counts), np.nan, np.nan)

    columns = tuple(map(of_levels, result.schema.features, result.clusters.level_counts))
    is_same_without = result.is_blind or len(result.schema.group_names) == 1
    return Reference(placed, placed.pooled() if is_same_without else None, columns)


def _what_it_lacks(result: Result, reference: Reference, *, has_shares: bool) -> list[Note]:
    pairs = zip(result.schema.feature_types, reference.columns, strict=True)
    unknown = [name for name, kept in pairs if kept is None]
    lacking = {
        f"the shifts of {listing(unknown)}": bool(unknown),
        "the rows that fit no segment": reference.far is None,
        "the segments' shares in rows without groups": not has_shares,
    }
    what = tuple(text for text, is_lacking in lacking.items() if is_lacking)
    return [ModelLacks(what)] if what else []


def _segments(
    result: Result, before: SampleTable | None, labels: Ints, weights: Floats | None
) -> pd.DataFrame:
    count = result.n_clusters
    now = SampleTable.of_codes(labels, count, weights)
    shares = chances = np.full(count, np.nan)
    if before is not None:
        shares, chances = before.rates[0], shifts.chances_of_shares(before, now)
    changes = now.rates[0] - shares
    matters = abs(changes) >= np.minimum((_OF_A_SHARE * shares).clip(*_POINTS), shares / 2)
    columns = {
        "name": list(result.all_names.values()),
        "n_rows": np.bincount(labels, minlength=count),
        "fit_share": shares,
        "share": now.rates[0],
        "p_value": chances,
        "drifted": matters & (chances * count < _FALSE_ALARMS),
    }
    return pd.DataFrame(columns, pd.Index(result.numbers, name="cluster"))


def _features(columns: tuple[Column, ...], reference: Reference, data: Dataset) -> pd.DataFrame:
    allowed = _FALSE_ALARMS / len(columns)
    rows = [
        _feature(column, before, x, data.groups.weights, allowed)
        for column, before, x in zip(columns, reference.columns, data.X.T, strict=True)
    ]
    names = pd.Index([column.name for column in columns], name="feature", tupleize_cols=False)
    return pd.DataFrame(rows, names)


def _feature(
    column: Column, before: Distribution | None, x: Floats, weights: Floats | None, allowed: float
) -> dict[str, Any]:
    """Its bins and its mean are two tests, which share the chance that is `allowed` to it."""
    now = Distribution.of(column, x, weights, np.zeros(0) if before is None else before.borders)
    figures = dict.fromkeys(["psi", "shift", "fit_mean", "mean", "fit_missing", "missing"], np.nan)
    figures |= {"mean": now.mean, "missing": now.counts.rates[0, -1]}
    if before is None:
        return figures | {"p_value": np.nan, "drifted": False}
    index = shifts.stability_index(before.counts, now.counts)
    of_bins = 2 * shifts.chance_of_any(shifts.chances_of_shares(before.counts, now.counts))
    shift, of_mean = shifts.shift_of_mean(before, now)
    chance = float(np.nanmin([of_bins, 2 * of_mean, 1.0]))
    return figures | {
        "psi": index,
        "shift": shift,
        "fit_mean": before.mean,
        "fit_missing": before.counts.rates[0, -1],
        "p_value": chance,
        "drifted": (index >= _INDEX and of_bins < allowed)
        or (abs(shift) >= _SHIFT and 2 * of_mean < allowed),
    }


def _strays(result: Result, reference: Reference, data: Dataset) -> tuple[int | None, bool]:
    """Their number, and whether they are many. A row with a far value is one, as in the fit."""
    if (before := reference.far) is None:
        return None, False
    strays = result.strays(data.X) | result.predictor.preprocessor.far(data.X).any(axis=1)
    now = SampleTable.of_codes(strays.astype(np.int64), 2, data.groups.weights)
    chance, rise = shifts.chances_of_shares(before, now)[1], now.rates[0, 1] - before.rates[0, 1]
    return int(strays.sum()), bool(rise >= _STRAYS and chance < _FALSE_ALARMS)


def _parity_fell(result: Result, count: Count) -> bool:
    """Whether the batch breaks the bound, and all its interval lies under all of the fit's.

    A rule from a small table may miss its bound in every batch. That is said, but is no change.
    """
    fitted = _table_of_rule(result).take(slice(len(result.schema.group_names)))
    level = 1 - 2 * _FALSE_ALARMS
    lowest, _ = intervals.parity_interval(promised_samples(result.bound, fitted))
    has_fallen = count.parity <= result.bound.parity(fitted.table) - _PARITY
    return has_fallen and count.is_short and count.parity_interval(level)[1] < lowest


def _table_of_rule(result: Result) -> SampleTable:
    """The labels' table is of all rows and not of a sample, so it is taken where it will do."""
    is_unlike = any(isinstance(note, RuleMissesBound) for note in result.notes)
    if result.reference and (is_unlike or result.is_weighted or result.schema.uncertain):
        return result.reference.placed
    return SampleTable(result.clusters.table * 1.0, result.clusters.table * 1.0)
