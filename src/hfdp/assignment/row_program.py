"""The integer program on single rows: exact for a small table, a last resort for a large one."""

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint

from hfdp._types import Floats, Ints
from hfdp.assignment.highs import solve_milp
from hfdp.assignment.program import Found, scaled_planes
from hfdp.assignment.trades import nearest_borders
from hfdp.fairness.groups import table_of
from hfdp.fairness.rule import Rule

MOST_CHOICES = 900
"""Rows times clusters that the program may decide. The other rows keep their labels."""

POLISHED_CHOICES = 300
"""As many where fair labels are at hand. Three times more gain under 1%, and take many seconds."""

_NODES, _ROUNDS, _GAP = 300, 12, 0.004

_SLACK = 1e-5
"""Counts that are not whole are kept this far inside a plane, beyond the solver's tolerance."""


def place_rows(
    rule: Rule,
    contributions: Floats,
    scores: Floats,
    labels: Ints,
    *,
    fill_all: bool,
    n_choices: int = MOST_CHOICES,
) -> Found:
    """The fair labels with the highest total of `scores` (K, N).

    `contributions` (table rows, N) are what each row adds to its cluster's column. If rows times
    clusters are over `n_choices`, only those that would lose least may leave their `labels`.
    """
    n_clusters, n_rows = scores.shape
    free = nearest_borders(scores, labels, max(n_choices // n_clusters, 20))
    is_held = np.ones(n_rows, dtype=bool)
    is_held[free] = False
    held = table_of(
        np.vstack([contributions, np.ones(n_rows)])[:, is_held], labels[is_held], n_clusters
    )
    losses = scores[:, free].max(axis=0) - scores[:, free]
    refused = np.empty((len(contributions), 0))
    for _ in range(_ROUNDS if rule.budget else 1):
        found = _solve(rule, contributions[:, free], losses, held, refused, fill_all)
        if found.solution is None:
            return Found(None, found.impossible and len(free) == n_rows)
        placed = labels.copy()
        placed[free] = found.solution
        table = table_of(contributions, placed, n_clusters)
        if rule.holds(table):
            return Found(placed)
        refused = np.column_stack([refused, table])
    return Found(None)


def _solve(
    rule: Rule, contributions: Floats, losses: Floats, held: Floats, near: Floats, fill_all: bool
) -> Found:
    """The variables are each row's choice, whether each cluster is used, and the clusters' loads.

    `held` is the table of the rows that stay, with their number in a last row.
    """
    n_clusters, n_rows = losses.shape
    planes, offsets, budget = scaled_planes(rule, near)
    is_whole = (contributions == contributions.round()).all()
    slack = 0.0 if is_whole or budget else _SLACK
    clusters, most = sparse.eye(n_clusters), min(rule.most, n_rows + held[-1].sum())
    sizes, each_plane = sparse.kron(clusters, np.ones((1, n_rows))), np.ones((len(planes), 1))
    of_planes = sparse.kron(clusters, each_plane)
    blocks = [
        [sparse.kron(np.ones((1, n_clusters)), sparse.eye(n_rows)), None, None],
        [-sizes, max(rule.least, 1.0) * clusters, None],
        [sizes, -most * clusters, None],
        [sparse.kron(clusters, planes @ contributions), slack * of_planes, -of_planes],
        [None, None, np.ones((1, n_clusters))],
    ]
    room = (offsets[:, None] - planes @ held[:-1]).T.ravel()
    upper = np.concatenate([np.ones(n_rows), held[-1], -held[-1], room, [budget]])
    lower = np.concatenate([np.ones(n_rows), np.full(len(upper) - n_rows, -np.inf)])
    widths = [losses.size, n_clusters, n_clusters]
    best, impossible = solve_milp(
        np.concatenate([(losses / (losses.mean() or 1.0)).ravel(), np.zeros(2 * n_clusters)]),
        constraints=LinearConstraint(sparse.bmat(blocks), lower, upper),
        integrality=np.repeat([1, 1, 0], widths),
        bounds=Bounds(np.repeat([0, fill_all, 0], widths), np.repeat([1, 1, np.inf], widths)),
        options={"node_limit": _NODES, "mip_rel_gap": _GAP},
    )
    if best is None:
        return Found(None, impossible)
    return Found(best[: losses.size].reshape(losses.shape).argmax(axis=0))
