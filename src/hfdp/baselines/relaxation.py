"""Fair assignment to fixed centres by a linear program, and its rounding by a flow."""

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from hfdp._types import Floats, Ints


def relax(cost: Floats, shares: Floats, planes: Floats) -> Floats:
    """The cheapest division (K, N) of rows whose expected columns p all have `planes` @ p ≤ 0."""
    n_clusters, n_rows = cost.shape
    fair = sparse.kron(sparse.eye(n_clusters), planes @ shares)
    whole = sparse.kron(np.ones((1, n_clusters)), sparse.eye(n_rows))
    result = linprog(cost.ravel(), fair, np.zeros(fair.shape[0]), whole, np.ones(n_rows))
    divided: Floats = result.x.reshape(cost.shape)
    return divided


def round_by_flow(cost: Floats, shares: Floats, divided: Floats) -> Ints:
    """Whole rows, at no more cost, that change each cluster's size by less than one row.

    Each cluster's divided rows, in order of their groups' probabilities, are poured into places of
    one row each. Matching rows to the places that they touch then changes a cluster's expected
    count by at most one row, if there are two groups.
    """
    labels, rows = divided.argmax(axis=0), np.flatnonzero(divided.max(axis=0) < 1 - 1e-7)
    rows, edges, full = rows[np.lexsort(shares[:, rows])], [], list[bool]()
    for k, mass in enumerate(divided[:, rows]):
        ends = mass.cumsum()
        for at in np.flatnonzero(mass > 1e-7):
            touched = range(int(ends[at] - mass[at] + 1e-9), int(np.ceil(ends[at] - 1e-9)))
            edges += [(at, len(full) + place, k) for place in touched]
        full += [place + 1 <= mass.sum() + 1e-9 for place in range(int(np.ceil(mass.sum())))]
    if edges:
        at, place, k = np.array(edges).T
        by_row = at == np.arange(len(rows))[:, None]
        by_place = 1.0 * (place == np.arange(len(full))[:, None])
        limits = np.concatenate([np.ones(len(full)), -np.array(full, dtype=float)])
        places = np.vstack([by_place, -by_place])
        flow = linprog(cost[k, rows[at]], places, limits, by_row, np.ones(len(rows)))
        labels[rows[at[flow.x > 0.5]]] = k[flow.x > 0.5]
    return labels
