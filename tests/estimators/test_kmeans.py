import numpy as np
import pandas as pd
import pytest
from sklearn.cluster import KMeans
from sklearn.datasets import make_blobs

from hfdp import FairKMeans

from enumeration import partitions, tiny_table
from reference import counts, is_fair, may_warn, simulation


def inertia(X, labels):
    return ((X - pd.DataFrame(X).groupby(labels).transform("mean").to_numpy()) ** 2).sum()


@pytest.mark.parametrize("seed", range(5))
def test_it_finds_the_best_fair_clustering_of_a_tiny_table(seed):
    X, groups = tiny_table((4, 4), seed)
    fair = [z for z in partitions(8, 2) if z.any() and is_fair(counts(z, groups))]
    model = FairKMeans(2, n_init=10, random_state=0).fit(X, sensitive_features=groups)
    assert model.inertia_ == pytest.approx(min(inertia(X, z) for z in fair))


@pytest.mark.parametrize("n_rows", [900, 30_000])
def test_without_a_bound_it_is_as_good_as_k_means(n_rows):
    X, truth = make_blobs(n_rows, 4, centers=7, cluster_std=2.5, random_state=0)
    model = FairKMeans(7, min_parity=0, random_state=0).fit(X, sensitive_features=truth % 2)
    assert model.inertia_ == pytest.approx(inertia(X, model.labels_))
    assert model.inertia_ < 1.002 * KMeans(7, n_init=10, random_state=0).fit(X).inertia_


@pytest.mark.parametrize("rows", [100, 8000])
@pytest.mark.parametrize("bound", [{}, {"min_parity": 1}, {"min_balance": 0.49}, {"epsilon": 1e-3}])
@may_warn("min_parity=1 rounds")
def test_the_bound_holds_with_any_threads(rows, bound):
    X, groups, _ = (part[rows // 2 :] for part in simulation(0, 3, rows=rows))
    one, two = (
        FairKMeans(5, n_jobs=n, random_state=0, **bound).fit(X, sensitive_features=groups)
        for n in (1, 2)
    )
    assert (one.labels_ == two.labels_).all()
    assert is_fair(counts(one.labels_, groups), **bound)
    assert (np.diff(np.bincount(one.labels_, minlength=5)) <= 0).all()
    assert is_fair(counts(one.assign(X + 1, sensitive_features=groups), groups), **bound)
    assert (one.predict(X, sensitive_features=groups) == one.labels_).mean() > 0.95


def test_standardising_makes_units_irrelevant():
    X, groups, _ = simulation(0)
    model = FairKMeans(3, standardize=True, random_state=0)
    assert (
        model.fit_predict(X, sensitive_features=groups)
        == model.fit_predict(X * [1, 1e4], sensitive_features=groups)
    ).all()
    assert model.inertia_ == pytest.approx(inertia(X / X.std(axis=0), model.labels_))


def test_what_k_means_cannot_take_is_named():
    with pytest.raises(ValueError, match="'a' is nominal"):
        FairKMeans(1).fit(pd.DataFrame({"a": list("xyz")}))
    with pytest.raises(ValueError, match="missing value"):
        FairKMeans(1).fit([[1], [np.nan]])


def test_a_few_distinct_rows_give_about_the_same_cost_for_every_seed():
    X, groups, _ = simulation(0, rows=10_000)
    fits = (
        FairKMeans(4, random_state=seed).fit(X.round(-1), sensitive_features=groups)
        for seed in range(6)
    )
    costs = [model.inertia_ for model in fits]
    assert max(costs) < 1.05 * min(costs)
