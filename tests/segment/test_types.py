"""Types are claimed of a table that has them, and one crowd is cut and called so."""

import numpy as np
import pandas as pd
import pytest

from hfdp import HFDP, compare, load
from hfdp.segment.twin import twin_of
from hfdp.segment.valleys import Parting, parting

from reference import may_warn, pose_problem, short_chains

pytestmark = short_chains

GROUPS = np.arange(900) % 2


def em(*count, **arguments):
    return HFDP(*count, method="em", random_state=0, **arguments)


def one_trait(rng, n_columns):
    return 0.75 * rng.normal(size=(900, 1)) + 0.66 * rng.normal(size=(900, n_columns))


def ticks(rng):
    return one_trait(rng, 12) > rng.normal(0, 0.5, 12)


def spending_with_zeros(rng):
    wishes = one_trait(rng, 5)
    return np.where(wishes > 0, np.exp(3 + wishes).round(2), 0)


def answers_at_the_ceiling(rng):
    return (4.3 + 1.3 * one_trait(rng, 8)).round().clip(1, 5)


def long_cloud(rng):
    return one_trait(rng, 3)


def three_types(rng):
    return 5 * np.eye(3)[rng.integers(3, size=900)] + rng.normal(size=(900, 3))


def test_at_most_one_crowd_in_ten_gets_types():
    found = [
        em().fit(pd.DataFrame(crowd(np.random.default_rng(seed))), sensitive_features=GROUPS)
        for crowd in (ticks, spending_with_zeros, answers_at_the_ceiling, long_cloud)
        for seed in range(3)
    ]
    assert np.mean([model.n_clusters_ > 1 for model in found]) <= 0.1


@pytest.mark.parametrize("crowd", [ticks, long_cloud])
def test_a_crowd_along_one_trait_gets_a_useful_number_of_cuts(crowd):
    X = pd.DataFrame(crowd(np.random.default_rng(0)))
    model = em(min_clusters=2).fit(X, sensitive_features=GROUPS)
    assert 3 <= model.n_clusters_ <= 6
    assert "segments are cuts" in model.summary().nature


def test_a_twin_keeps_the_columns_and_their_correlations_but_not_the_clusters():
    rng = np.random.default_rng(0)
    side = rng.integers(2, size=(900, 1))
    X = np.hstack([4 * side + rng.normal(size=(900, 2)), one_trait(rng, 2) > 0])
    plain = HFDP(adaptive=False, covariance_type="diag")
    model = pose_problem(plain, X, sensitive_features=GROUPS)[0].likelihood
    table, twin = model.values, twin_of(rng, model, np.arange(4)).values
    np.testing.assert_array_equal(np.sort(twin), np.sort(table))
    np.testing.assert_allclose(np.corrcoef(twin), np.corrcoef(table), atol=0.03)

    ties = np.triu(np.corrcoef(table), 1)
    one, other = np.unravel_index(abs(ties).argmax(), ties.shape)

    def share_between_the_clusters(values):
        return np.mean(ties[one, other] * values[one] * values[other] < 0)

    assert share_between_the_clusters(twin) > 2 * share_between_the_clusters(table)


@pytest.mark.parametrize(
    ("gap", "between"),
    [(0, Parting.NOTHING), (2, Parting.NOTHING), (4, Parting.VALLEY), (7, Parting.GAP)],
)
def test_two_gaussians_have_a_valley_only_if_their_density_does(gap, between):
    """The density of an even mixture has one peak up to a gap of two standard deviations."""
    points = np.random.default_rng(0).normal(size=(2000, 3))
    points[:1000, 0] += gap
    is_left = points[:, 0] < gap / 2
    assert parting(points[is_left], points[~is_left]) is between


def test_the_end_of_a_long_tail_is_not_parted_from_the_rest():
    points = np.random.default_rng(0).exponential(size=(2000, 1))
    assert parting(points[points[:, 0] < 3], points[points[:, 0] >= 3]) is Parting.NOTHING


@pytest.mark.parametrize(("distance", "n_types"), [(4.5, 1), (7, 2)])
def test_humps_in_one_side_column_are_types_only_with_a_gap_between(distance, n_types):
    """The twin has the same humps, and k-means follows the other columns' trait."""
    rng = np.random.default_rng(0)
    humps = distance * rng.integers(2, size=900) + rng.normal(size=900)
    model = em().fit(np.column_stack([one_trait(rng, 5), humps]), sensitive_features=GROUPS)
    assert model.n_natural_clusters_ == n_types


@pytest.mark.parametrize("table", [three_types, long_cloud])
def test_the_weights_of_k_agree_with_the_labels_and_are_saved(table, tmp_path):
    X = table(np.random.default_rng(0))
    model = HFDP(min_clusters=2, n_chains=2, n_warmup=20, n_draws=60, random_state=0)
    summary = model.fit(X, sensitive_features=GROUPS).summary()
    weights = summary.n_clusters_weights
    assert max(weights, key=weights.get) == len(set(model.labels_))
    assert sum(weights.values()) == pytest.approx(1)
    assert "Weight of each number of segments" in str(summary)
    assert "Share of draws" not in str(summary)
    model.save(tmp_path / "m")
    assert load(tmp_path / "m").summary().n_clusters_weights == weights


@may_warn("The number of clusters reached")
@pytest.mark.parametrize("arguments", [{"n_clusters": 4}, {"max_clusters": 2}, {}])
def test_no_weight_speaks_for_a_number_that_the_labels_do_not_have(arguments):
    rng = np.random.default_rng(0)
    X = three_types(rng) if arguments else long_cloud(rng)
    model = em(**arguments).fit(X, sensitive_features=GROUPS)
    weights = model.summary().n_clusters_weights
    assert weights is None or max(weights, key=weights.get) == model.n_clusters_


@pytest.mark.parametrize("table", [three_types, long_cloud, ticks])
def test_compare_recommends_the_number_of_the_fit(table):
    X, model = pd.DataFrame(table(np.random.default_rng(0))), em(min_clusters=2)
    found = compare(model, X, sensitive_features=GROUPS, n_resamples=0)
    fitted = model.fit(X, sensitive_features=GROUPS)
    assert found.index[found["chosen"]].tolist() == [fitted.n_clusters_]
