"""One clustering to stand for all the draws."""

import numpy as np

from hfdp._compile import kernel
from hfdp._parallel import map_tasks
from hfdp._types import Floats, Ints
from hfdp.inference.mcmc.draws import Draws
from hfdp.inference.optimise.em import REFINE, Solution, best_of, climb, evaluate
from hfdp.inference.problem import Problem

_DAHL_WORK = 4e9
_DAHL_FEWEST = 100


def evaluate_draw(problem: Problem, slots: Ints) -> Solution:
    """The moments and merit of a draw, whose occupied slots are numbered anew from 0."""
    return evaluate(problem, (np.bincount(slots) > 0).cumsum()[slots] - 1)


def climb_from_draws(problem: Problem, draws: Draws, n_jobs: int | None) -> list[Solution]:
    """Each chain's most probable draws, and what EM makes of the best of them."""

    def improve(labels: Ints, density: np.ndarray) -> Solution:
        # The density ranks draws only roughly, as it depends on t; small tables can check more.
        leaders = np.argsort(-density, kind="stable")[: min(1 + 2000 // problem.n_rows, 50)]
        best = best_of([evaluate_draw(problem, labels[draw]) for draw in leaders])
        climbed = climb(problem, best.moments, best.prices, REFINE, rounds=10)
        return best_of([climbed or best, best])

    return map_tasks(improve, draws.labels, draws.log_density, n_jobs=n_jobs)


def dahl_estimate(problem: Problem, labels: Ints) -> Solution:
    """The one of these draws (T, N) that is most typical of them all."""
    return evaluate_draw(problem, labels[dahl_index(labels)])


def dahl_index(labels: Ints) -> int:
    """The draw, of (T, N), whose co-clustering matrix is nearest their mean (Dahl, 2006).

    Up to a constant, the squared distance of draw s is Σ_k n_k(s)² - (2/T) Σ_t Σ_km c_km(s, t)²,
    where c is the contingency table of two draws, so no N × N matrix is needed. The mean is always
    over all draws; if that is much work, only evenly spaced draws are candidates for s.
    """
    changes = sum(np.count_nonzero(labels[t] != labels[t - 1]) for t in range(1, len(labels)))
    count = min(max(int(_DAHL_WORK / (changes + labels.shape[1])), _DAHL_FEWEST), len(labels))
    candidates = np.linspace(0, len(labels) - 1, count).round().astype(np.int64)
    width, losses = int(labels.max()) + 1, []
    for batch in np.array_split(candidates, -(-count // 64)):
        pairs = [(np.bincount(labels[s]) ** 2).sum() for s in batch]
        shared = _shared_pairs(labels, np.ascontiguousarray(labels[batch].T), width)
        losses.append(pairs - 2 * shared / len(labels))
    return int(candidates[np.concatenate(losses).argmin()])


@kernel
def _shared_pairs(labels: Ints, candidates: Ints, width: int) -> Floats:
    """Σ_t Σ_km c_km(s, t)² for each column s of `candidates`, updated by the rows that change."""
    count = candidates.shape[1]
    tables, squares = np.zeros((width, count, width), np.int64), np.zeros(count, np.int64)
    total = np.zeros(count)
    for t in range(len(labels)):
        for i in range(labels.shape[1]):
            old, new = labels[t - 1, i], labels[t, i]
            if t == 0 or old != new:
                for s in range(count):
                    k = candidates[i, s]
                    if t:
                        tables[old, s, k] -= 1
                        squares[s] -= 2 * tables[old, s, k] + 1
                    squares[s] += 2 * tables[new, s, k] + 1
                    tables[new, s, k] += 1
        for s in range(count):
            total[s] += squares[s]
    return total
