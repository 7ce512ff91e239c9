"""The evidence, BIC and entropy of the best mixture with each number of clusters.

Segments under a bound, and cuts, are no mixture's own clusters, so they serve only as a start.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import entr, gammaln, logsumexp, softmax

from hfdp._types import Floats, Ints
from hfdp.assignment.quota import Quota
from hfdp.data.dataset import Dataset
from hfdp.fairness.bounds import make_bound
from hfdp.inference.optimise import starts
from hfdp.inference.optimise.em import Solution, iterate
from hfdp.inference.problem import Problem
from hfdp.model.moments import ComponentPrior
from hfdp.model.weights import WeightPrior
from hfdp.pipeline.preparation import likelihood_of
from hfdp.pipeline.settings import DEFAULT_B, DEFAULT_G, FitSettings, KMeansSettings
from hfdp.results.result import KMeansDetails, Result

_MEAN_PRECISION = 0.01
"""For round Gaussians, the weight in rows of the prior on each centre."""

_TRIAL_ROUNDS, _MOST_ROUNDS = 10, 100


class Criteria(NamedTuple):
    """`evidence` is about log p(X), but for a constant. `entropy` is 1 if no row is in doubt."""

    evidence: float
    bic: float
    entropy: float


def judge(
    rng: np.random.Generator,
    settings: FitSettings,
    result: Result,
    data: Dataset,
    labelings: dict[int, Ints],
) -> dict[int, Criteria]:
    """For each number, from labels of these rows, which are sorted by stratum."""
    preprocessor = result.predictor.preprocessor
    weights = np.ones(len(data)) if data.groups.weights is None else data.groups.weights
    if isinstance(settings, KMeansSettings):
        assert preprocessor.points is not None
        assert isinstance(result.details, KMeansDetails)
        scales = result.details.scales[preprocessor.points.columns]
        points = preprocessor.points.place(data.X) / scales
        return {k: _of_round_gaussians(points, weights, z) for k, z in labelings.items()}
    model = likelihood_of(settings, preprocessor, data, result.predictor.prior.gaussian.diagonal)
    gaussian, nominal, *others = model.prior.families
    # The blur of categories helps a search, but is no part of a latent class model.
    prior = ComponentPrior.of(gaussian, nominal._replace(strays=0 * nominal.strays), *others)
    slots = max(*labelings, settings.weight_prior.slots)
    sizes = WeightPrior((settings.g or DEFAULT_G) / slots, settings.b or DEFAULT_B, slots)
    # Nor has it weights for each group, unless it has components for each.
    strata = data.groups.sizes if prior.n_cells > 1 else np.array([len(data)])
    quota = Quota.of(strata, make_bound(0))
    problem = Problem(replace(model, prior=prior, starts=quota.starts), quota, sizes, slots, True)
    jacobian = float(np.sum(weights * preprocessor.log_jacobian(data.X)))

    def fitted(moments: Floats, rounds: int) -> tuple[Criteria, Solution]:
        count = moments.shape[1]
        moments, prices, _ = iterate(problem, moments, quota.no_prices(count), 1.0, rounds)
        scores = problem.likelihood.scores(*problem.parameters(moments))
        # With the doubt about the labels added, the merit is a bound on the evidence.
        merit = problem.merit(moments) + _doubt(scores, weights)
        n_parameters = count * _n_parameters(prior) + len(strata) * (count - 1)
        criteria = _criteria(merit, scores, weights, jacobian, n_parameters)
        return criteria, Solution(scores.argmax(axis=0), moments, prices, merit)

    found, last = {}, None
    for k, labels in sorted(labelings.items()):
        tried = [starts.from_labels(problem, labels)]
        tried += [starts.scatter(rng, problem, k)] if 1 < k <= len(data) else []
        tried += [starts.split(rng, problem, last)] if last and last.n_clusters == k - 1 else []
        trials = [fitted(start.moments, _TRIAL_ROUNDS) for start in tried]
        best = min(trials, key=lambda trial: round(trial[0].bic, 6))[1]
        found[k], last = fitted(best.moments, _MOST_ROUNDS)
    return found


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


def _doubt(scores: Floats, weights: Floats) -> float:
    return float(entr(softmax(scores, axis=0)).sum(axis=0) @ weights)


def _criteria(
    evidence: float, scores: Floats, weights: Floats, jacobian: float, n_parameters: int
) -> Criteria:
    count, n_rows = len(scores), weights.sum()
    log_likelihood = logsumexp(scores, axis=0) @ weights + jacobian
    doubt = _doubt(scores, weights) / n_rows
    return Criteria(
        float(evidence),
        float(n_parameters * np.log(n_rows) - 2 * log_likelihood),
        float(1 - doubt / np.log(count)) if count > 1 else np.nan,
    )
