"""The defaults find the clusters that are there, and no others."""

import numpy as np
import pytest
from sklearn.metrics import adjusted_rand_score

from hfdp import HFDP

from reference import may_warn, penguins, short_chains, simulation

pytestmark = short_chains

SIMULATIONS = {"A.1": {}, "A.1 80/20": {"weight": 0.8}, "B": {"n_groups": 4}}


def fit(X, groups, seed=0, **options):
    return HFDP(random_state=seed, **options).fit(X, sensitive_features=groups)


@pytest.mark.long
@pytest.mark.parametrize("name", SIMULATIONS)
def test_the_papers_simulations(name):
    found, scores = [], []
    for seed in range(20):
        X, groups, truth = simulation(seed, **SIMULATIONS[name])
        model = fit(X, groups, seed, n_warmup=30, n_draws=60)
        found.append(model.n_clusters_)
        scores.append(adjusted_rand_score(truth, model.labels_))
    assert found.count(2) >= 18
    assert np.median(scores) >= 0.9


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(6))
def test_separate_components_line_up_across_groups(seed):
    X, groups, truth = simulation(seed, n_groups=2 + 2 * (seed % 2))
    model = fit(X, groups, seed, components="separate", n_warmup=50, n_draws=100)
    assert adjusted_rand_score(truth, model.labels_) > 0.7


def test_the_penguins_species():
    X, sex, species = penguins()
    model = fit(X, sex)
    assert model.n_clusters_ == 3
    assert adjusted_rand_score(species, model.labels_) >= 0.95


@pytest.mark.parametrize(
    ("n_rows", "spread", "digits"), [(400, 1, 9), (10_000, 1, 0), (10_000, 4, 0)]
)
def test_one_gaussian_is_one_cluster(n_rows, spread, digits):
    rng = np.random.default_rng(0)
    X = (spread * rng.normal(size=(n_rows, 2))).round(digits)
    assert fit(X, rng.integers(2, size=n_rows), n_warmup=50, n_draws=100).n_clusters_ == 1


@pytest.mark.slow
@pytest.mark.parametrize("name", [*SIMULATIONS, "penguins"])
def test_units_order_and_group_names_do_not_matter(name):
    X, groups, _ = penguins() if name == "penguins" else simulation(3, **SIMULATIONS[name])
    changed = (X * np.geomspace(-1e-4, -1e6, X.shape[1]) + 273.15)[:, ::-1]
    renamed = np.unique(groups, return_inverse=True)[1] * -1
    tables = (X, groups), (changed, renamed)
    one, other = (fit(*table, method="em") for table in tables)
    assert (one.labels_ == other.labels_).all()
    # Rounding error can part two chains as another seed would, which moves rows on a border.
    one, other = (fit(*table, n_warmup=50, n_draws=100) for table in tables)
    assert (one.labels_ == other.labels_)[one.membership_.max(axis=1) > 0.6].all()


def with_outlier(X):
    X = X.copy()
    X[5, 0] = 1e12
    return X


def read_only(X):
    X = X.copy()
    X.flags.writeable = False
    return X


AWKWARD = {
    "constant": lambda X: np.column_stack([X, np.full(len(X), 0.1)]),
    "duplicated": lambda X: np.column_stack([X, X, -3 * X[:, 0]]),
    "collinear": lambda X: np.column_stack([X, X.sum(axis=1)]),
    "nearly collinear": lambda X: np.column_stack([X, X.sum(axis=1).round(1)]),
    "far outlier": with_outlier,
    "float32": lambda X: X.astype(np.float32),
    "integers": lambda X: (10 * X).astype(np.int16),
    "read-only": read_only,
    "huge": lambda X: X * 1e200,
    "tiny": lambda X: X * 1e-200,
    "list": lambda X: X.tolist(),
}
EXPECTED = {"far outlier": may_warn("Some values lie very far")}


@pytest.mark.slow
@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=EXPECTED.get(name, ())) for name in AWKWARD]
)
def test_awkward_columns_simply_work(name):
    X, groups, truth = simulation(1)
    X = AWKWARD[name](X)
    before = np.array(X)
    model = fit(X, groups, n_warmup=20, n_draws=40)
    assert adjusted_rand_score(truth, model.labels_) > 0.85
    assert np.isfinite([model.fair_score_, model.score(X)]).all()
    assert np.isfinite(model.summary().clusters[["lower", "upper"]]).all(axis=None)
    assert (before == X).all()


@pytest.mark.parametrize("covariance_type", ["full", "diag"])
@may_warn("There are too few rows for full")
def test_more_columns_than_rows(covariance_type):
    rng = np.random.default_rng(0)
    truth = np.repeat([0, 1], 20)
    X = rng.normal(size=(40, 100)) + 3 * truth[:, None]
    model = fit(X, np.arange(40) % 2, covariance_type=covariance_type, n_warmup=20, n_draws=40)
    assert adjusted_rand_score(truth, model.labels_) == 1


@pytest.mark.parametrize("n_rows", [1, 2, 30])
@may_warn("Only the group 0")
def test_identical_rows_are_one_cluster(n_rows):
    assert (
        fit(np.ones((n_rows, 3)), np.arange(n_rows) % 2, n_warmup=20, n_draws=40).n_clusters_ == 1
    )
