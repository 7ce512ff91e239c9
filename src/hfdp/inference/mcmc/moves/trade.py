"""Row moves and swaps when groups are uncertain.

As in `exchange`, each row has a second label y_i, and trading it for z_i changes the density only
through the table. But no two rows are alike here, so the trades are of particular rows.
"""

import math

import numpy as np

from hfdp._compile import kernel, leaf
from hfdp._numerics import accept, draw_index
from hfdp._types import Floats, Ints
from hfdp.assignment.trades import shift_row
from hfdp.fairness.rule import Rule, column_load, column_loads, within_budget
from hfdp.inference.mcmc.moves.state import CHAIN, ROW, SWAP


@kernel
def trade_rows(
    rng: np.random.Generator,
    rule: Rule,
    shares: Floats,
    prices: Floats,
    table: Floats,
    counts: Ints,
    pairs: Ints,
    rows: Ints,
    tally: Ints,
) -> None:
    """Trade the two labels in `pairs` (n, 2) of one row, of two, or of a few, many times over.

    `rows` are the rows whose two labels differ, sorted by the unordered pair, so that neighbours
    can usually swap. The choice does not depend on which label is which, so it is symmetric, and
    the acceptance ratio is 1[fair] · exp(-Σ v · (change in the expected table)).
    """
    loads, picks = column_loads(rule, table), np.empty(8, np.int64)
    trial = loads.copy()
    if rows.size == 0:
        return
    for step in range(3 * rows.size + 4):
        u = rng.random()
        move = ROW if u < 0.4 else SWAP if u < 0.95 else CHAIN
        count = 1 if move == ROW else 2 if move == SWAP else 3 + draw_index(rng, 6)
        picks[0], ratio = step % rows.size, 0.0
        for at in range(1, count):
            reach = 20 if move == SWAP else rows.size
            picks[at] = (picks[0] + 1 + draw_index(rng, reach)) % rows.size
        for at in range(count):
            k, m = pairs[picks[at], 0], pairs[picks[at], 1]
            for a in range(len(shares)):
                ratio += shares[a, rows[picks[at]]] * (prices[a, k] - prices[a, m])
            _flip(table, counts, shares, pairs, rows, picks[at])
        allowed = accept(rng, ratio)
        if allowed:
            for at in range(count):
                for k in pairs[picks[at]]:
                    trial[k] = column_load(rule, table, k) if counts[k] else math.inf
        tally[move, 0] += 1
        allowed = allowed and within_budget(rule, trial)
        tally[move, 1] += allowed
        for at in range(count):
            for k in pairs[picks[at]]:
                loads[k] = trial[k] = trial[k] if allowed else loads[k]
        if not allowed:
            for at in range(count):
                _flip(table, counts, shares, pairs, rows, picks[at])


@leaf
def _flip(table: Floats, counts: Ints, shares: Floats, pairs: Ints, rows: Ints, at: int) -> None:
    k, m = pairs[at, 0], pairs[at, 1]
    shift_row(table, shares, rows[at], k, m)
    counts[k] -= 1
    counts[m] += 1
    pairs[at, 0], pairs[at, 1] = m, k
