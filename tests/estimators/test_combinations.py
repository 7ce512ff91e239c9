"""Weights, sizes, attributes and advice, where they meet."""

import re
from ast import literal_eval

import numpy as np
import pandas as pd
import pytest
from sklearn.cluster import KMeans

from hfdp import HFDP, FairKMeans, compare, load, rules
from hfdp.exceptions import HFDPWarning, UnreachableBoundError

from reference import RULE_FALLS_SHORT, long_but, may_warn, meets, short_chains

pytestmark = [short_chains, pytest.mark.usefixtures("few_refits"), may_warn(RULE_FALLS_SHORT)]

EM = {"method": "em", "n_chains": 1, "random_state": 0}


def blobs(n_rows, seed=0):
    rng = np.random.default_rng(seed)
    truth = rng.choice(3, n_rows, p=[0.5, 0.3, 0.2])
    X = 7.0 * np.eye(3)[truth, :2] + rng.normal(size=(n_rows, 2))
    return X, np.where(rng.random(n_rows) < 0.4 + 0.1 * truth, "f", "m"), rng


def cost(X, labels, weights):
    sums = pd.DataFrame(X * weights[:, None]).groupby(labels).transform("sum").to_numpy()
    return weights @ ((X - sums / np.bincount(labels, weights)[labels, None]) ** 2).sum(axis=1)


@pytest.mark.parametrize(
    "model", [FairKMeans(4, random_state=0), HFDP(4, **EM), HFDP(4, adaptive=False, **EM)], ids=str
)
def test_rows_of_weight_0_take_up_places(tmp_path, model):
    X, sex, rng = blobs(160)
    weights = rng.uniform(0.5, 2, 160) * (X[:, 0] < 7) * (np.arange(160) % 9 > 0)
    model.set_params(min_parity=0.8, min_cluster_size=40, max_cluster_size=40)
    given = {"sensitive_features": sex, "sample_weight": weights}
    model.fit(X, **given).save(tmp_path / "m")
    for labels in (model.labels_, load(tmp_path / "m").assign(X, **given)):
        assert meets(labels, {"sex": sex}, {"min_parity": 0.8}, (40, 40), weights)


def test_a_weighted_models_rows_without_weights_get_a_warning():
    X, sex, rng = blobs(200)
    model = FairKMeans(3, random_state=0)
    model.fit(X, sensitive_features=sex, sample_weight=rng.uniform(0.5, 2, 200))
    model.predict(X, sensitive_features=sex)
    with pytest.warns(HFDPWarning, match="fitted with weights, but these rows have none"):
        model.assign(X, sensitive_features=sex)
    with pytest.warns(HFDPWarning, match="fitted with weights, but these rows have none"):
        rules(model, X, sensitive_features=sex)


@pytest.mark.parametrize(
    ("n_rows", "count", "n_groups", "spread"),
    long_but([0, 1], [(120, 20, 2, 0.5), (600, 20, 3, 1.0), (200, 50, 2, 0.5), (1920, 80, 2, 1.0)]),
)
def test_weighted_teams_are_nearly_as_compact_as_unweighted_ones(n_rows, count, n_groups, spread):
    rng, size = np.random.default_rng(1), n_rows // count
    X, groups = rng.normal(size=(n_rows, 2)), np.arange(n_rows) % n_groups
    weights = rng.lognormal(0, spread, n_rows)
    model = FairKMeans(count, min_cluster_size=size, max_cluster_size=size, random_state=0)
    unweighted = model.set_params(n_init=1).fit(X, sensitive_features=groups).labels_
    labels = model.fit(X, sensitive_features=groups, sample_weight=weights).labels_
    assert meets(labels, {"g": groups}, {"min_parity": 0.95}, (size, size), weights)
    assert cost(X, labels, weights) < 2 * cost(X, unweighted, weights)


@pytest.mark.parametrize(
    "model",
    [FairKMeans(3, random_state=0), FairKMeans(3, blind=True, random_state=0), HFDP(3, **EM)],
    ids=str,
)
def test_many_light_rows_get_no_cluster(model):
    X, _, rng = blobs(450)
    X = np.vstack([X, rng.normal(-12, 1, (150, 2))])
    sex, weights = np.arange(600) % 2, np.repeat([1.0, 0.001], [450, 150])
    model.set_params(min_parity=0).fit(X, sensitive_features=sex, sample_weight=weights)
    theirs = KMeans(3, n_init=10, random_state=0).fit(X, sample_weight=weights).labels_
    assert cost(X, model.labels_, weights) < 1.05 * cost(X, theirs, weights)


@pytest.mark.parametrize("model", [FairKMeans(5, random_state=0), HFDP(5, **EM)], ids=str)
def test_a_least_size_keeps_every_segment(model):
    X, sex, _ = blobs(400)
    model.set_params(min_cluster_size=0.18, min_parity=0.8).fit(X, sensitive_features=sex)
    new, new_sex, _ = blobs(300, seed=1)
    assert np.bincount(model.assign(new, sensitive_features=new_sex), minlength=5).min() >= 54
    table = compare(model, X, sensitive_features=sex, n_clusters=[4, 5], n_resamples=0)
    assert table["smallest"].min() >= 0.18


@pytest.mark.slow
def test_each_attribute_with_sizes_samples_beside_rows_without_any_group():
    X, sex, rng = blobs(200)
    groups = pd.DataFrame({"sex": sex, "old": rng.choice(["y", "n"], 200)}, dtype=object)
    groups.iloc[:5] = None
    model = HFDP(3, protect="each", exempt=[np.nan], min_cluster_size=20, min_parity=0.8)
    model.set_params(n_chains=1, n_warmup=5, n_draws=10, random_state=0)
    low, high = model.fit(X, sensitive_features=groups).summary().parity_interval
    assert 0.8 <= low <= high


def offers(message):
    """Each way out that an error gives, as changes to the arguments."""
    for way in re.search(r"reached is (.*?)\.( Unlike|$)", message)[1].split("; or "):
        pairs = re.findall(r"(\w+)=(\{.*?\}|[\d.e-]*\d)", way)
        changes = {name: literal_eval(text) for name, text in pairs}
        if "without the sizes" in way:
            changes = {"min_cluster_size": None, "max_cluster_size": None}
        yield changes


ASKED = [
    {"min_balance": 0.9},
    {"min_balance": 0.9, "min_cluster_size": 14},
    {"min_parity": 0.99},
    {"min_parity": 0.99, "max_cluster_size": 10},
    {"min_parity": 0.99, "min_cluster_size": 20},
    {"min_balance": {"sex": 0.9, "old": 0.3}},
    pytest.param({"min_parity": {"sex": 0.99, "old": 0.3}}, marks=pytest.mark.long),
    {"epsilon": 1e-6, "min_cluster_size": 14},
]


@pytest.mark.parametrize("asked", ASKED, ids=str)
def test_every_way_out_works_when_it_is_followed(asked):
    X = blobs(59)[0]
    groups = pd.DataFrame({"sex": np.arange(59) < 17, "old": np.arange(59) % 3 == 0})
    groups = groups if dict in map(type, asked.values()) else groups["sex"]
    asked = asked | {"n_clusters": 4, "n_init": 1, "random_state": 0}
    with pytest.raises(UnreachableBoundError) as error:
        FairKMeans(**asked).fit(X, sensitive_features=groups)
    for changes in offers(str(error.value)):
        assert changes
        assert all(own["old"] == 0.3 for own in changes.values() if isinstance(own, dict))
        FairKMeans(**asked | changes).fit(X, sensitive_features=groups)
