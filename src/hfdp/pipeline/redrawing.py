"""A result once its segments were merged or split: its figures, memberships and intervals."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import softmax

from hfdp._types import Floats, Ints, Mask
from hfdp.assignment.expected import make_quota
from hfdp.data.dataset import Dataset
from hfdp.fairness.joint import near_fair_table
from hfdp.inference.matching import overlap
from hfdp.model.redrawing import Joining, Splitting, split_scores
from hfdp.pipeline import advice
from hfdp.pipeline.describing import Describer, count_split_ties, row_keys
from hfdp.pipeline.figures import ClusterMeans
from hfdp.pipeline.splitter import Change
from hfdp.results.clusters import ClusterDraws, Clusters, LabelledFigures, Uncertainty
from hfdp.results.notes import RoundingLowersParity, RuleMissesBound
from hfdp.results.posterior import parities
from hfdp.results.reference import Reference
from hfdp.results.result import KMeansDetails, MixtureDetails, Result, RowResults
from hfdp.results.strays import Reach

_MOST_DRAWS = 600


def redrawn(result: Result, data: Dataset, changes: Sequence[Change]) -> Result:
    """`data` are the result's rows that have any weight. Its clusters have no numbers yet."""
    assert result.rows is not None
    before, labels = result.rows, changes[-1].labels
    predictor = result.predictor.followed_by(*(change.step for change in changes))
    describer = Describer.of(result.schema.features, predictor.preprocessor, data)
    clusters = _described(result, describer, data, labels, predictor.n_clusters)
    if not result.bound.holds(clusters.table, np.bincount(labels)):
        raise RuntimeError(f"The revision breaks {result.bound}. This is a bug in hfdp.")
    membership, uncertainty = before.membership, result.uncertainty
    if uncertainty is not None:
        rows = _Rows(result, data, describer.ordinary_values(data.X))
        for change in changes:
            membership = _membership(membership, change, data)
            uncertainty = rows.carried(uncertainty, change)
    elif membership is not None:
        membership = predictor.probabilities(data)
    moved = before.moved_by_bound
    if moved is not None and uncertainty is not None:
        is_untouched = _untouched(before.labels, labels)
        moved = np.where(is_untouched, moved, predictor.without_prices().likeliest(data) != labels)
        uncertainty = replace(uncertainty, n_moved=int(moved.sum()))
    outdated = (RoundingLowersParity, RuleMissesBound)
    notes = (
        *(note for note in result.notes if not isinstance(note, outdated)),
        *advice.about_rounding(result.bound, clusters.table),
        *advice.about_rule_on(predictor, data, labels, clusters.n_split_ties),
    )
    return replace(
        result,
        predictor=predictor,
        clusters=clusters,
        details=_details(result, data, labels),
        notes=notes,
        uncertainty=uncertainty,
        rows=RowResults(labels, membership, None, moved),
        lineage=None,
        fitted=result.unrevised.clusters,
        reference=Reference.of(result.schema.features, predictor, data),
    )


def described_anew(result: Result, data: Dataset) -> Result:
    """The result with the figures of its own `rows`, which may not be quite those of the fit."""
    assert result.rows is not None
    describer = Describer.of(result.schema.features, result.predictor.preprocessor, data)
    return replace(
        result, clusters=_described(result, describer, data, result.rows.labels, result.n_clusters)
    )


def _described(
    result: Result, describer: Describer, data: Dataset, labels: Ints, count: int
) -> Clusters:
    """Where the model knew a mean better than the recorded values do, its correction is kept."""
    assert result.rows is not None
    totals, before = describer.totals(data, labels, count), result.rows.labels
    recorded = describer.recorded_means(describer.totals(data, before, result.n_clusters))
    shared = overlap(labels, before, count, result.n_clusters)
    corrections = shared / shared.sum(axis=1, keepdims=True) @ (result.clusters.centres - recorded)
    ties = count_split_ties(row_keys(data), labels)
    clusters = describer.describe(totals, None, ties)
    modelled = describer.modelled(totals, by_rule=False)
    centres = np.where(modelled, clusters.centres + corrections, clusters.centres)
    numeric = result.predictor.preprocessor.kinds.levels == 0
    return replace(
        clusters,
        centres=centres,
        n_rows=None if data.groups.weights is None else totals.n_rows,
        reach=Reach.of(describer.ordinary_values(data.X), centres, numeric),
    )


def _untouched(before: Ints, after: Ints) -> Mask:
    """Which rows are in a segment that has just the rows that it had."""
    shared = overlap(before, after, before.max() + 1, after.max() + 1) > 0
    return (shared.sum(axis=1) == 1)[before] & (shared.sum(axis=0) == 1)[after]


