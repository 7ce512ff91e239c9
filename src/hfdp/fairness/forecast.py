"""The parity that a rule will have on other rows.

A group's *distance* is the chi-square distance of its rates from those of all groups together.
Chance adds a known amount to it in any sample, which is its *noise*. But the rows of a fit are no
ordinary sample of what its rule does, and refits show by how much. The *optimism* is the root of
the population's distance, less the root of the fitted rows' distance plus one noise, in roots of
that noise.

- It is 0 for a rule that was made to level its own rows, as their noise turns up in everyone else.
- It is less for a rule that took little notice of the groups. At the least, its rows are an
  ordinary sample, with one noise more distance than the population.
- It is more for a rule that also found chance ways to look level, as a blind one can.

The noise is known for any number of rows, so the refits' optimism carries over to the fit.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from scipy.special import ndtri

from hfdp._types import Floats
from hfdp.fairness import measures
from hfdp.fairness.intervals import BY_CHANCE
from hfdp.fairness.sample_table import SampleTable

POWER = 0.8
"""Rows are enough to confirm a bound if they do so with this chance."""

_MOST_VALUES, _DRAW_LIMITS = 2_000_000, (200, 4000)
"""The draws of a table have at most this many values, as far as their number is in these limits."""

_MOST_POISSON = 1e15

_BINDS = 0.02
"""A parity within this of its limit was set by the bound, so the population's is no higher on
average, whatever notice the rule took of the other segments."""

_GROWTH, _DOUBT = np.sqrt(3), 0.5
"""With three times a refit's rows, a search also finds more chance ways to look level. So what
those gained is not taken to shrink from refit to fit, and is in doubt by this share of itself."""


class HeldOut(NamedTuple):
    """A refit's tables of the rows that it was `fitted` on, and of `n_others` that it was not: for
    each, those that the bound promises."""

    fitted: list[SampleTable]
    others: list[SampleTable]
    n_others: int


def _distances(rates: Floats, totals: Floats) -> Floats:
    """For each group of one table or of many (..., r, K)."""
    overall = _overall(rates, totals)
    found: Floats = ((rates - overall) ** 2 / overall.clip(1e-300)).sum(axis=-1)
    return found


def _overall(rates: Floats, totals: Floats) -> Floats:
    found: Floats = (rates * totals).sum(axis=-2, keepdims=True) / totals.sum()
    return found


def _noise(sample: SampleTable) -> Floats:
    totals = sample.totals
    parts = ((1 - sample.pooled().rates) * sample.units / totals).sum(axis=1)
    shares = totals[:, 0] / totals.sum()
    found: Floats = (1 - 2 * shares) * parts + shares**2 @ parts
    return found


def _in_noises(fitted: SampleTable, others: SampleTable) -> Floats:
    """The distances (2, r) of the population, and of the fitted rows plus one noise.

    They are NaN where the refit cannot tell.
    """
    found = np.full((2, len(fitted.table)), np.nan)
    shared = np.flatnonzero(fitted.table.any(axis=1) & others.table.any(axis=1))
    fitted, others = (sample.take(shared).without_empty() for sample in (fitted, others))
    if min(*fitted.table.shape, *others.table.shape) > 1:
        found[0, shared] = _distances(others.rates, others.totals) - _noise(others)
        found[1, shared] = _distances(fitted.rates, fitted.totals) + _noise(fitted)
        found[:, shared] /= _noise(fitted)
    return found


class _Optimism(NamedTuple):
    """Each group's in the refits, with its standard `error`. The fit's is no less than `least`."""

    size: Floats
    error: Floats
    least: float

    @classmethod
    def of(
        cls, sample: SampleTable, limit: float, refits: Sequence[tuple[SampleTable, SampleTable]]
    ) -> "_Optimism":
        """The distances are averaged first, as the root of a noisy one would be biased."""
        each = np.reshape([_in_noises(*refit) for refit in refits], (-1, 2, len(sample.table)))
        least = 0.0 if measures.parity(sample.table) < limit + _BINDS else -np.inf
        distances = np.ma.masked_invalid(each)
        means, roots = distances.mean(axis=0).clip(0) ** 0.5, distances.clip(0) ** 0.5
        gaps = roots[:, 0] - roots[:, 1]
        error = np.ma.filled(gaps.std(axis=0), 0.0) / np.sqrt(gaps.count(axis=0).clip(1))
        return cls(np.ma.filled(means[0] - means[1], 0.0), error, least)

    def of_fit(self, rng: np.random.Generator, n_draws: int) -> Floats:
        """Draws (draw, r)."""
        drawn = self.size + self.error * rng.normal(size=(n_draws, 1))
        growth = _GROWTH * rng.gamma(_DOUBT**-2, _DOUBT**2, size=(n_draws, 1))
        return np.where(drawn > 0, growth * drawn, np.maximum(drawn, self.least))


def _parities(tables: Floats) -> Floats:
    """Of many tables (draw, r, K), without any group that has no rows."""
    totals = tables.sum(axis=2, keepdims=True)
    rates = tables / totals.clip(1e-300)
    lowest, highest = np.where(totals > 0, rates, np.inf).min(axis=1), rates.max(axis=1)
    return np.divide(lowest, highest, out=np.ones(highest.shape), where=highest > 0).min(axis=1)


@dataclass(frozen=True)
class _Rule:
    """Its `sample` of one attribute's groups. Rows that it has not seen have no `optimism`."""

    sample: SampleTable
    optimism: _Optimism | None

    def populations(self, rng: np.random.Generator, n_draws: int) -> Floats:
        """Rates (draw, r, K) that the population may have.

        Rates that are drawn around the sample's have one noise more distance than it. They are
        moved to or from the overall ones, until their distance is what the optimism says.
        """
        sample, units, totals = self.sample, self.sample.units, self.sample.totals
        shapes = sample.table / units + sample.pooled().rates
        weights = units * rng.gamma(shapes, size=(n_draws, *shapes.shape))
        rates = weights / weights.sum(axis=2, keepdims=True)
        drawn, overall, noise = _distances(rates, totals), _overall(rates, totals), _noise(sample)
        wanted = np.maximum(drawn - 2 * noise, 0)
        if self.optimism is not None:
            roots = np.sqrt(drawn) + self.optimism.of_fit(rng, n_draws) * np.sqrt(noise)
            wanted = np.maximum(wanted, roots.clip(0) ** 2)
        stretches = np.sqrt(wanted / drawn.clip(1e-300))[:, :, None]
        rates = np.maximum(overall + stretches * (rates - overall), 0)
        found: Floats = rates / rates.sum(axis=2, keepdims=True)
        return found

    def batches(self, rng: np.random.Generator, rates: Floats, times: float) -> Floats:
        """A table from each of these populations, so many `times` as large as the sample."""
        expected = rates * self.sample.totals * times
        units = np.maximum(self.sample.units, expected / _MOST_POISSON)
        found: Floats = units * rng.poisson(expected / units)
        return found

    def times_to_confirm(self, rng: np.random.Generator, rates: Floats, limit: float) -> Floats:
        """For each population, how many times as large as the sample a batch must be for the lower
        end of its interval to reach the limit. Errors and ends shrink with the root of that."""
        rates = rates.clip(1e-12)
        spreads = np.sqrt(self.sample.units / (rates * self.sample.totals))
        errors = spreads * rng.normal(size=rates.shape)
        errors -= (rates * errors).sum(axis=2, keepdims=True)
        variances, logs, roots = spreads**2 * (1 - rates), np.log(rates), np.zeros(len(rates))
        for a in range(rates.shape[1]):
            others = np.arange(rates.shape[1]) != a
            room = logs[:, [a]] - logs[:, others] - np.log(limit)
            reach = ndtri(1 - BY_CHANCE) * np.sqrt(variances[:, [a]] + variances[:, others])
            needed = reach - errors[:, [a]] + errors[:, others]
            each = np.divide(needed, room, out=np.full(room.shape, np.inf), where=room > 0)
            roots = np.maximum(roots, each.max(axis=(1, 2), initial=0.0))
        return roots**2


