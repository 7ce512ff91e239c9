"""The adaptive model finds the segments of awkward tables, and says what it did."""

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import trapezoid
from sklearn.metrics import adjusted_rand_score

from hfdp import HFDP, FairKMeans, load
from hfdp.estimators.base import result_of
from hfdp.exceptions import HFDPWarning

from reference import counts, is_fair, public_file, short_chains

pytestmark = short_chains

QUICK = {"n_chains": 2, "n_warmup": 30, "n_draws": 150, "random_state": 0}


def em(**arguments):
    return HFDP(method="em", n_chains=1, random_state=0, **arguments)


def three_segments(n_rows=600, seed=0):
    rng = np.random.default_rng(seed)
    truth = rng.integers(3, size=n_rows)
    X = np.array([[0, 0], [6, 0], [0, 6]])[truth] + rng.normal(size=(n_rows, 2))
    return pd.DataFrame(X, columns=["a", "b"]), rng.choice(["f", "m"], n_rows), truth, rng


def shoppers(n_rows=600, seed=0):
    """The same segments behind a long tail, a spike, two values, a category and gaps."""
    X, sex, truth, rng = three_segments(n_rows, seed)
    table = X.assign(
        a=np.exp(8 + X.a / 2).round(),
        b=X.b.round(1).mask(rng.random(n_rows) < 0.03),
        spend=rng.lognormal(3 + truth, 0.8).round(2) * (rng.random(n_rows) < 0.5),
        card=rng.integers(1, 3, n_rows),
        shop=rng.choice(["north", "south", "web"], n_rows),
    )
    return table, sex, truth


def wide(rng):
    truth = rng.integers(4, size=500)
    return rng.normal(size=(4, 25))[truth] + rng.normal(size=(500, 25)), truth


def yes_and_no(rng):
    truth = rng.integers(2, size=200)
    return np.where(rng.random((200, 8)) < 0.12 + 0.76 * truth[:, None], "Yes", "No"), truth


def gap_across_a_trend(rng):
    truth = rng.integers(2, size=300)
    across = np.outer(truth, [0.5, -0.5, 0.5, -0.5]) + 0.15 * rng.normal(size=(300, 4))
    return 3 * rng.normal(size=(300, 1)) + across, truth


def small_and_far(rng):
    truth = np.repeat([0, 1, 2], [990, 990, 20])
    return np.array([[0, 0], [0, 7], [60, 0]])[truth] + rng.normal(size=(2000, 2)), truth


def unequal_spreads(rng):
    truth = rng.integers(3, size=900)
    noise = np.array([0.3, 1, 2])[truth, None] * rng.normal(size=(900, 2))
    return np.array([[0, 0], [6, 0], [2, 11]])[truth] + noise, truth


def skewed_crowd(rng):
    return np.exp(rng.normal(size=(8000, 1)) / 2 + rng.normal(size=(8000, 3))), np.zeros(8000)


@pytest.mark.parametrize(
    "kind", [wide, yes_and_no, gap_across_a_trend, small_and_far, unequal_spreads, skewed_crowd]
)
def test_the_segments_that_are_there_are_found(kind):
    X, truth = kind(np.random.default_rng(1))
    groups = np.empty(len(truth), dtype=int)
    groups[truth.argsort()] = np.arange(len(truth)) % 2
    model = em().fit(pd.DataFrame(X), sensitive_features=groups)
    assert model.n_clusters_ == model.n_natural_clusters_ == len(set(truth))
    assert adjusted_rand_score(truth, model.labels_) > 0.9


@pytest.mark.slow
@pytest.mark.parametrize(("name", "least"), [("crabs", 0.9), ("dermatology", 0.75), ("wine", 0.8)])
def test_public_tables_with_a_known_class(name, least):
    table = pd.read_csv(public_file(f"known/{name}.csv"))
    model = em().fit(table.drop(columns=["group", "class"]), sensitive_features=table["group"])
    assert adjusted_rand_score(table["class"], model.labels_) >= least


def test_the_mall_keeps_its_segments():
    table = pd.read_csv(public_file("tables/Mall_Customers.csv"))
    model = em().fit(table.iloc[:, 2:], sensitive_features=table["Genre"])
    assert model.n_clusters_ in (5, 6)


def test_recoded_columns_are_told_and_reported_in_the_users_units(tmp_path):
    X, sex, truth = shoppers()
    model = HFDP(**QUICK | {"n_draws": 400}).fit(X, sensitive_features=sex)
    assert adjusted_rand_score(truth, model.labels_) > 0.9
    two_values, spikes, tails = result_of(model).main_changes
    assert (two_values.columns, spikes.values) == (("card",), {"spend": 0})
    assert tails.columns == ("a", "spend")
    assert {str(tails), str(spikes)} <= set(model.summary().changes)

    columns = ["a", "spend", "card"]
    by_cluster = X[columns].groupby(model.labels_)
    centres = model.summary().clusters.query("quantity == 'centre' and name in @columns")
    np.testing.assert_allclose(centres.estimate, by_cluster.mean().to_numpy().ravel())
    assert centres.estimate.between(centres.lower, centres.upper).all()
    widths = (centres.upper - centres.lower) / (2 * 1.645 * by_cluster.sem().to_numpy().ravel())
    assert widths.min() > 0.75, widths
    assert widths.median() < 1.2

    model.save(tmp_path / "m")
    placed = load(tmp_path / "m").predict(X, sensitive_features=sex)
    assert (placed == model.labels_).mean() > 0.995


