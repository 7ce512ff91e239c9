"""EM on a table in blocks.

A solution from a sample is refined by EM, which needs only each block's sums. Then one fair table
of whole rows is chosen, it is shared out among the blocks, and each block transports its own rows
to its share. So the bound holds exactly, however the rows are ordered or tied.
"""

import math
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from hfdp._progress import Progress
from hfdp._types import Floats, Ints
from hfdp.assignment.passes import Soft, objective, soft_assign
from hfdp.assignment.prices import solve_prices
from hfdp.assignment.quota import COOLING, Quota, fill_table
from hfdp.assignment.rounding import share_out
from hfdp.data.blocks import Blocks, add_up
from hfdp.data.dataset import Dataset
from hfdp.inference.optimise.em import Solution, climb, scores_and_room
from hfdp.inference.problem import Problem
from hfdp.model.likelihood import Likelihood

_TOLERANCE = 2e-3
_ROW_ITERATIONS = 1_500_000
"""Rows times iterations to spend on the whole table. The sample has done most of the work."""


@dataclass(frozen=True)
class ModelledBlock:
    """A block's `data`, and its rows in the model's space, where row i is `order[i]`."""

    data: Dataset
    likelihood: Likelihood
    order: Ints


@dataclass(frozen=True)
class Placement:
    """All that a block needs to label its rows, beside its own table."""

    components: Floats
    log_weights: Floats
    prices: Floats

    def expect(self, temperature: float, measure: bool, block: ModelledBlock) -> tuple[Any, ...]:
        """A block's `Soft` result and, if asked to `measure` them, its expected moments."""
        model = block.likelihood
        scores, shares = scores_and_room(model, self.components, self.log_weights)
        soft = soft_assign(scores, model.starts, self.prices, temperature, shares)
        return *soft, model.expected_moments(shares, self.components) if measure else 0.0

    def settle(self, block: ModelledBlock, table: Ints) -> tuple[Ints, Floats]:
        """A block's labels, in its own order, and their moments."""
        model, labels = block.likelihood, np.empty(len(block.order), dtype=np.int64)
        scores = model.scores(self.components, self.log_weights)
        labels[block.order] = own = fill_table(scores, model.starts, table, self.prices)
        return labels, model.fitted_moments(own, len(scores), self.components)

    def moments(self, block: ModelledBlock, table: Ints) -> Any:
        return self.settle(block, table)[1]


@dataclass
class _Passes:
    """Passes over `blocks` under their `quota`. `found` is what each block gave in the last one."""

    blocks: Blocks
    quota: Quota
    progress: Progress
    found: list[Any] = field(default_factory=list)

    def solve(
        self,
        parameters: tuple[Floats, Floats],
        prices: Floats,
        tolerance: float,
        max_passes: int,
        *,
        measure: bool = False,
    ) -> Soft:
        """Improve the `prices` in place."""
        soften = partial(self._soften, parameters, measure)
        return solve_prices(soften, self.quota.rule, prices, COOLING[0], tolerance, max_passes)

    def extrapolate(
        self, parameters: tuple[Floats, Floats], prices: Floats, measured: Floats, whole: Quota
    ) -> Floats:
        """The best fair table of the `whole`, whose table at these `prices` has been `measured`.

        These blocks are a sample, which says how that table would answer other prices.
        Improves the `prices` in place.
        """
        weight = whole.n_rows / self.quota.n_rows
        error = measured - weight * self._soften(parameters, False, prices)[0]

        def soften(trial: Floats) -> Soft:
            table, variance, value = self._soften(parameters, False, trial)
            paid = float((error * whole.stratum_prices(trial)).sum())
            return (weight * table + error).clip(0), weight * variance, weight * value + paid

        return solve_prices(soften, whole.rule, prices, COOLING[0], 0.2, 25)[0]

    def _soften(self, parameters: tuple[Floats, Floats], measure: bool, prices: Floats) -> Soft:
        placement = Placement(*parameters, self.quota.stratum_prices(prices))
        self.found = self.blocks.map(partial(placement.expect, COOLING[0], measure))
        self.progress.advance()
        table, variance, value, _ = add_up(self.found)
        return table, variance, value

    def iterate(self, problem: Problem, moments: Floats, prices: Floats, weight: float) -> Floats:
        """The moments after some iterations of EM, in which each row stands for `weight` rows."""
        n_rows, last = self.quota.n_rows, -math.inf
        for _ in range(int(np.clip(_ROW_ITERATIONS / n_rows, 3, 6))):
            soft = self.solve(problem.parameters(moments), prices, 0.5, 3, measure=True)
            moments = weight * add_up(self.found)[3]
            value = objective(soft, self.quota.stratum_prices(prices))
            if abs(value - last) < _TOLERANCE * n_rows:
                break
            last = value
        return moments


def refine(
    problem: Problem,
    start: Solution,
    quota: Quota,
    blocks: Blocks,
    progress: Progress,
    larger: Blocks | None = None,
) -> tuple[Placement, Ints, Ints]:
    """From a solution of the sample `problem` to each block's table, largest cluster first.

    The last result is the clusters' numbers before they were sorted.

    `quota` is that of the whole table, and each of `blocks` is a `ModelledBlock`. Given a `larger`
    sample of such blocks, EM and the prices are worked out on that. The table is then gone over
    once, unless those prices leave it far from fair.
    """
    counts = blocks.counts
    start = climb(problem, start.moments, start.prices, ((COOLING[0], 60),)) or start
    prices = start.prices.copy()
    whole = learner = _Passes(blocks, quota, progress)
    if larger is not None:
        learner = _Passes(larger, quota.on_sample(larger.counts.sum(axis=0)), progress)

    progress.stage("Refining on every row")
    moments = learner.iterate(problem, start.moments, prices, quota.n_rows / learner.quota.n_rows)
    while True:
        parameters = problem.parameters(moments)
        target = learner.solve(parameters, prices, 0.2, 25)[0]
        if learner is not whole:
            measured = whole.solve(parameters, prices, 0.2, 1)[0]
            target = learner.extrapolate(parameters, prices, measured, quota)
        sizes = target.sum(axis=0)
        alive = problem.fixed or sizes.min() > 0.5
        table = quota.whole_table(target, must=problem.fixed) if alive else None
        if table is not None:
            break
        moments, prices = (np.delete(x, sizes.argmin(), axis=1) for x in (moments, prices))
    order = np.argsort(-table.sum(axis=0), kind="stable")
    prices = quota.stratum_prices(prices)
    tables = share_out(table, np.array([own[0] for own in whole.found]), counts)
    for _ in range(min(_ROW_ITERATIONS // (8 * counts.sum()), 4)):
        # Whole rows of a small group can shift the clusters' sizes, and the centres should follow.
        moments = np.sum(blocks.map(Placement(*parameters, prices).moments, list(tables)), axis=0)
        parameters = problem.parameters(moments)
    placement = Placement(*(x.take(order, axis=1) for x in (*parameters, prices)))
    return placement, tables.take(order, axis=2), order
