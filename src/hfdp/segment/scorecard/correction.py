"""Count a card's labels of all rows, and correct it until they meet the demands."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from hfdp._types import Floats
from hfdp.model.card import POINTS_A_LEAD, Card
from hfdp.segment.scorecard.basis import Basis
from hfdp.segment.scorecard.counting import Demands, Whole
from hfdp.segment.scorecard.descent import Leg, Rows, State, descend
from hfdp.segment.scorecard.repair import reaching_out, repair

SHORT_STEPS = Leg(30, (0.2, 0.2), (0.2, 0.03))

_FEWEST_PASSES, _MOST_PASSES = 2, 8
"""So often the sample's targets move by what it missed of the whole table, before any repair."""

_FEWEST_NEAR, _MOST_NEAR = 3000, 24_000
"""A repair sees so many of the rows nearest to a border, doubled for each failed attempt."""

_REPAIRABLE = _FEWEST_NEAR / 10
"""It can seldom mend a larger excess."""

_REPAIRS = 4


class Found(NamedTuple):
    """A card and its `table` of all rows, which fails the demands by an `excess` of rows."""

    card: Card
    table: Floats
    excess: float

    @property
    def holds(self) -> bool:
        return self.excess == 0


@dataclass(frozen=True)
class Correction:
    """Of cards that were learned on the `rows`, which may be a sample of the `whole` table."""

    basis: Basis
    rows: Rows
    whole: Whole
    demands: Demands
    attempt: int

    def run(self, rng: np.random.Generator, state: State) -> Found:
        """The first card that holds, or else the one that came nearest."""
        # That of round Gaussians with the segments' variance, as for k-means.
        variance = self.rows.cost(self.rows.members(state.coefficients)) / len(self.rows.points)
        best = self._correct(rng, state)
        temperature = POINTS_A_LEAD * max(variance, 0.01)
        return best._replace(card=replace(best.card, temperature=temperature))

    def _correct(self, rng: np.random.Generator, state: State) -> Found:
        best = found = self._count(state.coefficients)
        for n_done in range(_MOST_PASSES if len(self.rows) < self.whole.n_rows else 0):
            if found.holds or (n_done >= _FEWEST_PASSES and found.excess <= _REPAIRABLE):
                break
            state, found = self._press(state, found, 2 if n_done else 1)
            best = _nearer(best, found)
        for n_done in range(_REPAIRS):
            if n_done and not found.holds:
                state, found = self._press(state, found, 3)
            if found.holds:
                return found
            state, found = self._repair(rng, state, found)
            best = _nearer(best, found)
        return best

    def _count(self, coefficients: Floats) -> Found:
        card = self.basis.card(coefficients)
        table = self.whole.table(card)
        return Found(card, table, self.demands.excess(table))

    def _press(self, state: State, found: Found, times: float) -> tuple[State, Found]:
        """A few more gradient steps, at so many `times` the pressure."""
        rest = found.table - self.rows.table(state.coefficients)
        pressed = replace(state, pressure=times * state.pressure)
        state = descend(self.rows, self.demands, pressed, SHORT_STEPS, rest)
        return state, self._count(state.coefficients)

    def _repair(self, rng: np.random.Generator, state: State, found: Found) -> tuple[State, Found]:
        """A repair is undone unless the count of all rows shows that it helped."""
        failing = self.demands.failing(found.table)
        coefficients = reaching_out(state.coefficients, self.rows.features, failing)
        start = found if (coefficients == state.coefficients).all() else self._count(coefficients)
        near = self.whole.near_borders(start.card, min(_FEWEST_NEAR * 2**self.attempt, _MOST_NEAR))
        features = self.basis.features(near.X)
        coefficients = repair(rng, self.demands, coefficients, features, near, start.table)
        repaired = self._count(coefficients)
        if repaired.excess < found.excess:
            return replace(state, coefficients=coefficients), repaired
        return state, found


def _nearer(one: Found, other: Found) -> Found:
    return other if other.excess < one.excess else one
