"""Tables in blocks: large ones in memory, and Dask collections on a real cluster."""

import os
import signal
import threading

import dask.array as da
import dask.dataframe as dd
import joblib
import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster
from hypothesis import given
from hypothesis import strategies as st
from sklearn.base import clone
from sklearn.metrics import adjusted_rand_score

from hfdp import HFDP, FairKMeans, metrics
from hfdp.assignment.rounding import share_out

from reference import (
    RULE_FALLS_SHORT,
    counts,
    is_fair,
    long_but,
    may_warn,
    short_chains,
    simulation,
)

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("cluster")]
MODELS = [
    HFDP(method="em", n_chains=2, max_clusters=4, random_state=0),
    FairKMeans(4, random_state=0),
]


@pytest.fixture(scope="module")
def client():
    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    options["scheduler_kwargs"] = {"dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=2, **options) as cluster, Client(cluster) as client:
        yield client


def frame_of(rows, digits=9):
    """Sorted by group, with the clusters unevenly spread over the groups."""
    X, groups, truth = simulation(0, rows=rows)
    keep = (groups == 0) | (truth == 0) | (np.arange(len(X)) % 3 > 0)
    return pd.DataFrame(X.round(digits), columns=["x", "y"]).assign(
        sex=np.array(["f", "m"])[groups]
    )[keep]


def fit(model, frame):
    return clone(model).fit(frame[["x", "y"]], sensitive_features=frame["sex"])


@given(st.integers(0, 10**6))
def test_a_table_is_shared_out_exactly(seed):
    rng = np.random.default_rng(seed)
    actual = rng.integers(9, size=(5, 2, 4)) * (rng.random((5, 2, 4)) < 0.5)
    tables = share_out(actual.sum(axis=0), rng.random(actual.shape) ** 8, actual.sum(axis=2))
    assert (tables >= 0).all()
    assert (tables.sum(axis=0) == actual.sum(axis=0)).all()
    assert (tables.sum(axis=2) == actual.sum(axis=2)).all()


def test_a_large_table_in_memory_is_described_as_a_whole():
    X, groups, truth = simulation(0, rows=60_000)
    one, two = (
        clone(MODELS[0]).set_params(n_jobs=n).fit(X, sensitive_features=groups) for n in (1, 2)
    )
    assert (one.labels_ == two.labels_).all()
    assert is_fair(counts(one.labels_, groups))
    assert adjusted_rand_score(truth, one.labels_) > 0.92
    assert one.fair_score_ == pytest.approx(
        metrics.fair_score(X, one.labels_, sensitive_features=groups)
    )
    np.testing.assert_allclose(one.cluster_centers_, pd.DataFrame(X).groupby(one.labels_).mean())
    np.testing.assert_allclose(one.membership_, one.predict_proba(X, sensitive_features=groups))


@may_warn(RULE_FALLS_SHORT)
@pytest.mark.parametrize("model", long_but([0], MODELS))
@pytest.mark.parametrize("digits", long_but([0], [9, -1]), ids=["distinct", "tied"])
def test_a_cluster_fit_is_fair_and_as_good_as_one_in_memory(client, model, digits):
    frame = frame_of(20_000, digits)
    frame["kept"] = (frame.index < 5000) | (frame.index > 13_000)
    lazy = dd.from_pandas(frame, npartitions=7)
    lazy, frame = lazy[lazy.kept], frame[frame.kept]
    assert 0 in lazy.map_partitions(len).compute().tolist()
    spread, local = fit(model, lazy), fit(model, frame)
    labels = spread.labels_.compute()
    assert labels.index.equals(frame.index)
    assert is_fair(counts(labels, frame.sex))
    assert spread.parity_ == metrics.parity(labels, sensitive_features=frame.sex)
    objective = "inertia_" if isinstance(model, FairKMeans) else "fair_score_"
    found = [[getattr(spread, objective), getattr(local, objective)]]
    # On tied rows, k-means has local optima that are 1% apart.
    for seed in (1, 2) if digits < 0 and objective == "inertia_" else ():
        again = clone(model).set_params(random_state=seed)
        found.append([fit(again, rows).inertia_ for rows in (lazy, frame)])
    of_spread, of_local = np.min(found, axis=0)
    assert of_spread == pytest.approx(of_local, rel=0.005)
    assert spread.feature_names_in_.tolist() == ["x", "y"]


def test_arrays_gaps_categories_and_exempt_rows(client):
    frame = frame_of(3000)
    X, groups = frame[["x", "y"]].to_numpy(), frame.sex.to_numpy(str)
    model = clone(MODELS[1]).fit(
        da.from_array(X, (900, 1)).map_blocks(np.copy).persist(),
        sensitive_features=da.from_array(groups),
    )
    assert is_fair(counts(model.labels_.compute(), groups))
    frame = frame.assign(
        x=frame.x.mask(frame.index % 9 == 0), y=pd.cut(frame.y, [-99, 3, 7, 99]).astype(str)
    )
    frame.loc[:20, "sex"] = None
    model = fit(clone(MODELS[0]).set_params(exempt=[np.nan]), dd.from_pandas(frame, npartitions=3))
    assert model.feature_types_ == {"x": "numeric", "y": "ordinal"}
    assert is_fair(counts(model.labels_.compute()[21:], frame.sex[21:]))
    assert model.membership_.compute().shape == (len(frame), model.n_clusters_)


def test_a_shuffle_between_workers_is_pinned_or_refused(client):
    frame = frame_of(300).assign(person=lambda rows: rows.index[::-1])
    lazy = dd.from_pandas(frame, npartitions=2)
    with pytest.raises(ValueError, match="persist"):
        fit(MODELS[1], lazy[["x", "y", "person"]].merge(lazy[["sex", "person"]], on="person"))
    indexed = lazy.set_index("person")
    model = fit(MODELS[1], indexed)
    joined = indexed.assign(cluster=model.labels_).compute()
    np.testing.assert_allclose(joined.groupby("cluster")[["x", "y"]].mean(), model.cluster_centers_)


def test_a_worker_may_die_in_mid_fit(client):
    lazy = dd.from_pandas(frame_of(20_000), npartitions=6)
    expected, done = fit(MODELS[1], lazy).labels_.compute(), threading.Event()
    victim, killed = next(iter(client.run(os.getpid).values())), []

    def finished(dask_scheduler):
        return dask_scheduler.transition_counter

    def kill(before=client.run_on_scheduler(finished)):  # noqa: B008
        while not done.wait(0.01):
            if client.run_on_scheduler(finished) > before + 300:
                return killed.append(os.kill(victim, signal.SIGKILL))

    (killer := threading.Thread(target=kill)).start()
    model = fit(MODELS[1], lazy)
    done.set()
    killer.join()
    assert killed
    assert model.labels_.compute().equals(expected)


@short_chains
def test_chains_run_on_a_cluster_through_joblib(client):
    X, groups, _ = simulation(0, rows=50)
    model = HFDP(n_chains=2, n_warmup=10, n_draws=30, random_state=0)
    expected = model.fit(X, sensitive_features=groups).posterior_.labels
    before = client.run_on_scheduler(lambda dask_scheduler: dask_scheduler.transition_counter)
    with joblib.parallel_config(backend="dask"):
        assert (model.fit(X, sensitive_features=groups).posterior_.labels == expected).all()
    assert (
        client.run_on_scheduler(lambda dask_scheduler: dask_scheduler.transition_counter) > before
    )
