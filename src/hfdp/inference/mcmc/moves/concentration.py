"""Metropolis–Hastings updates of the concentration t, given the table."""

import math

import numpy as np

from hfdp._compile import kernel, leaf
from hfdp._numerics import accept, draw_log_gamma, draw_log_uniform, softplus
from hfdp._types import Floats, Ints
from hfdp.fairness.rule import cluster_size
from hfdp.inference.mcmc.moves.state import CONCENTRATION
from hfdp.model.weights import WeightPrior, log_rising, log_sum, log_total_term


@kernel
def update_concentration(
    rng: np.random.Generator,
    prior: WeightPrior,
    starts: Ints,
    table: Ints,
    log_t: Floats,
    tally: Ints,
) -> None:
    """Update each log t_k, then all of them together.

    An occupied slot, and the common shift, take a symmetric random-walk step, accepted with the
    ratio of the densities of log t. An empty slot proposes from Gamma(g/K, b + L), where
    L = Σ_a log(1 + N_a / T₋ₖ) is about the price of weight that no row uses; its acceptance ratio
    is that of the densities over that of the proposals.
    """
    for k in range(log_t.size):
        others, now = log_sum(log_t, k), log_t[k]
        if cluster_size(table, k):
            new = now + draw_log_uniform(rng, 0.1, 3.0) * rng.standard_normal()
            ratio = _log_own(prior, table, k, new) - _log_own(prior, table, k, now)
        else:
            price = 0.0
            for a in range(starts.size - 1):
                price += softplus(math.log(starts[a + 1] - starts[a]) - others)
            new = draw_log_gamma(rng, prior.shape) - math.log(prior.rate + price)
            ratio = price * (math.exp(new) - math.exp(now))
        ratio += log_total_term(starts, new + softplus(others - new))
        ratio -= log_total_term(starts, now + softplus(others - now))
        tally[CONCENTRATION, 0] += 1
        if accept(rng, ratio):
            log_t[k] = new
            tally[CONCENTRATION, 1] += 1
    for _ in range(2):
        shift = draw_log_uniform(rng, 0.02, 3.0) * rng.standard_normal()
        total = log_sum(log_t, -1)
        ratio = log_total_term(starts, total + shift) - log_total_term(starts, total)
        for k in range(log_t.size):
            ratio += _log_own(prior, table, k, log_t[k] + shift)
            ratio -= _log_own(prior, table, k, log_t[k])
        if accept(rng, ratio):
            for k in range(log_t.size):
                log_t[k] += shift


@leaf
def _log_own(prior: WeightPrior, table: Ints, k: int, log_t: float) -> float:
    """The terms of the density of log t that involve slot k alone."""
    return prior.shape * log_t - prior.rate * math.exp(log_t) + log_rising(table, k, log_t)
