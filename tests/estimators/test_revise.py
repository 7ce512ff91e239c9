"""`hfdp.revise`: its arguments, its errors, and that its result is a whole model."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import cdist
from sklearn.base import clone
from sklearn.metrics import adjusted_rand_score

import hfdp
from hfdp import HFDP, FairKMeans
from hfdp.baselines import Fairlets
from hfdp.exceptions import HFDPWarning, UnreachableBoundError

from reference import RULE_FALLS_SHORT, blurred_groups, counts, is_fair, may_warn, short_chains

pytestmark = [short_chains, may_warn(RULE_FALLS_SHORT), pytest.mark.usefixtures("few_refits")]


def people(seed=0, n_rows=720):
    """Three kinds far apart in spend. The largest has two halves that are nearer, in visits."""
    rng = np.random.default_rng(seed)
    kind = rng.choice(4, n_rows, p=[0.3, 0.2, 0.3, 0.2])
    spend = np.array([100, 100, 50, 0])[kind] + rng.normal(size=n_rows)
    visits = np.array([0, 8, 4, 4])[kind] + rng.normal(size=n_rows)
    return pd.DataFrame({"spend": spend, "visits": visits}), rng.choice(["f", "m"], n_rows), kind


X, SEX, KIND = people()
MODELS = {
    "k-means": FairKMeans(3),
    "blind": FairKMeans(3, blind=True),
    "em": HFDP(3, method="em"),
    "gibbs": HFDP(3, n_chains=2, n_warmup=10, n_draws=30),
}


@cache
def fitted(name="k-means"):
    model = clone(MODELS[name]).set_params(min_parity=0.7, random_state=0)
    return model.fit(X, sensitive_features=SEX)


def revise(model=None, rows=X, **edits):
    return hfdp.revise(model or fitted(), rows, sensitive_features=SEX, **edits)


def test_a_split_finds_the_parts_that_are_there_and_leaves_the_model_alone():
    before = fitted().labels_.copy()
    new = revise(split={0: 2}, names={0: "Loyal"})
    assert adjusted_rand_score(KIND, new.labels_) > 0.97
    assert np.sum(new.labels_ == 0) > np.sum(new.labels_ == 3)
    assert new.cluster_names_ == {0: "Loyal", 1: "Segment 1", 2: "Segment 2", 3: "Segment 3"}
    assert (fitted().labels_ == before).all()
    assert fitted().cluster_names_[0] == "Segment 0"
    assert new.summary().edits == (
        "Segment 0 was split into 0 and 3.",
        "Segment 0 was named “Loyal”.",
    )


def test_a_number_is_never_used_twice_and_names_stand_for_numbers():
    merged = revise(merge=[[2, 1]], names={2: "Small", 0: "Big"})
    again = revise(merged, split={"big": 2})
    assert again.cluster_names_ == {0: "Big", 1: "Small", 3: "Segment 3"}
    assert len(again.summary().edits) == 3
    assert revise(again, names={"Small": None}).summary().names == {0: "Big"}


def test_the_figures_of_kmeans_are_those_of_the_new_segments():
    new = revise(merge=[[1, 2]], split={0: 2}, order_by="visits", descending=True)
    means = X.groupby(new.labels_).mean()
    assert means["visits"].is_monotonic_decreasing
    np.testing.assert_allclose(new.cluster_centers_, means)
    np.testing.assert_allclose(new.transform(X), cdist(X, means))
    assert new.inertia_ == pytest.approx(((X - means.to_numpy()[new.labels_]) ** 2).sum().sum())
    assert new.parity_ == hfdp.metrics.parity(new.labels_, sensitive_features=SEX)


def test_memberships_add_up_and_intervals_are_carried():
    model = fitted("gibbs")
    k = model.n_clusters_
    new = revise(model, merge=[[1, 2]], split={0: 2})
    assert new.cluster_numbers_.tolist() == [0, 1, k]
    np.testing.assert_allclose(new.membership_[:, 1], model.membership_[:, 1:].sum(axis=1))
    np.testing.assert_allclose(new.membership_[:, [0, 2]].sum(axis=1), model.membership_[:, 0])
    chances = new.predict_proba(X, sensitive_features=SEX)
    assert (
        new.cluster_numbers_[chances.argmax(axis=1)] == new.predict(X, sensitive_features=SEX)
    ).all()
    centres = new.summary().clusters.query("quantity == 'centre'")
    assert centres.eval("lower < estimate < upper").all()
    assert new.summary().parity_interval[0] >= 0.7 - 1e-6
    assert new.posterior_ is None
    assert revise(model, names={0: "A"}).posterior_ is not None


@pytest.mark.parametrize(
    ("outcome", "riskiest"),
    [
        (np.where(KIND == 2, "yes", "no"), 2),
        (np.where(KIND == 3, "left", "stayed"), 3),
        (np.where(KIND == 3, np.nan, 1.0 * (KIND == 2)), 3),
    ],
)
def test_tiers_are_ordered_by_any_column(outcome, riskiest):
    by_name = revise(rows=X.assign(outcome=outcome), order_by="outcome", names={0: "Big"})
    assert np.mean(by_name.labels_[riskiest == KIND] == 2) > 0.9
    assert (revise(order_by=outcome).labels_ == by_name.labels_).all()
    assert by_name.cluster_names_[by_name.labels_[fitted().labels_ == 0][0]] == "Big"


@pytest.mark.parametrize("name", ["k-means", "blind"])
def test_stability_is_that_of_the_revised_segments(name):
    new = revise(fitted(name), merge=[[1, 2]], split={0: 2})
    assert adjusted_rand_score(fitted(name).labels_, new.labels_) < 0.7
    found = hfdp.stability(new, X, sensitive_features=SEX, n_resamples=4, random_state=0)
    assert found.overall > 0.85
    assert found.grade == "reproducible"
    assert found.numbers.tolist() == [0, 1, 3]


def test_merged_natural_clusters_are_reproducible_but_no_longer_natural():
    model = HFDP(method="em", min_parity=0.7, random_state=0).fit(X, sensitive_features=SEX)
    new = revise(model, merge=[[0, 3]])
    assert new.summary().nature.startswith("The segments were revised after the fit.")
    found = hfdp.stability(new, X, sensitive_features=SEX, n_resamples=4, random_state=0)
    assert (found.grade, found.n_more) == ("reproducible", 0)


def test_a_split_of_nothing_is_graded_as_unstable():
    new = revise(split={1: 4})
    found = hfdp.stability(new, X, sensitive_features=SEX, n_resamples=6, random_state=0)
    assert found.are_stable.tolist() == [True, False, True, False, False, False]


def test_the_rows_order_and_a_saved_model_change_nothing(tmp_path):
    expected = revise(fitted("em"), split={0: 2}).labels_
    fitted("em").save(tmp_path / "model.hfdp")
    order = np.random.default_rng(0).permutation(len(X))
    loaded = hfdp.load(tmp_path / "model.hfdp")
    new = hfdp.revise(loaded, X.iloc[order], sensitive_features=SEX[order], split={0: 2})
    assert (new.labels_ == expected[order]).all()


def test_uncertain_groups_covariates_gaps_and_exempt_rows():
    chances, region = blurred_groups(1 * (SEX == "m"), 0.9), np.arange(len(X)) % 2
    gapped = X.assign(visits=(X["visits"] + 30 * region).mask(np.arange(len(X)) % 25 == 0))
    given = {"group_probabilities": chances, "covariates": region}
    model = HFDP(3, method="em", min_parity=0.8, random_state=0).fit(gapped, **given)
    new = hfdp.revise(model, gapped, **given, split={0: 2})
    assert is_fair(chances.T @ np.eye(4)[new.labels_], min_parity=0.8)
    assert abs(np.corrcoef(region[model.labels_ == 0], new.labels_[model.labels_ == 0])[0, 1]) < 0.2
    assert np.mean(new.predict(gapped, **given) == new.labels_) > 0.98

    sex = np.where((KIND == 3) & (region == 0), "unknown", SEX)
    model = FairKMeans(3, exempt=["unknown"], min_parity=0.8, random_state=0)
    new = hfdp.revise(model.fit(X, sensitive_features=sex), X, sensitive_features=sex, split={0: 2})
    assert is_fair(counts(new.labels_[sex != "unknown"], sex[sex != "unknown"]), min_parity=0.8)


def test_next_month_with_another_number_says_that_the_edits_are_not_repeated():
    new, (later, sex, _) = revise(split={0: 2}, names={1: "Middle"}), people(1)
    with pytest.warns(HFDPWarning, match="To keep them, set n_clusters=4"):
        again = clone(fitted()).fit(later, sensitive_features=sex, previous=new)
    assert (again.n_clusters_, again.cluster_names_[1]) == (3, "Middle")


@pytest.mark.parametrize("blind", [False, True])
def test_next_month_repeats_the_split_that_was_made_though_another_is_now_better(blind):
    rng = np.random.default_rng(0)
    now, later = rng.normal(size=(2, 720, 2)) * [[[2, 1]], [[1, 2]]]
    model = FairKMeans(1, min_parity=0.8, blind=blind, random_state=0)
    new = revise(model.fit(now, sensitive_features=SEX), now, split={0: 2})
    again = clone(new).fit(later, sensitive_features=SEX, previous=new)
    assert np.mean(again.labels_ == new.predict(later, sensitive_features=SEX)) > 0.85


def test_the_rule_of_a_weighted_split_keeps_the_bound():
    weights = np.random.default_rng(0).lognormal(0, 1, len(X))
    given = {"sensitive_features": SEX, "sample_weight": weights}
    model = FairKMeans(1, random_state=0).fit(X, **given)
    new = hfdp.revise(model, X, **given, split={0: 5})
    assert hfdp.metrics.parity(new.predict(X, sensitive_features=SEX), **given) >= 0.95


def test_edits_outlast_several_months_of_a_learned_number():
    model = HFDP(method="em", min_parity=0.7, random_state=0)
    first = clone(model).fit(X, sensitive_features=SEX)
    low, middle = (first.labels_[kind == KIND][0] for kind in (3, 2))
    previous = new = revise(first, merge=[[low, middle]], names={low: "Small"}, order_by="visits")
    for seed in (1, 2):
        later, sex, kind = people(seed)
        previous = clone(model).fit(later, sensitive_features=sex, previous=previous)
        assert previous.cluster_names_ == new.cluster_names_
        names = pd.Series(previous.labels_).map(previous.cluster_names_)
        assert np.mean((names == "Small") == (kind >= 2)) > 0.97


@pytest.mark.parametrize(
    ("edits", "message"),
    [
        ({"merge": [1, 2]}, r"a list of lists of segments, such as \[\[1, 3\]\]"),
        ({"merge": [[1, 1]]}, "two or more different"),
        ({"merge": [[0, 1], [1, 2]]}, "has segment 1 twice"),
        ({"merge": [[0, 7]]}, "names the segment 7, but the model's are 0, 1 and 2"),
        ({"split": {0: 2}, "names": {3: "New"}}, "revise again for those"),
        ({"split": {0: 1}}, "number of parts from 2 up"),
        ({"split": [0]}, "a dictionary"),
        ({"names": {0: 5}}, "text"),
        ({"names": {0: "a\nb"}}, "on one line"),
        ({"names": {0: "Gold", 1: "gold"}}, "Segments 0 and 1 would both be called"),
        ({"names": {0: "Segment 1"}}, "Segments 0 and 1 would both be called"),
        ({"merge": [[0, 1]], "names": {0: "A", 1: "B"}}, "both 'A' and 'B', as it is merged"),
        ({"order_by": "risk"}, "'risk', which is not among the columns"),
        ({"order_by": np.arange(5)}, "order_by"),
        ({"order_by": np.array(list("abc"))[KIND % 3]}, "needs numbers, a scale or two values"),
        ({"order_by": np.full(len(X), np.nan)}, "needs numbers"),
        ({"rows": people(1)[0]}, "not the rows that the model was fitted on"),
        ({"model": Fairlets(2)}, "must be an HFDP or a FairKMeans"),
    ],
)
def test_bad_arguments(edits, message):
    with pytest.raises(ValueError, match=message):
        revise(**edits)


@pytest.mark.parametrize(
    ("options", "edits", "message"),
    [
        ({"min_cluster_size": 130}, {"split": {2: 2}}, "too few for parts of at least 130"),
        ({"max_cluster_size": 400}, {"merge": [[0, 1]]}, "together they have 5.. rows.*allows 400"),
        ({}, {"split": {2: 100}}, "has only .. of the group '.', and each part needs its share"),
    ],
)
def test_what_cannot_be_fair_is_refused_with_its_cause(options, edits, message):
    model = FairKMeans(3, random_state=0, **options).fit(X, sensitive_features=SEX)
    with pytest.raises(UnreachableBoundError, match=message):
        revise(model, **edits)


def test_a_merger_that_is_too_large_may_be_split_again_next_month_too():
    model = FairKMeans(3, max_cluster_size=370, min_parity=0.7, random_state=0)
    new = revise(model.fit(X, sensitive_features=SEX), merge=[[0, 1]], split={0: 3})
    later, sex, _ = people(1)
    again = clone(new).fit(later, sensitive_features=sex, previous=new)
    assert again.cluster_numbers_.tolist() == new.cluster_numbers_.tolist() == [0, 2, 3, 4]
    assert max(np.bincount(new.labels_).max(), np.bincount(again.labels_).max()) <= 370


def test_identical_rows_are_not_split_and_rounded_counts_not_merged_unfairly():
    rows, sex = np.repeat([[0.0], [5.0], [10.0]], 7, axis=0), list("fffmmmm" * 2 + "ffffmmm")
    model = FairKMeans(3, min_parity=0.5, random_state=0).fit(rows, sensitive_features=sex)
    with pytest.raises(UnreachableBoundError, match="too few rows that differ"):
        hfdp.revise(model, rows, sensitive_features=sex, split={0: 2})
    rows, sex = np.arange(4.0).repeat(3)[:, None], list("ffm" * 2 + "fmm" * 2)
    model = FairKMeans(4, min_parity=1, random_state=0)
    with pytest.warns(HFDPWarning, match="rounds each count"):
        model.fit(rows, sensitive_features=sex)
    with pytest.raises(UnreachableBoundError, match="a whole row off"):
        hfdp.revise(model, rows, sensitive_features=sex, merge=[model.labels_[[0, 3]]])
