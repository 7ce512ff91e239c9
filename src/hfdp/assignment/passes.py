"""One pass over the rows: their probabilities at given prices, and the table that those make.

At temperature τ, row i of group a goes to cluster k with probability ∝ exp((score_ki + v_ak) / τ).
Rows are sorted by group: group a is `starts[a]:starts[a + 1]`. Scores have shape (K, N).
"""

import math
from typing import NamedTuple

import numpy as np

from hfdp._compile import helper, vector_kernel
from hfdp._numerics import TILE, exp_in_place
from hfdp._types import Floats, Ints

Soft = tuple[Floats, Floats, float]
"""The expected table, the variance of each count, and Σ_i τ log Σ_k exp((score + v) / τ)."""


def objective(soft: Soft, prices: Floats) -> float:
    """The rows' expected score plus τ times their entropy: the value without what they paid."""
    return soft[2] - float(np.vdot(soft[0], prices))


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
    return table, variance, value


class Shares(NamedTuple):
    """Rows that do not count alike.

    Row i adds `amounts[:, i]` to its cluster's column, and its score counts `stakes[i]` times, so
    it is paid the prices times `per_stake[:, i]`. Row a of `amounts` is zero outside `spans[a]`.
    """

    amounts: Floats
    stakes: Floats
    per_stake: Floats
    spans: Ints

    @classmethod
    def of(cls, amounts: Floats, stakes: Floats | None) -> "Shares":
        amounts, n_rows = np.ascontiguousarray(amounts), amounts.shape[1]
        stakes = np.ones(n_rows) if stakes is None else np.array(stakes)
        counted = amounts != 0
        spans = np.column_stack([counted.argmax(axis=1), n_rows - counted[:, ::-1].argmax(axis=1)])
        return cls(amounts, stakes, amounts / stakes, spans)


@vector_kernel
def soft_assign_shares(
    scores: Floats, shares: Shares, prices: Floats, temperature: float, probabilities: Floats
) -> Soft:
    """`soft_assign` for rows that each have their own price, and their own part in the table."""
    n_clusters, n_rows = scores.shape
    top, total = np.full(n_rows, -math.inf), np.zeros(n_rows)
    for k in range(n_clusters):
        net = probabilities[k]
        for i in range(n_rows):
            net[i] = scores[k, i]
        for a in range(len(prices)):
            first, stop, price = shares.spans[a, 0], shares.spans[a, 1], prices[a, k]
            paid, per_stake = net[first:stop], shares.per_stake[a, first:stop]
            for i in range(paid.size):
                paid[i] += price * per_stake[i]
        for i in range(n_rows):
            top[i] = net[i] if net[i] > top[i] else top[i]
    cold = 1.0 / temperature
    for k in range(n_clusters):
        weight = probabilities[k]
        for i in range(n_rows):
            weight[i] = (weight[i] - top[i]) * cold
        exp_in_place(weight)
        for i in range(n_rows):
            total[i] += weight[i]
    value = 0.0
    for i in range(n_rows):
        value += shares.stakes[i] * (top[i] + temperature * math.log(total[i]))
        total[i] = 1.0 / total[i]
    for k in range(n_clusters):
        weight = probabilities[k]
        for i in range(n_rows):
            weight[i] *= total[i]
    table, variance = _count_shares(shares, probabilities)
    return table, variance, value


@vector_kernel
def _count_shares(shares: Shares, probabilities: Floats) -> tuple[Floats, Floats]:
    shape = len(shares.amounts), len(probabilities)
    table, variance = np.empty(shape), np.empty(shape)
    for a in range(shape[0]):
        first, stop = shares.spans[a, 0], shares.spans[a, 1]
        amounts, per_stake = shares.amounts[a, first:stop], shares.per_stake[a, first:stop]
        for k in range(shape[1]):
            p, count, spread = probabilities[k, first:stop], 0.0, 0.0
            for i in range(p.size):
                count += amounts[i] * p[i]
                spread += amounts[i] * p[i] * per_stake[i] * (1.0 - p[i])
            table[a, k], variance[a, k] = count, spread
    return table, variance


Rows = tuple[Floats, Ints, Shares | None, float, Floats]
"""The scores, the strata's starts, any shares, the temperature, and the probabilities to fill."""


@helper
def soften_rows(rows: Rows, prices: Floats) -> Soft:
    """The pass that suits these rows, at prices on the table's cells."""
    scores, starts, shares, temperature, probabilities = rows
    return _soften(scores, starts, shares, prices, temperature, probabilities)


@helper
def _soften(
    scores: Floats,
    starts: Ints,
    shares: Shares | None,
    prices: Floats,
    temperature: float,
    probabilities: Floats,
) -> Soft:
    """`shares` is an argument so that where it is None, its case is not compiled."""
    if shares is not None:
        return soft_assign_shares(scores, shares, prices, temperature, probabilities)
    return soft_assign(scores, starts, prices, temperature, probabilities)
