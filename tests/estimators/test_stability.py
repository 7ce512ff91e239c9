"""Would another sample give the same segments?"""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import linear_sum_assignment
from sklearn.cluster import KMeans
from sklearn.exceptions import NotFittedError

from hfdp import HFDP, FairKMeans, load, stability
from hfdp.baselines import Fairlets, MultiColour, ProbabilisticFair
from hfdp.inference.matching import best_jaccards, overlap
from hfdp.results.stability import Stability

from reference import RULE_FALLS_SHORT, blurred_groups, counts, may_warn, short_chains

pytestmark = short_chains

GROUPS = np.arange(300) % 2
TRUTH = np.repeat([0, 1, 2], [140, 100, 60])
BLOBS = np.array([[0, 0], [12, 0], [0, 12]])[TRUTH] + np.random.default_rng(0).normal(size=(300, 2))


def em(*count, **arguments):
    return HFDP(*count, method="em", n_chains=1, random_state=0, **arguments)


def measure(model, X, groups, **arguments):
    model.fit(X, sensitive_features=groups)
    return stability(model, X, sensitive_features=groups, **{"random_state": 0} | arguments)


def test_the_jaccard_index_is_that_of_sets():
    ours, other = np.random.default_rng(0).integers([[3], [4]], size=(2, 50))
    sets = [
        [set(np.flatnonzero(labels == k)) for k in np.unique(labels)] for labels in (ours, other)
    ]
    expected = [max(len(one & two) / len(one | two) for two in sets[1]) for one in sets[0]]
    np.testing.assert_allclose(best_jaccards(overlap(other, ours, 4, 3)), expected)


@pytest.mark.parametrize(
    ("model", "grade"),
    [
        (em(), "natural"),
        (em(adaptive=False), "reproducible"),
        (FairKMeans(3, random_state=0), "reproducible"),
        (Fairlets(3, n_init=2, random_state=0), "reproducible"),
        (MultiColour(3, n_init=2, random_state=0), "reproducible"),
        (ProbabilisticFair(3, n_init=2, random_state=0), "reproducible"),
    ],
    ids=lambda case: str(case)[:12],
)
def test_clear_clusters_are_stable_for_every_estimator(model, grade):
    found = measure(model, BLOBS, GROUPS, n_resamples=6)
    assert found.grade == grade
    assert found.cluster_grades == ["highly stable"] * 3
    assert found.rows.shape == (300,)
    assert found.rows.mean() > 0.85
    assert found.overall > 0.85


@pytest.mark.parametrize("model", [em(2), FairKMeans(2, random_state=0)], ids=["hfdp", "k-means"])
def test_a_round_cloud_is_constructed_and_a_long_one_reproducible(model):
    noise, groups = np.random.default_rng(0).normal(size=(1000, 5)), np.arange(1000) % 2
    assert measure(model, noise, groups).grade == "constructed"
    assert measure(model, noise[:, :1] + 0.5 * noise, groups).grade == "reproducible"


@pytest.mark.slow
def test_a_rows_chance_is_how_often_new_samples_keep_it():
    """Here other samples can really be drawn."""
    rng, groups = np.random.default_rng(0), np.arange(400) % 2

    def fitted():
        X = rng.normal(size=(400, 3)) * [1.6, 1, 1]
        return X, FairKMeans(3, n_init=3, random_state=0).fit(X, sensitive_features=groups)

    fits, chances, kept = [fitted() for _ in range(12)], [], []
    for X, model in fits:
        given = stability(model, X, sensitive_features=groups, n_resamples=15, random_state=rng)
        for other in (fit for _, fit in fits if fit is not model):
            labels = other.predict(X, sensitive_features=groups)
            partners = linear_sum_assignment(counts(labels, model.labels_), maximize=True)[1]
            chances.append(given.rows)
            kept.append(partners[model.labels_] == labels)
    bands = pd.DataFrame({"chance": np.ravel(chances), "kept": np.ravel(kept)})
    means = bands.groupby(pd.cut(bands.chance, [0.5, 0.7, 0.9, 1]), observed=False).mean()
    np.testing.assert_allclose(means.chance, means.kept, atol=0.1)


def test_a_number_of_segments_that_was_chosen_is_chosen_again():
    """Left to choose, few samples of a line would cut it in four."""
    rng, groups = np.random.default_rng(0), np.arange(1200) % 2
    line = rng.normal(size=(1200, 1)) + 0.3 * rng.normal(size=(1200, 2))
    model = em(4).fit(line, sensitive_features=groups)
    given = stability(model, line, sensitive_features=groups, random_state=0)
    model.set_params(n_clusters=None, min_clusters=2)
    chosen = stability(model, line, sensitive_features=groups, random_state=0)
    assert given.n_fewer == given.n_more == 0
    assert chosen.n_fewer + chosen.n_more >= 10
    assert chosen.overall < given.overall
    assert "To judge the borders alone, set n_clusters=4" in chosen.verdict


def test_the_seed_decides_and_the_threads_do_not():
    X, model = np.random.default_rng(0).normal(size=(300, 2)), em(3)
    first = measure(model, X, GROUPS, n_resamples=5)
    again, other = (
        stability(model, X, sensitive_features=GROUPS, n_resamples=5, n_jobs=2, random_state=seed)
        for seed in (0, 1)
    )
    assert (first.rows == again.rows).all()
    assert first.to_dict() == again.to_dict() != other.to_dict()


def test_the_order_of_the_rows_does_not_change_the_adaptive_models_grades():
    rng = np.random.default_rng(0)
    X, order = rng.normal(size=(300, 2)), rng.permutation(300)
    first = measure(em(3), X, GROUPS, n_resamples=5)
    shuffled = measure(em(3), X[order], GROUPS[order], n_resamples=5)
    assert first.to_dict() == shuffled.to_dict()
    assert (first.rows[order] == shuffled.rows).all()


