"""One clustering to stand for all the draws, and the rule that each implies for labelling rows."""

import numpy as np

from hfdp._compile import kernel
from hfdp._parallel import map_tasks
from hfdp._types import Floats, Ints
from hfdp.inference.consensus import fewest_errors
from hfdp.inference.matching import match, overlap
from hfdp.inference.mcmc.draws import Draws
from hfdp.inference.optimise.em import REFINE, Solution, best_of, climb, evaluate
from hfdp.inference.problem import Problem
from hfdp.model.moments import counts

_DAHL_WORK = 4e9
_DAHL_FEWEST = 100

_RULES_WORK, _RULE_LIMITS = 4e8, (40, 100)
"""Rules are made of as many draws as this work allows, within these limits."""

_LATENT_PASSES = 6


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


def soft_moments(problem: Problem, membership: Floats, moments: Floats) -> Floats:
    """The moments of rows divided by their `membership` (N, K), from a guess at them."""
    model, shares = problem.likelihood, np.ascontiguousarray(membership.T)
    for _ in range(_LATENT_PASSES if model.has_latent else 1):
        moments = model.expected_moments(shares, model.typical(moments))
    return moments


def probabilities_at(
    problem: Problem, components: Floats, log_weights: Floats, prices: Floats
) -> tuple[Floats, Floats]:
    """The rows' probabilities (K, N) under the bound, and its prices, from a guess at them."""
    scores = problem.likelihood.scores(components, log_weights)
    probabilities, prices = np.empty_like(scores), prices.copy()
    problem.quota.soften(scores, prices, 1.0, 0.05, 10, probabilities)
    return probabilities, prices


def label_by_rules(
    rng: np.random.Generator,
    problem: Problem,
    draws: Ints,
    reference: Ints,
    moments: Floats,
    n_jobs: int | None,
) -> Ints:
    """Fair labels (rules, N) by the rules of evenly spaced `draws` (T, N).

    They are numbered as the `reference` is, whose clusters have these soft `moments`.
    """
    model, n_clusters = problem.likelihood, moments.shape[1]
    work = problem.n_rows * n_clusters * model.row_cost
    count = min(int(np.clip(_RULES_WORK / work, *_RULE_LIMITS)), len(draws))
    if n_clusters == 1:
        return np.zeros((count, problem.n_rows), dtype=draws.dtype)
    typical, concentrations = model.typical(moments), problem.size_prior(moments)[1]
    chosen = model.selector.best(moments) if model.selecting else None
    prices = problem.quota.no_prices(n_clusters)

    def label(generator: np.random.Generator, draw: Ints) -> Ints:
        labels = match(overlap(draw, reference, int(draw.max()) + 1, n_clusters))[draw]
        drawn = model.fitted_moments(labels, n_clusters, typical)
        weights = generator.standard_gamma(counts(drawn) + concentrations)
        components = model.draw(generator, drawn, chosen)
        chances, _ = probabilities_at(problem, components, np.log(weights + 1e-300), prices)
        used = np.unique(chances.argmax(axis=0))
        found = fewest_errors(problem.quota, chances[used])
        return (labels if found is None else used[found]).astype(draw.dtype)

    spaced = (draws[at] for at in np.linspace(0, len(draws) - 1, count).astype(int))
    return np.array(map_tasks(label, rng.spawn(count), spaced, n_jobs=n_jobs))
