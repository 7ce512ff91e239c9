import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import cdist
from sklearn.cluster import KMeans
from sklearn.datasets import make_blobs

from hfdp import FairKMeans

from enumeration import partitions, tiny_table
from reference import RULE_FALLS_SHORT, counts, is_fair, may_warn, simulation


def inertia(X, labels):
    return ((X - pd.DataFrame(X).groupby(labels).transform("mean").to_numpy()) ** 2).sum()


@pytest.mark.slow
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


@pytest.mark.slow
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
    labels = model.fit_predict(X, sensitive_features=groups)
    for units in ([1, 1e4], [1e300, 1e-300]):
        assert (model.fit_predict(X * units, sensitive_features=groups) == labels).all()
    assert model.inertia_ == pytest.approx(inertia(X / X.std(axis=0), model.labels_))


def mixed_table(rows):
    """A table with categories and gaps, its groups, and the points that the docs make of it."""
    X, groups, truth = simulation(0, rows=rows)
    rng = np.random.default_rng(1)
    plan = np.array(list("abcd"))[truth + rng.integers(3, size=len(X))]
    size = pd.Categorical.from_codes(rng.integers(3, size=len(X)), list("sml"), ordered=True)
    table = pd.DataFrame({"plan": plan, "x": X[:, 0], "size": size, "owner": X[:, 1] > 6})
    table.iloc[:, :3] = table.iloc[:, :3].mask(rng.random((len(X), 3)) < 0.1)
    plans = pd.get_dummies(table["plan"], dtype=float).mask(table["plan"].isna())
    sizes = table["size"].cat.codes.mask(table["size"].isna())
    parts = [plans, table[["x"]], sizes.to_frame(), table[["owner"]] * 1.0]
    return table, groups, parts


@pytest.mark.parametrize("rows", [200, 9000])
@pytest.mark.parametrize("standardize", [False, True])
def test_categories_and_gaps_count_as_documented(rows, standardize):
    table, groups, parts = mixed_table(rows)
    if standardize:
        parts = [own / np.sqrt(own.var(ddof=0).sum()) for own in parts]
    points = np.hstack([own.fillna(own.mean()) for own in parts])
    model = FairKMeans(3, standardize=standardize, random_state=0)
    distances = model.fit_transform(table, sensitive_features=groups)
    centres = pd.DataFrame(points).groupby(model.labels_).mean()
    # On a large table, the means that fill the gaps are a sample's.
    tolerance = 1e-7 if rows == 200 else 0.05
    np.testing.assert_allclose(distances, cdist(points, centres), atol=tolerance)
    assert model.inertia_ == pytest.approx(inertia(points, model.labels_), rel=tolerance / 10)
    assert model.score(table) == pytest.approx(-(distances.min(axis=1) ** 2).mean())
    np.testing.assert_allclose(model.cluster_centers_[:, 1], table.x.groupby(model.labels_).mean())
    assert is_fair(counts(model.labels_, groups))
    said = " ".join(model.summary().changes)
    assert "mean in 'plan', 'x', 'size'" in said
    assert ("on a sample of 16,000 rows" in said) == (rows == 9000)


def test_transform_names_its_columns():
    table, groups, _ = mixed_table(50)
    model = FairKMeans(2, random_state=0).set_output(transform="pandas")
    found = model.fit_transform(table, sensitive_features=groups)
    assert list(found) == ["fairkmeans0", "fairkmeans1"]


@may_warn(RULE_FALLS_SHORT)
def test_a_few_distinct_rows_give_about_the_same_cost_for_every_seed():
    X, groups, _ = simulation(0, rows=10_000)
    fits = (
        FairKMeans(4, random_state=seed).fit(X.round(-1), sensitive_features=groups)
        for seed in range(6)
    )
    costs = [model.inertia_ for model in fits]
    assert max(costs) < 1.05 * min(costs)
