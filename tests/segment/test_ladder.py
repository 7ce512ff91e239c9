"""A search that cannot win is given up, and nothing that could is lost."""

import math

import numpy as np
import pytest

from hfdp import HFDP
from hfdp.inference.optimise import em, search
from hfdp.segment.ladder import Search, climb_ladders, gains

from reference import pose_problem


@pytest.fixture
def climb(monkeypatch):
    """A function that gives the gains on a table of eight clusters, and EM's count of steps."""
    rng, steps, em_step = np.random.default_rng(0), [], em.em_step
    X = rng.normal(size=(500, 3)) + rng.normal(0, 8, (8, 3))[np.arange(500) % 8]
    problem, _ = pose_problem(HFDP(), X)
    monkeypatch.setattr(em, "em_step", lambda *given: steps.append(1) or em_step(*given))

    def run(how, goal=-math.inf):
        steps.clear()
        ladders = climb_ladders(np.random.default_rng(1), [problem], [], how, goal)
        return gains(ladders)[0], len(steps)

    return run


def test_starts_that_fall_behind_are_dropped_without_loss(climb, monkeypatch):
    raced, n_raced = climb(Search.FROM_BOTH_ENDS)
    monkeypatch.setattr(search, "_NEAR", math.inf)
    patient, n_patient = climb(Search.FROM_BOTH_ENDS)
    assert n_raced < 0.9 * n_patient
    for count in range(2, 9):
        assert raced[count] == pytest.approx(patient[count], abs=0.01)


def test_a_ladder_stops_only_if_its_goal_is_out_of_reach(climb):
    free, _ = climb(Search.FROM_BELOW)
    assert max(free, key=free.get) == 8
    assert climb(Search.FROM_BELOW, goal=free[8])[0] == free
    assert max(climb(Search.FROM_BELOW, goal=10 * free[8])[0]) == 4
