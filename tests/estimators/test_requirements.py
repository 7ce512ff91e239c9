"""Each attribute, weights and sizes, alone and together, against counts of our own."""

import math
import re

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from sklearn.metrics import adjusted_rand_score

from hfdp import HFDP, FairKMeans, load
from hfdp.exceptions import HFDPWarning, UnreachableBoundError

from reference import RULE_FALLS_SHORT, may_warn, meets, short_chains

pytestmark = [short_chains, pytest.mark.usefixtures("few_refits")]


def people(n_rows, seed=0, gaps=False):
    """Three segments, over which three protected columns are spread unevenly."""
    rng = np.random.default_rng(seed)
    truth = rng.choice(3, n_rows, p=[0.5, 0.3, 0.2])
    X = pd.DataFrame(6.0 * np.eye(3)[truth, :2] + rng.normal(size=(n_rows, 2)), columns=["a", "b"])
    groups = pd.DataFrame(
        {
            "sex": np.where(rng.random(n_rows) < 0.4 + 0.08 * truth, "f", "m"),
            "race": np.array(list("xyz"))[rng.binomial(2, 0.4 + 0.05 * (truth == 1))],
            "old": rng.random(n_rows) < 0.3 + 0.1 * (truth == 0),
        }
    )
    if gaps:
        groups["race"] = groups["race"].mask(rng.random(n_rows) < 0.1)
    return X, groups, truth


def crossed(groups):
    return {"all": groups.astype(str).sum(axis=1).mask(groups.isna().any(axis=1))}


@st.composite
def requirements(draw):
    n_rows, seed = draw(st.sampled_from([24, 60, 150, 400])), draw(st.integers(0, 99))
    X, groups, _ = people(n_rows, seed, gaps=draw(st.booleans()))
    each = draw(st.booleans())
    groups = groups.iloc[:, : draw(st.integers(2, 3)) if each else 1]
    by_column = dict(zip(groups, (0.9, 0.5, 0), strict=False))
    bounds = [{"min_parity": p} for p in (0, 0.7, 0.9, 1)] + [{"min_balance": 0.1}]
    bound = draw(
        st.sampled_from([*bounds, {"min_parity": by_column} if each else {"epsilon": 0.01}])
    )
    weights = None
    if bound != {"min_parity": 1} and draw(st.booleans()):
        rng = np.random.default_rng(seed)
        weights = rng.lognormal(0, 0.7, n_rows) * (
            rng.random(n_rows) > draw(st.sampled_from([0, 0.1]))
        )
    least, most = draw(
        st.sampled_from([(None, None), (0.2, None), (None, 0.4), (5, 0.6), (1 / 3, 1 / 3)])
    )
    options = bound | {"min_cluster_size": least, "max_cluster_size": most, "random_state": seed}
    options |= {"protect": "each" if each else "crossed", "exempt": [np.nan]}
    count = draw(st.sampled_from([None, 3]))
    if draw(st.integers(0, 2)) == 0:
        return FairKMeans(3, n_init=1, **options), X, groups, weights, bound
    options |= {"method": draw(st.sampled_from(["em", "gibbs"])), "adaptive": draw(st.booleans())}
    model = HFDP(count, max_clusters=4, n_chains=1, n_warmup=5, n_draws=15, **options)
    return model, X, groups, weights, bound


@pytest.mark.slow
@settings(max_examples=100)
@given(requirements())
@may_warn(
    "The data do not support",
    "The number of clusters reached",
    "min_parity=1 rounds",
    "A tiny group",
    "There are .* groups",
    ".* is so tight that",
    "These .* rows (belong in|can fill only)",
    RULE_FALLS_SHORT,
)
def test_no_result_or_draw_breaks_a_bound_or_a_size(case):
    model, X, groups, weights, bound = case
    try:
        model.fit(X, sensitive_features=groups, sample_weight=weights)
    except UnreachableBoundError:
        assert len(X) <= 60 or "min_balance" in bound
        return
    n_rows = len(X)
    least, most = (
        own * n_rows if own < 1 else own
        for own in (model.min_cluster_size or 0, model.max_cluster_size or n_rows)
    )
    sizes = (math.floor(least), math.ceil(most)) if least == most else (least, most)
    columns = groups if model.protect == "each" else crossed(groups)
    posterior = getattr(model, "posterior_", None)
    for labels in (model.labels_, *(posterior.labels[0] if posterior else [])):
        assert meets(labels, columns, bound, sizes, weights)
    assert len(set(model.labels_)) == model.n_clusters_ == (model.n_clusters or model.n_clusters_)
    placed = model.assign(
        people(len(X), seed=100)[0], sensitive_features=groups, sample_weight=weights
    )
    assert meets(placed, columns, bound, sizes, weights)
    assert model.summary().parity == model.parity_


