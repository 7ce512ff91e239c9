"""A bound on particular groups, in the form that every solver and kernel takes.

Each cluster's column of the table has a *load*, and the bound holds when the loads add up to no
more than a *budget*. Where the budget is zero, the load is about the number of rows by which a
cluster fails. A table may have a last row of exempt people, beyond the groups that the rule has a
scale for.

The conditions themselves are stated in `hfdp.fairness.conditions`. `column_load`, `project` and
`Rule.planes` choose among them, and `hfdp.fairness.joint` projects on several at once.
"""

from typing import NamedTuple, Self

import numpy as np

from hfdp._compile import kernel, leaf, small_kernel
from hfdp._types import Counts, Floats, Ints, Mask
from hfdp.fairness.conditions import divergence, ratio, rounded, sums
from hfdp.fairness.measures import ordered_sum

RATIO, ROUNDED, DIVERGENCE, EACH = range(4)


class Rule(NamedTuple):
    """A `kind` of condition and its figures. `scale` has one for each counted group.

    The kind `EACH` is on sums of counts, and has the next four fields; see `conditions.sums`. With
    any kind, a row of `sizing` makes a cluster's size of its counts, which must then be 0 or lie
    from `least` to `most`.
    """

    kind: int
    ratio: float
    budget: float
    scale: Floats
    sums: Floats = np.empty((0, 0))
    attribute_starts: Ints = np.zeros(1, dtype=np.int64)
    group_scale: Floats = np.empty(0)
    ratios: Floats = np.empty(0)
    sizing: Floats = np.empty((0, 0))
    least: float = 0.0
    most: float = np.inf

    @property
    def is_sized(self) -> bool:
        return self.sizing.size > 0

    @property
    def is_joint(self) -> bool:
        """Whether it has several conditions on the same counts; see `hfdp.fairness.joint`."""
        return self.kind == EACH or self.is_sized

    @property
    def priced_sums(self) -> Floats | None:
        """For a joint rule, what makes (prices, table rows) the sums that each have a price."""
        if not self.is_joint:
            return None
        groups = self.sums if self.kind == EACH else np.eye(len(self.scale))
        width = self.sizing.shape[1] if self.is_sized else groups.shape[1]
        terms = np.zeros((len(groups) + self.is_sized, width))
        terms[: len(groups), : groups.shape[1]] = groups
        terms[len(groups) :] = self.sizing if self.is_sized else 0.0
        return terms

    def cell_prices(self, prices: Floats, n_rows: int) -> Floats:
        """What these prices add to each of the `n_rows` rows of the table."""
        terms = self.priced_sums
        if terms is None:
            return prices
        cells = np.zeros((n_rows, prices.shape[1]))
        cells[: terms.shape[1]] = terms.T @ prices
        return cells

    @property
    def curved_budget(self) -> float | None:
        """The budget, if the condition is not made of planes."""
        return self.budget if self.kind == DIVERGENCE and self.budget > 1e-9 else None

    def least_counts(self, n_strata: int) -> Ints:
        """The fewest rows of each stratum that a cluster with any counted row can have."""
        least = np.zeros(n_strata, dtype=np.int64)
        least[: len(self.scale)] = self.kind in (RATIO, DIVERGENCE) and self.ratio > 0
        return least

    def planes(self, near: Floats) -> tuple[Floats, Floats]:
        """(A, c) such that no column p has a load below A p - c, to scale.

        p has a count for every stratum. Limits on the size are not among them.
        The planes are exact if the budget is zero. Otherwise they touch the
        condition at the columns of `near` (strata, any number), among others.
        """
        condition = {RATIO: ratio, ROUNDED: rounded, DIVERGENCE: divergence, EACH: sums}[self.kind]
        if self.kind == DIVERGENCE and self.budget == 0:
            condition = ratio
        slopes, offsets = condition.planes(self, near[: len(self.scale)])
        return np.pad(slopes, ((0, 0), (0, len(near) - len(self.scale)))), offsets

    def on_sample(self, kept: Floats) -> Self:
        """The rule for a sample that has these fractions of each stratum's rows."""
        # Sums are kept in the sample's own rows, so that a price means the same on any sample.
        usual = float(np.quantile(kept, 0.25))
        return self._replace(
            scale=self.scale * kept[: len(self.scale)],
            sums=self.sums * (usual / kept[: self.sums.shape[1]]),
            sizing=self.sizing * (usual / kept[: self.sizing.shape[1]]),
            least=self.least * usual,
            most=self.most * usual,
        )

    def of_coarsest_attribute(self) -> tuple["Rule", Mask]:
        """For the kind `EACH`: the rule on the groups of the attribute that has the smallest
        group, and which strata (groups, strata) make up those groups."""
        j = int(np.searchsorted(self.attribute_starts, self.group_scale.argmin(), "right")) - 1
        own = slice(*self.attribute_starts[j : j + 2])
        scale = self.group_scale[own]
        starts = np.array([0, len(scale)])
        alone = Rule(EACH, 0.0, 0.0, scale, np.eye(len(scale)), starts, scale, self.ratios[[j]])
        return alone, self.sums[own] > 0

    def tightened(self, margin: float) -> Self:
        """The rule, stricter by this small fraction wherever it has room for that."""
        stricter = self.ratio * (1 + margin) if self.ratio < 1 else self.ratio
        ratios = np.where(abs(self.ratios) < 1, self.ratios * (1 + margin), self.ratios)
        return self._replace(ratio=stricter, ratios=ratios, budget=self.budget * (1 - margin))

    def holds(self, table: Counts) -> bool:
        return within_budget(self, column_loads(self, np.ascontiguousarray(table)))


