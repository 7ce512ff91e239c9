"""A model's segments as a scorecard, and how close and how fair that is."""

import textwrap
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from hfdp._types import Ints
from hfdp._validation import check_flag
from hfdp.data.dataset import Dataset
from hfdp.data.side_inputs import SideInputs
from hfdp.explain.card_of_model import Cards, exact_cards, fitted_cards
from hfdp.explain.points_table import points_as_text, points_table
from hfdp.explain.rules import agreement_and_parity, closeness
from hfdp.explain.sql.dialects import dialect_named
from hfdp.explain.sql.of_card import cards_as_sql
from hfdp.explain.sql.segments import segment_values
from hfdp.explain.sql.sources import Sources
from hfdp.results.notebook import as_preformatted
from hfdp.results.notes import ColumnGivesGroupAway
from hfdp.results.result import Result

Reader = Callable[[Any, SideInputs, bool], Dataset]
"""Encodes a user's rows, and is told whether they need their groups."""


@dataclass(frozen=True, repr=False)
class Scorecard:
    """Each segment has a sum of points, with one term for each column. The highest sum wins.

    Attributes
    ----------
    points : pandas.DataFrame
        A line for each ``column`` and ``when`` it applies, and the points of each segment under
        that segment's number. A line for numbers applies from ``low`` to under ``high``. If it has
        a ``per_unit_from``, its points are multiplied by the value less that. Merged segments have
        a sum each, as under "1a" and "1b". Where a sum is under "step 2", the lines of that
        ``step`` then choose between the parts of a split.
    labels : array of shape (n_rows,)
        The segments that it gives these rows. Of equal sums, the first wins.
    agreement : float
        The share of the rows that get the model's own segment.
    parity : float
        That of `labels`, or NaN if the rows did not have two groups to compare.
    exact : bool
        Whether it is the model's own rule for new rows, and not one fitted to its labels.
    uses_group : bool
        Whether it has points for the group.
    """

    points: pd.DataFrame
    labels: Ints
    agreement: float
    parity: float
    exact: bool
    uses_group: bool
    _cards: Cards = field(kw_only=True)
    _result: Result = field(kw_only=True)
    _sources: Sources = field(kw_only=True)
    _read: Reader | None = field(kw_only=True)
    _weighted: bool = field(kw_only=True)
    _misses_bound: bool = field(kw_only=True)

    def predict(
        self, X: Any, sensitive_features: Any = None, *, group_probabilities: Any = None
    ) -> Ints:
        """Give each row the segment with the most points.

        Parameters
        ----------
        X : array or data frame of shape (n_rows, n_features)
            Rows with the columns that the model was fitted on.
        sensitive_features : array or data frame of shape (n_rows,) or (n_rows, n_columns), optional
            Each row's group. Needed only if the card `uses_group`.
        group_probabilities : array or data frame of shape (n_rows, n_groups), optional
            In place of that, if the model was fitted with probabilities.

        Returns
        -------
        array of shape (n_rows,)
            The segments' numbers.
        """
        assert self._read is not None
        side = SideInputs(sensitive_features, group_probabilities)
        data = self._read(X, side if self.uses_group else SideInputs(), self.uses_group)
        return self._result.numbers[self._cards.labels(data)]

    def sql(self, dialect: str = "standard", *, names: bool = False) -> str:
        """Give the same rule as one SQL expression, whose value is the segment's number.

        Parameters
        ----------
        dialect : str, default="standard"
            Or "sqlite", "duckdb", "postgres", "mysql", "sqlserver", "bigquery", "snowflake" or
            "spark".
        names : bool, default=False
            Give the segment's name instead. Otherwise any name is beside its number, in a comment.

        Returns
        -------
        str
            In the names and values of the table that the card was made from.
        """
        result, writer = self._result, dialect_named(dialect)
        values = segment_values(result, writer, names=check_flag("names", names))
        return cards_as_sql(self._cards, self._sources, result.schema.group_names, values, writer)

    @property
    def text(self) -> str:
        """The points as a table to read."""
        return points_as_text(self.points, self._result.names)

    @property
    def verdict(self) -> str:
        """How close and how fair it is, in a few sentences."""
        origin = "was fitted to the model's labels, under its bound"
        origin = "is the model's own rule" if self.exact else origin
        use = "has points for the group" if self.uses_group else "never sees the group"
        for note in self._result.warnings:
            if isinstance(note, ColumnGivesGroupAway):
                use = f"is blind only in name, as column {note.column!r} gives a group away"
        placed = closeness(self.agreement, self.parity, weighted=self._weighted)
        placed += " That does not meet the bound." * self._misses_bound
        return (
            f"The scorecard {origin}, and {use}. It puts {placed} The bound is not promised on "
            "other rows: audit their labels."
        )

    def __repr__(self) -> str:
        return f"{self.text}\n\n{textwrap.fill(self.verdict, 100)}"

    def _repr_html_(self) -> str:
        return as_preformatted(self.verdict, self.text)


def find_scorecard(
    result: Result,
    data: Dataset,
    fit_labels: Ints | None,
    sources: Sources,
    *,
    is_kmeans: bool,
    read: Reader | None = None,
) -> Scorecard:
    """For these rows, which have `fit_labels` if they are the fit's own."""
    predictor, exact = result.predictor, result.is_blind or is_kmeans
    labels = fit_labels
    if labels is None:
        labels = (
            predictor.likeliest(data) if exact else predictor.assign_sample(data, result.n_counted)
        )
    cards = exact_cards(result) if exact else fitted_cards(result, data, labels)
    placed = cards.labels(data)
    counted, rows = data.counted()
    count = result.count(rows, placed[counted])
    return Scorecard(
        points_table(cards, result),
        result.numbers[placed],
        *agreement_and_parity(result, data, placed, labels),
        exact,
        any(len(card.terms) > len(result.schema.features) for card in cards.all),
        _cards=cards,
        _result=result.without_rows(),
        _sources=sources,
        _read=read,
        _weighted=data.groups.weights is not None,
        _misses_bound=count is not None and not count.bound.without_sizes().holds(count.table),
    )
