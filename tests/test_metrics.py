import numpy as np
import pytest
from scipy import stats
from scipy.special import rel_entr
from sklearn.metrics import mutual_info_score

from hfdp import metrics
from hfdp.assignment.quota import Quota
from hfdp.fairness.bounds import make_bound

from reference import counts, is_fair, niw_log_marginal, shift_groups, simulation


def test_the_measures_match_their_definitions():
    rng = np.random.default_rng(0)
    labels, groups = rng.choice(list("xyz"), 300), rng.choice(3, 300, p=[0.6, 0.3, 0.1])
    table = counts(labels, groups)
    rates = table / table.sum(axis=1, keepdims=True)
    expected = {
        metrics.parity: (rates.min(axis=0) / rates.max(axis=0)).min(),
        metrics.balance: (table.min(axis=0) / table.max(axis=0)).min(),
        metrics.divergence: stats.entropy(
            np.outer(table.sum(1), table.sum(0)).ravel(), table.ravel()
        ),
        metrics.mutual_information: mutual_info_score(labels, groups),
    }
    for measure, value in expected.items():
        assert measure(labels, sensitive_features=groups) == pytest.approx(value, rel=1e-10)


def test_a_cluster_that_lacks_a_group():
    given = {"labels": [0, 0, 1, 0], "sensitive_features": list("aabb")}
    assert metrics.parity(**given) == metrics.balance(**given) == 0
    assert metrics.divergence(**given) == np.inf
    assert 0 < metrics.mutual_information(**given) < np.log(2)
    assert metrics.fair_score(np.eye(4), epsilon=5, **given) == -np.inf


@pytest.mark.parametrize("components", ["separate", "shifted", "shared"])
def test_the_fair_score_is_a_chain_of_student_densities(components):
    X, groups, labels = simulation(0, n_groups=3, rows=12)
    X = X * [30, 0.2] + 5
    prior = X.mean(axis=0), 0.01, 4, 0.25 * np.diag(X.var(axis=0))
    moved = shift_groups(X, groups) if components == "shifted" else X
    cells = labels + 2 * groups * (components == "separate")
    table = counts(labels, groups)
    expected = sum(niw_log_marginal(moved[cells == cell], *prior) for cell in set(cells))
    expected += (table * np.log(table / 12)).sum() + 36 * np.log(1 / 3)
    ours = metrics.fair_score(X, labels, sensitive_features=groups, components=components)
    assert ours == pytest.approx(expected, rel=1e-10)


@pytest.mark.parametrize("epsilon", [0.001, 0.02, 0.08])
def test_the_kl_projection_is_the_best_point_of_a_grid(epsilon):
    joint = np.array([[0.32, 0.08], [0.18, 0.42]])
    u, v = np.meshgrid(*[np.linspace(0.001, 0.999, 1200)] * 2)
    tables = np.array([[0.4 * u, 0.4 * (1 - u)], [0.6 * v, 0.6 * (1 - v)]]).reshape(2, 2, -1)
    spent = rel_entr(tables.sum(axis=1)[:, None] * tables.sum(axis=0), tables).sum(axis=(0, 1))
    losses = np.where(spent <= epsilon, rel_entr(joint[..., None], tables).sum(axis=(0, 1)), np.inf)
    ours = metrics.kl_projection(100 * joint, epsilon)
    np.testing.assert_allclose(ours, tables[..., losses.argmin()], atol=0.005)
    assert rel_entr(joint, ours).sum() <= losses.min() + 1e-9
    assert is_fair(ours, epsilon=epsilon)


def test_the_fitted_table_approaches_the_kl_projection():
    """As in Theorem 1, a row's cluster depends only on its group, through estimated weights."""
    joint, errors = np.array([[0.35, 0.15], [0.15, 0.35]]), []
    for n_rows in (400, 40_000):
        gaps = []
        for seed in range(10):
            seen = np.random.default_rng(seed).multinomial(n_rows, joint.ravel()).reshape(2, 2)
            quota = Quota.of(seen.sum(axis=1), make_bound(epsilon=0.03))
            scores = np.log(seen).T.repeat(quota.sizes, axis=1)
            table = quota.whole_table(quota.cool(scores, quota.no_prices(2), (1.0,) * 3), must=True)
            gaps.append(abs(table / n_rows - metrics.kl_projection(joint, 0.03)).max())
        errors.append(np.mean(gaps))
    assert errors[1] < min(errors[0] / 4, 0.005)


def test_lengths_that_differ_are_named():
    with pytest.raises(ValueError, match="sensitive_features has 2 rows but labels has 3"):
        metrics.parity([0, 1, 1], sensitive_features=["a", "b"])
