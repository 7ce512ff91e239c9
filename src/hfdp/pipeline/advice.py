"""Find what a user should be warned of about a fit. `hfdp.results.notes` has the words."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from hfdp._messages import Note
from hfdp._types import Counts, Ints
from hfdp.assignment.quota import Quota
from hfdp.data.schema import TableSchema
from hfdp.fairness.bounds import DEFAULT_PARITY, Bound, RoundedParity
from hfdp.inference.optimise.search import search
from hfdp.inference.problem import Problem
from hfdp.pipeline.describing import ClusterTotals
from hfdp.preprocessing.basis import PrincipalComponents
from hfdp.preprocessing.preprocessor import Preprocessor
from hfdp.results import notes


def about_columns(
    schema: TableSchema, preprocessor: Preprocessor, totals: ClusterTotals
) -> Iterator[Note]:
    """Where the model does not take the columns at face value."""
    names, basis = [column.name for column in schema.features], preprocessor.basis
    yield from preprocessor.far_values.changes(names)
    for j in np.flatnonzero(~totals.known.any(axis=0)):
        yield notes.EmptyColumn(names[j])
    for j in np.flatnonzero(preprocessor.kinds.censored & ~basis.loadings.any(axis=0)):
        yield notes.CensoredColumnIsConstant(names[j])
    if isinstance(basis, PrincipalComponents):
        yield from basis.changes(names)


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
    sizes = bound.counted(problem.quota.sizes)
    tiny = np.flatnonzero((problem.weight * sizes < 10 * slots) & (4 * sizes <= sizes.max()))
    if len(tiny) and not bound.lifted:
        free = search(rng, _without(problem, tiny)).sizes
        if len(free) > n_clusters and sizes.min() * free.min() < 10 * free.sum():
            groups = {names[a]: int(sizes[a]) if problem.weight == 1 else None for a in tiny}
            return [notes.TinyGroupLimitsClusters(groups, n_clusters, len(free))]
    elif n_clusters == problem.most_clusters < slots and sizes.min() > 2 * slots:
        return [notes.TightBoundLimitsClusters(bound, n_clusters)]
    return []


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
