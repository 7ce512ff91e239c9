"""What a model keeps of its rows, so that later batches can be held against them.

It is counts, means and spreads. The borders between bins are rounded, so none is a row's own value.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.special import chdtr

from hfdp._limits import ENOUGH_ROWS
from hfdp._types import Floats, Ints
from hfdp.data.columns import Column, as_numbers
from hfdp.data.dataset import Dataset
from hfdp.fairness.sample_table import SampleTable
from hfdp.preprocessing.grid import Grid
from hfdp.preprocessing.recoding import wild_fences
from hfdp.results.predictor import Predictor

REFERENCE_ROWS = 10_000
"""It is taken from at most this many rows."""

_DECILES, _QUARTILES = np.arange(1, 10) / 10, np.arange(1, 4) / 4

_TOO_LIKE = 0.001
"""Other rows would be as like the fit's with this chance."""


@dataclass(frozen=True)
class Distribution:
    """Of one column. `counts` are of its levels, or of the bins that end at the `borders` and one
    beyond, and then of the missing values. Without an order or enough values, it has no `mean`."""

    borders: Floats
    counts: SampleTable
    mean: float
    spread: float

    @classmethod
    def of(cls, column: Column, x: Floats, weights: Floats | None, borders: Floats) -> Self:
        """From encoded values."""
        known, n_bins = ~np.isnan(x), len(column.levels) or len(borders) + 1
        bins = x if column.levels else np.searchsorted(borders, x)
        codes = np.where(known, bins, n_bins).astype(np.int64)
        counts = SampleTable.of_codes(codes, n_bins + 1, weights)
        if column.kind == "nominal" or not known.any():
            return cls(borders, counts, np.nan, np.nan)
        numbers = as_numbers(x[known, None], (column,))[:, 0]
        return cls(
            borders,
            counts,
            *_mean_and_spread(numbers, weights if weights is None else weights[known]),
        )

    @classmethod
    def learn(cls, column: Column, x: Floats, weights: Floats | None) -> Self:
        known = x[~np.isnan(x)]
        if len(known) < ENOUGH_ROWS:
            return replace(cls.of(column, x, weights, np.zeros(0)), mean=np.nan, spread=np.nan)
        return cls.of(column, x, weights, np.zeros(0) if column.levels else _borders(known))

    @property
    def n_known(self) -> float:
        """How many unweighted values its mean is worth."""
        known, squares = self.counts.table[0, :-1].sum(), self.counts.squares[0, :-1].sum()
        return float(known**2 / squares) if known else 0.0

    def suits(self, column: Column) -> bool:
        shape = (1, (len(column.levels) or len(self.borders) + 1) + 1)
        return self.counts.table.shape == self.counts.squares.shape == shape


def _mean_and_spread(numbers: Floats, weights: Floats | None) -> tuple[float, float]:
    unit = abs(numbers).max() or 1.0
    mean = np.average(numbers / unit, weights=weights)
    variance = np.average((numbers / unit - mean) ** 2, weights=weights)
    return float(unit * mean), float(unit * np.sqrt(variance))


