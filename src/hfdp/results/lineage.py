"""How a fit's segments follow those of an earlier one."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from hfdp._messages import Note
from hfdp._types import Floats, Ints
from hfdp.results.formatting import in_a_sentence

_LEAST_CHANGE, _LEAST_ERRORS = 0.05, 2.5
"""A share has changed if it moved by this fraction of itself, and by this many standard errors."""


@dataclass(frozen=True)
class Lineage:
    """Cluster k is known to the user as `numbers[k]`. Those rise, and may have gaps.

    The earlier fit's segments had the `earlier_numbers` and `earlier_sizes`. All numbers below
    `n_issued` have been used, by it or before it, so no new segment gets one of them. A
    revision that changes the segments leaves no earlier ones to set beside them.
    """

    numbers: Ints
    earlier_numbers: Ints
    earlier_sizes: Floats
    n_issued: int

    @classmethod
    def of_numbers(cls, numbers: Ints, n_issued: int) -> Self:
        return cls(numbers, numbers[:0], np.zeros(0), n_issued)

    def changes(self, sizes: Floats) -> pd.DataFrame | None:
        """A row for each segment of either fit, given the `sizes` of this one's."""
        if not len(self.earlier_numbers):
            return None
        rows = pd.DataFrame(
            {
                "rows_before": pd.Series(self.earlier_sizes, self.earlier_numbers),
                "rows": pd.Series(sizes, self.numbers),
            }
        )
        rows = rows.fillna(0).round().astype(np.int64).sort_index().rename_axis("segment")
        before, now = (rows[name] / rows[name].sum() for name in rows)
        pooled = rows.sum(axis=1) / rows.to_numpy().sum()
        errors = np.sqrt(pooled * (1 - pooled) * (1 / rows.sum()).sum())
        moved = abs(now - before) > np.maximum(_LEAST_CHANGE * before, _LEAST_ERRORS * errors)
        cases = [before == 0, now == 0, ~moved, now > before]
        change = np.select(cases, ["appeared", "went", "steady", "grew"], "shrank")
        return rows.assign(share_before=before, share=now, change=change)


@dataclass(frozen=True)
class SincePrevious(Note):
    changes: pd.DataFrame
    template = "Since the previous fit, {what}."

    def details(self) -> dict[str, Any]:
        parts = []
        for number, row in self.changes[self.changes["change"] != "steady"].iterrows():
            before, now = (f"{row[name]:.0%}" for name in ("share_before", "share"))
            how_far = {"appeared": f"with {now}", "went": f"from {before}"}
            figures = how_far.get(row["change"], f"from {before} to {now}")
            parts.append(f"segment {number} {row['change']} ({figures} of the rows)")
        if not parts:
            return {"what": "every segment has kept its number and about its share of the rows"}
        return {"what": in_a_sentence(parts)}
