"""The paper's collapsed Gibbs sampler and its MC-EM.

Their cluster sizes never see the features, and nothing holds a draw to the bound. The choice
between the transport solution and its mutation ignores the current state, so the draws only
approximate the posterior.
"""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.special import digamma, expit, gammaln, log_softmax, xlogy, zeta

from hfdp._messages import Message
from hfdp._types import Counts, Floats, Ints
from hfdp.assignment._rectangle import run_loop
from hfdp.assignment.quota import fill_table
from hfdp.exceptions import UnreachableBoundError
from hfdp.fairness.rule import each_holds
from hfdp.fairness.strata import stratum_starts
from hfdp.inference.mcmc.draws import Draws, flatten
from hfdp.inference.mcmc.moves.state import CONCENTRATION, MOVES, SWAP
from hfdp.inference.optimise.em import climb
from hfdp.inference.optimise.starts import scatter
from hfdp.inference.problem import Problem
from hfdp.model.likelihood import Likelihood
from hfdp.model.moments import ComponentPrior, counts
from hfdp.model.simulation import draw_log_gammas, round_counts
from hfdp.model.weights import WeightPrior

_CHANGING = ("labels", "t", "table", "log_weights", "tally")


@dataclass(frozen=True)
class UncertainGroups:
    """What it takes to redraw the groups.

    `shares` (r, N) are their probabilities, and `shifts` (r, d) their origins in the model's space.
    `prior` has a cell for each of them if cells are separate.
    """

    shares: Floats
    shifts: Floats
    prior: ComponentPrior


class PublishedChain:
    """With `mutate` the Gibbs sampler, and otherwise MC-EM."""

    def __init__(
        self,
        rng: np.random.Generator,
        problem: Problem,
        mutate: bool,
        uncertain: UncertainGroups | None,
    ) -> None:
        self.rng, self.problem = rng, problem
        self.mutate, self.uncertain = mutate, uncertain
        self.tally = np.zeros((len(MOVES), 2), dtype=np.int64)
        # A fair start with one component for each cluster lines the groups' clusters up.
        pooled, prior = replace(problem.pooled(), fixed=True), problem.weight_prior
        start = climb(pooled, *scatter(rng, pooled, prior.slots), ((0.2, 10),))
        assert start is not None, "with a fixed number of clusters, a fair table is always found"
        self.labels = start.labels
        self.t = prior.shape * prior.slots / prior.rate * start.sizes / problem.n_rows
        model, order = self._regroup()
        self._draw_weights(counts(model.moments(self.labels[order], prior.slots)))

    def _regroup(self) -> tuple[Likelihood, Ints]:
        """The model for this cycle, and the order of its rows. Uncertain groups are redrawn."""
        model, uncertain = self.problem.likelihood, self.uncertain
        if uncertain is None:
            return model, np.arange(model.n_rows)
        codes = (self.rng.random(model.n_rows) > uncertain.shares.cumsum(axis=0)[:-1]).sum(axis=0)
        order, values = np.argsort(codes, kind="stable"), model.values.copy()
        values[: model.d] += uncertain.shifts.T @ uncertain.shares - uncertain.shifts[codes].T
        starts = stratum_starts(np.bincount(codes, minlength=len(uncertain.shares)))
        return Likelihood(uncertain.prior, values.take(order, axis=1), starts), order

    def _draw_weights(self, table: Floats) -> None:
        logs = np.maximum(draw_log_gammas(self.rng, self.t + table), -1e90)
        self.table, self.log_weights = table, log_softmax(logs, axis=1)

    def sweep(self, *, adapt: bool = False) -> None:
        """One cycle of the supplement's four steps."""
        rng, prior, before = self.rng, self.problem.weight_prior, self.t.sum()
        total = update_total(rng, prior, before, self.t / before, self.log_weights)
        self.tally[CONCENTRATION] += 1, total != before
        self.t = update_concentration(rng, prior, total, self.log_weights)
        self._draw_weights(self.table)
        model, order = self._regroup()
        pairs = zip(np.diff(model.starts), np.exp(self.log_weights), strict=True)
        table = np.array([round_counts(size, weights) for size, weights in pairs])
        components = model.typical(model.moments(self.labels[order], prior.slots))
        scores = model.scores(components, np.zeros(table.shape))
        labels = fill_table(scores, model.starts, table, np.zeros(table.shape))
        for first, stop in zip(model.starts[:-1], model.starts[1:], strict=True):
            if self.mutate and stop > first:
                self._mutate(labels[first:stop], np.ascontiguousarray(scores[:, first:stop].T))
        self.labels[order], self.table = labels, table * 1.0

    def _mutate(self, labels: Ints, log_densities: Floats) -> None:
        """Take one rectangle-loop step for each row, and choose between before and after."""
        rows = np.arange(len(labels))
        matrix = np.eye(log_densities.shape[1], dtype=np.int64)[labels]
        run_loop(self.rng, matrix, log_densities, len(labels), 0.0)
        mutated = matrix.argmax(axis=1)
        gain = (log_densities[rows, mutated] - log_densities[rows, labels]).sum()
        chosen = self.rng.random() < expit(gain)
        self.tally[SWAP] += 1, chosen
        if chosen:
            labels[:] = mutated

    def state(self) -> dict[str, Any]:
        """A copy of all that a cycle changes."""
        arrays = {name: getattr(self, name).copy() for name in _CHANGING}
        return arrays | {"rng": self.rng.bit_generator.state}

    def restore(self, state: dict[str, Any]) -> None:
        self.rng.bit_generator.state = state["rng"]
        for name in _CHANGING:
            setattr(self, name, state[name])

    def snapshot(self) -> Draws:
        """The state, with the fair-score's form of density under the fit's own prior."""
        model, slots = self.problem.likelihood, len(self.t)
        moments = model.moments(self.labels, slots)
        cells = counts(moments)
        sizes = xlogy(cells, cells / cells.sum(axis=1, keepdims=True)).sum()
        # Centres get their posterior noise from a generator of their own, seeded by the state.
        rng = np.random.default_rng(self.t.view(np.uint64))
        centres = _mean_centres(model.prior.means(model.draw(rng, moments, None)), cells)
        table = self.problem.quota.table(self.labels, slots) * 1.0
        density = np.array(model.log_marginal(moments) + sizes)
        return Draws(self.labels, table, centres, density, np.zeros(0, dtype=bool))


