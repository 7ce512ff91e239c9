"""The prior on cluster sizes: t_k ~ Gamma(g/K, rate b), and w^(a) ~ Dir(t) in each group.

The paper's α₀ is Σ t_k and its β is t / α₀. We call t the *concentration*.
"""

import math
from typing import NamedTuple

import numpy as np

from hfdp._compile import kernel, leaf, small_kernel
from hfdp._numerics import HALF_LOG_TWO_PI, squared
from hfdp._types import Floats, Ints


class WeightPrior(NamedTuple):
    """`shape` is g/K and `rate` is b, for K `slots` that clusters may or may not occupy."""

    shape: float
    rate: float
    slots: int


@leaf
def log_rising(table: Ints, k: int, log_t: float) -> float:
    """Σ_a log Γ(t + n_ak) / Γ(t), which stays accurate when t underflows."""
    t, total = math.exp(log_t), 0.0
    base = log_t - math.lgamma(t + 1.0)
    for a in range(table.shape[0]):
        if table[a, k] > 0:
            total += base + math.lgamma(t + table[a, k])
    return total


@leaf
def log_total_term(starts: Ints, log_total: float) -> float:
    """Σ_a log Γ(T) / Γ(T + N_a), where T = Σ t_k."""
    total = math.exp(log_total)
    term = (starts.size - 1) * (math.lgamma(total + 1.0) - log_total)
    for a in range(starts.size - 1):
        term -= math.lgamma(total + (starts[a + 1] - starts[a]))
    return term


@leaf
def log_sum(logs: Floats, skip: int) -> float:
    """log Σ exp(logs), without the entry at `skip` (-1 for none)."""
    top, total = -math.inf, 0.0
    for k in range(logs.size):
        if k != skip:
            top = max(top, logs[k])
    for k in range(logs.size):
        if k != skip:
            total += math.exp(logs[k] - top)
    return top + math.log(total)


@small_kernel
def log_labels_given_concentration(table: Ints, starts: Ints, log_t: Floats) -> float:
    """log p(z | t), with the weights integrated out."""
    total = log_total_term(starts, log_sum(log_t, -1))
    for k in range(log_t.size):
        total += log_rising(table, k, log_t[k])
    return total


@leaf
def _psi(x: float) -> tuple[float, float]:
    """The digamma function and its derivative, by recurrence and the asymptotic series."""
    first = second = 0.0
    while x < 6.0:
        first, second, x = first - 1.0 / x, second + 1.0 / squared(x), x + 1.0
    y = 1.0 / squared(x)
    first += math.log(x) - 0.5 / x - y * (1 / 12 - y * (1 / 120 - y / 252))
    return first, second + (1.0 + 0.5 / x + y * (1 / 6 - y * (1 / 30 - y / 42))) / x


@leaf
def _rising_slopes(t: float, counts: Floats, k: int) -> tuple[float, float, float]:
    """Σ_a log Γ(t + n_ak) / Γ(t), its derivative in t, and minus its second derivative."""
    value = slope = bend = 0.0
    base = _psi(t)
    for a in range(len(counts)):
        top = _psi(t + counts[a, k])
        value += math.lgamma(t + counts[a, k]) - math.lgamma(t)
        slope, bend = slope + top[0] - base[0], bend + base[1] - top[1]
    return value, slope, bend


@kernel
def log_partition_prior(prior: WeightPrior, table: Floats) -> tuple[float, Floats]:
    """The prior log probability of a partition with this table, and the likeliest t for it.

    t is integrated out by Laplace's method in log t, so that different numbers of clusters
    compare. The empty slots enter through their Gamma sum.
    """
    n_groups, n_clusters = table.shape
    empty = prior.slots - n_clusters
    width, lump = n_clusters + (empty > 0), empty * prior.shape
    constant = math.lgamma(prior.slots + 1.0) - math.lgamma(empty + 1.0)
    if empty:
        # Laplace's method is poor for a small shape, and this is its error on a Gamma density.
        constant += math.lgamma(lump) - (lump - 0.5) * math.log(lump) + lump - HALF_LOG_TWO_PI
    counts, t = np.zeros((n_groups, n_clusters + 2)), np.empty(width)
    step, lever = np.empty(width), np.empty(width)
    for a in range(n_groups):
        for k in range(n_clusters):
            counts[a, k] = table[a, k]
            counts[a, n_clusters + 1] += table[a, k]
    for k in range(width):
        t[k] = (prior.shape + n_groups / 2 if k < n_clusters else lump) / (prior.rate + 0.1)
    for _ in range(100):
        total = 0.0
        for k in range(width):
            total += t[k]
        value, price, coupling = _rising_slopes(total, counts, n_clusters + 1)
        value, rest, pull = constant - value, 1.0, 0.0
        for k in range(width):
            shape = prior.shape if k < n_clusters else lump
            of_counts, slope, bend = _rising_slopes(t[k], counts, k)
            gradient = shape + t[k] * (slope - prior.rate - price)
            bend = shape + squared(t[k]) * bend + max(-gradient, 0.0)
            value += of_counts + shape * math.log(prior.rate * t[k]) - prior.rate * t[k]
            value += HALF_LOG_TWO_PI - math.lgamma(shape) - math.log(bend) / 2
            step[k], lever[k] = gradient / bend, t[k] / bend
            rest, pull = rest - coupling * t[k] * lever[k], pull + coupling * t[k] * step[k]
        # Minus the Hessian is diag(bend) - coupling · t tᵀ, inverted by Sherman and Morrison.
        rest, longest = max(rest, 1e-6), 0.0
        for k in range(width):
            step[k] += lever[k] * pull / rest
            longest = max(longest, abs(step[k]))
        if longest < 1e-4:
            break
        for k in range(width):
            t[k] *= math.exp(step[k] / max(longest, 1.0))
    return value - math.log(rest) / 2, t[:n_clusters]


@kernel
def likeliest_log_weights(prior: WeightPrior, table: Floats) -> Floats:
    """The logs of the weights (n_ak + t_k) / (N_a + Σ t), at the likeliest t."""
    t, logs = log_partition_prior(prior, table)[1], np.empty(table.shape)
    for a in range(len(table)):
        total = 0.0
        for k in range(t.size):
            total += table[a, k] + t[k]
        for k in range(t.size):
            logs[a, k] = math.log((table[a, k] + t[k]) / total)
    return logs
