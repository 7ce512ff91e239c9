"""One set of prices for a table in blocks, at which rows that choose one by one fill its clusters.

Each block was labelled at prices of its own, and a rule for new rows needs one set. Only rows near
a border can answer a small change of prices. So the blocks send those, the prices are worked out on
them, and a pass over all rows checks the result.
"""

import math
from dataclasses import replace
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from hfdp._types import Floats, Ints
from hfdp.assignment.rounding import apportion
from hfdp.assignment.separation import separating_prices
from hfdp.data.blocks import Blocks
from hfdp.inference.optimise.block_em import ModelledBlock, Placement

_BREADTHS = (2, 8, 32, 128)
"""In each round, how many rows are sent from either side of a border for each that must cross."""

_MOST_SCORES = 8_000_000
"""If the rows near the borders have more scores than this, only a part of them is sent."""

_MOST_ERROR = 0.005
"""A sample stands in for the table if the standard error of each count is at most this share."""


class BlockPrices(NamedTuple):
    """`prices` (strata, K), and the table of the clusters that all the rows choose at them.

    Where no bound moves rows, the prices are zero and the table is the labels' own.
    """

    prices: Floats
    chosen: Ints


def find_prices(blocks: Blocks, start: Placement, table: Ints) -> BlockPrices:
    """Prices near those of `start` that give this `table`, or come as near to it as ties allow.

    Each of `blocks` is a `ModelledBlock`.
    """
    best = _measure(blocks, start)
    for breadth in _BREADTHS:
        lacking = table - best.chosen
        if not lacking.any():
            break
        expected = _from_borders(blocks, replace(start, prices=best.prices), best, lacking, breadth)
        found = _measure(blocks, replace(start, prices=expected.prices))
        if (found.chosen == expected.chosen).all():
            # The rows that were sent were all that mattered, so more would change nothing.
            return found
        if abs(table - found.chosen).sum() < abs(lacking).sum():
            best = found
    return best


def extrapolate_prices(
    sample: Blocks, start: Placement, table: Ints, near: Placement, measured: Ints
) -> BlockPrices | None:
    """The same without a pass over the table, or None if a `sample` of it is too small to say.

    All the rows have been `measured` under a rule that is `near`. The sample need then only show
    what changes from that rule, which has far less noise than its own counts.
    """
    weights = (table.sum(axis=1) / sample.counts.sum(axis=0))[:, None]
    lacking = table - measured
    if (np.sqrt(weights * abs(lacking)) > _MOST_ERROR * table).any():
        return None
    before = _measure(sample, near).chosen
    shares = (before + lacking / weights).clip(0)
    wanted = [apportion(row, total, 0) for row, total in zip(shares, before.sum(1), strict=True)]
    found = find_prices(sample, start, np.array(wanted))
    change = np.rint(weights * (found.chosen - before)).astype(np.int64)
    return BlockPrices(found.prices, (measured + change).clip(0))


def _measure(blocks: Blocks, rule: Placement) -> BlockPrices:
    """What the rows choose at the rule's own prices."""
    (chosen,) = blocks.total(partial(table_of_choices, rule))
    return BlockPrices(rule.prices, chosen)


def table_of_choices(rule: Placement, block: ModelledBlock) -> tuple[Ints]:
    """One block's part of that table, as `Blocks.total` takes it."""
    return (np.array(list(map(_choices, _scores_by_stratum(rule, block), rule.prices))),)


def _from_borders(
    blocks: Blocks, rule: Placement, now: BlockPrices, lacking: Ints, breadth: int
) -> BlockPrices:
    """Prices at which rows near the borders supply what is `lacking`, and the table to expect if
    enough of them were sent."""
    n_blocks, n_clusters = len(blocks.counts), lacking.shape[1]
    # Rows may also have to pass through a cluster that lacks none.
    crossing = abs(lacking) + abs(lacking).mean(axis=1, keepdims=True)
    widths = breadth * np.ceil(crossing / n_blocks).astype(np.int64)
    n_rows = min(2 * n_blocks * widths.sum(), now.chosen.sum())
    step = math.ceil(n_rows * n_clusters / _MOST_SCORES)
    sent = blocks.map(partial(_scores_near_borders, rule, widths, step))

    prices, chosen = now.prices.copy(), now.chosen.copy()
    for a in np.flatnonzero(lacking.any(axis=1)):
        scores = np.hstack([strata[a] for strata in sent])
        before = _choices(scores, prices[a])
        wanted = apportion((before + lacking[a] / step).clip(0), scores.shape[1], 0)
        prices[a] = separating_prices(scores, wanted, prices[a])
        missed_by_ties = _choices(scores, prices[a]) - wanted
        chosen[a] += lacking[a] + step * missed_by_ties
    return BlockPrices(prices, chosen)


def _scores_by_stratum(rule: Placement, block: ModelledBlock) -> list[Floats]:
    scores = block.likelihood.scores(rule.components, rule.log_weights)
    return [scores[:, first:stop] for first, stop in pairwise(block.likelihood.starts)]


def _choices(scores: Floats, prices: Floats) -> Ints:
    """How many of these rows choose each cluster."""
    return np.bincount((scores + prices[:, None]).argmax(axis=0), minlength=len(prices))


def _scores_near_borders(
    rule: Placement, widths: Ints, step: int, block: ModelledBlock
) -> list[Floats]:
    """For each stratum, the scores of every `step`-th row near a border."""
    strata = zip(_scores_by_stratum(rule, block), rule.prices, widths, strict=True)
    return [
        scores[:, _near_borders(scores + prices[:, None], width)[::step]]
        for scores, prices, width in strata
    ]


def _near_borders(net: Floats, widths: Ints) -> Ints:
    """For each cluster k, the `widths[k]` rows readiest to join it, and as many to leave it."""
    labels, rows = net.argmax(axis=0), np.arange(net.shape[1])
    losses = net[labels, rows] - net
    losses[labels, rows] = np.inf
    margins, near = losses.min(axis=0), np.zeros(len(rows), dtype=bool)
    for k in np.flatnonzero(widths):
        members = np.flatnonzero(labels == k)
        near[_least(losses[k], widths[k])] = True
        near[members[_least(margins[members], widths[k])]] = True
    return np.flatnonzero(near)


def _least(values: Floats, count: int) -> Ints:
    """Where the `count` least values are."""
    return np.arange(len(values)) if count >= len(values) else values.argpartition(count)[:count]
