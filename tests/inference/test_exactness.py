"""The sampler against posteriors that can be written down in full."""

from math import perm

import numpy as np
import pytest
from scipy import stats

from hfdp import HFDP
from hfdp.inference.mcmc.chain import Chain
from hfdp.inference.mcmc.moves.state import BUNDLE, CHAIN, MERGE, RESPLIT, ROW, SPLIT, SWAP
from hfdp.inference.optimise.em import evaluate
from hfdp.model.weights import WeightPrior, log_partition_prior

from enumeration import PRIOR, describe, exact_posterior, log_table_prior, tiny_table
from reference import long_but, may_warn, pose_problem

CASES = [
    ((3, 6), 4, False, "shifted", False, {"min_parity": 0.95}),
    ((3, 5), 3, False, "separate", False, {"min_parity": 0.5}),
    ((3, 4), 4, False, "shared", False, {"min_parity": 0}),
    ((3, 3), 3, False, "separate", True, {"min_parity": 0}),
    ((3, 5), 3, False, "shifted", False, {"min_parity": 1}),
    ((4, 5), 3, False, "shared", True, {"min_balance": 0.5}),
    ((4, 5), 4, False, "shifted", False, {"epsilon": 0.05}),
    ((3, 3, 3), 3, False, "separate", False, {"min_parity": 0.95}),
    ((2, 3, 4), 3, False, "shared", False, {"epsilon": 0.08}),
    ((4, 4), 2, True, "shared", False, {"min_parity": 0.95}),
    ((4, 5), 3, True, "separate", False, {"min_balance": 0.5}),
    ((2, 3, 3), 3, True, "shifted", False, {"min_parity": 0}),
    ((3, 3, 3), 2, True, "shifted", True, {"epsilon": 0.06}),
    ((2, 3, 3), 2, True, "shared", False, {"min_parity": 1}),
]


def make_model(slots, fixed, components, diagonal, bound, **more):
    count = {"n_clusters" if fixed else "max_clusters": slots}
    covariance = "diag" if diagonal else "full"
    return HFDP(
        components=components, covariance_type=covariance, **count, **bound, **PRIOR, **more
    )


@pytest.mark.parametrize(
    ("sizes", "slots", "fixed", "components", "diagonal", "bound"), long_but([0, 6, 10], CASES)
)
@may_warn("min_parity=1 rounds")
def test_draws_match_the_enumerated_posterior(sizes, slots, fixed, components, diagonal, bound):
    X, groups = tiny_table(sizes)
    every, weights = exact_posterior(X, groups, slots, fixed, components, diagonal, **bound)
    assert weights.max() < 0.8, "the case should have real uncertainty"
    # This case mixes slowly: 9,000 draws would leave a standard error of 0.008.
    n_draws = 27_000 if (sizes, components) == ((3, 5), "separate") else 9000
    model = make_model(slots, fixed, components, diagonal, bound, n_draws=n_draws, random_state=0)
    draws = model.fit(X, sensitive_features=groups).posterior_.labels.reshape(-1, len(X))
    np.testing.assert_allclose(describe(draws), describe(every, weights), atol=0.02)
    found = (every[:, :, None] == every[:, None]) == (model.labels_[:, None] == model.labels_)
    assert weights[found.all(axis=(1, 2))].item() > 0.9 * weights.max()


def drift(step, move, bound, n_starts=3000):
    """Start from exact draws, apply one kind of move, and measure how far the law has moved.

    Returns the largest z-score of the change in any summary, and how often the move was accepted.
    """
    X, groups = tiny_table((4, 5), seed=1)
    every, weights = exact_posterior(X, groups, 4, False, **bound)
    rng = np.random.default_rng(0)
    problem, order = pose_problem(
        make_model(4, False, "shifted", False, bound), X, sensitive_features=groups
    )
    changes, accepted = [], 0
    for labels in every[rng.choice(len(every), n_starts, p=weights)][:, order]:
        chain = Chain(rng, problem, evaluate(problem, labels))
        for _ in range(15):
            chain.update_concentration()
        before = summarise(chain)
        for _ in range(8):
            step(chain)
        changes.append(summarise(chain) - before)
        accepted += chain.tally[move, 1]
    scores = np.mean(changes, axis=0) / (np.std(changes, axis=0) + 1e-9) * np.sqrt(n_starts)
    return abs(scores).max(), accepted


def summarise(chain):
    others = [chain.log_density(), chain.table.sum(axis=0).max(), np.exp(chain.log_t).max()]
    return np.concatenate([describe(chain.labels[None]), others])


def exchange_with(*kinds):
    def step(chain):
        chain.rounds[:] = 0
        chain.rounds[list(kinds)] = 2
        chain.move_rows()

    return step


def reshape_with(*kinds):
    return lambda chain: chain.reshape(chain.rng.choice(kinds, size=1))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("step", "move"),
    [
        (exchange_with(), SWAP),
        (exchange_with(ROW), ROW),
        (exchange_with(BUNDLE), BUNDLE),
        (exchange_with(CHAIN), CHAIN),
        (reshape_with(SPLIT, MERGE), SPLIT),
        (reshape_with(RESPLIT), RESPLIT),
    ],
    ids=["swap", "row", "bundle", "chain", "split-merge", "resplit"],
)
def test_each_move_alone_leaves_the_target_unchanged(step, move):
    score, accepted = drift(step, move, {"min_parity": 0.5})
    assert accepted > 100
    assert score < 4


@pytest.mark.slow
def test_a_wrong_acceptance_ratio_is_caught():
    """Splits are tried twice as often as their ratio assumes, so it is wrong by that factor."""
    assert drift(reshape_with(SPLIT, SPLIT, MERGE), SPLIT, {"min_parity": 0.5}, 6000)[0] > 6


def test_the_concentration_update_matches_importance_sampling():
    X, groups = tiny_table((4, 5))
    rng = np.random.default_rng(0)
    model = make_model(3, False, "shifted", False, {"min_parity": 0})
    problem, _ = pose_problem(model, X, sensitive_features=groups)
    chain = Chain(rng, problem, evaluate(problem, np.array([0, 0, 0, 1, 0, 0, 0, 1, 1])))
    draws = np.empty((30_000, 3))
    for draw in draws:
        chain.update_concentration()
        draw[:] = np.exp(chain.log_t)
    t = rng.gamma(PRIOR["g"] / 3, 1 / PRIOR["b"], size=(400_000, 3))
    weights = np.prod(
        [stats.dirichlet_multinomial.pmf(row, t, row.sum()) for row in chain.table], axis=0
    )
    for summary in (np.log, np.sqrt):
        expected = np.average(summary(t), axis=0, weights=weights)
        np.testing.assert_allclose(summary(draws).mean(axis=0), expected, atol=0.03)


@pytest.mark.parametrize("table", [[[5], [7]], [[3, 2], [4, 3]], [[9, 1, 0], [2, 6, 3]]])
@pytest.mark.parametrize(("slots", "g", "b"), [(10, 1.0, 0.1), (3, 1.0, 0.1), (4, 30.0, 2.0)])
def test_the_partition_prior_is_close_to_its_integral(table, slots, g, b):
    table = np.array(table)
    exact = log_table_prior(table, slots, g, b) + np.log(perm(slots, table.shape[1]))
    laplace = log_partition_prior(WeightPrior(g / slots, b, slots), table * 1.0)[0]
    assert laplace == pytest.approx(exact, abs=0.35)
