"""A decision tree in the user's own names and values: as text, and as SQL."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from decimal import Decimal
from numbers import Integral, Real
from typing import Any

import numpy as np

from hfdp._types import Floats, Ints
from hfdp.data.columns import Column
from hfdp.explain.tree import Branch, Condition
from hfdp.results.formatting import level_text


@dataclass(frozen=True)
class SourceColumn:
    """A feature as the user's table has it.

    `spellings` are, for each level, the values that stand for it there. `missing_codes` are numbers
    that mean no value. If it is `cast`, its values are compared as text, whatever their type.
    """

    name: Any
    spellings: Sequence[Sequence[Any]] = ()
    missing_codes: Sequence[float] = ()
    cast: bool = False


def tree_as_text(
    tree: Branch, columns: tuple[Column, ...], X: Floats, labels: Ints, numbers: Ints
) -> str:
    """Each leaf has its segment's number, its rows, and how many of those have that label."""

    def lines(branch: Branch, X: Floats, labels: Ints, depth: int) -> Iterator[str]:
        for child in branch.children:
            assert child.condition is not None
            rows = child.condition.holds(X)
            has_gaps = bool(np.isnan(X[rows, child.condition.j]).any())
            said = _in_words(child.condition, columns[child.condition.j], X[rows], has_gaps)
            yield f"{'    ' * depth}if {said}:{outcome(child, labels[rows])}"
            yield from lines(child, X[rows], labels[rows], depth + 1)

    def outcome(branch: Branch, labels: Ints) -> str:
        if branch.children:
            return ""
        right = np.mean(labels == branch.label)
        return f" segment {numbers[branch.label]} ({len(labels):,} rows, {right:.0%} right)"

    return "\n".join(lines(tree, X, labels, 0)) or f"always:{outcome(tree, labels)}"


def _in_words(condition: Condition, column: Column, X: Floats, has_gaps: bool) -> str:
    """Only levels and gaps that these rows have are named."""
    name = _quoted(str(column.name), '"') if column.named else f"column {column.name}"
    if condition.levels is not None:
        seen = [at for at in sorted(condition.levels) if (X[:, condition.j] == at).any()]
        values = [column.levels[at] for at in seen]
        options = [_quoted(v, "'") if isinstance(v, str) else level_text(v) for v in values]
        return f"{name} is {' or '.join(options + ['missing'] * has_gaps)}"
    if condition.low == np.inf:
        return f"{name} is missing"
    if (condition.low, condition.high) == (-np.inf, np.inf):
        return f"{name} is not missing"
    (comparison,) = _comparisons(condition)
    return f"{name} {comparison}{' or is missing' * has_gaps}"


def tree_as_sql(tree: Branch, sources: Sequence[SourceColumn], numbers: Ints) -> str:
    """One CASE expression. Every row meets exactly one rule, so the last needs no condition."""
    *leaves, (_, last) = tree.leaves()
    lines = []
    for conditions, label in leaves:
        tests = [_as_sql(own, sources[own.j]) for own in conditions]
        lines.append("  WHEN " + "\n   AND ".join(tests) + f" THEN {numbers[label]}")
    ending = f"  ELSE {numbers[last]}" if lines else f"  WHEN 1 = 1 THEN {numbers[last]}"
    return "\n".join(["CASE", *lines, ending, "END"])


def _as_sql(condition: Condition, source: SourceColumn) -> str:
    """A value that is no level goes where a missing one does."""
    column = _quoted(str(source.name), '"')
    if condition.levels is None:
        for code in source.missing_codes:
            column = f"NULLIF({column}, {_literal(code)})"
        if condition.low == np.inf:
            return f"{column} IS NULL"
        test = " AND ".join(f"{column} {own}" for own in _comparisons(condition))
    else:
        listed = set(condition.levels)
        if condition.gaps:
            listed = set(range(len(source.spellings))) - listed
        values = ", ".join(_literal(own) for at in sorted(listed) for own in source.spellings[at])
        compared = f"CAST({column} AS VARCHAR)" if source.cast else column
        test = f"{compared} {'NOT IN' if condition.gaps else 'IN'} ({values})" if values else ""
        if not test:
            return "1 = 1" if condition.gaps else "1 = 0"
    if not test:
        return f"{column} IS NOT NULL"
    return f"({test} OR {column} IS NULL)" if condition.gaps else test


def _comparisons(condition: Condition) -> Iterator[str]:
    if np.isfinite(condition.low):
        yield f"> {_literal(condition.low)}"
    if np.isfinite(condition.high):
        yield f"<= {_literal(condition.high)}"


def _literal(value: Any) -> str:
    if isinstance(value, bool | np.bool_):
        return "TRUE" if value else "FALSE"
    if isinstance(value, Integral):
        return str(int(value))
    if isinstance(value, Real | Decimal):
        return repr(float(value)).removesuffix(".0")
    return _quoted(str(value), "'")


def _quoted(text: str, mark: str) -> str:
    return f"{mark}{text.replace(mark, 2 * mark)}{mark}"
