"""Sweeps in compiled code give the draws of sweeps that Python drives."""

import numpy as np
import pandas as pd
import pytest

from hfdp import HFDP
from hfdp.inference.mcmc.chain import Chain

CASES = {
    "natural clusters": ({}, 3.5),
    "cuts": ({"n_clusters": 3}, 0.0),
    "one cluster": ({}, 0.0),
    "plain": ({"adaptive": False, "components": "separate"}, 2.0),
    "divergence, thinned": ({"adaptive": False, "epsilon": 1e-3, "draw_memory": 0.05}, 2.0),
}


def table(gap):
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.normal(size=(300, 2)) + gap * (np.arange(300) % 2)[:, None])
    return X.add_prefix("x").assign(kind=rng.choice(list("abc"), 300)), rng.integers(2, size=300)


@pytest.mark.filterwarnings("ignore::hfdp.exceptions.HFDPWarning")
@pytest.mark.parametrize("case", CASES)
def test_both_ways_give_the_same_draws(case, monkeypatch, few_refits):
    arguments, gap = CASES[case]
    (X, groups), calls, compiled = table(gap), [], Chain.sweep_compiled

    def fit():
        model = HFDP(n_chains=2, n_warmup=60, n_draws=80, random_state=0, **arguments)
        return model.fit(X, sensitive_features=groups)

    def count_and_sweep(*given, **named):
        calls.append(1)
        compiled(*given, **named)

    monkeypatch.setattr(Chain, "sweep_compiled", count_and_sweep)
    one = fit()
    assert calls
    calls.clear()
    monkeypatch.setattr(Chain, "can_sweep_compiled", False)
    other = fit()
    assert not calls
    np.testing.assert_array_equal(one.posterior_.labels, other.posterior_.labels)
    np.testing.assert_allclose(
        one.posterior_.log_posterior, other.posterior_.log_posterior, rtol=1e-12
    )
    pd.testing.assert_frame_equal(one.summary().clusters, other.summary().clusters)
    assert one.summary().diagnostics.acceptance == other.summary().diagnostics.acceptance
