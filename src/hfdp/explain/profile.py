"""Each segment against the whole table, feature by feature."""

import re
from collections import Counter
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any, Literal, Self

import numpy as np

from hfdp._types import Counts, Floats, Ints
from hfdp.data.columns import Column
from hfdp.explain.meanings import is_amount, is_yes_or_no
from hfdp.explain.separation import bands_of, cross_counts, ranks_of, separation

_FEW_VALUES = 10
_SKEWED = 1.0
"""A column with more than a few values is skewed if its skewness is beyond this."""

_DECISIVE = 0.9


@dataclass(frozen=True)
class Wording:
    """The columns' longer `labels` by name, and those that the user called `amounts`.

    Columns that `are_outcomes` were asked for beside the features.
    """

    labels: Mapping[Any, str] = field(default_factory=dict)
    amounts: Collection[Any] = ()
    are_outcomes: bool = False

    def among(self, columns: tuple[Column, ...]) -> Self:
        """A label that several of these columns have gets the column's name behind it."""
        labels = {column.name: self.labels.get(column.name, "") for column in columns}
        times = Counter(labels.values())
        shared = {
            name: f"{text} ({name})" for name, text in labels.items() if text and times[text] > 1
        }
        return replace(self, labels=labels | shared)


AS_NAMED = Wording()


@dataclass(frozen=True)
class Figure:
    """One statistic of a feature: `values` has each segment's, and last the whole table's.

    A "share" is that of the level at the position `level`, and a "share from" that of it and all
    higher ones. `differences` say how each segment stands against the table, from -1 to 1: the
    chance that one of its rows has the higher value, less the chance of the lower. For a share,
    that is the difference of the shares.
    """

    statistic: Literal["mean", "median", "share", "share from", "missing"]
    values: Floats
    differences: Floats
    level: int = -1
    quartiles: Floats | None = None


@dataclass(frozen=True)
class FeatureProfile:
    """The figures of the column `values`, as it is encoded.

    A column of two numbers is profiled as one with two levels, of which the `flagged` one is shown.
    An amount has each segment's share of its `total`. `label` is a longer name, if it has one.
    """

    column: Column
    values: Floats
    separation: float
    figures: tuple[Figure, ...]
    flagged: int = 1
    total: Floats | None = None
    label: str = ""

    @property
    def title(self) -> str:
        column = self.column
        return self.label or (str(column.name) if column.named else f"column {column.name}")

    @property
    def shown_share(self) -> Figure:
        """Of a column with two levels."""
        return self.having("share")[self.flagged]

    def having(self, *statistics: str) -> list[Figure]:
        return [figure for figure in self.figures if figure.statistic in statistics]


