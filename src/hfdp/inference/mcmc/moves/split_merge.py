"""Open, close and redraw clusters, with the components integrated out.

A move takes an ordered pair of slots and keeps their rows and their sum of t. Give each
arrangement of the pair the weight W = posterior density / probability of proposing it:

- joined in the first slot: W = π / (q(v) · n (n - 1)), for n rows;
- divided: W = π / (q(v) · q(division) · n₀ n₁).

Here v is the second slot's part of t, and the last factors count the choices of two anchor rows:
any two if the rows are joined, and one from each side if not. With k open clusters and e empty
slots before the move, the acceptance ratios are

- split, of an open slot into an empty one: W(divided) / W(joined) · e / (k + 1);
- merge, of two open slots: W(joined) / W(divided) · k / (e + 1), and zero if it is unfair;
- resplit, of two open slots: W(new) / W(old).

"""

import math

import numpy as np

from hfdp._compile import helper, kernel
from hfdp._numerics import accept, draw_index, draw_log_gamma, softplus
from hfdp._types import Floats, Ints
from hfdp.fairness.rule import cluster_size, column_load, within_budget
from hfdp.inference.mcmc.moves.fair_split import divide
from hfdp.inference.mcmc.moves.launch import launch
from hfdp.inference.mcmc.moves.pairs import gather
from hfdp.inference.mcmc.moves.state import MERGE, SPLIT, State, Target
from hfdp.model.components import log_marginal
from hfdp.model.moments import COUNT
from hfdp.model.weights import WeightPrior, log_rising


@kernel
def split_merge(rng: np.random.Generator, target: Target, state: State, moves: Ints) -> None:
    """Try each of `moves`: `SPLIT`, `MERGE` or `RESPLIT`. The first two must be equally likely."""
    table, log_t = np.empty((len(state.table), 2), np.int64), np.empty(2)
    for move in moves:
        slots, ratio = _choose_slots(rng, state.table, move)
        if slots[1] < 0:
            continue
        state.tally[move, 0] += 1
        pair = gather(rng, target, state, slots)
        n_rows, sides = pair.rows.size, pair.sides
        work, moments = np.empty((2, n_rows)), _joined(state.moments, slots)
        guess = launch(rng, target.prior, pair, moments, work)
        log_t[0], log_t[1] = state.log_t[slots[0]], state.log_t[slots[1]]
        # First W(old) is worked out, and then the new arrangement is drawn over the old one.
        for turn in range(2):
            given = turn == 0
            joined = move == (SPLIT if given else MERGE)
            if joined:
                weight, moments = math.log(n_rows * (n_rows - 1.0)), _joined(state.moments, slots)
            else:
                weight, moments = divide(rng, target, pair, guess, work, sides, given)
            for a in range(len(table)):
                table[a, 0], table[a, 1] = int(moments[a, 0, COUNT]), int(moments[a, 1, COUNT])
            for side in range(2):
                pair.loads[side] = column_load(target.rule, table, side)
                weight += 0.0 if joined else math.log(cluster_size(table, side))
            if math.isnan(weight) or not within_budget(target.rule, pair.loads):
                ratio = -math.inf
                break
            weight -= _share_concentration(rng, target.weight_prior, table, log_t, given)
            weight -= log_marginal(target.prior, moments)
            ratio += weight if given else -weight
        if accept(rng, ratio):
            state.tally[move, 1] += 1
            for at in range(n_rows):
                state.labels[pair.rows[at]] = slots[0 if move == MERGE else sides[at]]
            for side in range(2):
                state.log_t[slots[side]] = log_t[side]
                for a in range(len(table)):
                    state.table[a, slots[side]] = table[a, side]
                    for at in range(moments.shape[2]):
                        state.moments[a, slots[side], at] = moments[a, side, at]


@helper
def _joined(moments: Floats, slots: Ints) -> Floats:
    """The moments (r, 2, length) of the pair with all of its rows on side 0."""
    joined = np.zeros((len(moments), 2, moments.shape[2]))
    for a in range(len(moments)):
        for at in range(moments.shape[2]):
            joined[a, 0, at] = moments[a, slots[0], at] + moments[a, slots[1], at]
    return joined


@helper
def _choose_slots(rng: np.random.Generator, table: Ints, move: int) -> tuple[Ints, float]:
    """The two slots, the second -1 if the move is impossible, and the log odds of the choice."""
    width, n_open = table.shape[1], 0
    order, slots = np.empty(width, np.int64), np.zeros(2, np.int64)
    for k in range(width):
        if cluster_size(table, k):
            order[n_open] = k
            n_open += 1
        else:
            order[width - 1 - (k - n_open)] = k
    first, n_empty = draw_index(rng, n_open), width - n_open
    slots[0], slots[1] = order[first], -1
    if move == SPLIT:
        if n_empty and cluster_size(table, slots[0]) > 1:
            slots[1] = order[n_open + draw_index(rng, n_empty)]
        return slots, math.log(n_empty / (n_open + 1))
    if n_open > 1:
        slots[1] = order[(first + 1 + draw_index(rng, n_open - 1)) % n_open]
    return slots, math.log(n_open / (n_empty + 1)) if move == MERGE else 0.0


@helper
def _share_concentration(
    rng: np.random.Generator, prior: WeightPrior, table: Ints, log_t: Floats, given: bool
) -> float:
    """Divide the pair's t anew, unless `given`. Returns the log of its terms of π / q(v).

    Given its sum, the prior on the division is Beta(g/K, g/K). The proposal adds to each shape
    the number of tables that the side's rows would take in a Chinese restaurant process.
    """
    log_total = log_t[0] + softplus(log_t[1] - log_t[0])
    n_rows = cluster_size(table, 0) + cluster_size(table, 1)
    shapes = np.empty(2)
    for side in range(2):
        shapes[side] = prior.shape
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