X, GROUPS, TRUTH = people(900)
EM = {"method": "em", "n_chains": 1, "random_state": 0}
EACH = {"protect": "each", "min_parity": 0.8}


def test_each_attribute_keeps_segments_that_crossing_would_lose(tmp_path):
    groups = GROUPS.assign(race=GROUPS.race.mask(np.arange(900) % 30 == 0, "rare"))
    bound = {"min_parity": {"race": 0.6, "sex": 0.9, "old": 0.8}}
    model = HFDP(**bound, **EM).fit(X, sensitive_features=groups)
    assert meets(model.labels_, groups, bound)
    assert adjusted_rand_score(TRUTH, model.labels_) > 0.8
    model.save(tmp_path / "m")
    summary = load(tmp_path / "m").summary()
    rates = {name: pd.crosstab(groups[name], model.labels_, normalize="index") for name in groups}
    expected = [(own.min() / own.max()).min() for own in rates.values()]
    assert summary.attributes["parity"].tolist() == pytest.approx(expected)
    assert summary.attributes["bound"].tolist() == [0.9, 0.6, 0.8]
    cells = pd.crosstab([groups[name] for name in groups], model.labels_, normalize="index")
    assert summary.worst_crossing["parity"] == pytest.approx((cells.min() / cells.max()).min())
    assert "crossings are not promised" in " ".join(summary.findings())
    shares = summary.clusters.query("cluster == 0 and name == 'sex: f'")["estimate"].item()
    assert shares == pytest.approx((groups.sex[model.labels_ == 0] == "f").mean())


def test_a_crossing_that_the_fit_did_not_see_is_counted():
    seen = ~((GROUPS.sex == "f") & (GROUPS.race == "z"))
    model = FairKMeans(3, protect="each", random_state=0).fit(
        X[seen], sensitive_features=GROUPS[seen]
    )
    assert meets(model.assign(X, sensitive_features=GROUPS), GROUPS, {"min_parity": 0.95})
    with pytest.raises(ValueError, match=r"'new'.* did not see"):
        model.predict(X, sensitive_features=GROUPS.replace("z", "new"))


def test_new_rows_of_unknown_group_are_placed_and_not_counted():
    model = HFDP(**EM).fit(X, sensitive_features=GROUPS.sex)
    sex = GROUPS.sex.mask(np.arange(900) < 200)
    with pytest.warns(HFDPWarning, match="unknown in 200 of the rows.*not counted"):
        labels = model.assign(X, sensitive_features=sex)
    assert meets(labels, {"sex": sex}, {"min_parity": 0.95})
    assert adjusted_rand_score(TRUTH[:200], labels[:200]) > 0.95


@pytest.mark.slow
def test_equal_sizes_make_balanced_teams():
    rows, groups = X[:60], GROUPS[["sex", "old"]][:60]
    options = {"protect": "each", "min_parity": 1, "min_cluster_size": 5, "max_cluster_size": 5}
    with pytest.warns(HFDPWarning, match="rounds each count"):
        model = FairKMeans(12, random_state=0, **options).fit(rows, sensitive_features=groups)
    assert meets(model.labels_, groups, {"min_parity": 1}, (5, 5))
    with pytest.warns(HFDPWarning, match="can fill only 6 of the 12"):
        assert set(np.bincount(model.assign(rows[:30], sensitive_features=groups[:30]))) <= {0, 5}
    with pytest.raises(UnreachableBoundError, match="fit with fractions"):
        model.assign(X, sensitive_features=GROUPS[["sex", "old"]])


