"""How the rivals place rows fairly: by matchings, or by a linear program and its rounding."""

import numpy as np
from scipy import sparse
from scipy.optimize import linear_sum_assignment, linprog
from scipy.sparse.csgraph import connected_components
from scipy.spatial.distance import cdist

from hfdp._types import Floats, Ints

MAX_PAIRS = 30_000_000


def distances(few: Floats, many: Floats) -> Floats:
    """Squared distances, in a matrix whose size must be within the limit."""
    if len(many) ** 2 > MAX_PAIRS:
        raise ValueError(
            f"Matching a group of {len(many):,} rows is past the limit of {MAX_PAIRS**0.5:,.0f}. "
            "Take a sample, or use FairKMeans."
        )
    result: Floats = cdist(few, many, "sqeuclidean")
    return result


def match_evenly(cost: Floats) -> Ints:
    """The cheapest way to give each of the many one of the few, as evenly as possible."""
    n_few, n_many = cost.shape
    copies = -(-n_many // n_few)
    places = np.tile(cost, (copies, 1))
    # Only a row's last place may stay empty.
    places[: n_few * (n_many // n_few)] -= 2 * cost.max() + 1
    partners: Ints = linear_sum_assignment(places.T)[1] % n_few
    return partners


def fairlets(cost: Floats, most: int) -> Ints:
    """The cheapest stars in which each row has 1 to `most` partners of the other colour.

    Returns the star of each of the few, and then of each of the many. It is a minimum-cost flow,
    solved on the likeliest edges; its prices then show whether any other edge would help.
    """
    n_few, n_many = cost.shape
    partners = match_evenly(cost)
    if most == 1:
        return np.concatenate([np.arange(n_few), partners])
    edges = partners == np.arange(n_few)[:, None]
    # The small constant keeps ties from joining two stars with a needless edge.
    cost = cost / (cost.max() or 1.0) + 1e-6
    reduced = cost - 2
    while True:
        best = np.argsort(reduced, axis=0)[:5]
        np.put_along_axis(edges, best, np.take_along_axis(edges | (reduced < 0), best, 0), 0)
        few, many = np.nonzero(edges)
        ends = np.concatenate([few, n_few + many]), np.tile(np.arange(len(few)), 2)
        degree = sparse.csr_array((np.ones(2 * len(few)), ends))
        limits = np.repeat([most, -1], n_few + n_many)
        flow = linprog(cost[few, many], sparse.vstack([degree, -degree]), limits, method="highs-ds")
        prices = np.subtract(*np.split(flow.ineqlin.marginals, 2))
        reduced = np.where(edges, np.inf, cost - prices[:n_few, None] - prices[n_few:])
        if reduced.min() > -1e-7:
            break
    used = flow.x > 0.5
    graph = sparse.coo_array((flow.x[used], (few[used], n_few + many[used])), (n_few + n_many,) * 2)
    stars: Ints = connected_components(graph, directed=False)[1]
    return stars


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
