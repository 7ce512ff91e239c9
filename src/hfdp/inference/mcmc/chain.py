"""One chain of the sampler: its state and its sweep."""

import math
from copy import deepcopy
from typing import Any

import numpy as np
from scipy.special import gammaln

from hfdp._types import Floats, Ints, Mask
from hfdp.assignment.expected import ExpectedQuota
from hfdp.fairness.rule import Rule
from hfdp.inference.mcmc import steps
from hfdp.inference.mcmc.compiled_sweeps import Workings, sweep_and_keep
from hfdp.inference.mcmc.draws import Draws
from hfdp.inference.mcmc.moves import exchange
from hfdp.inference.mcmc.moves import state as moves
from hfdp.inference.mcmc.moves.concentration import update_concentration
from hfdp.inference.mcmc.moves.split_merge import split_merge
from hfdp.inference.mcmc.running_moments import RunningMoments
from hfdp.inference.optimise.em import Solution
from hfdp.inference.problem import Problem
from hfdp.model.moments import counts
from hfdp.model.weights import log_labels_given_concentration

_COUNT_STEPS, _MOST_ROUNDS = 600, 40

_NOT_FIXED = np.empty((0, 0))


def _count_rounds(problem: Problem, n_clusters: int) -> int:
    """How often a sweep tries to move counts between each pair of clusters.

    Under a tight bound the sizes move only by these steps, and they cost nothing for each row.
    """
    rounds = 3 + problem.n_rows // 2000
    steps = max(math.comb(n_clusters, 2), 1) * (len(problem.quota.sizes) + 1)
    return max(rounds, min(_COUNT_STEPS // steps, _MOST_ROUNDS))


class Chain:
    """The state is each row's slot, log t, the rows' latent parts and the chosen features."""

    def __init__(self, rng: np.random.Generator, problem: Problem, start: Solution) -> None:
        self.rng, self.quota, self.weight_prior = rng, problem.quota, problem.weight_prior
        self.model = model = problem.likelihood.pin()
        slots, opened = problem.weight_prior.slots, start.n_clusters
        self.labels, self.log_t = start.labels.copy(), np.full(slots, -5.0)
        self.log_t[:opened] = np.log(problem.size_prior(start.moments)[1])
        self.chosen: Mask | None = model.selector.best(start.moments) if model.selecting else None
        self.components = problem.likelihood.typical(start.moments)
        model.redraw(rng, self.components, np.arange(slots), self.labels)
        is_weighted = model.weights is not None
        self._running = None if is_weighted else RunningMoments(model, self.labels, slots)
        self._count()
        self.prices = problem.quota.no_prices(slots)
        self.prices[:, :opened] = start.prices
        self.tally = np.zeros((len(moves.MOVES), 2), dtype=np.int64)
        self.rounds = np.zeros(len(moves.MOVES), dtype=np.int64)
        self.rounds[[moves.ROW, moves.BUNDLE]] = _count_rounds(problem, opened)
        self.rounds[moves.CHAIN] = 1
        changes = [] if problem.fixed else [moves.SPLIT, moves.MERGE] * 2
        # These cost little on a small table, and are seldom accepted on a large one.
        attempts = min((1 + len(changes)) * (0.02 + 200 / problem.n_rows), 8.0)
        futile = np.zeros(len(moves.MOVES), dtype=bool)
        self.menu = steps.Menu(np.array([moves.RESPLIT, *changes]), attempts, futile)
        self._log_factorials = gammaln(np.arange(problem.quota.sizes.max() + 1) + 1.0)

    def sweep(self, *, adapt: bool = False) -> None:
        """Make every kind of move."""
        if self.chosen is not None:
            self.chosen = self.model.selector.redraw(self.rng, self.chosen, self.moments)
        kinds = steps.choose_moves(self.rng, self.menu)
        if len(kinds):
            self.reshape(kinds)
        if adapt:
            steps.find_futile(self.tally, self.menu.futile)
        self.update_concentration()
        self.move_rows(adapt=adapt)

    @property
    def can_sweep_compiled(self) -> bool:
        """Whether it has nothing that `compiled_sweeps` leaves out."""
        whole_rows = not isinstance(self.quota, ExpectedQuota)
        plain_rows = not self.model.has_latent and self.chosen is None
        return whole_rows and plain_rows and self.quota.is_simple

    def sweep_compiled(self, places: Ints, draws: Draws, *, adapt: bool) -> None:
        """`compiled_sweeps.sweep_and_keep` on this chain."""
        model, rule = self.model, self.quota.rule
        target = moves.Target(model.values, model.starts, model.prior, self.weight_prior, rule)
        state = moves.State(self.labels, self.log_t, self.table, self.moments, self.tally)
        self.components = sweep_and_keep(
            self.rng, target, rule.curved_budget, state, self._workings(), adapt, places, draws
        )

    def _workings(self) -> Workings:
        assert self._running is not None, "a chain with weights is never compiled"
        return Workings(
            bundles=self.model.standing.bundles,
            menu=self.menu,
            rounds=self.rounds,
            log_factorials=self._log_factorials,
            prices=self.prices,
            firm=self._running.firm,
            fixed_scores=_NOT_FIXED,
            fixed_probabilities=_NOT_FIXED,
        )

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
        rng, model = self.rng, self.model
        slots, place = steps.open_slots(self.table)
        self.components = model.draw(rng, self.moments.take(slots, axis=1), self.chosen)
        if len(slots) > 1:
            table, prices = self.table.take(slots, axis=1), self.prices.take(slots, axis=1)
            probabilities = self._chances(table, slots, prices)
            if adapt:
                self.prices[:, slots] += steps.PRICE_LEARNING * (prices - self.prices[:, slots])
            wishes = exchange.draw_wishes(rng, probabilities, model.starts, self.labels, place)
            self._trade(*wishes, prices, table, slots)
        model.redraw(rng, self.components, place, self.labels)
        self._count()

    def _chances(self, table: Ints, slots: Ints, prices: Floats) -> Floats:
        """The rows' probabilities in the open slots, under weights that are drawn for their table.

        Updates the `prices`.
        """
        log_weights = steps.draw_log_weights(self.rng, table, self.log_t, slots)
        scores = self.model.scores(self.components, log_weights)
        probabilities = np.empty_like(scores)
        self.quota.soften(
            scores, prices, 1.0, steps.PRICE_TOLERANCE, steps.PRICE_PASSES, probabilities
        )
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
        state = {
            name: getattr(self, name) for name in ("labels", "log_t", "prices", "tally", "chosen")
        }
        state["values"] = self.model.values if self.model.has_latent else None
        if self._running is not None:
            state |= {"firm": self._running.firm.moments, "futile": self.menu.futile}
        return deepcopy(state) | {"rng": self.rng.bit_generator.state}

    def restore(self, state: dict[str, Any]) -> None:
        self.rng.bit_generator.state = state["rng"]
        self.labels, self.log_t, self.prices = state["labels"], state["log_t"], state["prices"]
        self.tally, self.chosen = state["tally"], state["chosen"]
        if state["values"] is not None:
            self.model = self.model.with_values(state["values"])
        if self._running is not None:
            self._running = RunningMoments(self.model, self.labels, len(self.log_t), state["firm"])
            self.menu.futile[:] = state["futile"]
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
        return sizes + self.model.log_marginal(self.moments, self.chosen)

    def snapshot(self) -> Draws:
        """The state after a sweep."""
        centres = np.zeros((len(self.log_t), self.model.d))
        steps.fill_centres(self.model.prior, self.components, self.table, centres)
        chosen = np.zeros(0, dtype=bool) if self.chosen is None else self.chosen
        return Draws(self.labels, self._counts(), centres, np.array(self.log_density()), chosen)
