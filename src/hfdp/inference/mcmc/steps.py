"""The small steps of a sweep, which a `Chain` and `compiled_sweeps` both take."""

import math
from typing import NamedTuple

import numpy as np

from hfdp._compile import kernel
from hfdp._numerics import draw_index
from hfdp._types import Floats, Ints, Mask
from hfdp.fairness.rule import cluster_size
from hfdp.inference.mcmc.moves.state import MERGE, RESPLIT, SPLIT
from hfdp.model.moments import ComponentPrior

PRICE_TOLERANCE, PRICE_PASSES = 0.3, 6
"""How well a sweep works out its prices. Any prices give the same target."""

PRICE_LEARNING = 0.2
"""How far the warm-up moves its guess at the prices towards those of a sweep."""

_FAIR_TRIAL, _FUTILE_SHARE = 20, 0.25
"""A move that the warm-up refuses this often, and never accepts, is tried this much as often."""


class Menu(NamedTuple):
    """A sweep makes about so many `attempts` at the `moves`, but fewer at `futile` ones."""

    moves: Ints
    attempts: float
    futile: Mask


@kernel
def choose_moves(rng: np.random.Generator, menu: Menu) -> Ints:
    """The splits, merges and resplits to try."""
    kinds = np.empty(int(menu.attempts + rng.random()), np.int64)
    for at in range(kinds.size):
        kinds[at] = menu.moves[draw_index(rng, menu.moves.size)]
    if not (menu.futile[SPLIT] or menu.futile[RESPLIT]):
        return kinds
    kept = 0
    for kind in kinds:
        if rng.random() < _FUTILE_SHARE or not menu.futile[kind]:
            kinds[kept] = kind
            kept += 1
    return kinds[:kept]


@kernel
def find_futile(tally: Ints, futile: Mask) -> None:
    """Mark the moves that have only been refused. A split goes with its reverse."""
    tried, accepted = tally[SPLIT, 0] + tally[MERGE, 0], tally[SPLIT, 1] + tally[MERGE, 1]
    futile[SPLIT] = futile[MERGE] = tried >= _FAIR_TRIAL and accepted == 0
    futile[RESPLIT] = tally[RESPLIT, 0] >= _FAIR_TRIAL and tally[RESPLIT, 1] == 0


@kernel
def open_slots(table: Ints) -> tuple[Ints, Ints]:
    """The slots that hold rows, and each slot's place among those."""
    slots, place = np.empty(table.shape[1], np.int64), np.empty(table.shape[1], np.int64)
    count = 0
    for k in range(place.size):
        if cluster_size(table, k):
            slots[count] = k
            count += 1
        place[k] = count - 1
    return slots[:count], place


@kernel
def draw_log_weights(rng: np.random.Generator, table: Ints, log_t: Floats, slots: Ints) -> Floats:
    """Each stratum's weights of the open `slots`, given their `table`, but for a factor."""
    logs = np.empty(table.shape)
    for a in range(len(table)):
        for k in range(slots.size):
            weight = rng.standard_gamma(table[a, k] + math.exp(log_t[slots[k]]))
            logs[a, k] = math.log(weight + 1e-300)
    return logs


@kernel
def fill_centres(prior: ComponentPrior, components: Floats, table: Ints, centres: Floats) -> None:
    """Put the means of the open slots' `components` in `centres` (slots, d), which are zero.

    Where the strata have components of their own, those are averaged over the rows.
    """
    slots, first = open_slots(table)[0], prior.section_starts[0]
    for k in range(slots.size):
        size = cluster_size(table, slots[k])
        for cell in range(len(components)):
            share = table[cell, slots[k]] / size if len(components) > 1 else 1.0
            for j in range(centres.shape[1]):
                centres[slots[k], j] += share * components[cell, k, first + j]