def test_as_is_overrules_the_recoding():
    X, sex, _ = shoppers(200)
    model = em(n_clusters=2, as_is=["a", "card", 2]).fit(X, sensitive_features=sex)
    assert result_of(model).main_changes == []
    with pytest.raises(ValueError, match="as_is names 'z', which is not among the columns"):
        em(as_is=["z"]).fit(X, sensitive_features=sex)


def test_the_score_of_a_reshaped_column_is_a_density_in_its_own_units():
    x = np.random.default_rng(0).lognormal(3, 0.8, (400, 1))
    model = em().fit(x, sensitive_features=np.arange(400) % 2)
    assert result_of(model).main_changes
    grid = np.geomspace(0.3, 1000, 150)
    density = np.exp([model.score([[point]]) for point in grid])
    assert trapezoid(density, grid) == pytest.approx(1, abs=0.01)


@pytest.mark.parametrize("cells", [(0, 0), (0, slice(None))])
def test_a_lone_wild_row_distorts_nothing(cells):
    X, sex, _, _ = three_segments()
    clean, wild = em().fit(X, sensitive_features=sex), X.copy()
    wild.iloc[cells] = 1_000_000
    with pytest.warns(HFDPWarning, match=r"very far from all others \(1 in column 'a'"):
        model = em().fit(wild, sensitive_features=sex)
    assert adjusted_rand_score(clean.labels_[1:], model.labels_[1:]) > 0.98
    np.testing.assert_allclose(
        np.sort(model.cluster_centers_, axis=0), np.sort(clean.cluster_centers_, axis=0), atol=0.05
    )


def test_kmeans_warns_when_a_few_rows_decide_its_distances():
    X, sex, _, _ = three_segments()
    X.iloc[:3, 1] = 500
    with pytest.warns(HFDPWarning, match=r"decide the distances \(3 in column 'b'\)"):
        FairKMeans(3, random_state=0).fit(X, sensitive_features=sex)


def test_a_shift_is_told_from_a_different_mix_of_clusters():
    rng = np.random.default_rng(0)
    truth = rng.integers(2, size=1000)
    male = rng.random(1000) < np.where(truth, 0.75, 0.25)
    X = rng.normal(size=(1000, 2)) + np.outer(truth, [12, 12]) + np.outer(male, [3, 0])
    model = em(min_parity=0).fit(X, sensitive_features=male)
    assert adjusted_rand_score(truth, model.labels_) == 1
    result = result_of(model)
    shifts = result.predictor.preprocessor.group_shift.shifts[result.schema.group_order]
    np.testing.assert_allclose(shifts[1] - shifts[0], [3, 0], atol=0.25)

    fair = HFDP(**QUICK).fit(X, sensitive_features=male)
    assert (fair.n_clusters_, fair.n_natural_clusters_) == (2, 2)
    assert "spread unevenly" in fair.summary().nature
    assert all(is_fair(counts(draw, male)) for draw in (fair.labels_, *fair.posterior_.labels[0]))


def test_a_covariate_is_told_from_the_clusters_that_it_goes_with():
    rng = np.random.default_rng(0)
    truth = np.arange(800) // 400
    tenure = rng.normal(size=800) + 1.5 * truth
    X = rng.normal(size=(800, 2)) + np.outer(truth, [9, 9]) + np.outer(tenure, [0, 1])
    model = em().fit(X, sensitive_features=np.arange(800) % 2, covariates=tenure)
    assert adjusted_rand_score(truth, model.labels_) == 1
    slopes = result_of(model).predictor.preprocessor.covariate_effects.slopes
    np.testing.assert_allclose(slopes, [[0, 1]], atol=0.12)


@pytest.mark.slow
@pytest.mark.parametrize("n_clusters", [None, 5])
def test_the_order_of_the_rows_changes_nothing(n_clusters):
    X, sex, _ = shoppers(300)
    first = HFDP(n_clusters, **QUICK).fit(X, sensitive_features=sex)
    # The other group now comes first, and the categories also appear in another order.
    order = np.lexsort((X.shop == X.shop[0], sex == sex[0]))
    model = HFDP(n_clusters, **QUICK).fit(X.iloc[order], sensitive_features=sex[order])
    assert (model.labels_ == first.labels_[order]).all()
    assert (model.membership_ == first.membership_[order]).all()
    assert (model.posterior_.labels == first.posterior_.labels[:, :, order]).all()


def test_a_valley_shows_clusters_that_heavy_tails_hide():
    rng = np.random.default_rng(3)
    truth = np.arange(1000) // 500
    noise = rng.normal(size=(1000, 2)) / np.sqrt(rng.chisquare(4, (1000, 1)) / 4)
    model = em().fit(noise + 2.9 * truth[:, None], sensitive_features=np.arange(1000) % 2)
    assert model.summary().nature == "The 2 segments are natural clusters."
    assert adjusted_rand_score(truth, model.labels_) > 0.7


def test_the_plain_model_is_chosen_by_its_own_arguments():
    X, sex, _ = shoppers(100)

    def recodes(**arguments):
        return bool(
            result_of(em(n_clusters=1, **arguments).fit(X, sensitive_features=sex)).main_changes
        )

    assert recodes()
    assert recodes(adaptive=True, g=2)
    assert not any(
        recodes(**arguments) for arguments in ({"adaptive": False}, {"g": 2}, {"mean_prior": 0})
    )
    with pytest.raises(ValueError, match="adaptive=True cannot be combined with mean_prior"):
        recodes(adaptive=True, mean_prior=0)
    with pytest.raises(ValueError, match="cannot be combined with method='paper-em'"):
        HFDP(adaptive=True, method="paper-em").fit(X, sensitive_features=sex)
