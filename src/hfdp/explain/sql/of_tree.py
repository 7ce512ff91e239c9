"""A decision tree as SQL."""

from collections.abc import Sequence

import numpy as np

from hfdp.explain.sql.dialects import Dialect
from hfdp.explain.sql.sources import SourceColumn
from hfdp.explain.tree import Branch, Condition


def tree_as_sql(
    tree: Branch, sources: Sequence[SourceColumn], values: list[str], dialect: Dialect
) -> str:
    """One CASE expression, with these `values` for the segments.

    Every row meets exactly one rule, so the last needs no condition.
    """
    *leaves, (_, last) = tree.leaves()
    lines = []
    for conditions, label in leaves:
        tests = [_test(condition, sources[condition.j], dialect) for condition in conditions]
        lines.append("  WHEN " + "\n   AND ".join(tests) + f" THEN {values[label]}")
    ending = f"  ELSE {values[last]}" if lines else f"  WHEN 1 = 1 THEN {values[last]}"
    return "\n".join(["CASE", *lines, ending, "END"])


def _test(condition: Condition, source: SourceColumn, dialect: Dialect) -> str:
    """A value that is no level goes where a missing one does."""
    if condition.levels is not None and condition.gaps:
        return source.lacks(dialect, set(range(len(source.spellings))) - condition.levels)
    if condition.levels is not None:
        return source.has(dialect, condition.levels)
    amount = source.amount(dialect)
    if condition.low == np.inf:
        return f"{amount} IS NULL"
    test = " AND ".join(f"{amount} {comparison}" for comparison in condition.comparisons())
    if not test:
        return f"{amount} IS NOT NULL"
    return f"({test} OR {amount} IS NULL)" if condition.gaps else test
