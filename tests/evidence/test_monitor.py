"""`hfdp.monitor`: what it calls drift, what it does not, and what older models can tell."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import hfdp
from hfdp import HFDP, FairKMeans, monitor
from hfdp.estimators.base import result_of
from hfdp.evidence import shifts
from hfdp.exceptions import HFDPWarning
from hfdp.fairness.sample_table import SampleTable

FIXTURES = Path(__file__).parents[1] / "estimators" / "fixtures"


def people(seed, n_rows):
    """Synthetic, of five kinds. The group goes with the income, and spending is mostly zero."""
    rng = np.random.default_rng(seed)
    sex = rng.choice(["f", "m"], n_rows, p=[0.4, 0.6])
    columns = {
        "age": 20 + 12 * rng.integers(5, size=n_rows) + rng.normal(0, 2, n_rows),
        "income": rng.normal(40 + 5 * (sex == "m"), 10),
        "spend": rng.lognormal(size=n_rows) * (rng.random(n_rows) < 0.07),
        "plan": rng.choice(["basic", "plus", "rare"], n_rows, p=[0.7, 0.295, 0.005]),
    }
    return pd.DataFrame(columns), sex


X, SEX = people(0, 3000)


@pytest.fixture(scope="module")
def model():
    return FairKMeans(5, min_parity=0.9, random_state=0).fit(X, sensitive_features=SEX)


@pytest.mark.parametrize("n_rows", [1, 30, 1000])
@pytest.mark.parametrize("with_groups", [True, False])
def test_batches_like_the_fits_rows_seldom_alarm(model, n_rows, with_groups):
    batches = (people(seed, n_rows) for seed in range(1, 61))
    found = [
        monitor(model, new, sensitive_features=sex if with_groups else None) for new, sex in batches
    ]
    assert np.mean([one.drifted for one in found]) <= 0.05


@pytest.mark.parametrize("with_groups", [True, False])
def test_a_segment_that_halves_is_named(model, with_groups):
    new, sex = people(1, 1100)
    kept = (model.predict(new, sensitive_features=sex) != 2) | (np.arange(1100) % 2 == 0)
    found = monitor(model, new[kept], sensitive_features=sex[kept] if with_groups else None)
    assert found.drifted
    assert found.segments.index[found.segments["drifted"]].tolist() == [2]
    assert "Segment 2 went from" in found.verdict
    assert (found.parity is None) == (not with_groups)


@pytest.mark.parametrize("column", ["income", "spend"])
def test_a_column_that_moves_by_half_a_deviation_is_named(model, column):
    new, sex = people(2, 1000)
    new[column] += X[column].std() / 2
    features = monitor(model, new, sensitive_features=sex).features
    assert features.index[features["drifted"]].tolist() == [column]
    expected = (new[column].mean() - X[column].mean()) / X[column].std(ddof=0)
    assert features.loc[column, "shift"] == pytest.approx(expected)


def test_other_units_are_noticed_in_a_column_that_is_mostly_zero(model):
    new, _ = people(2, 2000)
    features = monitor(model, new.assign(spend=new["spend"] / 1000)).features
    assert abs(features.loc["spend", "shift"]) < 0.25
    assert features.index[features["drifted"]].tolist() == ["spend"]


def test_a_tiny_segment_that_empties_is_drift():
    values = np.random.default_rng(0).normal(size=(8000, 1))
    values[:80] += 30
    model = FairKMeans(2, min_parity=0.5, random_state=0)
    model.fit(values, sensitive_features=np.arange(8000) % 2)
    assert monitor(model, values[80:]).segments["drifted"].tolist() == [False, True]


def test_a_group_that_is_absent_is_named():
    groups = np.array(["a", "b", "c"])[np.arange(len(X)) % 3]
    model = FairKMeans(2, n_init=1, random_state=0).fit(X, sensitive_features=groups)
    with pytest.warns(HFDPWarning, match="nobody of 'c'"):
        monitor(model, X[groups != "c"], sensitive_features=groups[groups != "c"])


def test_a_change_that_is_real_but_small_is_no_drift(model):
    new, sex = people(3, 100_000)
    found = monitor(model, new.assign(income=new["income"] + 1.5), sensitive_features=sex)
    assert found.features.loc["income", "p_value"] < 1e-6
    assert not found.drifted


def test_the_index_is_the_one_that_lenders_work_out(model):
    new, _ = people(4, 5000)
    new = new.assign(
        income=1.3 * new["income"] - 10, plan=np.where(new.index < 900, "plus", new["plan"])
    )
    deciles = np.quantile(X["income"], np.arange(1, 10) / 10)

    def index(before, now):
        p, q = (pd.Series(values).value_counts(normalize=True) for values in (before, now))
        return ((q - p) * np.log(q / p)).sum()

    psi = monitor(model, new).features["psi"]
    binned = (np.searchsorted(deciles, table["income"]) for table in (X, new))
    assert psi["income"] == pytest.approx(index(*binned), rel=0.1)
    assert psi["plan"] == pytest.approx(index(X["plan"], new["plan"]))


def test_the_chance_of_a_change_in_share_is_near_fishers():
    for before, now in [([200, 800], [60, 440]), ([0, 3000], [4, 196]), ([30, 470], [3, 197])]:
        tables = (np.array([counts]) * 1.0 for counts in (before, now))
        chance = shifts.chances_of_shares(*(SampleTable(table, table) for table in tables))[0]
        one_sided = min(
            stats.fisher_exact([before, now], side).pvalue for side in ("less", "greater")
        )
        assert 1 / 3 < chance / (2 * one_sided) < 3


def test_gaps_and_new_levels_are_a_shift(model):
    new, _ = people(5, 1000)
    new.loc[:149, ["income", "plan"]] = np.nan, "new"
    with pytest.warns(HFDPWarning, match="did not see"):
        found = monitor(model, new)
    features = found.features
    assert features.index[features["drifted"]].tolist() == ["income", "plan"]
    assert "In 15% of the rows, “plan” is missing or has a new category." in found.verdict
    assert features.loc["plan", ["fit_missing", "missing"]].tolist() == [0, 0.15]


@pytest.fixture(
    scope="module",
    params=[FairKMeans(5, n_init=1), FairKMeans(5, n_init=1, blind=True), HFDP(method="em")],
    ids=["k-means", "blind", "mixture"],
)
def of_numbers(request):
    model = request.param.set_params(random_state=0)
    return model.fit(X[["age", "income"]], sensitive_features=SEX)


@pytest.mark.parametrize(("n_strays", "alarms"), [(2, False), (20, True)])
@pytest.mark.parametrize("age", [190, 99_999], ids=["far from the centres", "set aside"])
def test_rows_that_fit_no_segment_are_counted(of_numbers, n_strays, alarms, age):
    new, sex = people(6, 1000)
    new.loc[: n_strays - 1, "age"] = age
    found = monitor(of_numbers, new[["age", "income"]], sensitive_features=sex)
    assert (found.n_strays, found.has_many_strays) == (n_strays, alarms)


@pytest.mark.filterwarnings("ignore:Some values lie very far")
def test_far_values_that_the_fit_had_as_often_are_no_drift():
    def with_codes(seed, n_rows, n_codes):
        table = people(seed, n_rows)[0][["age", "income"]]
        return table.assign(age=table["age"].mask(table.index < n_codes, 1234))

    model = HFDP(5, method="em", adaptive=False, n_chains=1, random_state=0)
    model.fit(with_codes(0, 3000, 27), sensitive_features=SEX)
    found = monitor(model, with_codes(1, 10_000, 110))
    assert (found.n_strays, found.has_many_strays) == (110, False)


def test_parity_that_falls_is_drift_though_no_column_moves():
    model = FairKMeans(3, blind=True, min_parity=0.9, random_state=0).fit(X, sensitive_features=SEX)
    new, _ = people(7, 2000)
    labels = model.predict(new)
    sex = np.where(
        np.random.default_rng(0).random(2000) < np.where(labels == 0, 0.2, 0.5), "f", "m"
    )
    found = monitor(model, new, sensitive_features=sex)
    assert found.drifted
    assert found.parity_fell
    assert not found.segments["drifted"].any()
    assert not found.features["drifted"].any()
    assert found.parity == hfdp.metrics.parity(labels, sensitive_features=sex)
    assert found.parity_interval == hfdp.metrics.parity_interval(labels, sensitive_features=sex)


def test_a_rule_that_was_never_as_fair_as_its_few_rows_has_not_drifted():
    few, sex = people(11, 150)
    model = FairKMeans(5, random_state=0).fit(few[["age", "income"]], sensitive_features=sex)
    new, sex = people(8, 20_000)
    found = monitor(model, new[["age", "income"]], sensitive_features=sex)
    assert found.to_dict()["beyond_chance"]
    assert not found.parity_fell


def test_weights_count_on_both_sides_or_on_neither():
    def weights(table):
        return np.where(table["age"] > 50, 4.0, 1.0)

    model = FairKMeans(5, random_state=0).fit(X, sensitive_features=SEX, sample_weight=weights(X))
    new, sex = people(9, 3000)
    found = monitor(model, new, sensitive_features=sex, sample_weight=7 * weights(new))
    assert not found.drifted
    assert found.features.loc["age", "mean"] == pytest.approx(
        np.average(new["age"], weights=weights(new))
    )
    assert monitor(model, new, sensitive_features=sex, sample_weight=1 / weights(new)).drifted
    with pytest.warns(HFDPWarning, match="Each row of both counts once"):
        assert not monitor(model, new, sensitive_features=sex).drifted


def shares_of(sex):
    return np.where((sex == "f")[:, None], [0.8, 0.2], [0.2, 0.8])


KINDS = {
    "mixture": (HFDP(method="em"), lambda table, sex: {"sensitive_features": sex}),
    "plain": (
        HFDP(3, method="em", adaptive=False, components="separate"),
        lambda table, sex: {"sensitive_features": sex},
    ),
    "uncertain": (FairKMeans(3), lambda table, sex: {"group_probabilities": shares_of(sex)}),
    "each": (
        FairKMeans(3, protect="each", min_parity=0.8),
        lambda table, sex: {"sensitive_features": pd.DataFrame({"a": sex, "b": table.index % 3})},
    ),
}


@pytest.mark.parametrize("kind", KINDS)
def test_the_fits_own_rows_have_not_moved_at_all_also_once_saved(kind, tmp_path):
    estimator, side = KINDS[kind]
    table, sex = X[["age", "income"]][:600], SEX[:600]
    estimator.set_params(random_state=0).fit(table, **side(table, sex)).save(tmp_path / "m")
    for given in (side(table, sex), {}):
        found = monitor(hfdp.load(tmp_path / "m"), table, **given)
        assert found.segments["share"].tolist() == pytest.approx(found.segments["fit_share"])
        assert found.features["psi"].tolist() == pytest.approx([0, 0])
        assert not found.drifted
        assert json.loads(json.dumps(found.to_dict(), allow_nan=False))["drifted"] is False
        assert "Drifted? No." in repr(found)
        assert "<table" in found._repr_html_()


def test_a_revision_and_a_later_fit_keep_their_segments_shares(model):
    revised = hfdp.revise(
        model,
        X,
        sensitive_features=SEX,
        merge=[[0, 3]],
        split={1: 2},
        names={2: "A"},
        order_by="age",
    )
    later = FairKMeans(5, min_parity=0.9, random_state=1).fit(
        X, sensitive_features=SEX, previous=revised
    )
    for one in (revised, later):
        segments = monitor(one, X).segments
        assert segments["name"].to_dict() == one.cluster_names_
        assert segments["share"].tolist() == pytest.approx(segments["fit_share"])


@pytest.mark.parametrize("version", [1, 2])
def test_an_older_model_checks_what_it_can_and_says_what_it_lacks(version):
    model, rows = hfdp.load(FIXTURES / f"kmeans-{version}.hfdp"), pd.read_csv(FIXTURES / "rows.csv")
    table, sex = rows[model.feature_names_in_], rows["sex"]
    labels = model.predict(table, sensitive_features=sex)
    with pytest.warns(HFDPWarning, match="cannot check the shifts of .*fit no segment. Fit it"):
        found = monitor(model, table[labels == 0], sensitive_features=sex[labels == 0])
    assert found.segments["drifted"][0]
    assert found.features["psi"].isna().all()
    assert found.n_strays is None
    with pytest.warns(HFDPWarning, match="shares in rows without groups"):
        assert not monitor(model, table).drifted


def test_an_older_model_has_its_categories(model):
    older = hfdp.FairKMeans(5, min_parity=0.9, random_state=0)
    older._adopt(type(model._result)(**vars(result_of(model)) | {"reference": None}))
    with pytest.warns(HFDPWarning, match="shifts of 'age', 'income', 'spend'"):
        features = monitor(older, X.assign(plan="plus"), sensitive_features=SEX).features
    assert features["drifted"].tolist() == [False, False, False, True]


@pytest.mark.parametrize(
    "values",
    [
        np.zeros(300),
        np.arange(300) % 20 > 0,
        np.arange(300.0) * 1e290,
        np.r_[1.5, np.full(299, np.nan)],
    ],
    ids=["constant", "nearly all the highest", "huge", "nearly empty"],
)
@pytest.mark.filterwarnings("ignore::hfdp.exceptions.HFDPWarning")
def test_odd_columns_are_level_with_themselves_and_notice_a_change(values):
    table = pd.DataFrame({"age": X["age"][:300], "odd": 1.0 * values})
    model = FairKMeans(2, standardize=True, random_state=0).fit(table, sensitive_features=SEX[:300])
    assert not monitor(model, table).drifted
    assert monitor(model, table.assign(odd=-1.0)).features["drifted"]["odd"]
