"""Turn settings and rows into the problem that inference solves."""

from dataclasses import dataclass, replace

import numpy as np

from hfdp import _limits
from hfdp._types import Ints
from hfdp.assignment.expected import ExpectedQuota, make_quota
from hfdp.assignment.fair import group_starts
from hfdp.estimators.inputs import Layout
from hfdp.estimators.schema import kinds_of
from hfdp.estimators.settings import Settings
from hfdp.inference.em import Solution
from hfdp.inference.problem import Problem
from hfdp.inference.published.chain import Uncertainty
from hfdp.inference.summaries import ranks_by_size
from hfdp.model.calibration import SHAPE_PER_CLUSTER, calibrate_prior
from hfdp.model.dataset import Dataset
from hfdp.model.likelihood import Likelihood
from hfdp.model.priors import build_prior
from hfdp.model.space import Space, fit_space
from hfdp.model.weights import WeightPrior


@dataclass(frozen=True)
class Posed:
    """A problem, the space that it lies in, and the user's row behind each of its rows."""

    problem: Problem
    space: Space
    order: Ints

    def by_falling_size(self, solution: Solution) -> tuple[Solution, Ints]:
        """The solution renumbered, and its labels in the user's order.

        Of two clusters of one size, the one with the user's earlier row comes first.
        """
        firsts = np.full(solution.n_clusters, len(self.order))
        np.minimum.at(firsts, solution.labels, self.order)
        ranks = ranks_by_size(solution.sizes.round() * len(self.order) - firsts)
        labels, back = np.empty_like(solution.labels), ranks.argsort()
        labels[self.order] = ranks[solution.labels]
        moments, prices = solution.moments.take(back, axis=1), solution.prices.take(back, axis=1)
        return Solution(ranks[solution.labels], moments, prices, solution.merit), labels


def pose(rng: np.random.Generator, settings: Settings, layout: Layout, data: Dataset) -> Posed:
    """Raises ValueError if the bound is out of reach or the options do not go together."""
    if data.groups.uncertain and settings.prior.separate and not settings.published:
        raise ValueError(
            "components='separate' cannot be combined with group_probabilities, as a row's "
            "component would depend on a group that is not known. Use components='shifted'."
        )
    _check_memory(settings, data)
    order, slots = data.shuffled_by_group(rng), settings.weight_prior.slots
    quota = make_quota(data.groups.take(order), settings.bound)
    quota.require(data.groups.names, slots if settings.fixed else 1)
    space = learn_space(settings, layout, data)
    likelihood = make_likelihood(settings, space, data.take(order))
    most = slots if settings.fixed else quota.most_clusters(slots)
    problem = Problem(likelihood, quota, settings.weight_prior, most, settings.fixed)
    return Posed(
        _for_the_paper(rng, settings, problem) if settings.published else problem, space, order
    )


def learn_space(settings: Settings, layout: Layout, data: Dataset) -> Space:
    """The model's space, as these rows suggest it."""
    diagonal, kinds = settings.prior.diagonal, kinds_of(layout.features)
    return fit_space(
        data, kinds, shift=settings.shift, diagonal=diagonal, keep_axes=settings.selecting
    )


def make_likelihood(settings: Settings, space: Space, data: Dataset) -> Likelihood:
    """The model of rows that are sorted by stratum."""
    values, limits = space.transform(data)
    choices = replace(
        settings.prior, separate=settings.prior.separate and not data.groups.uncertain
    )
    prior = build_prior(choices, space, values, data.groups.n_strata)
    starts = group_starts(data.groups.sizes)
    return Likelihood(prior, values, starts, limits, settings.tails, settings.selecting)


def _check_memory(settings: Settings, data: Dataset) -> None:
    (n_rows, d), slots, effort = data.X.shape, settings.weight_prior.slots, settings.effort
    length = 2 * d if settings.prior.diagonal else min(d, n_rows) ** 2 / 2
    each = 4 * n_rows * slots + 8 * data.groups.n_strata * slots * (length + slots)
    drawn = 0.0 if settings.method == "em" else min(effort.draw_memory, 8 * effort.n_draws * each)
    _limits.check_memory(8 * (6 * n_rows * d + effort.n_chains * each) + drawn)


def _for_the_paper(rng: np.random.Generator, settings: Settings, problem: Problem) -> Problem:
    """Refuse what the published samplers cannot do, and calibrate g and b if they are left out."""
    model, quota, slots = problem.likelihood, problem.quota, problem.most_clusters
    asked = {
        "missing, ordinal, binary or censored values": model.limits is not None,
        "family='t'": model.tails < np.inf,
        "select_features": model.selecting,
    }
    for name in (name for name, used in asked.items() if used):
        raise ValueError(
            f"method={settings.method!r} cannot be combined with {name}. Use method='gibbs'."
        )
    g, b = settings.g or SHAPE_PER_CLUSTER * slots, settings.b
    if b is None:
        sizes, seed = np.maximum(quota.totals.round(), 1).astype(np.int64), int(rng.integers(2**63))
        g, b, _ = calibrate_prior(seed, settings.g, sizes, slots, quota.bound, 0.9, 400)
    return replace(problem, weight_prior=WeightPrior(g / slots, b, slots))


def uncertainty(settings: Settings, posed: Posed) -> Uncertainty | None:
    """What the published samplers need to redraw uncertain groups."""
    quota, space = posed.problem.quota, posed.space
    if not isinstance(quota, ExpectedQuota):
        return None
    prior = build_prior(settings.prior, space, posed.problem.likelihood.values, len(quota.shares))
    return Uncertainty(quota.shares, space.shifts @ space.projection, prior)
