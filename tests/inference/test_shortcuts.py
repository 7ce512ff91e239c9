"""Quick routines against the slow ones that they stand in for."""

import numpy as np
import pytest
from sklearn.cluster import KMeans, kmeans_plusplus
from sklearn.metrics import adjusted_rand_score, pairwise_distances

from hfdp.inference.matching import adjusted_rand, match, match_all, overlap
from hfdp.inference.optimise.lloyd import lloyd, spread_centres


@pytest.mark.parametrize("n_rows", [1, 2, 7, 200_000])
@pytest.mark.parametrize("counts", [(1, 1), (1, 3), (4, 3)])
def test_the_adjusted_rand_index_is_scikit_learns(n_rows, counts):
    rng = np.random.default_rng(0)
    one, other = (rng.integers(count, size=n_rows) for count in counts)
    for second in (other, one, np.where(rng.random(n_rows) < 0.2, other, one)):
        assert adjusted_rand(one, second) == pytest.approx(adjusted_rand_score(one, second))


def test_matching_many_labelings_is_matching_each():
    rng = np.random.default_rng(0)
    reference = np.arange(12) % 3
    noisy = rng.random((400, 12)) < np.linspace(0, 1, 400)[:, None]
    labelings = np.where(noisy, rng.integers(5, size=noisy.shape), (reference + 1) % 3)
    each = [match(overlap(labels, reference, 5, 3)) for labels in labelings]
    np.testing.assert_array_equal(match_all(labelings, reference, 3), each)


def test_first_centres_are_as_good_as_scikit_learns():
    rng = np.random.default_rng(0)
    points = rng.normal(size=(300, 2)) + rng.normal(0, 8, (6, 2))[rng.integers(6, size=300)]

    def cost(centres):
        return (pairwise_distances(points, centres).min(axis=1) ** 2).sum()

    ours = [cost(spread_centres(rng, points.T, 6)) for _ in range(200)]
    theirs = [cost(kmeans_plusplus(points, 6, random_state=seed)[0]) for seed in range(200)]
    assert np.mean(ours) == pytest.approx(np.mean(theirs), rel=0.1)


def test_first_centres_are_found_among_rows_that_are_all_alike():
    centres = spread_centres(np.random.default_rng(0), np.ones((2, 5)), 3)
    np.testing.assert_array_equal(centres, np.ones((3, 2)))


@pytest.mark.parametrize("n_columns", [1, 6])
@pytest.mark.parametrize("is_weighted", [False, True])
def test_lloyds_rounds_end_where_scikit_learns_do(n_columns, is_weighted):
    rng = np.random.default_rng(0)
    points = rng.normal(size=(1300, n_columns)) + rng.integers(3, size=(1300, 1))
    weights, centres = rng.lognormal(size=1300) if is_weighted else None, points[:5].copy()
    theirs = KMeans(5, init=points[:5], tol=0).fit(points, sample_weight=weights)
    labels = lloyd(np.ascontiguousarray(points.T), centres, 300, weights)
    np.testing.assert_array_equal(labels, theirs.labels_)
    np.testing.assert_allclose(centres, theirs.cluster_centers_)
