"""Find a table's natural clusters: their number, and whether their covariances are full."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from hfdp._parallel import SpareThreads
from hfdp._types import Floats, Ints
from hfdp.inference.optimise import starts
from hfdp.inference.optimise.adaptive_problem import AdaptiveProblem
from hfdp.inference.optimise.em import CHECK, REFINE, Schedule, Solution, climb, evaluate
from hfdp.inference.optimise.natural_count import NaturalCount, natural_count
from hfdp.inference.optimise.search import Ladder, descend
from hfdp.inference.problem import Problem
from hfdp.model.separation import TINY, have_valleys, stand_apart

_WITHIN_REACH = 0.25
"""Full covariances are searched unless they are this many nats a row behind diagonal ones."""

_SMALL_GAIN = 0.02
"""Splitting goes on while either of the last two clusters gained this many nats a row."""

_ROUNDS = 4

_SURELY_TRIED = 4
"""Fresh starts are made up to this many clusters, whether or not they gain."""

_CARRY: Schedule = ((0.5, 4), (0.2, 4))

Explored = tuple[list[Ints], ...]

_LARGE = 0.1
"""The least share of the rows in a cluster that only a valley speaks for."""


@dataclass(frozen=True)
class Survey:
    """The best `solution` of a `problem`, and the `price` of a cluster in nats a row.

    `n_supported` is the natural number of clusters. The solution has fewer if it was held to fewer.
    `coarser` are the labels of the best solutions with fewer clusters, but more than one.
    Clusters that were found `by_valleys` may have less evidence than one cluster has.
    `explored` has the best labels of each number, for each of the problems that was searched.
    """

    problem: AdaptiveProblem
    solution: Solution
    price: float
    n_supported: int
    coarser: tuple[Ints, ...] = ()
    by_valleys: bool = False
    explored: Explored = ()


def survey(
    rng: np.random.Generator,
    problems: list[AdaptiveProblem],
    most: int,
    start: Ints | None = None,
    explored: Explored = (),
    spare: SpareThreads | None = None,
) -> Survey:
    """Compare every number of clusters under each of the `problems`, and take at most `most`.

    They are of the same rows, have no price, and differ in their covariances, the simplest first.
    The labels of any `start` are tried as well. What another survey of the rows has `explored`
    is built on, and not searched for again. Any `spare` threads change nothing but the time.
    """
    ladders = [Ladder(problem, spare) for problem in problems]
    searched = _explore_each(rng, ladders, explored)
    if start is not None and 0 < start.max() < problems[0].most_clusters:
        for ladder in ladders:
            ladder.climb(evaluate(ladder.problem, start), REFINE)
    # A poor solution with one more cluster would look like the end of the gains.
    pressed: set[tuple[Ladder, int]] = set()
    while True:
        best = _best_by_count(ladders)
        count, natural = _choose(best, most)
        if (best[count], count) in pressed or len(pressed) == _ROUNDS:
            break
        pressed.add((best[count], count))
        _press(rng, best[count], count)
    problem = problems[ladders.index(best[count])]
    solution = _without_strays(problem, best[count].rungs[count])
    n_supported = natural.n_clusters - (count - solution.n_clusters)
    explored = tuple([own.labels for own in ladder.rungs.values()] for ladder in searched)
    if n_supported == 1 and (parted := _parted_by_valleys(problem, ladders, most)):
        return Survey(
            problem, parted, natural.price, parted.n_clusters, by_valleys=True, explored=explored
        )
    coarser = tuple(best[k].rungs[k].labels for k in sorted(best) if 1 < k < solution.n_clusters)
    return Survey(problem, solution, natural.price, n_supported, coarser, explored=explored)


def recount(
    rng: np.random.Generator, problem: AdaptiveProblem, start: Solution, fewest: int
) -> Solution:
    """The clusters of `start`, or as many of them as these rows support, but at least `fewest`.

    It is a short survey, which only merges them and looks one cluster further.
    """
    count, ladder = start.n_clusters, Ladder(problem)
    ladder.climb(start, CHECK)
    if count not in ladder.rungs or _are_apart(problem, ladder.rungs[count]):
        return start
    _step_down(ladder, range(count, 2, -1))
    ladder.climb(starts.split(rng, problem, ladder.rungs[count]))
    ladder.climb(starts.scatter(rng, problem, count + 1))
    supported = max(_choose(_best_by_count([ladder]), count)[0], fewest)
    return ladder.rungs.get(supported, start)


def _are_apart(problem: Problem, solution: Solution) -> bool:
    model, every = problem.likelihood, np.arange(solution.n_clusters)
    if stand_apart(model.prior, solution.moments / problem.weight, every):
        return True
    return have_valleys(model, solution.labels, every)


def _without_strays(problem: AdaptiveProblem, solution: Solution) -> Solution:
    """Give up the tiny clusters that do not stand apart. They are only the edges of others."""
    while solution.n_clusters > 1:
        tiny = np.flatnonzero(solution.sizes < max(TINY * problem.n_rows, 2.5))
        prior, moments = problem.likelihood.prior, solution.moments
        strays = [k for k in tiny if not stand_apart(prior, moments, np.array([k]))]
        if not strays:
            break
        solution = settle(problem, starts.delete(solution, int(strays[0])).moments)
    return solution


def settle(problem: AdaptiveProblem, moments: Floats) -> Solution:
    """What EM makes of clusters with these moments, keeping their number."""
    count = moments.shape[1]
    held = replace(problem, fixed=True, most_clusters=count)
    solution = climb(held, moments, problem.quota.no_prices(count), REFINE, rounds=5)
    assert solution is not None, "with a fixed number of clusters, a fair table is always found"
    return solution


def _parted_by_valleys(
    problem: AdaptiveProblem, ladders: list[Ladder], most: int
) -> Solution | None:
    """The most clusters that have valleys between them, of the large ones of any solution."""
    model, found = problem.likelihood, []
    for solution in (own for ladder in ladders for own in ladder.rungs.values()):
        large = np.flatnonzero(solution.sizes >= _LARGE * problem.n_rows)
        if 1 < len(large) <= most and have_valleys(model, solution.labels, large):
            settled = settle(problem, evaluate(problem, solution.labels).moments[:, large])
            still_large = settled.sizes.min() >= _LARGE * problem.n_rows
            if still_large and have_valleys(model, settled.labels, np.arange(len(large))):
                found.append(settled)
    return max(found, key=lambda own: (own.n_clusters, round(own.merit, 6)), default=None)


def _best_by_count(ladders: list[Ladder]) -> dict[int, Ladder]:
    """For each number of clusters, the ladder that has the best solution."""
    best: dict[int, Ladder] = {}
    for ladder in ladders:
        for k, solution in ladder.rungs.items():
            if k not in best or solution.merit > best[k].rungs[k].merit + 1e-6:
                best[k] = ladder
    return best


def _choose(best: dict[int, Ladder], most: int) -> tuple[int, NaturalCount]:
    """The number of clusters to take, and the natural one."""
    evidence = {
        k: own.rungs[k].merit / (own.problem.weight * own.problem.n_rows) for k, own in best.items()
    }
    natural = natural_count(evidence, lambda k: _are_apart(best[k].problem, best[k].rungs[k]))
    return max(k for k in evidence if k <= min(natural.n_clusters, most)), natural


def _is_within_reach(ladder: Ladder, simpler: Ladder) -> bool:
    """Give `ladder` the simpler one's clusterings, and say whether they do nearly as well on it."""
    for solution in simpler.rungs.values():
        ladder.offer(evaluate(ladder.problem, solution.labels))
    behind = simpler.ranked()[0].merit - ladder.ranked()[0].merit
    return behind < _WITHIN_REACH * ladder.problem.n_rows


