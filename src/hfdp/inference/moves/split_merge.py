"""Open, close and redraw clusters, with the components integrated out.

A move takes an ordered pair of slots and keeps their rows and their sum of t. Give each
arrangement of the pair the weight W = posterior density / probability of proposing it:

- joined in the first slot: W = π / (q(v) · n (n - 1)), for n rows;
- divided: W = π / (q(v) · q(counts) · q(rows | counts) · n₀ n₁).

Here v is the second slot's part of t, and the last factors count the choices of two anchor rows:
any two if the rows are joined, and one from each side if not. With k open clusters and e empty
slots before the move, the acceptance ratios are

- split, of an open slot into an empty one: W(divided) / W(joined) · e / (k + 1);
- merge, of two open slots: W(joined) / W(divided) · k / (e + 1), and zero if it is unfair;
- resplit, of two open slots: W(new) / W(old).
"""

import math
from typing import NamedTuple

import numpy as np

from hfdp._compile import kernel
from hfdp._numerics import accept, draw_index, draw_log_gamma, softplus
from hfdp._types import Floats, Ints
from hfdp.fairness.rule import cluster_size, column_load, within_budget
from hfdp.inference.moves.fair_split import choose_counts, deal_sides, plan_counts
from hfdp.inference.moves.launch import launch
from hfdp.inference.moves.state import MERGE, SPLIT, State, Target
from hfdp.model.gaussian import label_moments, log_marginal
from hfdp.model.weights import WeightPrior, log_rising


class Pair(NamedTuple):
    """The rows of two slots, sorted by group, and the other slots' loads after two spare places."""

    rows: Ints
    values: Floats
    starts: Ints
    anchors: Ints
    loads: Floats


class Arrangement(NamedTuple):
    """The side of each row of a pair, and the pair's table (r, 2), log t and moments."""

    sides: Ints
    table: Ints
    log_t: Floats
    moments: Floats


@kernel
def split_merge(rng: np.random.Generator, target: Target, state: State, moves: Ints) -> None:
    """Try each of `moves`: `SPLIT`, `MERGE` or `RESPLIT`. The first two must be equally likely."""
    for move in moves:
        slots, ratio = _choose_slots(rng, state.table, move)
        if slots[1] < 0:
            continue
        state.tally[move, 0] += 1
        pair, old = _gather(rng, target, state, slots)
        odds = launch(rng, target.prior, pair.values, pair.starts, pair.anchors)
        new = Arrangement(np.zeros_like(old.sides), old.table.copy(), old.log_t.copy(), old.moments)
        ratio -= _propose(rng, target, pair, odds, old, new, move)
        if math.isnan(ratio):
            continue
        moments = label_moments(target.prior, pair.values, pair.starts, new.sides, slots.size)
        ratio += log_marginal(target.prior, moments) - log_marginal(target.prior, old.moments)
        if accept(rng, ratio):
            state.tally[move, 1] += 1
            for at in range(pair.rows.size):
                state.labels[pair.rows[at]] = slots[new.sides[at]]
            for side, k in enumerate(slots):
                state.log_t[k] = new.log_t[side]
                for a in range(len(moments)):
                    state.table[a, k] = new.table[a, side]
                    for at in range(moments.shape[2]):
                        state.moments[a, k, at] = moments[a, side, at]


@kernel
def _choose_slots(rng: np.random.Generator, table: Ints, move: int) -> tuple[Ints, float]:
    """The two slots, the second -1 if the move is impossible, and the log odds of the choice."""
    width, n_open = table.shape[1], 0
    order, slots = np.empty(width, np.int64), np.full(2, -1)
    for k in range(width):
        if cluster_size(table, k):
            order[n_open] = k
            n_open += 1
        else:
            order[width - 1 - (k - n_open)] = k
    first, n_empty = draw_index(rng, n_open), width - n_open
    slots[0] = order[first]
    if move == SPLIT:
        if n_empty and cluster_size(table, slots[0]) > 1:
            slots[1] = order[n_open + draw_index(rng, n_empty)]
        return slots, math.log(n_empty / (n_open + 1))
    if n_open > 1:
        slots[1] = order[(first + 1 + draw_index(rng, n_open - 1)) % n_open]
    return slots, math.log(n_open / (n_empty + 1)) if move == MERGE else 0.0


