import numpy as np
import pytest

from hfdp import HFDP
from hfdp._progress import Progress
from hfdp.exceptions import MixingWarning
from hfdp.inference.matching import vote
from hfdp.inference.mcmc.alignment import align
from hfdp.inference.mcmc.chain import Chain
from hfdp.inference.mcmc.diagnostics import diagnose
from hfdp.inference.mcmc.draws import Draws, Plan
from hfdp.inference.mcmc.estimates import dahl_index
from hfdp.inference.mcmc.moves.state import MOVES
from hfdp.inference.mcmc.sampling import run_chains
from hfdp.inference.optimise.em import evaluate
from hfdp.pipeline.settings import mixture_settings

from reference import counts, is_fair, pose_problem, short_chains, simulation

pytestmark = short_chains

X, GROUPS, TRUTH = simulation(0, rows=60)


@pytest.fixture(scope="module")
def model():
    return HFDP(n_warmup=100, n_draws=300, random_state=0).fit(X, sensitive_features=GROUPS)


def dahl_losses(labels):
    together = labels[:, :, None] == labels[:, None, :]
    return ((together - together.mean(axis=0)) ** 2).sum(axis=(1, 2))


@pytest.mark.parametrize("seed", range(3))
def test_dahls_estimate_is_that_of_the_n_by_n_formula(seed):
    labels = np.random.default_rng(seed).choice(4, size=(150, 20), p=[0.6, 0.2, 0.1, 0.1])
    assert dahl_index(labels.astype(np.int8)) == dahl_losses(labels).argmin()


def test_the_dahl_option_returns_the_most_typical_draw():
    model = HFDP(estimate="dahl", n_warmup=50, n_draws=50, random_state=0)
    draws = model.fit(X, sensitive_features=GROUPS).posterior_.labels.reshape(-1, len(X))
    best = draws[dahl_losses(draws).argmin()]
    assert ((best[:, None] == best) == (model.labels_[:, None] == model.labels_)).all()


def test_label_switching_is_undone():
    labels = np.array([[[0, 0, 0, 1, 1], [2, 2, 2, 0, 0], [1, 1, 0, 0, 0], [0, 0, 2, 1, 1]]])
    tables = (labels[..., None] == np.arange(3)).sum(axis=2)[:, :, None]
    centres = np.array([[[1, 9, 0], [9, 0, 1], [9, 1, 0], [1, 9, 4]]], dtype=float)[..., None]
    aligned = align(Draws(labels, tables, centres, np.zeros((1, 4)), None), labels[0, 0])
    assert vote(labels[0], aligned.matches, 2)[:, 0].tolist() == [1, 1, 0.75, 0, 0]
    assert aligned.tables[:, 0].tolist() == [[3, 2], [3, 2], [2, 3], [3, 2]]
    assert aligned.centres[:, :, 0].tolist() == [[1, 9], [1, 9], [1, 9], [2, 9]]


def test_co_clustering_is_the_share_of_draws(model):
    rows = [7, 3, 100, 3]
    draws = model.posterior_.labels.reshape(-1, len(X))[:, rows]
    expected = (draws[:, :, None] == draws[:, None, :]).mean(axis=0)
    np.testing.assert_allclose(model.posterior_.co_clustering(rows), expected)
    with pytest.raises(ValueError, match="positions from 0 to 119"):
        model.posterior_.co_clustering([120])


def test_intervals_have_the_width_of_a_standard_error(model):
    summary = model.summary()
    centres = summary.clusters.query("quantity == 'centre'")
    assert (centres.lower < centres.estimate).all()
    assert (centres.estimate < centres.upper).all()
    np.testing.assert_allclose(
        centres.upper - centres.lower, 2 * 1.645 * (3 / 60) ** 0.5, rtol=0.35
    )
    assert 0.95 <= summary.parity_interval[0] <= summary.parity_interval[1] <= 1
    assert sum(summary.n_clusters_probabilities.values()) == pytest.approx(1)


def test_arviz_gets_the_draws(model):
    posterior = model.to_arviz().posterior
    assert posterior["centre"].dims == ("chain", "draw", "cluster", "feature")
    assert (posterior["size"].sum("cluster") == len(X)).all()
    assert (posterior["n_clusters"] == model.posterior_.n_clusters).all()


def test_draws_are_thinned_to_their_budget(model):
    small = HFDP(n_warmup=100, n_draws=300, draw_memory=0.1, random_state=0)
    posterior = small.fit(X, sensitive_features=GROUPS).posterior_
    step = posterior.thinning
    assert step > 1
    assert posterior.labels.nbytes < 100_000
    assert (posterior.labels == model.posterior_.labels[:, step - 1 :: step]).all()


@pytest.mark.long
def test_chains_from_one_and_from_eight_clusters_agree_on_k():
    X, groups, _ = simulation(0)
    rng = np.random.default_rng(0)
    settings = mixture_settings(HFDP(n_warmup=2000, n_draws=2000).get_params())
    problem, _ = pose_problem(HFDP(adaptive=False), X, sensitive_features=groups)
    slices = [x.argsort().argsort() // 25 for x in np.split(problem.likelihood.values[0], 2)]
    shares = []
    for labels in (np.zeros(400, dtype=int), np.concatenate(slices)):
        assert is_fair(counts(labels, groups))
        chains = [
            Chain(generator, problem, evaluate(problem, labels)) for generator in rng.spawn(4)
        ]
        run = run_chains(chains, settings.sampling, Progress())
        found = run.draws.tables.any(axis=2).sum(axis=2).ravel()
        shares.append(np.bincount(found, minlength=11) / found.size)
    assert shares[0][2] > 0.9
    np.testing.assert_allclose(*shares, atol=0.04)


def judge(log_posterior, sizes):
    tally = np.ones((len(MOVES), 2), dtype=int)
    return diagnose(log_posterior, sizes, tally, Plan(100, sizes.shape[1], 1), learned=True)


def test_the_verdicts():
    rng = np.random.default_rng(0)
    noise, sizes = rng.normal(size=(4, 500)), np.tile([60, 40, 0], (4, 500, 1))
    good = judge(noise, sizes)
    assert good.converged
    assert good.r_hat["n_clusters"] is None
    assert "never changed, which is no evidence" in good.verdict
    assert "disagree about how well" in judge(noise + np.arange(4)[:, None], sizes).verdict
    assert not judge(noise[:1].cumsum(axis=1), sizes[:1]).converged
    assert "Too few draws" in judge(noise[:, :3], sizes[:, :3]).verdict
    sizes[0] = [60, 30, 10]
    assert "disagree about the number of clusters" in judge(noise, sizes).verdict


def test_chains_that_are_too_short_warn():
    with pytest.warns(MixingWarning, match="n_draws"):
        HFDP(n_warmup=0, n_draws=10, random_state=0).fit(X, sensitive_features=GROUPS)


@pytest.mark.parametrize(("shape", "middle"), [((4, 501), 250), ((1, 502), 125)])
def test_a_middle_draw_that_the_halves_leave_out_is_no_disagreement(shape, middle):
    sizes = np.tile([60, 40, 0], (*shape, 1))
    sizes[0, middle] = [61, 39, 0]
    found = judge(np.random.default_rng(0).normal(size=shape), sizes)
    assert found.converged
    assert found.r_hat["size_0"] is None
