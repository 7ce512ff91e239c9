"""scikit-learn's conventions, and errors that name their cause."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
import sklearn
from sklearn.model_selection import GridSearchCV, KFold
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import parametrize_with_checks

from hfdp import HFDP, FairKMeans, metrics
from hfdp.exceptions import HFDPWarning

from reference import counts, is_fair, may_warn, short_chains, simulation

pytestmark = short_chains

QUICK = {"n_chains": 2, "n_warmup": 10, "n_draws": 20, "random_state": 0}
X, GROUPS, _ = simulation(0, rows=100)
FRAME = pd.DataFrame(X, columns=["age", "income"])


def checks_that_take_weights_for_repeats(_estimator):
    reason = (
        "Weights are relative, and the search is random, as in scikit-learn's KMeans. "
        "test_weights.py compares them with repeated rows where the clusters are clear."
    )
    return {f"check_sample_weight_equivalence_on_{own}_data": reason for own in ("dense", "sparse")}


@pytest.mark.slow
@pytest.mark.usefixtures("few_refits")
@parametrize_with_checks(
    [HFDP(**QUICK), HFDP(method="em", n_chains=1), FairKMeans(n_init=2)],
    expected_failed_checks=checks_that_take_weights_for_repeats,
)
@may_warn("No sensitive_features", "The data do not support")
def test_scikit_learns_checks(estimator, check):
    check(estimator)


def test_groups_travel_through_a_pipeline_and_a_grid_search():
    with sklearn.config_context(enable_metadata_routing=True):
        pipeline = make_pipeline(StandardScaler(), HFDP(method="em", **QUICK))
        folds = KFold(3, shuffle=True, random_state=0)
        search = GridSearchCV(pipeline, {"hfdp__n_clusters": [1, 2]}, cv=folds, error_score="raise")
        best = search.fit(X, sensitive_features=GROUPS).best_estimator_
        assert best[-1].n_clusters_ == 2
        assert best[-1].groups_ == [0, 1]
        assert (best.predict(X, sensitive_features=GROUPS) == best[-1].labels_).all()
        assert (best.fit_predict(X, sensitive_features=GROUPS) == best[-1].labels_).all()


def test_a_grid_search_also_works_without_routing():
    folds = KFold(3, shuffle=True, random_state=0)
    search = GridSearchCV(HFDP(method="em", **QUICK), {"n_clusters": [1, 2]}, cv=folds)
    assert search.fit(X, sensitive_features=GROUPS).best_params_ == {"n_clusters": 2}


def test_the_attributes_describe_the_labels():
    model = HFDP(**QUICK).fit(FRAME, sensitive_features=GROUPS)
    given = {"labels": model.labels_, "sensitive_features": GROUPS}
    assert model.parity_ == metrics.parity(**given)
    assert model.balance_ == metrics.balance(**given)
    assert model.fair_score_ == pytest.approx(metrics.fair_score(X, **given), rel=1e-12)
    np.testing.assert_allclose(model.cluster_centers_, FRAME.groupby(model.labels_).mean())
    np.testing.assert_allclose(model.membership_.sum(axis=1), 1)
    assert model.posterior_.labels.shape == (2, 20, 200)
    assert (model.posterior_.n_clusters == model.posterior_.labels.max(axis=2) + 1).all()


def test_the_score_is_a_density_in_the_units_of_x():
    model = HFDP(method="em", **QUICK).fit(30 * X[:, :1], sensitive_features=GROUPS)
    grid = np.arange(-400, 800, 10.0)
    assert sum(np.exp(model.score([[x]])) for x in grid) * 10 == pytest.approx(1, abs=1e-3)


@pytest.mark.parametrize("frame", [FRAME, pl.DataFrame(FRAME.to_dict("list"))])
def test_data_frames_keep_their_column_names(frame):
    model = HFDP(**QUICK).fit(frame, sensitive_features=GROUPS)
    assert model.feature_names_in_.tolist() == ["age", "income"]
    assert "income" in str(model.summary())


def test_the_seed_decides_whatever_the_threads():
    state = np.random.get_state()[1].copy()  # noqa: NPY002
    one, two = (HFDP(n_jobs=n, **QUICK).fit(X, sensitive_features=GROUPS) for n in (1, 2))
    assert (one.posterior_.labels == two.posterior_.labels).all()
    assert (one.labels_ == two.labels_).all()
    HFDP(**QUICK | {"random_state": None}).fit(X, sensitive_features=GROUPS)
    assert (np.random.get_state()[1] == state).all()  # noqa: NPY002


def test_no_groups_is_a_warning():
    with pytest.warns(HFDPWarning, match="nothing is being balanced"):
        HFDP(method="em", **QUICK).fit(X)


def spoiled(value):
    frame = FRAME.astype(object)
    frame.loc[7, "income"] = value
    return frame


@pytest.mark.parametrize(
    ("table", "groups", "options", "message"),
    [
        (spoiled(np.inf), GROUPS, {}, "'income' of X has an infinite value in row 7"),
        (spoiled("lots"), GROUPS, {}, "'income'.*'lots'"),
        (FRAME.assign(day=pd.Timestamp(0)), GROUPS, {}, "'day' of X holds dates"),
        (FRAME.assign(day=pd.Timestamp(0).date()), GROUPS, {}, "'day' of X holds dates"),
        (X, GROUPS, {"g": 1e-300}, "g must be a number from"),
        (X, GROUPS[1:], {}, "sensitive_features has 199 rows but X has 200"),
        (X[:3], [0, 0, 0], {"n_clusters": 4}, "n_clusters=4 .* only 3"),
        (X, ["a"] * 198 + ["b"] * 2, {"n_clusters": 3}, "'b' has only 2 .* n_clusters=2"),
        (X, ["a"] * 150 + ["b"] * 50, {"min_balance": 0.5}, "reached is min_balance=0.333"),
        (X, GROUPS, {"n_clusters": 2.5}, "n_clusters must be a whole number"),
        (X, GROUPS, {"method": "EM"}, "method must be one of 'gibbs', 'em'"),
        (X, GROUPS, {"method": "em", "estimate": "dahl"}, "needs method='gibbs'"),
        (X, GROUPS, {"g": 0}, "g must be a number above 0"),
        (X, GROUPS, {"max_clusters": 5000}, "limit of 1,000"),
        (X, GROUPS, {"exempt": "a"}, "exempt must be a list"),
        (X, GROUPS, {"exempt": [0, 1]}, "Every row is exempt"),
        (FRAME, GROUPS, {"ordinal": ["agee"]}, "ordinal names 'agee'"),
        (FRAME, GROUPS, {"censored": {"age": (5, 1)}}, "'age' a lower and a higher limit"),
        (FRAME, GROUPS, {"ordinal": ["age"], "nominal": ["age"]}, "ordinal and also nominal"),
        (
            spoiled(np.nan),
            GROUPS,
            {"method": "paper-em"},
            "'paper-em' cannot be combined with missing",
        ),
        (np.tile(X, (3, 1)), range(600), {}, "600 groups.*customer number"),
        (X, GROUPS, {"n_jobs": 0}, "n_jobs"),
        (X, GROUPS, {"mean_prior": [1, 2, 3]}, "mean_prior must have one value for each of the 2"),
        (X, GROUPS, {"covariance_prior": [[1, 2], [2, 1]]}, "positive definite"),
        (X, GROUPS, {"degrees_of_freedom_prior": 1}, "degrees_of_freedom_prior .* above 1"),
    ],
)
def test_bad_input_names_its_cause(table, groups, options, message):
    model = HFDP(**QUICK | options)
    with pytest.raises(ValueError, match=message):
        model.fit(table, sensitive_features=groups)
    assert not hasattr(model, "n_features_in_")


@pytest.mark.parametrize("method", ["predict", "predict_proba", "assign"])
def test_new_rows_need_groups_that_the_model_knows(method):
    place = getattr(HFDP(method="em", **QUICK).fit(X, sensitive_features=GROUPS), method)
    with pytest.raises(ValueError, match="sensitive_features is missing"):
        place(X)
    with pytest.raises(ValueError, match="group 2, which the model did not see"):
        place(X, sensitive_features=GROUPS + 1)


def test_crossed_columns_are_matched_by_name():
    crossed = pd.DataFrame({"a": GROUPS, "b": np.arange(200) % 2})
    model = HFDP(method="em", **QUICK).fit(X, sensitive_features=crossed)
    one, other = (
        model.predict_proba(X, sensitive_features=g) for g in (crossed, crossed[["b", "a"]])
    )
    assert (one == other).all()
    with pytest.raises(ValueError, match="must have the columns"):
        model.predict(X, sensitive_features=crossed.rename(columns={"b": "c"}))


@pytest.mark.parametrize(
    ("frame", "groups", "message"),
    [
        (FRAME.sort_values("age"), pd.Series(GROUPS), "index of X in another order"),
        (FRAME, ["f"] * 200, "Only the group 'f' is counted"),
    ],
)
def test_groups_that_may_not_be_what_was_meant_get_a_warning(frame, groups, message):
    with pytest.warns(HFDPWarning, match=message):
        FairKMeans(2).fit(frame, sensitive_features=groups)


def test_masked_values_are_missing():
    masked = np.ma.masked_array(X.copy(), X > 11)
    masked.data[X > 11] = 50
    model = HFDP(method="em", **QUICK).fit(masked, sensitive_features=GROUPS)
    assert model.cluster_centers_.max() < 11


@pytest.mark.parametrize("routing", [True, False])
def test_a_pipeline_reaches_assign(routing):
    rng = np.random.default_rng(0)
    X, sex = rng.normal(size=(200, 2)), np.array(["f", "m"] * 100)
    skewed = X + (sex == "m")[:, None]
    with sklearn.config_context(enable_metadata_routing=routing):
        pipeline = make_pipeline(StandardScaler(), FairKMeans(3, random_state=0))
        pipeline.fit(
            X, **{"sensitive_features" if routing else "fairkmeans__sensitive_features": sex}
        )
        assert not is_fair(counts(pipeline.predict(skewed, sensitive_features=sex), sex))
        assert is_fair(counts(pipeline.predict(skewed, sensitive_features=sex, fair=True), sex))
