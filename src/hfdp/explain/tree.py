"""A short decision tree that comes close to some labels, on the rows as they are encoded."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from decimal import ROUND_CEILING, Decimal
from typing import Any

import numpy as np
from sklearn.tree import DecisionTreeClassifier

from hfdp._types import Floats, Ints, Mask
from hfdp.data.columns import Column
from hfdp.explain.separation import cross_counts
from hfdp.results.formatting import exact_text

_MOST_ROWS = 50_000
_LEAST_GAIN = 0.005
"""A rule must put this share of the rows right, or else a quarter of the smallest segment."""


@dataclass(frozen=True)
class Condition:
    """Column j's value is above `low` and at most `high`, or for a category is among the `levels`.

    A missing value meets it if it has `gaps`.
    """

    j: int
    gaps: bool
    low: float = -np.inf
    high: float = np.inf
    levels: frozenset[int] | None = None

    def holds(self, X: Floats) -> Mask:
        x = X[:, self.j]
        if self.levels is None:
            inside = (self.low < x) & (x <= self.high)
        else:
            inside = np.isin(x, list(self.levels))
        return np.where(np.isnan(x), self.gaps, inside)

    def comparisons(self) -> Iterator[str]:
        """What a number must meet, as in "> 3"."""
        if np.isfinite(self.low):
            yield f"> {exact_text(self.low)}"
        if np.isfinite(self.high):
            yield f"<= {exact_text(self.high)}"

    def within(self, other: "Condition") -> "Condition":
        """Both conditions at once. They are on the same column."""
        levels = self.levels
        if levels is not None and other.levels is not None:
            levels &= other.levels
        low, high = max(self.low, other.low), min(self.high, other.high)
        return Condition(self.j, self.gaps and other.gaps, low, high, levels)


@dataclass(frozen=True)
class Branch:
    """The rows that meet a `condition`. They get the `label`, unless it has `children`."""

    condition: Condition | None
    label: int
    children: tuple["Branch", ...] = ()

    def leaves(
        self, above: tuple[Condition, ...] = ()
    ) -> Iterator[tuple[tuple[Condition, ...], int]]:
        """Each leaf's conditions, with one for each column, and its label."""
        by_column = {own.j: own for own in above}
        if (own := self.condition) is not None:
            by_column[own.j] = own.within(by_column.get(own.j, own))
        if not self.children:
            yield tuple(by_column.values()), self.label
        for child in self.children:
            yield from child.leaves(tuple(by_column.values()))

    def place(self, X: Floats) -> Ints:
        labels = np.empty(len(X), dtype=np.int64)
        for conditions, label in self.leaves():
            labels[np.all([own.holds(X) for own in conditions], axis=0) | (not conditions)] = label
        return labels


@dataclass(frozen=True)
class _Axis:
    """A column with its different values in an order along which the tree may divide them."""

    j: int
    values: Floats

    def positions(self, X: Floats) -> Floats:
        x, order = X[:, self.j], np.argsort(self.values)
        places = order[
            np.searchsorted(self.values[order], np.nan_to_num(x)).clip(0, len(order) - 1)
        ]
        return np.where(np.isnan(x), np.nan, places)


def grow_tree(
    columns: tuple[Column, ...],
    X: Floats,
    labels: Ints,
    most_leaves: int,
    weights: Floats | None = None,
) -> Branch:
    """scikit-learn chooses the divisions. It sees only positions, which survive its 32 bits."""
    rng = np.random.default_rng(0)
    rows = np.sort(rng.permutation(len(X))[:_MOST_ROWS])
    if weights is not None:
        rows = np.sort(rng.choice(len(X), _MOST_ROWS, p=weights / weights.sum()))
    X, labels = X[rows], labels[rows]
    axes = [axis for j, own in enumerate(columns) for axis in _axes_of(j, own, X[:, j], labels)]
    sizes = np.bincount(labels)
    if not axes or most_leaves == 1:
        return Branch(None, int(sizes.argmax()))
    positions = np.column_stack([axis.positions(X).astype(np.float32) for axis in axes])
    grown = DecisionTreeClassifier(max_leaf_nodes=most_leaves, random_state=0).fit(
        positions, labels
    )
    price = min(_LEAST_GAIN * len(X), sizes[sizes > 0].min() / 4)
    return _Pruner(grown.tree_, axes, columns, price).branch(0, X, labels)[0]


