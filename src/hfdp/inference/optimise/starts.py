"""Starts for EM: fresh ones, and splits, merges and deletions of a solution's clusters."""

from typing import NamedTuple

import numpy as np
from scipy.special import xlogy

from hfdp._types import Floats, Ints
from hfdp.inference.optimise.em import Solution
from hfdp.inference.optimise.lloyd import lloyd, spread_centres
from hfdp.inference.problem import Problem
from hfdp.model.components import log_marginal
from hfdp.model.moments import counts


class Start(NamedTuple):
    """The moments and prices that EM begins with."""

    moments: Floats
    prices: Floats


def _moments(problem: Problem, labels: Ints, width: int) -> Floats:
    return problem.weight * problem.likelihood.moments(labels, width)


def _points(rng: np.random.Generator, problem: Problem) -> Floats:
    """Coordinates to cut along. Where many may be noise, a few at a time show more."""
    points = problem.likelihood.points
    if problem.whitened_starts and not problem.likelihood.prior.gaussian.diagonal:
        points = problem.likelihood.whitened_points if rng.random() < 0.5 else points
    if problem.likelihood.selecting and rng.random() < 0.7:
        return points[rng.permutation(len(points))[: rng.integers(1, 4)]]
    return points


def from_labels(problem: Problem, labels: Ints) -> Start:
    """The clusters of these labels, which are numbered from 0 without gaps."""
    count = int(labels.max()) + 1
    return Start(_moments(problem, labels, count), problem.quota.no_prices(count))


def scatter(rng: np.random.Generator, problem: Problem, n_clusters: int) -> Start:
    """Clusters from k-means++ and a few rounds of k-means."""
    points, weights = np.ascontiguousarray(_points(rng, problem)), problem.likelihood.weights
    centres = spread_centres(rng, points, min(n_clusters, problem.n_rows), weights)
    labels = lloyd(points, centres, 5, weights)
    return Start(_moments(problem, labels, n_clusters), problem.quota.no_prices(n_clusters))


def split(rng: np.random.Generator, problem: Problem, solution: Solution) -> Start:
    """Cut a cluster in two: across its long axis, a column or a random line, or by radius."""
    odds = np.sqrt(np.bincount(solution.labels))
    k = rng.choice(len(odds), p=odds / odds.sum())
    rows = np.flatnonzero(solution.labels == k)
    points = _points(rng, problem)[:, rows]
    points = points - points.mean(axis=1, keepdims=True)
    style = rng.integers(4)
    if style == 0:
        axis = points[:, rng.integers(len(rows))]
        for _ in range(8):
            axis = points @ (axis @ points)
            axis /= np.linalg.norm(axis) or 1.0
        far = axis @ points > 0
    elif style == 1:
        column = points[rng.integers(len(points))]
        far = column > rng.choice(column) + 1e-9
    elif style == 2:
        one, other = points[:, rng.integers(len(rows), size=2)].T
        far = (other - one) @ points > (other @ other - one @ one) / 2 + 1e-9
    else:
        radii = (points**2 / (points.var(axis=1, keepdims=True) + 1e-9)).sum(axis=0)
        far = radii > np.quantile(radii, rng.uniform(0.5, 0.98)) + 1e-9
    labels = solution.labels.copy()
    labels[rows[far]] = solution.n_clusters
    prices = np.column_stack([solution.prices, solution.prices[:, k]])
    return Start(_moments(problem, labels, solution.n_clusters + 1), prices)


def delete(start: Start | Solution, k: int) -> Start:
    """Leave cluster k's rows to the others."""
    return Start(np.delete(start.moments, k, axis=1), np.delete(start.prices, k, axis=1))


def merge(problem: Problem, solution: Solution, rank: int = 0) -> Start:
    """Join the pair of clusters whose union loses least, or the pair `rank` places behind it."""
    moments = solution.moments
    prior = problem.likelihood_at(moments).prior

    def worth(cluster: Floats) -> float:
        fit = log_marginal(prior, cluster[:, None].copy())
        return fit + xlogy(counts(cluster), counts(cluster)).sum()

    alone = [worth(moments[:, k]) for k in range(solution.n_clusters)]
    losses = sorted(
        (alone[k] + alone[m] - worth(moments[:, k] + moments[:, m]), k, m)
        for m in range(solution.n_clusters)
        for k in range(m)
    )
    _, k, m = losses[rank % len(losses)]
    joined = delete(solution, m)
    joined.moments[:, k] += moments[:, m]
    return joined
