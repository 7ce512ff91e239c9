"""The latent parts against quadrature and against simulation from the model."""

import numpy as np
import pytest
from scipy import stats

from hfdp._truncated_normal import draw_truncated, truncated_moments
from hfdp.model import components as kernels
from hfdp.model.families.gaussian.family import Gaussian, pack
from hfdp.model.families.nominal import Nominal
from hfdp.model.likelihood import Likelihood
from hfdp.model.moments import ComponentPrior
from hfdp.model.selection import Selector

INF = np.inf
INTERVALS = [(-INF, 0.3), (-0.2, 0.1), (-3, 4), (1, INF), (6, 6.1), (-INF, -9), (40, INF)]
MEAN = np.array([0.5, -1.0, 0.2])
COVARIANCE = np.array([[1.0, 0.6, -0.3], [0.6, 2.0, 0.5], [-0.3, 0.5, 1.5]])
PRIOR = ComponentPrior.of(
    Gaussian(np.zeros((1, 3)), 0.5, 6.0, pack(np.eye(3), False), np.zeros(6), False)
)
ROOT = np.linalg.inv(np.linalg.cholesky(COVARIANCE))
PEAK = stats.multivariate_normal(MEAN, COVARIANCE).logpdf(MEAN)
COMPONENT = np.concatenate([[PEAK], MEAN, pack(ROOT, False), [0, 0]])[None, None]


@pytest.mark.parametrize(("low", "high"), INTERVALS)
def test_the_truncated_normal_is_scipys(low, high):
    law, rng = stats.truncnorm(low, high), np.random.default_rng(0)
    mass, mean, variance = truncated_moments(1.0 * low, 1.0 * high)
    assert mass == pytest.approx(stats.norm.logpdf(law.mean()) - law.logpdf(law.mean()), rel=1e-5)
    assert (mean, variance) == pytest.approx(law.stats(), rel=5e-3)
    draws = [draw_truncated(rng, 1.0 * low, 1.0 * high) for _ in range(3000)]
    assert stats.kstest(draws, law.cdf).pvalue > 0.001


def one_row(limits, tails, copies=1):
    limits = np.tile(np.array(limits, dtype=float), (copies, 1, 1))
    values = np.clip(0.0, limits[..., 0], limits[..., 1]).T.copy()
    return Likelihood(PRIOR, values, np.array([0, copies]), limits, tails)


def by_quadrature(limits, tails):
    """The row's density, and the expectations of s, s·x and s·x xᵀ given what is known of it."""
    axes, volume = [], 1.0
    for low, high in np.clip(limits, -40, 40):
        edges = np.linspace(low, high, 1201 if high > low else 2)
        axes.append((edges[1:] + edges[:-1]) / 2)
        volume *= edges[1] - edges[0] or 1.0
    x = np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, 3)
    law = stats.multivariate_t(MEAN, COVARIANCE, df=tails)
    density, distance = np.atleast_1d(law.pdf(x)), (((x - MEAN) @ ROOT.T) ** 2).sum(axis=1)
    weight = density / density.sum() * (1 if tails == INF else (tails + 3) / (tails + distance))
    sums = np.concatenate([weight @ x, pack((weight * x.T) @ x, False), [weight.sum()]])
    return np.log(density.sum() * volume), sums


MISSING, SEEN = (-INF, INF), (1.3, 1.3)


@pytest.mark.parametrize(
    ("limits", "tails"),
    [
        ([SEEN, MISSING, MISSING], INF),
        ([MISSING, SEEN, (0.5, INF)], INF),
        ([(-0.4, 0.1), SEEN, SEEN], INF),
        ([SEEN, SEEN, SEEN], 4.0),
        ([SEEN, MISSING, SEEN], 4.0),
    ],
)
def test_ems_integrals_match_quadrature(limits, tails):
    model, (density, sums) = one_row(limits, tails), by_quadrature(limits, tails)
    assert model.scores(COMPONENT, np.zeros((1, 1))).item() == pytest.approx(density, abs=1e-3)
    moments = model.expected_moments(np.ones((1, 1)), COMPONENT)
    np.testing.assert_allclose(moments[0, 0, 1:-1], sums, atol=2e-3)


@pytest.mark.slow
@pytest.mark.parametrize("tails", [INF, 4.0])
@pytest.mark.parametrize(
    "limits",
    [[(-0.4, 1.1), (-INF, 0), SEEN], [MISSING, SEEN, (0.5, INF)], [SEEN, MISSING, MISSING]],
)
def test_the_samplers_updates_match_quadrature(limits, tails):
    model, rng = one_row(limits, tails, 60_000).pin(), np.random.default_rng(0)
    labels = np.zeros(60_000, dtype=np.int64)
    for _ in range(15):
        model.redraw(rng, COMPONENT, labels[:1], labels)
    found = model.moments(labels, 1)[0, 0, 1:-1] / 60_000
    np.testing.assert_allclose(found, by_quadrature(limits, tails)[1], rtol=0.015, atol=0.02)


def test_a_selected_component_is_its_own_on_the_chosen_and_shared_given_them():
    rng, chosen = np.random.default_rng(0), np.array([True, False, True])
    values, labels = rng.normal(size=(3, 50)).cumsum(axis=0), np.arange(50) % 2
    model = Likelihood(PRIOR, values + labels, np.array([0, 50]), selecting=True)
    components = model.draw(rng, model.moments(labels, 2), chosen)
    means, covariances = PRIOR.gaussian.means_and_covariances(PRIOR.gaussian_section(components[0]))
    margins = [
        stats.multivariate_normal(m[chosen], c[np.ix_(chosen, chosen)]).logpdf(
            model.values[chosen].T
        )
        for m, c in zip(means, covariances, strict=True)
    ]
    rest = model.scores(components, np.zeros((1, 2))) - margins
    np.testing.assert_allclose(rest[0], rest[1])
    assert abs(margins[0] - margins[1]).max() > 1


def test_the_marginal_of_categories_is_a_dirichlet_multinomial():
    no_gaussian = Gaussian(np.zeros((1, 0)), 1.0, 2.0, np.zeros(0), np.zeros(0), False)
    prior = ComponentPrior.of(no_gaussian, Nominal.with_levels([3, 2]))
    values = np.array([[0, 1, 1, 2, -1, 1], [3, 3, 4, -1, 3, 3]], dtype=float)
    moments = kernels.label_moments(prior, values, np.array([0, 6]), np.zeros(6, dtype=np.int64), 1)
    first = stats.dirichlet_multinomial.logpmf([1, 3, 1], [0.5] * 3, 5) - np.log(20)
    second = stats.dirichlet_multinomial.logpmf([4, 1], [0.5] * 2, 5) - np.log(5)
    assert kernels.log_marginal(prior, moments) == pytest.approx(first + second)
    selector, chosen = Selector(prior), np.array([False, True])
    own, kept = selector.view(chosen).prior, selector.values(chosen, values)
    moments = kernels.label_moments(own, kept, np.array([0, 6]), np.zeros(6, dtype=np.int64), 1)
    assert kernels.log_marginal(own, moments) == pytest.approx(second)
