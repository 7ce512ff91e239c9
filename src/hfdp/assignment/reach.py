"""Whether a bound can be met with whole rows, and what can be met where it cannot."""

from dataclasses import replace
from typing import Any

import numpy as np

from hfdp._messages import Message
from hfdp._types import Counts, Ints
from hfdp.assignment.program import Found
from hfdp.assignment.rounding import apportion
from hfdp.assignment.tables import search_table
from hfdp.exceptions import UnreachableBoundError
from hfdp.fairness.bounds import Bound

GAVE_UP = " The search gave up at its limit of work, so that is not proved."


class UnbalancedTableError(UnreachableBoundError):
    """The rows break the bound even as one cluster. `cause` says so, and offers no way out."""

    cause: Message


def search_even_table(sizes: Ints, n_clusters: int, bound: Bound, nodes: int = 2000) -> Found:
    """A fair table whose clusters are about equal in size."""
    if (sizes < n_clusters * bound.rule(sizes).least_counts(len(sizes))).any():
        return Found(None, impossible=True)
    target = np.outer(sizes, np.full(n_clusters, 1 / n_clusters))
    return search_table(target, sizes, bound, nodes)


def even_table(sizes: Ints, n_clusters: int, bound: Bound, *, nodes: int = 2000) -> Ints | None:
    """That table, or None if none is found."""
    return search_even_table(sizes, n_clusters, bound, nodes).solution


def most_clusters(sizes: Ints, limit: int, bound: Bound) -> int:
    """The largest number of clusters, up to `limit`, for which a fair table is found.

    Merging fair clusters keeps them fair, so every smaller number can be reached as well, unless
    there is a largest size.
    """
    quick = (k for k in range(limit, 1, -1) if even_table(sizes, k, bound, nodes=0) is not None)
    most = next(quick, 1)
    while most < limit and even_table(sizes, most + 1, bound) is not None:
        most += 1
    return most


def require_rows(n_rows: int, n_clusters: int) -> None:
    """Raise an error if there are fewer rows than clusters."""
    if n_rows < n_clusters:
        raise ValueError(
            Message(
                "{arg:n_clusters={n_clusters}} needs at least as many rows, but there are only "
                "{row_count:{n_rows}}. Ask for fewer clusters.",
                n_clusters=n_clusters,
                n_rows=n_rows,
            )
        )


def require_balance(sizes: Counts, names: tuple[Any, ...], bound: Bound) -> None:
    """Raise an error if even a single cluster breaks the bound."""
    if bound.holds(sizes[:, None]):
        return
    counted = bound.counted(sizes)
    cause = Message(
        "{bound} is out of reach: no clustering is better balanced than the whole table, which "
        "has {fewest:.10g} rows of group {smallest!r} against {most:.10g} of {largest!r}.",
        bound=bound,
        fewest=counted.min(),
        smallest=names[counted.argmin()],
        most=counted.max(),
        largest=names[counted.argmax()],
    )
    offer = bound.suggest(bound.measure(sizes[:, None]))
    error = UnbalancedTableError(
        Message(
            "{cause} Ask for {offer} or less, or use {arg:min_parity}.", cause=cause, offer=offer
        )
    )
    error.cause = cause
    raise error


def require_reachable(sizes: Ints, names: tuple[Any, ...], n_clusters: int, bound: Bound) -> None:
    """Raise an error that says what can be had, unless a fair table has this many clusters."""
    require_rows(sizes.sum(), n_clusters)
    require_balance(sizes, names, bound)
    counted = bound.counted(sizes)
    fewest = counted.min()
    facts = {"smallest": names[counted.argmin()], "fewest": fewest, "n_clusters": n_clusters}
    if not bound.lifted and fewest < n_clusters:
        raise UnreachableBoundError(
            Message(
                "Group {smallest!r} has only {fewest} of the rows, too few to be in each of "
                "{n_clusters} clusters. Ask for {arg:n_clusters={most}} or fewer, join the group "
                "to another, or exempt it.",
                most=most_clusters(sizes, fewest, bound),
                **facts,
            )
        )
    found = search_even_table(sizes, n_clusters, bound)
    if found.solution is None:
        raise UnreachableBoundError(
            Message(
                "{bound} is out of reach with {n_clusters} clusters, because rows cannot be "
                "divided (the smallest group, {smallest!r}, has {fewest}). What can be reached is "
                "{offer} with {n_clusters} clusters, or this bound with {arg:n_clusters={most}}."
                "{doubt}",
                doubt="" if found.impossible else GAVE_UP,
                bound=bound,
                offer=_best_bound(sizes, n_clusters, bound),
                most=most_clusters(sizes, n_clusters - 1, bound),
                **facts,
            )
        )


def _best_bound(sizes: Ints, n_clusters: int, failed: Bound) -> Bound:
    """The tightest bound of this kind that is found to be in reach, by bisection."""
    met = failed.measure(np.array([apportion(np.ones(n_clusters), size, 0) for size in sizes]))
    for _ in range(8):
        trial = replace(failed, limit=(failed.limit + met) / 2)
        table = even_table(sizes, n_clusters, trial)
        if table is None:
            failed = trial
        else:
            met = trial.measure(table)
    # Offer only what a second try will in fact find.
    offer = failed.suggest(met)
    while even_table(sizes, n_clusters, offer) is None:
        offer = offer.suggest(2 * offer.limit - failed.limit)
    return offer
