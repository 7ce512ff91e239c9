"""The integer program for a fair table, for when rounding finds none."""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint

from hfdp._types import Floats, Ints
from hfdp.assignment.highs import solve_milp
from hfdp.fairness.rule import EACH, Rule

# Limits on work, not on time, so that the result does not depend on the machine.
_ROUNDS = 12
_MOST_CONSTRAINTS = 20_000


class Found(NamedTuple):
    """What a program gave: a `solution`, or None and whether it is `impossible` that one exists."""

    solution: Ints | None
    impossible: bool = False


def solve_program(target: Floats, sizes: Ints, rule: Rule, nodes: int) -> Found:
    """A fair table with no empty cluster, near `target` in absolute difference.

    A curved bound is closed in on from outside, with new planes at each table that breaks it.
    """
    if rule.kind != EACH and target.size * len(target) > _MOST_CONSTRAINTS:
        return Found(None)
    refused = np.empty((len(sizes), 0))
    for _ in range(_ROUNDS if rule.budget else 1):
        found = _solve(target, sizes, rule, refused, nodes)
        if found.solution is None or rule.holds(found.solution):
            return found
        refused = np.column_stack([refused, found.solution])
    return Found(None)


def scaled_planes(rule: Rule, near: Floats) -> tuple[Floats, Floats, float]:
    """The planes, their offsets and the budget. Counting loads in budgets keeps the solver's
    tolerance small beside them."""
    planes, offsets = rule.planes(near)
    if rule.budget:
        return planes / rule.budget, offsets / rule.budget, 1.0
    return planes, offsets, 0.0


def _solve(target: Floats, sizes: Ints, rule: Rule, near: Floats, nodes: int) -> Found:
    """The variables are the counts, their distances from the target and the clusters' loads."""
    n_groups, n_clusters = target.shape
    planes, offsets, budget = scaled_planes(rule, near)
    least = np.zeros(2 * target.size + n_clusters)
    least[: target.size] = rule.least_counts(n_groups).repeat(n_clusters)
    cells, clusters = sparse.eye(target.size), sparse.eye(n_clusters)
    blocks = [
        [sparse.kron(sparse.eye(n_groups), np.ones((1, n_clusters))), None, None],
        [sparse.kron(np.ones((1, n_groups)), clusters), None, None],
        [cells, cells, None],
        [-cells, cells, None],
        [-sparse.kron(planes, clusters), None, sparse.kron(np.ones((len(planes), 1)), clusters)],
        [None, None, -np.ones((1, n_clusters))],
    ]
    flat, smallest = target.ravel(), np.full(n_clusters, max(rule.least, 1.0))
    lower = np.concatenate(
        [sizes, smallest, flat, -flat, -np.repeat(offsets, n_clusters), [-budget]]
    )
    upper = np.concatenate([sizes, np.full(len(lower) - n_groups, np.inf)])
    upper[n_groups : n_groups + n_clusters] = rule.most
    widths = [target.size, target.size, n_clusters]
    best, impossible = solve_milp(
        np.repeat([0.0, 1.0, 0.0], widths),
        constraints=LinearConstraint(sparse.bmat(blocks), lower, upper),
        integrality=np.repeat([1, 0, 0], widths),
        bounds=Bounds(least, np.inf),
        options={"node_limit": nodes, "mip_rel_gap": 0.6},
    )
    if best is None:
        return Found(None, impossible)
    return Found(np.rint(best[: target.size]).astype(np.int64).reshape(target.shape))
