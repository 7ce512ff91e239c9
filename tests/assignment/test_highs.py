"""The integer solver prints nothing, and only a proof counts as one."""

import ctypes
import os
import sys
import threading

import numpy as np
import pytest
from scipy.optimize import LinearConstraint, milp

from hfdp.assignment import highs


def solve(coefficient, least):
    return highs.solve_milp(np.ones(1), constraints=LinearConstraint([[coefficient]], least))


def test_a_model_that_is_refused_is_no_proof():
    refused = milp(np.ones(1), constraints=LinearConstraint([[1e30]], 1))
    assert refused.status == 2
    assert solve(1e30, 1) == (None, False)
    assert solve(-1.0, 1) == (None, True)
    assert solve(2.0, 1)[0] == [0.5]


@pytest.mark.skipif(sys.platform == "win32", reason="it prints through the C library of POSIX")
def test_only_the_solvers_own_lines_are_kept_from_standard_output(capfd, monkeypatch):
    both_inside, library = threading.Barrier(2), ctypes.CDLL(None)

    def noisy(*arguments, **model):
        both_inside.wait()
        library.printf(b"HighsMipSolverData::transformNewIntegerFeasibleSolution run();\n")
        library.fflush(None)
        os.write(1, b"the user's own\n")
        return milp(*arguments, **model)

    monkeypatch.setattr(highs, "milp", noisy)
    threads = [threading.Thread(target=solve, args=(2.0, 1)) for _ in range(2)]
    for step in (threading.Thread.start, threading.Thread.join):
        list(map(step, threads))
    os.write(1, b"later\n")
    assert capfd.readouterr().out == "the user's own\n" * 2 + "later\n"
