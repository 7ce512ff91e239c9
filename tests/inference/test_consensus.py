"""The fair clustering with the fewest expected errors."""

from itertools import product

import numpy as np
import pytest
from scipy.optimize import Bounds, LinearConstraint, milp

from hfdp.assignment.quota import Quota
from hfdp.fairness.bounds import make_bound
from hfdp.inference.consensus import fewest_errors, find_consensus

from reference import counts, is_fair


def leaning(rng, groups, n_clusters):
    """Probabilities (K, N) under which each group prefers a cluster of its own."""
    return np.array([rng.dirichlet(0.4 + np.eye(n_clusters)[a]) for a in groups]).T.copy()


def rows_right(chances, labels):
    return np.take_along_axis(chances, labels[None], axis=0).sum()


@pytest.mark.parametrize("bound", [{"min_parity": 0.7}, {"min_balance": 0.6}, {"epsilon": 0.03}])
def test_it_is_within_a_row_of_the_best_of_every_fair_labelling(bound):
    groups = np.repeat([0, 1], [6, 6])
    every = np.array(list(product([0, 1], repeat=12)))[1:-1]
    in_second = np.column_stack([every[:, :6].sum(axis=1), every[:, 6:].sum(axis=1)])
    fair = np.array([is_fair(np.column_stack([6 - own, own]), **bound) for own in in_second])
    quota, shortfalls = Quota.of(np.bincount(groups), make_bound(**bound)), []
    for seed in range(20):
        chances = leaning(np.random.default_rng(seed), groups, 2)
        labels = fewest_errors(quota, chances)
        assert is_fair(counts(labels, groups), **bound)
        best = np.take_along_axis(chances, every[fair], axis=0).sum(axis=1).max()
        shortfalls.append(best - rows_right(chances, labels))
    # The table of counts is found by rounding, which on so few rows can miss the best one.
    assert np.median(shortfalls) < 0.1
    assert max(shortfalls) < 1


@pytest.mark.parametrize("seed", range(3))
def test_it_is_within_a_row_of_an_integer_program(seed):
    groups, n_clusters, parity = np.repeat([0, 1], [90, 150]), 3, 0.9
    chances = leaning(np.random.default_rng(seed), groups, n_clusters)
    rates = (groups == np.arange(2)[:, None]) / np.bincount(groups)[:, None]
    constraints = [
        LinearConstraint(np.tile(np.eye(len(groups)), n_clusters), 1, 1),
        LinearConstraint(np.kron(np.eye(n_clusters), rates - parity * rates[::-1]), 0),
    ]
    best = milp(-chances.ravel(), constraints=constraints, integrality=1, bounds=Bounds(0, 1))
    labels = fewest_errors(Quota.of(np.bincount(groups), make_bound(parity)), chances)
    assert is_fair(counts(labels, groups), parity)
    assert not is_fair(counts(chances.argmax(axis=0), groups), parity)
    assert -best.fun - 1 < rows_right(chances, labels) < -best.fun + 0.05


FREE = Quota.of(np.array([6]), make_bound(0))


def test_votes_are_counted_whatever_the_clusters_are_called():
    labelings = np.array([[0, 0, 1, 1, 1, 1], [2, 2, 0, 0, 0, 0], [1, 1, 1, 0, 0, 0]])
    found = find_consensus(FREE, labelings, np.array([0, 0, 0, 1, 1, 1]), np.zeros((2, 6)), 2)
    assert found.labels.tolist() == [0, 0, 1, 1, 1, 1]
    np.testing.assert_allclose(found.membership[:, 0], [1, 1, 1 / 3, 0, 0, 0])


def test_equal_votes_go_as_the_model_leans():
    labelings = np.array([[0, 0, 0, 0, 1, 1], [0, 0, 1, 1, 1, 1]])
    leanings = np.log([[0.9, 0.9, 0.4, 0.6, 0.1, 0.1], [0.1, 0.1, 0.6, 0.4, 0.9, 0.9]])
    found = find_consensus(FREE, labelings, labelings[0], leanings, 2)
    assert found.labels.tolist() == [0, 0, 1, 0, 1, 1]


@pytest.mark.parametrize("fewest", [2, 3])
def test_a_cluster_that_no_row_prefers_is_kept_only_if_it_must_be(fewest):
    labelings = np.array([[0, 0, 0, 1, 1, 2], [0, 0, 0, 1, 1, 1], [0, 0, 0, 1, 1, 1]])
    found = find_consensus(FREE, labelings, labelings[0], np.zeros((3, 6)), fewest)
    assert found.labels.tolist() == [0, 0, 0, 1, 1, fewest - 1]
    assert found.membership.shape == (6, fewest)
    np.testing.assert_allclose(found.membership.sum(axis=1), 1)