@dataclass(frozen=True)
class Profile:
    """The `features`, of which the first sets the segments furthest apart.

    `labels` and `weights` are those of the rows that count. `sizes` count all rows.
    """

    labels: Ints
    weights: Floats | None
    sizes: Ints
    features: tuple[FeatureProfile, ...]

    @classmethod
    def of(
        cls,
        columns: tuple[Column, ...],
        X: Floats,
        labels: Ints,
        n_segments: int,
        weights: Floats | None = None,
        wording: Wording = AS_NAMED,
    ) -> Self:
        """From encoded rows, and their `labels` from 0."""
        sizes = np.bincount(labels, minlength=n_segments)
        if weights is not None:
            X, labels, weights = X[weights > 0], labels[weights > 0], weights[weights > 0]
            weights = None if weights.min() == weights.max() else weights / weights.max()
        rows = _Rows(labels, weights, n_segments)
        wording = wording.among(columns)
        pairs = map(as_shown, columns, X.T)
        features = [_profile_feature(*pair, rows, wording) for pair in pairs]
        features.sort(key=lambda feature: -feature.separation)
        return cls(labels, weights, sizes, tuple(features))

    @property
    def shares(self) -> Floats:
        totals = np.bincount(self.labels, self.weights, len(self.sizes))
        return totals / totals.sum()

    @property
    def decisive(self) -> tuple[Any, float] | None:
        """The one of several features that alone gives nearly all labels, and their share."""
        if len(self.features) < 2 or self.shares.max() >= _DECISIVE:
            return None
        first, n_rows = self.features[0], len(self.labels)
        codes = first.values
        if not first.column.levels:
            codes = np.floor(ranks_of(codes, self.weights) * np.clip(n_rows // 10, 1, 200))
        n_codes = int(np.nanmax(codes, initial=0)) + 1
        counts = cross_counts(codes, self.labels, n_codes, len(self.sizes), self.weights)
        share = float(counts.max(axis=0).sum() / counts.sum())
        return (first.column.name, share) if share >= _DECISIVE and 5 * n_codes < n_rows else None

    @property
    def effective_sizes(self) -> Floats:
        """The segments' shares of as many unweighted rows as would tell as much."""
        weights = np.ones(len(self.labels)) if self.weights is None else self.weights
        return self.shares * (weights.sum() ** 2 / (weights @ weights))


@dataclass(frozen=True)
class _Rows:
    labels: Ints
    weights: Floats | None
    n_segments: int

    @cached_property
    def _members(self) -> list[Ints]:
        ends = np.bincount(self.labels, minlength=self.n_segments).cumsum()
        order = np.argsort(self.labels, kind="stable")
        return [*np.split(order, ends[:-1]), order]

    def by_segment(self, statistic: Callable[..., Any], x: Floats) -> Floats:
        """Of each segment's known values, and last of all. It is NaN where there are none."""
        found = np.full(self.n_segments + 1, np.nan)
        for k, members in enumerate(self._members):
            if len(rows := members[~np.isnan(x[members])]):
                weights = None if self.weights is None else self.weights[rows]
                found[k] = statistic(x[rows], weights=weights)
        return found


def as_shown(column: Column, x: Floats) -> tuple[Column, Floats]:
    """Levels that have no order are sorted, and a column of only 0 and 1 is a category."""
    if column.kind == "nominal":
        order = sorted(range(len(column.levels)), key=lambda at: _sort_key(column.levels[at]))
        places = np.append(np.argsort(order), np.nan)[np.nan_to_num(x, nan=-1).astype(np.int64)]
        return replace(column, levels=tuple(column.levels[at] for at in order)), places
    known = x[~np.isnan(x)]
    if column.levels or not (len(known) and np.isin(known, (0, 1)).all()):
        return column, x
    return Column(column.name, "binary", (0.0, 1.0), named=column.named), x


def _sort_key(level: float | str) -> tuple[float, list[str]]:
    """Numbers come first. In text, "tier 2" comes before "tier 10"."""
    if not isinstance(level, str):
        return level, []
    return np.inf, [
        part.zfill(20) if part.isdecimal() else part
        for part in re.split(r"(\d+)", level.casefold())
    ]


def rarer_level(x: Floats) -> int:
    """Of a column of two levels. Of equally common ones, it is the second."""
    return int(np.sum(x == 1) <= np.sum(x == 0))


def flagged_level(column: Column, x: Floats) -> int:
    """The level that stands for a column of two: yes, or else the rarer."""
    return 1 if is_yes_or_no(column) else rarer_level(x)


def _profile_feature(column: Column, x: Floats, rows: _Rows, wording: Wording) -> FeatureProfile:
    labels, weights, count = rows.labels, rows.weights, rows.n_segments
    if column.levels:
        counts = cross_counts(x, labels, len(column.levels), count, weights)[:, :-1]
        codes, figures = x, _level_figures(counts, ordered=column.kind == "ordinal")
    else:
        ranks = ranks_of(x, weights)
        codes, figures = bands_of(ranks), [_number_figure(x, ranks, rows)]
    if (gaps := np.isnan(x)).any():
        shares = rows.by_segment(np.average, 1.0 * gaps)
        figures.append(Figure("missing", shares, shares[:-1] - shares[-1]))
    label, total = wording.labels.get(column.name, ""), None
    if column.name in wording.amounts or is_amount(column, label, x, asked=wording.are_outcomes):
        sums = np.bincount(labels, np.nan_to_num(x) * (1.0 if weights is None else weights), count)
        total = sums / sums.sum() if sums.any() and sums.min() >= 0 else None
    return FeatureProfile(
        column,
        x,
        separation(codes, labels, count, weights),
        tuple(figures),
        rarer_level(x) if wording.are_outcomes else flagged_level(column, x),
        total,
        label,
    )


def _level_figures(counts: Counts, *, ordered: bool) -> list[Figure]:
    """Every level's share. An ordered column first has the division where segments differ most."""
    counts = np.vstack([counts, counts.sum(axis=0)])
    totals = counts.sum(axis=1, keepdims=True)
    shares = counts / np.where(totals > 0, totals, np.nan)
    figures = [Figure("share", part, part[:-1] - part[-1], at) for at, part in enumerate(shares.T)]
    if not ordered:
        return figures
    from_level = shares[:, ::-1].cumsum(axis=1)[:, ::-1]
    differences = from_level[:-1] - from_level[-1]
    best = 1 + int(np.nansum(totals[:-1] * differences[:, 1:] ** 2, axis=0).argmax())
    return [Figure("share from", from_level[:, best], differences[:, best], best), *figures]


def _number_figure(x: Floats, ranks: Floats, rows: _Rows) -> Figure:
    """The median of a skewed column, unless most of it is one value, and otherwise the mean."""
    differences = 2 * rows.by_segment(np.average, ranks)[:-1] - 1
    if _is_skewed(x[~np.isnan(x)]):
        method = "linear" if rows.weights is None else "inverted_cdf"
        quantiles = (partial(np.quantile, q=q, method=method) for q in (0.25, 0.5, 0.75))
        low, middle, high = (rows.by_segment(quantile, x) for quantile in quantiles)
        if low[-1] < high[-1]:
            return Figure("median", middle, differences, quartiles=np.array([low, high]))
    return Figure("mean", rows.by_segment(np.average, x), differences)


def _is_skewed(known: Floats) -> bool:
    if len(np.unique(known)) <= _FEW_VALUES:
        return False
    scaled = known / abs(known).max()
    return bool(abs(np.mean(((scaled - scaled.mean()) / scaled.std()) ** 3)) > _SKEWED)
