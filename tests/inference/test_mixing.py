"""R-hat and the effective sample size against ArviZ's, and against a closed form."""

import warnings

import numpy as np
import pytest
from scipy.signal import lfilter

from hfdp.inference.mcmc.mixing import effective_draws, r_hat


def autoregression(memory, shape, seed=0):
    return lfilter([1.0], [1.0, -memory], np.random.default_rng(seed).normal(size=shape))


CHANGES = {
    "as it is": lambda trace: trace,
    "ties": lambda trace: (trace / trace.std()).round(),
    "seldom different": lambda trace: 2.0 + (trace >= np.quantile(trace, 0.97)),
    "one chain apart": lambda trace: trace + 3.0 * (np.arange(len(trace)) == 0)[:, None],
    "one chain wider": lambda trace: trace * (1 + 4.0 * (np.arange(len(trace)) == 0)[:, None]),
    "a drift": lambda trace: trace + np.linspace(0, 5, trace.shape[1]),
}


@pytest.mark.parametrize("change", CHANGES)
@pytest.mark.parametrize("memory", [-0.6, 0.0, 0.7, 0.99])
def test_the_figures_are_those_of_arviz(change, memory):
    with warnings.catch_warnings(action="ignore"):
        import arviz
    for shape in [(4, 300), (2, 101), (3, 40)]:
        trace = CHANGES[change](autoregression(memory, shape))
        with warnings.catch_warnings(action="ignore"):
            expected = float(arviz.rhat(trace)), float(arviz.ess(trace))
        assert r_hat(trace) == pytest.approx(expected[0], rel=1e-3)
        assert effective_draws(trace) == pytest.approx(expected[1], rel=1e-9)


@pytest.mark.parametrize("memory", [0.0, 0.5, 0.9])
def test_an_autoregression_is_worth_what_theory_says(memory):
    trace = autoregression(memory, (4, 50_000))
    expected = trace.size * (1 - memory) / (1 + memory)
    assert effective_draws(trace) == pytest.approx(expected, rel=0.06)
    assert r_hat(trace) < 1.001


def test_chains_that_sit_still_on_different_values_do_not_agree():
    assert r_hat(np.arange(4.0)[:, None].repeat(20, axis=1)) > 100
