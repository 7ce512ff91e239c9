"""Gaps and categories that are laid out for speed, against closed forms and the plain kernels."""

import numpy as np
import pytest
from scipy import stats

from hfdp.inference.mcmc.running_moments import RunningMoments
from hfdp.model.families.bundles import Bundles
from hfdp.model.families.gaussian.family import Gaussian, pack
from hfdp.model.families.nominal import Nominal
from hfdp.model.latent_parts import any_latent
from hfdp.model.likelihood import Likelihood
from hfdp.model.moments import ComponentPrior

D, K, LEVELS, STARTS = 5, 3, np.array([2, 3, 40, 2, 4]), np.array([0, 700, 700, 1000])

each_layout = pytest.mark.parametrize(
    ("diagonal", "n_cells"), [(True, 1), (True, 3), (False, 1), (False, 3)]
)


class RowByRow(Likelihood):
    """The same model through the general kernels alone."""

    _bundles = Bundles.none()

    def _parts(self, general, gapped):
        rows, gaussian = np.union1d(general, gapped), self.prior.gaussian
        return [any_latent(gaussian, self.limits, rows, self.starts, np.inf, pinned=self.pinned)]


def row_by_row(model):
    return RowByRow(model.prior, model.values, model.starts, model.limits)


def table(diagonal, n_cells, intervals=False):
    """Some patterns of gaps have hundreds of rows, others one, and one row has no value at all."""
    rng, n_rows = np.random.default_rng(0), STARTS[-1]
    labels = rng.integers(K, size=n_rows)
    numbers = rng.normal(size=(n_rows, D)) @ rng.normal(size=(D, D)) + labels[:, None]
    missing = rng.random((n_rows, D)) < [0.6, 0.1, 0.1, 0.0, 0.1]
    missing[5] = True
    limits = np.where(missing[..., None], [-np.inf, np.inf], numbers[..., None])
    if intervals:
        limits[::3, 3] += [-0.5, 0.5]
        limits[::2, 1] = np.floor(limits[::2, 1]) + np.array([0, 1])
        limits[::5, 2, 1] = np.inf
        limits[::7, 4, 0] = -np.inf
    nominal = Nominal.with_levels(LEVELS)
    categories = 1.0 * rng.integers(LEVELS, size=(n_rows, len(LEVELS))).T
    categories[1:3, ::7] = np.nan
    scale = pack(np.eye(D), diagonal)
    gaussian = Gaussian(np.zeros((n_cells, D)), 0.5, D + 2.0, scale, 0 * scale, diagonal)
    values = np.ascontiguousarray(np.vstack([numbers.T, nominal.encode(categories)]))
    model = Likelihood(ComponentPrior.of(gaussian, nominal), values, STARTS, limits)
    return model, model.typical(model.moments(labels, K)), labels


def law_of(model, components, i, k):
    """The mean and covariance of row i's numbers in cluster k, and its component's categories."""
    component = components[min(np.searchsorted(STARTS, i, "right") - 1, len(components) - 1), k]
    numbers, categories = model.prior.sections(component)
    return *model.prior.gaussian.means_and_covariances(numbers), categories


def given_the_rest(mean, covariance, x, hidden):
    slopes = covariance[hidden][:, ~hidden] @ np.linalg.inv(covariance[~hidden][:, ~hidden])
    centre = mean[hidden] + slopes @ (x - mean)[~hidden]
    return centre, covariance[hidden][:, hidden] - slopes @ covariance[~hidden][:, hidden]


@each_layout
def test_scores_are_the_marginal_densities_of_what_was_seen(diagonal, n_cells):
    model, components, _ = table(diagonal, n_cells)
    scores = model.scores(components, np.zeros((3, K)))
    for i in [5, *range(0, 1000, 13)]:
        seen, codes = np.isfinite(model.limits[i, :, 0]), model.values[D:, i].astype(int)
        for k in range(K):
            mean, covariance, categories = law_of(model, components, i, k)
            expected = categories[codes[codes >= 0]].sum()
            if seen.any():
                law = stats.multivariate_normal(mean[seen], covariance[seen][:, seen])
                expected += law.logpdf(model.values[:D, i][seen])
            assert scores[k, i] == pytest.approx(expected, abs=1e-9)


def assert_same_scores(model, plain, components, atol):
    offsets = np.zeros((3, K))
    np.testing.assert_allclose(
        model.scores(components, offsets), plain.scores(components, offsets), atol=atol
    )


def assert_same_moments(model, plain, components, shares):
    np.testing.assert_allclose(
        model.expected_moments(shares, components),
        plain.expected_moments(shares, components),
        atol=1e-6,
    )


@each_layout
@pytest.mark.parametrize("intervals", [False, True])
def test_the_layout_changes_no_score_or_moment(diagonal, n_cells, intervals):
    model, components, _ = table(diagonal, n_cells, intervals)
    plain = row_by_row(model)
    shares = np.random.default_rng(1).uniform(0.01, 1, (K, model.n_rows))
    assert_same_scores(model, plain, components, atol=1e-7)
    assert_same_scores(model.pin(), plain.pin(), components, atol=1e-7)
    assert_same_moments(model, plain, components, shares)
    few = shares * (np.random.default_rng(2).random(shares.shape) < [[0.0], [0.1], [0.9]])
    assert_same_moments(model, plain, components, few)


