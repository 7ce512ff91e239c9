"""Row moves and swaps among the open clusters, given the components and the weights.

Every row draws a second label y_i from q_i(k) ∝ w_ak f_k(x_i) exp(v_ak), where v are prices that
do not depend on the labels. The joint density of (z, y) is then

    1[z is fair] · exp(-Σ v_ak n_ak) · Π_i q_i(z_i) q_i(y_i),

and trading z_i for y_i changes it only through the table. So the rows of group a whose two labels
are {k, m} are interchangeable, and all that matters is the number h_akm of them that are in k:

    p(h) ∝ 1[the table is fair] · exp(-Σ v_ak n_ak) / Π h_akm!

Metropolis–Hastings steps on h cost nothing per row. Afterwards the rows are dealt to match h, with
as few as possible staying put. Where h is unchanged, that is a batch of informed swaps.

Tables here have a column for each open cluster only, and no move may empty one.
"""

import math

import numpy as np

from hfdp._compile import helper, kernel, leaf, vector_kernel
from hfdp._numerics import TILE, accept, draw_index, draw_log_uniform
from hfdp._types import Floats, Ints
from hfdp.fairness.rule import Rule, cluster_size, column_load, column_loads, within_budget
from hfdp.inference.mcmc.moves.state import BUNDLE, CHAIN, ROW, SWAP


@kernel
def trade_wishes(
    rng: np.random.Generator,
    rule: Rule,
    prices: Floats,
    log_factorials: Floats,
    wishes: tuple[Ints, Ints],
    table: Ints,
    slots: Ints,
    labels: Ints,
    rounds: Ints,
    tally: Ints,
) -> None:
    """From what `draw_wishes` gave, update the `table` of the open `slots` and the `labels`."""
    cells, before = wishes
    after = before.copy()
    held = after.reshape((len(table), slots.size, slots.size))
    _move_counts(rng, rule, prices, log_factorials, held, table, rounds, tally)
    _deal_rows(rng, cells, before, after, slots, labels, tally)


@vector_kernel
def draw_wishes(
    rng: np.random.Generator, probabilities: Floats, starts: Ints, labels: Ints, place: Ints
) -> tuple[Ints, Ints]:
    """Draw y. Returns each row's flat index into h, and h. `place` numbers the open slots."""
    width = len(probabilities)
    cells = np.empty(labels.size, np.int64)
    held = np.zeros((starts.size - 1) * width * width, np.int64)
    left, wish = np.empty(TILE), np.empty(TILE, np.int64)
    for a in range(starts.size - 1):
        for first in range(starts[a], starts[a + 1], TILE):
            n = min(TILE, starts[a + 1] - first)
            for i in range(n):
                left[i], wish[i] = rng.random(), 0
            for k in range(width - 1):
                probability = probabilities[k, first : first + n]
                for i in range(n):
                    left[i] -= probability[i]
                    wish[i] += left[i] >= 0.0
            for i in range(n):
                cell = (a * width + place[labels[first + i]]) * width + wish[i]
                cells[first + i] = cell
                held[cell] += 1
    return cells, held


@helper
def _move_counts(
    rng: np.random.Generator,
    rule: Rule,
    prices: Floats,
    log_factorials: Floats,
    held: Ints,
    table: Ints,
    rounds: Ints,
    tally: Ints,
) -> None:
    """Update h (r, K, K) and the table. `rounds[move]` is how often to try each pair of clusters.

    - A *row* step moves some rows of one group from one cluster of the pair to the other.
    - A *bundle* moves rows of every group together, one each or in the groups' proportions. It
      changes sizes under a bound so tight that no single row can move.
    - A *chain* moves a few single rows between any clusters, and checks the bound only at its
      end, so that every fair table can be reached.

    Each proposal is symmetric, as its size depends only on totals h_akm + h_amk, so the acceptance
    ratio is p(h') / p(h).
    """
    n_groups, width = table.shape
    loads = column_loads(rule, table)
    steps = np.empty((max(n_groups, table.size * 4), 4), np.int64)
    shares, trial, top = np.zeros(n_groups), np.empty(width), 0.0
    for a in range(n_groups):
        for k in range(width):
            shares[a] += table[a, k]
        top = max(top, shares[a])
    for lap in range(max(rounds[ROW], rounds[BUNDLE], rounds[CHAIN])):
        for pair in range(width * width):
            if pair // width >= pair % width:
                continue
            for turn in range(n_groups + 2):
                move = ROW if turn < n_groups else BUNDLE if turn == n_groups else CHAIN
                if lap >= rounds[move]:
                    continue
                k, m = divmod(pair, width)
                if rng.random() < 0.5:
                    k, m = m, k
                count = _propose(rng, move, held, shares, top, turn, k, m, steps)
                if count == 0:
                    continue
                done, ratio = _apply(steps, count, prices, log_factorials, held, table)
                tally[move, 0] += 1
                if (
                    done == count
                    and accept(rng, ratio)
                    and _allowed(rule, table, steps, count, loads, trial)
                ):
                    tally[move, 1] += 1
                else:
                    for at in range(done):
                        _shift(held, table, steps[at, 0], steps[at, 2], steps[at, 1], steps[at, 3])


