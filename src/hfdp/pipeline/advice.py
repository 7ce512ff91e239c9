"""Find what a user should be warned of about a fit. `hfdp.results.notes` has the words."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from hfdp._limits import ENOUGH_ROWS
from hfdp._messages import Note
from hfdp._types import Counts, Floats, Ints
from hfdp.assignment.quota import Quota
from hfdp.data.dataset import Dataset
from hfdp.data.schema import TableSchema
from hfdp.fairness import measures
from hfdp.fairness.bounds import DEFAULT_PARITY, Bound, RoundedParity
from hfdp.inference.optimise.search import search
from hfdp.inference.problem import Problem
from hfdp.pipeline.describing import ClusterTotals
from hfdp.pipeline.labelled import LabelledRows, Setup
from hfdp.pipeline.settings import MixtureSettings
from hfdp.preprocessing.basis import PrincipalComponents
from hfdp.preprocessing.preprocessor import Preprocessor
from hfdp.preprocessing.recoding import Amounts, wild_fences
from hfdp.results import notes
from hfdp.results.predictor import Predictor
from hfdp.segment.segmenter import Segmentation

_MOST_NAMED = 5

_NEAR_ENOUGH = 0.95
"""A rule is well short of a limit if it reaches less than this share of it."""


def about_columns(
    schema: TableSchema, preprocessor: Preprocessor, totals: ClusterTotals
) -> Iterator[Note]:
    """Where the model does not take the columns at face value."""
    names, basis = [column.name for column in schema.features], preprocessor.basis
    yield from preprocessor.far_changes(names)
    for j in np.flatnonzero(~totals.known.any(axis=0)):
        yield notes.EmptyColumn(names[j])
    for j in np.flatnonzero(preprocessor.kinds.censored & ~basis.loadings.any(axis=0)):
        yield notes.CensoredColumnIsConstant(names[j])
    if isinstance(basis, PrincipalComponents):
        yield from basis.changes(names)


def about_dominant_rows(schema: TableSchema, X: Floats, sample: Floats) -> list[Note]:
    """For k-means: where a few wild values of a column hold most of its variance.

    What is ordinary is taken from a `sample` of the rows, so that most columns need only a glance.
    """
    found, ends = {}, np.array([np.fmin.reduce(X), np.fmax.reduce(X)])
    for j, column in enumerate(schema.features):
        ordinary = sample[~np.isnan(sample[:, j]), j]
        if column.levels or len(ordinary) < ENOUGH_ROWS:
            continue
        amounts = Amounts(fences=wild_fences(ordinary))
        if amounts.wild(ends[:, j]).any():
            known = X[~np.isnan(X[:, j]), j]
            wild, scaled = amounts.wild(known), known / abs(ends[:, j]).max()
            if scaled[~wild].var() < scaled.var() / 2:
                found[column.name] = int(wild.sum())
    return [notes.FewRowsDominate(found)] if found else []


def about_rounding(bound: Bound, table: Counts) -> Iterator[Note]:
    """Where rounding to whole rows has left little of min_parity=1."""
    if isinstance(bound, RoundedParity) and (parity := bound.measure(table)) < DEFAULT_PARITY:
        yield notes.RoundingLowersParity(parity)


def about_count(rng: np.random.Generator, setup: Setup, n_clusters: int) -> list[Note]:
    """Where something other than the data decided the plain model's number of clusters."""
    problem, names = setup.problem, setup.schema.group_names
    slots, bound = problem.weight_prior.slots, problem.quota.bound
    if problem.fixed:
        return []
    if n_clusters == slots > 1:
        return [notes.MostClustersReached(slots)]
    if n_clusters == problem.most_clusters and (many := _many_small_groups(problem)):
        return many
    sizes = bound.counted(problem.quota.sizes)
    tiny = _tiny_strata(problem)
    if not problem.quota.is_simple:
        is_held = n_clusters == problem.most_clusters
        return [notes.TightBoundLimitsClusters(bound, n_clusters)] if is_held else []
    if len(tiny) and not bound.lifted:
        free = search(rng, _without(problem, tiny)).sizes
        if len(free) > n_clusters and sizes.min() * free.min() < 10 * free.sum():
            groups = _tiny_groups(problem, names)
            return [notes.TinyGroupLimitsClusters(groups, n_clusters, len(free))]
    elif n_clusters == problem.most_clusters < slots and sizes.min() > 2 * slots:
        return [notes.TightBoundLimitsClusters(bound, n_clusters)]
    return []


def about_segments(
    settings: MixtureSettings, problem: Problem, found: Segmentation, names: tuple[Any, ...]
) -> list[Note]:
    """The same for the adaptive model, whose survey says what the data support."""
    about_number = _about_number(settings, problem, found.survey.n_natural, names)
    if about_number or not found.moved_many or problem.quota.bound.lifted:
        return about_number
    groups, sizes = _tiny_groups(problem, names), found.clusters.sizes
    is_too_small = problem.weight * _group_sizes(problem).min() * sizes.min() < 10 * sizes.sum()
    return [notes.TinyGroupSetsSizes(groups)] if groups and is_too_small else []


