"""The way that a table of millions of rows is fitted, with its limits scaled down."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest

from hfdp import HFDP, FairKMeans
from hfdp.data.dask_blocks import DaskBlocks

from reference import counts, is_fair

N = 200_000


@pytest.fixture(scope="module")
def frame():
    """Four clusters that the bound has to mix, in rows that are sorted by cluster."""
    rng = np.random.default_rng(0)
    truth = np.sort(rng.integers(4, size=N))
    X = rng.normal(size=(N, 2)) + 5 * np.array([[0, 0], [0, 1], [1, 0], [1, 1]])[truth]
    return pd.DataFrame(X, columns=["x", "y"]).assign(sex=1 * (rng.random(N) < 0.3 + 0.1 * truth))


def make_it_huge(monkeypatch):
    monkeypatch.setattr("hfdp.pipeline.block_fit._HUGE", 0)
    monkeypatch.setattr("hfdp.pipeline.block_fit._LARGER_VALUES", 0)
    monkeypatch.setattr("hfdp.pipeline.mixture_fit._SAMPLE_ROWS", 5000)
    monkeypatch.setattr("hfdp.pipeline.settings._KMEANS_ROWS", 5000)


@pytest.mark.parametrize("model", [FairKMeans(4), HFDP(4, method="em", n_chains=1)], ids=repr)
def test_it_is_fitted_in_five_passes_and_its_labels_are_fair(frame, monkeypatch, model):
    make_it_huge(monkeypatch)
    passes, compute = [], DaskBlocks.compute
    monkeypatch.setattr(DaskBlocks, "compute", lambda blocks: passes.append(1) or compute(blocks))
    table = dd.from_pandas(frame, npartitions=2)
    model.set_params(random_state=0).fit(table[["x", "y"]], sensitive_features=table["sex"])
    assert len(passes) == 5
    labels = model.labels_.compute()
    assert labels.index.equals(frame.index)
    assert is_fair(counts(labels.to_numpy(), frame.sex.to_numpy()))
    placed = model.predict(frame[["x", "y"]], sensitive_features=frame["sex"])
    np.testing.assert_allclose(counts(placed, frame.sex), counts(labels, frame.sex), rtol=0.01)
    means = frame[["x", "y"]].groupby(labels).mean()
    np.testing.assert_allclose(model.cluster_centers_, means, atol=1e-9)


def test_prices_from_the_sample_cost_next_to_nothing(frame, monkeypatch):
    def cost():
        model = FairKMeans(4, random_state=0)
        return model.fit(frame[["x", "y"]], sensitive_features=frame.sex).inertia_

    on_every_row = cost()
    make_it_huge(monkeypatch)
    assert cost() == pytest.approx(on_every_row, rel=2e-3)
