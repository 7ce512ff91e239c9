"""`hfdp.review` and its page."""

import json
import re

import numpy as np
import pandas as pd
import pytest
from scipy.special import ndtr
from sklearn.metrics import roc_auc_score

import hfdp
from hfdp import HFDP, FairKMeans, metrics, report, review
from hfdp.baselines import Fairlets
from hfdp.evidence import proxies
from hfdp.exceptions import HFDPWarning

QUICK = {"n_resamples": 4, "random_state": 0}


def applicants(seed, n_rows):
    """Synthetic. The groups' incomes are one standard deviation apart, and nothing else differs."""
    rng = np.random.default_rng(seed)
    group = rng.random(n_rows) < 0.3
    table = pd.DataFrame(rng.normal(size=(n_rows, 3)), columns=["age", "income", "debt"])
    return table.assign(income=1.5 * (table["income"] - group)), np.where(group, "b", "a")


X, GROUPS = applicants(0, 1500)


def fitted(**arguments):
    model = FairKMeans(3, **{"min_parity": 0.8, "n_init": 2, "random_state": 0} | arguments)
    return model.fit(X, sensitive_features=GROUPS)


@pytest.fixture(scope="module", params=[False, True], ids=["with the group", "blind"])
def reviewed(request):
    model = fitted(blind=request.param)
    return model, review(model, X, sensitive_features=GROUPS, random_state=0)


def test_new_rows_fall_where_they_were_forecast(reviewed):
    model, found = reviewed
    new, groups = applicants(1, 200_000)
    labels = model.predict(new, sensitive_features=groups)
    population = found.new_rows.loc["population"]
    assert (
        population["low"] < metrics.parity(labels, sensitive_features=groups) < population["high"]
    )
    batches = zip(np.split(labels, 400), np.split(groups, 400), strict=True)
    parities = np.array([metrics.parity(one, sensitive_features=two) for one, two in batches])
    low, high = found.batch_interval(500)
    assert np.mean((low <= parities) & (parities <= high)) > 0.8
    # A blind rule's range also has the doubt about how much chance it fitted.
    assert high - low < (2 if model.blind else 1.5) * np.ptp(np.quantile(parities, [0.05, 0.95]))


@pytest.mark.slow
def test_a_blind_rule_that_fits_chance_is_not_taken_at_its_word():
    """A strong proxy is dear to undo, so the search prefers ways that level only its own rows."""
    (new, later), parities, lows = applicants(1, 50_000), [], []
    for seed in range(100, 112):
        table, groups = applicants(seed, 1500)
        model = FairKMeans(3, min_parity=0.8, blind=True, n_init=2, random_state=seed)
        model.fit(table, sensitive_features=groups)
        found = hfdp.stability(model, table, sensitive_features=groups, random_state=seed)
        lows.append(np.quantile(found.forecast.population(), 0.05))
        parities.append(metrics.parity(model.predict(new), sensitive_features=later))
    assert np.mean(parities) < 0.7
    assert (np.array(parities) < lows).sum() <= 3


def test_the_table_keeps_these_rows_the_population_and_batches_apart(reviewed):
    model, found = reviewed
    table = found.new_rows
    assert table.loc["these rows", "parity"] == pytest.approx(model.parity_)
    assert table.loc["held out", "n_rows"] in (999, 1000)
    assert table.loc["held out", "parity"] < model.parity_
    assert tuple(table.loc["batch of 1,000", ["low", "high"]]) == found.batch_interval(1000)
    names = ["batch of 100", "batch of 1,000", "batch of 10,000", "population"]
    assert table.loc[names, "low"].is_monotonic_increasing
    assert table.loc[names, "fair_low"].is_monotonic_increasing


def test_the_report_says_the_same_from_its_own_refits(reviewed, tmp_path):
    model, found = reviewed
    report.write_report(model, tmp_path / "page.html", X, sensitive_features=GROUPS)
    said = re.search(
        r"new rows expect (\d+)% to (\d+)%", (tmp_path / "page.html").read_text("utf-8")
    )
    low, high = found.batch_interval(len(X))
    assert tuple(map(int, said.groups())) == (np.floor(100 * low), np.ceil(100 * high))


