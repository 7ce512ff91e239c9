"""Count any labels against a bound, for all that is said of rows after the fit."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from hfdp._types import Counts, Ints
from hfdp.fairness.bounds import Bound
from hfdp.fairness.groups import Groups, sorted_positions


@dataclass(frozen=True)
class Count:
    """The `table` of the counted groups that are present, whose `names` are in the order shown.

    `bound` is on those groups. `n_rows` are the clusters' sizes, whatever a row's group or weight.
    """

    bound: Bound
    names: tuple[Any, ...]
    table: Counts
    n_rows: Ints

    @classmethod
    def of(cls, bound: Bound, groups: Groups, labels: Ints) -> Self:
        table = groups.table(labels)
        present = [a for a in sorted_positions(groups.names) if table[a].any()]
        names = tuple(groups.names[a] for a in present)
        bound = replace(bound, exempt=False).of_groups(names)
        return cls(bound, names, np.ascontiguousarray(table[present]), np.bincount(labels))

    @property
    def parity(self) -> float:
        return self.bound.parity(self.table)

    @property
    def holds(self) -> bool:
        """Whether the bound does, and any limits on the size in the clusters that have rows."""
        return self.bound.holds(self.table, self.n_rows)
