"""A table of counts as a sample of a population: how many independent rows each cell is worth.

Weights are taken as those of a survey without strata or sampling units.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy.special import betaincinv, gammaincinv

from hfdp._types import Floats, Ints
from hfdp.fairness.groups import Groups

_JEFFREYS = 0.5
_FITTING_ROUNDS = 10


@dataclass(frozen=True)
class SampleTable:
    """Each cell of the `table` (sets of rows, categories) is a sum of weights, and that of the
    `squares` is its variance: the sum of the squared weights."""

    table: Floats
    squares: Floats

    @classmethod
    def of_codes(cls, codes: Ints, n_codes: int, weights: Floats | None) -> Self:
        """One set of rows."""
        table = np.bincount(codes, weights, n_codes)[None] * 1.0
        return cls(
            table, table if weights is None else np.bincount(codes, weights**2, n_codes)[None] * 1.0
        )

    @classmethod
    def of_groups(cls, groups: Groups, labels: Ints, n_clusters: int | None = None) -> Self:
        """Strata down and clusters across."""
        table = groups.table(labels, n_clusters) * 1.0
        if groups.uncertain:
            return cls(table, table * _units_of_uncertain(groups)[:, None])
        if groups.weights is None:
            return cls(table, table)
        squared = Groups(groups.codes, groups.names, groups.exempt, None, groups.weights**2)
        return cls(table, squared.table(labels, n_clusters) * 1.0)

    def take(
        self, sets: Ints | slice = slice(None), categories: Ints | slice = slice(None)
    ) -> Self:
        return type(self)(self.table[sets][:, categories], self.squares[sets][:, categories])

    def without_empty(self) -> Self:
        present = (np.flatnonzero(self.table.any(axis=axis)) for axis in (1, 0))
        return self.take(*present)

    def pooled(self) -> Self:
        """All sets as one."""
        return type(self)(self.table.sum(axis=0)[None], self.squares.sum(axis=0)[None])

    @property
    def totals(self) -> Floats:
        """Each set's weight, as a column."""
        return self.table.sum(axis=1, keepdims=True)

    @property
    def rates(self) -> Floats:
        return self.table / self.totals

    @cached_property
    def units(self) -> Floats:
        """The weight that one independent row brings to each cell.

        A cell of few rows says little of that, so one is added to it: a usual row of its set, or
        one as much heavier as its category's are in the other sets.
        """
        added = np.maximum(self._usual_units, self._expected_units)
        found: Floats = (self.squares + added**2) / (self.table + added)
        return found

    @property
    def _expected_units(self) -> Floats:
        """A factor for each set times one for each category, by proportional fitting."""
        of_sets = self._usual_units[:, 0]
        for _ in range(_FITTING_ROUNDS):
            of_categories = self.squares.sum(axis=0) / (of_sets @ self.table).clip(1e-300)
            of_sets = self.squares.sum(axis=1) / (self.table @ of_categories)
        return np.outer(of_sets, of_categories)

    @property
    def _usual_units(self) -> Floats:
        return self.squares.sum(axis=1, keepdims=True) / self.totals

    @property
    def n_effective(self) -> Floats:
        """For each rate, the number of unweighted rows that would give it the same variance.

        It is never more than Kish's number, as a cell may lack its heavy rows by chance.
        """
        rates, units = self.rates, self.units
        others = (rates * units).sum(axis=1, keepdims=True) - rates * units
        # A cell that has all of its set's rows may lack those of the heaviest other.
        heaviest = np.full(units.shape, units.max(axis=1, keepdims=True))
        of_others = np.divide(others, 1 - rates, out=heaviest, where=rates < 1 - 1e-9)
        return self.totals / np.maximum((1 - rates) * units + rates * of_others, self._usual_units)

    def rate_quantiles(self, chance: float) -> Floats:
        """Jeffreys's confidence limit for each rate."""
        n_rows, rates = self.n_effective, self.rates
        hits, misses = n_rows * rates, n_rows * (1 - rates)
        found: Floats = betaincinv(hits + _JEFFREYS, misses + _JEFFREYS, chance)
        return found

    def count_quantiles(self, chance: float) -> Floats:
        """The same for each cell's own weight, as a Poisson count."""
        units = self.units
        found: Floats = units * gammaincinv(self.table / units + _JEFFREYS, chance)
        return found


def _units_of_uncertain(groups: Groups) -> Floats:
    """Uncertain groups share their rows, so their rates differ less by chance than those of as many
    other rows would. These units give a rate's distance from the overall one its true variance."""
    parts = groups.contributions()
    totals, overall = parts.sum(axis=1), parts.sum(axis=0)
    apart = parts / np.maximum(totals, 1e-300)[:, None] - overall / overall.sum()
    others = np.maximum(1 - totals / overall.sum(), 1e-12)
    return np.maximum(totals * (apart**2).sum(axis=1) / others, 1e-9)
