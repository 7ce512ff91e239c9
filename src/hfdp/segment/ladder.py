"""The best clusterings without the bound, for each number of clusters and kind of covariance."""

import math
from dataclasses import replace
from enum import Enum, auto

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

_TOLERANCE, _LEAST_SHARE = 1e-3, 1e-3
"""Rungs are compared at a price of some hundredths of a nat a row, so EM need not be finer."""

_ROWS_A_CLUSTER, _LEAST_TOP = 20, 12
"""A descent starts from clusters of this many rows, but from this number at least. It costs the
cube of its length, so smaller clusters are reached only by going up while that gains."""

_CARRY: Schedule = ((0.5, 4), (0.2, 4))


class Search(Enum):
    """How far to look beyond the clusterings that are known."""

    NO_FURTHER = auto()
    FROM_BELOW = auto()
    FROM_BOTH_ENDS = auto()


def climb_ladders(
    rng: np.random.Generator,
    problems: list[Problem],
    known: list[Ints],
    how: Search,
    goal: float = -math.inf,
) -> list[Ladder]:
    """The `problems` are of the same rows, and differ in their covariances, the simplest first.

    Each starts from the `known` labels. It stops going up once a gain of `goal` nats a row is out
    of reach.
    """
    ladders: list[Ladder] = []
    for problem in problems:
        ladder = Ladder(replace(problem, tolerance=_TOLERANCE, least_share=_LEAST_SHARE))
        ladders.append(ladder)
        if len(ladders) > 1 and not _is_within_reach(ladder, ladders[0]):
            break
        for labels in known:
            if 0 < labels.max() < problem.most_clusters:
                ladder.climb(starts.from_labels(problem, labels), _CARRY)
        if how is Search.FROM_BOTH_ENDS and problem.most_clusters > 1:
            top = max(_LEAST_TOP, problem.n_rows // _ROWS_A_CLUSTER)
            descend(rng, ladder, min(top, problem.most_clusters))
        if how is not Search.NO_FURTHER:
            _go_up_and_down(rng, ladder, goal)
    return ladders


def gains(ladders: list[Ladder]) -> list[dict[int, float]]:
    """What each rung of each ladder gains over the best single cluster, in nats a row."""
    of_one, problem = max(ladder.rungs[1].merit for ladder in ladders), ladders[0].problem
    n_rows = problem.weight * problem.n_rows
    return [
        {count: (rung.merit - of_one) / n_rows for count, rung in ladder.rungs.items()}
        for ladder in ladders
    ]


def contenders(ladders: list[Ladder]) -> list[Ladder]:
    """Those whose best is within reach of the best of all."""
    tops = [max(gain.values()) for gain in gains(ladders)]
    return [one for one, top in zip(ladders, tops, strict=True) if top > max(tops) - _WITHIN_REACH]


def _is_within_reach(ladder: Ladder, simpler: Ladder) -> bool:
    """Give `ladder` the simpler one's clusterings, and say whether they do nearly as well on it."""
    problem = ladder.problem
    for solution in simpler.rungs.values():
        ladder.offer(evaluate(problem, solution.labels))
    behind = simpler.ranked()[0].merit - ladder.ranked()[0].merit
    return behind < _WITHIN_REACH * problem.weight * problem.n_rows


def _go_up_and_down(rng: np.random.Generator, ladder: Ladder, goal: float) -> None:
    problem, rungs, top = ladder.problem, ladder.rungs, 1
    while top < problem.most_clusters and (top < _SURELY_TRIED or _is_promising(ladder, top, goal)):
        # A start that dwells on a plateau looks beaten. With few clusters, patience costs little.
        attempt = ladder.explore if top < _SURELY_TRIED else ladder.challenge
        attempt(starts.scatter(rng, problem, top + 1))
        if top in rungs:
            attempt(starts.split(rng, problem, rungs[top]))
        top += 1
    for count in range(top, 2, -1):
        if rung := rungs.get(count):
            ladder.climb(starts.merge(problem, rung), REFINE[1:2])
            ladder.climb(starts.delete(rung, int(rung.sizes.argmin())), CHECK)


def _is_promising(ladder: Ladder, count: int, goal: float) -> bool:
    """Whether anything from `count` - 1 clusters up is clearly better than all that have fewer, and
    the `goal` would be reached if every further cluster gained as much as those so far."""
    problem, rungs = ladder.problem, ladder.rungs
    n_rows = problem.weight * problem.n_rows
    before, so_far = (
        max(rungs[k].merit for k in rungs if k <= most) for most in (count - 2, count)
    )
    ceiling = (so_far - rungs[1].merit) * (problem.most_clusters - 1) / (count - 1)
    return ladder.ranked()[0].merit > before + _SMALL_GAIN * n_rows and ceiling >= goal * n_rows
