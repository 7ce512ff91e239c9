"""The integer program for a fair table, for when rounding finds none."""

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp

from hfdp._types import Floats, Ints
from hfdp.fairness.bounds import Bound

# Limits on work, not on time, so that the result does not depend on the machine.
_ROUNDS = 12
_MOST_CONSTRAINTS = 20_000


def solve_program(target: Floats, sizes: Ints, bound: Bound, nodes: int) -> Ints | None:
    """A fair table with no empty cluster, near `target` in absolute difference, or None.

    A curved bound is closed in on from outside, with new planes at each table that breaks it.
    """
    if target.size * len(target) > _MOST_CONSTRAINTS:
        return None
    budget, counted = bound.rule(sizes).budget, bound.counted(sizes)
    near = np.column_stack([counted, _tilts(counted, budget)]) * 1.0
    for _ in range(_ROUNDS if budget else 1):
        table = _solve(target, sizes, bound, near, nodes)
        if table is None or bound.holds(table):
            return table
        near = np.column_stack([near, np.maximum(bound.counted(table), 0.5)])
    return None


def _tilts(sizes: Ints, budget: float) -> Floats:
    """Columns with one group a little above or below its share: where a fair table will lie."""
    steps = np.clip(np.sqrt(2 * budget * sizes.sum() / sizes), 1e-6, 1.0)
    levels = (-2, -1, -0.5, 0.5, 1, 2)
    return np.hstack([sizes[:, None] * np.exp(level * np.diag(steps)) for level in levels])


def _solve(target: Floats, sizes: Ints, bound: Bound, near: Floats, nodes: int) -> Ints | None:
    """The variables are the counts, their distances from the target and the clusters' loads."""
    n_groups, n_clusters = target.shape
    rule = bound.rule(sizes)
    (planes, offsets), budget = bound.cuts(rule, near), rule.budget
    planes = np.pad(planes, ((0, 0), (0, bound.exempt)))
    least = np.zeros(2 * target.size + n_clusters)
    least[: len(rule.scale) * n_clusters] = bound.least_count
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
