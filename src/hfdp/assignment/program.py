"""The integer program for a fair table, for when rounding finds none."""

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp

from hfdp._types import Floats, Ints
from hfdp.fairness.rule import Rule

# Limits on work, not on time, so that the result does not depend on the machine.
_ROUNDS = 12
_MOST_CONSTRAINTS = 20_000


def solve_program(target: Floats, sizes: Ints, rule: Rule, nodes: int) -> Ints | None:
    """A fair table with no empty cluster, near `target` in absolute difference, or None.

    A curved bound is closed in on from outside, with new planes at each table that breaks it.
    """
    if target.size * len(target) > _MOST_CONSTRAINTS:
        return None
    refused = np.empty((len(sizes), 0))
    for _ in range(_ROUNDS if rule.budget else 1):
        table = _solve(target, sizes, rule, refused, nodes)
        if table is None or rule.holds(table):
            return table
        refused = np.column_stack([refused, table])
    return None


def _solve(target: Floats, sizes: Ints, rule: Rule, near: Floats, nodes: int) -> Ints | None:
    """The variables are the counts, their distances from the target and the clusters' loads."""
    n_groups, n_clusters = target.shape
    planes, offsets = rule.planes(near)
    budget = rule.budget
    least = np.zeros(2 * target.size + n_clusters)
    least[: target.size] = rule.least_counts(n_groups).repeat(n_clusters)
    if budget:
        # Counting loads in budgets keeps the solver's tolerance small beside them.
        planes, offsets, budget = planes / budget, offsets / budget, 1.0
    cells, clusters = sparse.eye(target.size), sparse.eye(n_clusters)
    blocks = [
        [sparse.kron(sparse.eye(n_groups), np.ones((1, n_clusters))), None, None],
        [sparse.kron(np.ones((1, n_groups)), clusters), None, None],
        [cells, cells, None],
        [-cells, cells, None],
        [-sparse.kron(planes, clusters), None, sparse.kron(np.ones((len(planes), 1)), clusters)],
        [None, None, -np.ones((1, n_clusters))],
    ]
    flat = target.ravel()
    lower = np.concatenate(
        [sizes, np.ones(n_clusters), flat, -flat, -np.repeat(offsets, n_clusters), [-budget]]
    )
    upper = np.concatenate([sizes, np.full(len(lower) - n_groups, np.inf)])
    widths = [target.size, target.size, n_clusters]
    result = milp(
        np.repeat([0.0, 1.0, 0.0], widths),
        constraints=LinearConstraint(sparse.bmat(blocks), lower, upper),
        integrality=np.repeat([1, 0, 0], widths),
        bounds=Bounds(least, np.inf),
        options={"node_limit": nodes, "mip_rel_gap": 0.6},
    )
    if result.x is None:
        return None
    return np.rint(result.x[: target.size]).astype(np.int64).reshape(target.shape)