def _details(result: Result, data: Dataset, labels: Ints) -> MixtureDetails | KMeansDetails:
    details, points = result.details, result.predictor.preprocessor.points
    if isinstance(details, MixtureDetails) or points is None:
        return details
    placed, weights = points.place(data.X) / details.scales[points.columns], data.groups.weights
    weights = np.ones(len(data)) if weights is None else weights
    sums = np.array([np.bincount(labels, weights * axis) for axis in placed.T]).T
    centres = sums / np.bincount(labels, weights)[:, None]
    inertia = weights @ ((placed - centres[labels]) ** 2).sum(axis=1)
    return KMeansDetails(float(inertia), details.scales, centres)


def _membership(before: Floats | None, change: Change, data: Dataset) -> Floats | None:
    """Merged segments add up. A split one is shared out as the refits vote, or else by its card."""
    step = change.step
    if before is None:
        return None
    if isinstance(step, Joining):
        return before @ np.eye(step.n_after)[step.owners]
    chances = softmax(split_scores(step.card, data) / step.card.temperature, axis=1)
    if change.refits is not None:
        votes = np.array([(change.refits == k).mean(axis=0) for k in range(len(step.parts))]).T
        chances = np.where(change.refits[0, :, None] < 0, chances, votes)
    after = np.pad(before, ((0, 0), (0, step.n_after - step.n_before)))
    after[:, step.parts] = before[:, [step.segment]] * chances
    return after


@dataclass(frozen=True)
class _Rows:
    """A result's rows, and their `values` as its centres measure them."""

    result: Result
    data: Dataset
    values: Floats

    def carried(self, uncertainty: Uncertainty, change: Change) -> Uncertainty:
        """The draws of the segments after a change, from those of the segments before it."""

        def carry(draws: ClusterDraws) -> ClusterDraws:
            if isinstance(change.step, Joining):
                return _joined(draws, change.step)
            return self._split(draws, change.step, change)

        draws, labelled = uncertainty.draws, uncertainty.as_labelled
        step = max(len(draws.tables) // _MOST_DRAWS, 1)
        draws = carry(ClusterDraws(draws.tables[::step], draws.centres[::step]))
        if labelled is not None:
            of_rules = ClusterDraws(
                labelled.tables, labelled.resampled.centres[: len(labelled.tables)]
            )
            labelled = LabelledFigures(carry(of_rules).tables, carry(labelled.resampled))
        parity = parities(draws.tables, self.result.bound)
        return replace(uncertainty, draws=draws, parity=parity, as_labelled=labelled)

    def _split(self, draws: ClusterDraws, step: Splitting, change: Change) -> ClusterDraws:
        """Each draw of the whole is divided as one of the refits divides it, and made fair."""
        rows = np.flatnonzero(np.isin(change.labels, step.parts))
        rows = rows[self.data.take(rows).sorted_by_stratum()]
        groups, count, n_draws = self.data.groups.take(rows), len(step.parts), len(draws.tables)
        labelings = np.searchsorted(step.parts, change.labels[None, rows])
        if change.refits is not None:
            labelings = change.refits[:, rows].astype(np.int64)
        counts = np.array([groups.table(labels, count) for labels in labelings])
        shares = (counts + 1e-9) / (counts + 1e-9).sum(axis=2, keepdims=True)
        tables = np.pad(1.0 * draws.tables, ((0, 0), (0, 0), (0, count - 1)))
        tables[:, :, step.parts] = tables[:, :, [step.segment]] * np.resize(
            shares, (n_draws, *shares.shape[1:])
        )
        rule = make_quota(self.data.groups, self.result.bound).without_sizes().rule
        for table in tables:
            parts = np.ascontiguousarray(table[:, step.parts])
            table[:, step.parts] = near_fair_table(rule, parts, parts + 1).clip(0)

        unchanged = np.tile(np.arange(count), (len(labelings), 1))
        starts = np.append(0, groups.sizes.cumsum())
        means = ClusterMeans.of(
            self.values[rows], starts, labelings, unchanged, count, groups.weights
        )
        rng = np.random.default_rng(self.result.predictor.seed)
        of_parts = means.draw(rng, -(-n_draws // len(labelings)))[:n_draws]
        centres = np.pad(draws.centres, ((0, 0), (0, count - 1), (0, 0)))
        has_interval = np.isfinite(draws.centres[:, [step.segment]])
        centres[:, step.parts] = np.where(has_interval, of_parts, np.nan)
        return ClusterDraws(tables, centres)


def _joined(draws: ClusterDraws, step: Joining) -> ClusterDraws:
    members, sizes = np.eye(step.n_after)[step.owners], draws.tables.sum(axis=1)
    weights = sizes[:, :, None] * np.isfinite(draws.centres)
    totals = members.T @ weights
    sums = members.T @ (weights * np.nan_to_num(draws.centres))
    return ClusterDraws(draws.tables @ members, sums / np.where(totals > 0, totals, np.nan))