def test_the_moments_of_a_clusters_few_rows_are_their_weighted_products():
    rng, d = np.random.default_rng(0), 12
    values, scale = rng.normal(size=(d, 1000)), pack(np.eye(d), False)
    gaussian = Gaussian(np.zeros((1, d)), 0.5, d + 2.0, scale, 0 * scale, False)
    model = Likelihood(ComponentPrior.of(gaussian), values, STARTS)
    shares = rng.random((K, 1000)) * (rng.random((K, 1000)) < [[0.0], [0.2], [0.9]])
    moments = model.expected_moments(shares, np.empty(0)).sum(axis=0)
    for own, found in zip(shares, moments, strict=True):
        parts = model.prior.gaussian_parts(found)
        np.testing.assert_allclose(parts.vector, values @ own)
        np.testing.assert_allclose(gaussian.unpack(parts.matrix), values * own @ values.T)


@each_layout
def test_gaps_are_drawn_from_their_law_given_the_rest_of_the_row(diagonal, n_cells):
    model, components, labels = table(diagonal, n_cells)
    chain, rng, hidden = model.pin(), np.random.default_rng(2), np.isinf(model.limits[..., 0])
    chain.redraw(rng, components, np.arange(K), labels)
    np.testing.assert_array_equal(chain.values[:D].T[~hidden], model.values[:D].T[~hidden])
    standardised = []
    for i in np.flatnonzero(hidden.any(axis=1)):
        x = chain.values[:D, i]
        law = law_of(model, components, i, labels[i])[:2]
        centre, spread = given_the_rest(*law, x, hidden[i])
        standardised += list(np.linalg.solve(np.linalg.cholesky(spread), x[hidden[i]] - centre))
    assert stats.kstest(standardised, "norm").pvalue > 0.001
    assert np.std(standardised) == pytest.approx(1, abs=0.08)


@pytest.mark.parametrize("diagonal", [True, False])
@pytest.mark.parametrize(
    ("low", "high"), [(-np.inf, 0.3), (-0.2, 0.1), (1, np.inf), (6, 6.1), (-np.inf, -9), (40, 41)]
)
def test_one_value_in_an_interval_has_scipys_moments(diagonal, low, high):
    gaussian = Gaussian.for_distances(1)._replace(diagonal=diagonal)
    limits, values = np.array([[[low, high]]], dtype=float), np.zeros((1, 1))
    model = Likelihood(ComponentPrior.of(gaussian), values, np.arange(2), limits)
    standard, law = np.array([[[stats.norm.logpdf(0), 0, 1, 0, 0]]]), stats.truncnorm(low, high)
    log_mass = stats.norm.logpdf(law.mean()) - law.logpdf(law.mean())
    assert model.scores(standard, np.zeros((1, 1))).item() == pytest.approx(log_mass, rel=1e-5)
    found = model.expected_moments(np.ones((1, 1)), standard)[0, 0, 1:3]
    np.testing.assert_allclose(found, [law.mean(), law.var() + law.mean() ** 2], rtol=1e-5)


@pytest.mark.slow
@each_layout
def test_values_in_intervals_are_drawn_as_the_plain_kernel_draws_them(diagonal, n_cells):
    model, components, labels = table(diagonal, n_cells, intervals=True)
    rng, means, spreads = np.random.default_rng(4), [], []
    for chain in (model.pin(), row_by_row(model).pin()):
        draws = []
        for _ in range(400):
            chain.redraw(rng, components, np.arange(K), labels)
            draws.append(chain.values[:D].T.copy())
        assert (model.limits[..., 0] <= draws).all()
        assert (draws <= model.limits[..., 1]).all()
        means.append(np.mean(draws, axis=0))
        spreads.append(np.std(draws, axis=0))
    hidden = model.limits[..., 0] < model.limits[..., 1]
    assert np.median(abs(means[0] - means[1])[hidden] / spreads[1][hidden]) < 0.08
    assert np.mean(spreads[0][hidden] / spreads[1][hidden]) == pytest.approx(1, abs=0.01)


@pytest.mark.parametrize("share_moved", [0.0, 0.05, 0.9])
def test_running_moments_are_those_of_counting_again(share_moved):
    model, components, labels = table(diagonal=False, n_cells=1)
    chain, rng = model.pin(), np.random.default_rng(3)
    labels[:10] = K
    running = RunningMoments(chain, labels, K + 1)
    labels[:10] = 0
    for _ in range(20):
        moved = rng.random(len(labels)) < share_moved
        labels[moved] = rng.integers(K, size=moved.sum())
        chain.redraw(rng, components, np.arange(K), labels)
        moments = running.update(labels)
        np.testing.assert_allclose(moments, chain.moments(labels, K + 1), atol=1e-9)
        assert not moments[:, K].any()
        moments[:] = np.nan


@pytest.mark.parametrize(("d", "share_missing"), [(2, 0.02), (13, 0.15), (14, 0.8)])
def test_rare_patterns_of_gaps_are_integrated_as_the_plain_kernel_does(d, share_missing):
    rng, labels = np.random.default_rng(5), np.arange(1000) % K
    numbers = rng.normal(size=(1000, d)) @ rng.normal(size=(d, d)) + labels[:, None]
    missing = rng.random(numbers.shape) < share_missing
    limits = np.where(missing[..., None], [-np.inf, np.inf], numbers[..., None])
    scale = pack(np.eye(d), False)
    prior = ComponentPrior.of(Gaussian(np.zeros((3, d)), 0.5, d + 2.0, scale, 0 * scale, False))
    model = Likelihood(prior, np.ascontiguousarray(numbers.T), STARTS, limits)
    plain = row_by_row(model)
    components = plain.typical(plain.moments(labels, K))
    assert_same_scores(model, plain, components, atol=1e-8)
    assert_same_moments(model, plain, components, rng.uniform(0.01, 1, (K, 1000)))
