"""One chain of the sampler: its state and its sweep."""

import math
from copy import deepcopy
from typing import Any

import numpy as np
from scipy.special import gammaln

from hfdp._types import Counts, Floats, Ints, Mask
from hfdp.assignment.expected import ExpectedQuota
from hfdp.assignment.quota import Quota
from hfdp.fairness.bounds import make_bound
from hfdp.fairness.rule import Rule
from hfdp.inference.mcmc.draws import Draws
from hfdp.inference.mcmc.moves import exchange
from hfdp.inference.mcmc.moves import state as moves
from hfdp.inference.mcmc.moves.concentration import update_concentration
from hfdp.inference.mcmc.moves.split_merge import split_merge
from hfdp.inference.mcmc.moves.trade import trade_rows
from hfdp.inference.mcmc.running_moments import RunningMoments
from hfdp.inference.optimise.em import Solution
from hfdp.inference.optimise.segment_problem import SegmentProblem
from hfdp.inference.problem import Problem
from hfdp.model.moments import counts
from hfdp.model.weights import log_labels_given_concentration

_COUNT_STEPS, _MOST_ROUNDS = 600, 40

_FAIR_TRIAL, _FUTILE_SHARE = 20, 0.25
"""A move that the warm-up refuses this often, and never accepts, is tried this much as often."""


def start_chain(rng: np.random.Generator, problem: Problem, start: Solution) -> "Chain":
    """A chain on the fair clusterings of `problem`, from a fair solution."""
    if problem.quota.weights is not None:
        return WeightedChain(rng, problem, start)
    expected = isinstance(problem.quota, ExpectedQuota)
    if isinstance(problem, SegmentProblem):
        return (ExpectedSegmentChain if expected else SegmentChain)(rng, problem, start)
    return (ExpectedChain if expected else Chain)(rng, problem, start)


def mean_centres(means: Floats, table: Counts) -> Floats:
    """The clusters' means (K, d), from those of their cells (cells, K, d)."""
    if len(means) == 1:
        return means[0]
    return (table[:, :, None] * means).sum(axis=0) / np.maximum(table.sum(axis=0), 1)[:, None]


