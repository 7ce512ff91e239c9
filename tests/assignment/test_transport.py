import numpy as np
import ot
import pytest

from hfdp.assignment import transport
from hfdp.assignment._transport import solve_transport


def make_cost(kind, rng, n_rows, n_clusters):
    if kind == "ties":
        return rng.integers(3, size=(n_rows, n_clusters)) * 1.0
    if kind == "all equal":
        return np.ones((n_rows, n_clusters))
    if kind == "random":
        return rng.normal(size=(n_rows, n_clusters)) + 3 * rng.normal(size=n_clusters)
    points = np.sort(rng.normal(size=n_rows))
    points = points.round() if kind == "sorted ties" else points
    return (points[:, None] - rng.normal(size=n_clusters)) ** 2


@pytest.mark.parametrize("kind", ["random", "ties", "all equal", "sorted", "sorted ties"])
@pytest.mark.parametrize(("n_rows", "n_clusters"), [(1, 1), (5, 9), (60, 3), (900, 25), (4000, 6)])
def test_it_reaches_pots_optimum(kind, n_rows, n_clusters):
    for seed in range(3):
        rng = np.random.default_rng(seed)
        cost = make_cost(kind, rng, n_rows, n_clusters)
        sizes = rng.multinomial(n_rows, rng.dirichlet(np.full(n_clusters, [0.1, 1, 9][seed])))
        labels = transport(cost, sizes)
        assert np.bincount(labels, minlength=n_clusters).tolist() == sizes.tolist()
        best = ot.emd2(np.ones(n_rows), sizes * 1.0, cost - cost.min(), numItermax=10**7)
        assert (cost - cost.min())[np.arange(n_rows), labels].sum() == pytest.approx(best, abs=1e-7)


@pytest.mark.parametrize("kind", ["random", "sorted ties"])
def test_the_prices_close_the_duality_gap_from_a_bad_start(kind):
    rng = np.random.default_rng(0)
    cost, sizes = make_cost(kind, rng, 50_000, 8), rng.multinomial(50_000, np.full(8, 1 / 8))
    for start in (None, 5 * rng.normal(size=8)):
        labels, prices = solve_transport(cost, sizes, start)
        dual = (cost - prices).min(axis=1).sum() + prices @ sizes
        assert np.bincount(labels).tolist() == sizes.tolist()
        assert cost[np.arange(len(cost)), labels].sum() == pytest.approx(dual, rel=1e-10)


def test_it_takes_read_only_float32_and_no_rows():
    cost = np.array([[0, 5], [0, 1], [0, 3]], dtype=np.float32, order="F")
    cost.flags.writeable = False
    assert transport(cost, [2, 1]).tolist() == [0, 1, 0]
    assert transport(np.empty((0, 2)), [0, 0]).shape == (0,)


@pytest.mark.parametrize(
    ("cost", "sizes", "message"),
    [
        (np.zeros((3, 2)), [1, 1], "add up to the 3 rows"),
        (np.zeros((3, 2)), [4, -1], "zero or more"),
        (np.zeros((3, 2)), [1.5, 1.5], "whole numbers"),
        (np.zeros((3, 2)), [3], "shape"),
        ([[0, np.nan]], [1, 0], "missing, infinite"),
        ([[0, np.inf]], [1, 0], "large finite cost"),
    ],
)
def test_bad_input_is_named(cost, sizes, message):
    with pytest.raises(ValueError, match=message):
        transport(cost, sizes)
