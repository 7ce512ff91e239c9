"""A feature's weight is how many times it counts in the distance between rows."""

import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import adjusted_rand_score

import hfdp
from hfdp import HFDP, FairKMeans

from reference import RULE_FALLS_SHORT, counts, is_fair, may_warn, short_chains

pytestmark = [short_chains, may_warn(RULE_FALLS_SHORT), pytest.mark.usefixtures("few_refits")]

RNG = np.random.default_rng(0)
KIND, SEX = RNG.integers(2, size=600), RNG.choice(["f", "m"], 600)
MOTIVES = tuple(f"motive {j}" for j in range(12))
X = pd.DataFrame(RNG.random((600, 12)) < 0.1 + 0.8 * KIND[:, None], columns=MOTIVES).assign(
    spend=RNG.normal(100, 20, 600), plan=RNG.choice(["basic", "plus", "top"], 600)
)
MODELS = {
    "k-means": lambda **more: FairKMeans(2, standardize=True, **more),
    "em": lambda **more: HFDP(method="em", **more),
    "blind": lambda **more: HFDP(method="em", blind=True, **more),
    "gibbs": lambda **more: HFDP(n_chains=1, n_warmup=5, n_draws=10, **more),
}


def explained(values, labels):
    return values.groupby(labels).transform("mean").var() / values.var()


@pytest.mark.parametrize("name", MODELS)
def test_many_motives_need_not_drown_spend(name, tmp_path):
    plain = MODELS[name](random_state=0).fit(X, sensitive_features=SEX)
    assert explained(X["spend"], plain.labels_) < 0.05
    model = MODELS[name](feature_weights={MOTIVES: 1, "spend": 3}, random_state=0)
    model.fit(X, sensitive_features=SEX).save(tmp_path / "model.hfdp")
    assert model.n_clusters_ == plain.n_clusters_ == 2
    assert explained(X["spend"], model.labels_) > 0.55
    assert is_fair(counts(model.labels_, SEX))
    loaded = hfdp.load(tmp_path / "model.hfdp")
    assert loaded.feature_weights == model.feature_weights
    assert np.mean(loaded.predict(X, sensitive_features=SEX) == model.labels_) > 0.98
    assert any("3 for 'spend'" in change for change in model.summary().changes)
    if name != "k-means":
        assert "Without feature_weights, the data show 2 natural" in model.summary().nature


def test_a_category_can_be_made_to_count():
    model = HFDP(3, method="em", min_parity=0, feature_weights={"plan": 30}, random_state=0)
    assert adjusted_rand_score(model.fit_predict(X, sensitive_features=SEX), X["plan"]) == 1
    assert (model.predict(X, sensitive_features=SEX) == model.labels_).all()


def test_a_weight_of_three_is_three_copies_and_one_of_zero_none():
    rows = np.random.default_rng(1).normal(size=(300, 3))
    weighted = FairKMeans(3, feature_weights={0: 3, 2: 0}, random_state=0)
    weighted.fit(rows, sensitive_features=SEX[:300])
    copies = pd.DataFrame(rows[:, [0, 0, 0, 1]])
    squares = (copies - copies.groupby(weighted.labels_).transform("mean")) ** 2
    assert weighted.inertia_ == pytest.approx(squares.sum().sum())
    by_copies = FairKMeans(3, random_state=0).fit(copies, sensitive_features=SEX[:300])
    assert weighted.inertia_ == pytest.approx(by_copies.inertia_, rel=0.02)


def test_equal_weights_change_nothing():
    weights = dict.fromkeys(X, 2)
    one, other = (HFDP(method="em", feature_weights=w, random_state=0) for w in (None, weights))
    assert (
        one.fit_predict(X, sensitive_features=SEX) == other.fit_predict(X, sensitive_features=SEX)
    ).all()
    assert other.n_natural_clusters_ == 2


def test_a_total_with_a_weight_is_not_left_out_for_its_parts():
    parts = pd.DataFrame(np.random.default_rng(2).normal(size=(600, 3)), columns=list("abc"))
    rows = parts.assign(total=parts["a"] + parts["b"])
    model = HFDP(2, method="em", feature_weights={"total": 9, "c": 3}, random_state=0)
    assert explained(rows["total"], model.fit_predict(rows, sensitive_features=SEX)) > 0.55


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"feature_weights": [1, 2]}, "must be a dictionary"),
        ({"feature_weights": {"spend": -1}}, "gives 'spend' -1. Give a number from 0 up"),
        ({"feature_weights": {"spend": np.nan}}, "from 0 up"),
        ({"feature_weights": {"spent": 2}}, "'spent', which is not among the columns"),
        ({"feature_weights": {"spend": 2, ("plan", "spend"): 1}}, "names 'spend' twice"),
        ({"feature_weights": {tuple(X): 0}}, "are all 0"),
        ({"feature_weights": {"spend": 2}, "adaptive": False}, "only the adaptive model"),
    ],
)
def test_bad_weights(options, message):
    with pytest.raises(ValueError, match=message):
        HFDP(method="em", **options).fit(X, sensitive_features=SEX)
