import numpy as np
import pytest
from scipy import stats
from scipy.special import gammaln
from sklearn.metrics import adjusted_rand_score

from hfdp import HFDP
from hfdp.exceptions import UnreachableBoundError
from hfdp.inference.mcmc.published.published_chain import draw_tilted_gamma, update_total
from hfdp.model.weights import WeightPrior

from reference import blurred_groups, counts, is_fair, short_chains, simulation

pytestmark = short_chains

QUICK = {"n_chains": 2, "n_warmup": 50, "n_draws": 250, "random_state": 0}


def quadrature_cdf(log_density, draws):
    """The CDF of a density on t > 0, by the trapezium rule in log t."""
    logs = np.log(draws)
    grid = np.linspace(logs.min() - 3 * logs.std(), logs.max() + 2 * logs.std(), 40_001)
    density = log_density(np.exp(grid)) + grid
    mass = np.exp(density - density.max()).cumsum()
    return lambda t: np.interp(np.log(t), grid, mass / mass[-1])


@pytest.mark.parametrize(("power", "shape"), [(1, 0.1), (2, 0.5), (4, 30)])
@pytest.mark.parametrize("rate", [1e30, 1e6, 10, 0, -3, -20])
def test_the_draws_of_t_match_its_density(power, shape, rate):
    draws = draw_tilted_gamma(
        np.random.default_rng(0), power, shape, np.full(4000, 1.0 * power * rate)
    )
    cdf = quadrature_cdf(lambda t: (shape - 1) * np.log(t) - power * (rate * t + gammaln(t)), draws)
    assert stats.kstest(draws, cdf).pvalue > 0.001


@pytest.mark.parametrize("concentration", [1, 3000])
def test_the_update_of_alpha_matches_its_density(concentration):
    rng, shares, draws = np.random.default_rng(0), np.array([0.2, 0.3, 0.5]), [1.0]
    weights = rng.dirichlet(concentration * shares, 2)
    for _ in range(20_000):
        draws.append(
            update_total(rng, WeightPrior(1.0, 0.01, 3), draws[-1], shares, np.log(weights))
        )

    def log_density(alpha):
        t = alpha[:, None] * shares
        fit = 2 * (gammaln(alpha) - gammaln(t).sum(axis=1)) + t @ np.log(weights).sum(axis=0)
        return fit + stats.gamma(3, scale=100).logpdf(alpha)

    thinned = np.array(draws[100::10])
    assert stats.kstest(thinned, quadrature_cdf(log_density, thinned)).pvalue > 0.001


@pytest.mark.parametrize("method", ["paper-gibbs", "paper-em"])
@pytest.mark.parametrize("components", ["shifted", "separate"])
def test_with_the_true_k_they_find_the_clusters_within_the_bound(method, components):
    X, groups, truth = simulation(0)
    model = HFDP(2, method=method, components=components, **QUICK).fit(X, sensitive_features=groups)
    assert is_fair(counts(model.labels_, groups))
    assert adjusted_rand_score(truth, model.labels_) > 0.8


@pytest.mark.slow
@pytest.mark.parametrize("bound", [{"min_parity": 0.9}, {"min_balance": 0.4}, {"epsilon": 0.002}])
def test_the_prior_is_calibrated_to_the_bound(bound):
    X, groups, _ = (part[100:] for part in simulation(0))
    model = HFDP(max_clusters=4, method="paper-gibbs", **bound, **QUICK).fit(
        X, sensitive_features=groups
    )
    assert is_fair(counts(model.labels_, groups), **bound)
    assert (
        np.mean([is_fair(counts(z, groups), **bound) for z in model.posterior_.labels[0, ::5]])
        > 0.6
    )


def test_no_fair_draw_is_an_error():
    X, groups, _ = simulation(0, n_groups=4)
    model = HFDP(6, method="paper-em", min_parity=0.99, g=30, b=1, **QUICK)
    with pytest.raises(UnreachableBoundError, match="the nearest has"):
        model.fit(X, sensitive_features=groups)


@pytest.mark.parametrize("components", ["shifted", "separate"])
def test_uncertain_groups_are_redrawn(components):
    X, groups, truth = simulation(0)
    shares = blurred_groups(groups, 0.8)
    model = HFDP(2, method="paper-gibbs", components=components, **QUICK).fit(
        X, group_probabilities=shares
    )
    assert is_fair(shares.T @ np.eye(2)[model.labels_])
    assert adjusted_rand_score(truth, model.labels_) > 0.6
