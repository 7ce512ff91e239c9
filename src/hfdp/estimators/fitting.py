"""The steps of an HFDP fit, between checked input and fitted attributes."""

from dataclasses import replace
from typing import Any

import numpy as np

from hfdp._progress import Progress
from hfdp.estimators import advice
from hfdp.estimators.description import Describer, row_keys, split_twins
from hfdp.estimators.fitted import Fitted, Rows, Spread
from hfdp.estimators.inputs import Layout
from hfdp.estimators.posing import Posed, pose, uncertainty
from hfdp.estimators.posterior import publish
from hfdp.estimators.predictor import Predictor
from hfdp.estimators.settings import Settings
from hfdp.estimators.summary import Profile
from hfdp.inference import fit as inference
from hfdp.inference.diagnostics import diagnose
from hfdp.inference.em import Solution
from hfdp.inference.fit import Run
from hfdp.inference.gibbs import start_chain
from hfdp.inference.problem import Problem
from hfdp.inference.published.chain import PublishedChain, fair_draws
from hfdp.inference.summaries import align, flatten
from hfdp.model.dataset import Dataset
from hfdp.model.space import Space


def fit_model(
    rng: np.random.Generator, settings: Settings, layout: Layout, data: Dataset, progress: Progress
) -> tuple[Fitted, Rows]:
    """Search, sample if asked to, and summarise."""
    posed = pose(rng, settings, layout, data)
    notes: list[str] = []
    if settings.published:
        best, run = _run_published(rng, settings, posed, progress)
    else:
        problem, modes = find_modes(rng, settings, posed.problem, notes, progress)
        posed = replace(posed, problem=problem)
        best, run = _run_ours(rng, settings, problem, modes, progress)
        notes += advice.about_count(rng, problem, best, layout.group_names)
    problem, space = posed.problem, posed.space
    best, labels = posed.by_falling_size(best)
    describer = Describer.of(layout, space, data)
    tally = describer.tally(data, labels, best.n_clusters)
    clusters = describer.describe(tally, best.moments, split_twins(row_keys(data), labels))
    notes = [*advice.about_columns(layout, space, tally), *notes]
    notes += advice.about_rounding(problem.quota.bound, clusters.table)
    predictor = Predictor.of(problem, best, space, seed=int(rng.integers(2**63)))
    fitted = Fitted(
        layout, predictor, clusters, notes, None, own_attributes(problem, space, best, run)
    )
    if run is None:
        return fitted, Rows(labels, predictor.probabilities(data))
    aligned = align(run.draws, best.labels)
    posterior = publish(run, posed.order, problem.quota.bound)
    centres = space.restore(aligned.centres, aligned.tables, tally.covariate_means)
    centres[:, :, space.kinds.levels > 0] = np.nan
    verdict = diagnose(
        posterior.log_posterior, posterior.sizes, run.tally, learned=not settings.fixed
    )
    spread = Spread(
        Profile(aligned.tables, centres), posterior.parity, posterior.n_clusters, verdict
    )
    membership = aligned.membership[np.argsort(posed.order)]
    return replace(fitted, spread=spread), Rows(labels, membership, posterior)


def find_modes(
    rng: np.random.Generator,
    settings: Settings,
    problem: Problem,
    notes: list[str],
    progress: Progress,
) -> tuple[Problem, list[Solution]]:
    """Each search's solution, and the problem, whose default prior may have had to change."""
    modes = inference.find_modes(rng, problem, settings.effort, progress)
    may_even_out = settings.fixed and settings.g is None and settings.b is None
    if may_even_out and inference.has_token_cluster(problem, inference.best_of(modes)):
        problem = inference.with_even_sizes(problem)
        modes = inference.find_modes(rng, problem, settings.effort, progress)
        notes.append(advice.EVEN_SIZES.format(problem.most_clusters))
    return problem, modes


def _run_ours(
    rng: np.random.Generator,
    settings: Settings,
    problem: Problem,
    modes: list[Solution],
    progress: Progress,
) -> tuple[Solution, Run | None]:
    if settings.method == "em":
        return inference.best_of(modes), None
    pairs = zip(rng.spawn(len(modes)), modes, strict=True)
    run = inference.run_chains(
        [start_chain(own, problem, m) for own, m in pairs], settings.effort, progress
    )
    progress.stage("Summarising")
    if settings.estimate == "dahl":
        return inference.dahl_estimate(problem, flatten(run.draws.labels)), run
    climbed = inference.climb_from_draws(problem, run.draws, settings.effort.n_jobs)
    return inference.best_of(modes + climbed), run


def _run_published(
    rng: np.random.Generator, settings: Settings, posed: Posed, progress: Progress
) -> tuple[Solution, Run | None]:
    problem, doubt, mutate = (
        posed.problem,
        uncertainty(settings, posed),
        settings.method == "paper-gibbs",
    )
    chains = [
        PublishedChain(own, problem, mutate, doubt) for own in rng.spawn(settings.effort.n_chains)
    ]
    run = inference.run_chains(chains, settings.effort, progress)
    labels, fair = flatten(run.draws.labels), fair_draws(problem, run.draws)
    if settings.estimate == "dahl":
        return inference.dahl_estimate(problem, labels[np.sort(fair)]), run
    return inference.as_solution(problem, labels[fair[0]]), run if mutate else None


def own_attributes(
    problem: Problem, space: Space, best: Solution, run: Run | None
) -> dict[str, Any]:
    """The fitted attributes that only HFDP has."""
    prior, model = problem.weight_prior, problem.likelihood
    attributes: dict[str, Any] = {"g_": prior.shape * prior.slots, "b_": prior.rate}
    if model.selecting:
        own = run.draws.chosen.mean(axis=(0, 1)) if run else model.selector.inclusion(best.moments)
        attributes["feature_inclusion_"] = np.bincount(space.columns, own, len(space.centre))
    return attributes
