"""The bounds that users ask for. Each says which `Rule` it is for groups of given sizes."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np

from hfdp._messages import LIBRARY, Message, Terms
from hfdp._types import Counts, Floats, Ints, Mask
from hfdp._validation import check_choice, check_number, must_be
from hfdp.fairness import measures
from hfdp.fairness.attributes import Attribute, Attributes
from hfdp.fairness.conditions.sums import BY_ROUNDING
from hfdp.fairness.rule import DIVERGENCE, EACH, RATIO, ROUNDED, Rule, column_loads, each_holds
from hfdp.fairness.size_limits import SizeLimits

DEFAULT_PARITY = 0.95

FOUR_FIFTHS = 0.8
"""Below this parity we do not call segments fair, whatever bound they meet."""

_LAST_OF_BUDGET = 1e-12
"""This share of a budget is always left, as one of 0 would be another kind of condition."""


@dataclass(frozen=True)
class WholeTable:
    """The strata's `sizes` and the `n_rows` of a table, of which some clusters are being redrawn.

    The others have `spent` this much of any budget.
    """

    sizes: Counts
    n_rows: int
    spent: float


@dataclass(frozen=True)
class Bound(ABC):
    """A condition on the table of counts.

    With `exempt`, tables and sizes have a last row that the condition ignores. With `attributes`,
    it holds for each of those and not for their crossings, and `limit` is the lowest of theirs.
    With a `whole`, it is on a few of that table's clusters.
    """

    limit: float
    exempt: bool = False
    attributes: Attributes | None = None
    size_limits: SizeLimits | None = None
    whole: WholeTable | None = None

    name: ClassVar[str]
    """The argument that asks for it."""

    compares: ClassVar[str] = "rate"
    """What it holds level between groups: their "rate", or their number of "rows"."""

    is_ratio: ClassVar[bool] = True
    """Whether `limit` is the least that each of `relative_levels` may be."""

    @abstractmethod
    def condition(self, sizes: Counts) -> Rule:
        """The condition on the crossed groups alone, for strata of these sizes."""

    @abstractmethod
    def measure(self, table: Counts) -> float:
        """The figure that `limit` bounds."""

    def rule(self, sizes: Counts, n_rows: int | None = None) -> Rule:
        """All that it asks of a table with strata of these sizes.

        Where counts are not of rows, give `n_rows`. Limits on the size then need the table to have
        one more row, with the clusters' numbers of rows.
        """
        if (whole := self.whole) is not None:
            rule = replace(self, whole=None).rule(whole.sizes, n_rows and whole.n_rows)
            return rule._replace(
                budget=max(rule.budget - whole.spent, _LAST_OF_BUDGET * rule.budget)
            )
        rule = self.condition(sizes)
        if self.attributes is not None:
            rule = self._on_each(rule, self.attributes.each, self.counted(sizes))
        if self.size_limits is None:
            return rule
        least, most = self.size_limits.rows(int(sizes.sum()) if n_rows is None else n_rows)
        sizing = np.ones((1, len(sizes))) if n_rows is None else np.eye(len(sizes) + 1)[-1:]
        return rule._replace(sizing=sizing, least=float(least), most=float(most))

    def _on_each(self, rule: Rule, attributes: list[Attribute], sizes: Counts) -> Rule:
        sums = np.vstack([np.empty((0, len(sizes))), *(own.members for own in attributes)])
        by_rate = self.compares == "rate"
        ratios = [BY_ROUNDING if by_rate and own.limit == 1 else own.limit for own in attributes]
        return rule._replace(
            kind=EACH,
            sums=sums,
            attribute_starts=np.cumsum([0, *(len(own.values) for own in attributes)]),
            group_scale=sums @ sizes if by_rate else np.ones(len(sums)),
            ratios=np.array(ratios, dtype=np.float64),
        )

    def worded(self, terms: Terms) -> str:
        said = terms.setting(self.name, f"{self.limit:.10g}")
        if self.attributes is not None:
            if isinstance(self.attributes.limits, Mapping):
                said = terms.setting_of_each(self.name, self.attributes.limits)
            said += " for each protected column"
        if self.size_limits is not None:
            said += f" with {self.size_limits.worded(terms)}"
        return said

    def __str__(self) -> str:
        return self.worded(LIBRARY)

    @property
    def lifted(self) -> bool:
        """Whether it asks nothing of the groups."""
        if self.attributes is not None and isinstance(self.attributes.limits, Mapping):
            return not any(self.attributes.limits.values())
        return self.is_ratio and self.limit == 0

    @property
    def limits(self) -> list[float]:
        """Each attribute's, or else the one."""
        return [own.limit for own in self.attributes.each] if self.attributes else [self.limit]

    @property
    def parity_limits(self) -> list[float] | None:
        """The `limits`, if they are on parity."""
        return (
            self.limits if self.is_ratio and self.compares == "rate" and not self.lifted else None
        )

    def moves_rows(self, n_groups: int) -> bool:
        """Whether there is any table of this many groups that it rules out."""
        return self.size_limits is not None or (n_groups > 1 and not self.lifted)

    def of_columns(self, columns: tuple[Any, ...]) -> Self:
        """The bound on protected columns of these names."""
        if self.attributes is None:
            return self
        return replace(self, attributes=self.attributes.of_columns(columns))

    def of_groups(self, names: tuple[Any, ...]) -> Self:
        """The bound on a table whose counted rows are these groups."""
        if self.attributes is None:
            return self
        return replace(self, attributes=self.attributes.of_groups(names))

    def of_attribute(self, attribute: Attribute) -> "Bound":
        """What it asks of one attribute's own table."""
        return make_bound(**{self.name: attribute.limit})

    def without_sizes(self) -> Self:
        return replace(self, size_limits=None)

    def only_sizes(self) -> "Bound":
        return MinParity(0.0, size_limits=self.size_limits)

    def for_sample_of(self, n_rows: int) -> Self:
        """The bound on a sample of a table that has this many rows."""
        return replace(self, size_limits=self.size_limits and self.size_limits.as_shares_of(n_rows))

    def for_parts_of(self, table: Counts, n_rows: int, k: int) -> Self:
        """The bound on the parts of cluster k, while the table's others stay as they are."""
        sizes = table.sum(axis=1)
        rule = self.without_sizes().rule(sizes)
        spent = np.delete(column_loads(rule, np.ascontiguousarray(table)), k).sum()
        limits = self.size_limits and self.size_limits.in_rows_of(n_rows)
        return replace(self, size_limits=limits, whole=WholeTable(sizes, n_rows, float(spent)))

    def counted(self, table: Counts) -> Counts:
        """A table, or sizes, without the exempt rows."""
        return table[:-1] if self.exempt else table

    def promised(self, counts: Counts) -> list[Counts]:
        """From the counted groups' table (r, ...), the tables that the bound is on."""
        if self.attributes is None:
            return [counts]
        return [np.tensordot(own.members, counts, 1) for own in self.attributes.each]

    def parity(self, counts: Counts) -> float:
        """The worst of those tables'."""
        return min(map(measures.parity, filter(np.any, self.promised(counts))), default=1.0)

    def holds(self, table: Counts, n_rows: Ints | None = None) -> bool:
        """Whether `table`, in which every group has rows, meets the bound.

        `n_rows` are the clusters' numbers of rows, if the table does not add up to those.
        """
        if n_rows is None:
            return self.rule(table.sum(axis=1)).holds(table)
        return self.rule(table.sum(axis=1), int(n_rows.sum())).holds(np.vstack([table, n_rows]))

    def holds_each(self, tables: Ints) -> Mask:
        """`holds` for each of many tables with the same group sizes."""
        return each_holds(self.rule(tables[0].sum(axis=1)), np.ascontiguousarray(tables))

    def relative_levels(self, counts: Counts) -> Floats:
        """What it `compares` for each group and cluster, over the highest in the cluster."""
        levels = counts * 1.0
        if self.compares == "rate":
            levels /= np.maximum(levels.sum(axis=1, keepdims=True), 1e-300)
        return levels / np.where(levels.any(axis=0), levels.max(axis=0), np.nan)

    def loosened(self, met: float) -> "Bound":
        """A bound of this kind, with few digits, that a table with the figure `met` meets.

        An attribute whose own limit is looser keeps that.
        """
        limit = _shorten(met, math.floor if self.is_ratio else math.ceil)
        bound = self.at(limit)
        if self.attributes is None or not isinstance(self.attributes.limits, Mapping):
            return bound
        limits = {column: min(own, limit) for column, own in self.attributes.limits.items()}
        attributes = replace(self.attributes, limits=limits)
        return replace(bound, limit=min(limits.values()), attributes=attributes)

    def at(self, limit: float) -> "Bound":
        """The same kind of bound with this limit, for all attributes alike."""
        attributes = self.attributes and replace(self.attributes, limits=limit)
        return replace(self, limit=limit, attributes=attributes)


