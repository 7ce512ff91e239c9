"""Fair EM: climb from a start to a nearby fair clustering of high posterior probability."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from hfdp._compile import kernel
from hfdp._types import Floats, Ints
from hfdp.assignment.passes import objective
from hfdp.assignment.quota import COOLING
from hfdp.inference.problem import Problem
from hfdp.model.likelihood import Likelihood
from hfdp.model.moments import COUNT, counts

Schedule = tuple[tuple[float, int], ...]
"""Temperatures, each with the most iterations to spend at it. At 1 this is ordinary EM, which is
good at finding clusters. Near 0 rows belong to one cluster, as they do in the posterior's mode."""

EXPLORE: Schedule = ((1.0, 15), (0.5, 8), (0.2, 6))
REFINE: Schedule = ((0.5, 10), (0.2, 15), (0.1, 15))
CHECK: Schedule = ((0.2, 3),)

_PASSES = 3
_POLISHES = 4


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
    def sizes(self) -> Floats:
        return counts(self.moments).sum(axis=0)


def best_of(solutions: list[Solution]) -> Solution:
    """The first of the most probable solutions, ignoring differences that are rounding error."""
    top = max(solution.merit for solution in solutions)
    return next(solution for solution in solutions if solution.merit >= top - 1e-6)


def evaluate(
    problem: Problem, labels: Ints, prices: Floats | None = None, components: Floats | None = None
) -> Solution:
    """The moments and merit of `labels`, which must be numbered from 0 without gaps."""
    width = int(labels.max()) + 1
    moments = problem.weight * problem.likelihood.fitted_moments(labels, width, components)
    prices = problem.quota.no_prices(width) if prices is None else prices
    return Solution(labels, moments, prices, problem.merit(moments))


def climb(
    problem: Problem, moments: Floats, prices: Floats, schedule: Schedule, rounds: int = 1
) -> Solution | None:
    """Run EM from these moments, then up to `rounds` iterations with whole rows.

    Returns None if no fair table is found for the clusters that EM ends with.
    """
    moments, prices = np.ascontiguousarray(moments), prices.copy()
    for temperature, iterations in schedule:
        moments, prices, _ = iterate(problem, moments, prices, temperature, iterations)
    best = None
    for _ in range(rounds):
        solution = _harden(problem, moments, prices)
        if solution is None or (best and solution.merit < best.merit + 1e-3):
            break
        best, moments, prices = solution, solution.moments, solution.prices
    return best


def settle(problem: Problem, moments: Floats) -> Solution:
    """What EM makes of clusters with these moments, keeping their number."""
    count = moments.shape[1]
    held = replace(problem, fixed=True, most_clusters=count)
    solution = climb(held, moments, problem.quota.no_prices(count), REFINE, rounds=5)
    assert solution is not None, "with a fixed number of clusters, a fair table is always found"
    return solution


def polish(problem: Problem, solution: Solution) -> Solution:
    """A solution of a small table, with its rows placed as well as the bound allows.

    The integer program can take seconds, so it runs once. Trades then follow the clusters' moves.
    """
    quota = problem.quota
    for _ in range(0 if quota.is_simple or problem.weight > 1 else _POLISHES):
        components, log_weights = problem.parameters(solution.moments)
        scores = problem.likelihood.scores(components, log_weights)
        labels = quota.polish(scores, solution.labels)
        if labels is solution.labels:
            break
        solution, quota = evaluate(problem, labels, solution.prices, components), quota.briefly()
    return solution


def finish(problem: Problem, solution: Solution, rounds: int) -> Solution:
    """Go on from the solution's own labels for as long as that gains.

    Weighted rows are rounded anew in each of EM's rounds, so one can lose while borders still move.
    """
    for _ in range(rounds):
        components, log_weights = problem.parameters(solution.moments)
        scores = problem.likelihood.scores(components, log_weights)
        labels = problem.quota.improve(scores, solution.prices, solution.labels)
        if np.array_equal(labels, solution.labels):
            break
        solution = evaluate(problem, labels, solution.prices, components)
    return solution


