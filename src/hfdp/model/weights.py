"""The prior on cluster sizes: t_k ~ Gamma(g/K, rate b), and w^(a) ~ Dir(t) in each group.

The paper's α₀ is Σ t_k and its β is t / α₀. We call t the *concentration*.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import digamma, gammaln, zeta

from hfdp._compile import kernel
from hfdp._types import Floats, Ints

_HALF_LOG_TWO_PI = math.log(2 * math.pi) / 2


class WeightPrior(NamedTuple):
    """`shape` is g/K and `rate` is b, for K `slots` that clusters may or may not occupy."""

    shape: float
    rate: float
    slots: int


@kernel
def log_rising(table: Ints, k: int, log_t: float) -> float:
    """Σ_a log Γ(t + n_ak) / Γ(t), which stays accurate when t underflows."""
    t, total = math.exp(log_t), 0.0
    base = log_t - math.lgamma(t + 1.0)
    for a in range(table.shape[0]):
        if table[a, k] > 0:
            total += base + math.lgamma(t + table[a, k])
    return total


@kernel
def log_total_term(starts: Ints, log_total: float) -> float:
    """Σ_a log Γ(T) / Γ(T + N_a), where T = Σ t_k."""
    total = math.exp(log_total)
    term = (starts.size - 1) * (math.lgamma(total + 1.0) - log_total)
    for a in range(starts.size - 1):
        term -= math.lgamma(total + (starts[a + 1] - starts[a]))
    return term


@kernel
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


@kernel
def log_labels_given_concentration(table: Ints, starts: Ints, log_t: Floats) -> float:
    """log p(z | t), with the weights integrated out."""
    total = log_total_term(starts, log_sum(log_t, -1))
    for k in range(log_t.size):
        total += log_rising(table, k, log_t[k])
    return total


def log_partition_prior(prior: WeightPrior, table: Floats) -> tuple[float, Floats]:
    """The prior log probability of a partition with this table, and the likeliest t for it.

    t is integrated out by Laplace's method in log t, so that different numbers of clusters
    compare. The empty slots enter through their sum, which is again a Gamma variable.
    """
    n_clusters = table.shape[1]
    empty = prior.slots - n_clusters
    shapes = np.full(n_clusters, prior.shape)
    constant = gammaln(prior.slots + 1) - gammaln(empty + 1)
    if empty:
        lump = empty * prior.shape
        table, shapes = np.column_stack([table, np.zeros(len(table))]), np.append(shapes, lump)
        # Laplace's method is poor for a small shape, and this is its error on a Gamma density.
        constant += gammaln(lump) - (lump - 0.5) * math.log(lump) + lump - _HALF_LOG_TWO_PI
    sizes = table.sum(axis=1)
    t = (shapes + len(table) * n_clusters * table.sum(axis=0) / sizes.sum()) / prior.rate
    for _ in range(50):
        total = t.sum()
        gain = shapes + t * (digamma(t + table) - digamma(t)).sum(axis=0)
        loss = t * (prior.rate + (digamma(total + sizes) - digamma(total)).sum())
        bend = shapes + t**2 * (zeta(2, t) - zeta(2, t + table)).sum(axis=0)
        bend += np.maximum(loss - gain, 0)
        coupling = (zeta(2, total) - zeta(2, total + sizes)).sum()
        # Minus the Hessian is diag(bend) - coupling · t tᵀ, inverted by Sherman and Morrison.
        rest = max(1 - coupling * (t**2 / bend).sum(), 1e-6)
        step = (gain - loss) / bend
        step += t / bend * coupling * (t @ step) / rest
        if abs(step).max() < 1e-3:
            break
        t = t * np.exp(step / max(abs(step).max(), 1.0))
    total = t.sum()
    peak = (shapes * np.log(prior.rate * t) - prior.rate * t - gammaln(shapes)).sum()
    peak += (gammaln(t + table) - gammaln(t)).sum() + (
        gammaln(total) - gammaln(total + sizes)
    ).sum()
    width = len(t) * _HALF_LOG_TWO_PI - (np.log(bend).sum() + math.log(rest)) / 2
    return float(constant + peak + width), t[:n_clusters]