@dataclass(frozen=True)
class Forecast:
    """For a rule that gave its `n_rows` these tables, of which each attribute has one.

    All that it gives are draws (draw, attribute) of parity, or figures of such draws. They are the
    same each time. A `fair` rule has the same segments' sizes, and a parity of 1.
    """

    rules: tuple[_Rule, ...]
    n_rows: int
    held_out: tuple[HeldOut, ...]

    @classmethod
    def of(
        cls,
        samples: Sequence[SampleTable],
        limits: Sequence[float],
        n_rows: int,
        held_out: Sequence[HeldOut],
        *,
        seen: bool,
    ) -> Self:
        """Every group must have rows, and each table was held to one of the `limits` on parity.

        The refits count only if the rule has `seen` these rows.
        """
        rules = []
        for at, sample in enumerate(samples):
            refits = [(refit.fitted[at], refit.others[at]) for refit in held_out]
            optimism = _Optimism.of(sample, limits[at], refits) if seen else None
            rules.append(_Rule(sample.without_empty(), optimism))
        return cls(tuple(rules), n_rows, tuple(held_out))

    @property
    def seen(self) -> bool:
        """Whether the rows were taken as those that the rule was fitted on."""
        return self.rules[0].optimism is not None

    @cached_property
    def _populations(self) -> list[Floats]:
        n_values = sum(rule.sample.table.size for rule in self.rules)
        n_draws = int(np.clip(_MOST_VALUES // n_values, *_DRAW_LIMITS))
        rng = np.random.default_rng(0)
        return [rule.populations(rng, n_draws) for rule in self.rules]

    def _rates(self, *, fair: bool) -> list[tuple[_Rule, Floats]]:
        pairs = list(zip(self.rules, self._populations, strict=True))
        if not fair:
            return pairs
        return [(rule, 0 * rates + rule.sample.pooled().rates) for rule, rates in pairs]

    def population(self) -> Floats:
        return np.column_stack(list(map(_parities, self._populations)))

    def batch(self, n_rows: int, *, fair: bool = False) -> Floats:
        rng, times = np.random.default_rng(1), n_rows / self.n_rows
        tables = (rule.batches(rng, rates, times) for rule, rates in self._rates(fair=fair))
        return np.column_stack(list(map(_parities, tables)))

    def rows_to_confirm(self, limits: Sequence[float], *, fair: bool = False) -> float:
        """New rows whose interval would show that each attribute has its limit, or infinity."""
        rng, pairs = np.random.default_rng(2), zip(self._rates(fair=fair), limits, strict=True)
        each = [rule.times_to_confirm(rng, rates, limit) for (rule, rates), limit in pairs if limit]
        times = np.quantile(np.max(each, axis=0), POWER, method="higher")
        return float(np.ceil(times * self.n_rows))


def parity_range(draws: Floats, level: float) -> tuple[float, float]:
    """The central range of the worst attribute's parity."""
    low, high = np.quantile(draws.min(axis=1), [(1 - level) / 2, (1 + level) / 2])
    return float(low), float(high)
