"""What a sample's table says of the population's parity, which is the least of many ratios.

The population's least ratio is above a limit only if every ratio is, so the lower end is simply
the least of their own lower limits. It is below a limit if any one is, so the upper end shares its
error among all the ratios that could be the least.

A ratio's limits combine those of its two rates on the scale of logs, as in the method of variance
estimates recovery.
"""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import chndtr

from hfdp._types import Floats
from hfdp.fairness import measures
from hfdp.fairness.bounds import Bound
from hfdp.fairness.sample_table import SampleTable

LEVEL = 0.9
"""The probability of every interval that a user did not choose one for."""

BY_CHANCE = (1 - LEVEL) / 2
"""A shortfall is more than chance if labels that meet the bound would show it this seldom."""


class _Ratios(NamedTuple):
    """Those of any two cells in one column, over a `limit`. `quantiles` give the cells' limits."""

    quantiles: Callable[[float], Floats]
    limit: float = 1.0

    def ends(self, tail: float) -> Iterator[tuple[Floats, Floats]]:
        """For each column, all ratios' lower and upper limits, each wrong with chance `tail`."""
        low, middle, high = (
            np.log(self.quantiles(at).clip(1e-300)).T for at in (tail, 0.5, 1 - tail)
        )
        pairs = ~np.eye(middle.shape[1], dtype=bool)
        for centres, down, up in zip(middle, middle - low, high - middle, strict=True):
            ratios = centres[:, None] - centres - np.log(self.limit)
            lower, upper = (
                ratios - np.hypot(down[:, None], up),
                ratios + np.hypot(up[:, None], down),
            )
            yield np.exp(lower[pairs].clip(max=50)), np.exp(upper[pairs].clip(max=50))


def _ends(ratios: Sequence[_Ratios], tail: float) -> Iterator[tuple[Floats, Floats]]:
    return (ends for some in ratios for ends in some.ends(tail))


def _lower_end(ratios: Sequence[_Ratios], tail: float) -> float:
    return min((float(lower.min()) for lower, _ in _ends(ratios, tail)), default=1.0)


def _upper_end(ratios: Sequence[_Ratios], tail: float) -> float:
    def least_among(count: int) -> float:
        return min(float(upper.min()) for _, upper in _ends(ratios, tail / count))

    n_ratios = sum(len(lower) for lower, _ in _ends(ratios, tail))
    if n_ratios == 0:
        return 1.0
    first = least_among(n_ratios)
    n_rivals = sum(int((lower <= first).sum()) for lower, _ in _ends(ratios, tail / n_ratios))
    # One more stands for any that chance has put out of the running.
    return least_among(min(n_rivals + 1, n_ratios))


def comparable(tables: Sequence[SampleTable]) -> list[SampleTable]:
    """Without empty groups and clusters, and without the tables that then compare nothing."""
    present = (table.without_empty() for table in tables)
    return [table for table in present if min(table.table.shape) > 1]


def parity_interval(tables: Sequence[SampleTable], level: float = LEVEL) -> tuple[float, float]:
    """Of the worst of these tables. Each end fails with at most half of the remaining chance."""
    tables, tail = comparable(tables), (1 - level) / 2
    ratios = [_Ratios(table.rate_quantiles) for table in tables]
    seen = min((measures.parity(table.table) for table in tables), default=1.0)
    return min(_lower_end(ratios, tail), seen), min(max(_upper_end(ratios, tail), seen), 1.0)


def falls_short(bound: Bound, tables: Sequence[SampleTable]) -> bool:
    """Whether the population breaks the bound, beyond chance. It promises these `tables`."""
    if not bound.is_ratio:
        return _chance_of_divergence(tables[0].without_empty(), bound.limit) < BY_CHANCE
    ratios = []
    for table, limit in zip(tables, bound.limits, strict=True):
        table = table.without_empty()
        if limit and len(table.table) > 1:
            by_rate = bound.compares == "rate"
            ratios.append(
                _Ratios(table.rate_quantiles if by_rate else table.count_quantiles, limit)
            )
    return _upper_end(ratios, BY_CHANCE) < 1


def _chance_of_divergence(sample: SampleTable, epsilon: float) -> float:
    """Of one as large as the sample's, if the population's is `epsilon`.

    Twice the rows times the divergence is about a noncentral chi-square. An empty cell would make
    it infinite, so each gets half a row.
    """
    n_groups, n_clusters = sample.table.shape
    if min(n_groups, n_clusters) < 2:
        return 1.0
    n_rows = sample.table.sum() / sample.units.mean()
    seen = 2 * n_rows * measures.divergence(sample.table + sample.units / 2)
    return float(1 - chndtr(seen, (n_groups - 1) * (n_clusters - 1), 2 * n_rows * epsilon))
