"""The chains for expected counts, for a fixed rule and for weights, and the choice among them."""

import numpy as np

from hfdp._types import Floats, Ints
from hfdp.assignment.expected import ExpectedQuota
from hfdp.assignment.quota import Quota
from hfdp.fairness.bounds import make_bound
from hfdp.inference.mcmc.chain import Chain
from hfdp.inference.mcmc.compiled_sweeps import Workings
from hfdp.inference.mcmc.moves import exchange
from hfdp.inference.mcmc.moves.trade import trade_rows
from hfdp.inference.optimise.em import Solution
from hfdp.inference.problem import Problem


def start_chain(rng: np.random.Generator, problem: Problem, start: Solution) -> Chain:
    """A chain on the fair clusterings of `problem`, from a fair solution."""
    if problem.quota.weights is not None:
        return WeightedChain(rng, problem, start)
    expected = isinstance(problem.quota, ExpectedQuota)
    if problem.fixed_rule is not None:
        return (ExpectedSegmentChain if expected else SegmentChain)(rng, problem, start)
    return (ExpectedChain if expected else Chain)(rng, problem, start)


class ExpectedChain(Chain):
    """A chain whose bound is on expected counts."""

    quota: ExpectedQuota

    def _counts(self) -> Floats:
        return self.quota.table(self.labels, len(self.log_t))

    def reshape(self, kinds: Ints) -> None:
        """Each move is made without the bound, and taken back if it breaks it."""
        free = make_bound(0).rule(self.quota.sizes)
        for at, kind in enumerate(kinds):
            before = self.labels.copy(), self.log_t.copy(), self.table.copy(), self.moments.copy()
            accepted = self.tally[kind, 1]
            self._split_merge(free, kinds[at : at + 1])
            moved = self.tally[kind, 1] > accepted
            if moved and not self.quota.allows(self.labels, len(self.log_t)):
                self.labels, self.log_t, self.table, self.moments = before
                self.tally[kind, 1] = accepted

    def _trade(self, cells: Ints, before: Ints, prices: Floats, table: Ints, slots: Ints) -> None:
        pairs = np.column_stack(np.divmod(cells % len(slots) ** 2, len(slots)))
        rows = self.rng.permutation(np.flatnonzero(pairs[:, 0] != pairs[:, 1]))
        pairs = pairs[rows]
        order = np.argsort(np.maximum(*pairs.T) * len(slots) + np.minimum(*pairs.T), kind="stable")
        pairs, rows, quota = pairs[order], rows[order], self.quota
        shares, sizes = quota.contributions(), table.sum(axis=0)
        expected = np.array(
            [np.bincount(self.labels, share)[slots] for share in shares], dtype=np.float64
        )
        prices = quota.rule.cell_prices(prices, len(shares))
        trade_rows(self.rng, quota.rule, shares, prices, expected, sizes, pairs, rows, self.tally)
        self.labels[rows] = slots[pairs[:, 0]]


class SegmentChain(Chain):
    """A chain on the fair ways to place the rows by a rule that is fixed."""

    def __init__(self, rng: np.random.Generator, problem: Problem, start: Solution) -> None:
        super().__init__(rng, problem, start)
        self._fixed_scores = problem.likelihood.scores(*problem.parameters(start.moments))
        self._probabilities, self._prices = np.empty_like(self._fixed_scores), start.prices.copy()
        self.quota.soften(self._fixed_scores, self._prices, 1.0, 0.05, 30, self._probabilities)

    def sweep(self, *, adapt: bool = False) -> None:
        self.move_rows()

    def _workings(self) -> Workings:
        usual = super()._workings()
        return usual._replace(
            prices=self._prices,
            fixed_scores=self._fixed_scores,
            fixed_probabilities=self._probabilities,
        )

    def _chances(self, table: Ints, slots: Ints, prices: Floats) -> Floats:
        prices[:] = self._prices
        return self._probabilities

    def log_density(self) -> float:
        return float(np.take_along_axis(self._fixed_scores, self.labels[None], axis=0).sum())


class ExpectedSegmentChain(SegmentChain, ExpectedChain):
    """The same, where the bound is on expected counts."""


class WeightedChain(ExpectedChain):
    """A chain on the ways to place weighted rows in clusters that are taken as given.

    Each row has its own probabilities, at the prices that make the weighted shares fair on average.
    The target is their product, restricted to the labels that meet the bound.
    """

    def __init__(self, rng: np.random.Generator, problem: Problem, start: Solution) -> None:
        super().__init__(rng, problem, start)
        self.components, log_weights = problem.parameters(start.moments)
        scores = problem.likelihood.scores(self.components, log_weights)
        self._probabilities = np.empty_like(scores)
        self.quota.soften(scores, start.prices.copy(), 1.0, 0.05, 30, self._probabilities)

    def sweep(self, *, adapt: bool = False) -> None:
        slots = np.arange(len(self._probabilities))
        if len(slots) > 1:
            rng, starts = self.rng, self.model.starts
            wishes = exchange.draw_wishes(rng, self._probabilities, starts, self.labels, slots)
            self._trade(*wishes, self.quota.no_prices(len(slots)), self.table[:, slots], slots)
        self._count()
        self.components = self.model.draw(self.rng, self.moments.take(slots, axis=1), self.chosen)

    def _count(self) -> None:
        self.moments = self.model.moments(self.labels, len(self.log_t))
        self.table = Quota.table(self.quota, self.labels, len(self.log_t))

    def log_density(self) -> float:
        chances = np.take_along_axis(self._probabilities, self.labels[None], axis=0)
        return float(np.log(chances + 1e-300).sum())
