"""Bring a card that nearly meets the bound to meet it, by exact counts of the rows that move.

A move changes one segment's points along one direction. The rows then cross its border one by one,
so every table on the way is known, and the move stops at the best.
"""

import numpy as np

from hfdp._compile import kernel, leaf
from hfdp._types import Floats, Ints, Mask
from hfdp.fairness.rule import Rule, column_load
from hfdp.segment.scorecard.counting import Demands, Near

_CLEAR = 1e-5
"""A border is never put between two rows that are closer than this, as rounding could cross it."""

_FIRST_REACH, _LONGEST_REACH, _PATIENCE = 0.01, 3.0, 100
"""How far a move may go, in leads. That doubles after so many in a row that gained little."""

_SWAY = 4
"""A direction mixes this many features."""


def reaching_out(coefficients: Floats, features: Floats, segments: Mask) -> Floats:
    """The card with each of these segments raised until some other row is near its border.

    No short move would change a cluster that lies far from all the rest.
    """
    coefficients = coefficients.copy()
    for k in np.flatnonzero(segments):
        scores = coefficients @ features
        behind = scores.max(axis=0) - scores[k]
        if behind.any():
            coefficients[k, -1] += max(behind[behind > 0].min() - _FIRST_REACH, 0.0)
    return coefficients


def repair(
    rng: np.random.Generator,
    demands: Demands,
    coefficients: Floats,
    features: Floats,
    near: Near,
    table: Floats,
) -> Floats:
    """Better coefficients, given the `features` of the `near` rows and the `table` of all rows.

    It stops before the scores have drifted so far that many other rows would move unseen.
    """
    coefficients, table, reach = coefficients.copy(), table.copy(), _FIRST_REACH
    scores = np.ascontiguousarray((coefficients @ features).T)
    labels, shares = scores.argmax(axis=1), np.ascontiguousarray(near.shares.T)
    seconds = np.where(scores == scores.max(axis=1, keepdims=True), -np.inf, scores).argmax(axis=1)
    excess, n_idle, n_left = demands.excess(table), 0, 30 * _PATIENCE
    first_scores, longest = scores.copy(), min(_LONGEST_REACH, max(near.horizon, _FIRST_REACH))
    while excess > 0 and reach <= longest and n_left:
        k, chosen = int(rng.integers(len(coefficients))), rng.integers(len(features), size=_SWAY)
        chosen[0] = -1
        mix = rng.normal(size=_SWAY) / np.sqrt(_SWAY)
        direction = mix @ features[chosen]
        rows, steps = _crossings(scores, labels, seconds, direction, k, reach)
        order = np.argsort(steps, kind="stable")
        rows, steps = rows[order], np.append(steps[order], reach)
        goals = np.where(labels[rows] == k, seconds[rows], k)
        n_moved, reached = _best_stop(
            *demands, demands.rows_a_load, table.copy(), shares[rows], labels[rows], goals, steps
        )
        n_idle, n_left = n_idle + 1, n_left - 1
        if n_moved:
            step, moved = steps[n_moved - 1 : n_moved + 1].mean(), rows[:n_moved]
            np.add.at(coefficients[k], chosen, step * mix)
            np.subtract.at(table.T, labels[moved], shares[moved])
            np.add.at(table.T, goals[:n_moved], shares[moved])
            scores[:, k] += step * direction
            _rank(scores, labels, seconds)
            excess, n_idle = reached, 0 if reached < excess * 0.99 else n_idle
            if np.abs(scores[:, k] - first_scores[:, k]).mean() > near.horizon:
                break
        if n_idle >= _PATIENCE:
            reach, n_idle = 2 * reach, 0
    return coefficients


@kernel
def _rank(scores: Floats, labels: Ints, seconds: Ints) -> None:
    """Fill in each row's best segment and its second best."""
    for i in range(len(scores)):
        best, second = (0, 1) if scores[i, 0] >= scores[i, 1] else (1, 0)
        for k in range(2, scores.shape[1]):
            if scores[i, k] > scores[i, best]:
                best, second = k, best
            elif scores[i, k] > scores[i, second]:
                second = k
        labels[i], seconds[i] = best, second


@kernel
def _crossings(
    scores: Floats, labels: Ints, seconds: Ints, direction: Floats, k: int, reach: float
) -> tuple[Ints, Floats]:
    """The rows that enter or leave segment k within `reach`, and at which step each does."""
    rows, steps, count = np.empty(labels.size, np.int64), np.empty(labels.size), 0
    for i in range(labels.size):
        is_inside = labels[i] == k
        lead = scores[i, labels[i]] - scores[i, seconds[i] if is_inside else k]
        speed = -direction[i] if is_inside else direction[i]
        if lead < reach * speed:
            rows[count], steps[count] = i, lead / speed
            count += 1
    return rows[:count], steps[:count]


@kernel
def _best_stop(
    rule: Rule,
    floors: Floats,
    rows_a_load: float,
    table: Floats,
    shares: Floats,
    sources: Ints,
    goals: Ints,
    steps: Floats,
) -> tuple[int, float]:
    """How many of these rows to move, in their order, for the least excess; and that excess."""
    loads, lacks = np.empty(floors.size), np.empty(floors.size)
    for k in range(floors.size):
        loads[k], lacks[k] = column_load(rule, table, k), _lack(floors, table, k)
    best, least = 0, _excess(rule, rows_a_load, loads, lacks)
    for i in range(sources.size):
        for a in range(len(table)):
            table[a, sources[i]] = max(table[a, sources[i]] - shares[i, a], 0.0)
            table[a, goals[i]] += shares[i, a]
        for k in (sources[i], goals[i]):
            loads[k], lacks[k] = column_load(rule, table, k), _lack(floors, table, k)
        excess = _excess(rule, rows_a_load, loads, lacks)
        if excess < least * (1 - 1e-9) and steps[i + 1] - steps[i] > _CLEAR:
            best, least = i + 1, excess
    return best, least


@leaf
def _lack(floors: Floats, table: Floats, k: int) -> float:
    weight = 0.0
    for a in range(len(table) - 1):
        weight += table[a, k]
    return max(floors[k] - weight, 0.0) + (table[-1, k] < 0.5)


@leaf
def _excess(rule: Rule, rows_a_load: float, loads: Floats, lacks: Floats) -> float:
    load = lack = 0.0
    for k in range(loads.size):
        load, lack = load + loads[k], lack + lacks[k]
    return max(load - rule.budget, 0.0) * rows_a_load + lack
