"""What a user should be told about a fit, beyond its result."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from hfdp._types import Floats, Ints
from hfdp.assignment.reach import most_clusters
from hfdp.fairness import measures
from hfdp.fairness.bounds import DEFAULT_PARITY, RoundedParity
from hfdp.fairness.groups import Groups
from hfdp.inference.em import Solution
from hfdp.inference.problem import Problem, group_starts
from hfdp.inference.search import search
from hfdp.model.space import Space

NO_GROUPS = (
    "No sensitive_features were given, so all rows are one group and nothing is being balanced."
)
EVEN_SIZES = (
    "The data do not support n_clusters={} distinct clusters: some would hold only a few rows. "
    "The rows were divided into segments of similar size instead, whose borders are a matter of "
    "convenience. Set g=1 to allow tiny clusters, or leave n_clusters out to learn the number."
)


def about_columns(X: Floats, names: list[Any], space: Space) -> Iterator[str]:
    """Where the model does not take the columns at face value."""
    far = space.count_far(X)
    if far.any():
        where = ", ".join(f"{far[j]} in column {names[j]!r}" for j in np.flatnonzero(far))
        yield (
            f"Some values lie very far from all others ({where}). Their rows were clustered as if "
            "they had the nearest ordinary value. Check that they are not errors or codes."
        )
    if space.reduced:
        yield (
            f"{len(X)} rows are too few for full covariances of {X.shape[1]} columns, so the "
            f"leading {space.projection.shape[1]} principal components were clustered. Use "
            "covariance_type='diag' to keep every column."
        )


def about_result(
    rng: np.random.Generator, problem: Problem, best: Solution, groups: Groups
) -> Iterator[str]:
    """Where something other than the data decided the result."""
    slots, parity = problem.weight_prior.slots, measures.parity(best.table)
    if isinstance(problem.bound, RoundedParity) and parity < DEFAULT_PARITY:
        yield (
            f"min_parity=1 rounds each count to whole rows, which here leaves a parity of only "
            f"{parity:.3f}. To guarantee a figure, ask for one below 1, such as min_parity=0.95."
        )
    if problem.required is not None:
        return
    if best.n_clusters == slots > 1:
        yield (
            f"The number of clusters reached max_clusters={slots}, and the data may support more. "
            "Raise max_clusters, or set n_clusters to the number that you can use."
        )
        return
    sizes = problem.sizes
    tiny = (sizes < 10 * slots) & (4 * sizes <= sizes.max())
    if tiny.any() and not problem.bound.lifted:
        free = search(rng, _without(problem, tiny)).table.sum(axis=0)
        if len(free) > best.n_clusters and sizes.min() * free.min() < 10 * free.sum():
            named = ", ".join(f"{groups.names[a]!r} ({sizes[a]})" for a in np.flatnonzero(tiny))
            yield (
                f"A tiny group holds the number of clusters down to {best.n_clusters}, because "
                f"each cluster needs its share of it. Without the rows of {named}, the data "
                f"support {len(free)}. Join it to another group, or drop its rows."
            )


def _without(problem: Problem, dropped: np.ndarray) -> Problem:
    sizes, pooled = problem.sizes[~dropped], problem.pooled()
    return replace(
        pooled,
        values=problem.values.compress(np.repeat(~dropped, problem.sizes), axis=1),
        starts=group_starts(sizes),
        rule=problem.bound.rule(sizes),
        most_clusters=most_clusters(sizes, problem.weight_prior.slots, problem.bound),
    )


def count_split_ties(X: Floats, codes: Ints, labels: Ints) -> int:
    """How many rows have a twin, equal in features and group, in another cluster."""
    keys = pd.util.hash_array(codes)
    for column in X.T:
        keys = pd.util.hash_array(keys ^ (column + 0.0).view(np.uint64))
    twins, distinct = pd.factorize(keys)
    one_label = np.empty(len(distinct), dtype=labels.dtype)
    one_label[twins] = labels
    split = np.zeros(len(distinct), dtype=bool)
    split[twins[one_label[twins] != labels]] = True
    return int(split[twins].sum())