def scores_and_room(
    model: Likelihood, components: Floats, log_weights: Floats
) -> tuple[Floats, Floats]:
    """The rows' scores (K, N), and an empty array of that shape.

    They are one allocation. The C library would hand two back to the system after every pass, and
    getting them again takes as long as filling them.
    """
    scores, room = np.empty((2, components.shape[1], model.n_rows))
    return model.scores(components, log_weights, scores), room


def em_step(
    problem: Problem, moments: Floats, prices: Floats, temperature: float, passes: int
) -> tuple[Floats, Floats, float]:
    """One iteration, whose E-step is the projection on the bound. Updates `prices`.

    Returns the new moments, the rows' shares (K, N) in the clusters, and the objective.
    """
    components, log_weights = problem.parameters(moments)
    scores, shares = scores_and_room(problem.likelihood, components, log_weights)
    soft = problem.quota.soften(scores, prices, temperature, 0.05, passes, shares)
    value = objective(soft, problem.quota.rule.cell_prices(prices, len(soft[0])))
    if problem.least_share:
        _drop_slivers(shares, problem.least_share)
    moments = problem.likelihood.expected_moments(shares, components)
    if problem.weight != 1:
        moments *= problem.weight
    return moments, shares, value


@kernel
def _drop_slivers(shares: Floats, least: float) -> None:
    for own in shares:
        for i in range(own.size):
            own[i] = own[i] if own[i] >= least else 0.0


class Iterated(NamedTuple):
    """Where EM stopped, and its objective there."""

    moments: Floats
    prices: Floats
    value: float


def iterate(
    problem: Problem,
    moments: Floats,
    prices: Floats,
    temperature: float,
    iterations: int,
    to_beat: float = -math.inf,
) -> Iterated:
    """EM at one temperature. Clusters that die out are dropped, unless their number is fixed.

    It gives up once the iterations that are left could not reach `to_beat` at the present pace.
    """
    last = value = -math.inf
    for left in reversed(range(iterations)):
        moments, _, value = em_step(problem, moments, prices, temperature, _PASSES)
        pace = abs(value - last)
        if not problem.fixed and _least_size(moments) <= 0.5 * problem.weight:
            alive = counts(moments).sum(axis=0) > 0.5 * problem.weight
            moments, prices = moments.compress(alive, axis=1), prices.compress(alive, axis=1)
        elif pace < problem.tolerance * problem.n_rows or value + left * pace < to_beat:
            break
        last = value
    return Iterated(moments, prices, value)


@kernel
def _least_size(moments: Floats) -> float:
    least = math.inf
    for k in range(moments.shape[1]):
        size = 0.0
        for a in range(len(moments)):
            size += moments[a, k, COUNT]
        least = min(least, size)
    return least


def _harden(problem: Problem, moments: Floats, prices: Floats) -> Solution | None:
    """One iteration in which each row goes to a single cluster."""
    prices = prices.copy()
    if problem.weight > 1:
        # Whole counts mean nothing in a subsample, so it is judged with boundary rows divided.
        moments, shares, _ = em_step(problem, moments, prices, 0.05, 10)
        return Solution(shares.argmax(axis=0), moments, prices, problem.merit(moments))
    components, log_weights = problem.parameters(moments)
    scores = problem.likelihood.scores(components, log_weights)
    if problem.quota.asks_nothing:
        labels = scores.argmax(axis=0)
        if np.bincount(labels, minlength=len(scores)).all():
            return evaluate(problem, labels, prices, components)
    target = problem.quota.cool(scores, prices, COOLING)
    must = problem.fixed and len(scores) == problem.most_clusters
    labels = problem.quota.settle(scores, prices, target, must=must)
    return None if labels is None else evaluate(problem, labels, prices, components)
