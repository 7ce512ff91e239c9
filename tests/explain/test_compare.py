"""The comparison of numbers of segments, against fits and formulas of our own."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import entr
from typer.testing import CliRunner

from hfdp import HFDP, FairKMeans, compare, stability
from hfdp.cli import app
from hfdp.exceptions import HFDPWarning

from reference import RULE_FALLS_SHORT, may_warn

RNG = np.random.default_rng(0)
TRUTH, SEX = np.repeat([0, 1, 2], [226, 134, 90]), np.tile(["f", "m"], 225)
X = np.array([[0, 0], [7, 0], [0, 7]])[TRUTH] + RNG.normal(size=(450, 2))


def compared(model, rows=X, groups=SEX, **options):
    options = {"n_clusters": range(1, 6), "n_resamples": 3} | options
    return compare(model, rows, sensitive_features=groups, **options)


@pytest.mark.parametrize(
    "model",
    [
        HFDP(random_state=0),
        HFDP(adaptive=False, n_chains=1, random_state=0),
        FairKMeans(random_state=0),
    ],
    ids=["adaptive", "plain", "k-means"],
)
def test_every_figure_points_to_the_true_number(model):
    found = compared(model)
    assert found.index.tolist() == [1, 2, 3, 4, 5]
    assert found.index[found["chosen"]].tolist() == [3]
    assert found["evidence"].idxmax() == found["bic"].idxmin() == 3
    assert found.loc[3, "stability"] > 0.9
    assert (found["parity"] >= 0.95).all()
    assert found.loc[1, ["evidence", "smallest", "parity"]].tolist() == [0, 1, 1]
    assert not hasattr(model, "labels_")


def test_a_row_is_what_a_fit_with_that_number_gives():
    found = compared(HFDP(5, min_parity=0.8, random_state=0), n_clusters=[2, 3, 4], n_resamples=6)
    for count, row in found.iterrows():
        model = HFDP(count, min_parity=0.8, method="em", random_state=0)
        labels = model.fit_predict(X, sensitive_features=SEX)
        within = (X - pd.DataFrame(X).groupby(labels).transform("mean")).var() / X.var(
            axis=0, ddof=1
        )
        assert row["variance_explained"] == pytest.approx(1 - within.mean(), abs=0.03)
        assert row["parity"] >= 0.8
        if count == 3:
            assert row["smallest"] == np.bincount(labels).min() / 450
            graded = stability(model, X, sensitive_features=SEX, n_resamples=6, random_state=0)
            assert row["stability"] == pytest.approx(graded.overall, abs=0.05)


def test_bic_and_entropy_of_k_means_are_those_of_round_gaussians():
    rows = X + 1.2 * RNG.normal(size=X.shape)
    row = compared(FairKMeans(random_state=0), rows, n_clusters=[3], n_resamples=0).loc[3]
    model = FairKMeans(3, random_state=0).fit(rows, sensitive_features=SEX)
    spread, weights = np.sqrt(model.inertia_ / rows.size), np.bincount(model.labels_) / 450
    joint = weights * stats.norm(model.cluster_centers_, spread).pdf(rows[:, None]).prod(axis=2)
    bic = (2 + 6 + 1) * np.log(450) - 2 * np.log(joint.sum(axis=1)).sum()
    doubt = entr(joint / joint.sum(axis=1, keepdims=True)).sum() / 450 / np.log(3)
    assert row["bic"] == pytest.approx(bic, abs=2)
    assert row["entropy"] == pytest.approx(1 - doubt, abs=0.01)
    assert np.isnan(row["stability"])


def test_the_bic_of_one_cluster_is_that_of_a_gaussian_in_the_users_units():
    rows = 1000 * X
    model = HFDP(adaptive=False, components="shared", n_chains=1, random_state=0)
    found = compared(model, rows, n_clusters=[1], n_resamples=0)
    gaussian = stats.multivariate_normal(rows.mean(axis=0), np.cov(rows.T))
    assert found.loc[1, "bic"] == pytest.approx(
        5 * np.log(450) - 2 * gaussian.logpdf(rows).sum(), abs=1
    )


@may_warn(RULE_FALLS_SHORT)
def test_bic_is_that_of_latent_class_analysis_whatever_the_bound():
    rng = np.random.default_rng(0)
    chances = np.array([[0.9] * 6, [0.1] * 6, [0.9] * 3 + [0.1] * 3]).repeat(2, axis=1)
    ticks = rng.random((450, 12)) < chances[TRUTH]
    # One class is mostly of one group, so the fair segments are not the classes.
    groups = rng.random(450) < np.where(TRUTH == 0, 0.85, 0.3)
    found = compared(HFDP(random_state=0), pd.DataFrame(ticks), groups, n_resamples=0)

    def bic_from(labels):
        shares = np.eye(labels.max() + 1)[labels]
        for _ in range(100):
            rates = (shares.T @ ticks) / shares.sum(axis=0)[:, None]
            joint = shares.mean(axis=0) * np.where(ticks[:, None], rates, 1 - rates).prod(axis=2)
            shares = joint / joint.sum(axis=1, keepdims=True)
        return (13 * len(rates) - 1) * np.log(450) - 2 * np.log(joint.sum(axis=1)).sum()

    of_two = min(bic_from(1 * (alone == TRUTH)) for alone in range(3))
    np.testing.assert_allclose(
        found["bic"][:3], [bic_from(0 * TRUTH), of_two, bic_from(TRUTH)], atol=3
    )
    assert found["bic"].idxmin() == found["evidence"].idxmax() == 3


def test_a_number_that_the_bound_rules_out_is_kept_empty():
    groups = np.where(np.arange(450) < 3, "x", "y")
    with pytest.warns(HFDPWarning, match="not met with 4 and 5 segments"):
        found = compared(FairKMeans(min_parity=0.5, random_state=0), groups=groups)
    assert found["parity"].isna().tolist() == [False, False, False, True, True]


def test_threads_change_nothing():
    one, two = (compared(HFDP(n_jobs=n, random_state=1), n_resamples=2) for n in (1, 2))
    pd.testing.assert_frame_equal(one, two, check_exact=True)


@pytest.mark.parametrize(("counts", "message"), [(4, "must list"), ([0, 2], "n_clusters must be")])
def test_bad_numbers_are_refused(counts, message):
    with pytest.raises(ValueError, match=message):
        compared(HFDP(), n_clusters=counts)


def test_the_command_marks_its_choice(tmp_path):
    pd.DataFrame(X, columns=["a", "b"]).assign(sex=SEX).to_csv(tmp_path / "t.csv", index=False)
    line = ["compare", str(tmp_path / "t.csv"), "--group", "sex", "--max-clusters", "4"]
    shown = CliRunner().invoke(app, [*line, "--resamples", "2"], catch_exceptions=False).stdout
    assert [own[0] for own in shown.splitlines() if "our choice" in own] == ["3"]
    found = CliRunner().invoke(app, [*line, "--method", "kmeans", "--json"]).stdout
    assert [row["chosen"] for row in json.loads(found)["comparison"]] == [False, False, True, False]