class MinParity(Bound):
    """Each cluster holds about the same share of every group."""

    name = "min_parity"

    def condition(self, sizes: Counts) -> Rule:
        return Rule(RATIO, self.limit, 0.0, self.counted(sizes).astype(np.float64))

    def measure(self, table: Counts) -> float:
        return self.parity(self.counted(table))


class RoundedParity(MinParity):
    """`min_parity=1`: each count is its proportional share, rounded up or down."""

    def condition(self, sizes: Counts) -> Rule:
        return super().condition(sizes)._replace(kind=ROUNDED)

    def at(self, limit: float) -> Bound:
        return MinParity(**vars(super().at(limit)))


class MinBalance(Bound):
    """Each cluster holds about the same number of rows of every group."""

    name = "min_balance"
    compares = "rows"

    def condition(self, sizes: Counts) -> Rule:
        return Rule(RATIO, self.limit, 0.0, np.ones(len(self.counted(sizes))))

    def measure(self, table: Counts) -> float:
        return min(map(measures.balance, self.promised(self.counted(table))))


class MaxDivergence(Bound):
    """The table is close to independence: the paper's ε-balance."""

    name = "epsilon"
    is_ratio = False

    def condition(self, sizes: Counts) -> Rule:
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
    """Round to three significant digits, in the direction given."""
    if value == 0:
        return 0.0
    unit = 10 ** (2 - math.floor(math.log10(value)))
    return float(direction(round(value * unit, 9)) / unit)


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


