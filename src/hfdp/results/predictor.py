"""Place new rows in fitted clusters: one by one, or as a batch that meets the bound."""

from dataclasses import dataclass, replace
from itertools import compress

import numpy as np
from scipy.special import logsumexp, softmax

from hfdp._types import Floats, Ints
from hfdp.assignment.expected import make_quota
from hfdp.assignment.quota import Quota
from hfdp.data.dataset import Dataset
from hfdp.exceptions import UnreachableBoundError
from hfdp.fairness.bounds import Bound
from hfdp.fairness.groups import one_group
from hfdp.inference.optimise.em import Solution
from hfdp.inference.problem import Problem
from hfdp.model.card import POINTS_A_LEAD, Card
from hfdp.model.likelihood import Likelihood
from hfdp.model.moments import ComponentPrior
from hfdp.model.redrawing import Redrawing, redraw
from hfdp.model.segment_rule import NaturalRule
from hfdp.model.spacing import Spacing
from hfdp.preprocessing.preprocessor import Preprocessor
from hfdp.results.voters import Voter, log_votes, paid

_BATCH = 50_000


def kmeans_temperature(squares: float, n_values: float) -> float:
    """The temperature at which k-means gives the probabilities of equal, round Gaussians.

    `squares` is the sum of squared distances to the centres in the model's space.
    """
    return float(max(squares / n_values, 1e-6))


def row_prices(quota: Quota, scores: Floats, labels: Ints, guess: Floats) -> Floats:
    """Prices at which rows that choose one by one have the table of these labels.

    They have a last row for exempt rows. The `guess` has a price for each stratum.
    """
    prices = quota.separating_prices(scores, labels, guess) if quota.moves_rows else 0 * guess
    return _with_exempt(quota, prices)


def _with_exempt(quota: Quota, prices: Floats) -> Floats:
    """The strata's prices, with a last row for exempt rows even if the fit had none."""
    if quota.bound.exempt:
        return prices
    # Limits on the size have a price for every row, which is the groups' average.
    for_exempt = (
        quota.totals @ prices / quota.totals.sum() if quota.rule.is_sized else 0 * prices[0]
    )
    return np.vstack([prices, for_exempt])


