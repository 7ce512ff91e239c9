"""Where a fitted model's clusters would go if the bound were lifted."""

import numpy as np

from hfdp._types import Ints
from hfdp.assignment.fair import Quota
from hfdp.estimators.fitted import Fitted
from hfdp.fairness.bounds import make_bound
from hfdp.inference.em import climb, evaluate
from hfdp.inference.kmeans import KMeansProblem
from hfdp.inference.problem import Problem
from hfdp.model.dataset import Dataset
from hfdp.model.likelihood import Likelihood
from hfdp.model.weights import WeightPrior


def lift_bound(fitted: Fitted, data: Dataset, labels: Ints) -> Ints:
    """The labels that EM reaches from these without the bound. Clusters keep their numbers."""
    predictor, order = fitted.predictor, np.argsort(data.groups.codes, kind="stable")
    sizes, (used, own) = data.groups.sizes, np.unique(labels[order], return_inverse=True)
    values, limits = predictor.space.transform(data.take(order))
    quota, count = Quota.of(sizes[sizes > 0], make_bound(0)), len(used)
    if "inertia_" in fitted.extras:
        problem: Problem = KMeansProblem.of(values, quota, count)
    else:
        prior = predictor.prior
        if len(prior.means) > 1:
            prior = prior._replace(means=prior.means[np.flatnonzero(sizes) % len(prior.means)])
        selecting = "feature_inclusion_" in fitted.extras
        model = Likelihood(prior, values, quota.starts, limits, predictor.tails, selecting)
        weights = WeightPrior(fitted.extras["g_"] / count, fitted.extras["b_"], count)
        problem = Problem(model, quota, weights, count, fixed=True)
    start = evaluate(problem, own)
    free = climb(problem, start.moments, start.prices, ((0.1, 15),), rounds=2) or start
    result = np.empty_like(labels)
    result[order] = used[free.labels]
    return result
