"""The bounds that users ask for. Each says which `Rule` it is for groups of given sizes."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from hfdp._messages import LIBRARY, Message, Terms
from hfdp._types import Counts, Floats, Ints, Mask
from hfdp._validation import check_number
from hfdp.fairness import measures
from hfdp.fairness.rule import DIVERGENCE, RATIO, ROUNDED, Rule, each_holds

DEFAULT_PARITY = 0.95


@dataclass(frozen=True)
class Bound(ABC):
    """A condition on the table of counts.

    With `exempt`, tables and sizes have a last row that the condition ignores.
    """

    limit: float
    exempt: bool = False

    name: ClassVar[str]
    """The argument that asks for it."""

    compares: ClassVar[str] = "rate"
    """What it holds level between groups: their "rate", or their number of "rows"."""

    is_ratio: ClassVar[bool] = True
    """Whether `limit` is the least that each of `relative_levels` may be."""

    @abstractmethod
    def rule(self, sizes: Counts) -> Rule:
        """The condition itself, for strata of these sizes."""

    @abstractmethod
    def measure(self, table: Counts) -> float:
        """The figure that `limit` bounds."""

    def worded(self, terms: Terms) -> str:
        return terms.setting(self.name, f"{self.limit:.10g}")

    def __str__(self) -> str:
        return self.worded(LIBRARY)

    @property
    def lifted(self) -> bool:
        """Whether every table meets the bound."""
        return self.is_ratio and self.limit == 0

    def counted(self, table: Counts) -> Counts:
        """A table, or sizes, without the exempt rows."""
        return table[:-1] if self.exempt else table

    def holds(self, table: Counts) -> bool:
        """Whether `table`, in which every group has rows, meets the bound."""
        return self.rule(table.sum(axis=1)).holds(table)

    def holds_each(self, tables: Ints) -> Mask:
        """`holds` for each of many tables with the same group sizes."""
        return each_holds(self.rule(tables[0].sum(axis=1)), np.ascontiguousarray(tables))

    def relative_levels(self, counts: Counts) -> Floats:
        """What it `compares` for each group and cluster, over the highest in the cluster."""
        levels = counts * 1.0
        if self.compares == "rate":
            levels /= np.maximum(levels.sum(axis=1, keepdims=True), 1e-300)
        return levels / np.where(levels.any(axis=0), levels.max(axis=0), np.nan)

    def suggest(self, met: float) -> "Bound":
        """A bound of this kind, with few digits, that a table with the figure `met` meets."""
        return replace(self, limit=_shorten(met, math.floor if self.is_ratio else math.ceil))


class MinParity(Bound):
    """Each cluster holds about the same share of every group."""

    name = "min_parity"

    def rule(self, sizes: Counts) -> Rule:
        return Rule(RATIO, self.limit, 0.0, self.counted(sizes).astype(np.float64))

    def measure(self, table: Counts) -> float:
        return measures.parity(self.counted(table))


class RoundedParity(MinParity):
    """`min_parity=1`: each count is its proportional share, rounded up or down."""

    def rule(self, sizes: Counts) -> Rule:
        return super().rule(sizes)._replace(kind=ROUNDED)


class MinBalance(Bound):
    """Each cluster holds about the same number of rows of every group."""

    name = "min_balance"
    compares = "rows"

    def rule(self, sizes: Counts) -> Rule:
        return Rule(RATIO, self.limit, 0.0, np.ones(len(self.counted(sizes))))

    def measure(self, table: Counts) -> float:
        return measures.balance(self.counted(table))


class MaxDivergence(Bound):
    """The table is close to independence: the paper's ε-balance."""

    name = "epsilon"
    is_ratio = False

    def rule(self, sizes: Counts) -> Rule:
        return Rule(DIVERGENCE, 1.0, self.limit, self.counted(sizes).astype(np.float64))

    def measure(self, table: Counts) -> float:
        return measures.divergence(self.counted(table))


BOUNDS: dict[str, type[Bound]] = {
    "min_parity": MinParity,
    "rounded_parity": RoundedParity,
    "min_balance": MinBalance,
    "epsilon": MaxDivergence,
}
"""Every kind of bound, by the name that it is saved under."""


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
        names = " and ".join(f"{{arg:{name}}}" for name in given)
        raise ValueError(Message(f"Give one bound only, not {names} together."))
    if epsilon is not None:
        return MaxDivergence(check_number("epsilon", epsilon, 0))
    if min_balance is not None:
        return MinBalance(check_number("min_balance", min_balance, 0, 1))
    limit = DEFAULT_PARITY if min_parity is None else check_number("min_parity", min_parity, 0, 1)
    return RoundedParity(limit) if limit == 1 else MinParity(limit)
