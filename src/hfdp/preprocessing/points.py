"""Rows as the points that k-means measures between, whatever their columns hold."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from hfdp._messages import Note, listing
from hfdp._types import Floats, Ints
from hfdp.data.columns import Kinds
from hfdp.data.dataset import Dataset
from hfdp.data.schema import TableSchema

_WHOLE_COLUMN = -1


@dataclass(frozen=True)
class NominalAsIndicators(Note):
    columns: tuple[Any, ...]
    template = "For distances, each category is a column of 0 or 1 in {names}."

    def details(self) -> dict[str, Any]:
        return {"names": listing(self.columns)}


@dataclass(frozen=True)
class OrderedAsPositions(NominalAsIndicators):
    template = "For distances, ordered categories count as 0, 1, 2 and so on in {names}."


@dataclass(frozen=True)
class GapsFilled(NominalAsIndicators):
    template = "For distances, a missing value counts as its column's mean in {names}."


@dataclass(frozen=True)
class Points:
    """Axis i is the column `columns[i]` or, if that is nominal, whether it has `levels[i]`.

    Each axis is measured from its mean, and that is where a missing value stands. `gapped` are the
    columns in which the fit met one.
    """

    columns: Ints
    levels: Ints
    means: Floats
    gapped: Ints

    @classmethod
    def learn(cls, X: Floats, kinds: Kinds) -> Self:
        columns = np.arange(X.shape[1]).repeat(cls.widths(kinds))
        levels = np.arange(len(columns)) - np.searchsorted(columns, columns)
        levels[~kinds.nominal[columns]] = _WHOLE_COLUMN
        axes = _axes(X, columns, levels)
        means = axes.mean(axis=0)
        gapped = np.isnan(means)
        for i in np.flatnonzero(gapped):
            known = axes[~np.isnan(axes[:, i]), i]
            means[i] = known.mean() if len(known) else 0.0
        return cls(columns, levels, means, np.unique(columns[gapped]))

    @classmethod
    def of_numbers(cls, means: Floats) -> Self:
        """For numeric columns with these means."""
        columns = np.arange(len(means))
        return cls(columns, np.full(len(means), _WHOLE_COLUMN), means, columns[:0])

    @staticmethod
    def widths(kinds: Kinds) -> Ints:
        """How many axes each column makes."""
        return np.where(kinds.nominal, kinds.levels, 1)

    def place(self, X: Floats) -> Floats:
        """The rows' coordinates, with shape (N, axes)."""
        centred = _axes(X, self.columns, self.levels) - self.means
        centred[np.isnan(centred)] = 0.0
        return centred

    def changes(self, names: list[Any], kinds: Kinds) -> Iterator[Note]:
        for note, columns in (
            (NominalAsIndicators, np.flatnonzero(kinds.nominal)),
            (OrderedAsPositions, np.flatnonzero(kinds.ordered)),
            (GapsFilled, self.gapped),
        ):
            if len(columns):
                yield note(tuple(names[j] for j in columns))


def _axes(X: Floats, columns: Ints, levels: Ints) -> Floats:
    """X with an indicator for each nominal level, and NaN where a value is missing."""
    indicators = np.flatnonzero(levels != _WHOLE_COLUMN)
    if len(indicators) == 0:
        return X
    axes = X[:, columns]
    for i in indicators:
        axes[:, i] = np.where(np.isnan(axes[:, i]), np.nan, axes[:, i] == levels[i])
    return axes


def column_scales(data: Dataset, schema: TableSchema, standardize: bool) -> Floats:
    """What each column is divided by before distances are measured.

    Standardised, each has a variance of 1: a nominal column over all of its indicators. A
    feature's weight then multiplies that variance.
    """
    scales = np.ones(data.X.shape[1])
    if standardize:
        pairs = zip(data.X.T, Kinds.of(schema.features).nominal, strict=True)
        scales = np.array([_spread(x, nominal, data.groups.weights) for x, nominal in pairs])
    return scales if schema.column_weights is None else scales / np.sqrt(schema.column_weights)


def _spread(x: Floats, nominal: bool, weights: Floats | None) -> float:
    rows = ~np.isnan(x) if np.isnan(x.sum()) else slice(None)
    known, weights = x[rows], None if weights is None else weights[rows]
    if len(known) == 0 or np.ptp(known) == 0:
        return 1.0
    if nominal:
        counts = np.bincount(known.astype(np.int64), weights)
        shares = counts / counts.sum()
        return float(np.sqrt(1 - shares @ shares))
    # A power of two changes no digit, and keeps the squares of extreme values within range.
    unit = np.ldexp(1.0, np.frexp(abs(known).max())[1] - 1)
    if weights is None:
        return float((known / unit).std() * unit)
    return float(np.sqrt(np.cov(known / unit, aweights=weights, bias=True)) * unit)
