"""The steps of an HFDP fit, between checked input and fitted attributes."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from hfdp._progress import Progress
from hfdp._types import Floats, Ints
from hfdp.assignment.reach import most_clusters, require_reachable
from hfdp.estimators import advice
from hfdp.estimators.posterior import Posterior, publish
from hfdp.estimators.predictor import Predictor
from hfdp.estimators.settings import Settings
from hfdp.estimators.summary import Profile
from hfdp.fairness.groups import Groups
from hfdp.inference import fit as inference
from hfdp.inference.diagnostics import Diagnostics, diagnose
from hfdp.inference.em import Solution, evaluate
from hfdp.inference.problem import Problem, group_starts, shuffle_by_group
from hfdp.inference.summaries import align, ranks_by_size
from hfdp.model.priors import build_prior
from hfdp.model.space import Space, fit_space


@dataclass(frozen=True)
class Fit:
    """The outcome, with rows in the user's order. The last three come from draws."""

    labels: Ints
    membership: Floats
    predictor: Predictor
    notes: list[str]
    posterior: Posterior | None = None
    profile: Profile | None = None
    diagnostics: Diagnostics | None = None


def pose_problem(
    rng: np.random.Generator, settings: Settings, X: Floats, groups: Groups
) -> tuple[Problem, Space, Ints]:
    """The problem, the space that it lies in, and the user's row behind each of its rows."""
    bound, slots, sizes = settings.bound, settings.weight_prior.slots, groups.sizes
    table = require_reachable(sizes, groups.names, slots if settings.fixed else 1, bound)
    space = fit_space(X, groups, shift=settings.shift, diagonal=settings.prior.diagonal)
    order = shuffle_by_group(rng, groups)
    values = space.transform(X[order], groups.codes[order])
    problem = Problem(
        values,
        group_starts(sizes),
        build_prior(settings.prior, space, values, sizes),
        settings.weight_prior,
        bound,
        bound.rule(sizes),
        slots if settings.fixed else most_clusters(sizes, slots, bound),
        table if settings.fixed else None,
    )
    return problem, space, order


def fit_model(
    rng: np.random.Generator,
    settings: Settings,
    X: Floats,
    names: list[Any],
    groups: Groups,
    progress: Progress,
) -> Fit:
    """Search, sample if asked to, and summarise."""
    problem, space, order = pose_problem(rng, settings, X, groups)
    effort, run = settings.effort, None
    notes = list(advice.about_columns(X, names, space))
    modes = inference.find_modes(rng, problem, effort, progress)
    may_even_out = settings.fixed and settings.default_weights
    if may_even_out and inference.has_token_cluster(problem, inference.best_of(modes)):
        problem = inference.with_even_sizes(problem)
        modes = inference.find_modes(rng, problem, effort, progress)
        notes.append(advice.EVEN_SIZES.format(problem.most_clusters))
    if settings.method == "gibbs":
        run = inference.run_chains(rng, problem, modes, effort, progress)
        progress.stage("Summarising")
        if settings.estimate == "dahl":
            modes = [inference.dahl_estimate(problem, run.draws)]
        else:
            modes += inference.climb_from_draws(problem, run.draws, effort.n_jobs)
    best = _by_falling_size(problem, inference.best_of(modes), order)
    labels = np.empty_like(best.labels)
    labels[order] = best.labels
    if not problem.bound.holds(groups.table(labels)):
        raise RuntimeError(f"The result breaks {problem.bound}. This is a bug in hfdp.")
    notes += advice.about_result(rng, problem, best, groups)
    predictor = Predictor.of(problem, best, space, groups, seed=int(rng.integers(2**63)))
    if run is None:
        return Fit(labels, predictor.probabilities(X, groups), predictor, notes)
    aligned = align(run.draws, best.labels)
    posterior = publish(run, order)
    return Fit(
        labels,
        aligned.membership[np.argsort(order)],
        predictor,
        notes,
        posterior,
        Profile(aligned.tables, space.restore(aligned.centres, aligned.tables)),
        diagnose(posterior.log_posterior, posterior.sizes, run.tally, learned=not settings.fixed),
    )


def _by_falling_size(problem: Problem, solution: Solution, order: Ints) -> Solution:
    """Renumber the clusters. Of two of one size, the one with the user's earlier row is first."""
    firsts = np.full(solution.n_clusters, len(order))
    np.minimum.at(firsts, solution.labels, order)
    ranks = ranks_by_size(solution.table.sum(axis=0) * len(order) - firsts)
    return evaluate(problem, ranks[solution.labels], solution.prices.take(ranks.argsort(), axis=1))
