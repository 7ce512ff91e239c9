"""Fit some rows with each of several numbers of segments, sharing the work that they can."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from hfdp.inference.optimise import starts
from hfdp.inference.optimise.adaptive_problem import AdaptiveProblem
from hfdp.inference.optimise.em import Solution
from hfdp.pipeline.adaptive_fit import without_bound
from hfdp.pipeline.kmeans_fit import refit_kmeans
from hfdp.pipeline.mixture_refit import MixtureRefit
from hfdp.pipeline.preparation import likelihood_of
from hfdp.pipeline.resampling import Resample
from hfdp.pipeline.settings import FitSettings, KMeansSettings
from hfdp.results.predictor import Predictor
from hfdp.results.result import MixtureDetails, Result


def refit_counts(
    settings: FitSettings,
    result: Result,
    counts: Sequence[int],
    rng: np.random.Generator,
    sample: Resample,
) -> dict[int, Predictor]:
    """The rule for each of these numbers, which are above 1, as `result` would have made it."""
    if isinstance(settings, KMeansSettings):
        each = {k: replace(settings, n_clusters=k) for k in counts}
        return {k: refit_kmeans(own, result.schema, rng, sample) for k, own in each.items()}
    refit = MixtureRefit.of(settings, result)
    if not refit.settings.adaptive:
        return {k: replace(refit, fewest=k, most=k)(rng, sample) for k in counts}
    return _refit_adaptively(refit, result, counts, rng, sample)


def _refit_adaptively(
    refit: MixtureRefit,
    result: Result,
    counts: Sequence[int],
    rng: np.random.Generator,
    sample: Resample,
) -> dict[int, Predictor]:
    """Up to the natural number they are clusters, and beyond it cuts of the natural ones."""
    assert isinstance(result.details, MixtureDetails)
    model = likelihood_of(refit.settings, refit.preprocessor, sample.data, refit.diagonal)
    parents = np.arange(result.n_clusters) if result.parents is None else result.parents
    n_found = int(parents.max()) + 1
    n_natural = max(min(result.details.n_supported or 1, max(counts)), n_found)

    def at(count: int) -> tuple[MixtureRefit, AdaptiveProblem]:
        by_rule = count > n_natural or (count == n_found and result.parents is not None)
        own = replace(refit, fewest=count, most=count, parents=parents if by_rule else None)
        problem = own.problem(model, sample)
        assert isinstance(problem, AdaptiveProblem)
        return own, problem

    def clusters_from(start: starts.Start | Solution) -> Solution:
        own, problem = at(start.moments.shape[1])
        return own.natural_clusters(rng, without_bound(problem), start.moments)

    moments = sample.weight * model.moments(parents[sample.labels], n_found)
    natural = {n_found: clusters_from(starts.Start(moments, np.zeros((len(moments), n_found))))}
    free = without_bound(at(n_natural)[1])
    for count in range(n_found - 1, min(counts) - 1, -1):
        natural[count] = clusters_from(starts.merge(free, natural[count + 1]))
    for count in range(n_found + 1, n_natural + 1):
        natural[count] = clusters_from(starts.split(rng, free, natural[count - 1]))
    rules = {}
    for count in counts:
        own, problem = at(count)
        rules[count] = own.fair_segments(rng, problem, natural[min(count, n_natural)])
    return rules