@dataclass(frozen=True)
class Predictor:
    """All that prediction needs.

    `log_weights` has a row for each stratum. `prices` has one for each group and, like them if
    groups are certain, a last for exempt rows. Scores are divided by `temperature` before they
    become probabilities. If there are `segments` and a `spacing`, rows are placed in those, and the
    components and weights are of the natural clusters; see `hfdp.model.segment_rule`. If there are
    `voters` too, a row's scores are the logs of its votes. A blind model places rows by its `card`
    alone, and has the rest only to score them. All that is the fit's rule: a revised model's
    `redrawings` come after it.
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
    voters: tuple[Voter, ...] = ()
    card: Card | None = None
    redrawings: tuple[Redrawing, ...] = ()

    @property
    def n_clusters(self) -> int:
        return self.redrawings[-1].n_after if self.redrawings else int(self.prices.shape[1])

    @property
    def is_blind(self) -> bool:
        return self.card is not None

    @classmethod
    def of(
        cls,
        problem: Problem,
        solution: Solution,
        preprocessor: Preprocessor,
        seed: int,
        prices: Floats | None = None,
    ) -> "Predictor":
        """The rule whose choices, row by row, have the solution's table.

        Each stratum's `prices` are worked out from the solution's labels, unless they are given.
        """
        model, quota = problem.mixture, problem.quota
        if prices is None:
            scores = problem.likelihood.scores(*problem.parameters(solution.moments))
            guess = quota.stratum_prices(solution.prices)
            prices = row_prices(quota, scores, solution.labels, guess)
        else:
            prices = _with_exempt(quota, prices)
        rule = problem.rule_for_new_rows(solution.moments, exempt=quota.bound.exempt)
        return cls(
            preprocessor,
            model.prior,
            model.tails,
            prices=prices,
            bound=quota.bound,
            seed=seed,
            **rule._asdict(),
        )

    def with_voters(self, voters: tuple[Voter, ...], data: Dataset, labels: Ints) -> "Predictor":
        """The rule that goes by these votes, at prices that give the rows their labels' table."""
        voting, order = replace(self, voters=voters), data.sorted_by_stratum()
        quota = make_quota(data.groups.take(order), self.bound)
        scores, guess = voting._scores(data, order), 0 * self.prices[: len(quota.totals)]
        return replace(voting, prices=row_prices(quota, scores, labels[order], guess))

    def without_prices(self) -> "Predictor":
        voters = tuple(replace(voter, prices=0 * voter.prices) for voter in self.voters)
        steps = tuple(step.without_prices() for step in self.redrawings)
        return replace(self, prices=0 * self.prices, voters=voters, redrawings=steps)

    def followed_by(self, *steps: Redrawing) -> "Predictor":
        return replace(self, redrawings=(*self.redrawings, *steps))

    def _scores(self, data: Dataset, order: Ints) -> Floats:
        """Scores (K, N) without prices, of the rows in `order`, which sorts them by stratum."""
        data = data.take(order)
        model = Likelihood.of(self.prior, self.preprocessor.transform(data), self.tails)
        if self.segments is None or self.spacing is None:
            return model.scores(self.components, self.log_weights)
        rule = NaturalRule(self.components, self.log_weights, self.spacing)
        scores = rule.scores(model, self.segments)
        return log_votes(self.voters, model, data.groups, scores) if self.voters else scores

    def _row_scores(self, data: Dataset) -> Floats:
        if self.card is not None:
            return self.card.scores(data.X) / POINTS_A_LEAD
        order = data.sorted_by_stratum()
        in_order = self._scores(data, order).T
        scores = np.empty(in_order.shape)
        scores[order] = in_order
        return scores

    def probabilities(self, data: Dataset, out: Floats | None = None) -> Floats:
        """Each row's probability of each cluster, at the prices that made the fit fair."""
        result = np.empty((len(data), self.n_clusters)) if out is None else out
        for first in range(0, len(data), _BATCH):
            batch = data.take(slice(first, first + _BATCH))
            result[first : first + _BATCH] = softmax(self._log_odds(batch), axis=1)
        return result

    def _log_odds(self, data: Dataset) -> Floats:
        if self.card is not None:
            odds = self.card.scores(data.X) / self.card.temperature
        else:
            odds = (self._row_scores(data) + paid(self.prices, data.groups)) / self.temperature
        for step in self.redrawings:
            odds = step.log_odds(odds, data)
        return odds

    def likeliest(self, data: Dataset) -> Ints:
        """Each row's most probable cluster."""
        batches = (data.take(slice(at, at + _BATCH)) for at in range(0, len(data), _BATCH))
        return np.concatenate(list(map(self._likeliest, batches)))

    def _likeliest(self, batch: Dataset) -> Ints:
        if self.card is not None:
            return redraw(self.redrawings, self.card.labels(batch.X), batch)
        return self.probabilities(batch).argmax(axis=1)

    def log_density(self, data: Dataset, group_shares: Floats | None = None) -> Floats:
        """Each row's log density in the units of X: in its group, or averaged over all groups."""
        if group_shares is None:
            jacobian = self.preprocessor.log_jacobian(data.X)
            mixture = replace(self, segments=None, card=None)
            return logsumexp(mixture._row_scores(data), axis=1) + jacobian
        densities = [self.log_density(data.all_in_group(a)) for a in range(len(group_shares))]
        return logsumexp(densities, axis=0, b=group_shares[:, None])

    def assign(self, data: Dataset, *, thorough: bool = True) -> Ints:
        """Labels that meet the bound among the groups that are present.

        Refits, which are many, are not `thorough`: they do without the integer programs.
        """
        counted, rows = data.counted()
        if not isinstance(counted, slice):
            labels = self.likeliest(data)
            labels[counted] = self.assign(rows, thorough=thorough)
            return labels
        groups, bound = data.groups if data.as_counted is None else data.as_counted, self.bound
        present = replace(data, groups=groups).group_shares().sum(axis=0) > 0
        if not present.any():
            if bound.size_limits is None:
                return self.likeliest(data)
            groups, bound, present = one_group(len(data)), bound.only_sizes(), [True]
        order = replace(data, groups=groups).shuffled_by_stratum(np.random.default_rng(self.seed))
        quota, most = make_quota(groups.take(order), bound), self.n_clusters
        quota = quota if thorough else quota.briefly()
        quota.require_some(tuple(compress(groups.names, present)), most)
        labels = self.likeliest(data) if self.is_blind else np.empty(len(data), dtype=np.int64)
        if self.is_blind and quota.holds(labels[order], most):
            return labels
        # A batch's own prices cannot stand in for those between segments that were merged.
        scores_of = self._log_odds if self.redrawings else self._row_scores
        labels[order] = quota.assign(np.ascontiguousarray(scores_of(data.take(order)).T))
        return labels

    def assign_sample(self, data: Dataset, n_fitted: int, *, thorough: bool = True) -> Ints:
        """The same for a sample of the fitted rows. If it is too small for the limits on the size
        to hold in proportion, each row is placed on its own, as it always is by a blind rule."""
        if self.is_blind:
            return self.likeliest(data)
        try:
            on_sample = replace(self, bound=self.bound.for_sample_of(n_fitted))
            return on_sample.assign(data, thorough=thorough)
        except UnreachableBoundError:
            if self.bound.size_limits is None:
                raise
            return self.likeliest(data)
