"""From a problem to its best clustering, and to the draws around it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from joblib import Parallel, delayed

from hfdp._progress import Progress
from hfdp._types import Ints
from hfdp.inference import proposals
from hfdp.inference.em import CHECK, REFINE, Solution, climb, evaluate
from hfdp.inference.problem import Problem
from hfdp.inference.sampling import Checkpoint, Draws, Plan, Sampler, plan_draws, sample
from hfdp.inference.search import search
from hfdp.inference.summaries import dahl_index
from hfdp.model.columns import ENOUGH_ROWS
from hfdp.model.weights import WeightPrior


@dataclass(frozen=True)
class Effort:
    """How much to compute. `draw_memory` is in bytes."""

    n_chains: int
    n_warmup: int
    n_draws: int
    draw_memory: float
    n_jobs: int | None
    checkpoint: Checkpoint | None = None


@dataclass(frozen=True)
class Run:
    """The draws, how they were thinned, and the tally of moves over all chains."""

    draws: Draws
    plan: Plan
    tally: Ints


def best_of(solutions: list[Solution]) -> Solution:
    """The first of the most probable solutions, ignoring differences that are rounding error."""
    top = max(solution.merit for solution in solutions)
    return next(solution for solution in solutions if solution.merit >= top - 1e-6)


def find_modes(
    rng: np.random.Generator, problem: Problem, effort: Effort, progress: Progress
) -> list[Solution]:
    """One independent search for each chain."""
    progress.stage("Searching for clusters", effort.n_chains)
    parallel = Parallel(n_jobs=effort.n_jobs, prefer="threads", return_as="generator")
    solutions = []
    for solution in parallel(delayed(search)(own, problem) for own in rng.spawn(effort.n_chains)):
        solutions.append(solution)
        progress.advance()
    return solutions


def has_token_cluster(problem: Problem, solution: Solution) -> bool:
    """Whether a tiny cluster is there only because the number of clusters is fixed."""
    sizes = solution.sizes
    even = sizes.mean()
    if problem.n_rows < ENOUGH_ROWS or sizes.min() >= min(0.1 * even + 8, 0.5 * even):
        return False
    start = proposals.delete(solution, int(sizes.argmin()))
    fewer = climb(replace(problem, fixed=False), *start, CHECK, rounds=3)
    return fewer is not None and fewer.merit > solution.merit


def with_even_sizes(problem: Problem) -> Problem:
    """The problem under g = 10 N and b = 1, a prior that holds the weights close to equal."""
    slots = problem.weight_prior.slots
    return replace(
        problem,
        weight_prior=WeightPrior(10.0 * problem.weight * problem.n_rows / slots, 1.0, slots),
    )


def run_chains(chains: Sequence[Sampler], effort: Effort, progress: Progress) -> Run:
    """Run the chains to their end."""
    running = list(chains)
    plan = plan_draws(running, effort.n_warmup, effort.n_draws, effort.draw_memory)
    draws = sample(running, plan, effort.n_jobs, progress, effort.checkpoint)
    return Run(draws, plan, np.sum([chain.tally for chain in running], axis=0))


def as_solution(problem: Problem, slots: Ints) -> Solution:
    """The solution that a draw is."""
    return evaluate(problem, (np.bincount(slots) > 0).cumsum()[slots] - 1)


def climb_from_draws(problem: Problem, draws: Draws, n_jobs: int | None) -> list[Solution]:
    """Each chain's most probable draws, and what EM makes of the best of them."""

    def improve(labels: Ints, density: np.ndarray) -> Solution:
        # The density ranks draws only roughly, as it depends on t; small tables can check more.
        leaders = np.argsort(-density, kind="stable")[: min(1 + 2000 // problem.n_rows, 50)]
        best = best_of([as_solution(problem, labels[draw]) for draw in leaders])
        climbed = climb(problem, best.moments, best.prices, REFINE, rounds=10)
        return best_of([climbed or best, best])

    chains = zip(draws.labels, draws.log_density, strict=True)
    return list(Parallel(n_jobs, prefer="threads")(delayed(improve)(*chain) for chain in chains))


def dahl_estimate(problem: Problem, labels: Ints) -> Solution:
    """The one of these draws (T, N) that is most typical of them all."""
    return as_solution(problem, labels[dahl_index(labels)])
