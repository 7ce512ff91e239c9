"""Say why requirements cannot be met, and what can be.

Each offer has been tried on all that was asked, by the search that the user's next fit will make.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

from hfdp._messages import Message
from hfdp._types import Counts
from hfdp.assignment import reach
from hfdp.assignment.program import Found
from hfdp.exceptions import UnreachableBoundError
from hfdp.fairness.bounds import Bound
from hfdp.fairness.size_limits import SizeLimits

_GAVE_UP = " The search gave up at its limit of work, so that is not proved."
_COUNTS_TRIED = 6
_HALVINGS = 8


class UnbalancedTableError(UnreachableBoundError):
    """The rows break the bound even as one cluster. `cause` says so, and offers no way out."""

    cause: Message


@dataclass(frozen=True)
class Conflict:
    """A `bound` that was not met with `count` clusters. If the number `is_learned`, that is
    the nearest to being in reach.

    `search` looks for any way to put the `n_rows` in so many clusters under a bound. The groups
    have these `names` and `totals`, which are integers if they are of whole rows.
    """

    search: Callable[[int, Bound], Found]
    bound: Bound
    count: int
    is_learned: bool
    n_rows: int
    names: tuple[Any, ...]
    totals: Counts

    def error(self, found: Found) -> UnreachableBoundError:
        """`found` is what the search gave."""
        limits, imbalance = self.bound.size_limits, self._of_groups(whole=False)
        if limits is not None and self.count not in limits.counts(self.n_rows):
            cause = Message(
                "{n_rows:,} rows cannot be divided into {count} clusters under {limits}.",
                n_rows=self.n_rows,
                count=self.count,
                limits=limits,
            )
        else:
            template = "{bound} is out of reach with {count} clusters, as rows cannot be divided."
            general = Message(template, bound=self.bound, count=self.count)
            cause = self._of_groups(whole=self.totals.dtype.kind == "i") or general
        doubt = "" if found.impossible or imbalance else _GAVE_UP
        template = "{cause}{doubt} What can be reached is {ways}."
        message = Message(template, cause=cause, doubt=doubt, ways=self._ways_out())
        if imbalance is None:
            return UnreachableBoundError(message)
        template = "{message} Unlike this bound, {arg:min_parity} suits groups of any sizes."
        error = UnbalancedTableError(Message(template, message=message))
        error.cause = imbalance
        return error

    def _of_groups(self, *, whole: bool) -> Message | None:
        """The cause, if the groups of one protected column are enough to explain it."""

        def cause(totals: Counts, names: tuple[Any, ...], bound: Bound) -> Message | None:
            found = reach.imbalance(totals, names, bound)
            # A cluster may do without a column that does not count every row.
            if found is None and whole and totals.sum() == self.totals.sum():
                return reach.shortage(totals.astype(int), names, self.count, bound)
            return found

        bound = self.bound
        if bound.attributes is None:
            return cause(self.totals, self.names, bound.without_sizes())
        for attribute in bound.attributes.each:
            totals = attribute.members @ bound.counted(self.totals)
            if found := cause(totals, attribute.values, bound.of_attribute(attribute)):
                template = "For the protected column {column!r}: {found}"
                return Message(template, column=attribute.column, found=found)
        return None

    def _ways_out(self) -> Message:
        """Each changes one thing, or if none of those is enough, as much as it must."""
        ways = list(self._other_requirements())
        # One cluster is a way out only in name.
        if (count := self._other_count()) and (count > 1 or not ways):
            limit = "min_clusters" if count < self.count else "max_clusters"
            argument = limit if self.is_learned else "n_clusters"
            template = "all of it with {arg:{argument}={count}}"
            ways.append(Message(template, argument=argument, count=count))
        if not ways:
            bound = replace(self.bound, size_limits=self._even_sizes())
            least = self._looser(bound) or bound.only_sizes()
            ways = [Message("{bound}", bound=least)]
        joined = ways[0]
        for way in ways[1:]:
            joined = Message("{one}; or {other}", one=joined, other=way)
        return joined

    def _other_requirements(self) -> Iterator[Message]:
        bound, limits = self.bound, self.bound.size_limits
        if limits is None or self.count in limits.counts(self.n_rows):
            if offer := self._looser(bound):
                yield Message("{offer}", offer=offer)
        elif self._meets(self.count, replace(bound, size_limits=self._even_sizes())):
            yield Message("the bound with {sizes}", sizes=self._even_sizes())
            return
        if limits is not None and self._meets(self.count, bound.without_sizes()):
            yield Message("the bound without the sizes")

    def _meets(self, count: int, bound: Bound) -> bool:
        return self.search(count, bound).solution is not None

    def _even_sizes(self) -> SizeLimits | None:
        """The limits, each widened just so far that `count` clusters fit within them."""
        if (limits := self.bound.size_limits) is None:
            return None
        least, most = limits.rows(self.n_rows)
        low, high = self.n_rows // self.count, -(-self.n_rows // self.count)
        if least <= low and most >= high:
            return limits
        return SizeLimits(limits.least and min(least, low), limits.most and max(most, high))

    def _other_count(self) -> int | None:
        """The nearest that is found to be in reach."""
        if (limits := self.bound.size_limits) is not None:
            others = (k for k in limits.counts(self.n_rows) if k != self.count)
            nearest = sorted(others, key=lambda k: abs(k - self.count))[:_COUNTS_TRIED]
            return next((k for k in nearest if self._meets(k, self.bound)), None)
        # Merging fair clusters keeps them fair, so all below one that is in reach are too.
        met, failed = 0, self.count
        while failed - met > 1:
            middle = (met + failed) // 2
            met, failed = (middle, failed) if self._meets(middle, self.bound) else (met, middle)
        return met or None

    def _looser(self, bound: Bound) -> Bound | None:
        """The tightest of its kind that bisection finds to be in reach.

        One cluster would meet a bound that no fit is of any use under, so it is tried with two.
        """
        is_free = self.is_learned and bound.size_limits is None
        count, offer = max(self.count, 1 + is_free), None
        failed, met = max(bound.limits), 0.0 if bound.is_ratio else 1.0
        if bound.compares == "rows" and (ceiling := bound.measure(self.totals[:, None])) < failed:
            if self._meets(count, trial := bound.loosened(ceiling)):
                return trial
            failed = ceiling if bound.attributes is None else failed
        for _ in range(_HALVINGS if bound.is_ratio else _HALVINGS + 4):
            middle = (met + failed) / 2 if bound.is_ratio else math.sqrt(met * max(failed, 1e-9))
            if self._meets(count, trial := bound.loosened(middle)):
                offer, met = trial, middle
            else:
                failed = middle
        return offer


def batch_misfit(limits: SizeLimits, n_rows: int, most: int) -> UnreachableBoundError:
    """The error for new rows that cannot fill any number of a model's `most` clusters."""
    template = (
        "These {n_rows:,} rows cannot be divided among the model's {most} clusters under {limits}. "
        "Limits in rows hold for every batch as they are, so fit with fractions for batches of "
        "other sizes, or place each row on its own, without the guarantee."
    )
    return UnreachableBoundError(Message(template, n_rows=n_rows, most=most, limits=limits))
