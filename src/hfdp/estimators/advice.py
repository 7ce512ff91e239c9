"""What a user should be told about a fit, beyond its result."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from hfdp._types import Counts, Ints
from hfdp.assignment.fair import Quota
from hfdp.estimators.description import Tally
from hfdp.estimators.fitted import Fitted
from hfdp.estimators.inputs import Layout
from hfdp.fairness.bounds import DEFAULT_PARITY, Bound, RoundedParity
from hfdp.inference.em import Solution
from hfdp.inference.problem import Problem
from hfdp.inference.search import search
from hfdp.model.dataset import Dataset
from hfdp.model.space import Space

EVEN_SIZES = (
    "The data do not support n_clusters={} distinct clusters: some would hold only a few rows. "
    "The rows were divided into segments of similar size instead, whose borders are a matter of "
    "convenience. Set g=1 to allow tiny clusters, or leave n_clusters out to learn the number."
)


def about_columns(layout: Layout, space: Space, tally: Tally) -> Iterator[str]:
    """Where the model does not take the columns at face value."""
    far, names = tally.far, [column.name for column in layout.features]
    if far.any():
        where = ", ".join(f"{far[j]} in column {names[j]!r}" for j in np.flatnonzero(far))
        yield (
            f"Some values lie very far from all others ({where}). Their rows were clustered as if "
            "they had the nearest ordinary value. Check that they are not errors or codes."
        )
    for j in np.flatnonzero(~tally.known.any(axis=0)):
        yield f"Column {names[j]!r} has no values, so it plays no part."
    for j in np.flatnonzero(np.isfinite(space.kinds.censoring).any(axis=0)):
        if not space.loadings[:, j].any():
            yield f"Censored column {names[j]!r} does not vary within its limits. Check them."
    if space.reduced:
        yield (
            f"There are too few rows for full covariances of {len(names)} columns, so the "
            f"leading {space.projection.shape[1]} principal components were clustered. Use "
            "covariance_type='diag' to keep every column."
        )


def about_drift(fitted: Fitted, data: Dataset) -> Iterator[str]:
    """Where new rows lie so far from every cluster that their units have probably changed."""
    spreads = np.hypot.reduce(fitted.predictor.space.loadings, axis=0, initial=0.0)
    for j, column in enumerate(fitted.layout.features):
        values, centres = data.X[~np.isnan(data.X[:, j]), j], fitted.clusters.centres[:, j]
        if not column.levels and len(values) >= 10 and spreads[j] > 0:
            middle, reach = np.median(values), max(spreads[j], np.ptp(centres) / 2)
            if not centres.min() - reach <= middle <= centres.max() + reach:
                yield (
                    f"Column {column.name!r} is typically {middle:.6g} here, but the clusters' "
                    f"means are {centres.min():.6g} to {centres.max():.6g}. Check its units."
                )


def about_rounding(bound: Bound, table: Counts) -> Iterator[str]:
    """Where rounding to whole rows has left little of min_parity=1."""
    if isinstance(bound, RoundedParity) and (parity := bound.measure(table)) < DEFAULT_PARITY:
        yield (
            f"min_parity=1 rounds each count to whole rows, which here leaves a parity of only "
            f"{parity:.3f}. To guarantee a figure, ask for one below 1, such as min_parity=0.95."
        )


def about_count(
    rng: np.random.Generator, problem: Problem, best: Solution, names: tuple[Any, ...]
) -> Iterator[str]:
    """Where something other than the data decided the number of clusters."""
    slots, bound = problem.weight_prior.slots, problem.quota.bound
    if problem.fixed:
        return
    if best.n_clusters == slots > 1:
        yield (
            f"The number of clusters reached max_clusters={slots}, and the data may support more. "
            "Raise max_clusters, or set n_clusters to the number that you can use."
        )
        return
    sizes = bound.counted(problem.quota.sizes)
    tiny = (problem.weight * sizes < 10 * slots) & (4 * sizes <= sizes.max())
    if tiny.any() and not bound.lifted:
        free = search(rng, _without(problem, np.flatnonzero(tiny))).sizes
        if len(free) > best.n_clusters and sizes.min() * free.min() < 10 * free.sum():
            named = ", ".join(
                repr(names[a]) + f" ({sizes[a]})" * (problem.weight == 1)
                for a in np.flatnonzero(tiny)
            )
            yield (
                f"A tiny group holds the number of clusters down to {best.n_clusters}, because "
                f"each cluster needs its share of it. Without the rows of {named}, the data "
                f"support {len(free)}. Join it to another group, or exempt it."
            )
    elif best.n_clusters == problem.most_clusters < slots and sizes.min() > 2 * slots:
        yield (
            f"{bound} is so tight that, with whole rows, no clustering into more than "
            f"{best.n_clusters} was found. The data may support more under a looser bound."
        )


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