def test_each_alternative_meets_its_bound_and_is_what_a_user_would_get(reviewed):
    table = reviewed[1].tradeoff
    assert (table["parity"] >= table["bound"]).all()
    for blind in (False, True):
        row = table[(table["blind"] == blind) & (table["bound"] == 0.95)].iloc[0]
        labels = fitted(blind=blind, min_parity=0.95).labels_
        explained = (X.groupby(labels).transform("mean").var() / X.var()).mean()
        assert row["variance_explained"] == pytest.approx(explained, rel=0.03)
    unbounded = table[table["blind"] & (table["bound"] == 0)].iloc[0]
    assert unbounded["moved"] == 0
    assert unbounded["parity"] < 0.5


def test_the_mark_is_on_the_fairest_that_costs_little_and_is_allowed(reviewed):
    model, found = reviewed
    table = found.tradeoff
    own, marked = (table[table[name]].squeeze() for name in ("this_model", "marked"))
    assert (own["parity"], own["cost"], own["changed"]) == (model.parity_, 0, 0)
    cheap = table[table["variance_explained"] > 0.99 * own["variance_explained"]]
    cheap = cheap[cheap["blind"]] if model.blind else cheap
    assert marked.name in cheap.index
    assert marked["parity"] > cheap["parity"].max() - 0.01


def test_the_proxy_has_the_auc_of_two_gaussians_and_the_others_that_of_chance(reviewed):
    table = reviewed[1].proxies
    assert table.index[:2].tolist() == ["(all together)", "income"]
    for name in table.index[:2]:
        assert table.loc[name, "low"] < ndtr(1 / np.sqrt(2)) < table.loc[name, "high"] + 0.01
    assert (abs(table.loc[["age", "debt"], "auc"] - 0.5) < 0.04).all()
    assert table["unbounded_parity"].iloc[0] < 0.5 < 0.75 < table["unbounded_parity"].iloc[1]


def test_the_auc_is_scikit_learns_with_ties_and_weights():
    rng = np.random.default_rng(0)
    members, weights = 1.0 * (rng.random(200) < 0.3), rng.random(200)
    guesses, folds = (members + rng.normal(size=200)).round(), np.repeat(np.arange(5), 200)
    told = proxies._told(folds, "b", *(np.tile(x, 5) for x in (guesses, members, weights)))
    assert told.auc == pytest.approx(roc_auc_score(members, guesses, sample_weight=weights))


def test_columns_that_tell_the_group_only_jointly_are_found_and_many_levels_are_no_proxy():
    rng = np.random.default_rng(0)
    table = X.assign(branch=pd.Categorical(rng.integers(150, size=len(X))))
    groups = (table["age"] > 0) ^ (table["debt"] > 0)
    model = FairKMeans(2, n_init=1, min_parity=0.8, random_state=0)
    auc = review(
        model.fit(table, sensitive_features=groups), table, sensitive_features=groups, **QUICK
    ).proxies["auc"]
    assert auc.iloc[0] > 0.9
    assert auc.iloc[1:].max() < 0.56


def test_the_page_has_every_figure_and_runs_nothing(reviewed, tmp_path):
    found = reviewed[1]
    report.write_review(found, tmp_path / "review.html", title="<b>loans</b>")
    page = (tmp_path / "review.html").read_text("utf-8")
    assert "&lt;b&gt;loans" in page
    assert not re.search(r"<script|https?://|\bnan\b", page)
    assert page.count('<tr class="marked">') == 1
    assert page.count("<img") == 3
    for explained in found.tradeoff["variance_explained"]:
        assert f"<td>{explained:.1%}</td>" in page


def test_the_seed_decides_it_and_the_threads_do_not():
    model = fitted()
    one, two = (review(model, X, sensitive_features=GROUPS, n_jobs=n, **QUICK) for n in (1, 2))
    assert one.to_dict() == two.to_dict()


