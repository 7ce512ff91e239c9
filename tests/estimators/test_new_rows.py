"""The rule for new rows gives a fit's rows their own labels, or the fit says that it does not."""

import warnings
from itertools import product

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

from hfdp import HFDP, FairKMeans, load
from hfdp.cli.terms import in_flags
from hfdp.estimators.base import result_of
from hfdp.exceptions import HFDPWarning
from hfdp.inference.optimise import block_prices
from hfdp.pipeline import block_fit, mixture_fit

from reference import RULE_FALLS_SHORT, counts, long_but, meets, public_file

WARNING = f"{RULE_FALLS_SHORT} gives the same rows"


def with_a_far_cluster(n_rows, seed, share=0.03, distance=14):
    """A crowd, and a few far rows that are mostly of one group."""
    rng = np.random.default_rng(seed)
    groups = pd.DataFrame({"sex": rng.random(n_rows) < 0.65, "old": rng.random(n_rows) < 0.4})
    X = pd.DataFrame(rng.normal(size=(n_rows, 3)), columns=list("abc"))
    X["c"] += distance * (rng.random(n_rows) < np.where(groups.sex, share, share / 4))
    return X, groups


def parity_of(labels, groups, weights=None):
    weights = np.ones(len(labels)) if weights is None else weights
    table = pd.crosstab(np.asarray(groups), labels, weights, aggfunc="sum").fillna(0).to_numpy()
    rates = table / table.sum(axis=1, keepdims=True)
    return (rates.min(axis=0) / rates.max(axis=0)).min()


def fit_by(path, model, X, groups, weights=None):
    """The labels. In "blocks" the table is larger than its sample, and on "dask" in partitions."""
    with (
        pytest.MonkeyPatch.context() as patch,
        dask.config.set(scheduler="sync"),
        warnings.catch_warnings(action="ignore", category=HFDPWarning),
    ):
        if path != "memory":
            patch.setattr(mixture_fit, "_SAMPLE_ROWS", 2000)
            for name in ("_KMEANS_ROWS", "_MOST_ROWS_AT_ONCE"):
                patch.setattr(f"hfdp.pipeline.settings.{name}", 2000)
        if path != "dask":
            return model.fit(X, sensitive_features=groups, sample_weight=weights).labels_
        both = dd.from_pandas(X.join(groups), npartitions=3)
        model.fit(both[list(X)], sensitive_features=both[list(groups)])
        return model.labels_.compute().to_numpy()


def was_warned(model):
    return any(text.startswith(WARNING) for text in model.warnings_)


@st.composite
def fits(draw):
    seed, count = draw(st.integers(0, 999)), draw(st.integers(2, 4))
    X, groups = with_a_far_cluster(
        6000, seed, draw(st.sampled_from([0.015, 0.05])), draw(st.sampled_from([8, 14, 40]))
    )
    if draw(st.booleans()):
        order = X.sort_values("a").index
        X, groups = (frame.loc[order].reset_index(drop=True) for frame in (X, groups))
    options = {"random_state": seed, "min_parity": draw(st.sampled_from([0.8, 0.95]))}
    kmeans, em = FairKMeans(count, n_init=2), HFDP(count, method="em", n_chains=1)
    model = draw(
        st.sampled_from([kmeans, kmeans, em, HFDP(**em.get_params() | {"adaptive": False})])
    )
    return model.set_params(**options), X, groups


few_fits = settings(max_examples=6, phases=[Phase.generate])
REQUIREMENTS = {"one": {}, "each": {"protect": "each"}, "sizes": {"min_cluster_size": 0.05}}


@pytest.mark.parametrize(
    ("path", "asked"),
    [
        *product(["memory", "blocks"], REQUIREMENTS),
        *long_but([1], product(["dask"], REQUIREMENTS)),
    ],
)
@few_fits
@given(case=fits())
def test_predict_gives_the_fits_rows_their_labels(path, asked, case):
    model, X, groups = case
    groups = groups if asked == "each" else groups[["sex"]]
    labels = fit_by(path, model.set_params(**REQUIREMENTS[asked]), X, groups)
    with warnings.catch_warnings(action="ignore", category=HFDPWarning):
        placed = model.predict(X, sensitive_features=groups)
    # The centres follow the labels, which moves the borders a little. Blocks also have their own.
    assert (placed == labels).mean() > (0.99 if path == "memory" else 0.98)
    crossings = groups @ 2 ** np.arange(groups.shape[1])
    assert np.array_equal(counts(placed, crossings), counts(labels, crossings))
    assert meets(placed, groups, {"min_parity": model.min_parity})
    assert not was_warned(model)


