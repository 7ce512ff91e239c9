"""What may not be what the user meant is said, and what is plainly meant is not remarked on."""

import numpy as np
import pandas as pd
import pytest

import hfdp
from hfdp import HFDP, FairKMeans, metrics
from hfdp.baselines import MultiColour
from hfdp.exceptions import HFDPWarning

from reference import simulation

VALUES, CODES, TRUTH = simulation(0, rows=150)
X = pd.DataFrame(VALUES, columns=["a", "b"])
SEX = pd.Series(np.array(["f", "m"])[CODES], name="sex")
MODELS = {
    "adaptive": HFDP(2, method="em", n_chains=1, random_state=0),
    "plain": HFDP(2, method="em", adaptive=False, n_chains=1, random_state=0),
    "k-means": FairKMeans(2, random_state=0),
}
each_model = pytest.mark.parametrize("model", MODELS.values(), ids=MODELS)

MATCHED_BY_POSITION = {
    "fit": lambda sex: FairKMeans(2).fit(X, sensitive_features=sex),
    "baseline": lambda sex: MultiColour(2).fit(X, sensitive_features=sex),
    "dictionary": lambda sex: FairKMeans(2).fit(X, sensitive_features={"sex": sex}),
    "predict": lambda sex: kmeans().predict(X, sensitive_features=sex),
    "weights": lambda sex: kmeans().score(X, sample_weight=(sex == "f") + 1),
    "parity": lambda sex: metrics.parity(pd.Series(TRUTH), sensitive_features=sex),
    "fair_score": lambda sex: metrics.fair_score(X, TRUTH, sensitive_features=sex),
}


def kmeans():
    return FairKMeans(2, random_state=0).fit(X, sensitive_features=SEX)


@pytest.mark.parametrize("call", MATCHED_BY_POSITION.values(), ids=MATCHED_BY_POSITION)
def test_an_index_that_disagrees_gets_a_warning_at_the_users_line(call):
    with pytest.warns(HFDPWarning, match="index of .* in another order") as caught:
        call(SEX.sample(frac=1, random_state=0))
    assert [warning.filename for warning in caught] == [__file__]
    with pytest.warns(HFDPWarning, match="another index"):
        call(SEX.set_axis(SEX.index + 100))
    call(SEX.set_axis([f"person {n}" for n in SEX.index]))


@each_model
def test_a_wild_new_value_is_pointed_out(model):
    model.fit(X, sensitive_features=SEX).predict(X, sensitive_features=SEX)
    for place in (model.predict, model.assign):
        with pytest.warns(HFDPWarning, match=r"far from those of the fit \(2 in column 'b'\)"):
            place(X.assign(b=X["b"].mask(X.index < 2, -1e7)), sensitive_features=SEX)


def test_a_third_value_in_a_column_of_two_is_pointed_out():
    table = X.assign(children=TRUTH)
    model = MODELS["adaptive"].fit(table, sensitive_features=SEX)
    assert model.feature_types_["children"] == "binary"
    with pytest.warns(HFDPWarning, match="neither of the two .*1 in column 'children'"):
        model.predict(table[:2].assign(children=[1, 3]), sensitive_features=SEX[:2])


@each_model
def test_an_unseen_category_is_placed_as_a_missing_one(model):
    table = X.assign(plan=np.array(["basic", "plus", "pro"])[TRUTH + X.index % 2])
    model.fit(table, sensitive_features=SEX)
    with pytest.warns(HFDPWarning, match="'plan' has 'platinum'"):
        unseen = model.score(table.assign(plan="platinum"), sensitive_features=SEX)
    assert unseen == model.score(table.assign(plan=None), sensitive_features=SEX)


def test_a_batch_that_leaves_the_bound_no_choice_is_pointed_out():
    model = kmeans()
    rows = np.concatenate([np.flatnonzero(model.labels_ == k)[:4] for k in (0, 1)])[1:]
    with pytest.warns(HFDPWarning, match="7 rows belong in 2 clusters, but are too few"):
        labels = model.assign(X.iloc[rows], sensitive_features=list("fffmmmm"))
    assert len(set(labels)) == 1
    with pytest.warns(HFDPWarning, match="Only the group 'f'"):
        model.assign(X.iloc[rows], sensitive_features=["f"] * 7)
    model.assign(X.iloc[rows[3:]], sensitive_features=list("fmmm"))


def test_an_exempt_value_that_no_row_has_is_pointed_out_and_saved(tmp_path):
    crossed = SEX.to_frame().assign(band=X.index % 3)
    model = FairKMeans(2, exempt=["M", np.nan, "2", ("f", 0), ("f", 5)])
    with pytest.warns(HFDPWarning, match=r"exempt lists 'M', \('f', 5\), which no row has"):
        model.fit(X, sensitive_features=crossed).save(tmp_path / "model")
    assert model.groups_ == [("f", 1), ("m", 0), ("m", 1)]
    assert hfdp.load(tmp_path / "model").warnings_ == model.warnings_


def test_a_likely_missing_code_is_pointed_out_and_saved(tmp_path):
    table = X.assign(answer=np.where(X.index % 10, 1 + X.index % 5, 99))
    with pytest.warns(HFDPWarning, match="99 in 'answer'.*replace them with NaN"):
        model = FairKMeans(2).fit(table, sensitive_features=SEX)
    model.save(tmp_path / "model")
    assert hfdp.load(tmp_path / "model").warnings_ == model.warnings_


@pytest.mark.parametrize("adaptive", [True, False])
def test_many_small_groups_are_named_as_the_cause_of_one_cluster(adaptive):
    age = np.random.default_rng(0).integers(18, 60, len(X))
    model = HFDP(method="em", adaptive=adaptive, n_chains=1, random_state=0)
    with pytest.warns(HFDPWarning, match="There are 42 groups.*few bands"):
        model.fit(X, sensitive_features=age)
    assert model.n_clusters_ == 1


@pytest.mark.parametrize("adaptive", [True, False])
def test_a_copy_is_chosen_with_its_column(adaptive):
    noise = np.random.default_rng(0).normal(size=len(X))
    table = X.assign(noise=noise, a_again=32 - 1.8 * X["a"], noise_again=3 * noise)
    model = HFDP(2, method="em", adaptive=adaptive, select_features=True, random_state=0)
    chances = model.fit(table, sensitive_features=SEX).feature_inclusion_
    assert chances[0] == chances[3] > 0.9
    assert chances[2] == chances[4] < 0.5


def test_a_search_on_a_sample_is_said_and_saved(tmp_path):
    values, groups, _ = simulation(0, rows=2600)
    model = MODELS["adaptive"]
    model.fit(values, sensitive_features=groups).save(tmp_path / "model")
    said = "found on a sample of 5,000 rows, which can miss a very small one. All 5,200 rows"
    assert said in " ".join(hfdp.load(tmp_path / "model").summary().changes)
    model.fit(values[200:], sensitive_features=groups[200:])
    assert "sample" not in " ".join(model.summary().changes)


def test_a_checkpoint_that_cannot_be_written_is_refused_before_the_search(tmp_path, monkeypatch):
    monkeypatch.delattr("hfdp.pipeline.mixture_fit.set_up_table")
    (tmp_path / "file").touch()
    with pytest.raises(ValueError, match=r"checkpoint .* cannot be written"):
        HFDP(checkpoint=tmp_path / "file/a/b", random_state=0).fit(X, sensitive_features=SEX)
