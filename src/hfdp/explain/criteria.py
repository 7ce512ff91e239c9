"""The evidence, BIC and entropy of any segments, under the kind of model that a fit used."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import entr, gammaln, logsumexp, softmax

from hfdp._types import Floats, Ints
from hfdp.assignment.quota import Quota
from hfdp.data.dataset import Dataset
from hfdp.fairness.bounds import make_bound
from hfdp.inference.optimise.adaptive_problem import AdaptiveProblem
from hfdp.inference.optimise.em import evaluate
from hfdp.inference.problem import Problem
from hfdp.model.moments import ComponentPrior
from hfdp.model.weights import WeightPrior
from hfdp.pipeline.mixture_refit import MixtureRefit
from hfdp.pipeline.preparation import likelihood_of
from hfdp.pipeline.settings import DEFAULT_B, DEFAULT_G, FitSettings, KMeansSettings
from hfdp.results.result import KMeansDetails, Result

_MEAN_PRECISION = 0.01
"""For round Gaussians, the weight in rows of the prior on each centre."""


class Criteria(NamedTuple):
    """`evidence` is log p(X, labels), but for a constant. `entropy` is 1 if no row is in doubt."""

    evidence: float
    bic: float
    entropy: float


def judge(
    settings: FitSettings, result: Result, data: Dataset, most_clusters: int
) -> Callable[[Ints], Criteria]:
    """A function of labels from 0 without gaps, for these rows, which are sorted by stratum."""
    preprocessor = result.predictor.preprocessor
    weights = np.ones(len(data)) if data.groups.weights is None else data.groups.weights
    if isinstance(settings, KMeansSettings):
        assert preprocessor.points is not None
        assert isinstance(result.details, KMeansDetails)
        scales = result.details.scales[preprocessor.points.columns]
        return partial(_of_round_gaussians, preprocessor.points.place(data.X) / scales, weights)
    refit = MixtureRefit.of(settings, result)
    model = likelihood_of(refit.settings, preprocessor, data, refit.diagonal)
    g, b = settings.g or DEFAULT_G, settings.b or DEFAULT_B
    slots = max(most_clusters, settings.weight_prior.slots)
    quota = Quota.of(data.groups.sizes, make_bound(0))
    kind = AdaptiveProblem if refit.settings.adaptive else Problem
    problem = kind(model, quota, WeightPrior(g / slots, b, slots), slots, False)
    jacobian = np.sum(weights * preprocessor.log_jacobian(data.X))
    return partial(_of_mixture, problem, weights, float(jacobian))


def _of_mixture(problem: Problem, weights: Floats, jacobian: float, labels: Ints) -> Criteria:
    solution = evaluate(problem, labels)
    scores = problem.likelihood.scores(*problem.parameters(solution.moments))
    count = solution.n_clusters
    n_parameters = count * _n_parameters(problem.likelihood.prior) + count - 1
    return _criteria(solution.merit, scores, weights, jacobian, n_parameters)


def _n_parameters(prior: ComponentPrior) -> int:
    """Of one cluster's components."""
    gaussian, nominal, *others = prior.families
    d = gaussian.n_features
    of_numbers = d + (d if gaussian.diagonal else d * (d + 1) // 2)
    of_categories = nominal.section_length - nominal.n_features
    return int(prior.n_cells * (of_numbers + of_categories + sum(f.n_features for f in others)))


def _of_round_gaussians(points: Floats, weights: Floats, labels: Ints) -> Criteria:
    """k-means as a mixture with one variance. The centres and it are integrated out of the
    evidence, under a conjugate prior, and so are the weights."""
    unit = abs(points).max() or 1.0
    points, sizes = (points - np.average(points, 0, weights)) / unit, np.bincount(labels, weights)
    n_rows, d, count = sizes.sum(), points.shape[1], len(sizes)
    centres = np.array([np.bincount(labels, weights * x) / sizes for x in points.T]).T
    squares = max((weights @ (points - centres[labels]) ** 2).sum(), 1e-12 * n_rows * d)
    shrinkage = _MEAN_PRECISION / (_MEAN_PRECISION + sizes)
    scatter = squares + (sizes * shrinkage) @ (centres**2).sum(axis=1)
    of_rows = d / 2 * np.log(shrinkage).sum() - n_rows * d / 2 * np.log(scatter)
    of_labels = gammaln(count) + gammaln(count + 1) + gammaln(sizes + 1).sum()
    of_labels -= gammaln(n_rows + count)
    variance = squares / (n_rows * d)
    scores = -cdist(centres, points, "sqeuclidean") / (2 * variance)
    scores += np.log(sizes / n_rows)[:, None] - d / 2 * np.log(2 * np.pi * variance)
    return _criteria(
        of_rows + of_labels, scores, weights, -n_rows * d * np.log(unit), count * (d + 1)
    )


def _criteria(
    evidence: float, scores: Floats, weights: Floats, jacobian: float, n_parameters: int
) -> Criteria:
    count, n_rows = len(scores), weights.sum()
    log_likelihood = logsumexp(scores, axis=0) @ weights + jacobian
    doubt = entr(softmax(scores, axis=0)).sum(axis=0) @ weights / n_rows
    return Criteria(
        float(evidence),
        float(n_parameters * np.log(n_rows) - 2 * log_likelihood),
        float(1 - doubt / np.log(count)) if count > 1 else np.nan,
    )
