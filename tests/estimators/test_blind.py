"""A blind fit's labels are those of `predict(X)`, and meet the bound by the tests' own counts."""

import re

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from sklearn.cluster import KMeans
from sklearn.metrics import adjusted_rand_score

from hfdp import HFDP, FairKMeans, compare, load, metrics, scorecard, stability
from hfdp.exceptions import HFDPWarning, UnreachableBoundError

from databases import awkward_table
from reference import blurred_groups, counts, is_fair, meets, public_file

pytestmark = pytest.mark.usefixtures("few_refits")


def with_proxy(n_rows, seed=0, shift=1.0):
    """One synthetic crowd, in which the groups differ in the first column."""
    rng = np.random.default_rng(seed)
    sex = rng.random(n_rows) < 0.35
    X = rng.normal(size=(n_rows, 3)) * [1.5, 1, 1] + np.outer(sex, [shift, 0, 0])
    return pd.DataFrame(X, columns=["income", "b", "c"]), sex


def blind(kind, count=4, **arguments):
    method = {} if kind is FairKMeans else {"method": "em"}
    return kind(count, **{"blind": True, "random_state": 0} | method | arguments)


both = pytest.mark.parametrize("kind", [FairKMeans, HFDP])


@both
def test_numbers_categories_gaps_and_copies(kind, tmp_path):
    X, sex = awkward_table(0)
    X, sex = pd.concat([X, X[:100]]), np.append(sex, sex[100:200])
    model = blind(kind).fit(X, sensitive_features=sex)
    assert is_fair(counts(model.predict(X), sex))
    assert (model.labels_[:100] == model.labels_[400:]).all()
    assert np.bincount(model.labels_).min() >= 25
    model.save(tmp_path / "m")
    for groups in (None, sex[::-1], ["unheard of"] * 500):
        assert (load(tmp_path / "m").predict(X, sensitive_features=groups) == model.labels_).all()


@both
def test_each_column_with_weights_and_sizes(kind):
    (X, sex), rng = with_proxy(900), np.random.default_rng(1)
    race = np.where(
        rng.random(900) < 0.1, None, (X["b"] + 2 * rng.normal(size=900)).round().clip(-1, 1)
    )
    groups, weights = pd.DataFrame({"sex": sex, "race": race}), rng.integers(4, size=900)
    bound = {"min_parity": {"sex": 0.95, "race": 0.8}}
    model = blind(kind, **bound, min_cluster_size=200, max_cluster_size=247, exempt=[np.nan])
    model.fit(X, sensitive_features=groups, sample_weight=weights)
    assert (model.predict(X) == model.labels_).all()
    assert meets(model.labels_, groups, bound, (200, 247), weights)


@both
def test_probabilities_of_groups(kind):
    X, sex = with_proxy(600)
    chances = blurred_groups(sex * 1, 0.8)
    labels = blind(kind).fit(X, group_probabilities=chances).predict(X)
    assert is_fair(chances.T @ np.eye(4)[labels])


@both
@pytest.mark.parametrize("limit", [0.95, 1])
def test_a_large_table_is_corrected_on_every_row(kind, limit, monkeypatch):
    monkeypatch.setattr("hfdp.pipeline.settings._MOST_ROWS_AT_ONCE", 10_000)
    X, sex = with_proxy(30_000)
    X = X.round(1)
    model = blind(kind, min_parity=limit).fit(X, sensitive_features=sex)
    assert (model.predict(X) == model.labels_).all()
    assert is_fair(counts(model.labels_, sex), limit)
    np.testing.assert_allclose(model.cluster_centers_, X.groupby(model.labels_).mean())
    if kind is FairKMeans:
        squares = ((X - X.groupby(model.labels_).transform("mean")) ** 2).sum(axis=None)
        assert model.inertia_ == pytest.approx(squares)


@pytest.mark.slow
@pytest.mark.parametrize(("seed", "n_rows"), [(2, 120_000), (5, 40_000)])
def test_distinct_clusters_of_a_large_table_are_mended_and_not_scattered(seed, n_rows):
    """One has more of a group, and the few rows near its border cannot make up for that."""
    rng = np.random.default_rng([seed, 0])
    sex = rng.random(n_rows) < 0.3
    kind = np.where(rng.random(n_rows) < 0.1 * sex, 0, rng.integers(4, size=n_rows))
    X = pd.DataFrame(np.random.default_rng(seed).normal(0, 1.5, (4, 5))[kind], columns=[*"abcde"])
    X += rng.normal(size=X.shape) + np.outer(sex, [1, 0.5, 0, 0, 0])
    X["b"] = np.exp(X["b"] / 3)
    area = np.where(rng.random(n_rows) < 0.2 * sex, 0, rng.integers(5, size=n_rows))
    model = blind(HFDP, random_state=seed)
    model.fit(X.assign(area=pd.Categorical(area)), sensitive_features=sex)
    assert is_fair(counts(model.labels_, sex))
    X /= X.std()
    cost = ((X - X.groupby(model.labels_).transform("mean")) ** 2).sum(axis=None)
    assert cost < 1.1 * KMeans(4, n_init=2, random_state=0).fit(X).inertia_


