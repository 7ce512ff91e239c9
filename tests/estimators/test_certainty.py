"""Labels, probabilities and intervals that describe one clustering."""

import warnings

import numpy as np
import pandas as pd
import pytest

from hfdp import HFDP, load
from hfdp.pipeline.figures import ClusterMeans

from reference import counts, is_fair, may_warn, public_file, short_chains, simulation

pytestmark = short_chains

QUICK = {"n_chains": 2, "n_warmup": 50, "n_draws": 200, "random_state": 0}


def nested(n_rows=1500):
    """A narrow cluster inside a wide one, where the likeliest labels are not the draws' sizes."""
    rng = np.random.default_rng(0)
    truth = rng.random(n_rows) < 0.5
    X = rng.normal(size=(n_rows, 2)) * np.where(truth, 1, 2.5)[:, None] + 1.5 * truth[:, None]
    return X, rng.integers(2, size=n_rows)


def crowd(n_rows=800):
    """One long cloud, in which hardly anyone has a child and some incomes are missing."""
    rng = np.random.default_rng(0)
    X = rng.normal(size=(n_rows, 1)) + 0.6 * rng.normal(size=(n_rows, 3))
    table = pd.DataFrame(X, columns=["age", "visits", "income"])
    table["children"] = rng.choice([0, 1, 2], n_rows, p=[0.99, 0.007, 0.003])
    return table.assign(income=table.income.mask(rng.random(n_rows) < 0.1)), np.arange(n_rows) % 2


def inside(model):
    figures = model.summary().clusters.dropna()
    return figures.estimate.between(figures.lower, figures.upper)


def test_the_consensus_tells_one_story_where_the_mode_does_not():
    X, groups = nested()
    mode = HFDP(2, adaptive=False, **QUICK).fit(X, sensitive_features=groups)
    assert inside(mode).mean() < 0.6
    assert mode.moved_by_bound_ is None
    assert "estimate='consensus' gives labels that they belong to" in mode.summary().certainty

    model = HFDP(2, adaptive=False, estimate="consensus", **QUICK).fit(X, sensitive_features=groups)
    assert inside(model).all()
    assert (model.membership_.argmax(axis=1) == model.labels_).mean() > 0.99
    chances = model.predict_proba(X, sensitive_features=groups)
    assert (chances.argmax(axis=1) == model.labels_).mean() > 0.98
    assert abs(chances - model.membership_).mean() < 0.03
    np.testing.assert_allclose(
        model.cluster_centers_, pd.DataFrame(X).groupby(model.labels_).mean()
    )


def test_rows_that_the_bound_moves_are_named(tmp_path):
    """The draws share the cost of fairness among many rows. One clustering must choose some."""
    rng = np.random.default_rng(0)
    groups = np.arange(600) % 2
    truth = rng.random(600) < np.where(groups, 0.58, 0.42)
    X = (7.0 * truth + rng.normal(size=600)).round()[:, None]
    model = HFDP(components="shared", **QUICK).fit(X, sensitive_features=groups)
    moved, likeliest = model.moved_by_bound_, model.membership_.argmax(axis=1)
    assert is_fair(counts(model.labels_, groups))
    assert not is_fair(counts(likeliest, groups))
    assert moved[likeliest != model.labels_].all()
    assert model.summary().n_moved_by_bound == moved.sum() > 1
    assert f"To meet the bound, {moved.sum()} rows are outside their" in str(model.summary())
    model.save(tmp_path / "m", include_rows=True)
    assert (load(tmp_path / "m").moved_by_bound_ == moved).all()


@pytest.mark.parametrize("lean", [0.5, 0.55, 0.7])
def test_rows_that_every_draw_has_to_move_are_named_too(lean):
    rng, truth = np.random.default_rng(0), np.arange(400) % 2
    X = rng.normal(size=(400, 2)) + 10 * truth[:, None]
    groups = np.arange(400) < 400 * np.where(truth, lean, 1 - lean)
    model = HFDP(**QUICK).fit(X, sensitive_features=groups)
    home = counts(truth, model.labels_).argmax(axis=1)[truth]
    assert (model.moved_by_bound_ == (model.labels_ != home)).all()
    assert model.moved_by_bound_.any() == (lean > 0.5)


@may_warn("No sensitive_features")
def test_without_groups_no_row_is_blamed_on_the_bound():
    X = np.random.default_rng(0).normal(size=(90, 2)) + 8 * (np.arange(90) % 3)[:, None]
    assert HFDP(12, **QUICK).fit(X).summary().n_moved_by_bound == 0


def test_the_centre_of_a_cut_allows_for_censoring():
    X, groups = crowd()
    X = X[["age", "visits"]]
    model = HFDP(3, censored={"age": (None, 0.5)}, **QUICK)
    model.fit(X.assign(age=X.age.clip(upper=0.5)), sensitive_features=groups)
    true = X.age.groupby(model.labels_).mean()
    assert true.max() > 1
    np.testing.assert_allclose(model.cluster_centers_[:, 0], true, atol=0.2)
    assert inside(model).all()


