"""How long the chains run, and when their disagreement is worth a warning."""

import numpy as np
import pytest

from hfdp import HFDP
from hfdp._progress import Progress
from hfdp.inference.mcmc.alignment import align
from hfdp.inference.mcmc.checkpoint import Checkpoint
from hfdp.inference.mcmc.diagnostics import changes_the_result
from hfdp.inference.mcmc.draws import Draws
from hfdp.inference.mcmc.moves.state import MOVES
from hfdp.inference.mcmc.run_length import within
from hfdp.inference.mcmc.sampling import SamplingOptions, run_chains


class Autoregression:
    """A chain whose density has a known autocorrelation, and which may be interrupted."""

    def __init__(self, seed, correlation, interrupt_at=None):
        self.rng, self.correlation = np.random.default_rng(seed), correlation
        self.value, self.sweeps, self.interrupt_at = self.rng.normal(), 0, interrupt_at
        self.tally = np.zeros((len(MOVES), 2), dtype=np.int64)

    def sweep(self, *, adapt=False):
        if self.sweeps == self.interrupt_at:
            raise KeyboardInterrupt
        assert adapt == (self.sweeps < 50)
        noise = (1 - self.correlation**2) ** 0.5 * self.rng.normal()
        self.value, self.sweeps = self.correlation * self.value + noise, self.sweeps + 1

    def snapshot(self):
        nothing = np.zeros(0, dtype=bool)
        table, centres = np.array([[2.0]]), np.zeros((1, 1))
        return Draws(np.zeros(2, dtype=int), table, centres, np.array(self.value), nothing)

    def state(self):
        own = {"value": self.value, "sweeps": self.sweeps, "rng": self.rng.bit_generator.state}
        return own | {"labels": np.zeros(2, dtype=int)}

    def restore(self, state):
        self.value, self.sweeps = state["value"], state["sweeps"]
        self.rng.bit_generator.state = state["rng"]


def run(correlation, checkpoint=None, interrupt_at=None, extensions=()):
    chains = [Autoregression(seed, correlation, interrupt_at) for seed in range(4)]
    options = SamplingOptions(
        4, 50, 100, 1e9, None, checkpoint, longer=(1000, 3000), extensions=extensions
    )
    return run_chains(chains, options, Progress()), chains[0].sweeps


@pytest.mark.parametrize(
    ("correlation", "n_draws", "sweeps", "converged"),
    [(0, 100, 150, True), (0.85, 1000, 1150, True), (0.9999, 3000, 4150, False)],
)
def test_chains_stop_when_they_agree_or_at_the_budget(correlation, n_draws, sweeps, converged):
    found, made = run(correlation)
    diagnostics = found.diagnose(learned=False)
    assert found.draws.log_density.shape == (4, n_draws)
    assert made == sweeps == diagnostics.n_warmup + diagnostics.n_draws
    assert diagnostics.converged == converged


@pytest.mark.parametrize("interrupt_at", [70, 150, 600])
def test_a_run_resumes_in_any_round(tmp_path, interrupt_at):
    checkpoint = Checkpoint(tmp_path / "c", "same")
    with pytest.raises(KeyboardInterrupt):
        run(0.85, checkpoint, interrupt_at)
    assert checkpoint.lengths() == ((50, 100) if interrupt_at < 150 else (150, 1000))
    expected = run(0.85)[0].draws.log_density
    np.testing.assert_array_equal(run(0.85, checkpoint)[0].draws.log_density, expected)


def test_draws_that_fail_narrowly_are_kept_and_extended():
    found, made = run(0.85, extensions=(150, 400))
    assert found.plan.n_warmup == 50
    assert made == 50 + found.plan.n_draws
    assert found.plan.n_draws in (150, 400)
    assert found.diagnose(learned=False).converged
    chains = [Autoregression(seed, 0.85) for seed in range(4)]
    at_once = run_chains(chains, SamplingOptions(4, 50, found.plan.n_draws, 1e9, None), Progress())
    np.testing.assert_array_equal(found.draws.log_density, at_once.draws.log_density)


