"""Find what a user should be warned of about a fit. `hfdp.results.notes` has the words."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from hfdp._limits import ENOUGH_ROWS
from hfdp._messages import Note
from hfdp._types import Counts, Floats, Ints
from hfdp.assignment.quota import Quota
from hfdp.data.schema import TableSchema
from hfdp.fairness.bounds import DEFAULT_PARITY, Bound, RoundedParity
from hfdp.inference.optimise.search import search
from hfdp.inference.problem import Problem
from hfdp.pipeline.describing import ClusterTotals
from hfdp.pipeline.settings import MixtureSettings
from hfdp.preprocessing.basis import PrincipalComponents
from hfdp.preprocessing.preprocessor import Preprocessor
from hfdp.preprocessing.recoding import Amounts, wild_fences
from hfdp.results import notes
from hfdp.segment.segmenter import Segmentation

_MOST_NAMED = 5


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


def about_count(
    rng: np.random.Generator, problem: Problem, n_clusters: int, names: tuple[Any, ...]
) -> list[Note]:
    """Where something other than the data decided the number of clusters."""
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
        names = tuple(value for own in attributes.each for value in own.values)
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