@kernel
def _gather(
    rng: np.random.Generator, target: Target, state: State, slots: Ints
) -> tuple[Pair, Arrangement]:
    """Collect the pair's rows, choose the anchors, and describe the present arrangement."""
    labels, n_groups = state.labels, len(state.table)
    table, log_t = np.empty((n_groups, 2), np.int64), np.empty(2)
    moments, starts = np.empty((n_groups, 2, state.moments.shape[2])), np.zeros_like(target.starts)
    for a in range(n_groups):
        for side in range(2):
            table[a, side], log_t[side] = state.table[a, slots[side]], state.log_t[slots[side]]
            for at in range(moments.shape[2]):
                moments[a, side, at] = state.moments[a, slots[side], at]
        starts[a + 1] = starts[a] + table[a, 0] + table[a, 1]
    n_rows, at, first, second = starts[-1], 0, slots[0], slots[1]
    rows, sides = np.empty(n_rows + 1, np.int64), np.empty(n_rows, np.int64)
    for i in range(labels.size):
        rows[at] = i
        at += (labels[i] == first) | (labels[i] == second)
    values = np.empty((len(target.values), n_rows))
    for j in range(len(values)):
        for at in range(n_rows):
            values[j, at] = target.values[j, rows[at]]
    counts = cluster_size(table, 0), cluster_size(table, 1)
    anchors, wanted = np.empty(2, np.int64), np.empty(2, np.int64)
    for side in range(2):
        wanted[side] = draw_index(rng, counts[side])
    for at in range(n_rows):
        side = sides[at] = labels[rows[at]] == second
        if wanted[int(side)] == 0:
            anchors[int(side)] = at
        wanted[int(side)] -= 1
    if counts[1] == 0:
        anchors[1] = (anchors[0] + 1 + draw_index(rng, n_rows - 1)) % n_rows
    loads = np.zeros(2 + state.log_t.size)
    for k in range(state.log_t.size):
        if k != first and k != second:
            loads[2 + k] = column_load(target.rule, state.table, k)
    pair = Pair(rows[:n_rows], values, starts, anchors, loads)
    return pair, Arrangement(sides, table, log_t, moments)


@kernel
def _propose(
    rng: np.random.Generator,
    target: Target,
    pair: Pair,
    odds: Floats,
    old: Arrangement,
    new: Arrangement,
    move: int,
) -> float:
    """Fill in `new`. Returns log W(old) / W(new) without the features' terms, or NaN if unfair."""
    starts, least = pair.starts, np.zeros_like(old.table)
    for side in range(2):
        new.sides[pair.anchors[side]] = side * (move != MERGE)
        for a in range(len(least)):
            least[a, side] = starts[a] <= pair.anchors[side] < starts[a + 1]
    plan, lead = plan_counts(rng, odds, starts)
    ratio = 0.0
    for turn in range(2):
        given, arrangement = turn == 1, (old if turn else new)
        table, weight = arrangement.table, 0.0
        if move == (SPLIT if given else MERGE):
            for a in range(len(table)):
                table[a, 0], table[a, 1] = starts[a + 1] - starts[a], 0
            pair.loads[0], pair.loads[1] = column_load(target.rule, table, 0), 0.0
            if not within_budget(target.rule, pair.loads):
                return math.nan
            weight -= math.log(starts[-1] * (starts[-1] - 1.0))
        else:
            weight -= choose_counts(
                rng, target.rule, plan, lead, starts, least, pair.loads, table, given
            )
            if math.isnan(weight):
                return math.nan
            for a in range(len(table)):
                rows, count = slice(starts[a], starts[a + 1]), table[a, 1] - least[a, 1]
                weight -= deal_sides(rng, odds[rows], count, arrangement.sides[rows], given)
            for side in range(2):
                weight -= math.log(cluster_size(table, side))
        weight += _share_concentration(rng, target.weight_prior, table, arrangement.log_t, given)
        ratio += weight if given else -weight
    return ratio


@kernel
def _share_concentration(
    rng: np.random.Generator, prior: WeightPrior, table: Ints, log_t: Floats, given: bool
) -> float:
    """Divide the pair's t anew, unless `given`. Returns the log of its terms of π / q(v).

    Given its sum, the prior on the division is Beta(g/K, g/K). The proposal adds to each shape
    the number of tables that the side's rows would take in a Chinese restaurant process.
    """
    log_total = log_t[0] + softplus(log_t[1] - log_t[0])
    n_rows = cluster_size(table, 0) + cluster_size(table, 1)
    shapes = np.full(2, prior.shape)
    for side in range(2):
        t = math.exp(log_total) * cluster_size(table, side) / n_rows
        for a in range(len(table)):
            if table[a, side]:
                shapes[side] += 1.0 + t * math.log1p((table[a, side] - 1.0) / (t + 0.5))
    if not given:
        gap = draw_log_gamma(rng, shapes[1]) - draw_log_gamma(rng, shapes[0])
        log_t[0], log_t[1] = log_total - softplus(gap), log_total - softplus(-gap)
    weight = -math.lgamma(shapes[0] + shapes[1])
    for side in range(2):
        weight += math.lgamma(shapes[side]) + log_rising(table, side, log_t[side])
        weight += (prior.shape - shapes[side]) * (log_t[side] - log_total)
    return weight
