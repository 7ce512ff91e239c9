"""Next month's fit keeps this month's numbers."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest

from hfdp import HFDP, FairKMeans, load, report, rules, stability

from reference import counts, is_fair, short_chains

CENTRES = np.array([[30, 20.0], [50, 60], [70, 20], [40, 130], [95, 90]])
PLANS = np.array(["basic", "plus", "family"])


def month(seed, shares=(1, 1, 1), n_rows=500, drift=0.0):
    """Synthetic segments so alike in size that their order by size changes from month to month."""
    rng = np.random.default_rng(seed)
    truth = rng.choice(len(shares), n_rows, p=np.divide(shares, sum(shares)))
    age, spend = (CENTRES[truth] * (1 + drift) + rng.normal(size=(n_rows, 2)) * [3, 6]).T
    plan = PLANS[np.where(rng.random(n_rows) < 0.7, truth % 3, rng.integers(3, size=n_rows))]
    X = pd.DataFrame({"age": age, "spend": spend, "plan": plan})
    return X, rng.choice(["f", "m"], n_rows), truth


def numbers_of(model, truth):
    """Each true segment's usual label."""
    return pd.Series(model.labels_).groupby(truth).agg(lambda own: own.mode()[0]).to_dict()


def em(**options):
    return HFDP(**{"method": "em", "n_chains": 1, "random_state": 0} | options)


MODELS = {
    "adaptive": lambda count: em(),
    "plain": lambda count: em(adaptive=False, components="shared", max_clusters=6),
    "k-means": lambda count: FairKMeans(count, random_state=0),
}


@pytest.mark.slow
@pytest.mark.parametrize("kind", MODELS)
def test_over_ten_months_numbers_stay_and_none_is_used_twice(kind):
    """A segment appears in month 3, another goes in month 6, and a third appears in month 8."""
    mixes = [(1, 1, 1)] * 3 + [(1, 1, 1, 1.5)] * 3 + [(1, 0, 1, 1)] * 2 + [(1, 0, 1, 1, 1)] * 2
    model, known, changes = None, {}, []
    for at, shares in enumerate(mixes):
        X, sex, truth = month(at, shares, drift=0.01 * at)
        if kind == "plain":
            # It would make small clusters of a category, and of the rows that the bound moves.
            X, sex = X.drop(columns="plan"), X.groupby(truth).cumcount() % 2
        model = MODELS[kind](len(set(truth))).fit(X, sensitive_features=sex, previous=model)
        for segment, number in numbers_of(model, truth).items():
            assert known.setdefault(segment, number) == number
        assert is_fair(counts(model.labels_, sex))
        changes.append(model.summary().since_previous)
    assert (known[3], known[4]) == (3, 4)
    assert changes[0] is None
    assert changes[3]["change"].tolist() == ["shrank", "shrank", "shrank", "appeared"]
    assert changes[6].loc[known[1], "change"] == "went"
    assert set(changes[9]["change"]) == {"steady"}


def cloud(seed, n_far=0):
    """One round cloud, which has no best cut, and perhaps a new segment far from it."""
    rng = np.random.default_rng(seed)
    X = np.vstack([rng.normal(size=(600, 2)), rng.normal([12, 0], size=(n_far, 2))])
    return X, rng.choice(["f", "m"], len(X))


@pytest.mark.slow
@pytest.mark.parametrize(
    "make",
    [
        lambda: em(n_clusters=3),
        lambda: FairKMeans(3, random_state=0),
        lambda: HFDP(3, n_chains=1, n_warmup=2, n_draws=8, random_state=0),
    ],
    ids=["em", "k-means", "consensus"],
)
@pytest.mark.usefixtures("few_refits")
def test_cuts_go_on_from_where_they_were(make):
    def mean_agreement(follow):
        model, agreements = None, []
        for at in range(10):
            X, sex = cloud(at)
            earlier, model = model, make()
            model.fit(X, sensitive_features=sex, previous=earlier if follow else None)
            assert model.cluster_numbers_.tolist() == [0, 1, 2]
            if earlier is not None:
                agreements.append(
                    np.mean(earlier.predict(X, sensitive_features=sex) == model.labels_)
                )
        return np.mean(agreements)

    assert mean_agreement(follow=True) > 0.85
    assert mean_agreement(follow=False) < 0.6


