"""Steps 1 and 2: α₀ by Metropolis–Hastings, and t through auxiliary gammas."""

import math

import numpy as np
from scipy.special import digamma, gammaln, zeta

from hfdp._types import Floats
from hfdp.model.simulation import draw_log_gammas
from hfdp.model.weights import WeightPrior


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