TABLE, SOME = X[:400], GROUPS[:400]
PLAIN = {"sensitive_features": SOME}
TWO = pd.DataFrame({"race": SOME, "sex": np.where(np.arange(400) % 9, np.arange(400) % 2, None)})
CASES = {
    "mixture": (HFDP(3, method="em"), PLAIN),
    "plain": (HFDP(2, method="em", adaptive=False, n_chains=1), PLAIN),
    "covariates": (HFDP(2, method="em"), PLAIN | {"covariates": np.arange(400.0)}),
    "weights": (FairKMeans(2, n_init=1), PLAIN | {"sample_weight": np.arange(400) % 4}),
    "each": (
        FairKMeans(2, n_init=1, min_parity={"race": 0.8, "sex": 0.9}, exempt=[None]),
        {"sensitive_features": TWO},
    ),
    "uncertain": (
        FairKMeans(2, n_init=1),
        {"group_probabilities": np.where((SOME == "a")[:, None], [0.9, 0.1], [0.2, 0.8])},
    ),
    "epsilon": (FairKMeans(2, n_init=1, epsilon=0.001), PLAIN),
    "balance": (FairKMeans(2, n_init=1, min_balance=0.3), PLAIN),
    "rounded": (FairKMeans(2, n_init=1, min_parity=1), PLAIN),
    "sizes alone": (FairKMeans(2, n_init=1, min_parity=0, min_cluster_size=190), PLAIN),
    "a tiny group": (
        FairKMeans(2, n_init=1, min_parity=0.5),
        {"sensitive_features": np.arange(400) < 3},
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("case", CASES)
@pytest.mark.filterwarnings("ignore::hfdp.exceptions.HFDPWarning")
def test_every_kind_of_model_is_reviewed(case, tmp_path):
    model, side = CASES[case]
    model.set_params(random_state=0).fit(TABLE, **side).save(tmp_path / "m")
    found = review(hfdp.load(tmp_path / "m"), TABLE, **side, **QUICK)
    table = found.tradeoff
    others = table[~table["this_model"]]
    assert not (others["parity"] < others["bound"]).any()
    assert table["parity"][table["this_model"]].tolist() == [model.parity_]
    assert table["this_model"].sum() == table["marked"].sum() == 1
    assert ("cannot take" in repr(found)) == (case == "covariates")
    differs = abs(found.new_rows["parity"].iloc[0] - model.parity_) >= 0.001
    assert len(found.notes) == int(differs) + (case == "covariates")
    assert ("only four fifths" in found.verdict) == (case in ("epsilon", "balance", "sizes alone"))
    assert 0 <= found.batch_interval(50)[0] <= found.batch_interval(10**12)[1] <= 1
    assert len(json.loads(json.dumps(found.to_dict(), allow_nan=False))["verdict"]) == 3
    report.write_review(found, tmp_path / "review.html")
    for text in (repr(found), found._repr_html_(), (tmp_path / "review.html").read_text("utf-8")):
        assert not re.search(r"\b(nan|NaN|inf|None)\b|<NA>", re.sub(r'base64,[^"]*', "", text))


def test_a_revision_is_forecast_as_it_is_and_traded_as_it_was():
    model = hfdp.revise(fitted(), X, sensitive_features=GROUPS, merge=[[0, 1]])
    found = review(model, X, sensitive_features=GROUPS, **QUICK)
    assert found.new_rows.loc["these rows", "parity"] == pytest.approx(model.parity_)
    assert "before any merge or split" in repr(found)


def test_other_rows_are_taken_as_a_new_sample():
    model, (new, groups) = fitted(), applicants(2, 3000)
    with pytest.warns(HFDPWarning, match="not the rows that the model was fitted on"):
        table = review(model, new, sensitive_features=groups, **QUICK).new_rows
    parity = metrics.parity(
        model.predict(new, sensitive_features=groups), sensitive_features=groups
    )
    assert table.loc["these rows", "parity"] == pytest.approx(parity)
    assert table.loc["population", "parity"] == pytest.approx(parity, abs=0.03)


def test_rows_that_are_nearly_the_fits_are_no_new_sample(reviewed):
    model, found = reviewed
    with pytest.warns(HFDPWarning, match="too like them"):
        table = review(model, X[15:], sensitive_features=GROUPS[15:], random_state=0).new_rows
    own = found.new_rows.loc["population", "parity"]
    assert table.loc["population", "parity"] == pytest.approx(own, abs=0.05)


def test_what_cannot_be_reviewed_is_refused_by_name(reviewed):
    with pytest.raises(ValueError, match="one cluster"):
        review(FairKMeans(1).fit(X, sensitive_features=GROUPS), X, sensitive_features=GROUPS)
    with pytest.warns(HFDPWarning):
        without_groups = FairKMeans(2).fit(X)
    with pytest.raises(ValueError, match="no groups to compare"):
        review(without_groups, X)
    with pytest.raises(ValueError, match="an HFDP or a FairKMeans"):
        review(Fairlets(2), X)
    with pytest.raises(ValueError, match="sensitive_features is missing"):
        review(reviewed[0], X)
    with pytest.raises(ValueError, match="lack the group 'b'"):
        review(reviewed[0], X[GROUPS == "a"], sensitive_features=GROUPS[GROUPS == "a"])
    with pytest.raises(ValueError, match="n_rows must be"):
        reviewed[1].batch_interval(0)
