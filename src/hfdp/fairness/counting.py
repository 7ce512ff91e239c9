"""Count any labels against a bound, for all that is said of rows after the fit."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from hfdp._types import Counts, Ints
from hfdp.fairness import intervals
from hfdp.fairness.bounds import Bound
from hfdp.fairness.groups import Groups, sorted_positions
from hfdp.fairness.sample_table import SampleTable


def promised_samples(bound: Bound, counted: SampleTable) -> list[SampleTable]:
    """From the counted groups' table, those that the bound is on."""
    return list(map(SampleTable, bound.promised(counted.table), bound.promised(counted.squares)))


@dataclass(frozen=True)
class Count:
    """The `table` of the counted groups that are present, whose `names` are in the order shown.

    `bound` is on those groups, and promises the `samples`. `n_rows` are the clusters' sizes,
    whatever a row's group or weight.
    """

    bound: Bound
    names: tuple[Any, ...]
    table: Counts
    n_rows: Ints
    samples: list[SampleTable]

    @classmethod
    def of(cls, bound: Bound, groups: Groups, labels: Ints) -> Self:
        table = groups.table(labels)
        present = [a for a in sorted_positions(groups.names) if table[a].any()]
        names = tuple(groups.names[a] for a in present)
        bound = replace(bound, exempt=False).of_groups(names)
        counted = SampleTable.of_groups(groups, labels).take(np.array(present, dtype=np.int64))
        table, n_rows = np.ascontiguousarray(table[present]), np.bincount(labels)
        return cls(bound, names, table, n_rows, promised_samples(bound, counted))

    @property
    def parity(self) -> float:
        return self.bound.parity(self.table)

    @property
    def holds(self) -> bool:
        """Whether the bound does, and any limits on the size in the clusters that have rows."""
        return self.bound.holds(self.table, self.n_rows)

    @property
    def is_short(self) -> bool:
        """Whether the groups break the bound in these rows, whatever the clusters' sizes."""
        return not self.bound.without_sizes().holds(self.table, self.n_rows)

    @property
    def is_short_beyond_chance(self) -> bool:
        return self.is_short and intervals.falls_short(self.bound, self.samples)

    def parity_interval(self, level: float = intervals.LEVEL) -> tuple[float, float]:
        """Of the population that these rows are a sample of."""
        return intervals.parity_interval(self.samples, level)