@leaf
def _propose(
    rng: np.random.Generator,
    move: int,
    held: Ints,
    shares: Floats,
    top: float,
    group: int,
    k: int,
    m: int,
    steps: Ints,
) -> int:
    """Fill `steps` with (group, from, to, rows), and return how many there are."""
    n_groups, width = held.shape[0], held.shape[1]
    if move == CHAIN:
        count = min(2 - int(math.log1p(-rng.random()) * n_groups), len(steps))
        for at in range(count):
            k = draw_index(rng, width)
            m = (k + 1 + draw_index(rng, width - 1)) % width
            steps[at, 0] = draw_index(rng, n_groups)
            steps[at, 1], steps[at, 2], steps[at, 3] = k, m, 1
        return count
    first, count = (group, 1) if move == ROW else (0, n_groups)
    most = 0
    for a in range(first, first + count):
        most = max(most, held[a, k, m] + held[a, m, k])
    if most == 0:
        return 0
    size = draw_log_uniform(rng, 1.0, 1.0 + 1.5 * math.sqrt(most))
    one_each = move == BUNDLE and rng.random() < 0.2
    for at in range(count):
        rows = size if move == ROW else int(size) * shares[at] / top + rng.random()
        steps[at, 0], steps[at, 1], steps[at, 2] = first + at, k, m
        steps[at, 3] = 1 if one_each else int(rows)
    return count


@leaf
def _shift(held: Ints, table: Ints, a: int, k: int, m: int, rows: int) -> None:
    held[a, k, m] -= rows
    held[a, m, k] += rows
    table[a, k] -= rows
    table[a, m] += rows


@leaf
def _apply(
    steps: Ints, count: int, prices: Floats, log_factorials: Floats, held: Ints, table: Ints
) -> tuple[int, float]:
    """Take the steps while there are rows for them. Returns how many, and log p(h') / p(h)."""
    ratio = 0.0
    for at in range(count):
        a, k, m, rows = steps[at, 0], steps[at, 1], steps[at, 2], steps[at, 3]
        if rows > held[a, k, m]:
            return at, ratio
        ratio += log_factorials[held[a, k, m]] + log_factorials[held[a, m, k]]
        _shift(held, table, a, k, m, rows)
        ratio -= log_factorials[held[a, k, m]] + log_factorials[held[a, m, k]]
        ratio += rows * (prices[a, k] - prices[a, m])
    return count, ratio


@leaf
def _allowed(
    rule: Rule, table: Ints, steps: Ints, count: int, loads: Floats, trial: Floats
) -> bool:
    """Whether the steps left every cluster open and the table fair. If so, update `loads`."""
    for k in range(loads.size):
        touched = False
        for at in range(count):
            touched = touched or steps[at, 1] == k or steps[at, 2] == k
        if touched and cluster_size(table, k) == 0:
            return False
        trial[k] = column_load(rule, table, k) if touched else loads[k]
    if not within_budget(rule, trial):
        return False
    for k in range(loads.size):
        loads[k] = trial[k]
    return True


@helper
def _deal_rows(
    rng: np.random.Generator,
    cells: Ints,
    before: Ints,
    after: Ints,
    slots: Ints,
    labels: Ints,
    tally: Ints,
) -> None:
    """Trade z_i for y_i in a random set of rows, the largest that turns h `before` into `after`.

    Given the two counts, the new set of rows in k is uniform among those that overlap least with
    the old one. That relation is symmetric, so it keeps the uniform distribution over sets.
    """
    width = slots.size
    waiting, leaving, goal = before.copy(), np.zeros(before.size, np.int64), before.copy()
    for cell in range(before.size):
        k, m = divmod(cell % (width * width), width)
        goal[cell] = slots[m]
        if k != m:
            leaving[cell] = min(before[cell], after[cell + (m - k) * (width - 1)])
            tally[SWAP, 0] += before[cell]
            tally[SWAP, 1] += leaving[cell]
    for i in range(labels.size):
        cell = cells[i]
        leaves = rng.random() * waiting[cell] < leaving[cell]
        labels[i] = goal[cell] if leaves else labels[i]
        leaving[cell] -= leaves
        waiting[cell] -= 1
