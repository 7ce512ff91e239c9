"""Weights are relative, and count in the fit, the bound, the profile and the metrics."""

import numpy as np
import pandas as pd
import pytest
import sklearn
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

from hfdp import HFDP, FairKMeans, compare, load, metrics, profile, report, rules, stability

from reference import meets, short_chains

pytestmark = [short_chains, pytest.mark.usefixtures("few_refits")]

N = 600
RNG = np.random.default_rng(0)
TRUTH, SEX = RNG.integers(3, size=N), RNG.choice(["f", "m"], N)
X = pd.DataFrame(7.0 * np.eye(3)[TRUTH, :2] + RNG.normal(size=(N, 2)), columns=["a", "b"])
WHOLE = RNG.integers(1, 4, N) + 2 * (X.a.to_numpy() > 7) + (SEX == "f") * (TRUTH == 1)
MODELS = {
    "k-means": lambda: FairKMeans(3, standardize=True, random_state=0),
    "em": lambda: HFDP(method="em", n_chains=1, random_state=0),
    "gibbs": lambda: HFDP(n_chains=2, n_warmup=10, n_draws=40, random_state=0),
    "plain": lambda: HFDP(3, adaptive=False, n_chains=1, n_warmup=10, n_draws=40, random_state=0),
}


def fitted(kind, weights, rows=slice(None), X=X):
    return MODELS[kind]().fit(X[rows], sensitive_features=SEX[rows], sample_weight=weights)


@pytest.mark.parametrize("kind", MODELS)
def test_the_fit_is_weighted_and_the_scale_changes_nothing(tmp_path, kind):
    model, scaled = fitted(kind, WHOLE), fitted(kind, WHOLE * 1234.567)
    labels = model.labels_
    assert meets(labels, {"sex": SEX}, {"min_parity": 0.95}, weights=WHOLE)
    assert not meets(fitted(kind, None).labels_, {"sex": SEX}, {"min_parity": 0.95}, weights=WHOLE)
    np.testing.assert_array_equal(scaled.labels_, labels)
    pd.testing.assert_frame_equal(scaled.summary().clusters, model.summary().clusters)
    means = X.mul(WHOLE, axis=0).groupby(labels).sum().div(np.bincount(labels, WHOLE), axis=0)
    np.testing.assert_allclose(model.cluster_centers_, means)
    assert model.parity_ == pytest.approx(
        metrics.parity(labels, sensitive_features=SEX, sample_weight=WHOLE)
    )
    assert np.mean(model.predict(X, sensitive_features=SEX) == labels) > 0.95
    model.save(tmp_path / "m")
    sizes = load(tmp_path / "m").summary().clusters.query("quantity == 'size'")["estimate"]
    assert sizes.tolist() == np.bincount(labels).tolist()


def test_whole_weights_give_what_repeated_rows_do():
    repeated = np.arange(N).repeat(WHOLE)
    model = fitted("k-means", WHOLE)
    copies = MODELS["k-means"]().fit(X.iloc[repeated], sensitive_features=SEX[repeated])
    np.testing.assert_allclose(model.scale_, copies.scale_)
    centres = (np.sort(own.cluster_centers_, axis=0) for own in (model, copies))
    np.testing.assert_allclose(*centres, atol=0.1)
    assert model.inertia_ * WHOLE.mean() == pytest.approx(copies.inertia_, rel=0.03)

    labels, table = model.labels_, X.assign(skewed=np.exp(X.a / 2), sex=SEX, gap=X.b.mask(X.a > 8))
    for measure in (
        metrics.parity,
        metrics.balance,
        metrics.divergence,
        metrics.mutual_information,
    ):
        weighted = measure(labels, sensitive_features=SEX, sample_weight=WHOLE)
        assert weighted == pytest.approx(
            measure(labels[repeated], sensitive_features=SEX[repeated])
        )
    found = profile(labels, table, sample_weight=WHOLE)
    expected = profile(labels[repeated], table.iloc[repeated].reset_index(drop=True))
    for column in ("b", "sex", "gap"):
        np.testing.assert_allclose(found[column], expected[column])
    np.testing.assert_allclose(found["skewed"], expected["skewed"], rtol=0.03)
    np.testing.assert_allclose(found["weight"], expected["rows"] / len(repeated))


