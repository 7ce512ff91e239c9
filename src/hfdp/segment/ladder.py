"""The best clusterings without the bound, for each number of clusters and kind of covariance."""

import numpy as np

from hfdp._types import Ints
from hfdp.inference.optimise import starts
from hfdp.inference.optimise.em import CHECK, REFINE, Schedule, evaluate
from hfdp.inference.optimise.search import Ladder, descend
from hfdp.inference.problem import Problem

_WITHIN_REACH = 0.25
"""Full covariances are searched unless they are this many nats a row behind diagonal ones."""

_SMALL_GAIN, _SURELY_TRIED = 0.02, 4
"""Past this many clusters, more are tried while the last two gained this many nats a row."""

_CARRY: Schedule = ((0.5, 4), (0.2, 4))


def climb_ladders(
    rng: np.random.Generator, problems: list[Problem], known: list[Ints], *, descends: bool = False
) -> list[Ladder]:
    """The `problems` are of the same rows, and differ in their covariances, the simplest first.

    Each starts from the `known` labels too. A search that `descends` also merges its way down from
    the most clusters.
    """
    ladders: list[Ladder] = []
    for problem in problems:
        ladder = Ladder(problem)
        ladders.append(ladder)
        if len(ladders) > 1 and not _is_within_reach(ladder, ladders[0]):
            break
        for labels in known:
            if 0 < labels.max() < problem.most_clusters:
                ladder.climb(starts.from_labels(problem, labels), _CARRY)
        if descends and problem.most_clusters > 1:
            descend(rng, ladder)
        _go_up_and_down(rng, ladder)
    return ladders


def gains(ladders: list[Ladder]) -> list[dict[int, float]]:
    """What each rung of each ladder gains over the best single cluster, in nats a row."""
    of_one, problem = max(ladder.rungs[1].merit for ladder in ladders), ladders[0].problem
    n_rows = problem.weight * problem.n_rows
    return [
        {count: (rung.merit - of_one) / n_rows for count, rung in ladder.rungs.items()}
        for ladder in ladders
    ]


def _is_within_reach(ladder: Ladder, simpler: Ladder) -> bool:
    """Give `ladder` the simpler one's clusterings, and say whether they do nearly as well on it."""
    problem = ladder.problem
    for solution in simpler.rungs.values():
        ladder.offer(evaluate(problem, solution.labels))
    behind = simpler.ranked()[0].merit - ladder.ranked()[0].merit
    return behind < _WITHIN_REACH * problem.weight * problem.n_rows


def _go_up_and_down(rng: np.random.Generator, ladder: Ladder) -> None:
    problem, rungs, top = ladder.problem, ladder.rungs, 1
    while top < problem.most_clusters and (top < _SURELY_TRIED or _still_gains(ladder, top)):
        ladder.climb(starts.scatter(rng, problem, top + 1))
        if top in rungs:
            ladder.climb(starts.split(rng, problem, rungs[top]))
        top += 1
    for count in range(top, 2, -1):
        if rung := rungs.get(count):
            ladder.climb(starts.merge(problem, rung), REFINE[1:2])
            ladder.climb(starts.delete(rung, int(rung.sizes.argmin())), CHECK)


def _still_gains(ladder: Ladder, count: int) -> bool:
    """Whether anything from `count` - 1 clusters up is clearly better than all that have fewer."""
    before = max(rung.merit for k, rung in ladder.rungs.items() if k < count - 1)
    n_rows = ladder.problem.weight * ladder.problem.n_rows
    return ladder.ranked()[0].merit > before + _SMALL_GAIN * n_rows
