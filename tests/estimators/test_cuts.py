"""More segments than are natural."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from sklearn.cluster import KMeans
from sklearn.metrics import adjusted_rand_score

from hfdp import HFDP, load
from hfdp.exceptions import HFDPWarning, UnreachableBoundError

from reference import blurred_groups, counts, is_fair, short_chains

pytestmark = short_chains

QUICK = {"n_chains": 2, "n_warmup": 20, "n_draws": 100, "random_state": 0}


def em(*count, **arguments):
    return HFDP(*count, method="em", n_chains=1, random_state=0, **arguments)


def crowd(n_rows=1000, seed=0):
    """One long cloud."""
    rng = np.random.default_rng(seed)
    return rng.normal(size=(n_rows, 1)) + 0.5 * rng.normal(size=(n_rows, 3)), np.arange(n_rows) % 2


def unequal(n_rows=1000):
    """Three natural clusters, beside a category and some gaps that say nothing of them."""
    rng = np.random.default_rng(0)
    truth = np.repeat([0, 1, 2], np.array([80, 14, 6]) * n_rows // 100)
    X = rng.normal(size=(n_rows, 3)) + np.array([[0, 0, 0], [9, 0, 0], [0, 9, 0]])[truth]
    X[rng.random(n_rows) < 0.1, 2] = np.nan
    table = pd.DataFrame(X, columns=list("abc")).assign(shop=rng.choice(list("pqr"), n_rows))
    return table, pd.Series(np.arange(n_rows) % 2), truth


def keeps_borders(labels, truth):
    return counts(truth, labels).max(axis=1).sum() >= 0.99 * len(truth)


def test_a_crowd_is_cut_only_when_that_is_asked_for():
    X, groups = crowd()
    whole = em().fit(X, sensitive_features=groups)
    assert whole.n_clusters_ == 1
    assert "no natural clusters. To divide the rows anyway" in whole.summary().nature
    model = em(min_clusters=2).fit(X, sensitive_features=groups)
    assert model.n_natural_clusters_ == model.summary().n_natural_clusters == 1 < model.n_clusters_
    assert "segments are cuts" in str(model.summary())
    peer = KMeans(model.n_clusters_, n_init=5, random_state=0).fit_predict(X)
    assert adjusted_rand_score(peer, model.labels_) > 0.8


def test_more_cuts_are_made_where_they_reproduce_and_the_fewest_do_not():
    """A triangle can be halved in three ways that are equally good, but has one way into thirds."""
    corners = np.array([[0, 1], [-(0.75**0.5), -0.5], [0.75**0.5, -0.5]])
    X = np.random.default_rng(0).dirichlet([1, 1, 1], 3000) @ corners
    model = em(min_clusters=2).fit(X, sensitive_features=np.arange(3000) % 2)
    assert model.n_natural_clusters_ == 1
    assert model.n_clusters_ >= 3


def test_enough_natural_clusters_are_not_cut():
    X, groups, truth = unequal()
    model = em(min_clusters=2).fit(X, sensitive_features=groups)
    assert adjusted_rand_score(truth, model.labels_) > 0.99
    assert model.summary().nature == "The 3 segments are natural clusters."


def test_a_tiny_cluster_is_kept_but_does_not_make_up_the_minimum():
    X, groups = crowd()
    X[:12] += 60
    model = em(min_clusters=2).fit(X, sensitive_features=groups)
    assert model.n_natural_clusters_ == 2 < model.n_clusters_
    assert np.array_equal(model.labels_ == model.n_clusters_ - 1, np.arange(1000) < 12)


def test_a_cluster_that_the_bound_would_shrink_to_a_few_rows_is_given_up():
    """The small cluster is all of one group, and cheaper to empty than to fill with the other."""
    rng = np.random.default_rng(0)
    truth = np.repeat([0, 1, 2], [600, 600, 80])
    X = np.array([[0, 0], [0, 9], [7, 0]])[truth] + rng.normal(size=(1280, 2))
    groups = np.where(truth == 2, 0, np.arange(1280) % 5 > 0)
    model = em(components="shared").fit(X, sensitive_features=groups)
    assert model.n_clusters_ == 2
    assert model.summary().nature == "The data show 3 natural clusters, which are joined into 2."


@pytest.mark.slow
@pytest.mark.parametrize("n_clusters", [4, 7])
def test_cuts_keep_the_natural_borders_and_are_of_useful_size(tmp_path, n_clusters):
    X, groups, truth = unequal()
    model = HFDP(n_clusters, **QUICK).fit(X, sensitive_features=groups)
    assert (model.n_clusters_, model.n_natural_clusters_) == (n_clusters, 3)
    assert keeps_borders(model.labels_, truth)
    assert np.bincount(model.labels_).min() >= 50
    cuts = np.flatnonzero(counts(truth, model.labels_).argmax(axis=1) == 0)
    assert f"{cuts[-2]} and {cuts[-1]} are cuts of one of them" in model.summary().nature

    assert (model.posterior_.n_clusters == n_clusters).all()
    assert all(is_fair(counts(draw, groups)) for draw in model.posterior_.labels[0])
    assert (model.membership_.argmax(axis=1) == model.labels_).mean() > 0.95
    centres = model.summary().clusters.query("quantity == 'centre'")
    assert centres.estimate.between(centres.lower, centres.upper).mean() > 0.9

    model.save(tmp_path / "m")
    again = load(tmp_path / "m")
    assert again.summary().to_dict() == model.summary().to_dict()
    assert (again.predict(X, sensitive_features=groups) == model.labels_).mean() > 0.99
    assert is_fair(counts(again.assign(X[::3], sensitive_features=groups[::3]), groups[::3]))


def test_cuts_of_a_long_tail_are_of_useful_size():
    X = np.random.default_rng(0).lognormal(0, [0.5, 1.5, 2], (1500, 3))
    labels = em(5).fit_predict(X, sensitive_features=np.arange(1500) % 2)
    assert np.bincount(labels).min() >= 0.03 * 1500


def test_cuts_on_dask():
    X, groups, truth = unequal(30_000)
    table = dd.from_pandas(X.assign(group=groups), npartitions=4)
    model = em(5).fit(table[list(X)], sensitive_features=table["group"])
    labels = model.labels_.compute().to_numpy()
    assert (model.n_clusters_, model.n_natural_clusters_) == (5, 3)
    assert keeps_borders(labels, truth)
    assert is_fair(counts(labels, groups))
    assert (model.predict(X, sensitive_features=groups) == labels).mean() > 0.98


@pytest.mark.slow
@pytest.mark.parametrize(
    "arguments",
    [{"family": "t"}, {"select_features": True}, {"components": "separate"}, {"exempt": [2]}, {}],
    ids=str,
)
def test_cuts_go_with_every_extension(arguments):
    X, groups, truth = unequal(500)
    beside = {"sensitive_features": groups.mask(X.index % 25 == 0, 2 * ("exempt" in arguments))}
    if not arguments:
        beside = {"group_probabilities": blurred_groups(groups, 0.8)}
    model = HFDP(4, min_parity=0.8, **QUICK, **arguments).fit(X, **beside)
    assert (model.n_clusters_, model.n_natural_clusters_) == (4, 3)
    assert model.posterior_.parity.min() >= 0.8 <= model.parity_
    assert keeps_borders(model.labels_, truth)
    assert (model.predict(X, **beside) == model.labels_).mean() > 0.97


def test_the_plain_model_takes_a_minimum_too():
    X, groups = crowd(300)
    with pytest.warns(HFDPWarning, match="do not support n_clusters=3"):
        model = em(min_clusters=3, adaptive=False).fit(X, sensitive_features=groups)
    assert (model.n_clusters_, model.n_natural_clusters_) == (3, 1)


def test_a_minimum_that_cannot_be_met_is_refused():
    X, groups = crowd(100)
    with pytest.raises(UnreachableBoundError):
        em(min_clusters=2).fit(X, sensitive_features=np.arange(100) == 0)
    with pytest.raises(ValueError, match="min_clusters=5 is above max_clusters=4"):
        em(min_clusters=5, max_clusters=4).fit(X, sensitive_features=groups)