def test_draws_that_fail_badly_become_warm_up():
    assert run(0.9999, extensions=(150, 400))[0].plan.n_warmup == 1150


@pytest.mark.parametrize("extensions", [(110, 120), (110, 400)])
@pytest.mark.parametrize("interrupt_at", [70, 155, 165, 175])
def test_a_run_resumes_in_and_after_an_extension(tmp_path, interrupt_at, extensions):
    checkpoint = Checkpoint(tmp_path / "c", "same")
    with pytest.raises(KeyboardInterrupt):
        run(0.85, checkpoint, interrupt_at, extensions)
    expected = run(0.85, extensions=extensions)[0]
    found = run(0.85, checkpoint, extensions=extensions)[0]
    assert found.plan == expected.plan
    np.testing.assert_array_equal(found.draws.log_density, expected.draws.log_density)


@pytest.mark.parametrize("correlation", [0.85, 0.9999])
@pytest.mark.parametrize("allowed", [150, 250, 460, 1460, 4500])
def test_no_chain_goes_past_its_allowance(correlation, allowed):
    chains = [Autoregression(seed, correlation) for seed in range(4)]
    options = SamplingOptions(4, 50, 100, 1e9, None, longer=(1000, 3000), extensions=(200, 400))
    found = run_chains(chains, within(options, allowed), Progress())
    assert chains[0].sweeps <= allowed
    assert found.diagnose(learned=False).converged or chains[0].sweeps > 0.75 * allowed


def lengths(X, **arguments):
    model = HFDP(random_state=0, **arguments).fit(X, sensitive_features=np.arange(len(X)) % 2)
    diagnostics = model.summary().diagnostics
    return model.n_clusters_, diagnostics.n_warmup + diagnostics.n_draws


def test_one_crowd_of_mostly_zeros_gets_the_shortest_run_and_no_warning():
    rng = np.random.default_rng(0)
    X = rng.lognormal(size=(600, 4)) * (rng.random((600, 4)) < 0.08)
    assert lengths(X) == (1, 100)
    assert lengths(X, n_warmup=30, n_draws=150) == (1, 180)


def test_costly_sweeps_are_fewer(monkeypatch):
    X = np.random.default_rng(0).normal(size=(200, 2)) + 9 * (np.arange(200)[:, None] < 100)
    assert lengths(X) == (2, 500)
    monkeypatch.setattr("hfdp.inference.mcmc.run_length._ALLOWANCE", 5e6)
    assert 100 < lengths(X)[1] < 300


def two_clusters():
    """Labels and centres of chains that agree, with ten rows on the border."""
    rng = np.random.default_rng(0)
    chances = np.concatenate([np.zeros(95), np.full(10, 0.5), np.ones(95)])
    labels = (rng.random((4, 200, 200)) < chances).astype(np.int8)
    return labels, np.array([0, 3, 0])[:, None] + 0.1 * rng.normal(size=(4, 200, 3, 1))


def matters(labels, centres):
    tables = (labels[..., None] == np.arange(3)).sum(axis=2)[:, :, None] * 1.0
    draws = Draws(labels, tables, centres, np.zeros(labels.shape[:2]), labels[:, :, :0])
    return changes_the_result(draws, align(draws, np.repeat([0, 1], 100)))


def test_rows_that_change_sides_by_chance_or_in_name_do_not_matter():
    labels, centres = two_clusters()
    assert not matters(labels, centres)
    assert not matters(labels[:1], centres[:1])
    labels[0], centres[0, :, :2] = 1 - labels[0], centres[0, :, 1::-1].copy()
    assert not matters(labels, centres)


def test_a_chain_with_other_labels_matters():
    labels, centres = two_clusters()
    labels[0, :, :3], labels[0, :, -3:] = 1, 0
    assert matters(labels, centres)


def test_a_chain_with_another_centre_matters():
    labels, centres = two_clusters()
    centres[0, :, 1] += 0.5
    assert matters(labels, centres)


def test_a_chain_with_another_number_of_clusters_matters():
    labels, centres = two_clusters()
    labels[0, :, 0] = 2
    assert matters(labels, centres)
