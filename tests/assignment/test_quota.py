import itertools
import re

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import linprog
from scipy.special import logsumexp, softmax

from hfdp.assignment.passes import soft_assign
from hfdp.assignment.quota import Quota
from hfdp.assignment.reach import search_even_table
from hfdp.assignment.tables import fair_table
from hfdp.data.protected import encode_groups
from hfdp.exceptions import UnreachableBoundError
from hfdp.fairness.bounds import make_bound

from reference import counts, is_fair


def test_soft_assignment_is_a_softmax():
    rng = np.random.default_rng(0)
    scores, prices = 20 * rng.normal(size=(5, 1500)), rng.normal(size=(2, 5))
    ours = np.empty_like(scores)
    table, variance, value = soft_assign(scores, np.array([0, 600, 1500]), prices, 0.5, ours)
    net = (scores + np.repeat(prices, [600, 900], axis=0).T) / 0.5
    expected = softmax(net, axis=0)
    np.testing.assert_allclose(ours, expected, rtol=1e-11, atol=1e-200)
    np.testing.assert_allclose(table[1], expected[:, 600:].sum(axis=1))
    np.testing.assert_allclose(variance[0], (expected * (1 - expected))[:, :600].sum(axis=1))
    assert value == pytest.approx(0.5 * logsumexp(net, axis=0).sum())


@pytest.mark.slow
@pytest.mark.parametrize("spread", [1, 30])
@pytest.mark.parametrize("seed", range(3))
def test_a_fair_assignment_is_near_the_linear_programs_optimum(seed, spread):
    rng = np.random.default_rng(seed)
    sizes = np.array([1500, 900, 600])
    groups = np.repeat(range(3), sizes)
    points = rng.normal(size=(3000, 2)) + 0.6 * rng.normal(size=(3, 2))[groups]
    scores = -spread * ((points - rng.normal(size=(4, 1, 2))) ** 2).sum(axis=2)
    rates = (groups == np.arange(3)[:, None]) / sizes[:, None]
    pairs = [0.9 * rates[a] - rates[b] for a, b in itertools.permutations(range(3), 2)]
    relaxed = linprog(
        -scores.ravel(),
        A_ub=sparse.kron(sparse.eye(4), 1000 * np.array(pairs)),
        b_ub=np.zeros(24),
        A_eq=sparse.kron(np.ones((1, 4)), sparse.eye(3000)),
        b_eq=np.ones(3000),
    )
    labels = Quota.of(sizes, make_bound(0.9)).assign(scores)
    assert is_fair(counts(labels, groups), 0.9)
    assert -scores[labels, np.arange(3000)].sum() <= 1.003 * relaxed.fun


def all_tables(sizes, n_clusters):
    rows = [
        [row for row in itertools.product(range(n + 1), repeat=n_clusters) if sum(row) == n]
        for n in sizes
    ]
    return (table for table in map(np.array, itertools.product(*rows)) if table.any(axis=0).all())


@pytest.mark.parametrize("sizes", [(3, 7), (4, 6), (5, 7), (3, 4, 5)])
@pytest.mark.parametrize(
    "bound",
    [{"min_parity": p} for p in (0.7, 0.85, 0.95, 1)]
    + [{"min_balance": 0.4}, {"min_balance": 0.6}]
    + [{"epsilon": e} for e in (0, 0.002, 0.01)],
)
def test_a_table_is_found_whenever_one_exists(sizes, bound):
    rng = np.random.default_rng(0)
    for n_clusters in (2, 3):
        exists = any(is_fair(table, **bound) for table in all_tables(sizes, n_clusters))
        target = np.array(sizes)[:, None] * rng.dirichlet(np.ones(n_clusters), len(sizes))
        table = fair_table(target, np.array(sizes), make_bound(**bound))
        assert (table is not None) == exists
        if exists:
            assert is_fair(table, **bound)
            assert table.sum(axis=1).tolist() == list(sizes)
            assert table.any(axis=0).all()


@pytest.mark.parametrize(
    ("sizes", "bound"),
    [
        ((5, 7), {"min_parity": 0.95}),
        ((7, 11), {"epsilon": 1e-4}),
        ((7, 11), {"min_balance": 0.63}),
    ],
)
def test_what_the_error_offers_can_be_reached_and_is_the_best(sizes, bound):
    groups = encode_groups(np.repeat(["few", "many"], sizes), None)
    ((name, _),) = bound.items()
    with pytest.raises(UnreachableBoundError, match="'few'") as caught:
        Quota.of(groups.sizes, make_bound(**bound)).require(groups.names, 3)
    offer = make_bound(
        **{name: float(re.search(rf"reached is {name}=([\d.e-]*\d)", str(caught.value))[1])}
    )
    assert search_even_table(groups.sizes, 3, offer).solution is not None
    figures = [offer.measure(table) for table in all_tables(sizes, 3)]
    assert offer.limit == pytest.approx((min if name == "epsilon" else max)(figures), rel=0.01)


@pytest.mark.parametrize("seed", range(4))
def test_prices_use_up_epsilon_even_beside_an_unwanted_cluster(seed):
    rng, bound = np.random.default_rng(seed), make_bound(epsilon=1e-3)
    quota = Quota.of(np.array([2000, 4000, 3000]), bound)
    points = rng.normal(size=9000) * 2 + np.repeat([0, 2, 4], quota.sizes)
    scores = -((points - np.array([[-1], [1], [3], [5], [40]])) ** 2) / 2
    table = quota.cool(scores, quota.no_prices(5), (3.0, 1.0, 0.3, 0.1))
    assert bound.measure(table[:, :4]) == pytest.approx(1e-3, rel=0.05)
