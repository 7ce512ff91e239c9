"""The price v_ak that the bound puts on each group and cluster.

At temperature τ, row i of group a goes to cluster k with probability ∝ exp((score_ki + v_ak) / τ).
The right prices make the expected table meet the bound while changing these probabilities as
little as possible in KL divergence. They minimise the convex dual of that projection.

Rows are sorted by group: group a is `starts[a]:starts[a + 1]`. Scores have shape (K, N).
"""

import math
from typing import NamedTuple

import numpy as np

from hfdp._compile import kernel, vector_kernel
from hfdp._numerics import TILE, exp_in_place
from hfdp._types import Floats, Ints
from hfdp.fairness.projection import project
from hfdp.fairness.rule import Rule


class Soft(NamedTuple):
    """The expected table, the variance of each count, and Σ_i τ log Σ_k exp((score + v) / τ)."""

    table: Floats
    variance: Floats
    value: float


@vector_kernel
def soft_assign(
    scores: Floats, starts: Ints, prices: Floats, temperature: float, probabilities: Floats
) -> Soft:
    """Fill `probabilities`, of shape (K, N), at these prices."""
    table, variance, value = np.zeros(prices.shape), np.zeros(prices.shape), 0.0
    top, total, cold = np.empty(TILE), np.empty(TILE), 1.0 / temperature
    for a in range(starts.size - 1):
        for first in range(starts[a], starts[a + 1], TILE):
            n = min(TILE, starts[a + 1] - first)
            for i in range(n):
                top[i], total[i] = -math.inf, 0.0
            for k in range(len(scores)):
                score, price = scores[k, first : first + n], prices[a, k]
                for i in range(n):
                    net = score[i] + price
                    top[i] = net if net > top[i] else top[i]
            for k in range(len(scores)):
                score, price = scores[k, first : first + n], prices[a, k]
                weight = probabilities[k, first : first + n]
                for i in range(n):
                    weight[i] = (score[i] + price - top[i]) * cold
                exp_in_place(weight)
                for i in range(n):
                    total[i] += weight[i]
            product = 1.0
            for i in range(n):
                # Totals lie between 1 and K, so one logarithm serves many rows.
                product *= total[i]
                if product > 1e250:
                    value, product = value + temperature * math.log(product), 1.0
            value += temperature * math.log(product)
            for i in range(n):
                value += top[i]
                total[i] = 1.0 / total[i]
            for k in range(len(scores)):
                weight = probabilities[k, first : first + n]
                count = spread = 0.0
                for i in range(n):
                    p = weight[i] * total[i]
                    weight[i], count, spread = p, count + p, spread + p * (1.0 - p)
                table[a, k] += count
                variance[a, k] += spread
    return Soft(table, variance, value)


@kernel
def solve_prices(
    scores: Floats,
    starts: Ints,
    rule: Rule,
    prices: Floats,
    temperature: float,
    tolerance: float,
    max_passes: int,
    probabilities: Floats,
) -> Soft:
    """Improve `prices` in place, and fill `probabilities` at the result.

    Each step is a proximal gradient step on the dual, scaled by the counts' variances and damped
    where the last one overshot. It stops when no count is further from a fair table than a fifth
    of a row plus `tolerance` times its variance, or after `max_passes` passes over the rows.
    """
    soft = soft_assign(scores, starts, prices, temperature, probabilities)
    softness, unpriced = np.empty(prices.shape), np.empty(prices.shape)
    trial = np.empty(prices.shape)
    damping, current = 0.02, True
    for _ in range(max_passes - 1):
        for a in range(prices.shape[0]):
            floor = damping * (starts[a + 1] - starts[a]) / prices.shape[1]
            for k in range(prices.shape[1]):
                softness[a, k] = ((1.5 + damping) * soft.variance[a, k] + floor) / temperature
                unpriced[a, k] = soft.table[a, k] - softness[a, k] * prices[a, k]
        fair = project(rule, unpriced, softness)
        ceiling, settled = soft.value + 1e-13 * abs(soft.value), True
        for a in range(prices.shape[0]):
            for k in range(prices.shape[1]):
                gap = fair[a, k] - soft.table[a, k]
                step = gap / softness[a, k]
                trial[a, k] = prices[a, k] + step
                ceiling += step * (soft.table[a, k] + 0.9 * gap)
                settled = settled and abs(gap) <= 0.2 + tolerance * soft.variance[a, k]
        if settled:
            break
        attempt = soft_assign(scores, starts, trial, temperature, probabilities)
        current = attempt.value <= ceiling
        damping = max(damping / 3, 1e-9) if current else max(damping * 8, 1e-4)
        if current:
            soft = attempt
            for a in range(prices.shape[0]):
                for k in range(prices.shape[1]):
                    prices[a, k] = trial[a, k]
    return soft if current else soft_assign(scores, starts, prices, temperature, probabilities)
