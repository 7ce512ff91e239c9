"""Time `hfdp.assignment.transport` beside OR-Tools' minimum-cost flow, on one thread each."""

import numpy as np
from cases import timed
from docs_tables import markdown, parser, run_parts
from ortools.graph.python import min_cost_flow

from hfdp.assignment import transport


def flow_solver(cost, sizes):
    """OR-Tools' solver with the network already built, so that only its solve is timed."""
    n_rows, n_clusters = cost.shape
    solver = min_cost_flow.SimpleMinCostFlow()
    solver.add_arcs_with_capacity_and_unit_cost(
        np.repeat(np.arange(n_rows), n_clusters),
        np.tile(n_rows + np.arange(n_clusters), n_rows),
        np.ones(cost.size, dtype=np.int64),
        cost.ravel(),
    )
    supplies = np.concatenate([np.ones(n_rows, dtype=np.int64), -sizes])
    solver.set_nodes_supplies(np.arange(n_rows + n_clusters), supplies)
    return solver


def cases(n_rows, rng):
    """Synthetic costs, in whole numbers because OR-Tools takes no others."""

    def distances(points, n_clusters):
        centres = rng.normal(size=(n_clusters, points.shape[1]))
        return np.rint(1e4 * ((points[:, None] - centres) ** 2).sum(axis=2)).astype(np.int64)

    yield "uniform costs", rng.integers(10**6, size=(n_rows, 10))
    yield "squared distances", distances(rng.normal(size=(n_rows, 5)), 10)
    yield "heavy ties", distances(rng.normal(size=(n_rows, 2)).round(), 10)
    yield "100 clusters", distances(rng.normal(size=(n_rows, 5)), 100)


def beside_flow(args):
    rng, rows = np.random.default_rng(0), []
    for name, cost in cases(args.rows, rng):
        sizes = rng.multinomial(args.rows, rng.dirichlet(np.full(cost.shape[1], 5.0)))
        real = cost.astype(np.float64)
        labels = transport(real, sizes)
        ours, theirs = [], []
        for _ in range(args.repeats):
            ours.append(timed(transport, real, sizes)[0])
            solver = flow_solver(cost, sizes)
            theirs.append(timed(solver.solve)[0])
        if cost[np.arange(args.rows), labels].sum() != solver.optimal_cost():
            raise SystemExit(f"{name}: the two optima differ")
        ours, theirs = np.median(ours), np.median(theirs)
        rows.append([name, f"{ours:.3f}", f"{theirs:.2f}", f"{theirs / ours:.0f}"])
    return markdown(["case", "hfdp (s)", "OR-Tools (s)", "ratio"], rows)


PARTS = {"flow": beside_flow}

if __name__ == "__main__":
    arguments = parser(__doc__, PARTS)
    arguments.add_argument("--rows", type=int, default=100_000)
    arguments.add_argument("--repeats", type=int, default=3)
    options = arguments.parse_args()
    run_parts(__file__, PARTS, options, options)