@pytest.mark.slow
@pytest.mark.parametrize("asked", REQUIREMENTS)
@few_fits
@given(case=fits())
def test_with_weights_it_does_too_or_the_fit_warns(asked, case):
    """Under a least size the fit moves light rows first, which no rule on the features can."""
    model, X, groups = case
    groups = groups if asked == "each" else groups[["sex"]]
    weights = np.random.default_rng(model.random_state).uniform(0.3, 3, len(X))
    labels = fit_by("memory", model.set_params(**REQUIREMENTS[asked]), X, groups, weights)
    with warnings.catch_warnings(action="ignore", category=HFDPWarning):
        placed = model.predict(X, sensitive_features=groups)
    assert np.array_equal(counts(placed, groups.sex), counts(labels, groups.sex))
    assert asked == "sizes" or (placed == labels).mean() > 0.99
    parity = min(parity_of(placed, groups[name], weights) for name in groups)
    assert was_warned(model) == (parity < 0.95 * model.min_parity)


def test_cuts_whose_centres_are_held_keep_them_for_new_rows():
    """The bound sends far rows into one cut, whose centre would follow them out of the crowd."""
    X, groups = with_a_far_cluster(6000, 271, share=0.05, distance=40)
    weights = np.random.default_rng(271).uniform(0.3, 3, len(X))
    model = HFDP(4, min_parity=0.95, method="em", n_chains=1, protect="each", random_state=271)
    labels = fit_by("memory", model, X, groups, weights)
    assert np.sort(np.bincount(labels))[1] > 1500
    assert (model.predict(X, sensitive_features=groups) == labels).mean() > 0.99


def test_kmeans_goes_on_while_its_borders_still_turn_in_a_round_crowd():
    X, groups = with_a_far_cluster(6000, 228, share=0.015, distance=40)
    order = X.sort_values("a").index
    X, groups = (frame.loc[order].reset_index(drop=True) for frame in (X, groups))
    weights = np.random.default_rng(228).uniform(0.3, 3, len(X))
    model = FairKMeans(4, min_parity=0.8, n_init=2, protect="each", random_state=228)
    labels = fit_by("memory", model, X, groups, weights)
    assert (model.predict(X, sensitive_features=groups) == labels).mean() > 0.99


def test_the_adult_table_keeps_its_parity():
    table = pd.read_csv(public_file("adult.data"), header=None)
    X, sex = table[[0, 2, 4, 10, 12]].to_numpy(float), table[9]
    model = FairKMeans(5, standardize=True, random_state=0)
    labels = fit_by("memory", model, X, sex)
    with warnings.catch_warnings(action="ignore", category=HFDPWarning):
        placed = model.predict(X, sensitive_features=sex)
    assert (placed == labels).mean() > 0.998
    assert parity_of(placed, sex) >= 0.95


def test_prices_are_exact_where_one_block_of_many_has_all_the_rows_near_a_border(monkeypatch):
    monkeypatch.setattr("hfdp.data.blocks._BLOCK_ROWS", 300)
    X, groups = with_a_far_cluster(6000, 1, share=0.015)
    order = X.sort_values("c").index
    X, groups = X.loc[order], groups.loc[order]
    model = FairKMeans(4, random_state=0)
    labels = fit_by("blocks", model, X, groups.sex)
    placed = model.predict(X, sensitive_features=groups.sex)
    assert np.array_equal(counts(placed, groups.sex), counts(labels, groups.sex))


