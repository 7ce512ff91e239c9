"""Place new rows in fitted clusters: one by one, or as a batch that meets the bound."""

from dataclasses import dataclass, replace
from itertools import compress

import numpy as np
from scipy.special import logsumexp, softmax

from hfdp._types import Floats, Ints
from hfdp.assignment.expected import make_quota
from hfdp.data.dataset import Dataset
from hfdp.fairness.bounds import Bound
from hfdp.inference.optimise.em import Solution
from hfdp.inference.optimise.segment_problem import SegmentProblem
from hfdp.inference.problem import Problem
from hfdp.model.likelihood import Likelihood
from hfdp.model.moments import ComponentPrior
from hfdp.model.segment_rule import NaturalRule
from hfdp.model.spacing import Spacing
from hfdp.preprocessing.preprocessor import Preprocessor

_BATCH = 50_000
_TEMPERED_ROWS = 3000


def kmeans_temperature(squares: float, n_values: float) -> float:
    """The temperature at which k-means gives the probabilities of equal, round Gaussians.

    `squares` is the sum of squared distances to the centres in the model's space.
    """
    return float(max(squares / n_values, 1e-6))


@dataclass(frozen=True)
class Predictor:
    """All that prediction needs.

    `log_weights` has a row for each stratum. `prices` has one for each group and, like them if
    groups are certain, a last for exempt rows. Scores are divided by `temperature` before they
    become probabilities. If there are `segments` and a `spacing`, rows are placed in those, and the
    components and weights are of the natural clusters; see `hfdp.model.segment_rule`.
    """

    preprocessor: Preprocessor
    prior: ComponentPrior
    tails: float
    components: Floats
    log_weights: Floats
    prices: Floats
    bound: Bound
    seed: int
    temperature: float = 1.0
    segments: Floats | None = None
    spacing: Spacing | None = None

    @classmethod
    def of(
        cls, problem: Problem, solution: Solution, preprocessor: Preprocessor, seed: int
    ) -> "Predictor":
        """The rule whose choices, row by row, have the solution's table.

        A solution without labels, of a table in blocks, has its prices taken as they are.
        """
        model, quota, prices = problem.likelihood, problem.quota, solution.prices
        components, log_weights = problem.parameters(solution.moments)
        if quota.bound.lifted or len(quota.rule.scale) == 1:
            prices = 0 * prices
        elif len(solution.labels):
            scores = model.scores(components, log_weights)
            prices = quota.separating_prices(scores, solution.labels, prices)
        exempt, segments, spacing = quota.bound.exempt, None, None
        if isinstance(problem, SegmentProblem):
            segments, spacing, model = components, problem.rule.spacing, problem.natural
            components, log_weights = problem.rule.components, problem.rule.log_weights
        else:
            components, log_weights = problem.parameters_for_new_rows(
                solution.moments, exempt=exempt
            )
        return cls(
            preprocessor,
            model.prior,
            model.tails,
            components,
            log_weights,
            prices if exempt else np.vstack([prices, 0 * prices[0]]),
            quota.bound,
            seed,
            segments=segments,
            spacing=spacing,
        )

    def _scores(self, data: Dataset, order: Ints) -> Floats:
        """Scores (K, N) without prices, of the rows in `order`, which sorts them by stratum."""
        model = Likelihood.of(self.prior, self.preprocessor.transform(data.take(order)), self.tails)
        if self.segments is None or self.spacing is None:
            return model.scores(self.components, self.log_weights)
        no_weights = np.zeros((len(self.log_weights), self.segments.shape[1]))
        rule = NaturalRule(self.components, self.log_weights, self.spacing)
        return rule.segmenting(model).scores(self.segments, no_weights)

    def _row_scores(self, data: Dataset) -> Floats:
        order = data.sorted_by_stratum()
        in_order = self._scores(data, order).T
        scores = np.empty(in_order.shape)
        scores[order] = in_order
        return scores

    def _priced_scores(self, data: Dataset) -> Floats:
        shares = data.groups.shares
        paid = self.prices[data.groups.codes] if shares is None else shares @ self.prices[:-1]
        return self._row_scores(data) + paid

    def probabilities(self, data: Dataset, out: Floats | None = None) -> Floats:
        """Each row's probability of each cluster, at the prices that made the fit fair."""
        result = np.empty((len(data), self.prices.shape[1])) if out is None else out
        for first in range(0, len(data), _BATCH):
            scores = self._priced_scores(data.take(slice(first, first + _BATCH)))
            result[first : first + _BATCH] = softmax(scores / self.temperature, axis=1)
        return result

    def tempered_to(self, data: Dataset, membership: Floats) -> "Predictor":
        """The same rule, at the temperature at which it comes nearest to these probabilities."""
        rows = slice(0, None, 1 + len(data) // _TEMPERED_ROWS)
        scores, wanted = self._priced_scores(data.take(rows)), membership[rows]

        def misfit(log_temperature: float) -> float:
            return float(((softmax(scores / np.exp(log_temperature), axis=1) - wanted) ** 2).sum())

        best = min(np.linspace(-4, 3, 71), key=misfit)
        return replace(self, temperature=float(np.exp(best)))

    def likeliest(self, data: Dataset) -> Ints:
        """Each row's most probable cluster."""
        batches = (data.take(slice(at, at + _BATCH)) for at in range(0, len(data), _BATCH))
        return np.concatenate([self.probabilities(own).argmax(axis=1) for own in batches])

    def log_density(self, data: Dataset, group_shares: Floats | None = None) -> Floats:
        """Each row's log density in the units of X: in its group, or averaged over all groups."""
        if group_shares is None:
            jacobian = self.preprocessor.log_jacobian(data.X)
            return logsumexp(replace(self, segments=None)._row_scores(data), axis=1) + jacobian
        densities = []
        for a in range(len(group_shares)):
            groups = replace(data.groups, codes=np.full(len(data), a), shares=None)
            groups = groups.as_shares() if data.groups.uncertain else groups
            densities.append(self.log_density(replace(data, groups=groups)))
        return logsumexp(densities, axis=0, b=group_shares[:, None])

    def assign(self, data: Dataset) -> Ints:
        """Labels that meet the bound among the groups that are present."""
        order = data.shuffled_by_stratum(np.random.default_rng(self.seed))
        present = data.group_shares().sum(axis=0) > 0
        if not present.any():
            return self.likeliest(data)
        quota = make_quota(data.groups.take(order), self.bound)
        quota.require(tuple(compress(data.groups.names, present)), 1)
        labels = np.empty(len(data), dtype=np.int64)
        labels[order] = quota.assign(self._scores(data, order))
        return labels