@leaf
def column_load(rule: Rule, table: Counts, k: int) -> float:
    """The load of cluster k. A wrong size alone is more than any budget allows."""
    excess = sums.size_load(rule, table, k) * (1.0 + rule.budget) if rule.sizing.size else 0.0
    if rule.kind == DIVERGENCE:
        return excess + divergence.load(rule, table, k)
    if rule.kind == ROUNDED:
        return excess + rounded.load(rule, table, k)
    if rule.kind == EACH:
        return excess + sums.load(rule, table, k)
    return excess + ratio.load(rule, table, k)


@kernel
def project(rule: Rule, budget: float | None, table: Floats, softness: Floats) -> Floats:
    """The fractional table p that meets the bound with the least Σ (p - table)² / softness.

    Its groups need not keep their sizes. `budget` is `rule.curved_budget`. It is an argument so
    that where it is None, the curved case is not even compiled.
    """
    if budget is not None:
        return divergence.project(rule, table, softness)
    return ratio.clip_to_boxes(rule.ratio, rule.scale, table, softness)


@kernel
def column_loads(rule: Rule, table: Counts) -> Floats:
    """The load of every cluster."""
    loads = np.empty(table.shape[1])
    for k in range(loads.size):
        loads[k] = column_load(rule, table, k)
    return loads


@small_kernel
def within_budget(rule: Rule, loads: Floats) -> bool:
    """Whether a table with these loads meets the bound."""
    total = 0.0
    for k in range(loads.size):
        total += loads[k]
    if abs(total - rule.budget) < 1e-12 * rule.budget:
        total = ordered_sum(loads)
    return total <= rule.budget


@kernel
def each_holds(rule: Rule, tables: Ints) -> np.ndarray:
    """Whether each of many tables meets the bound."""
    holds = np.empty(len(tables), np.bool_)
    for at in range(len(tables)):
        holds[at] = within_budget(rule, column_loads(rule, tables[at]))
    return holds


@leaf
def still_holds(rule: Rule, table: Counts, loads: Floats, k: int, m: int) -> bool:
    """Whether the bound holds after clusters k and m changed. If so, `loads` is updated."""
    before = loads[k], loads[m]
    loads[k], loads[m] = column_load(rule, table, k), column_load(rule, table, m)
    if within_budget(rule, loads):
        return True
    loads[k], loads[m] = before
    return False


@leaf
def cluster_size(table: Ints, k: int) -> int:
    """n_k, the number of rows in cluster k."""
    size = 0
    for a in range(table.shape[0]):
        size += table[a, k]
    return size


@leaf
def try_transfer(rule: Rule, table: Ints, loads: Floats, a: int, k: int, m: int, rows: int) -> bool:
    """Count `rows` of group a in cluster m instead of k, unless that is unfair or empties k."""
    table[a, k] -= rows
    table[a, m] += rows
    if cluster_size(table, k) > 0 and still_holds(rule, table, loads, k, m):
        return True
    table[a, k] += rows
    table[a, m] -= rows
    return False
