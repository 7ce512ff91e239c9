import numpy as np
import pytest
from scipy import stats

from hfdp import prior
from hfdp.exceptions import UnreachableBoundError
from hfdp.model.simulation import round_counts

from reference import counts, is_fair


def test_rd_is_kept_where_it_is_valid():
    assert round_counts(10, np.array([0.26, 0.26, 0.48])).tolist() == [3, 3, 4]
    assert round_counts(5, np.array([0.32, 0.33, 0.34, 0.01])).tolist() == [1, 2, 2, 0]


def test_the_lifted_beta_has_the_betas_mass_on_each_count():
    drawn = prior.lifted_dirichlet(8, [0.7, 2], size=40_000, random_state=0)
    expected = np.diff(stats.beta(0.7, 2).cdf((np.arange(10) - 0.5) / 8))
    np.testing.assert_allclose(np.bincount(drawn[:, 0]) / 40_000, expected, atol=0.007)


def test_a_calibrated_prior_has_its_probability_in_a_plain_simulation():
    found = prior.calibrate([474, 526], min_balance=0.8, probability=0.8, random_state=0)
    rng, fair = np.random.default_rng(1), []
    for _ in range(3000):
        t = rng.gamma(found.g, 1 / found.b) * rng.dirichlet([found.g / 2] * 2)
        table = np.rint(rng.dirichlet(t, 2) * [[474], [526]])
        fair.append(is_fair(table, min_balance=0.8))
    assert np.mean(fair) == pytest.approx(0.8, abs=0.03)
    assert (found.balance >= 0.8).mean() == found.probability


def test_a_probability_that_rounding_rules_out_is_named():
    with pytest.raises(UnreachableBoundError, match="can be reached"):
        prior.calibrate([7, 11], 3, min_parity=0.99, random_state=0)


def test_simulated_rows_come_from_their_components():
    drawn = prior.simulate([4000, 6000], 2, g=40, b=0.1, min_parity=0.9, random_state=0)
    assert is_fair(counts(drawn.labels, drawn.groups), 0.9)
    assert np.bincount(drawn.groups).tolist() == [4000, 6000]
    factors = np.linalg.cholesky(drawn.covariances)[drawn.groups, drawn.labels]
    white = np.linalg.solve(factors, (drawn.X - drawn.means[drawn.groups, drawn.labels])[..., None])
    assert stats.kstest(white.ravel(), "norm").pvalue > 0.001