@pytest.fixture(scope="module")
def cut():
    X, groups = crowd()
    return HFDP(3, **QUICK).fit(X, sensitive_features=groups)


def test_cuts_take_their_certainty_from_refits(cut):
    X, groups = crowd()
    assert cut.n_natural_clusters_ == 1
    np.testing.assert_allclose(20 * cut.membership_, (20 * cut.membership_).round())
    assert 0.02 < (cut.membership_.max(axis=1) < 0.8).mean() < 0.4
    assert inside(cut).mean() >= 0.95
    sizes = cut.summary().clusters.query("quantity == 'size'")
    assert (sizes.upper - sizes.lower > 30).all()
    assert abs(cut.predict_proba(X, sensitive_features=groups) - cut.membership_).mean() < 0.02
    assert (cut.predict(X, sensitive_features=groups) == cut.labels_).mean() > 0.99
    assert "resamples" in cut.summary().certainty


def test_the_intervals_of_shares_keep_within_the_bound(cut):
    """The groups are of one size, so at parity 0.95 each has from 19/39 to 20/39 of a segment."""
    shares = cut.summary(0.99).clusters.query("quantity == 'share'")
    np.testing.assert_allclose([shares.lower, shares.upper], [[19 / 39] * 6, [20 / 39] * 6])


def test_threads_do_not_change_the_refits(cut):
    X, groups = crowd()
    again = HFDP(3, n_jobs=2, **QUICK).fit(X, sensitive_features=groups)
    assert (again.membership_ == cut.membership_).all()
    assert again.summary().to_dict() == cut.summary().to_dict()


@pytest.mark.parametrize("arguments", [{"n_clusters": 3}, {"estimate": "map"}, {}], ids=str)
def test_no_interval_has_a_negative_number_of_children(arguments):
    X, groups = crowd(300)
    model = HFDP(**arguments, **QUICK).fit(X, sensitive_features=groups)
    children = model.summary(0.99).clusters.query("name == 'children'")
    assert (children.lower >= 0).all()
    assert (children.upper > children.estimate).any()


def test_the_centre_of_a_cut_with_gaps_is_the_mean_of_its_values():
    X, groups = crowd()
    X = X.drop(columns="children")
    X.loc[:299, "income"] += 12
    model = HFDP(4, method="em", n_chains=1, random_state=0).fit(X, sensitive_features=groups)
    assert model.n_natural_clusters_ == 2
    np.testing.assert_allclose(model.cluster_centers_, X.groupby(model.labels_).mean())


def test_a_mean_varies_as_in_the_bayesian_bootstrap():
    rng = np.random.default_rng(0)
    values = np.column_stack([np.arange(40) < 2, rng.gamma(2, size=40)])
    together = np.zeros((1, 40), dtype=int)
    means = ClusterMeans.of(values, np.array([0, 40]), together, together[:, :1], 1)
    ours, exact = means.draw(rng, 20_000)[:, 0], rng.dirichlet(np.ones(40), 20_000) @ values
    for level in (0.05, 0.5, 0.95):
        np.testing.assert_allclose(*np.quantile([ours, exact], level, axis=1), rtol=0.05)


@pytest.mark.slow
def test_clear_clusters_stop_early_and_given_lengths_are_kept():
    X, groups, _ = simulation(0, rows=60)

    def lengths(**arguments):
        model = HFDP(random_state=0, **arguments).fit(X, sensitive_features=groups)
        found = model.summary().diagnostics
        assert model.posterior_.labels.shape[1] == found.n_draws
        return found.n_warmup, found.n_draws

    assert lengths() == (200, 300)
    assert lengths(n_draws=20) == (500, 20)
    assert lengths(n_warmup=10, n_chains=1) == (10, 1000)
    assert lengths(adaptive=False, n_chains=1) == (500, 1000)


def test_short_chains_that_change_nothing_get_a_footnote():
    X, groups, truth = simulation(0, rows=60)
    X += 20 * truth[:, None]
    with warnings.catch_warnings(action="error"):
        model = HFDP(n_warmup=20, n_draws=20, min_parity=0.5, random_state=0)
        found = model.fit(X, sensitive_features=groups).summary().diagnostics
    assert found.harmless
    assert not found.converged
    assert "changes no label or printed figure" in found.verdict


@pytest.mark.parametrize("method", ["em", "paper-gibbs"])
def test_a_consensus_needs_the_sampler(method):
    with pytest.raises(ValueError, match="'consensus' summarises draws"):
        HFDP(estimate="consensus", method=method).fit(np.eye(4))


def test_the_bank_table_tells_one_story():
    table = pd.read_csv(public_file("bank-full.csv"), sep=";").sample(3000, random_state=0)
    model = HFDP(min_clusters=2, **QUICK)
    model.fit(table[["age", "balance", "duration"]], sensitive_features=table.marital)
    chances = model.membership_[np.arange(3000), model.labels_]
    assert (model.membership_.argmax(axis=1) == model.labels_).mean() >= 0.95
    assert (chances < 0.1).mean() <= 0.01
    assert inside(model).mean() >= 0.95
