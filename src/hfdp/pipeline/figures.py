"""The clusters' tables and centres in each draw, and under each rule for labelling the rows."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Self

import numpy as np

from hfdp._compile import kernel
from hfdp._types import Counts, Floats, Ints, Mask
from hfdp.data.dataset import Dataset
from hfdp.fairness.joint import near_fair_table
from hfdp.fairness.rule import Rule
from hfdp.inference.mcmc.alignment import Aligned
from hfdp.pipeline.labelled import LabelledRows, Setup
from hfdp.results.clusters import ClusterDraws, LabelledFigures

_RESAMPLED = 600
"""Each rule's figures are given their sampling error often enough to make about this many."""


@dataclass(frozen=True)
class Figures:
    """`values` (N, d) are the rows'. `estimates` (K, d) are the labels' centres."""

    setup: Setup
    labelled: LabelledRows
    values: Floats
    estimates: Floats
    rng: np.random.Generator

    @classmethod
    def of(cls, setup: Setup, labelled: LabelledRows, estimates: Floats) -> Self:
        assert isinstance(labelled.rows, Dataset)
        values = labelled.describer.ordinary_values(labelled.rows.X)
        return cls(setup, labelled, values, estimates, np.random.default_rng(labelled.seed))

    @property
    def _numeric(self) -> Mask:
        return self.setup.preprocessor.kinds.named("numeric", "censored")

    @property
    def _by_rule(self) -> bool:
        return self.setup.problem.fixed_rule is not None or self.labelled.card is not None

    def _row_means(self, columns: Mask, labelings: Ints, matches: Ints, repeats: int) -> Floats:
        """Draws (repeats · labeling, K, columns) of the means of each cluster's rows."""
        quota, estimates = self.setup.problem.quota, self.estimates[:, columns]
        values = self.values[:, columns]
        means = ClusterMeans.of(
            values, quota.starts, labelings, matches, len(estimates), quota.weights
        )
        means = replace(means, variances=_design_effect(quota.weights) * means.variances)
        # A censored column's estimate allows for the values that were cut off, and these must too.
        recorded = self.labelled.describer.recorded_means(self.labelled.totals)[:, columns]
        found = means.draw(self.rng, repeats) + (estimates - recorded)
        # Running sums leave an error in the last digits, even where a cluster has only one value.
        return np.where(abs(found - estimates) < 1e-11 * means.spans, estimates, found)

    def of_draws(self, labels: Ints, aligned: Aligned) -> ClusterDraws:
        """Of the posterior's own clusters, which overlap."""
        labelled = self.labelled
        centres = labelled.describer.restore(aligned.centres, aligned.tables, labelled.totals)
        # The model's own means do not serve where it sees a column on another scale, or has none.
        by_rows = self._numeric & (self.setup.preprocessor.recoded | self._by_rule)
        centres[:, :, by_rows] = self._row_means(by_rows, labels, aligned.matches, repeats=1)
        centres[:, :, ~self._numeric] = np.nan
        return ClusterDraws(aligned.tables, centres)

    def as_labelled(self, labelings: Ints, drawn: Floats | None = None) -> LabelledFigures:
        """Of the segments that these labelings make.

        Where a mixture's estimates are its own, they vary as its `drawn` centres do.
        """
        quota, repeats = self.setup.problem.quota, -(-_RESAMPLED // len(labelings))
        n_clusters, numeric = len(self.estimates), self._numeric
        tables = [quota.table(labels, n_clusters) for labels in labelings]
        rule, effect = quota.without_sizes().rule, _design_effect(quota.weights)
        with_error = partial(_with_sampling_error, self.rng, rule, effect)
        resampled = [with_error(table) for table in tables * repeats]
        centres = np.full((len(resampled), *self.estimates.shape), np.nan)
        unchanged = np.tile(np.arange(n_clusters), (len(labelings), 1))
        centres[:, :, numeric] = self._row_means(numeric, labelings, unchanged, repeats)
        if drawn is not None and not self._by_rule:
            modelled = self.labelled.describer.modelled(self.labelled.totals, by_rule=False)
            centres = np.where(modelled, self._around_estimates(drawn, len(centres)), centres)
        return LabelledFigures(np.array(tables), ClusterDraws(np.array(resampled), centres))

    def _around_estimates(self, drawn: Floats, count: int) -> Floats:
        drawn = drawn[np.linspace(0, len(drawn) - 1, count).astype(int)]
        middles = np.nansum(drawn, axis=0) / np.maximum(np.isfinite(drawn).sum(axis=0), 1)
        return (self.estimates + drawn - middles).clip(*self.labelled.describer.ranges)


def _design_effect(weights: Floats | None) -> float:
    """Kish's factor, by which unequal weights add to a variance."""
    return 1.0 if weights is None else float(np.mean(weights**2) / weights.mean() ** 2)


def _with_sampling_error(
    rng: np.random.Generator, rule: Rule, effect: float, table: Counts
) -> Floats:
    """A table that another sample might have had in the same segments, under the same bound."""
    counts = np.ascontiguousarray(table, dtype=np.float64)
    variances = effect * counts * (1 - counts / counts.sum(axis=1, keepdims=True))
    noisy = (counts + np.sqrt(variances.clip(0)) * rng.normal(size=counts.shape)).clip(0)
    # A table that is fair only by rounding is not its own projection, so it is moved by the change.
    before, after = (near_fair_table(rule, table, counts + 1) for table in (counts, noisy))
    return (counts + after - before).clip(0)


@dataclass(frozen=True)
class ClusterMeans:
    """`means` and their `variances` (labeling, K, m), in shares of each column's range.

    A column starts at `lows` and has the length `spans`. A cluster without a value has NaN.
    """

    means: Floats
    variances: Floats
    lows: Floats
    spans: Floats

    @classmethod
    def of(
        cls,
        values: Floats,
        starts: Ints,
        labelings: Ints,
        matches: Ints,
        n_clusters: int,
        weights: Floats | None = None,
    ) -> Self:
        """Of `values` (N, m), which may be missing, in the clusters `matches[t, labelings[t]]`.

        The rows are sorted by stratum, and the strata begin at `starts`.
        """
        known = ~np.isnan(values)
        lows, highs = column_ranges(values)
        spans = np.where(highs > lows, highs - lows, 1.0)
        places = np.where(known, (values - lows) / spans, 0.0)
        within = _less_stratum_means(places, known, starts)
        terms = np.ascontiguousarray(np.hstack([known, places, places**2, within, within**2]))
        terms = terms if weights is None else terms * weights[:, None]
        counts, *sums = np.split(_sums(terms, labelings, matches, n_clusters), 5, axis=2)
        counts = np.where(counts > 1e-6, counts, np.nan)
        means, squares, offsets, squared_offsets = (total / counts for total in sums)
        # The bound fixes each cluster's mix of groups, so their differences add no error.
        spreads = np.minimum(squares - means**2, squared_offsets - offsets**2).clip(0)
        return cls(means.clip(0, 1), spreads / (counts + 1), lows, spans)

    def draw(self, rng: np.random.Generator, repeats: int = 1) -> Floats:
        """Means (repeats · labeling, K, m) that another sample of each cluster might have had.

        Each has the mean and variance that Rubin's Bayesian bootstrap gives, and a Beta
        distribution on its column's range, so it is never impossible.
        """
        means, variances = np.tile([self.means, self.variances], (1, repeats, 1, 1))
        varies = variances > 1e-14 * means
        middles = means[varies].clip(1e-12, 1 - 1e-12)
        strengths = np.maximum(middles * (1 - middles) / variances[varies] - 1, 1.0)
        means[varies] = rng.beta(middles * strengths, (1 - middles) * strengths)
        return self.lows + self.spans * means


def column_ranges(values: Floats) -> tuple[Floats, Floats]:
    """The lowest and highest value of each column, or 0 for one that has none."""
    ends = np.fmin.reduce(values, axis=0), np.fmax.reduce(values, axis=0)
    return np.nan_to_num(ends[0]), np.nan_to_num(ends[1])


def _less_stratum_means(places: Floats, known: Mask, starts: Ints) -> Floats:
    pairs = zip(np.split(places, starts[1:-1]), np.split(known, starts[1:-1]), strict=True)
    means = [part.sum(axis=0) / np.maximum(seen.sum(axis=0), 1) for part, seen in pairs]
    return (places - np.repeat(means, np.diff(starts), axis=0)) * known


def _sums(terms: Floats, labelings: Ints, matches: Ints, n_clusters: int) -> Floats:
    """Each cluster's sum of the rows' `terms` under each labeling."""
    labels = np.zeros(len(terms), dtype=np.int64)
    sums, history = np.zeros((n_clusters, terms.shape[1])), []
    sums[0] = terms.sum(axis=0)
    for labeling, partners in zip(labelings, matches, strict=True):
        if terms.size and n_clusters > 1:
            _move_terms(labeling, partners, labels, terms, sums)
        history.append(sums.copy())
    return np.array(history)


@kernel
def _move_terms(labeling: Ints, partners: Ints, labels: Ints, terms: Floats, sums: Floats) -> None:
    """Keep the sums up by the rows that move, as labelings are much alike."""
    for i in range(labeling.size):
        old, new = labels[i], partners[labeling[i]]
        if old != new:
            labels[i] = new
            for j in range(terms.shape[1]):
                sums[old, j] -= terms[i, j]
                sums[new, j] += terms[i, j]