def _explore_each(
    rng: np.random.Generator, ladders: list[Ladder], explored: Explored
) -> list[Ladder]:
    """Search the ladders in turn while they are within reach, and return those."""
    # The longest task of each later ladder can begin before it is known to be needed.
    descents = {
        at: ladders[at].spare.start(_descent, own, ladders[at].problem)
        for at, own in reversed(list(enumerate(rng.spawn(len(ladders)))))
        if at >= len(explored)
    }
    for at, ladder in enumerate(ladders):
        if at < len(explored):
            _explore_from(rng, ladder, explored[at])
        elif at == 0 or _is_within_reach(ladder, ladders[0]):
            _explore(rng, ladder, descents[at]())
        else:
            return ladders[:at]
    return ladders


def _descent(rng: np.random.Generator, problem: Problem) -> list[Solution]:
    """What merging down from the most clusters finds."""
    ladder = Ladder(problem)
    if problem.most_clusters > 1:
        descend(rng, ladder)
    return list(ladder.rungs.values())


def _explore(rng: np.random.Generator, ladder: Ladder, descent: list[Solution]) -> None:
    """After a `descent` from the most clusters, split up from one, and come down again."""
    for solution in descent:
        ladder.offer(solution)
    _go_up_and_down(rng, ladder, lambda count: _still_gains(ladder, count))


