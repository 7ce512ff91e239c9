"""Place new rows in fitted clusters: one by one, or as a batch that meets the bound."""

from dataclasses import dataclass
from itertools import compress
from typing import Any

import numpy as np
from scipy.special import logsumexp, softmax

from hfdp._types import Floats, Ints
from hfdp.assignment.fair import assign_batch, separating_prices
from hfdp.assignment.reach import require_reachable
from hfdp.fairness.bounds import Bound
from hfdp.fairness.groups import Groups
from hfdp.inference.em import Solution, log_weights, row_scores
from hfdp.inference.problem import Problem, group_starts, shuffle_by_group
from hfdp.model.gaussian import score_rows, typical_components
from hfdp.model.space import Space
from hfdp.model.weights import log_partition_prior


@dataclass(frozen=True)
class Predictor:
    """All that prediction needs. `log_weights` and `prices` have shape (r, K)."""

    space: Space
    components: Floats
    log_weights: Floats
    prices: Floats
    group_names: tuple[Any, ...]
    group_sizes: Ints
    bound: Bound
    seed: int

    @classmethod
    def of(
        cls, problem: Problem, solution: Solution, space: Space, groups: Groups, seed: int
    ) -> "Predictor":
        moments, prices = solution.moments, np.zeros_like(solution.prices)
        concentration = log_partition_prior(problem.weight_prior, moments[:, :, 0])[1]
        if not problem.bound.lifted and len(prices) > 1:
            scores = row_scores(problem, moments, concentration)
            prices = separating_prices(scores, problem.starts, solution.table, solution.prices)
        components = typical_components(problem.prior, moments)
        weights = log_weights(moments, concentration)
        return cls(
            space, components, weights, prices, groups.names, groups.sizes, problem.bound, seed
        )

    def _scores(self, X: Floats, groups: Groups, order: Ints, offsets: Floats) -> Floats:
        """Scores (K, N) of the rows in `order`, which sorts them by group."""
        values = self.space.transform(X[order], groups.codes[order])
        scores = np.empty((offsets.shape[1], len(X)))
        score_rows(self.components, offsets, values, group_starts(groups.sizes), scores)
        return scores

    def _row_scores(self, X: Floats, groups: Groups, offsets: Floats) -> Floats:
        order = np.argsort(groups.codes, kind="stable")
        scores = np.empty((len(X), offsets.shape[1]))
        scores[order] = self._scores(X, groups, order, offsets).T
        return scores

    def probabilities(self, X: Floats, groups: Groups) -> Floats:
        """Each row's probability of each cluster, at the prices that made the fit fair."""
        return softmax(self._row_scores(X, groups, self.log_weights + self.prices), axis=1)

    def log_density(self, X: Floats, groups: Groups | None) -> Floats:
        """Each row's log density in the units of X, averaged over groups if they are unknown."""
        if groups is not None:
            scores = self._row_scores(X, groups, self.log_weights)
            return logsumexp(scores, axis=1) + self.space.log_jacobian
        shares = self.group_sizes / self.group_sizes.sum()
        names = tuple(range(len(shares)))
        each = [self.log_density(X, Groups(np.full(len(X), a), names)) for a in names]
        return logsumexp(each, axis=0, b=shares[:, None])

    def assign(self, X: Floats, groups: Groups) -> Ints:
        """Labels that meet the bound among the groups that are present."""
        present = groups.sizes > 0
        require_reachable(
            groups.sizes[present], tuple(compress(groups.names, present)), 1, self.bound
        )
        order = shuffle_by_group(np.random.default_rng(self.seed), groups)
        scores = self._scores(X, groups, order, self.log_weights)
        labels = np.empty(len(X), dtype=np.int64)
        labels[order] = assign_batch(scores, groups.sizes[present], self.bound)
        return labels