def fair_draws(problem: Problem, draws: Draws) -> Ints:
    """The positions among all draws of those that meet the bound, the most probable first."""
    tables, quota = flatten(draws.tables), problem.quota
    fair = each_holds(quota.rule, tables)
    if problem.fixed:
        fair &= tables.sum(axis=1).min(axis=1) > 0
    if not fair.any():
        figures = [quota.bound.measure(table) for table in tables]
        nearest = min(figures, key=lambda figure: abs(figure - quota.bound.limit))
        full = f" with all {problem.most_clusters} clusters in use" if problem.fixed else ""
        raise UnreachableBoundError(
            Message(
                "None of the published sampler's {count} draws meets {bound}{full}; the nearest "
                "has {nearest:.4g}. Leave {arg:g} and {arg:b} out or lower {arg:b}, ask for fewer "
                "clusters, or use {arg:method='gibbs'}, which guarantees the bound.",
                count=len(tables),
                bound=quota.bound,
                full=full,
                nearest=nearest,
            )
        )
    found = np.flatnonzero(fair)
    return found[np.argsort(-flatten(draws.log_density)[found], kind="stable")]


def _mean_centres(means: Floats, table: Counts) -> Floats:
    """The clusters' means (K, d), from those of their cells (cells, K, d)."""
    if len(means) == 1:
        return means[0]
    return (table[:, :, None] * means).sum(axis=0) / np.maximum(table.sum(axis=0), 1)[:, None]


