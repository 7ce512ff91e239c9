"""The price v_ak that the bound puts on each group and cluster.

At temperature τ, row i of group a goes to cluster k with probability ∝ exp((score_ki + v_ak) / τ).
The right prices make the expected table meet the bound while changing these probabilities as
little as possible in KL divergence. They minimise the convex dual of that projection.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from hfdp._compile import helper, kernel, small_kernel
from hfdp._numerics import copy_into, squared
from hfdp._types import Floats
from hfdp.assignment.passes import Rows, Soft, soften_rows
from hfdp.fairness.joint import project_sums
from hfdp.fairness.rule import Rule, project

_SHIFT_STEPS, _JOINT_SHIFT_STEPS = 6, 12
_PASSES_IF_FAR, _JOINT_PASSES_IF_FAR = 20, 10
STIFFEST, _FIRST_DAMPING = 1.5, 0.02


def solve_prices(
    soften: Callable[[Floats], Soft],
    rule: Rule,
    prices: Floats,
    temperature: float,
    tolerance: float,
    max_passes: int,
) -> Soft:
    """Improve `prices` in place. The last call of `soften`, a pass over the rows, is at the result.

    Each step is a proximal gradient step on the dual, scaled by the counts' variances and damped
    where the last one overshot. It stops when no count is further from a fair table than a fifth
    of a row plus `tolerance` times its variance, or after `max_passes` passes unless the table is
    still far from fair: EM would be thrown off by such a table.
    """
    terms, limits = rule.priced_sums, (temperature, tolerance, max_passes)
    if terms is None:
        return _descend_by_callback(soften, rule, rule.curved_budget, prices, *limits, STIFFEST)
    return _descend_jointly_by_callback(soften, rule, rule.curved_budget, terms, prices, *limits)


def solve_on_rows(
    rows: Rows,
    rule: Rule,
    prices: Floats,
    tolerance: float,
    max_passes: int,
    least_stiffness: float = STIFFEST,
) -> Soft:
    """`solve_prices` for rows that are at hand, all in compiled code."""
    _, starts, shares, temperature, _ = rows
    terms, limits = rule.priced_sums, (temperature, tolerance, max_passes)
    if terms is None:
        return descend(rows, rule, rule.curved_budget, prices, *limits, least_stiffness)
    height = len(starts) - 1 if shares is None else len(shares.amounts)
    to_cells = np.zeros((height, len(terms)))
    to_cells[: terms.shape[1]] = terms.T
    return _descend_jointly((rows, to_cells), rule, rule.curved_budget, terms, prices, *limits)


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


def _joint_descent(soften: Callable[[Any, Floats], Soft]) -> Callable[..., Soft]:
    """The same for prices on the sums that `terms` make of the table.

    Each sum has its own damping, so that one small group does not slow the others.
    """

    def _descend_jointly(
        rows: Any,
        rule: Rule,
        budget: float | None,
        terms: Floats,
        prices: Floats,
        temperature: float,
        tolerance: float,
        max_passes: int,
    ) -> Soft:
        soft, is_current = soften(rows, prices), True
        trial, stiffness = np.empty(prices.shape), STIFFEST / temperature
        dampings = np.full(len(prices), _FIRST_DAMPING / temperature)
        for passes in range(1, max(max_passes, _JOINT_PASSES_IF_FAR)):
            sums, variance = _product(terms, soft[0]), _variance_of_sums(terms, soft[1])
            rise, far = _step(
                rule, budget, True, sums, variance, prices, stiffness, dampings, tolerance, trial
            )
            if math.isnan(rise) or (passes >= max_passes and not far):
                break
            attempt = soften(rows, trial)
            is_current = _is_accepted(soft[2], attempt[2], rise)
            after = _product(terms, attempt[0])
            responses = _responses(sums, variance, after, prices, trial, stiffness, dampings)
            _adapt_dampings(dampings, responses, is_current, temperature)
            if is_current:
                soft = attempt
                copy_into(prices, trial)
        return soft if is_current else soften(rows, prices)

    return _descend_jointly


@helper
def _soften_at_sums(rows: tuple[Rows, Floats], prices: Floats) -> Soft:
    """The rows come with the matrix that turns prices on sums into prices on cells."""
    return soften_rows(rows[0], _product(rows[1], prices))


descend = kernel(_descent(soften_rows))
_descend_jointly = kernel(_joint_descent(_soften_at_sums))
_descend_by_callback = _descent(lambda soften, prices: soften(prices))
_descend_jointly_by_callback = _joint_descent(lambda soften, prices: soften(prices))


@kernel
def _product(terms: Floats, table: Floats) -> Floats:
    """``terms @ table``, without any further rows that the table has."""
    product = np.zeros((len(terms), table.shape[1]))
    for g in range(len(terms)):
        for a in range(terms.shape[1]):
            for k in range(table.shape[1] if terms[g, a] else 0):
                product[g, k] += terms[g, a] * table[a, k]
    return product


@kernel
def _variance_of_sums(terms: Floats, variance: Floats) -> Floats:
    squares = np.empty(terms.shape)
    for g in range(len(terms)):
        for a in range(terms.shape[1]):
            squares[g, a] = squared(terms[g, a])
    return _product(squares, variance)


@kernel
def _adapt_dampings(
    dampings: Floats, responses: Floats, is_accepted: bool, temperature: float
) -> None:
    """Damp the sums that answered a step too strongly, and free those that hardly did."""
    for g in range(dampings.size):
        if is_accepted:
            factor = 2.0 if responses[g] > 1 else 1 / 3 if responses[g] < 0.5 else 1.0
        else:
            factor = 8.0 if responses[g] > 1 else 1.5
        dampings[g] = max(dampings[g] * factor, (1e-7 if is_accepted else 1e-4) / temperature)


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
    table: Floats,
    variance: Floats,
    after: Floats,
    prices: Floats,
    trial: Floats,
    stiffness: float,
    dampings: Floats,
) -> Floats:
    """For each sum, how far its counts answered the step to `trial`, over what was expected."""
    softness, responses = _softness(table, variance, stiffness, dampings), np.empty(len(table))
    for a in range(len(table)):
        mass = shift = answer = expected = 0.0
        for k in range(table.shape[1]):
            mass += softness[a, k]
            shift += softness[a, k] * (trial[a, k] - prices[a, k])
        for k in range(table.shape[1]):
            step = trial[a, k] - prices[a, k] - shift / mass
            answer += step * (after[a, k] - table[a, k])
            expected += step * step * softness[a, k]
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