def _about_number(
    settings: MixtureSettings, problem: Problem, n_natural: int, names: tuple[Any, ...]
) -> list[Note]:
    most, bound = problem.most_clusters, problem.quota.bound
    wanted = max(n_natural, settings.min_clusters)
    # Small groups' shifts can hide clusters from the survey, so it does not matter if it found any.
    if not problem.fixed and most < max(wanted, 2) and (many := _many_small_groups(problem)):
        return many
    if problem.fixed or most >= wanted:
        return []
    if most == problem.weight_prior.slots:
        return [notes.MostClustersReached(most)] if most > 1 else []
    groups = _tiny_groups(problem, names)
    if not groups or problem.quota.without_sizes().most_clusters(most + 1) > most:
        return [notes.TightBoundLimitsClusters(bound, most)]
    if n_natural > most:
        return [notes.TinyGroupLimitsClusters(groups, most, n_natural)]
    return [notes.TinyGroupForcesOneCluster(groups)]


def _group_sizes(problem: Problem) -> Counts:
    """The problem's rows in each group that every cluster needs its share of."""
    bound = problem.quota.bound
    return np.concatenate(bound.promised(bound.counted(problem.quota.sizes)))


def _many_small_groups(problem: Problem) -> list[Note]:
    """Where the groups that limit the clusters are too many to name."""
    sizes, slots = problem.weight * _group_sizes(problem), problem.weight_prior.slots
    if problem.most_clusters == slots or (sizes < 10 * slots).sum() <= _MOST_NAMED:
        return []
    return [notes.SmallGroupsLimitClusters(len(sizes), round(sizes.min()), problem.most_clusters)]


def _tiny_strata(problem: Problem) -> Ints:
    sizes = _group_sizes(problem)
    few = problem.weight * sizes < 10 * problem.weight_prior.slots
    return np.flatnonzero(few & (4 * sizes <= sizes.max()))


def _tiny_groups(problem: Problem, names: tuple[Any, ...]) -> dict[Any, int | None]:
    """Each tiny group's size, or None where only a sample's is at hand."""
    sizes, attributes = _group_sizes(problem), problem.quota.bound.attributes
    if attributes is not None:
        names = tuple(value for attribute in attributes.each for value in attribute.values)
    return {names[a]: int(sizes[a]) if problem.weight == 1 else None for a in _tiny_strata(problem)}


def _without(problem: Problem, strata: Ints) -> Problem:
    kept = ~np.isin(np.arange(len(problem.quota.sizes)), strata)
    quota = Quota.of(problem.quota.sizes[kept], problem.quota.bound)
    rows = problem.pooled().likelihood.take(np.flatnonzero(kept.repeat(problem.quota.sizes)))
    return replace(
        problem,
        likelihood=replace(rows, starts=quota.starts),
        quota=quota,
        most_clusters=quota.most_clusters(problem.weight_prior.slots),
    )


def about_rule(predictor: Predictor, labelled: LabelledRows) -> list[Note]:
    """Where the rule for new rows, tried on the fit's own, falls well short of the bound."""
    if isinstance(labelled.rows, Dataset):
        return about_rule_on(predictor, labelled.rows, labelled.labels, labelled.n_split_ties)
    if labelled.block_prices is None or not _may_miss(predictor):
        return []
    # Nothing but ties keeps those prices from the labels' counts.
    chosen = labelled.block_prices.chosen
    return _missed(predictor.bound, chosen, chosen.sum(axis=0), labelled.totals.table, "ties")


def about_rule_on(
    predictor: Predictor, data: Dataset, labels: Ints, n_split_ties: int | None
) -> list[Note]:
    """The same for labelled rows in memory."""
    if not _may_miss(predictor):
        return []
    placed, count, groups = predictor.likeliest(data), predictor.n_clusters, data.groups
    cause = "ties" if n_split_ties else "borders"
    # Limits on the size count rows, so the fit meets them by moving light rows first.
    if groups.weights is not None and predictor.bound.size_limits is not None:
        cause = "weights"
    chosen, n_rows = groups.table(placed, count), np.bincount(placed, minlength=count)
    return _missed(predictor.bound, chosen, n_rows, groups.table(labels, count), cause)


def _may_miss(predictor: Predictor) -> bool:
    return not predictor.is_blind and predictor.bound.moves_rows(len(predictor.prices) - 1)


def _missed(bound: Bound, table: Counts, n_rows: Ints, of_labels: Counts, cause: str) -> list[Note]:
    """From the `table` of the clusters that the rule gives the rows, and their numbers of rows."""
    missed = _missed_by_groups(bound, table, of_labels) or _missed_by_sizes(bound, n_rows)
    return [notes.RuleMissesBound(*missed, cause)] if missed else []


def _missed_by_groups(bound: Bound, table: Counts, of_labels: Counts) -> tuple[str, float] | None:
    """The measure and the lowest figure, of the attributes on which the `table` is well short.

    Where the bound is no plain ratio, the labels' own parity shows what it asks.
    """
    if bound.without_sizes().holds(table):
        return None
    by_rate = bound.compares == "rate"
    name, measure = ("parity", measures.parity) if by_rate else ("balance", measures.balance)
    limits = bound.limits if bound.is_ratio else [1.0]
    placed, labelled = (bound.promised(bound.counted(counts)) for counts in (table, of_labels))
    short = [
        measure(ours)
        for ours, theirs, limit in zip(placed, labelled, limits, strict=True)
        if ours.any() and measure(ours) < _NEAR_ENOUGH * min(limit, measure(theirs))
    ]
    return (name, min(short)) if short else None


def _missed_by_sizes(bound: Bound, n_rows: Ints) -> tuple[str, float] | None:
    if bound.size_limits is None:
        return None
    least, most = bound.size_limits.rows(int(n_rows.sum()))
    if n_rows.min() < _NEAR_ENOUGH * least:
        return "size", float(n_rows.min())
    return ("size", float(n_rows.max())) if _NEAR_ENOUGH * n_rows.max() > most else None
