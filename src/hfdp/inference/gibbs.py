"""One chain of the sampler: its state and its sweep."""

import numpy as np
from scipy.special import gammaln

from hfdp._types import Floats
from hfdp.assignment.prices import solve_prices
from hfdp.inference.em import Solution
from hfdp.inference.moves import exchange
from hfdp.inference.moves.concentration import update_concentration
from hfdp.inference.moves.split_merge import split_merge
from hfdp.inference.moves.state import (
    BUNDLE,
    CHAIN,
    MERGE,
    MOVES,
    RESPLIT,
    ROW,
    SPLIT,
    State,
    Target,
)
from hfdp.inference.problem import Problem
from hfdp.model.gaussian import draw_components, label_moments, log_marginal, score_rows
from hfdp.model.weights import log_labels_given_concentration, log_partition_prior


class Chain:
    """A Markov chain on the fair clusterings of `problem`, started from a fair solution."""

    def __init__(self, rng: np.random.Generator, problem: Problem, start: Solution) -> None:
        self.rng = rng
        self.target = Target(
            problem.values,
            problem.starts,
            problem.prior,
            problem.weight_prior,
            problem.rule,
            problem.required is not None,
        )
        slots, opened = problem.weight_prior.slots, start.n_clusters
        log_t = np.full(slots, -5.0)
        log_t[:opened] = np.log(log_partition_prior(problem.weight_prior, start.table * 1.0)[1])
        moments = label_moments(problem.prior, problem.values, problem.starts, start.labels, slots)
        table = moments[:, :, 0].astype(np.int64)
        tally = np.zeros((len(MOVES), 2), dtype=np.int64)
        self.state = State(start.labels.copy(), log_t, table, moments, tally)
        self.prices = np.zeros(table.shape)
        self.prices[:, :opened] = start.prices
        self.rounds = np.zeros(len(MOVES), dtype=np.int64)
        self.rounds[[ROW, BUNDLE]], self.rounds[CHAIN] = 3 + problem.n_rows // 2000, 1
        self._menu = np.array([RESPLIT] + ([] if self.target.fixed else [SPLIT, MERGE] * 2))
        # These cost little on a small table, and are seldom accepted on a large one.
        self._attempts = min(1 + 1500 // problem.n_rows, 8)
        self._log_factorials = gammaln(np.arange(problem.sizes.max() + 1) + 1.0)
        self._scores, self._probabilities = np.empty((2, slots, problem.n_rows))

    def sweep(self, *, adapt: bool = False) -> Floats:
        """Make every kind of move. Returns the open clusters' components."""
        picks = (self.rng.random(self._attempts) * len(self._menu)).astype(np.int64)
        split_merge(self.rng, self.target, self.state, self._menu[picks])
        self.update_concentration()
        return self.exchange_rows(adapt=adapt)

    def update_concentration(self) -> None:
        """Update t."""
        target, state = self.target, self.state
        update_concentration(
            self.rng, target.weight_prior, target.starts, state.table, state.log_t, state.tally
        )

    def exchange_rows(self, *, adapt: bool = False) -> Floats:
        """Draw the components and weights, and then move rows among the open clusters.

        The prices must not depend on the labels, so the guess that they start from is only updated
        while `adapt` is set, in the warm-up.
        """
        rng, (values, starts, prior, _, rule, _), state = self.rng, self.target, self.state
        is_open = state.table.sum(axis=0) > 0
        slots = is_open.nonzero()[0]
        components = draw_components(rng, prior, state.moments.take(slots, axis=1))
        if len(slots) == 1:
            return components
        table, prices = state.table.take(slots, axis=1), self.prices.take(slots, axis=1)
        weights = rng.standard_gamma(table + np.exp(state.log_t[slots]))
        scores, probabilities = self._scores[: len(slots)], self._probabilities[: len(slots)]
        score_rows(components, np.log(weights + 1e-300), values, starts, scores)
        solve_prices(scores, starts, rule, prices, 1.0, 0.3, 6, probabilities)
        if adapt:
            self.prices[:, slots] += 0.2 * (prices - self.prices[:, slots])
        uniforms, place = rng.random((2, len(state.labels))), is_open.cumsum() - 1
        cells, before = exchange.draw_wishes(
            uniforms[0], probabilities, starts, state.labels, place
        )
        after = before.copy()
        held = after.reshape(-1, len(slots), len(slots))
        exchange.move_counts(
            rng, rule, prices, self._log_factorials, held, table, self.rounds, state.tally
        )
        exchange.deal_rows(uniforms[1], cells, before, after, slots, state.labels, state.tally)
        state.table[:, slots] = table
        state.moments[:] = label_moments(prior, values, starts, state.labels, len(is_open))
        return components

    def log_density(self) -> float:
        """log p(X, z | t), which does not depend on how the clusters are numbered."""
        state = self.state
        sizes = log_labels_given_concentration(state.table, self.target.starts, state.log_t)
        return sizes + log_marginal(self.target.prior, state.moments)