def test_a_cluster_that_is_too_large_is_cut():
    model = HFDP(max_cluster_size=0.35, min_parity=0, **EM).fit(X, sensitive_features=GROUPS.sex)
    assert model.n_clusters_ > model.n_natural_clusters_ == 3
    assert pd.crosstab(model.labels_, TRUTH, normalize="index").max(axis=1).min() > 0.95
    assert np.bincount(model.predict(X, sensitive_features=GROUPS.sex)).max() <= 0.36 * 900


def test_sizes_hold_with_uncertain_groups():
    chances = np.where((GROUPS.sex == "f").to_numpy()[:, None], [0.8, 0.2], [0.3, 0.7])
    model = HFDP(3, min_cluster_size=0.3, adaptive=False, n_chains=1, n_warmup=5, n_draws=10)
    model.set_params(random_state=0).fit(X, group_probabilities=chances)
    for labels in (model.labels_, *model.posterior_.labels[0]):
        rates = pd.DataFrame(chances).groupby(labels).sum() / chances.sum(axis=0)
        assert (rates.min(axis=1) / rates.max(axis=1)).min() >= 0.95
        assert np.bincount(labels).min() >= 270


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (EACH | {"n_clusters": 2, "max_cluster_size": 100}, "all of it with n_clusters=9"),
        (EACH | {"max_cluster_size": 50}, "all of it with max_clusters=18"),
        (EACH | {"n_clusters": 4, "min_cluster_size": 300}, "bound with min_cluster_size=225;"),
        ({"min_cluster_size": 0.5, "max_cluster_size": 0.2}, "cannot both hold"),
        ({"min_cluster_size": 2.5}, "whole number of rows, or a fraction"),
        ({"protect": "each", "min_balance": 0.6}, "For the protected column 'race'"),
        ({"protect": "each", "epsilon": 0.1}, "one budget"),
        ({"protect": "both"}, "protect must be one of"),
        ({"min_parity": {"sex": 0.9}}, "protected columns are 'sex', 'race', 'old'"),
        ({"protect": "each", "method": "paper-em"}, "cannot be combined with protect='each'"),
    ],
)
def test_what_cannot_be_met_is_named_with_what_can(options, message):
    with pytest.raises(ValueError, match=message):
        HFDP(**EM | options).fit(X, sensitive_features=GROUPS)


def test_a_bound_and_sizes_that_conflict_get_offers_that_work():
    """Clusters of 3 and 7 rows would meet the bound, and two of 5 reach only 7/12."""
    rows, groups = X[:10], list("aaabbbbbbb")
    options = {"min_parity": 0.8, "min_cluster_size": 5, "random_state": 0}
    with pytest.raises(UnreachableBoundError, match="the bound without the sizes") as error:
        FairKMeans(2, **options).fit(rows, sensitive_features=groups)
    offer = re.search(r"reached is min_parity=(\S+) with min_cluster_size=5", str(error.value))
    assert float(offer[1]) == pytest.approx(7 / 12, abs=0.005)
    assert "gave up" not in str(error.value)
    FairKMeans(2, **options | {"min_parity": float(offer[1])}).fit(rows, sensitive_features=groups)


@pytest.mark.parametrize(
    "model", [FairKMeans(3, random_state=0), HFDP(**EM)], ids=["k-means", "em"]
)
def test_each_and_sizes_on_dask(model):
    X, groups, _ = people(3000, gaps=True)
    frame = dd.from_pandas(X.join(groups), npartitions=3)
    sizes = {"min_cluster_size": 0.25, "max_cluster_size": 1200}
    model.set_params(protect="each", min_parity=0.9, exempt=[np.nan], **sizes)
    model.fit(frame[list(X)], sensitive_features=frame[list(groups)])
    assert meets(model.labels_.compute(), groups, {"min_parity": 0.9}, (750, 1200))
    with pytest.raises(ValueError, match="sample_weight cannot be combined with a Dask"):
        model.fit(frame[list(X)], sensitive_features=frame[list(groups)], sample_weight=frame["a"])