@both
def test_on_dask_with_the_groups_sorted(kind):
    X, sex = with_proxy(24_000)
    table = X.assign(sex=sex).sort_values("sex", ignore_index=True)
    parts = dd.from_pandas(table, npartitions=4)
    with dask.config.set(scheduler="sync"):
        model = blind(kind).fit(parts[list(X)], sensitive_features=parts["sex"])
        labels = model.labels_.compute().to_numpy()
    assert (model.predict(table[list(X)]) == labels).all()
    assert is_fair(counts(labels, table["sex"]))


def test_it_is_as_good_as_the_best_fair_threshold():
    """With one column and two segments, every single cut can be tried."""
    rng = np.random.default_rng(3)
    x = np.sort(rng.normal(size=300))
    sex = np.arange(300) % 2 == 1
    sex[100:150:4], sex[151:200:4] = True, False
    cuts = (np.arange(300) >= at for at in range(30, 271))
    costs = [
        x[z].var() * z.sum() + x[~z].var() * (~z).sum()
        for z in cuts
        if is_fair(counts(z, sex), 0.9)
    ]
    model = blind(FairKMeans, 2, min_parity=0.9).fit(x[:, None], sensitive_features=sex)
    assert not is_fair(counts(x > 0, sex), 0.9)
    assert model.inertia_ <= 1.02 * min(costs)


def test_the_rule_carries_over_to_new_rows():
    X, sex = with_proxy(20_000, shift=2)
    model = blind(FairKMeans).fit(X, sensitive_features=sex)
    free = FairKMeans(4, min_parity=0, random_state=0).fit(X, sensitive_features=sex)
    X, sex = with_proxy(200_000, seed=1, shift=2)
    assert metrics.parity(model.predict(X), sensitive_features=sex) > 0.9 > 0.3 > free.parity_


def test_natural_clusters_and_their_number_are_kept_however_small():
    rng = np.random.default_rng(0)
    truth, sex = rng.choice(3, 1500, p=[0.6, 0.37, 0.03]), rng.random(1500) < 0.5
    X = rng.normal(size=(1500, 2)) + np.array([[0, 0], [7, 0], [0, 10]])[truth]
    model = blind(HFDP, None, min_parity=0.7).fit(X, sensitive_features=sex)
    assert model.n_clusters_ == model.n_natural_clusters_ == 3
    assert adjusted_rand_score(truth, model.labels_) > 0.97


def test_a_learned_number_is_lowered_with_a_warning():
    """Of three kinds of identical rows, two have their share of each group only together."""
    kinds = np.repeat([0, 1, 2], 200)
    sex = np.arange(600) % 10 < np.array([5, 3, 7])[kinds]
    X = pd.DataFrame([[1.0, 1], [11, 5], [3, 11]], columns=["a", "b"]).iloc[kinds]
    with pytest.warns(HFDPWarning, match="segments, so there are 2"):
        model = blind(HFDP, None, adaptive=False, components="shared").fit(
            X, sensitive_features=sex
        )
    assert adjusted_rand_score(kinds > 0, model.labels_) == 1

    with pytest.raises(UnreachableBoundError) as error:
        blind(FairKMeans, 3).fit(X, sensitive_features=sex)
    for said in (
        "best reached parity 0.428",
        "with n_clusters=2",
        "with min_parity=0.42",
        "differ most in column",
    ):
        assert said in str(error.value)
    assert blind(FairKMeans, 3, min_parity=0.42).fit(X, sensitive_features=sex).parity_ >= 0.42


def test_no_segment_is_tiny_unless_the_user_allows_it():
    X, sex = with_proxy(1000)
    X.loc[:19, "c"], sex[:20] = 12, np.arange(20) < 7
    model = blind(FairKMeans).fit(X, sensitive_features=sex)
    assert np.bincount(model.labels_).min() >= 50
    assert any("at least 5.0% of the rows" in change for change in model.summary().changes)
    model = blind(FairKMeans, min_cluster_size=10).fit(X, sensitive_features=sex)
    assert np.bincount(model.labels_).min() < 30


def test_the_offered_bound_is_near_the_best_and_works():
    X, sex = with_proxy(600)
    X = X.round()
    with pytest.raises(UnreachableBoundError) as error:
        blind(FairKMeans, min_parity=0.999).fit(X, sensitive_features=sex)
    best, offer = map(float, re.findall(r"parity[ =](0\.\d+)", str(error.value))[1:])
    assert best - 0.02 < offer <= best
    assert blind(FairKMeans, min_parity=offer).fit(X, sensitive_features=sex).parity_ >= offer


