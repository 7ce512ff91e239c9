"""The paper's KL projection of a joint distribution on the ε-balanced ones."""

import numpy as np
from scipy.optimize import brentq, minimize
from scipy.special import log_softmax

from hfdp._types import Floats
from hfdp.fairness.measures import divergence


def project_in_kl(joint: Floats, epsilon: float) -> Floats:
    """argmin KL(P ‖ Q) over Q with P's row sums and a divergence of at most `epsilon`.

    It minimises KL(P ‖ Q) + λ · divergence(Q), at the λ that just meets the bound. No row or
    column of P may be empty.
    """
    groups = joint.sum(axis=1, keepdims=True)
    independent = groups * joint.sum(axis=0)
    if divergence(joint) <= epsilon:
        return joint
    if epsilon < 1e-13:
        return independent

    def loss(flat: Floats, penalty: float) -> tuple[float, Floats]:
        logs = log_softmax(flat.reshape(joint.shape), axis=1)
        table = groups * np.exp(logs)
        clusters = table.sum(axis=0)
        lack = (groups * (np.log(clusters) - logs)).sum(axis=0)
        # This is the loss's derivative in each log; the softmax then centres it.
        pull = penalty * (table * (lack + 1) - groups * clusters) - joint
        gradient = pull - np.exp(logs) * pull.sum(axis=1, keepdims=True)
        return penalty * clusters @ lack - (joint * logs).sum(), gradient.ravel()

    def penalised(level: float) -> Floats:
        penalty = np.exp(level)
        start = np.log(joint + penalty * independent).ravel()
        best = minimize(loss, start, (penalty,), "BFGS", jac=True, options={"gtol": 1e-10}).x
        table: Floats = groups * np.exp(log_softmax(best.reshape(joint.shape), axis=1))
        return table

    def excess(level: float) -> float:
        return divergence(penalised(level)) - epsilon

    table = penalised(brentq(excess, -40, 20, xtol=1e-9) if excess(-40) > 0 else -40)
    # A step towards independence takes up what the solvers' tolerance left over.
    for step in np.geomspace(1e-12, 1, 41):
        if divergence(table) <= epsilon:
            break
        table = table + step * (groups * table.sum(axis=0) - table)
    return table
