"""The search over the number of clusters and over EM's local optima."""

import math

import numpy as np

from hfdp.inference.optimise import starts
from hfdp.inference.optimise.em import (
    CHECK,
    EXPLORE,
    REFINE,
    Schedule,
    Solution,
    climb,
    evaluate,
    iterate,
)
from hfdp.inference.optimise.starts import Start
from hfdp.inference.problem import Problem

_SAMPLE_ROWS = 3000
_FINALISTS = 3

_NEAR = 0.01
"""A start keeps up if it can come within this many nats a row of the best."""


class Ladder:
    """The best solution found so far for each number of clusters."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.rungs: dict[int, Solution] = {}
        self._records: dict[int, float] = {}
        self.offer(evaluate(problem, np.zeros(problem.n_rows, dtype=np.int64)))

    def offer(self, solution: Solution | None) -> None:
        if solution is not None:
            held = self.rungs.get(solution.n_clusters)
            # The margin keeps rounding error from choosing between copies of one clustering.
            if held is None or solution.merit > held.merit + 1e-6:
                self.rungs[solution.n_clusters] = solution

    def climb(
        self, start: Start | Solution, schedule: Schedule, rounds: int = 1
    ) -> Solution | None:
        solution = climb(self.problem, start.moments, start.prices, schedule, rounds)
        self.offer(solution)
        return solution

    def explore(self, start: Start, to_beat: float = -math.inf) -> Solution | None:
        """Climb from a rough start, unless the first and warmest stage falls short of `to_beat`."""
        moments, prices = np.ascontiguousarray(start.moments), start.prices.copy()
        moments, prices, value = iterate(self.problem, moments, prices, *EXPLORE[0], to_beat)
        count = moments.shape[1]
        if value < to_beat and count == start.moments.shape[1]:
            return None
        self._records[count] = max(self._records.get(count, value), value)
        return self.climb(Start(moments, prices), EXPLORE[1:])

    def challenge(self, start: Start) -> None:
        """Explore for as long as this start keeps up with the best of as many clusters."""
        record = self._records.get(start.moments.shape[1], -math.inf)
        self.explore(start, record - _NEAR * self.problem.n_rows)

    def ranked(self) -> list[Solution]:
        """The solutions with an allowed number of clusters, the best first."""
        allowed = range(self.problem.fewest_clusters, self.problem.most_clusters + 1)
        found = [self.rungs[k] for k in allowed if k in self.rungs]
        return sorted(found, key=lambda solution: -solution.merit)


def search(rng: np.random.Generator, problem: Problem) -> Solution:
    """One randomised search for the fair clustering of highest posterior probability.

    The exploring is done on a subsample and, so that clusters line up across groups, with one
    component for each cluster. The leaders are then compared on the problem itself.
    """
    if problem.most_clusters == 1:
        return Ladder(problem).ranked()[0]
    sample = problem.subsample(rng, max(_SAMPLE_ROWS, 30 * problem.most_clusters))
    ladder = Ladder(sample.pooled())
    descend(rng, ladder, problem.most_clusters)
    _ascend(rng, ladder)
    _improve(rng, ladder)
    if ladder.problem is not sample:
        ladder = _transfer(ladder.ranked(), sample)
        _improve(rng, ladder)
    if sample.n_rows < problem.n_rows:
        ladder = _transfer(ladder.ranked()[:_FINALISTS], problem)
        _prune(ladder)
    for schedule in (REFINE, ()):
        ladder.climb(ladder.ranked()[0], schedule, rounds=10)
    return ladder.ranked()[0]


def descend(rng: np.random.Generator, ladder: Ladder, top: int) -> None:
    """Start from `top` clusters, and merge down."""
    problem = ladder.problem
    start = starts.scatter(rng, problem, top)
    while True:
        solution = ladder.explore(start)
        count = (solution or start).moments.shape[1]
        if count <= max(problem.fewest_clusters, 2):
            return
        if solution is None:
            start = starts.scatter(rng, problem, count - 1)
        else:
            start = starts.merge(problem, solution)


def _ascend(rng: np.random.Generator, ladder: Ladder) -> None:
    """Start from one cluster, and split up until that has stopped paying."""
    problem = ladder.problem
    for count in range(1, problem.most_clusters):
        if count > ladder.ranked()[0].n_clusters + 1:
            return
        if not problem.fixed:
            ladder.explore(starts.scatter(rng, problem, count + 1))
        if count in ladder.rungs:
            for _ in range(2):
                ladder.explore(starts.split(rng, problem, ladder.rungs[count]))


def _improve(rng: np.random.Generator, ladder: Ladder) -> None:
    """Try splits, merges, deletions and relocations of the leader, until they keep failing."""
    problem, failures = ladder.problem, 0
    for _ in range(10 + 4 * problem.most_clusters):
        best = ladder.ranked()[0]
        if failures >= 4 + 2 * best.n_clusters:
            return
        moves = ["split", "split"] if best.n_clusters < problem.most_clusters else []
        moves += ["merge", "delete"] if best.n_clusters > problem.fewest_clusters else []
        moves += ["relocate"] if best.n_clusters > 1 else []
        move, victim = moves[rng.integers(len(moves))], int(rng.integers(best.n_clusters))
        if move == "merge":
            start = starts.merge(problem, best, rank=int(rng.integers(3)))
        elif move == "delete":
            start = starts.delete(best, victim)
        else:
            start = starts.split(rng, problem, best)
            start = starts.delete(start, victim) if move == "relocate" else start
        ladder.explore(start)
        failures = 0 if ladder.ranked()[0].merit > best.merit + 1 else failures + 1


def _transfer(solutions: list[Solution], problem: Problem) -> Ladder:
    """Judge solutions of a simpler problem on this one."""
    ladder = Ladder(problem)
    for solution in solutions:
        ladder.climb(solution, CHECK)
    return ladder


def _prune(ladder: Ladder) -> None:
    """Delete clusters that a subsample supported and the whole table does not."""
    while (best := ladder.ranked()[0]).n_clusters > ladder.problem.fewest_clusters:
        ladder.climb(starts.delete(best, int(best.sizes.argmin())), CHECK)
        if ladder.ranked()[0] is best:
            return
