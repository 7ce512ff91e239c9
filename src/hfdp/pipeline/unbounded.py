"""Where a fitted model's clusters would go if the bound were lifted."""

from dataclasses import replace

import numpy as np

from hfdp._types import Ints
from hfdp.assignment.quota import Quota
from hfdp.data.dataset import Dataset
from hfdp.fairness.bounds import make_bound
from hfdp.inference.optimise.em import climb, evaluate
from hfdp.inference.optimise.kmeans_problem import KMeansProblem
from hfdp.inference.problem import Problem
from hfdp.model.likelihood import Likelihood
from hfdp.model.weights import WeightPrior
from hfdp.results.result import KMeansDetails, Result


def lift_bound(result: Result, data: Dataset, labels: Ints) -> Ints:
    """The labels that EM reaches from these without the bound. Clusters keep their numbers.

    Segments that a fixed rule made keep that rule.
    """
    predictor, details = result.predictor, result.details
    if predictor.segments is not None:
        return predictor.without_prices().likeliest(data)
    order, sizes = data.sorted_by_stratum(), data.groups.sizes
    used, own = np.unique(labels[order], return_inverse=True)
    rows = replace(predictor.preprocessor.transform(data.take(order)), sizes=sizes[sizes > 0])
    quota, prior = Quota.of(rows.sizes, make_bound(0)), predictor.prior
    if prior.n_cells > 1:
        present = np.flatnonzero(sizes) % prior.n_cells
        prior = prior.with_gaussian(means=prior.gaussian.means[present])
    model = Likelihood.of(prior, rows, predictor.tails, result.feature_inclusion is not None)
    problem: Problem
    if isinstance(details, KMeansDetails):
        problem = KMeansProblem.of(model.values, quota, len(used))
    else:
        weights = WeightPrior(details.g / len(used), details.b, len(used))
        problem = Problem(model, quota, weights, len(used), fixed=True)
    start = evaluate(problem, own)
    free = climb(problem, start.moments, start.prices, ((0.1, 15),), rounds=2) or start
    lifted = np.empty_like(labels)
    lifted[order] = used[free.labels]
    return lifted
