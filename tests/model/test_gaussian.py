import numpy as np
import pytest
from scipy import stats

from hfdp.model import components as kernels
from hfdp.model.families.gaussian.family import Gaussian, pack
from hfdp.model.moments import ComponentPrior
from hfdp.model.standing import weighted_moments

from reference import niw_log_marginal

STARTS = np.array([0, 25, 60])
SCALE = np.array([[2.0, 0.5, 0.1], [0.5, 1.0, -0.2], [0.1, -0.2, 3.0]])
MEAN = np.array([0.3, -1.0, 0.5])


def setting(diagonal, blur=0.0):
    rng = np.random.default_rng(0)
    values, labels = (
        np.ascontiguousarray(rng.normal(size=(60, 3)).cumsum(axis=1).T),
        np.arange(60) % 2,
    )
    packed = pack(SCALE, diagonal)
    prior = ComponentPrior.of(Gaussian(MEAN[None], 0.4, 5.0, packed, blur * packed, diagonal))
    return prior, values, labels, kernels.label_moments(prior, values, STARTS, labels, 2)


def precision_of(component, diagonal):
    root = np.zeros((3, 3))
    root[np.diag_indices(3) if diagonal else np.tril_indices(3)] = component[4:-2]
    return root.T @ root


@pytest.mark.parametrize("diagonal", [False, True])
def test_the_marginal_is_a_chain_of_student_densities(diagonal):
    prior, values, labels, moments = setting(diagonal)
    expected = sum(
        niw_log_marginal(values[j].T[labels == k], MEAN[j], 0.4, 5.0, SCALE[np.ix_(j, j)])
        for k in range(2)
        for j in ([[0], [1], [2]] if diagonal else [[0, 1, 2]])
    )
    assert kernels.log_marginal(prior, moments) == pytest.approx(expected, rel=1e-11)


@pytest.mark.parametrize("diagonal", [False, True])
def test_weighted_moments_agree_with_counted_ones(diagonal):
    prior, values, labels, moments = setting(diagonal)
    weights = np.ascontiguousarray(np.eye(2)[labels].T)
    np.testing.assert_allclose(weighted_moments(prior, values, STARTS, weights), moments)


@pytest.mark.parametrize("diagonal", [False, True])
def test_scores_are_log_densities_averaged_over_the_blur(diagonal):
    prior, values, _, moments = setting(diagonal, blur=0.1)
    components, scores = kernels.typical_components(prior, moments), np.empty((2, 60))
    kernels.score_rows(
        prior, components, np.array([[1.0, 2.0], [3.0, 4.0]]), values, STARTS, scores
    )
    for k, component in enumerate(components[0]):
        precision = precision_of(component, diagonal)
        expected = stats.multivariate_normal(component[1:4], np.linalg.inv(precision)).logpdf(
            values.T
        )
        expected += np.repeat([1 + k, 3 + k], [25, 35]) - np.trace(precision @ SCALE) * 0.1 / 2
        np.testing.assert_allclose(scores[k], expected)


@pytest.mark.parametrize("diagonal", [False, True])
def test_draws_have_the_posteriors_moments(diagonal):
    prior, values, labels, moments = setting(diagonal)
    rows, rng = values.T[labels == 0], np.random.default_rng(1)
    offset = rows.mean(axis=0) - MEAN
    scale = SCALE + 30 * np.cov(rows.T, bias=True) + 0.4 * 30 / 30.4 * np.outer(offset, offset)
    scale = np.diag(scale.diagonal()) if diagonal else scale
    draws = np.array([kernels.draw_components(rng, prior, moments)[0, 0] for _ in range(8000)])
    precisions = np.mean([precision_of(draw, diagonal) for draw in draws], axis=0)
    np.testing.assert_allclose(precisions, 35 * np.linalg.inv(scale), atol=0.02)
    np.testing.assert_allclose(draws[:, 1:4].mean(axis=0), MEAN + 30 / 30.4 * offset, atol=0.015)
    spread = scale / (35 - (2 if diagonal else 4)) / 30.4
    np.testing.assert_allclose(np.cov(draws[:, 1:4].T), spread, atol=0.005)
