"""Fair EM: climb from a start to a nearby fair clustering of high posterior probability."""

import math
from dataclasses import dataclass

import numpy as np

from hfdp._types import Floats, Ints
from hfdp.assignment.fair import fill_table, fractional_table, use_slack
from hfdp.assignment.prices import solve_prices
from hfdp.assignment.tables import fair_table
from hfdp.inference.problem import Problem
from hfdp.model.gaussian import score_rows, typical_components, weighted_moments
from hfdp.model.weights import log_partition_prior

Schedule = tuple[tuple[float, int], ...]
"""Temperatures, each with the most iterations to spend at it. At 1 this is ordinary EM, which is
good at finding clusters. Near 0 rows belong to one cluster, as they do in the posterior's mode."""

EXPLORE: Schedule = ((1.0, 15), (0.5, 8), (0.2, 6))
REFINE: Schedule = ((0.5, 10), (0.2, 15), (0.1, 15))
CHECK: Schedule = ((0.2, 3),)

_TOLERANCE = 2e-4


@dataclass(frozen=True)
class Solution:
    """A clustering and its `Problem.merit`. It meets the bound, unless it is of a subsample."""

    labels: Ints
    moments: Floats
    prices: Floats
    merit: float

    @property
    def n_clusters(self) -> int:
        return self.moments.shape[1]

    @property
    def table(self) -> Ints:
        return np.rint(self.moments[:, :, 0]).astype(np.int64)


def evaluate(problem: Problem, labels: Ints, prices: Floats | None = None) -> Solution:
    """The solution that these consecutive labels are."""
    moments = problem.moments(labels)
    prices = np.zeros(moments.shape[:2]) if prices is None else prices
    return Solution(labels, moments, prices, problem.merit(moments))


def log_weights(moments: Floats, concentration: Floats) -> Floats:
    """The log of each group's expected weights, (n_ak + t_k) / (N_a + Σ t)."""
    weights = moments[:, :, 0] + concentration
    return np.log(weights / weights.sum(axis=1, keepdims=True))


def row_scores(problem: Problem, moments: Floats, concentration: Floats | None = None) -> Floats:
    """log(weight × density) of each row in each cluster, with shape (K, N)."""
    if concentration is None:
        concentration = log_partition_prior(problem.weight_prior, moments[:, :, 0])[1]
    scores = np.empty((moments.shape[1], problem.n_rows))
    components = typical_components(problem.prior, moments)
    offsets = log_weights(moments, concentration)
    score_rows(components, offsets, problem.values, problem.starts, scores)
    return scores


def climb(
    problem: Problem, moments: Floats, prices: Floats, schedule: Schedule, rounds: int = 1
) -> Solution | None:
    """Run EM from these moments, then up to `rounds` iterations with whole rows.

    Returns None if no fair table is found for the clusters that EM ends with.
    """
    moments, prices = np.ascontiguousarray(moments), prices.copy()
    for temperature, iterations in schedule:
        moments, prices = _iterate(problem, moments, prices, temperature, iterations)
    best = None
    for _ in range(rounds):
        solution = _harden(problem, moments, prices)
        if solution is None or (best and solution.merit < best.merit + 1e-3):
            break
        best, moments, prices = solution, solution.moments, solution.prices
    return best


def _iterate(
    problem: Problem, moments: Floats, prices: Floats, temperature: float, iterations: int
) -> tuple[Floats, Floats]:
    """EM at one temperature. Its E-step is the projection on the bound."""
    concentration = log_partition_prior(problem.weight_prior, moments[:, :, 0])[1]
    last = -math.inf
    for _ in range(iterations):
        scores = row_scores(problem, moments, concentration)
        weights = np.empty_like(scores)
        soft = solve_prices(
            scores, problem.starts, problem.rule, prices, temperature, 0.05, 6, weights
        )
        moments = weighted_moments(problem.prior, problem.values, problem.starts, weights)
        moments *= problem.weight
        alive = soft.table.sum(axis=0) > 0.5
        if problem.required is None and not alive.all():
            moments, prices = moments.compress(alive, axis=1), prices.compress(alive, axis=1)
            concentration = concentration[alive]
        elif abs(soft.value - last) < _TOLERANCE * problem.n_rows:
            break
        last = soft.value
    return moments, prices


def _harden(problem: Problem, moments: Floats, prices: Floats) -> Solution | None:
    """One iteration in which each row goes to a single cluster."""
    scores, prices = row_scores(problem, moments), prices.copy()
    if problem.weight > 1:
        # Whole counts mean nothing in a subsample, so it is judged with boundary rows divided.
        weights = np.empty_like(scores)
        solve_prices(scores, problem.starts, problem.rule, prices, 0.05, 0.05, 20, weights)
        moments = weighted_moments(problem.prior, problem.values, problem.starts, weights)
        moments *= problem.weight
        return Solution(weights.argmax(axis=0), moments, prices, problem.merit(moments))
    target = fractional_table(scores, problem.starts, problem.rule, prices, (0.1, 0.02))
    table = nearest_table(problem, target)
    if table is None:
        return None
    labels, _ = fill_table(scores, problem.starts, table, prices)
    use_slack(scores, problem.starts, problem.rule, table, labels)
    return evaluate(problem, labels, prices)


def nearest_table(problem: Problem, target: Floats) -> Ints | None:
    """A fair table near `target`. One is always found if the number of clusters is fixed."""
    table = fair_table(target, problem.sizes, problem.bound)
    if table is None and problem.required is not None:
        ranks = np.argsort(np.argsort(target.sum(axis=0)))
        return problem.required.take(np.argsort(problem.required.sum(axis=0))[ranks], axis=1)
    return table
