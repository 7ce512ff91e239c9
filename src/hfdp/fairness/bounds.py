"""The three fairness bounds behind one interface."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from hfdp._types import Counts, Floats, Ints, Mask
from hfdp._validation import check_number
from hfdp.fairness import measures
from hfdp.fairness.rule import (
    DIVERGENCE,
    RATIO,
    ROUNDED,
    Rule,
    column_loads,
    each_holds,
    within_budget,
)

DEFAULT_PARITY = 0.95


@dataclass(frozen=True)
class Bound(ABC):
    """A condition on the table of counts. `name` is the argument that asks for it.

    With `exempt`, tables and sizes have a last row that the condition ignores.
    """

    limit: float
    exempt: bool = False
    name: ClassVar[str]

    def __str__(self) -> str:
        return f"{self.name}={self.limit:.10g}"

    @property
    def lifted(self) -> bool:
        """Whether every table meets the bound."""
        return self.limit == 0

    @property
    def least_count(self) -> int:
        """The fewest rows of a group that a cluster can have."""
        return 0 if self.lifted else 1

    def counted(self, table: Counts) -> Counts:
        """A table, or sizes, without the exempt rows."""
        return table[:-1] if self.exempt else table

    def holds(self, table: Counts) -> bool:
        """Whether `table`, in which every group has rows, meets the bound."""
        rule = self.rule(table.sum(axis=1))
        return within_budget(rule, column_loads(rule, np.ascontiguousarray(table)))

    def holds_each(self, tables: Ints) -> Mask:
        """`holds` for each of many tables with the same group sizes."""
        return each_holds(self.rule(tables[0].sum(axis=1)), np.ascontiguousarray(tables))

    @abstractmethod
    def rule(self, sizes: Counts) -> Rule:
        """The bound as kernels take it, for groups of these sizes."""

    @abstractmethod
    def measure(self, table: Counts) -> float:
        """The figure that `limit` bounds."""

    def cuts(self, rule: Rule, near: Floats) -> tuple[Floats, Floats]:
        """Planes (A, c) such that no column p of counted rows has a load below A p - c, to scale.

        They describe the bound exactly, or else touch it at the columns of `near`.
        """
        low, high = np.nonzero(~np.eye(len(rule.scale), dtype=bool))
        unit = np.diag(1 / rule.scale)
        planes = rule.ratio * unit[high] - unit[low]
        return planes * np.maximum(rule.scale[low], rule.scale[high])[:, None], np.zeros(len(low))

    def suggest(self, met: float) -> "Bound":
        """A bound of this kind, with few digits, that a table with the figure `met` meets."""
        return replace(self, limit=_shorten(met, math.floor))


class MinParity(Bound):
    """Each cluster holds about the same share of every group."""

    name = "min_parity"

    def rule(self, sizes: Counts) -> Rule:
        return Rule(RATIO, self.limit, 0.0, self.counted(sizes).astype(np.float64))

    def measure(self, table: Counts) -> float:
        return measures.parity(self.counted(table))


class RoundedParity(MinParity):
    """`min_parity=1`: each count is its proportional share, rounded up or down."""

    @property
    def least_count(self) -> int:
        return 0

    def rule(self, sizes: Counts) -> Rule:
        return super().rule(sizes)._replace(kind=ROUNDED)

    def cuts(self, rule: Rule, near: Floats) -> tuple[Floats, Floats]:
        sizes = rule.scale
        excess = np.eye(len(sizes)) - sizes[:, None] / sizes.sum()
        return np.vstack([excess, -excess]), np.full(2 * len(sizes), 1 - 0.5 / sizes.sum())


class MinBalance(Bound):
    """Each cluster holds about the same number of rows of every group."""

    name = "min_balance"

    def rule(self, sizes: Counts) -> Rule:
        return Rule(RATIO, self.limit, 0.0, np.ones(len(self.counted(sizes))))

    def measure(self, table: Counts) -> float:
        return measures.balance(self.counted(table))


class MaxDivergence(Bound):
    """The table is close to independence: the paper's ε-balance."""

    name = "epsilon"

    @property
    def lifted(self) -> bool:
        return False

    def rule(self, sizes: Counts) -> Rule:
        return Rule(DIVERGENCE, 1.0, self.limit, self.counted(sizes).astype(np.float64))

    def measure(self, table: Counts) -> float:
        return measures.divergence(self.counted(table))

    def cuts(self, rule: Rule, near: Floats) -> tuple[Floats, Floats]:
        if self.limit == 0:
            return super().cuts(rule, near)
        shares = rule.scale / rule.scale.sum()
        lack = shares * near.sum(axis=0)[:, None] / near.T
        planes = (np.log(lack) @ shares)[:, None] + 1 - lack
        return planes / rule.scale.sum(), np.zeros(len(planes))

    def suggest(self, met: float) -> Bound:
        return replace(self, limit=_shorten(met, math.ceil))


def _shorten(value: float, direction: Any) -> float:
    """Round to four significant digits, in the direction given."""
    if value == 0:
        return 0.0
    unit = 10 ** (3 - math.floor(math.log10(value)))
    return float(direction(value * unit) / unit)


def make_bound(min_parity: Any = None, min_balance: Any = None, epsilon: Any = None) -> Bound:
    """The bound that a user's arguments ask for."""
    asked = {"min_parity": min_parity, "min_balance": min_balance, "epsilon": epsilon}
    given = [name for name, value in asked.items() if value is not None]
    if len(given) > 1:
        raise ValueError(f"Give one bound only, not {' and '.join(given)} together.")
    if epsilon is not None:
        return MaxDivergence(check_number("epsilon", epsilon, 0))
    if min_balance is not None:
        return MinBalance(check_number("min_balance", min_balance, 0, 1))
    limit = DEFAULT_PARITY if min_parity is None else check_number("min_parity", min_parity, 0, 1)
    return RoundedParity(limit) if limit == 1 else MinParity(limit)