def test_a_huge_table_sends_only_some_of_the_rows_near_its_borders(monkeypatch):
    X, groups = with_a_far_cluster(200_000, 0, share=0.008)
    monkeypatch.setattr(block_fit, "_HUGE", 50_000)
    monkeypatch.setattr(block_fit, "_LARGER_VALUES", 400_000)
    monkeypatch.setattr(block_prices, "_MOST_SCORES", 8000)
    sent, separate = [], block_prices.separating_prices

    def record(scores, *rest):
        sent.append(scores.size)
        return separate(scores, *rest)

    monkeypatch.setattr(block_prices, "separating_prices", record)
    model = FairKMeans(4, random_state=0)
    labels = fit_by("blocks", model, X, groups.sex)
    placed = model.predict(X, sensitive_features=groups.sex)
    assert 0 < max(sent) <= 8000
    assert (placed == labels).mean() > 0.995
    np.testing.assert_allclose(counts(placed, groups.sex), counts(labels, groups.sex), rtol=0.01)


@pytest.mark.parametrize("path", ["memory", "blocks", "dask"])
def test_without_a_bound_a_rows_group_plays_no_part(path):
    X, groups = with_a_far_cluster(6000, 0)
    model = FairKMeans(4, min_parity=0, random_state=0)
    labels = fit_by(path, model, X, groups[["sex"]])
    placed = model.predict(X, sensitive_features=~groups[["sex"]])
    assert (placed == model.transform(X).argmin(axis=1)).all()
    assert (placed == labels).mean() > 0.99


def two_points(repeats):
    """Three quarters of each group are at a point of its own."""
    sizes = np.array([150, 50, 50, 150]) * repeats
    X = pd.DataFrame({"x": np.repeat([0.0, 10.0, 0.0, 10.0], sizes)})
    return X, pd.DataFrame({"sex": np.repeat(list("ffmm"), sizes)})


@pytest.mark.parametrize("path", ["memory", "blocks", "dask"])
def test_ties_that_the_rule_cannot_divide_are_warned_of(path):
    X, groups = two_points(10)
    model = FairKMeans(2, random_state=0)
    labels = fit_by(path, model, X, groups)
    placed = model.predict(X, sensitive_features=groups)
    commonest = pd.Series(labels).groupby([X.x, groups.sex]).transform(lambda z: z.mode()[0])
    assert (placed == commonest).all()
    (text,) = model.warnings_
    parity = parity_of(placed, groups.sex)
    assert text.startswith(
        f"{WARNING} a parity of {parity:.3f}, because it cannot divide identical"
    )


@pytest.mark.parametrize(
    "asked",
    [{}, {"min_parity": 1}, {"epsilon": 0.02}, {"min_balance": 0.6}, {"min_parity": {"sex": 0.9}}],
)
def test_the_warning_gives_the_bounds_own_measure_and_is_saved(tmp_path, asked):
    X, groups = two_points(1)
    with pytest.warns(HFDPWarning, match=f"{WARNING} .* with fair=True"):
        model = FairKMeans(2, random_state=0, **asked).fit(X, sensitive_features=groups)
    # The groups are of one size, so the two measures have the same value.
    figure = parity_of(model.predict(X, sensitive_features=groups), groups.sex)
    measure = "balance" if "min_balance" in asked else "parity"
    assert f"a {measure} of {figure:.3f}," in model.warnings_[0]
    model.save(tmp_path / "m")
    assert load(tmp_path / "m").warnings_ == model.warnings_
    assert in_flags(result_of(model).warnings[0]).endswith("together with --fair.")


@pytest.mark.parametrize(
    ("asked", "size"), [({"min_cluster_size": 40}, 20), ({"max_cluster_size": 60}, 80)]
)
def test_sizes_that_the_rule_misses_are_warned_of(asked, size):
    X, groups = np.repeat([0.0, 10.0], [80, 20])[:, None], np.arange(100) % 2
    with pytest.warns(HFDPWarning, match=f"{WARNING} a cluster of size {size},"):
        FairKMeans(2, min_parity=0, random_state=0, **asked).fit(X, sensitive_features=groups)


def test_ties_that_leave_the_rule_near_the_bound_are_not_warned_of():
    X, groups = two_points(1)
    model = FairKMeans(2, min_parity=0.345, random_state=0).fit(X, sensitive_features=groups)
    assert model.n_split_ties_ > 0
    assert model.warnings_ == []