def test_the_fair_score_takes_weights():
    """Two like rows of weight 1/2 are one row, and two of weight 3/2 are three."""
    weights = np.concatenate([np.full(100, 0.5), np.ones(N - 200), np.full(100, 1.5)])
    rows = np.concatenate([np.arange(50), np.arange(100, N), np.arange(N - 50, N)])
    alike = X.to_numpy().copy()
    alike[50:100], alike[N - 100 : N - 50] = alike[:50], alike[N - 50 :]
    labels, sex = np.arange(N) % 2, np.arange(N) // 2 % 5
    found = metrics.fair_score(alike, labels, sensitive_features=sex, sample_weight=weights)
    assert found == pytest.approx(
        metrics.fair_score(alike[rows], labels[rows], sensitive_features=sex[rows])
    )


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["k-means", "gibbs"])
@pytest.mark.parametrize("weights", [WHOLE, np.full(N, 7.0)], ids=["unequal", "equal"])
def test_rows_of_weight_0_are_placed_and_change_nothing(tmp_path, kind, weights):
    counted = np.arange(N) % 4 > 0
    weights, rows = weights * counted, X.copy()
    rows.iloc[0] = 1e6
    model, without = fitted(kind, weights, X=rows), fitted(kind, weights[counted], counted)
    np.testing.assert_array_equal(model.labels_[counted], without.labels_)
    others = ~counted & (np.arange(N) > 0)
    expected = without.predict(X[others], sensitive_features=SEX[others])
    np.testing.assert_array_equal(model.labels_[others], expected)
    if kind == "gibbs":
        assert model.membership_.shape == (N, 3)
        assert model.posterior_.co_clustering(np.flatnonzero(TRUTH == 2)[1:40]).mean() > 0.8
    given = {"sensitive_features": SEX, "sample_weight": weights}
    report.write_report(model, tmp_path / "r.html", rows, **given)
    assert "3 segments in 600 rows" in (tmp_path / "r.html").read_text(encoding="utf-8")


def test_weights_are_routed_through_a_pipeline_when_requested():
    with sklearn.config_context(enable_metadata_routing=True):
        model = MODELS["k-means"]().set_fit_request(sample_weight=True)
        make_pipeline(FunctionTransformer(), model).fit(
            X, sensitive_features=SEX, sample_weight=WHOLE
        )
    assert (model.labels_ == fitted("k-means", WHOLE).labels_).all()
    assert (model.labels_ != fitted("k-means", None).labels_).any()


def test_stability_rules_and_the_comparison_take_weights():
    given = {"sensitive_features": SEX, "sample_weight": WHOLE}
    model = fitted("em", WHOLE)
    assert stability(model, X, n_resamples=2, random_state=0, **given).overall > 0.8
    found = rules(model, X, **given)
    assert found.parity == pytest.approx(metrics.parity(found.labels, **given))
    table = compare(model, X, n_clusters=[2, 3, 4], n_resamples=1, **given)
    assert table["chosen"].idxmax() == 3
    assert (table["parity"] >= 0.95).all()


@pytest.mark.parametrize(
    ("weights", "message"),
    [
        (np.where(np.arange(N) == 5, -1, 1), "negative in 1 of the rows, first in row 5"),
        (pd.Series(WHOLE, dtype="Int64").mask(TRUTH == 1), "missing"),
        (np.zeros(N), "only weights of zero"),
        (WHOLE[:5], "has 5 rows but X has 600"),
    ],
)
def test_what_is_no_weight_is_refused(weights, message):
    with pytest.raises(ValueError, match=message):
        fitted("em", weights)
