"""The steps by which a revised model takes a row from the fit's segments to its own.

Each step works on the segments that the one before it left. None moves the border of a segment
that it does not concern, so those keep their rows, in new tables too.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Self, TypeVar

import numpy as np

from hfdp._types import Floats, Ints
from hfdp.data.dataset import Dataset
from hfdp.model.card import Card
from hfdp.model.card_groups import group_columns

Outcome = TypeVar("Outcome")


@dataclass(frozen=True)
class Joining:
    """Segment k becomes segment `owners[k]`, which others may become too."""

    owners: Ints

    @property
    def n_before(self) -> int:
        return len(self.owners)

    @property
    def n_after(self) -> int:
        return int(self.owners.max()) + 1

    @property
    def cards(self) -> list[Card]:
        return []

    def labels(self, labels: Ints, data: Dataset) -> Ints:
        return self.owners[labels]

    def log_odds(self, before: Floats, data: Dataset) -> Floats:
        """A segment is as likely as the likeliest of those that it was made from."""
        each = (before[:, self.owners == k].max(axis=1) for k in range(self.n_after))
        return np.column_stack(list(each))

    def outcomes(
        self, after: Sequence[Outcome], choose: Callable[[Card, list[Outcome]], Outcome]
    ) -> list[Outcome]:
        """What each segment before this step leads to, given what each one after it does."""
        return [after[k] for k in self.owners]

    def without_prices(self) -> Self:
        return self

    def suits(self, widths: tuple[int, int]) -> bool:
        """Whether its parts fit each other, for rows with so many columns without and with their
        groups'."""
        return np.array_equal(np.unique(self.owners), np.arange(self.n_after))


@dataclass(frozen=True)
class Splitting:
    """One `segment` of `n_before` is divided by a `card`, whose first part keeps its place.

    The card's first `n_blind` terms are for the features and the covariates, and any others for the
    group.
    """

    segment: int
    n_before: int
    card: Card
    n_blind: int

    @property
    def n_after(self) -> int:
        return self.n_before + len(self.card.base) - 1

    @property
    def parts(self) -> Ints:
        """Their positions after the step."""
        return np.append(self.segment, np.arange(self.n_before, self.n_after))

    @property
    def cards(self) -> list[Card]:
        return [self.card]

    def labels(self, labels: Ints, data: Dataset) -> Ints:
        chosen = self.parts[split_scores(self.card, data).argmax(axis=1)]
        return np.where(labels == self.segment, chosen, labels)

    def log_odds(self, before: Floats, data: Dataset) -> Floats:
        """A part is as likely as the whole was, less how far it is behind the best part."""
        scores = split_scores(self.card, data) / self.card.temperature
        after = np.pad(before, ((0, 0), (0, self.n_after - self.n_before)))
        after[:, self.parts] = before[:, [self.segment]] + (scores - scores.max(axis=1)[:, None])
        return after

    def outcomes(
        self, after: Sequence[Outcome], choose: Callable[[Card, list[Outcome]], Outcome]
    ) -> list[Outcome]:
        """As for a `Joining`. `choose` gives the outcome of a card whose parts have these."""
        before = list(after[: self.n_before])
        before[self.segment] = choose(self.card, [after[k] for k in self.parts])
        return before

    def without_prices(self) -> Self:
        return replace(self, card=replace(self.card, terms=self.card.terms[: self.n_blind]))

    def suits(self, widths: tuple[int, int]) -> bool:
        card, n_terms = self.card, len(self.card.terms)
        is_whole = n_terms in widths and card.suits(n_terms, len(card.base))
        return is_whole and self.n_blind == widths[0] and 0 <= self.segment < self.n_before


Redrawing = Joining | Splitting


def split_scores(card: Card, data: Dataset) -> Floats:
    """The sums (N, parts) under the card of a `Splitting`."""
    columns = np.hstack([data.X, data.covariates, group_columns(data)])
    return card.scores(columns[:, : len(card.terms)])


def ends_of(steps: Sequence[Redrawing]) -> list[frozenset[int]]:
    """For each segment before some steps, the segments after them that its rows may be in."""
    ends = [frozenset([k]) for k in range(steps[-1].n_after)]
    for step in reversed(steps):
        ends = step.outcomes(ends, lambda _, parts: frozenset().union(*parts))
    return ends


def redraw(steps: Sequence[Redrawing], labels: Ints, data: Dataset) -> Ints:
    """From the rows' labels before these steps to those after."""
    for step in steps:
        labels = step.labels(labels, data)
    return labels
