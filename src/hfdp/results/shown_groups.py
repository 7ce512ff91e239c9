"""The groups that a reader is shown: the crossed ones, or each protected column's own."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from hfdp._types import Counts, Floats
from hfdp.data.schema import TableSchema
from hfdp.fairness import measures
from hfdp.fairness.bounds import Bound, MinParity
from hfdp.results.formatting import floor_text, group_text


@dataclass(frozen=True)
class ShownGroups:
    schema: TableSchema
    bound: Bound

    @property
    def names(self) -> list[Any]:
        """In the order of all that follows."""
        if self.bound.attributes is None:
            return [self.schema.group_names[a] for a in self.schema.group_order]
        each = self.bound.attributes.each
        return [f"{column_text(own.column)}: {value}" for own in each for value in own.values]

    def tables(self, counts: Counts) -> list[Counts]:
        """From counts (strata, ...), the table of each set of groups that are compared."""
        if self.bound.attributes is None:
            return [counts[self.schema.group_order]]
        return self.bound.promised(counts[: len(self.schema.group_names)])

    def shares(self, counts: Counts) -> Floats:
        """Each group's share (groups, ...) of the counted rows."""
        shares = []
        for own in self.tables(counts):
            totals = own.sum(axis=0)
            shares.append(own / np.where(totals > 0, totals, np.nan))
        return np.concatenate(shares)

    def relative_levels(self, table: Counts) -> Floats:
        """What the bound compares for each group and cluster, over the highest of its set."""
        return np.vstack([self.bound.relative_levels(own) for own in self.tables(table)])


def column_text(column: Any) -> str:
    return "group" if column is None else str(column)


def each_attribute(bound: Bound, counts: Counts) -> pd.DataFrame | None:
    """For columns that are protected each on its own: what was asked, and what `counts` reach."""
    if bound.attributes is None:
        return None
    rows = [
        (own.column, own.limit, measures.parity(table), measures.balance(table))
        for own, table in zip(bound.attributes.each, bound.promised(counts), strict=True)
    ]
    return pd.DataFrame(rows, columns=["column", "bound", "parity", "balance"])


def worst_crossing(bound: Bound, counts: Counts, clusters: Sequence[Any]) -> dict[str, Any] | None:
    """The crossing of all those columns that is least represented in some cluster."""
    crossings = () if bound.attributes is None else bound.attributes.crossings
    whole = [a for a, own in enumerate(crossings) if len(own) > 1 and None not in own]
    if len(whole) < 2:
        return None
    levels = np.nan_to_num(MinParity(0.0).relative_levels(counts[whole]), nan=1.0)
    sizes = counts[whole].sum(axis=1)
    # Of equally bad ones, the largest says most.
    a = np.lexsort((-sizes, levels.min(axis=1)))[0]
    return {
        "group": crossings[whole[a]],
        "n_rows": round(sizes[a]),
        "cluster": clusters[levels[a].argmin()],
        "parity": float(levels[a].min()),
    }


def about_attributes(attributes: pd.DataFrame | None, crossing: dict[str, Any] | None) -> list[str]:
    """The same two in words."""
    lines = []
    if attributes is not None:
        pairs = zip(attributes["column"], attributes["parity"], strict=True)
        reached = ", ".join(f"{column_text(name)} {floor_text(own)}" for name, own in pairs)
        lines.append(f"Parity of each protected column: {reached}.")
    if crossing is not None:
        lines.append(
            f"Their crossings are not promised. The worst is {group_text(crossing['group'])} "
            f"({crossing['n_rows']:,} rows), with parity {floor_text(crossing['parity'])} in "
            f"cluster {crossing['cluster']}."
        )
    return lines
