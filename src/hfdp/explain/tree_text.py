"""A decision tree in the user's own names and values."""

from collections.abc import Iterator

import numpy as np

from hfdp._types import Floats, Ints
from hfdp.data.columns import Column
from hfdp.explain.tree import Branch, Condition
from hfdp.results.formatting import level_text


def tree_as_text(
    tree: Branch, columns: tuple[Column, ...], X: Floats, labels: Ints, titles: list[str]
) -> str:
    """Each leaf has its segment's title, its rows, and how many of those have that label."""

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
        return f" segment {titles[branch.label]} ({len(labels):,} rows, {right:.0%} right)"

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
    (comparison,) = condition.comparisons()
    return f"{name} {comparison}{' or is missing' * has_gaps}"


def _quoted(text: str, mark: str) -> str:
    return f"{mark}{text.replace(mark, 2 * mark)}{mark}"