@may_warn(RULE_FALLS_SHORT)
def test_the_rows_of_the_fit_are_judged_by_their_own_labels():
    """Of two identical rows that were parted, at most one can be where each refit puts both."""
    X, groups = np.repeat([0.0, 10.0, 0.0, 10.0], [70, 30, 30, 70])[:, None], np.arange(200) // 100
    model = FairKMeans(2, random_state=0).fit(X, sensitive_features=groups)
    found = stability(model, X, sensitive_features=groups, random_state=0)
    chances = pd.Series(found.rows).groupby([X[:, 0], groups, model.labels_])
    assert (chances.nunique() == 1).all()
    assert model.n_split_ties_ > 0
    sums, n_labels = chances.mean().groupby(level=[0, 1]).agg(["sum", "size"]).to_numpy().T
    # Parting either set of 70 is as good, so refits move the other set at times, and never a 30.
    assert sorted(n_labels[[0, 3]]) == [1, 2]
    np.testing.assert_allclose(sums[n_labels == 2], 1)
    np.testing.assert_allclose(sums[[1, 2]], 1)


def test_rows_in_another_order_or_without_labels_get_their_own_segments(tmp_path):
    model = FairKMeans(3, random_state=0).fit(BLOBS, sensitive_features=GROUPS)
    model.save(tmp_path / "m")
    # The groups are where they were, so only the features show the change.
    rolled = np.roll(BLOBS, 100, axis=0)
    for fitted, X in ((model, rolled), (load(tmp_path / "m"), BLOBS)):
        found = stability(fitted, X, sensitive_features=GROUPS, n_resamples=4, random_state=0)
        assert found.overall > 0.9


def test_a_model_of_the_first_format_can_be_measured():
    folder = Path(__file__).parent / "fixtures"
    model, rows = load(folder / "hfdp-1.hfdp"), pd.read_csv(folder / "rows.csv")
    beside = {"sensitive_features": rows["sex"], "covariates": rows[["tenure"]]}
    found = stability(model, rows[model.feature_names_in_], **beside, n_resamples=2, random_state=0)
    assert found.clusters.shape == (model.n_clusters_,)
    assert not found.natural


@pytest.mark.slow
@pytest.mark.parametrize(
    ("arguments", "beside"),
    [
        ({"exempt": [2]}, {"sensitive_features": np.where(np.arange(300) < 8, 2, GROUPS)}),
        ({"min_parity": 0.8}, {"group_probabilities": blurred_groups(GROUPS, 0.8)}),
        ({}, {"sensitive_features": GROUPS, "covariates": np.arange(300) % 7}),
        ({"components": "separate", "family": "t"}, {"sensitive_features": GROUPS}),
        ({"select_features": True}, {"sensitive_features": GROUPS}),
    ],
    ids=["exempt", "uncertain", "covariates", "separate t", "selection"],
)
def test_it_goes_with_every_extension(arguments, beside):
    model = em(**arguments).fit(BLOBS, **beside)
    found = stability(model, BLOBS, **beside, n_resamples=4, random_state=0)
    assert found.grade == "natural"


def test_a_group_that_half_the_rows_could_not_spread_is_no_obstacle():
    groups = np.isin(np.arange(300), [0, 1, 150, 250])
    found = measure(FairKMeans(3, min_parity=0.5, random_state=0), BLOBS, groups, n_resamples=4)
    assert np.isfinite(found.clusters).all()


def test_a_large_table_is_refitted_on_a_sample():
    X, groups = np.tile(BLOBS, (200, 1)), np.tile(GROUPS, 200)
    found = measure(FairKMeans(3, n_init=3, random_state=0), X, groups, n_resamples=2)
    assert (found.resample_size, found.rows.shape) == (10_000, (60_000,))
    assert found.rows.mean() > 0.99


@may_warn("No sensitive_features")
def test_one_cluster_gets_no_grade():
    found = stability(FairKMeans(1).fit(BLOBS), BLOBS)
    assert (found.grade, found.n_resamples) == (None, 0)
    assert "no segmentation to grade" in found.verdict


def test_the_grades_in_words():
    jaccard = np.array([0.85, 0.9, 0.75, 0.6, 0.59])
    found = Stability(jaccard, np.ones(9), 0.69, 20, 5, 0, True, numbers=np.arange(5))
    assert "constructed: these look like natural clusters in this table, but" in found.verdict
    assert found.verdict.endswith(
        "Segments 0 and 1 are highly stable; segment 2 is stable; segment 3 is doubtful; "
        "segment 4 is not to be trusted."
    )
    assert "segment 3: Jaccard index 0.60, doubtful" in repr(found)
    assert json.loads(json.dumps(found.to_dict()))["grade"] == "constructed"


def test_bad_requests_name_their_cause():
    model = FairKMeans(3, random_state=0)
    with pytest.raises(NotFittedError):
        stability(model, BLOBS)
    model.fit(BLOBS, sensitive_features=GROUPS)
    with pytest.raises(ValueError, match="sensitive_features is missing"):
        stability(model, BLOBS)
    with pytest.raises(ValueError, match="lack the group 1"):
        stability(model, BLOBS, sensitive_features=0 * GROUPS)
    with pytest.raises(ValueError, match="n_resamples"):
        stability(model, BLOBS, sensitive_features=GROUPS, n_resamples=0)
    with pytest.raises(ValueError, match="one of hfdp's estimators, not a KMeans"):
        stability(KMeans(), BLOBS)
