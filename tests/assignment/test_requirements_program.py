"""On small cases, the assignment against an integer program that is stated from the definitions."""

from functools import cache
from itertools import permutations

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import Bounds, LinearConstraint, milp

from hfdp.assignment.expected import make_quota
from hfdp.data.side_inputs import SideInputs
from hfdp.exceptions import UnreachableBoundError
from hfdp.fairness.bounds import make_requirements

from reference import long_but, meets


def least_cost(cost, groups, parity, sizes, weights, whole=True):
    """With every cluster in use. None if there is no such assignment."""
    n_rows, count = cost.shape
    rows, lower, upper = [np.kron(np.eye(n_rows), np.ones(count))], [1] * n_rows, [1] * n_rows
    for k in np.eye(count):
        rows.append(np.kron(np.ones(n_rows), k))
        lower.append(max(sizes[0], 1))
        upper.append(sizes[1])
        for _, values in groups.items():
            rates = [weights * (values == v) / weights[values == v].sum() for v in set(values)]
            for one, other in permutations(rates, 2):
                rows.append(np.kron(1e3 * (one - parity * other), k))
                lower.append(0)
                upper.append(np.inf)
    constraints = LinearConstraint(np.vstack(rows), lower, upper)
    costs = (cost * weights[:, None]).ravel()
    return milp(costs, constraints=constraints, integrality=whole, bounds=Bounds(0, 1)).fun


def posed(groups, parity, sizes, weights=None):
    """The quota, and the order in which it has the rows."""
    given = {"min_parity": parity, "min_balance": None, "epsilon": None, "protect": "each"}
    bound = make_requirements(given | {"min_cluster_size": sizes[0], "max_cluster_size": sizes[1]})
    found = SideInputs(groups, sample_weight=weights).groups(len(groups), None, each=True)
    order = np.argsort(found.codes, kind="stable")
    return make_quota(found.take(order), bound.of_columns(tuple(groups))), order, found.names


# One process solves each problem, once.
pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("programs")]

SEEDS = range(36)


@cache
def case(seed):
    """A small random problem: the cost, groups, parity, limits on the size and weights."""
    rng = np.random.default_rng(seed)
    n_rows, count = int(rng.choice([12, 20, 40])), int(rng.integers(2, 4))
    groups = pd.DataFrame({"a": rng.integers(2, size=n_rows), "b": rng.integers(3, size=n_rows)})
    points = rng.normal(size=(n_rows, 2)) + groups.to_numpy()
    cost = ((points[:, None] - rng.normal(1, 1, size=(count, 2))) ** 2).sum(axis=2)
    weights = rng.uniform(0.5, 2, n_rows) if seed % 3 == 0 else np.ones(n_rows)
    parity = rng.choice([0.6, 0.8, 0.9])
    # The largest size leaves no cluster empty, as the program does not.
    sizes = (int(rng.integers(1, n_rows // count + 1)), -(-n_rows // (count - 1)) - 1)
    return cost, groups, parity, sizes, weights


@cache
def is_taken_on(seed):
    cost, *asked = case(seed)
    return posed(*asked)[0].reaches(cost.shape[1])


def refusal(seed):
    """The error's text, or None if the problem is taken on."""
    cost, *asked = case(seed)
    quota, _, names = posed(*asked)
    if quota.reaches(cost.shape[1]):
        return None
    with pytest.raises(UnreachableBoundError) as caught:
        quota.require(names, cost.shape[1])
    return str(caught.value)


@cache
def best_cost(seed):
    return least_cost(*case(seed))


@pytest.mark.parametrize("seeds", long_but([0], [SEEDS[:12], SEEDS[12:]]), ids=str)
def test_the_search_gives_up_on_no_problem_that_has_an_answer(seeds):
    missed = [seed for seed in seeds if not is_taken_on(seed) and best_cost(seed) is not None]
    assert missed == []


@pytest.mark.parametrize("seed", long_but(range(12), SEEDS))
def test_the_cost_is_within_a_percent_and_a_refusal_is_right(seed):
    cost, groups, parity, sizes, weights = case(seed)
    best, n_rows = best_cost(seed), len(cost)
    if message := refusal(seed):
        assert best is None or "gave up" in message
        return
    quota, order, _ = posed(groups, parity, sizes, weights)
    labels = quota.assign(np.ascontiguousarray(-cost[order].T))[np.argsort(order)]
    assert meets(labels, groups, {"min_parity": parity}, sizes, weights)
    assert weights @ cost[np.arange(n_rows), labels] <= 1.01 * best


def test_the_prices_give_the_best_fractional_table():
    """Cooled prices, against the linear program in which rows may be divided."""
    rng = np.random.default_rng(0)
    groups = pd.DataFrame({"a": rng.integers(2, size=300), "b": rng.integers(3, size=300)})
    points = rng.normal(size=(300, 2)) + groups.to_numpy()
    cost = ((points[:, None] - rng.normal(1, 1, size=(3, 2))) ** 2).sum(axis=2)
    quota, order, _ = posed(groups, 0.9, (80, 110))
    scores, shares = np.ascontiguousarray(-cost[order].T), np.empty((3, 300))
    prices = quota.no_prices(3)
    for temperature in (3, 1, 0.3, 0.1, 0.02):
        quota.soften(scores, prices, temperature, 0.01, 60, shares)
    best = least_cost(cost, groups, 0.9, (80, 110), np.ones(300), whole=False)
    assert -(scores * shares).sum() == pytest.approx(best, rel=0.005)