def test_a_new_cluster_beside_cuts_leaves_them_their_numbers():
    X, sex = cloud(0)
    first = em(n_clusters=3).fit(X, sensitive_features=sex)
    X, sex = cloud(1, n_far=400)
    second = em(min_clusters=2).fit(X, sensitive_features=sex, previous=first)
    assert np.mean(second.labels_[600:] == 3) > 0.95
    assert (
        np.mean(second.labels_[:600] == first.predict(X[:600], sensitive_features=sex[:600])) > 0.75
    )
    assert "Segments 0, 1 and 2 are cuts" in second.summary().nature


@pytest.fixture(scope="module")
def first():
    X, sex, _ = month(0, (2, 4, 3))
    return em().fit(X, sensitive_features=sex)


@pytest.mark.slow
@short_chains
@pytest.mark.usefixtures("few_refits")
@pytest.mark.parametrize("options", [{}, {"n_clusters": 4}], ids=["natural", "cuts"])
def test_numbers_with_a_gap_reach_every_output(tmp_path, first, options):
    X, sex, _ = month(1, (2, 0, 3, 5))
    model = HFDP(n_chains=1, n_warmup=10, n_draws=20, random_state=0, **options)
    labels = model.fit_predict(X, sensitive_features=sex, previous=first)
    numbers = model.cluster_numbers_
    assert numbers.tolist() == sorted(set(labels)) == [1, 2, 3, 4][: len(numbers)]
    model.save(tmp_path / "m", include_rows=True)
    loaded = load(tmp_path / "m")
    np.testing.assert_array_equal(loaded.labels_, labels)
    for placed in (
        loaded.predict(X, sensitive_features=sex),
        loaded.assign(X, sensitive_features=sex),
        numbers[loaded.predict_proba(X, sensitive_features=sex).argmax(axis=1)],
        numbers[loaded.membership_.argmax(axis=1)],
        rules(loaded, X, sensitive_features=sex).labels,
    ):
        assert np.mean(placed == labels) > 0.85
    np.testing.assert_allclose(model.cluster_centers_[:, 0], X.age.groupby(labels).mean())
    table = loaded.summary().clusters
    sizes = table.query("quantity == 'size'").set_index("cluster")
    assert sizes["estimate"].to_dict() == pd.Series(labels).value_counts().to_dict()
    spend = table[table["name"] == "spend"]
    assert (abs((spend["lower"] + spend["upper"]) / 2 - spend["estimate"]) < 8).all()
    assert "segment 0 went" in repr(loaded.summary()).replace("\n", " ")
    graded = stability(loaded, X, sensitive_features=sex, n_resamples=2, random_state=0)
    assert "segment 3:" in repr(graded)
    assert graded.clusters[:2].min() > 0.8
    assert model.to_arviz().posterior["cluster"].values.tolist() == numbers.tolist()
    report.write_report(loaded, tmp_path / "r.html")
    assert "segment 0 went" in (tmp_path / "r.html").read_text(encoding="utf-8")


def test_columns_levels_and_groups_may_come_in_another_form(first):
    X, sex, truth = month(0, (2, 4, 3))
    expected = numbers_of(first, truth)
    X, sex, truth = month(2, (5, 1, 2))
    X = X.assign(extra=X.age * 2, plan=X.plan.replace("basic", "new")).iloc[:, ::-1]
    groups = np.where(np.arange(500) % 5 == 0, "x", sex)
    model = FairKMeans(3, random_state=0).fit(X, sensitive_features=groups, previous=first)
    assert numbers_of(model, truth) == expected


def test_numbers_are_kept_on_dask(first):
    X, sex, _ = month(1, (2, 0, 3, 5))
    frame = dd.from_pandas(X.assign(sex=sex), npartitions=3)
    model = em().fit(frame[list(X)], sensitive_features=frame["sex"], previous=first)
    labels = frame.assign(cluster=model.labels_).compute()["cluster"]
    in_memory = em().fit(X, sensitive_features=sex, previous=first)
    assert np.mean(labels == in_memory.labels_) > 0.95
    assert (
        np.mean(model.cluster_numbers_[model.membership_.compute().argmax(axis=1)] == labels) > 0.95
    )


def test_an_unusable_previous_is_refused_by_name(first):
    X, sex, _ = month(1)
    for previous, columns, message in [
        (first, ["age", "plan"], "fitted on 'spend', which this fit lacks"),
        (em(), list(X), "has not been fitted"),
        ("model.hfdp", list(X), "hfdp.load"),
    ]:
        with pytest.raises(ValueError, match=message):
            em().fit(X[columns], sensitive_features=sex, previous=previous)
