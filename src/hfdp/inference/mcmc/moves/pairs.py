"""Collect the rows of two slots, in the random order in which a split deals them."""

import math
from typing import NamedTuple

import numpy as np

from hfdp._compile import helper
from hfdp._numerics import draw_index
from hfdp._types import Floats, Ints
from hfdp.fairness.rule import cluster_size, column_load
from hfdp.inference.mcmc.moves.state import State, Target

_GROWTH = 1.6


class Pair(NamedTuple):
    """The rows of two slots, in batches that grow in size and are each sorted by group.

    Group a of batch s is `starts[s, a]:starts[s, a + 1]`. Batch 0 holds only the two `anchors`.
    `sides` is 1 for the rows now in the second slot, `sizes` counts each group, and `loads` are
    those of the other slots, after two spare places.
    """

    rows: Ints
    values: Floats
    starts: Ints
    anchors: Ints
    sides: Ints
    sizes: Ints
    loads: Floats


@helper
def gather(rng: np.random.Generator, target: Target, state: State, slots: Ints) -> Pair:
    """Choose an anchor in each slot (both in the first if it is alone), and batch the rest.

    The batches do not depend on which slot a row is in.
    """
    labels, first, second, n_groups = state.labels, slots[0], slots[1], len(state.table)
    counts = cluster_size(state.table, first), cluster_size(state.table, second)
    n_rows, at = counts[0] + counts[1], 0
    members = np.empty(n_rows + 1, np.int64)
    for i in range(labels.size):
        members[at] = i
        at += (labels[i] == first) | (labels[i] == second)
    chosen = np.empty(2, np.int64)
    for side in range(2):
        slot = slots[side] if counts[1] else first
        while True:
            chosen[side] = members[draw_index(rng, n_rows)]
            if labels[chosen[side]] == slot and (side == 0 or chosen[1] != chosen[0]):
                break
    early = 0.75 * rng.random() ** (2.0 if n_rows < 30 else 0.4)
    last = 2 + int(math.log1p(early * n_rows / 2) / math.log(_GROWTH))
    cells, fill = np.empty(n_rows, np.int64), np.zeros((last + 1) * n_groups + 1, np.int64)
    sizes, a = np.zeros(n_groups, np.int64), 0
    for at in range(n_rows):
        while members[at] >= target.starts[a + 1]:
            a += 1
        batch, edge, u = last, early, rng.random()
        while batch > 1 and u < edge:
            batch, edge = batch - 1, edge / _GROWTH
        is_anchor = members[at] == chosen[0] or members[at] == chosen[1]
        cells[at] = a + (0 if is_anchor else batch * n_groups)
        fill[cells[at] + 1] += 1
        sizes[a] += 1
    starts = np.empty((last + 1, n_groups + 1), np.int64)
    for cell in range(fill.size - 1):
        fill[cell + 1] += fill[cell]
        batch, a = cell // n_groups, cell % n_groups
        starts[batch, a], starts[batch, a + 1] = fill[cell], fill[cell + 1]
    rows, sides = np.empty(n_rows, np.int64), np.empty(n_rows, np.int64)
    values = np.empty((len(target.values), n_rows))
    for at in range(n_rows):
        place = fill[cells[at]]
        fill[cells[at]] += 1
        rows[place], sides[place] = members[at], labels[members[at]] == second
        for j in range(len(values)):
            values[j, place] = target.values[j, members[at]]
    chosen[0] = rows[0] != chosen[0]
    chosen[1] = 1 - chosen[0]
    loads = np.zeros(2 + state.log_t.size)
    for k in range(state.log_t.size):
        if k != first and k != second:
            loads[2 + k] = column_load(target.rule, state.table, k)
    return Pair(rows, values, starts, chosen, sides, sizes, loads)
