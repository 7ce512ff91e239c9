"""Several independent searches for the best clustering, side by side."""

import math
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from hfdp._limits import ENOUGH_ROWS
from hfdp._parallel import map_tasks
from hfdp._progress import Progress
from hfdp._types import Ints
from hfdp.inference.optimise import starts
from hfdp.inference.optimise.em import (
    CHECK,
    EXPLORE,
    REFINE,
    Solution,
    best_of,
    climb,
    evaluate,
    finish,
)
from hfdp.inference.optimise.search import Ladder, search
from hfdp.inference.problem import Problem
from hfdp.model.weights import WeightPrior

_START_ROWS = 1500
_SPLITS_TRIED = 4

_MOST_ROUNDS = 300
"""As in scikit-learn's KMeans. The rounds end with the first that gains nothing, usually soon."""


def find_modes(
    rng: np.random.Generator, problem: Problem, count: int, n_jobs: int | None, progress: Progress
) -> list[Solution]:
    """The solutions of `count` independent searches."""
    progress.stage("Searching for clusters", count)
    generators = rng.spawn(count)
    return map_tasks(lambda own: search(own, problem), generators, n_jobs=n_jobs, progress=progress)


def best_of_starts(
    rng: np.random.Generator, problem: Problem, count: int, n_jobs: int | None
) -> Solution:
    """Try `count` k-means++ starts on small samples, and carry the best to the whole `problem`.

    The number of clusters must be fixed. Many clusters need larger samples, on which a joint rule
    is slow. Fewer starts are then climbed: those that are best without the bound.
    """
    n_rows = max(_START_ROWS, 40 * problem.most_clusters)
    growth = min(n_rows, problem.n_rows) / _START_ROWS if problem.quota.rule.is_joint else 1
    n_climbed = math.ceil(count / growth)
    seeds = map_tasks(partial(_seed, problem, n_rows), rng.spawn(count), n_jobs=n_jobs)
    leaders = np.argsort([-round(seed.merit, 6) for seed in seeds], kind="stable")[:n_climbed]
    chosen = [seeds[at] for at in np.sort(leaders)]
    best = best_of(map_tasks(partial(_climb_seed, problem), chosen, n_jobs=n_jobs))
    if problem.weight > 1:
        return best
    refined = climb(problem, best.moments, best.prices, REFINE, _MOST_ROUNDS) or best
    if refined.merit < best.merit - 1e-6:
        # The warmth has led to worse clusters, so the start itself is finished with whole rows.
        refined = climb(problem, best.moments, best.prices, (), _MOST_ROUNDS) or best
    return finish(problem, best_of([refined, best]), _MOST_ROUNDS)


class _Seed(NamedTuple):
    """A `start` on a `sample`, and its `merit` without the bound."""

    sample: Problem
    start: starts.Start
    merit: float


def _seed(problem: Problem, n_rows: int, rng: np.random.Generator) -> _Seed:
    sample = problem.subsample(rng, n_rows)
    start = starts.scatter(rng, sample, problem.most_clusters)
    return _Seed(sample, start, sample.merit(start.moments))


def _climb_seed(problem: Problem, seed: _Seed) -> Solution:
    best = climb(seed.sample, *seed.start, EXPLORE)
    if best and seed.sample.n_rows < problem.n_rows:
        best = climb(problem, best.moments, best.prices, ((0.5, 5),))
    assert best is not None, "with a fixed number of clusters, a fair table is always found"
    return best


def climb_from_labels(rng: np.random.Generator, problem: Problem, labels: Ints) -> Solution | None:
    """The best clustering near these labels, or None if none is found with an allowed number.

    Where they have too few clusters, some are split.
    """
    ladder = Ladder(problem)
    if labels.max() >= problem.most_clusters:
        return None
    best = ladder.climb(evaluate(problem, labels), REFINE, rounds=10)
    while best is not None and (count := best.n_clusters) < problem.fewest_clusters:
        for _ in range(_SPLITS_TRIED * count):
            ladder.explore(starts.split(rng, problem, best))
        best = ladder.rungs.get(count + 1)
    return best


def count_real_clusters(solution: Solution) -> int:
    """The number of clusters that are not tiny."""
    even = solution.sizes.mean()
    return int((solution.sizes >= min(0.1 * even + 8, 0.5 * even)).sum())


def has_token_cluster(problem: Problem, solution: Solution) -> bool:
    """Whether a tiny cluster is there only because the number of clusters is fixed."""
    sizes = solution.sizes
    if problem.n_rows < ENOUGH_ROWS or count_real_clusters(solution) == len(sizes):
        return False
    start = starts.delete(solution, int(sizes.argmin()))
    fewer = climb(replace(problem, fixed=False), *start, CHECK, rounds=3)
    return fewer is not None and fewer.merit > solution.merit


def with_even_sizes(problem: Problem) -> Problem:
    """The problem under g = 10 N and b = 1, a prior that holds the weights close to equal."""
    slots = problem.weight_prior.slots
    return replace(
        problem,
        weight_prior=WeightPrior(10.0 * problem.weight * problem.n_rows / slots, 1.0, slots),
    )
