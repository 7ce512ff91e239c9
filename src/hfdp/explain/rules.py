"""Rules that come close to a model's segments, and how close and how fair they are."""

import textwrap
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from hfdp._types import Ints
from hfdp.data.dataset import Dataset
from hfdp.explain.sql.dialects import Dialect
from hfdp.explain.sql.of_tree import tree_as_sql
from hfdp.explain.sql.segments import segment_values
from hfdp.explain.sql.sources import SourceColumn
from hfdp.explain.tree import grow_tree
from hfdp.explain.tree_text import tree_as_text
from hfdp.results.formatting import floor_text, in_a_sentence, percent_floor
from hfdp.results.notebook import as_preformatted
from hfdp.results.result import Result

_FEWEST_RULES, _RULES_A_SEGMENT = 8, 3


@dataclass(frozen=True, repr=False)
class Rules:
    """A short decision tree that comes close to a model's segments. It carries no guarantee.

    Attributes
    ----------
    text : str
        The tree, in the table's own names and units.
    sql : str
        The same as one CASE expression, whose value is the segment's number, or its name.
    labels : array of shape (n_rows,)
        The segments that the tree gives these rows.
    agreement : float
        The share of the rows that get the model's own segment.
    parity : float
        That of `labels`. It may be below the model's bound.
    n_rules : int
        The number of the tree's leaves.
    unreached : tuple of int
        Any segments that no rule leads to.
    """

    text: str
    sql: str
    labels: Ints
    agreement: float
    parity: float
    n_rules: int
    unreached: tuple[int, ...]
    _weighted: bool = field(default=False, kw_only=True)

    @property
    def verdict(self) -> str:
        """How close and how fair the rules are, in a few sentences."""
        missed = self.unreached and f" No rule leads to segment {in_a_sentence(self.unreached)}."
        placed = closeness(self.agreement, self.parity, weighted=self._weighted)
        return (
            f"The rules put {placed}{missed or ''} They do not use the groups, and carry no "
            "guarantee of fairness: audit their labels on any new rows."
        )

    def __repr__(self) -> str:
        return f"{self.text}\n\n{textwrap.fill(self.verdict, 100)}"

    def _repr_html_(self) -> str:
        return as_preformatted(self.verdict, self.text)


def find_rules(
    result: Result,
    data: Dataset,
    labels: Ints,
    sources: Sequence[SourceColumn],
    most_rules: int | None,
    dialect: Dialect,
    *,
    names: bool = False,
) -> Rules:
    """For rows with these `labels`, whose features the user's table has as the `sources`."""
    columns, numbers = result.schema.features, result.numbers
    most_rules = most_rules or max(_FEWEST_RULES, _RULES_A_SEGMENT * result.n_clusters)
    tree = grow_tree(columns, data.X, labels, most_rules, data.groups.weights)
    placed = tree.place(data.X)
    return Rules(
        tree_as_text(tree, columns, data.X, labels, result.titles),
        tree_as_sql(tree, sources, segment_values(result, dialect, names=names), dialect),
        numbers[placed],
        *agreement_and_parity(result, data, placed, labels),
        sum(1 for _ in tree.leaves()),
        tuple(np.setdiff1d(numbers, numbers[placed]).tolist()),
        _weighted=data.groups.weights is not None,
    )


def agreement_and_parity(
    result: Result, data: Dataset, placed: Ints, labels: Ints
) -> tuple[float, float]:
    """Of rows that a rule has `placed`, beside the model's `labels`. Both go by any weights."""
    count = result.count(data, placed)
    agreement = float(np.average(placed == labels, weights=data.groups.weights))
    return agreement, np.nan if count is None else count.parity


def closeness(agreement: float, parity: float, *, weighted: bool) -> str:
    """The end of a sentence about what a rule does to some rows."""
    rows = "these rows, by weight," if weighted else "these rows"
    placed = f"{percent_floor(agreement)} of {rows} in their own segment"
    if np.isnan(parity):
        return f"{placed}. They have no groups to compare, so parity was not checked."
    return f"{placed}, at parity {floor_text(parity)}."
