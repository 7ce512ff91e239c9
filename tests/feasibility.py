"""Whether groups of given sizes can be divided fairly, worked out from the bounds' definitions."""

from itertools import combinations_with_replacement, permutations, product

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, milp
from scipy.special import rel_entr

from reference import is_fair


def fair_table(sizes, n_clusters, bound):
    """A table that meets the bound with every group in every cluster, or None.

    For a ratio, None is proof that there is none. For epsilon, it ends a wide search.
    """
    sizes = np.array(sizes)
    if sizes.min() < n_clusters:
        return None
    if "epsilon" in bound:
        tables = (_descend(start) for start in _starts(sizes, n_clusters))
        return next((table for table in tables if is_fair(table, **bound)), None)
    table = _by_program(sizes, n_clusters, bound)
    assert table is None or is_fair(table, **bound)
    return table


def _by_program(sizes, n_clusters, bound):
    groups, clusters = np.eye(len(sizes)), np.eye(n_clusters)
    if bound.get("min_parity") == 1:
        gaps = np.kron(sizes.sum() * groups - sizes[:, None], clusters)
        fair = LinearConstraint(gaps, 1 - sizes.sum(), sizes.sum() - 1)
    else:
        (limit,) = bound.values()
        rates = groups if "min_balance" in bound else groups / sizes
        planes = [one - limit * other for one, other in permutations(rates, 2)]
        fair = LinearConstraint(np.kron(1e4 * np.array(planes), clusters), -1e-9, np.inf)
    every_row = LinearConstraint(np.kron(groups, np.ones(n_clusters)), sizes, sizes)
    result = milp(
        np.zeros(len(sizes) * n_clusters),
        constraints=[every_row, fair],
        integrality=True,
        bounds=Bounds(1, np.inf),
    )
    assert result.status in (0, 2), result.message
    return None if result.x is None else result.x.round().astype(int).reshape(len(sizes), -1)


def _starts(sizes, n_clusters):
    """Every way to divide the smallest group, with the others as near to it in share as can be."""
    spare = sizes.min() - n_clusters
    ways = combinations_with_replacement(range(n_clusters), spare)
    parts = {
        tuple(np.sort(np.bincount(np.array(way, int), minlength=n_clusters)) + 1) for way in ways
    }
    for part in sorted(parts):
        ends = np.outer(sizes, np.cumsum([0, *part])) // sizes.min()
        yield np.diff(ends, axis=1)


def _divergence(table):
    independent = np.outer(table.sum(axis=1), table.sum(axis=0)) / table.sum() ** 2
    return rel_entr(independent, table / table.sum()).sum()


def _descend(table):
    """Move single rows while that lowers the divergence."""
    moves = list(product(range(len(table)), permutations(range(table.shape[1]), 2)))
    least, improved = _divergence(table), True
    while improved:
        improved = False
        for group, (source, target) in moves:
            trial = table.copy()
            trial[group, [source, target]] += -1, 1
            if trial.all() and (divergence := _divergence(trial)) < least - 1e-12:
                table, least, improved = trial, divergence, True
    return table
