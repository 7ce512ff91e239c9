"""Fit other rows as a model was fitted."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from hfdp._types import Ints
from hfdp.data.dataset import Dataset
from hfdp.inference.optimise.em import Solution
from hfdp.inference.optimise.search import search
from hfdp.inference.problem import Problem
from hfdp.model.weights import WeightPrior
from hfdp.pipeline.blind_search import mixture_points, refit_blindly
from hfdp.pipeline.kmeans_fit import refit_kmeans
from hfdp.pipeline.preparation import learn_columns, likelihood_of, rows_to_segment
from hfdp.pipeline.repeating import revised_alike
from hfdp.pipeline.resampling import Resample
from hfdp.pipeline.settings import FitSettings, KMeansSettings, MixtureSettings
from hfdp.preprocessing.preprocessor import Preprocessor
from hfdp.results.predictor import Predictor
from hfdp.results.result import MixtureDetails, Result
from hfdp.segment.rows import BRIEF, THOROUGH
from hfdp.segment.segmenter import Wanted, segment
from hfdp.segment.survey import Survey


@dataclass(frozen=True)
class Refit:
    """The adaptive model chooses everything anew, down to how the columns are treated. The plain
    one keeps that and its number of clusters, and k-means its number. Any merges and splits are
    then made again."""

    settings: FitSettings
    result: Result

    @classmethod
    def of(cls, settings: FitSettings, result: Result) -> Self:
        """A model of format 1 is plain, whatever its settings now mean."""
        if isinstance(settings, MixtureSettings):
            settings = replace(settings, adaptive=result.is_adaptive)
        bound = settings.bound.of_columns(result.schema.group_columns)
        return cls(replace(settings, bound=bound), result.without_rows())

    def __call__(self, rng: np.random.Generator, sample: Resample) -> Predictor:
        if self.result.is_redrawn:
            rule = replace(self, result=self.result.unrevised)(rng, sample)
            return revised_alike(rng, self.result, rule, sample.data)
        settings, wanted = self.settings, Wanted.exactly(self.result.n_clusters)
        # Limits on the size allow other numbers on other rows, so with those it is held.
        is_free = self.result.is_adaptive and self.result.bound.size_limits is None
        if isinstance(settings, MixtureSettings) and is_free and not settings.fixed:
            most = min(settings.weight_prior.slots, sample.most_clusters)
            wanted = Wanted(min(settings.min_clusters, most), most, fixed=False)
        return self.for_each([wanted], rng, sample)[0]

    def for_each(
        self,
        each: Sequence[Wanted],
        rng: np.random.Generator,
        sample: Resample,
        labels: Ints | None = None,
    ) -> list[Predictor]:
        """A rule for each of these wishes. They share one search for the natural clusters, or
        keep the fit's if its `labels` of the sample are given."""
        settings, schema = self.settings, self.result.schema
        if isinstance(settings, KMeansSettings):
            asked = (replace(settings, n_clusters=wanted.most) for wanted in each)
            return [refit_kmeans(one, self.result, rng, sample) for one in asked]
        if not settings.adaptive:
            return [self._plainly(settings, wanted.most, rng, sample) for wanted in each]
        if labels is None:
            preprocessor = learn_columns(settings, schema, sample.data)
            rows = rows_to_segment(settings, preprocessor, sample.data, sample.weight)
            start, effort = None, BRIEF
        else:
            start, effort = self.survey_of_fit(sample.data, sample.weight, labels), THOROUGH
            rows = start.rows
        rules = {}
        # The first makes the survey, so it is the one that may have the most clusters.
        for wanted in sorted(each, key=lambda wanted: -wanted.most):
            found = segment(rng, rows, sample.quota, wanted, effort, start)
            rules[wanted] = self._rule(
                rng, sample, found.problem, found.solution, found.preprocessor
            )
            start = found.survey
        return [rules[wanted] for wanted in each]

    def survey_of_fit(self, data: Dataset, weight: float, labels: Ints) -> Survey:
        """The adaptive fit's natural clusters, from its labels of rows sorted by stratum."""
        settings, result, parents = self.settings, self.result, self.result.parents
        assert isinstance(settings, MixtureSettings)
        assert isinstance(result.details, MixtureDetails)
        rows = rows_to_segment(settings, result.predictor.preprocessor, data, weight)
        labels = labels if parents is None else parents[labels]
        diagonal = result.predictor.prior.gaussian.diagonal
        return Survey.given(rows, diagonal, labels, result.details.n_supported or 1)

    def _plainly(
        self, settings: MixtureSettings, count: int, rng: np.random.Generator, sample: Resample
    ) -> Predictor:
        details, predictor = self.result.details, self.result.predictor
        assert isinstance(details, MixtureDetails)
        preprocessor, diagonal = predictor.preprocessor, predictor.prior.gaussian.diagonal
        model = likelihood_of(settings, preprocessor, sample.data, diagonal)
        weights = WeightPrior(details.g / count, details.b, count)
        problem = Problem(model, sample.quota, weights, count, True, sample.weight)
        return self._rule(rng, sample, problem, search(rng, problem), preprocessor)

    def _rule(
        self,
        rng: np.random.Generator,
        sample: Resample,
        problem: Problem,
        solution: Solution,
        preprocessor: Preprocessor,
    ) -> Predictor:
        if not self.result.is_blind:
            return rule_of(rng, problem, solution, preprocessor)
        assert isinstance(self.settings, MixtureSettings)
        data, count = sample.data, solution.n_clusters
        points = mixture_points(self.settings, preprocessor, problem, solution, data)[0]
        return refit_blindly(rng, self.result, data, points, count, solution.labels)


def rule_of(
    rng: np.random.Generator, problem: Problem, solution: Solution, preprocessor: Preprocessor
) -> Predictor:
    return Predictor.of(problem, solution, preprocessor, int(rng.integers(2**63)))