def make_requirements(given: Mapping[str, Any]) -> Bound:
    """The same from all of an estimator's arguments, with `protect` and the limits on sizes."""
    asked = {name: given[name] for name in ("min_parity", "min_balance", "epsilon")}
    limits = SizeLimits.of(given["min_cluster_size"], given["max_cluster_size"])
    by_column = next((name for name, own in asked.items() if isinstance(own, Mapping)), None)
    if (
        check_choice("protect", given["protect"], ("crossed", "each")) == "crossed"
        and not by_column
    ):
        return replace(make_bound(**asked), size_limits=limits)
    if asked["epsilon"] is not None:
        raise ValueError(
            Message(
                "{arg:epsilon} is one budget for the whole table, so it cannot be combined with "
                "{arg:protect='each'}. Use {arg:min_parity} or {arg:min_balance}."
            )
        )
    if by_column is None:
        bound = make_bound(**asked)
        return replace(bound, attributes=Attributes(bound.limit), size_limits=limits)
    each = {name: make_bound(**asked | {by_column: own}) for name, own in asked[by_column].items()}
    if not each:
        raise must_be(by_column, "a number, or a dictionary with one for each column", {})
    attributes = Attributes({name: own.limit for name, own in each.items()})
    lowest = min(each.values(), key=lambda own: own.limit)
    return replace(lowest, attributes=attributes, size_limits=limits)
