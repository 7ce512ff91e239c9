"""Fit by the paper's own samplers: `method="paper-gibbs"` and `"paper-em"`."""

from dataclasses import replace

import numpy as np

from hfdp._messages import Message
from hfdp._progress import Progress
from hfdp.assignment.expected import ExpectedQuota
from hfdp.data.dataset import Dataset
from hfdp.inference.mcmc.draws import flatten
from hfdp.inference.mcmc.estimates import dahl_estimate, evaluate_draw
from hfdp.inference.mcmc.published.published_chain import (
    PublishedChain,
    UncertainGroups,
    fair_draws,
)
from hfdp.inference.mcmc.sampling import run_chains
from hfdp.inference.problem import Problem
from hfdp.model.calibration import SHAPE_PER_CLUSTER, calibrate_prior
from hfdp.model.prior_choices import cell_means
from hfdp.model.weights import WeightPrior
from hfdp.pipeline.assembly import assemble
from hfdp.pipeline.certainty import Sampled
from hfdp.pipeline.labelled import Setup, label_rows
from hfdp.pipeline.settings import MixtureSettings
from hfdp.results.result import Result


def fit_as_published(
    rng: np.random.Generator,
    settings: MixtureSettings,
    setup: Setup,
    data: Dataset,
    progress: Progress,
) -> Result:
    """Run the chains, and report one of their draws that meets the bound."""
    _refuse_extensions(settings, setup.problem)
    problem = _calibrated(rng, settings, setup.problem)
    setup = replace(setup, problem=problem)
    is_gibbs, uncertain = settings.method == "paper-gibbs", _uncertain_groups(settings, setup)
    generators = rng.spawn(settings.sampling.n_chains)
    chains = [PublishedChain(own, problem, is_gibbs, uncertain) for own in generators]
    run = run_chains(chains, settings.sampling, progress)
    labels, fair = flatten(run.draws.labels), fair_draws(problem, run.draws)
    if settings.estimate == "dahl":
        best = dahl_estimate(problem, labels[np.sort(fair)])
    else:
        best = evaluate_draw(problem, labels[fair[0]])
    sampled = Sampled(run) if is_gibbs else None
    return assemble(setup, label_rows(rng, setup, data, best), sampled=sampled)


def _refuse_extensions(settings: MixtureSettings, problem: Problem) -> None:
    model = problem.likelihood
    quota = problem.quota
    if quota.weights is not None:
        extension: str = Message("{arg:sample_weight}")
    elif quota.bound.attributes is not None:
        extension = Message("{arg:protect='each'}")
    elif quota.bound.size_limits is not None:
        extension = Message("{limits}", limits=quota.bound.size_limits)
    elif model.limits is not None:
        extension = "missing, ordinal, binary or censored values"
    elif model.tails < np.inf:
        extension = Message("{arg:family='t'}")
    elif model.selecting:
        extension = Message("{arg:select_features}")
    else:
        return
    raise ValueError(
        Message(
            "{arg:method={method!r}} cannot be combined with {extension}. Use "
            "{arg:method='gibbs'}.",
            method=settings.method,
            extension=extension,
        )
    )


def _calibrated(rng: np.random.Generator, settings: MixtureSettings, problem: Problem) -> Problem:
    """The problem with g and b calibrated to the bound, if they were left out."""
    quota, slots = problem.quota, problem.most_clusters
    g, b = settings.g or SHAPE_PER_CLUSTER * slots, settings.b
    if b is None:
        sizes = np.maximum(quota.totals.round(), 1).astype(np.int64)
        seed = int(rng.integers(2**63))
        g, b, _ = calibrate_prior(seed, settings.g, sizes, slots, quota.bound, 0.9, 400)
    return replace(problem, weight_prior=WeightPrior(g / slots, b, slots))


def _uncertain_groups(settings: MixtureSettings, setup: Setup) -> UncertainGroups | None:
    quota, preprocessor = setup.problem.quota, setup.preprocessor
    if not isinstance(quota, ExpectedQuota):
        return None
    means = cell_means(settings.prior, preprocessor, len(quota.shares))
    shifts = preprocessor.group_shift.shifts @ preprocessor.basis.projection
    prior = setup.problem.likelihood.prior.with_gaussian(means=means)
    return UncertainGroups(quota.shares, shifts, prior)