def _borders(known: Floats) -> Floats:
    """Just above each decile, so that a common value lies in one bin. A bin is never empty.

    Where most values are the same, the others' quartiles are borders too.
    """
    ordered = np.sort(known)
    low, high = wild_fences(ordered)
    tame = ordered[(low <= ordered) & (ordered <= high)]
    if tame[0] == tame[-1]:
        return np.array([np.nextafter(tame[0], -np.inf), tame[0]])
    grid, deciles = Grid.of(tame), tame[(_DECILES * len(tame)).astype(np.int64)]
    others = tame[tame != tame[len(tame) // 2]]
    if 2 * ENOUGH_ROWS <= len(others) < len(tame) / 2:
        deciles = np.append(deciles, others[(_QUARTILES * len(others)).astype(np.int64)])
    # Where nine tenths have the highest value, the only border is below it.
    below_highest = tame[np.searchsorted(tame, tame[-1]) - 1]
    borders = np.array([grid.around(x, x)[1] for x in np.minimum(deciles, below_highest)])
    n_below, firsts = np.unique(np.searchsorted(ordered, borders, "right"), return_index=True)
    return borders[firsts[(n_below > 0) & (n_below < len(ordered))]]


@dataclass(frozen=True)
class Reference:
    """The fit's rows as `predict` places them: with their groups (strata, K), and without (1, K).

    `columns` has None for one that is not known, and `far` (1, 2) counts the rows without and with
    a far value. A weighted fit also has all this `unweighted`.
    """

    placed: SampleTable
    placed_without_groups: SampleTable | None
    columns: tuple[Distribution | None, ...]
    far: SampleTable | None = None
    unweighted: "Reference | None" = None

    @classmethod
    def of(cls, features: tuple[Column, ...], predictor: Predictor, data: Dataset) -> "Reference":
        """From the fit's rows that have any weight, or a sample of them."""
        data = data.take(data.sample_rows(np.random.default_rng(predictor.seed), REFERENCE_ROWS))
        labels = alone = predictor.likeliest(data)
        if len(data.groups.names) > 1 and not predictor.is_blind:
            alone = predictor.likeliest(with_groups_unknown(data))
        is_far = np.asarray(predictor.preprocessor.far(data.X).any(axis=1), dtype=np.int64)

        def counted(weights: Floats | None) -> Reference:
            groups, count = replace(data.groups, weights=weights), predictor.n_clusters
            pairs = zip(features, data.X.T, strict=True)
            return cls(
                SampleTable.of_groups(groups, labels, count),
                SampleTable.of_codes(alone, count, weights),
                tuple(Distribution.learn(column, x, weights) for column, x in pairs),
                SampleTable.of_codes(is_far, 2, weights),
            )

        if data.groups.weights is None:
            return counted(None)
        return replace(counted(data.groups.weights), unweighted=counted(None))

    def is_too_like(self, features: tuple[Column, ...], X: Floats) -> bool:
        """Whether these rows fill the bins more like the fit's than another sample would."""
        statistic = freedom = 0.0
        for column, kept, x in zip(features, (self.unweighted or self).columns, X.T, strict=True):
            if kept is not None:
                now = Distribution.of(column, x, None, kept.borders)
                both = np.vstack([kept.counts.table, now.counts.table])
                both = both[:, both.any(axis=0)]
                expected = np.outer(both.sum(axis=1), both.sum(axis=0)) / both.sum()
                statistic += ((both - expected) ** 2 / expected).sum()
                freedom += both.shape[1] - 1
        return bool(freedom and chdtr(freedom, statistic) < _TOO_LIKE)

    def reordered(self, former: Ints) -> "Reference":
        """Once segment k is the one that was segment `former[k]`."""
        alone = self.placed_without_groups
        return Reference(
            self.placed.take(categories=former),
            alone and alone.take(categories=former),
            self.columns,
            self.far,
            self.unweighted and self.unweighted.reordered(former),
        )

    def suits(self, features: tuple[Column, ...], n_clusters: int) -> bool:
        tables = filter(None, (self.placed, self.placed_without_groups))
        pairs = zip(self.columns, features, strict=True)
        return (
            all(
                one.table.shape == one.squares.shape == (len(one.table), n_clusters)
                for one in tables
            )
            and all(kept is None or kept.suits(column) for kept, column in pairs)
            and (self.far is None or self.far.table.shape == self.far.squares.shape == (1, 2))
            and (self.unweighted is None or self.unweighted.suits(features, n_clusters))
        )


def with_groups_unknown(data: Dataset) -> Dataset:
    """The rows as exempt ones. Uncertain groups have none, so each gets an even chance of all."""
    if data.groups.shares is None:
        return replace(data.without_groups(), as_counted=None)
    even = np.full(data.groups.shares.shape, 1 / len(data.groups.names))
    return replace(data, groups=replace(data.groups, shares=even))
