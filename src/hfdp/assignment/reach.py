"""Whether a bound can be met with whole rows, and why not."""

from typing import Any

import numpy as np

from hfdp._messages import Message
from hfdp._types import Counts, Ints
from hfdp.assignment.program import Found
from hfdp.assignment.tables import REACH_WORK, search_table
from hfdp.fairness.bounds import Bound


def search_even_table(
    sizes: Ints, n_clusters: int, bound: Bound, work: int = REACH_WORK, *, thorough: bool = True
) -> Found:
    """A fair table whose clusters are about equal in size. See `search_table`."""
    if (sizes < n_clusters * bound.rule(sizes).least_counts(len(sizes))).any():
        return Found(None, impossible=True)
    target = np.outer(sizes, np.full(n_clusters, 1 / n_clusters))
    return search_table(target, sizes, bound, work, thorough=thorough)


def even_table(sizes: Ints, n_clusters: int, bound: Bound) -> Ints | None:
    """That table, or None if none is found."""
    return search_even_table(sizes, n_clusters, bound).solution


def most_clusters(sizes: Ints, limit: int, bound: Bound) -> int:
    """The largest number of clusters, up to `limit`, for which a brief search finds a fair table.

    Merging fair clusters keeps them fair, so every smaller number can be reached as well, unless
    there is a largest size.
    """

    def is_found(count: int, work: int) -> bool:
        return search_even_table(sizes, count, bound, work, thorough=False).solution is not None

    most = next((k for k in range(limit, 1, -1) if is_found(k, work=0)), 1)
    while most < limit and is_found(most + 1, REACH_WORK):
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


def imbalance(totals: Counts, names: tuple[Any, ...], bound: Bound) -> Message | None:
    """The cause, if even a single cluster breaks the bound."""
    if bound.holds(totals[:, None]):
        return None
    counted = bound.counted(totals)
    return Message(
        "{bound} is out of reach: no clustering is better balanced than the whole table, which "
        "has {fewest:.10g} rows of group {smallest!r} against {most:.10g} of {largest!r}.",
        bound=bound,
        fewest=counted.min(),
        smallest=names[counted.argmin()],
        most=counted.max(),
        largest=names[counted.argmax()],
    )


def shortage(sizes: Ints, names: tuple[Any, ...], n_clusters: int, bound: Bound) -> Message | None:
    """The cause, if a group has too few whole rows for this many clusters."""
    found = search_even_table(sizes, n_clusters, bound)
    if found.solution is not None:
        return None
    counted = bound.counted(sizes)
    template = (
        "{bound} is out of reach with {n_clusters} clusters, because rows cannot be divided (the "
        "smallest group, {smallest!r}, has {fewest})."
    )
    if counted.min() < n_clusters:
        template = (
            "Group {smallest!r} has only {fewest} of the rows, too few to be in each of "
            "{n_clusters} clusters. It could be joined to another, or exempted."
        )
    smallest, fewest = names[counted.argmin()], counted.min()
    return Message(template, bound=bound, smallest=smallest, fewest=fewest, n_clusters=n_clusters)
