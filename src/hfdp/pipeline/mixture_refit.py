"""Fit a mixture again on a resample.

A refit keeps how the columns are treated, and the effects of groups and covariates. It searches
afresh for the clusters and the cuts. Where the adaptive model chose the number of segments, a refit
may choose fewer. It may not choose more, as a resample's repeated rows would pass for clusters.
Only the refits within a fit that follows an earlier one start their cuts from the fit's own.
"""

from dataclasses import dataclass, replace

import numpy as np

from hfdp._types import Floats, Ints
from hfdp.inference.optimise import starts
from hfdp.inference.optimise.adaptive_problem import AdaptiveProblem
from hfdp.inference.optimise.em import EXPLORE, Solution, best_of, climb
from hfdp.inference.optimise.search import search
from hfdp.inference.optimise.survey import recount, settle
from hfdp.inference.problem import Problem
from hfdp.model.likelihood import Likelihood
from hfdp.model.weights import WeightPrior
from hfdp.pipeline.adaptive_fit import survive, without_bound
from hfdp.pipeline.preparation import likelihood_of
from hfdp.pipeline.resampling import Resample
from hfdp.pipeline.segment_fit import counts_wanted, segment
from hfdp.pipeline.settings import MixtureSettings
from hfdp.preprocessing.preprocessor import Preprocessor
from hfdp.results.predictor import Predictor
from hfdp.results.result import MixtureDetails, Result

_FRESH_STARTS = 3
_SEARCH_ROWS = 1000
_HALVINGS = 2


@dataclass(frozen=True)
class MixtureRefit:
    """It makes from `fewest` to `most` segments. `g`, `b` and `parents` are as in a `Result`."""

    settings: MixtureSettings
    preprocessor: Preprocessor
    diagonal: bool
    g: float
    b: float
    parents: Ints | None
    fewest: int
    most: int

    @classmethod
    def of(cls, settings: MixtureSettings, result: Result) -> "MixtureRefit":
        """For a finished fit. A model of format 1 is plain, whatever its settings now mean."""
        details, predictor, count = result.details, result.predictor, result.n_clusters
        assert isinstance(details, MixtureDetails)
        adaptive = predictor.preprocessor.recoding is not None
        learns = adaptive and result.bound.size_limits is None
        return cls(
            replace(settings, adaptive=adaptive),
            predictor.preprocessor,
            predictor.prior.gaussian.diagonal,
            details.g,
            details.b,
            result.parents,
            fewest=min(max(settings.wanted_clusters, 2), count) if learns else count,
            most=count,
        )

    def __call__(self, rng: np.random.Generator, sample: Resample) -> Predictor:
        model = likelihood_of(self.settings, self.preprocessor, sample.data, self.diagonal)
        problem = self.problem(model, sample)
        if not isinstance(problem, AdaptiveProblem):
            return self._rule(rng, problem, search(rng, problem))
        parents = np.arange(self.most) if self.parents is None else self.parents
        moments = sample.weight * model.moments(parents[sample.labels], int(parents.max()) + 1)
        clusters = self.natural_clusters(rng, without_bound(problem), moments)
        pieces = None
        if self.settings.previous is not None:
            pieces = np.where(parents[sample.labels] == clusters.labels, sample.labels, -1)
        return self.fair_segments(rng, problem, clusters, pieces)

    def problem(self, model: Likelihood, sample: Resample) -> Problem:
        # The spare slot lets `recount` see what one more cluster would gain.
        slots = self.most + (self.fewest < self.most)
        weights = WeightPrior(self.g / slots, self.b, slots)
        kind = AdaptiveProblem if self.settings.adaptive else Problem
        return kind(model, sample.quota, weights, self.most, True, sample.weight)

    def natural_clusters(
        self, rng: np.random.Generator, free: AdaptiveProblem, moments: Floats
    ) -> Solution:
        """The best that EM finds from fresh starts, and from the `moments` that the fit found.

        Those stand in for the fit's far longer search, and win only if the resample prefers them.
        """
        count = moments.shape[1]
        if count == 1:
            return settle(free, moments)
        small = free.subsample(rng, max(_SEARCH_ROWS, 30 * count)).pooled()
        tried = [starts.Start(moments, small.quota.no_prices(count))]
        tried += [starts.scatter(rng, small, count) for _ in range(_FRESH_STARTS)]
        best = best_of([own for start in tried if (own := climb(small, *start, EXPLORE))])
        if self.fewest < count:
            best = recount(rng, replace(small, fixed=False), best, self.fewest)
        return settle(free, best.moments)

    def fair_segments(
        self,
        rng: np.random.Generator,
        problem: AdaptiveProblem,
        clusters: Solution,
        pieces: Ints | None = None,
    ) -> Predictor:
        """From natural `clusters`, as in the fit. Any cuts start from the rows' `pieces`."""
        if self.parents is None and clusters.n_clusters >= self.fewest:
            fair = settle(problem, clusters.moments)
            if survive(clusters, fair):
                return self._rule(rng, problem.settled_at(fair.moments), fair)
        wanted = counts_wanted(
            self.fewest, self.most, clusters, problem.quota, fixed=self.fewest == self.most
        )
        natural = without_bound(problem).settled_at(clusters.moments)
        found = segment(
            rng, self.preprocessor, natural, clusters, problem.quota, wanted, _HALVINGS, pieces
        )
        return self._rule(rng, *found)

    def _rule(self, rng: np.random.Generator, problem: Problem, solution: Solution) -> Predictor:
        return Predictor.of(problem, solution, self.preprocessor, int(rng.integers(2**63)))