def test_a_handful_of_gaps_does_not_decide_where_later_gaps_go():
    X, sex = with_proxy(3000)
    X["noise"] = np.random.default_rng(1).choice(["a", "b"], 3000, p=[0.95, 0.05])
    X.loc[X["income"].nlargest(8).index, "noise"] = None
    model = blind(HFDP).fit(X, sensitive_features=sex)
    assert np.mean(model.predict(X.assign(noise=None)) == model.labels_) > 0.9


def test_far_rows_share_a_segment_of_the_least_size():
    """The best is plain: the far rows and the nearest others, and the rest as k-means cuts it."""
    rng = np.random.default_rng(0)
    x, sex = np.sort(rng.normal(size=6000)), np.arange(6000) % 2
    x[-30:] = 40
    X = np.column_stack([x, rng.normal(size=6000)])
    rest = KMeans(3, n_init=10, random_state=0).fit(X[:-300]).inertia_
    model = blind(FairKMeans).fit(X, sensitive_features=sex)
    assert model.inertia_ < 1.05 * (rest + 300 * X[-300:].var(axis=0).sum())


def test_a_column_that_is_the_group_is_named():
    X, sex = with_proxy(400)
    X["title"] = np.where(sex, "Ms", "Mr")
    with pytest.warns(HFDPWarning, match="'title' gives a group away"):
        model = blind(FairKMeans).fit(X, sensitive_features=sex)
    assert "blind only in name" in scorecard(model, X).verdict


@both
def test_next_month_keeps_the_segments_and_their_numbers(kind):
    X, sex = with_proxy(2000)
    first = blind(kind, min_parity=0.8).fit(X, sensitive_features=sex)
    X, sex = with_proxy(2000, seed=1)
    later = blind(kind, min_parity=0.8, random_state=5).fit(
        X, sensitive_features=sex, previous=first
    )
    assert (later.predict(X) == later.labels_).all()
    assert is_fair(counts(later.labels_, sex), 0.8)
    # The crowd is round, so a fresh search could cut it anywhere.
    assert np.mean(first.predict(X) == later.labels_) > 0.7


def test_certainty_comes_from_refits_whatever_the_threads():
    X, sex = with_proxy(600)
    one, two = (
        blind(HFDP, 3, method="gibbs", n_jobs=n).fit(X, sensitive_features=sex) for n in (1, 2)
    )
    assert (one.membership_ == two.membership_).all()
    assert set(np.unique(one.membership_)) == {0, 0.25, 0.5, 0.75, 1}
    chances = one.predict_proba(X)
    assert (chances.argmax(axis=1) == one.labels_).all()
    rows = np.arange(600), one.labels_
    assert chances[rows].mean() == pytest.approx(one.membership_[rows].mean(), abs=0.08)
    assert one.summary().clusters.query("quantity == 'centre'")["lower"].notna().all()


@both
def test_stability_and_comparison_refit_blindly(kind):
    rng = np.random.default_rng(0)
    X, sex = rng.normal(size=(3000, 2)) + np.repeat([0, 8, 16], 1000)[:, None], [0, 1] * 1500
    model = blind(kind, 3, min_parity=0.8).fit(X, sensitive_features=sex)
    assert stability(model, X, sensitive_features=sex, n_resamples=3, random_state=0).overall > 0.9
    table = compare(model, X, sensitive_features=sex, n_clusters=[2, 3, 4], n_resamples=1)
    assert (table["parity"] >= 0.8).all()


def test_assign_keeps_the_bound_and_says_that_it_is_not_blind():
    X, sex = with_proxy(600)
    model = blind(FairKMeans).fit(X, sensitive_features=sex)
    assert (model.assign(X, sensitive_features=sex) == model.labels_).all()
    X, sex = with_proxy(600, seed=1)
    with pytest.warns(HFDPWarning, match="not blind"):
        assert is_fair(counts(model.assign(X, sensitive_features=sex), sex))
    with pytest.raises(ValueError, match="but this counts them"):
        model.assign(X)


def test_what_cannot_be_blind_is_refused():
    X, sex = with_proxy(100)
    with pytest.raises(ValueError, match="blind=True cannot be combined with covariates"):
        blind(HFDP).fit(X, sensitive_features=sex, covariates=X["b"])
    with pytest.raises(ValueError, match="blind=True cannot be combined with method='paper-em'"):
        blind(HFDP, method="paper-em").fit(X, sensitive_features=sex)


@both
def test_mortgages_by_race(kind):
    table = pd.read_csv(public_file("tables/mortgages.csv"))
    X = table[["pirat", "hirat", "lvrat", "chist", "mhist", "phist", "selfemp", "condomin"]]
    labels = blind(kind, min_parity=0.8).fit(X, sensitive_features=table["afam"]).labels_
    assert is_fair(counts(labels, table["afam"]), 0.8)
    assert np.bincount(labels).min() >= 0.05 * len(X) - 1