def _explore_from(rng: np.random.Generator, ladder: Ladder, labelings: list[Ints]) -> None:
    """Carry another survey's clusterings over, and split up while that clearly beats them."""
    divided = [labels for labels in labelings if labels.any()]
    ladder.climb_each([starts.from_labels(ladder.problem, own) for own in divided], _CARRY)
    carried = {count: own.merit for count, own in ladder.rungs.items()}
    margin = _SMALL_GAIN * ladder.problem.n_rows

    def beats_carried(top: int) -> bool:
        recent = (count for count in (top - 1, top) if count in ladder.rungs)
        beats = any(ladder.rungs[k].merit > carried.get(k, -np.inf) + margin for k in recent)
        return beats and _still_gains(ladder, top)

    _go_up_and_down(rng, ladder, beats_carried)


def _go_up_and_down(
    rng: np.random.Generator, ladder: Ladder, goes_on: Callable[[int], bool]
) -> None:
    """Add one cluster after another, as long as it `goes_on` from the last number."""
    problem, rungs, top = ladder.problem, ladder.rungs, 1
    while top < problem.most_clusters and (top < _SURELY_TRIED or goes_on(top)):
        tried = [starts.scatter(rng, problem, top + 1)]
        tried += [starts.split(rng, problem, rungs[top])] if top in rungs else []
        ladder.climb_each(tried)
        top += 1
    _step_down(ladder, range(top, 2, -1))


def _still_gains(ladder: Ladder, count: int) -> bool:
    """Whether anything from `count` - 1 clusters up is clearly better than all that have fewer."""
    before = max(own.merit for k, own in ladder.rungs.items() if k < count - 1)
    return ladder.ranked()[0].merit > before + _SMALL_GAIN * ladder.problem.n_rows


def _step_down(ladder: Ladder, counts: range) -> None:
    """From the best solution with each of these numbers in turn, try to do with one fewer."""
    rungs, problem = ladder.rungs, ladder.problem
    # Spare threads work up from the last, in the hope that it will still be the best.
    hoped = {count: rungs[count] for count in reversed(counts[1:]) if count in rungs}
    ahead = {count: ladder.spare.start(_one_fewer, problem, own) for count, own in hoped.items()}
    for count in counts:
        if count in rungs:
            is_ready = hoped.get(count) is rungs[count]
            for found in ahead[count]() if is_ready else _one_fewer(problem, rungs[count]):
                ladder.offer(found)


def _one_fewer(problem: Problem, solution: Solution) -> list[Solution | None]:
    merged = starts.merge(problem, solution)
    without_least = starts.delete(solution, int(solution.sizes.argmin()))
    return [climb(problem, *merged, REFINE[1:2]), climb(problem, *without_least, CHECK)]


def _press(rng: np.random.Generator, ladder: Ladder, count: int) -> None:
    """Search harder at this number of clusters, and just above it."""
    problem, rungs = ladder.problem, ladder.rungs
    if 1 < count < problem.n_rows:
        ladder.climb_each([starts.scatter(rng, problem, count) for _ in range(3)])
    ladder.climb(rungs[count], REFINE, rounds=5)
    if count < problem.most_clusters:
        ladder.climb_each([starts.split(rng, problem, rungs[count]) for _ in range(4 + count)])
        if count + 1 in rungs:
            ladder.climb(rungs[count + 1], REFINE, rounds=5)
        _step_down(ladder, range(count + 1, count, -1))
