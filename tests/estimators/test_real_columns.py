"""Missing values, categories, censoring, covariates, exempt rows and uncertain groups."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from sklearn.metrics import adjusted_rand_score

from hfdp import HFDP, FairKMeans

from reference import (
    RULE_FALLS_SHORT,
    blurred_groups,
    counts,
    is_fair,
    long_but,
    may_warn,
    short_chains,
    simulation,
)

pytestmark = short_chains

QUICK = {"n_chains": 1, "n_warmup": 15, "n_draws": 25, "random_state": 0}


def mixed_table(seed, n_rows=240):
    rng = np.random.default_rng(seed)
    truth, groups = rng.integers(2, size=n_rows), rng.choice(["f", "m"], n_rows, p=[0.3, 0.7])
    latent = rng.normal(size=(n_rows, 5)) + 3 * truth[:, None]
    frame = pd.DataFrame(
        {
            "plain": latent[:, 0],
            "capped": latent[:, 1].clip(None, 3),
            "age": np.array(["<18", "[18-40)", "[40-65)", "65+"])[
                np.digitize(latent[:, 2], [0, 1.5, 3])
            ],
            "flag": latent[:, 3] > 1.5,
            "colour": np.where(latent[:, 4] > 1.5, "red", rng.choice(["blue", "green"], n_rows)),
        }
    )
    return frame, groups, truth


def with_gaps(frame, seed):
    gaps = np.random.default_rng(seed).random(frame.shape) < 0.15
    gaps[0] = True
    return frame.mask(gaps)


@pytest.mark.parametrize("convert", [pd.DataFrame, pl.from_pandas])
def test_the_kinds_of_column_are_recognised(convert):
    frame, groups, _ = mixed_table(0)
    frame["size"] = pd.Categorical.from_codes(np.arange(240) % 3, ["s", "m", "l"], ordered=True)
    frame["code"] = np.arange(240) % 4
    declared = {
        "censored": {"capped": (None, 3)},
        "nominal": ["code"],
        "ordinal": {"size": list("sml")},
    }
    model = HFDP(method="em", **QUICK, **declared).fit(convert(frame), sensitive_features=groups)
    kinds = ["numeric", "censored", "ordinal", "binary", "nominal", "ordinal", "nominal"]
    assert model.feature_types_ == dict(zip(frame, kinds, strict=True))
    assert model.categories_["age"] == ["<18", "[18-40)", "[40-65)", "65+"]
    assert sorted(model.cluster_centers_[:, 1]) == pytest.approx([0, 3], abs=0.25)


@pytest.mark.slow
@pytest.mark.usefixtures("few_refits")
@settings(max_examples=60)
@given(
    st.fixed_dictionaries(
        {
            "method": st.sampled_from(["em", "gibbs"]),
            "family": st.sampled_from(["gaussian", "t"]),
            "components": st.sampled_from(["shifted", "shared", "separate"]),
            "covariance_type": st.sampled_from(["full", "diag"]),
            "select_features": st.booleans(),
            "n_clusters": st.sampled_from([None, 2, 3]),
        }
    ),
    st.sampled_from([{"min_parity": 0.95}, {"min_balance": 0.25}, {"epsilon": 0.001}]),
    st.sampled_from(["certain", "exempt", "uncertain"]),
    st.sets(st.sampled_from(["plain", "capped", "age", "flag", "colour"]), min_size=1),
    st.booleans(),
    st.integers(0, 99),
)
@may_warn(
    "The data do not support",
    "The number of clusters reached",
    ".* is so tight that",
    RULE_FALLS_SHORT,
)
def test_the_extensions_combine_and_keep_the_guarantee(options, bound, kind, names, adjust, seed):
    frame, groups, _ = mixed_table(seed, 120)
    frame, rng = with_gaps(frame[sorted(names)], seed), np.random.default_rng(seed)
    beside = {"covariates": rng.normal(size=120)} if adjust else {}
    shares = np.column_stack([groups == "f", groups == "m"]) * 1.0
    if kind == "uncertain":
        shares = beside["group_probabilities"] = 0.7 * shares + 0.3 * rng.dirichlet([1, 1], 120)
    else:
        shares[: 4 * (kind == "exempt")] = 0
        beside["sensitive_features"] = np.where(shares.any(axis=1), groups, None)
    model = HFDP(**options, **bound, **QUICK, max_clusters=3, exempt=[np.nan] * (kind == "exempt"))
    model.set_params(censored={"capped": (None, 3)} if "capped" in names else None)
    if kind == "uncertain" and options["components"] == "separate":
        with pytest.raises(ValueError, match="'separate' cannot be combined with group_prob"):
            model.fit(frame, **beside)
        return
    model.fit(frame, **beside)
    draws = model.posterior_.labels[0] if model.posterior_ else []
    for labels in (model.labels_, model.assign(frame, **beside), *draws):
        assert is_fair(shares.T @ np.eye(3, dtype=int)[labels], **bound)
    assert model.n_clusters_ == (options["n_clusters"] or model.n_clusters_)
    np.testing.assert_allclose(model.predict_proba(frame, **beside).sum(axis=1), 1)
    assert np.isfinite([*model.cluster_centers_.flat, model.score(frame, **beside)]).all()
    assert "Asked for" in str(model.summary())


@pytest.mark.parametrize("method", ["em", "gibbs"])
def test_a_mixed_table_with_gaps_is_clustered_whole(method):
    frame, groups, truth = mixed_table(0, 600)
    model = HFDP(
        method=method, censored={"capped": (None, 3)}, min_parity=0.8, **QUICK | {"n_draws": 400}
    )
    model.fit(with_gaps(frame, 0), sensitive_features=groups)
    assert adjusted_rand_score(truth, model.labels_) > 0.9
    assert 0.3 < model.membership_[0, 0] < 0.7, "a row with no features could be in either"


@pytest.mark.parametrize(
    ("adaptive", "n_seeds", "least"), long_but([1], [(False, 20, 18), (True, 3, 3)])
)
def test_selection_keeps_two_columns_and_drops_ten(adaptive, n_seeds, least):
    right = 0
    for seed in range(n_seeds):
        X, groups, _ = simulation(seed)
        X = np.column_stack([X, np.random.default_rng(100 + seed).normal(size=(400, 10))])
        model = HFDP(select_features=True, n_chains=2, n_warmup=20, n_draws=60, random_state=seed)
        model.set_params(adaptive=adaptive).fit(X, sensitive_features=groups)
        included = model.feature_inclusion_ > 0.5
        right += included.tolist() == [True] * 2 + [False] * 10
    assert right >= least


def test_covariates_are_taken_out():
    X, groups, truth = simulation(0)
    site = np.random.default_rng(1).choice(list("abc"), 400)
    X += 15 * (site == "a")[:, None]
    model = HFDP(method="em", **QUICK).fit(X, sensitive_features=groups, covariates=site)
    assert adjusted_rand_score(truth, model.labels_) > 0.8
    with pytest.raises(ValueError, match="fitted with covariates"):
        model.predict(X, sensitive_features=groups)


@may_warn("exempt lists 'other'")
def test_new_rows_may_have_gaps_and_be_exempt_though_the_fit_had_none():
    X, groups, _ = simulation(0)
    for components in ("shifted", "separate"):
        model = HFDP(method="em", components=components, exempt=["other"], **QUICK)
        model.fit(X, sensitive_features=groups)
        low = model.cluster_centers_[:, 0].argmin()
        new, who = [[1, np.nan], [np.nan, 11], [0, 0]], [0, 1, "other"]
        assert model.predict(new, sensitive_features=who).tolist() == [low, 1 - low, low]


@pytest.mark.parametrize("model", [HFDP(4, method="em", **QUICK), FairKMeans(4, random_state=0)])
@may_warn("The data do not support", RULE_FALLS_SHORT)
def test_expected_counts_meet_the_bound_where_most_rows_are_tied(model):
    X, groups, _ = simulation(0, rows=3000)
    shares = blurred_groups(groups, 0.9)
    labels = model.fit_predict((X / 3).round(), group_probabilities=shares)
    assert is_fair(shares.T @ np.eye(4)[labels])
    assert not is_fair(counts(np.digitize(X[:, 0], [3, 6, 9]), groups))


@pytest.mark.parametrize("row", [[0.5, 0.6], [-0.1, 1.1], [np.nan, 1], [0, 0]])
def test_rows_that_are_not_probabilities_are_named(row):
    shares = np.full((10, 2), 0.5)
    shares[3] = row
    with pytest.raises(ValueError, match="Row 3 of group_probabilities"):
        HFDP().fit(np.eye(10), group_probabilities=shares)
