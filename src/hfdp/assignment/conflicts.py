"""Say which of several requirements cannot be met together, and what can be reached."""

from collections.abc import Callable

from hfdp._messages import Message
from hfdp._types import Counts
from hfdp.assignment import reach
from hfdp.assignment.program import Found
from hfdp.exceptions import UnreachableBoundError
from hfdp.fairness.bounds import Bound
from hfdp.fairness.size_limits import SizeLimits

Search = Callable[[int, Bound], Found]
"""Looks for any way to put the rows in so many clusters under a bound."""

_OFFERS = (0.99, 0.95, 0.9, 0.85, 0.8, 0.7, 0.6, 0.5, 0.3, 0.1)
_COUNTS_TRIED = 6


def require_sizes(limits: SizeLimits, n_rows: int, counts: range, argument: str) -> None:
    """Raise an error unless the rows can be divided into one of these numbers of clusters."""
    possible = limits.counts(n_rows)
    if max(possible.start, counts.start) < min(possible.stop, counts.stop):
        return
    count = counts[-1] if not possible or possible.start > counts[-1] else counts[0]
    even = SizeLimits(n_rows // count or None, -(-n_rows // count))
    way_out = Message("With {count} clusters, {even} can be met.", count=count, even=even)
    if possible:
        nearest = min(max(count, possible[0]), possible[-1])
        argument = "min_clusters" if argument == "max_clusters" and nearest < count else argument
        template = "{way_out} These sizes can be met with {arg:{argument}={nearest}}."
        way_out = Message(template, way_out=way_out, argument=argument, nearest=nearest)
    template = "{n_rows:,} rows cannot be divided into {count} clusters under {limits}. {way_out}"
    raise UnreachableBoundError(
        Message(template, n_rows=n_rows, count=count, limits=limits, way_out=way_out)
    )


def batch_misfit(limits: SizeLimits, n_rows: int, most: int) -> UnreachableBoundError:
    """The error for new rows that cannot fill any number of a model's `most` clusters."""
    template = (
        "These {n_rows:,} rows cannot be divided among the model's {most} clusters under {limits}. "
        "Limits in rows hold for every batch as they are, so fit with fractions for batches of "
        "other sizes, or place each row on its own, without the guarantee."
    )
    return UnreachableBoundError(Message(template, n_rows=n_rows, most=most, limits=limits))


def require_each_alone(totals: Counts, n_clusters: int, bound: Bound, *, whole: bool) -> None:
    """Raise the error of any attribute that is out of reach by itself."""
    for attribute in bound.attributes.each if bound.attributes else ():
        sizes, alone = attribute.members @ bound.counted(totals), bound.of_attribute(attribute)
        try:
            reach.require_balance(sizes, attribute.values, alone)
            # A cluster may do without a column that does not count every row.
            if whole and sizes.sum() == totals.sum():
                reach.require_reachable(sizes.astype(int), attribute.values, n_clusters, alone)
        except UnreachableBoundError as error:
            template = "For the protected column {column!r}: {cause}"
            cause = Message(template, column=attribute.column, cause=error.args[0])
            raise UnreachableBoundError(cause) from None


def conflict(search: Search, n_clusters: int, bound: Bound, found: Found) -> UnreachableBoundError:
    """The error for requirements that are each in reach, if the search has `found` nothing."""
    ways = []
    if offer := _looser(search, n_clusters, bound):
        ways.append(Message("{offer}", offer=offer))
    if bound.size_limits and search(n_clusters, bound.without_sizes()).solution is not None:
        ways.append(Message("the bound without the sizes"))
    others = sorted(range(1, 2 * n_clusters), key=lambda k: (abs(k - n_clusters), k))
    for count in others[1 : 1 + _COUNTS_TRIED]:
        if search(count, bound).solution is not None:
            ways.append(Message("all of it with {arg:n_clusters={count}}", count=count))
            break
    offers = ways[0] if ways else Message("{sizes}", sizes=bound.only_sizes())
    for way in ways[1:]:
        offers = Message("{one}; or {other}", one=offers, other=way)
    template = (
        "{bound} is out of reach with {count} clusters, because rows cannot be divided.{doubt} "
        "What can be reached is {offers}."
    )
    doubt = "" if found.impossible else reach.GAVE_UP
    return UnreachableBoundError(
        Message(template, bound=bound, count=n_clusters, doubt=doubt, offers=offers)
    )


def _looser(search: Search, n_clusters: int, bound: Bound) -> Bound | None:
    """The tightest of some round limits that is found to be in reach."""
    limits = [bound.limit * 4**step for step in range(1, 6)]
    if bound.is_ratio:
        limits = [own for own in _OFFERS if own < max(bound.limits)]
    for limit in limits:
        offer = bound.at(limit)
        if search(n_clusters, offer).solution is not None:
            return offer
    return None
