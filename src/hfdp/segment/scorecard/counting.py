"""The rows on which a card's bound must hold, and what its labels of them count up to."""

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple, Self

import numpy as np

from hfdp._types import Floats, Ints, Mask
from hfdp.assignment.expected import expected_rule
from hfdp.data.blocks import Blocks
from hfdp.data.dataset import Dataset
from hfdp.fairness.bounds import Bound
from hfdp.fairness.groups import Groups
from hfdp.fairness.rule import Rule, column_loads
from hfdp.model.card import POINTS_A_LEAD, Card


class Tally(NamedTuple):
    """How rows count in a table. It has a row for each stratum that is `present`, which holds
    weights if there are any, and then one for the numbers of rows."""

    present: Mask

    def shares(self, groups: Groups) -> Floats:
        """What each row adds to its segment's column, with shape (table rows, N)."""
        return np.vstack([groups.contributions()[self.present], np.ones(len(groups.codes))])

    def table(self, groups: Groups, labels: Ints, width: int) -> Floats:
        counts = groups.table(labels, width)[self.present]
        return np.vstack([counts, np.bincount(labels, minlength=width)]).astype(np.float64)


class Demands(NamedTuple):
    """The bound's `rule`, and the least weight (K,) that each segment may have."""

    rule: Rule
    floors: Floats

    def excess(self, table: Floats) -> float:
        """About the number of rows by which a table fails, and 0 only if it does not."""
        over = max(column_loads(self.rule, table).sum() - self.rule.budget, 0.0)
        if over == 0 and not self.rule.holds(table):
            over = 1e-15
        lack = np.maximum(self.floors - table[:-1].sum(axis=0), 0.0).sum()
        return float(over * self.rows_a_load + lack + (table[-1] < 0.5).sum())

    def failing(self, table: Floats) -> Mask:
        """Which segments have a part in the excess."""
        return (column_loads(self.rule, table) > 0) | (table[:-1].sum(axis=0) < self.floors)

    @property
    def rows_a_load(self) -> float:
        """A load is in rows, unless the rule has a budget."""
        rule = self.rule
        return float(rule.scale.sum() / np.sqrt(rule.budget)) if rule.budget else 1.0


class Near(NamedTuple):
    """The different rows `X` that a small change would move, and the `shares` of all their copies.

    Every other row's segment is ahead by at least the `horizon`, in usual leads.
    """

    X: Floats
    shares: Floats
    horizon: float


@dataclass(frozen=True)
class Whole:
    """All the rows, in `blocks`. `totals` are the row sums of their tables.

    Rows `are_whole` unless they have weights or uncertain groups.
    """

    blocks: Blocks
    tally: Tally
    totals: Floats
    are_whole: bool

    @classmethod
    def of(cls, blocks: Blocks) -> Self:
        sizes, n_divided = blocks.total(_totals)
        totals = np.append(sizes[sizes > 0], blocks.counts.sum())
        return cls(blocks, Tally(sizes > 0), totals, not n_divided)

    @property
    def n_rows(self) -> int:
        return round(self.totals[-1])

    def demands(self, bound: Bound, floors: Floats) -> Demands:
        """The `bound` must be on the groups that are present. `floors` are shares of the rows."""
        sizes = self.totals[:-1]
        if self.are_whole:
            return Demands(bound.rule(sizes), np.floor(floors * self.n_rows))
        return Demands(expected_rule(bound, sizes, self.n_rows), np.floor(floors * sizes.sum()))

    def table(self, card: Card) -> Floats:
        table: Floats = self.blocks.total(partial(_table, self.tally, card))[0]
        return table

    def near_borders(self, card: Card, n_rows: int) -> Near:
        n_each = max(n_rows // len(self.blocks.counts), 1)
        found = self.blocks.map(partial(_near_borders, self.tally, card, n_each))
        X, shares, horizons = zip(*found, strict=True)
        return Near(np.vstack(X), np.hstack(shares), min(horizons))


def _totals(data: Dataset) -> tuple[Floats, int]:
    sizes = data.groups.table(np.zeros(len(data), dtype=np.int64), 1)[:, 0] * 1.0
    return sizes, int(not data.groups.whole_rows)


def _table(tally: Tally, card: Card, data: Dataset) -> tuple[Floats]:
    return (tally.table(data.groups, card.labels(data.X), len(card.base)),)


def _near_borders(tally: Tally, card: Card, n_rows: int, data: Dataset) -> Near:
    scores = card.scores(data.X)
    best = np.arange(len(data)), scores.argmax(axis=1)
    highest, scores[best] = scores[best], -np.inf
    # Rows with the very same lead are copies of each other.
    leads, firsts, copy_of = np.unique(highest - scores.max(axis=1), True, True)
    near = np.flatnonzero(copy_of < n_rows)
    shares = [np.bincount(copy_of[near], row) for row in tally.shares(data.groups.take(near))]
    horizon = leads[n_rows] / POINTS_A_LEAD if len(leads) > n_rows else np.inf
    return Near(data.X[firsts[:n_rows]], np.array(shares, dtype=np.float64), horizon)