def update_total(
    rng: np.random.Generator, prior: WeightPrior, total: float, shares: Floats, log_weights: Floats
) -> float:
    """Step 1: the next α₀, given β (`shares`) and log w (r, K).

    The proposal does not depend on α₀. By Stirling's formula the conditional is near
    Gamma(g + r(K - 1)/2, b + Σ_a KL(β ‖ w^(a))), so log α₀ is proposed from a Student-t with that
    centre and width, and accepted with the ratio of density over proposal density.
    """
    n_groups, g = len(log_weights), prior.shape * prior.slots
    fit = (log_weights @ shares).sum()
    shape = g + n_groups * (len(shares) - 1) / 2
    rate = prior.rate + max(n_groups * shares @ np.log(shares) - fit, 0.0)
    centre, width = math.log(shape / rate), 1.3 / math.sqrt(shape)

    def log_ratio(alpha: float) -> float:
        density = n_groups * (math.lgamma(alpha) - gammaln(alpha * shares).sum())
        density += alpha * (fit - prior.rate) + g * math.log(alpha)
        return density + 2.5 * math.log1p(((math.log(alpha) - centre) / width) ** 2 / 4)

    new = math.exp(min(max(centre + width * rng.standard_t(4), -200), 200))
    return new if -rng.standard_exponential() < log_ratio(new) - log_ratio(total) else total


def update_concentration(
    rng: np.random.Generator, prior: WeightPrior, total: float, log_weights: Floats
) -> Floats:
    """Step 2: draw u_a ~ Gamma(α₀), and then each t_k from f_k."""
    log_u = draw_log_gammas(rng, np.full(len(log_weights), total))
    rates = prior.rate - log_weights.sum(axis=0) - log_u.sum()
    return draw_tilted_gamma(rng, len(log_weights), prior.shape, rates)


def draw_tilted_gamma(rng: np.random.Generator, power: int, shape: float, rates: Floats) -> Floats:
    """Exact draws from f(t) ∝ t^(shape - 1) exp(-rate · t) / Γ(t)^power, one for each rate.

    f is log-concave, so it lies under its tangents on either side of the mode. The lower of the
    two is a pair of exponentials, from which about three draws in four are accepted.
    """
    lead = power + shape - 1
    mode = _mode(power, lead, rates)
    width = 1 / np.sqrt(lead + power * mode**2 * zeta(2, mode + 1))

    # Everything below is in units of the mode, which may be anywhere from 1e-100 to 1e12.
    def log_density(x: Floats) -> Floats:
        return lead * np.log(x) - power * gammaln(mode * x + 1) - rates * mode * (x - 1)

    touch = np.array([1 / (1 + width), 1 + width + width**2 / 2])
    slopes = lead / touch - mode * (power * digamma(mode * touch + 1) + rates)
    (rise, fall), (left, right) = slopes, log_density(touch) + slopes * (1 - touch)
    knee = np.clip(1 + (right - left) / (rise - fall), *touch)
    peak = np.maximum(left + rise * (knee - 1), right + fall * (knee - 1))
    below = -np.expm1(-rise * knee)
    result = np.full(len(rates), np.nan)
    while np.isnan(result).any():
        side, place, chance = 1 - rng.random((3, 4, len(rates)))
        is_left = side * (below / rise - 1 / fall) < below / rise
        drop = np.log(np.where(is_left, 1 - below * (1 - place), place))
        x = np.maximum(knee + drop / np.where(is_left, rise, fall), 1e-100)
        for draw in np.where(np.log(chance) < log_density(x) - peak - drop, x, np.nan):
            result = np.where(np.isnan(result), draw, result)
    return result * mode


def _mode(power: int, lead: float, rates: Floats) -> Floats:
    """The root of lead / t - power · ψ(t + 1) - rate, by Newton's method in log t."""
    t = np.exp(np.minimum(-rates / power, 200)) + lead / (np.maximum(rates, 0) + lead)
    for _ in range(200):
        slope = lead / t - power * digamma(t + 1) - rates
        step = slope / (lead / t + power * t / (t + 0.55))
        t = t * np.exp(np.clip(step, -2, 2))
        if (abs(step) < 0.01 / np.sqrt(lead + power * t)).all():
            break
    return t
