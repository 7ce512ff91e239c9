"""The rule that each draw implies for labelling the rows.

A draw lets clusters overlap, and a labelling does not. So a figure of the segments as labelled
varies as these rules do, and not as the draws' own clusters do.
"""

import numpy as np

from hfdp._parallel import map_tasks
from hfdp._types import Floats, Ints
from hfdp.inference.consensus import fewest_errors
from hfdp.inference.matching import match, overlap
from hfdp.inference.problem import Problem
from hfdp.model.moments import counts

_MOST_LABELS, _RULE_LIMITS = 2_000_000, (40, 100)
"""Rules are made of as many draws as give this many labels, within these limits."""

_LATENT_PASSES = 6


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
    count = min(int(np.clip(_MOST_LABELS // problem.n_rows, *_RULE_LIMITS)), len(draws))
    if n_clusters == 1:
        return np.zeros((count, problem.n_rows), dtype=draws.dtype)
    typical, concentrations = model.typical(moments), problem.size_prior(moments)[1]
    chosen = model.selector.best(moments) if model.selecting else None
    prices = problem.quota.no_prices(n_clusters)

    def label(own: np.random.Generator, draw: Ints) -> Ints:
        labels = match(overlap(draw, reference, int(draw.max()) + 1, n_clusters))[draw]
        drawn = model.fitted_moments(labels, n_clusters, typical)
        weights = own.standard_gamma(counts(drawn) + concentrations)
        components = model.draw(own, drawn, chosen)
        chances, _ = probabilities_at(problem, components, np.log(weights + 1e-300), prices)
        used = np.unique(chances.argmax(axis=0))
        found = fewest_errors(problem.quota, chances[used])
        return (labels if found is None else used[found]).astype(draw.dtype)

    spaced = (draws[at] for at in np.linspace(0, len(draws) - 1, count).astype(int))
    return np.array(map_tasks(label, rng.spawn(count), spaced, n_jobs=n_jobs))
