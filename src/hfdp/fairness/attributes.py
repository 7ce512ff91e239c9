"""Protected columns that are each held to a bound of their own."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from hfdp._messages import Message, listing
from hfdp._types import Floats
from hfdp._values import find_among
from hfdp.fairness.groups import sorted_positions


@dataclass(frozen=True)
class Attribute:
    """A protected column. `members` (values, crossings) is 1 where a crossing has that value."""

    column: Any
    limit: float
    values: tuple[Any, ...]
    members: Floats


@dataclass(frozen=True)
class Attributes:
    """`limits` is one for all the `columns`, or a dictionary with each one's.

    `crossings` are the groups of the table of counts: for each column a value, or None where that
    column does not count the rows.
    """

    limits: Any
    columns: tuple[Any, ...] = ()
    crossings: tuple[tuple[Any, ...], ...] = ()

    def of_columns(self, columns: tuple[Any, ...]) -> Self:
        """Raises ValueError unless a dictionary of limits names just these columns."""
        if not isinstance(self.limits, Mapping):
            return replace(self, columns=columns)
        places = find_among(self.limits, columns)
        if sorted(-1 if at is None else at for at in places) != list(range(len(columns))):
            template = (
                "The bound names {named}, but the protected columns are {columns}. Give each of "
                "them a bound, which may be 0."
            )
            named = listing(list(self.limits), 20)
            raise ValueError(Message(template, named=named, columns=listing(columns, 20)))
        by_place = dict(zip(places, self.limits.values(), strict=True))
        limits = {name: by_place[at] for at, name in enumerate(columns)}
        return replace(self, limits=limits, columns=columns)

    def of_groups(self, names: tuple[Any, ...]) -> Self:
        crossings = names if len(self.columns) > 1 else tuple((name,) for name in names)
        return replace(self, crossings=crossings)

    @cached_property
    def each(self) -> list[Attribute]:
        """Those that count any row, with their values in the order in which they are shown."""
        found = []
        for j, column in enumerate(self.columns):
            cells = [crossing[j] for crossing in self.crossings]
            values = tuple(dict.fromkeys(own for own in cells if own is not None))
            values = tuple(values[at] for at in sorted_positions(values))
            members = np.array([[own == value for own in cells] for value in values], dtype=float)
            limit = self.limits[column] if isinstance(self.limits, Mapping) else self.limits
            if values:
                found.append(Attribute(column, limit, values, members))
        return found
