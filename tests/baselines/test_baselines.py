import itertools

import numpy as np
import pytest
from sklearn.metrics import adjusted_rand_score

from hfdp.baselines import Fairlets, MultiColour, ProbabilisticFair, solvers

from reference import blurred_groups, counts, is_fair, simulation


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("most", [2, 3])
def test_fairlets_are_the_cheapest_stars(seed, most):
    cost = np.random.default_rng(seed).random((3, 4))
    covers = np.array(list(itertools.product([0, 1], repeat=12))).reshape(-1, 3, 4)
    degrees = np.hstack([covers.sum(axis=1), covers.sum(axis=2)])
    best = (covers * cost).sum(axis=(1, 2))[((degrees >= 1) & (degrees <= most)).all(axis=1)].min()
    stars = solvers.fairlets(cost, most)
    assert cost[stars[:3, None] == stars[3:]].sum() == pytest.approx(best)


def test_rounding_costs_no_more_and_moves_a_count_by_at_most_one():
    rng = np.random.default_rng(0)
    cost, divided, shares = (
        rng.random((3, 40)),
        rng.dirichlet([1] * 3, 40).T,
        rng.dirichlet([1, 1], 40).T,
    )
    whole = np.eye(3)[solvers.round_by_flow(cost, shares, divided)].T
    assert (whole * cost).sum() <= (divided * cost).sum()
    assert abs((whole - divided).sum(axis=1)).max() < 1
    assert abs((whole - divided) @ shares.T).max() <= 1


@pytest.mark.parametrize(
    ("model", "n_groups", "skipped", "bound"),
    [
        (Fairlets(2), 2, 0, {"min_balance": 1}),
        (Fairlets(2), 2, 70, {"min_balance": 0.5}),
        (MultiColour(2), 4, 0, {"min_balance": 1}),
        (MultiColour(2), 3, 70, {"min_balance": 0.5}),
        (ProbabilisticFair(2), 3, 70, {"min_parity": 0.95}),
    ],
)
def test_each_finds_the_clusters_and_keeps_its_guarantee(model, n_groups, skipped, bound):
    X, groups, truth = (part[skipped:] for part in simulation(0, n_groups))
    labels = model.set_params(random_state=0).fit_predict(X, sensitive_features=groups)
    assert is_fair(counts(labels, groups), **bound)
    assert adjusted_rand_score(truth, labels) > 0.7
    assert is_fair(counts(model.assign(X + 1, sensitive_features=groups), groups), **bound)


def test_uncertain_groups():
    X, groups, _ = simulation(0)
    shares = blurred_groups(groups, 0.9)
    labels = ProbabilisticFair(4, random_state=0).fit_predict(X, group_probabilities=shares)
    assert is_fair(shares.T @ np.eye(4)[labels])
    with pytest.raises(ValueError, match="Use ProbabilisticFair"):
        Fairlets(2).fit(X, group_probabilities=shares)