def _axes_of(j: int, column: Column, x: Floats, labels: Ints) -> list[_Axis]:
    """A nominal column has one for each segment, with the levels by that segment's share."""
    if np.isnan(x).all():
        return []
    if not column.levels:
        return [_Axis(j, np.unique(x[~np.isnan(x)]))]
    if column.kind != "nominal":
        return [_Axis(j, np.arange(len(column.levels), dtype=np.float64))]
    counts = cross_counts(x, labels, len(column.levels), int(labels.max()) + 1)[:, :-1]
    orders = np.argsort(counts / np.maximum(counts.sum(axis=0), 1), axis=1, kind="stable")
    return [_Axis(j, order * 1.0) for order in np.unique(orders, axis=0)]


@dataclass(frozen=True)
class _Pruner:
    """Turns scikit-learn's `tree` into ours, without leaves that put fewer than `price` right."""

    tree: Any
    axes: list[_Axis]
    columns: tuple[Column, ...]
    price: float

    def branch(self, node: int, X: Floats, labels: Ints) -> tuple[Branch, float]:
        """For the rows that reach a node: its best branch, and that one's errors plus prices."""
        counts = np.bincount(labels, minlength=1)
        leaf, cost = Branch(None, int(counts.argmax())), len(labels) - counts.max() + self.price
        nodes = self.tree.children_left[node], self.tree.children_right[node]
        if nodes[0] < 0:
            return leaf, cost
        children, divided_cost = [], 0.0
        for child, condition in zip(nodes, self._sides(node, X), strict=True):
            rows = condition.holds(X)
            own, own_cost = self.branch(child, X[rows], labels[rows])
            children.append(replace(own, condition=condition))
            divided_cost += own_cost
        if divided_cost < cost:
            return replace(leaf, children=tuple(children)), divided_cost
        return leaf, cost

    def _sides(self, node: int, X: Floats) -> tuple[Condition, Condition]:
        axis, threshold = self.axes[self.tree.feature[node]], self.tree.threshold[node]
        gaps_left, x = bool(self.tree.missing_go_to_left[node]), X[:, axis.j]
        left, right = Condition(axis.j, gaps_left), Condition(axis.j, not gaps_left)
        if self.columns[axis.j].levels:
            is_left = np.arange(len(axis.values)) <= threshold
            one, other = (frozenset(map(int, axis.values[own])) for own in (is_left, ~is_left))
            return replace(left, levels=one), replace(right, levels=other)
        positions = axis.positions(X)
        below, above = x[positions <= threshold], x[positions > threshold]
        border = round_between(below.max(), above.min()) if len(above) else np.inf
        return replace(left, high=border), replace(right, low=border)


def round_between(low: float, high: float) -> float:
    """The number with the fewest digits between these two, and of those the most central.

    It is `low` itself only if that is whole, as a database may hold other numbers a little higher.
    """
    start, stop = Decimal(float(low)), Decimal(float(high))
    middle, top = (start + stop) / 2, max(abs(start), abs(stop)).adjusted() + 1
    for exponent in range(top, top - 17, -1):
        unit = Decimal(1).scaleb(exponent)
        above = middle.quantize(unit, ROUND_CEILING)
        for border in map(float, sorted((above, above - unit), key=lambda b: abs(b - middle))):
            clear = 1e-6 * (high - low)
            if low + clear < border < high - clear or (border == low and border.is_integer()):
                return border + 0.0
    return float(low)
