"""Whether a bound can be met with whole rows, and why not."""

from typing import Any

import numpy as np

from hfdp._messages import Message
from hfdp._types import Counts, Floats, Ints
from hfdp.assignment.program import Found, solve_program
from hfdp.assignment.tables import REACH_WORK, search_table
from hfdp.fairness.bounds import Bound

_MOST_MERGES = 2
_NODES = 2000


def search_even_table(
    sizes: Ints, n_clusters: int, bound: Bound, *, thorough: bool = True
) -> Found:
    """A fair table whose clusters are about equal in size, as far as the bound lets them be.

    Small groups may divide evenly only among a few more clusters, some of which are then merged.
    Where that fails too, a `thorough` search ends with the integer program.
    """
    found = _search_evenly(sizes, n_clusters, bound, REACH_WORK)
    if found.solution is not None or found.impossible:
        return found
    rule = bound.rule(sizes)
    for n_merges in range(1, _MOST_MERGES + 1):
        finer = _search_evenly(sizes, n_clusters + n_merges, bound, REACH_WORK).solution
        if finer is not None and rule.holds(merged := _merged(finer, n_clusters)):
            return Found(merged)
    return solve_program(_even(sizes, n_clusters), sizes, rule, _NODES) if thorough else found


def _even(sizes: Ints, n_clusters: int) -> Floats:
    return np.outer(sizes, np.full(n_clusters, 1 / n_clusters))


def _search_evenly(sizes: Ints, n_clusters: int, bound: Bound, work: int) -> Found:
    if (sizes < n_clusters * bound.rule(sizes).least_counts(len(sizes))).any():
        return Found(None, impossible=True)
    return search_table(_even(sizes, n_clusters), sizes, bound, work)


def _merged(table: Ints, n_clusters: int) -> Ints:
    """The table once its two smallest clusters are joined, for as long as it has too many."""
    while table.shape[1] > n_clusters:
        table = table[:, table.sum(axis=0).argsort(kind="stable")]
        table = np.column_stack([table[:, :2].sum(axis=1), table[:, 2:]])
    return np.ascontiguousarray(table)


def most_clusters(sizes: Ints, limit: int, bound: Bound) -> int:
    """The largest number of clusters, up to `limit`, for which a brief search finds a fair table.

    Merging fair clusters keeps them fair, so every smaller number can be reached as well, unless
    there is a largest size.
    """
    counts = range(limit, 1, -1)
    quick = (k for k in counts if _search_evenly(sizes, k, bound, work=0).solution is not None)
    most = next(quick, 1)
    while most < limit:
        if search_even_table(sizes, most + 1, bound, thorough=False).solution is None:
            break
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
