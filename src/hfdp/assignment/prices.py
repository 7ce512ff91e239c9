"""The price v_ak that the bound puts on each group and cluster.

At temperature τ, row i of group a goes to cluster k with probability ∝ exp((score_ki + v_ak) / τ).
The right prices make the expected table meet the bound while changing these probabilities as
little as possible in KL divergence. They minimise the convex dual of that projection.

Rows are sorted by group: group a is `starts[a]:starts[a + 1]`. Scores have shape (K, N).
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from hfdp._compile import helper, kernel, small_kernel, vector_kernel
from hfdp._numerics import TILE, copy_into, exp_in_place, squared
from hfdp._types import Floats, Ints
from hfdp.fairness.joint import project_sums
from hfdp.fairness.rule import Rule, project

_SHIFT_STEPS, _JOINT_SHIFT_STEPS = 6, 30
_PASSES_IF_FAR, _JOINT_PASSES_IF_FAR = 20, 10
STIFFEST, _FIRST_DAMPING = 1.5, 0.02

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


def solve_prices(
    soften: Callable[[Floats], Soft],
    rule: Rule,
    prices: Floats,
    temperature: float,
    tolerance: float,
    max_passes: int,
    least_stiffness: float = STIFFEST,
) -> Soft:
    """Improve `prices` in place. The last call of `soften`, a pass over the rows, is at the result.

    Each step is a proximal gradient step on the dual, scaled by the counts' variances and damped
    where the last one overshot. It stops when no count is further from a fair table than a fifth
    of a row plus `tolerance` times its variance, or after `max_passes` passes unless the table is
    still far from fair: EM would be thrown off by such a table.
    """
    terms = rule.priced_sums
    if terms is None:
        limits = temperature, tolerance, max_passes, least_stiffness
        return _descend_by_callback(soften, rule, rule.curved_budget, prices, *limits)
    width = terms.shape[1]
    last: list[Soft] = []

    def of_sums(trial: Floats) -> Soft:
        last[:] = [soften(trial)]
        table, variance, value = last[0]
        return terms @ table[:width], terms**2 @ variance[:width], value

    _descend_jointly(of_sums, rule, prices, temperature, tolerance, max_passes)
    return last[0]


def solve_on_scores(
    scores: Floats,
    starts: Ints,
    probabilities: Floats,
    rule: Rule,
    prices: Floats,
    temperature: float,
    tolerance: float,
    max_passes: int,
) -> Soft:
    """`solve_prices` with passes of `soft_assign`, all in compiled code. The rule is not joint."""
    rows = scores, starts, temperature, probabilities
    limits = temperature, tolerance, max_passes, STIFFEST
    return descend(rows, rule, rule.curved_budget, prices, *limits)


def _descent(soften: Callable[[Any, Floats], Soft]) -> Callable[..., Soft]:
    """The descent whose passes are ``soften(rows, prices)``. It can be compiled if they are."""

    def descend(
        rows: Any,
        rule: Rule,
        budget: float | None,
        prices: Floats,
        temperature: float,
        tolerance: float,
        max_passes: int,
        least_stiffness: float,
    ) -> Soft:
        soft, is_current = soften(rows, prices), True
        trial, dampings = np.empty(prices.shape), np.empty(len(prices))
        damping, stiffness = _FIRST_DAMPING, STIFFEST
        for passes in range(1, max(max_passes, _PASSES_IF_FAR)):
            dampings.fill(damping / temperature)
            scale = (stiffness + damping) / temperature
            rise, far = _step(
                rule, budget, None, soft[0], soft[1], prices, scale, dampings, tolerance, trial
            )
            if math.isnan(rise) or (passes >= max_passes and not far):
                break
            attempt = soften(rows, trial)
            is_current = _is_accepted(soft[2], attempt[2], rise)
            if is_current:
                damping, stiffness = max(damping / 3, 1e-9), max(stiffness / 2, least_stiffness)
                soft = attempt
                copy_into(prices, trial)
            else:
                damping, stiffness = max(damping * 8, 1e-4), min(stiffness * 4, STIFFEST)
        return soft if is_current else soften(rows, prices)

    return descend


@helper
def _soften_scores(rows: tuple[Floats, Ints, float, Floats], prices: Floats) -> Soft:
    scores, starts, temperature, probabilities = rows
    return soft_assign(scores, starts, prices, temperature, probabilities)


descend = kernel(_descent(_soften_scores))
_descend_by_callback = _descent(lambda soften, prices: soften(prices))


def _descend_jointly(
    soften: Callable[[Floats], Soft],
    rule: Rule,
    prices: Floats,
    temperature: float,
    tolerance: float,
    max_passes: int,
) -> None:
    """The same with a damping for each sum, so that one small group does not slow the others."""
    soft, trial = soften(prices), np.empty_like(prices)
    dampings, current = np.full(len(prices), _FIRST_DAMPING), True
    for passes in range(1, max(max_passes, _JOINT_PASSES_IF_FAR)):
        scales = STIFFEST / temperature, dampings / temperature
        rise, far = _step(
            rule, rule.curved_budget, True, *soft[:2], prices, *scales, tolerance, trial
        )
        if math.isnan(rise) or (passes >= max_passes and not far):
            break
        attempt = soften(trial)
        current = _is_accepted(soft[2], attempt[2], rise)
        responses = _responses(soft[0], soft[1], attempt[0], trial - prices, *scales)
        if current:
            factors = np.where(responses > 1, 2.0, np.where(responses < 0.5, 1 / 3, 1.0))
            dampings = np.maximum(dampings * factors, 1e-7)
            soft, prices[:] = attempt, trial
        else:
            dampings = np.maximum(dampings * np.where(responses > 1, 8.0, 1.5), 1e-4)
    if not current:
        soften(prices)


@small_kernel
def _is_accepted(before: float, after: float, rise: float) -> bool:
    return after <= before + rise + 1e-13 * abs(before)


@helper
def _softness(table: Floats, variance: Floats, stiffness: float, dampings: Floats) -> Floats:
    """By how many rows each count is taken to answer a unit of its price."""
    n_groups, width = table.shape
    softness = np.empty(table.shape)
    for a in range(n_groups):
        size = 0.0
        for k in range(width):
            size += table[a, k]
        for k in range(width):
            rows = table[a, k] + 0.05 * size / width + 1e-9
            softness[a, k] = stiffness * variance[a, k] + dampings[a] * rows
    return softness


@kernel
def _responses(
    table: Floats, variance: Floats, after: Floats, step: Floats, stiffness: float, dampings: Floats
) -> Floats:
    """For each sum, how far its counts answered a `step` of the prices, over what was expected."""
    softness, responses = _softness(table, variance, stiffness, dampings), np.empty(len(table))
    for a in range(len(table)):
        mass = shift = answer = expected = 0.0
        for k in range(table.shape[1]):
            mass += softness[a, k]
            shift += softness[a, k] * step[a, k]
        for k in range(table.shape[1]):
            own = step[a, k] - shift / mass
            answer += own * (after[a, k] - table[a, k])
            expected += own * own * softness[a, k]
        responses[a] = answer / max(expected, 1e-300)
    return responses


@kernel
def _step(
    rule: Rule,
    budget: float | None,
    joint: bool | None,
    table: Floats,
    variance: Floats,
    prices: Floats,
    stiffness: float,
    dampings: Floats,
    tolerance: float,
    trial: Floats,
) -> tuple[float, bool]:
    """Fill `trial` with the next prices.

    Returns how far the value may rise, or NaN if settled, and whether the table is far from fair.
    Like `budget`, `joint` is None where it does not apply, so that its case is not compiled.

    Shifting all of a group's prices moves no row, so it is free, though the diagonal scaling would
    charge for it. The best shifts are those at which the projected table keeps the groups' sizes,
    and a few Barzilai–Borwein steps look for them.
    """
    n_groups, width = prices.shape
    softness, unpriced = _softness(table, variance, stiffness, dampings), np.empty(prices.shape)
    sizes, masses = np.zeros(n_groups), np.zeros(n_groups)
    shifts, lacks, moves = np.zeros(n_groups), np.zeros(n_groups), np.zeros(n_groups)
    for a in range(n_groups):
        for k in range(width):
            sizes[a] += table[a, k]
            masses[a] += softness[a, k]
    best, result = math.inf, (math.nan, False)
    for attempt in range(_SHIFT_STEPS if joint is None else _JOINT_SHIFT_STEPS):
        for a in range(n_groups):
            for k in range(width):
                unpriced[a, k] = table[a, k] - softness[a, k] * (prices[a, k] + shifts[a])
        if joint is None:
            fair = project(rule, budget, unpriced, softness)
        else:
            fair = project_sums(rule, budget, unpriced, softness)
        model = rise = length = bend = worst = 0.0
        settled, far = True, False
        for a in range(n_groups):
            lack = sizes[a]
            for k in range(width):
                gap = fair[a, k] - table[a, k]
                step = gap / softness[a, k]
                rise += shifts[a] * table[a, k] + step * (table[a, k] + 0.9 * gap)
                model -= (prices[a, k] + shifts[a] + step / 2) * gap + prices[a, k] * table[a, k]
                far = far or abs(gap) > 1.0 + 0.1 * table[a, k]
                settled = settled and abs(gap) <= 0.2 + tolerance * variance[a, k]
                unpriced[a, k], lack = prices[a, k] + shifts[a] + step, lack - fair[a, k]
            length += masses[a] * squared(moves[a])
            bend += moves[a] * (lack - lacks[a])
            lacks[a], worst = lack, max(worst, abs(lack))
        if model < best:
            best, result = model, (math.nan if settled else rise, far)
            for a in range(n_groups):
                for k in range(width):
                    trial[a, k] = unpriced[a, k]
        if worst < 0.05:
            break
        reach = min(length / max(bend, 1e-300), 300.0) if attempt else 1.0
        for a in range(n_groups):
            moves[a] = -reach * lacks[a] / masses[a]
            shifts[a] += moves[a]
    return result