def _count_rounds(problem: Problem, n_clusters: int) -> int:
    """How often a sweep tries to move counts between each pair of clusters.

    Under a tight bound the sizes move only by these steps, and they cost nothing for each row.
    """
    rounds = 3 + problem.n_rows // 2000
    if not problem.likelihood.rearranged:
        return rounds
    steps = max(math.comb(n_clusters, 2), 1) * (len(problem.quota.sizes) + 1)
    return max(rounds, min(_COUNT_STEPS // steps, _MOST_ROUNDS))


class Chain:
    """The state is each row's slot, log t, the rows' latent parts and the chosen features.

    `effort` multiplies the number of splits and merges that a sweep tries.
    """

    effort = 1

    def __init__(self, rng: np.random.Generator, problem: Problem, start: Solution) -> None:
        self.rng, self.quota, self.weight_prior = rng, problem.quota, problem.weight_prior
        self.model = model = problem.likelihood.pin()
        slots, opened = problem.weight_prior.slots, start.n_clusters
        self.labels, self.log_t = start.labels.copy(), np.full(slots, -5.0)
        self.log_t[:opened] = np.log(problem.size_prior(start.moments)[1])
        self.chosen: Mask | None = model.selector.best(start.moments) if model.selecting else None
        self.components = problem.likelihood.typical(start.moments)
        model.redraw(rng, self.components, np.arange(slots), self.labels)
        runs = model.rearranged and model.weights is None
        self._running = RunningMoments(model, self.labels, slots) if runs else None
        self._count()
        self.prices = problem.quota.no_prices(slots)
        self.prices[:, :opened] = start.prices
        self.tally = np.zeros((len(moves.MOVES), 2), dtype=np.int64)
        self.rounds = np.zeros(len(moves.MOVES), dtype=np.int64)
        self.rounds[[moves.ROW, moves.BUNDLE]] = _count_rounds(problem, opened)
        self.rounds[moves.CHAIN] = 1
        self.futile = np.zeros(len(moves.MOVES), dtype=bool)
        changes = [] if problem.fixed else [moves.SPLIT, moves.MERGE] * 2
        self._menu = np.array([moves.RESPLIT, *changes])
        # These cost little on a small table, and are seldom accepted on a large one.
        self._attempts = min(0.1 + 1000 / problem.n_rows, 8)
        self._log_factorials = gammaln(np.arange(problem.quota.sizes.max() + 1) + 1.0)

    def sweep(self, *, adapt: bool = False) -> None:
        """Make every kind of move."""
        if self.chosen is not None:
            self.chosen = self.model.selector.redraw(self.rng, self.chosen, self.moments)
        if count := int(self.effort * self._attempts + self.rng.random()):
            kinds = self._menu[(self.rng.random(count) * len(self._menu)).astype(np.int64)]
            if self.effort == 1 and self.futile.any():
                kinds = kinds[~self.futile[kinds] | (self.rng.random(count) < _FUTILE_SHARE)]
            if len(kinds):
                self.reshape(kinds)
            if adapt and self.model.rearranged:
                self._find_futile()
        self.update_concentration()
        self.move_rows(adapt=adapt)

    def _find_futile(self) -> None:
        """Mark the moves that the warm-up has only seen refused. A split goes with its reverse."""
        split, merge, resplit = self.tally[moves.SPLIT : moves.RESPLIT + 1].tolist()
        tried, accepted = split[0] + merge[0], split[1] + merge[1]
        self.futile[moves.SPLIT] = self.futile[moves.MERGE] = tried >= _FAIR_TRIAL and not accepted
        self.futile[moves.RESPLIT] = resplit[0] >= _FAIR_TRIAL and not resplit[1]

    def reshape(self, kinds: Ints) -> None:
        """Try these splits, merges and resplits."""
        self._split_merge(self.quota.rule, kinds)

    def _split_merge(self, rule: Rule, kinds: Ints) -> None:
        model = self.model
        prior, values, moments = model.prior, model.values, self.moments
        if self.chosen is not None:
            # The other features have the same density whatever the clusters are.
            prior, places = model.selector.view(self.chosen)
            values = model.selector.values(self.chosen, values)
            moments = moments.take(places, axis=2)
        target = moves.Target(values, model.starts, prior, self.weight_prior, rule)
        state = moves.State(self.labels, self.log_t, self.table, moments, self.tally)
        split_merge(self.rng, target, state, kinds)
        if self.chosen is not None:
            self._count()

    def update_concentration(self) -> None:
        """Update t."""
        starts = self.model.starts
        update_concentration(
            self.rng, self.weight_prior, starts, self.table, self.log_t, self.tally
        )

    def move_rows(self, *, adapt: bool = False) -> None:
        """Draw components and weights, move rows among the open clusters, and draw latent parts.

        The prices must not depend on the labels, so the guess that they start from is only updated
        while `adapt` is set, in the warm-up.
        """
        rng, model, is_open = self.rng, self.model, self.table.sum(axis=0) > 0
        slots, place = is_open.nonzero()[0], is_open.cumsum() - 1
        self.components = model.draw(rng, self.moments.take(slots, axis=1), self.chosen)
        if len(slots) > 1:
            table, prices = self.table.take(slots, axis=1), self.prices.take(slots, axis=1)
            probabilities = self._chances(table, slots, prices)
            if adapt:
                self.prices[:, slots] += 0.2 * (prices - self.prices[:, slots])
            uniforms = rng.random(model.n_rows)
            wishes = exchange.draw_wishes(uniforms, probabilities, model.starts, self.labels, place)
            self._trade(*wishes, prices, table, slots)
        model.redraw(rng, self.components, place, self.labels)
        self._count()

    def _chances(self, table: Ints, slots: Ints, prices: Floats) -> Floats:
        """The rows' probabilities in the open slots, under weights that are drawn for their table.

        Updates the `prices`.
        """
        weights = self.rng.standard_gamma(table + np.exp(self.log_t[slots]))
        scores = self.model.scores(self.components, np.log(weights + 1e-300))
        probabilities = np.empty_like(scores)
        self.quota.soften(scores, prices, 1.0, 0.3, 6, probabilities)
        return probabilities

    def _trade(self, cells: Ints, before: Ints, prices: Floats, table: Ints, slots: Ints) -> None:
        exchange.trade_wishes(
            self.rng,
            self.quota.rule,
            self.quota.stratum_prices(prices),
            self._log_factorials,
            (cells, before),
            table,
            slots,
            self.labels,
            self.rounds,
            self.tally,
        )

    def _counts(self) -> Floats:
        return counts(self.moments)

    def state(self) -> dict[str, Any]:
        """A copy of all that a sweep changes and the next one uses."""
        own = {
            name: getattr(self, name) for name in ("labels", "log_t", "prices", "tally", "chosen")
        }
        own["values"] = self.model.values if self.model.has_latent else None
        if self._running is not None:
            own |= {"firm": self._running.firm, "futile": self.futile}
        return deepcopy(own) | {"rng": self.rng.bit_generator.state, "effort": self.effort}

    def restore(self, state: dict[str, Any]) -> None:
        self.rng.bit_generator.state = state["rng"]
        self.labels, self.log_t, self.prices = state["labels"], state["log_t"], state["prices"]
        self.tally, self.chosen, self.effort = state["tally"], state["chosen"], state["effort"]
        if state["values"] is not None:
            self.model = self.model.with_values(state["values"])
        if self._running is not None:
            self._running = RunningMoments(self.model, self.labels, len(self.log_t), state["firm"])
            self.futile = state["futile"]
        self._count()
        self.components = self.model.typical(self.moments.compress(self.table.any(axis=0), axis=1))

    def _count(self) -> None:
        if self._running is None:
            self.moments = self.model.moments(self.labels, len(self.log_t))
        else:
            self.moments = self._running.update(self.labels)
        self.table = counts(self.moments).astype(np.int64)

    def log_density(self) -> float:
        """log p(X, z | t) given the latent parts. It does not depend on how slots are numbered."""
        sizes = log_labels_given_concentration(self.table, self.model.starts, self.log_t)
        sizes -= self.weight_prior.price * np.count_nonzero(self.table.any(axis=0))
        return sizes + self.model.log_marginal(self.moments, self.chosen)

    def snapshot(self) -> Draws:
        """The state after a sweep."""
        model, is_open = self.model, self.table.sum(axis=0) > 0
        centres = np.zeros((len(is_open), model.d))
        centres[is_open] = mean_centres(model.prior.means(self.components), self.table[:, is_open])
        chosen = np.zeros(0, dtype=bool) if self.chosen is None else self.chosen
        return Draws(self.labels, self._counts(), centres, np.array(self.log_density()), chosen)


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
            [np.bincount(self.labels, own)[slots] for own in shares], dtype=np.float64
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
            uniforms, starts = self.rng.random(self.model.n_rows), self.model.starts
            wishes = exchange.draw_wishes(uniforms, self._probabilities, starts, self.labels, slots)
            self._trade(*wishes, self.quota.no_prices(len(slots)), self.table[:, slots], slots)
        self._count()
        self.components = self.model.draw(self.rng, self.moments.take(slots, axis=1), self.chosen)

    def _count(self) -> None:
        self.moments = self.model.moments(self.labels, len(self.log_t))
        self.table = Quota.table(self.quota, self.labels, len(self.log_t))

    def log_density(self) -> float:
        own = np.take_along_axis(self._probabilities, self.labels[None], axis=0)
        return float(np.log(own + 1e-300).sum())
