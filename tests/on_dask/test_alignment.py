"""Labels reach their own rows, whatever Dask makes of the frame's partitions."""

import itertools
import pickle

import dask
import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest

import hfdp
from hfdp import HFDP, FairKMeans, metrics
from hfdp.data.side_inputs import SideInputs
from hfdp.data.training import TableOptions, read_training
from hfdp.exceptions import HFDPWarning

from reference import RULE_FALLS_SHORT, counts, is_fair, may_warn

RNG = np.random.default_rng(0)
ROWS = pd.DataFrame(RNG.normal(size=(360, 6)), columns=[*"abcdef"]).assign(
    sex=RNG.choice(["f", "m"], 360), person=RNG.permutation(360), shop=RNG.integers(9, size=360)
)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """Each file's index starts at 0, and one file has no rows."""
    path = tmp_path_factory.mktemp("rows")
    for at, (start, stop) in enumerate(itertools.pairwise([0, 70, 120, 120, 200, 290, 360])):
        ROWS[start:stop].to_parquet(path / f"{at}.parquet", index=False)
    return path


def in_memory(**more):
    return dd.from_pandas(ROWS.assign(**more), npartitions=3)


def merged():
    return in_memory()[["person", "a", "b"]].merge(in_memory()[["person", "sex"]], on="person")


def standardised(table):
    return table.assign(a=(table.a - table.a.mean()) / table.a.std())


def read(table, groups=None):
    groups = table["sex"] if groups is None else groups
    return read_training(table[["a", "b"]], SideInputs(groups), TableOptions())


def marks(table, groups=None):
    """In place of labels, numbers that say which row each was meant for."""
    return read(table, groups).rows.derive(lambda data: mark_of(data.X[:, 1])).labels()


def mark_of(b):
    return (1e4 * abs(np.asarray(b))).astype(np.int64)


TABLES = {
    "files": dd.read_parquet,
    "some columns": lambda path: dd.read_parquet(path, columns=["a", "b", "sex"]),
    "files joined by Arrow": lambda path: dd.read_parquet(path, filesystem="arrow"),
    "filtered": lambda path: (table := dd.read_parquet(path))[table.c > 0],
    "standardised": lambda path: standardised(dd.read_parquet(path)),
    "more partitions": lambda path: dd.read_parquet(path).repartition(npartitions=7),
    "partitions by size": lambda path: dd.read_parquet(path).repartition(partition_size="7kB"),
    "new index": lambda path: dd.read_parquet(path).set_index("person"),
    "one index for all": lambda _: dd.from_pandas(ROWS.set_axis([0] * 360), npartitions=3),
    "sorted": lambda _: in_memory().sort_values("shop"),
    "sampled": lambda _: in_memory().sample(frac=0.5, random_state=0),
    "merged and persisted": lambda _: merged().persist(),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", TABLES)
def test_each_row_gets_its_own_label(folder, name):
    table = TABLES[name](folder)
    joined = table.assign(cluster=marks(table))
    for view in (joined, joined[["b", "cluster"]]):
        rows = view.compute()
        assert len(rows) > 50
        assert rows.cluster.tolist() == mark_of(rows.b).tolist()


def test_groups_may_come_from_another_collection(folder):
    table = dd.read_parquet(folder)
    groups = dd.from_map(lambda file: pd.read_parquet(file).sex, sorted(folder.iterdir()))
    rows = table.assign(cluster=marks(table, groups)).compute()
    assert rows.cluster.tolist() == mark_of(rows.b).tolist()


def test_a_part_of_the_labels_can_be_computed(folder):
    table = dd.read_parquet(folder)
    joined = table.assign(cluster=marks(table))
    for rows in (joined.head(), joined.tail(), joined.partitions[3:5].compute()):
        assert rows.cluster.tolist() == mark_of(rows.b).tolist()


@pytest.mark.parametrize("alike", [False, True], ids=["different files", "equal files"])
@may_warn(RULE_FALLS_SHORT)
def test_a_fit_joins_back_with_its_parity(tmp_path, alike):
    for at in range(4):
        rows = ROWS[:45] if alike else ROWS[45 * at :][:45]
        rows.round().to_parquet(tmp_path / f"{at}.parquet", index=False)
    table = dd.read_parquet(tmp_path)
    model = FairKMeans(3, n_init=1, random_state=0)
    model.fit(table[["a", "b"]], sensitive_features=table.sex)
    labels = pickle.loads(pickle.dumps(model)).labels_
    rows = table.assign(cluster=labels)[["sex", "cluster"]].compute()
    assert is_fair(counts(rows.cluster, rows.sex))
    assert metrics.parity(rows.cluster, sensitive_features=rows.sex) == model.parity_
    assert metrics.parity(model.labels_, sensitive_features=table.sex) == model.parity_


UNREPEATABLE = {
    "merged": lambda _: merged(),
    "merged into one partition": lambda _: merged().repartition(npartitions=1),
    "an index with repeats": lambda _: in_memory().set_index("shop"),
    "shuffled files": lambda path: dd.read_parquet(path).shuffle("shop"),
    "a sample of files": lambda path: TABLES["some columns"](path).sample(frac=0.5, random_state=0),
    "a random step": lambda _: in_memory().map_partitions(lambda rows: rows.sample(frac=1)),
}


@pytest.mark.parametrize("name", UNREPEATABLE)
def test_rows_that_may_come_in_another_order_are_refused_before_the_fit(folder, name):
    with pytest.raises(ValueError, match=r"persist\(\)"):
        read(UNREPEATABLE[name](folder))


@pytest.mark.parametrize("method", ["disk", "tasks"])
def test_arrays_from_a_merge_are_refused(method):
    with dask.config.set({"dataframe.shuffle.method": method}):
        X, groups = merged()[["a", "b"]].values, (merged().a > 0).values
    with pytest.raises(ValueError, match=r"persist\(\)"):
        FairKMeans(2).fit(X, sensitive_features=groups)


@pytest.mark.parametrize("n_partitions", [2, 3])
def test_a_file_that_changes_is_an_error_and_no_wrong_label(tmp_path, n_partitions):
    for at in range(2):
        ROWS[90 * at :][:90].to_parquet(tmp_path / f"{at}.parquet", index=False)
    table = dd.read_parquet(tmp_path).repartition(npartitions=n_partitions)
    blocks, labels = read(table).rows, marks(table)
    ROWS[:90][::-1].to_parquet(tmp_path / "0.parquet", index=False)
    for compute in (labels.compute, lambda: blocks.map(len)):
        with pytest.raises(ValueError, match=r"persist\(\)"):
            compute()


def test_arrays_in_other_chunks_keep_their_rows():
    X = da.from_array(ROWS[["a", "b"]].to_numpy(), (100, 1))
    groups = da.from_array(ROWS.sex.to_numpy(str), 77)
    blocks = read_training(X, SideInputs(groups), TableOptions()).rows
    labels = blocks.derive(lambda data: 2 * mark_of(data.X[:, 1]) + data.groups.codes).labels()
    assert labels.compute().tolist() == (2 * mark_of(ROWS.b) + pd.factorize(ROWS.sex)[0]).tolist()


def test_groups_with_their_index_in_another_order_get_a_warning():
    table = in_memory()
    backwards = table.sex.map_partitions(lambda sex: sex[::-1], clear_divisions=True)
    assert read(table).warnings == ()
    with pytest.warns(HFDPWarning, match="index of X in another order"):
        FairKMeans(2, n_init=1).fit(table[["a", "b"]], sensitive_features=backwards)


def test_new_rows_on_dask_are_placed_as_in_memory_or_refused(folder):
    X, groups = ROWS[["a", "b"]], {"sensitive_features": ROWS.sex}
    mixture = HFDP(2, method="em", adaptive=False, n_chains=1, g=1e4, b=1, random_state=0)
    mixture.fit(X, **groups)
    kmeans = FairKMeans(2, n_init=1, random_state=0).fit(X, **groups)

    def stability(X, **groups):
        return hfdp.stability(kmeans, X, **groups, n_resamples=1, random_state=0).rows

    table, unordered = dd.read_parquet(folder), merged()
    for method in (
        mixture.predict,
        mixture.predict_proba,
        mixture.assign,
        mixture.score,
        lambda X, sensitive_features: kmeans.transform(X),
        lambda X, **groups: metrics.fair_score(X, X.a > 0, **groups),
        stability,
    ):
        on_dask = method(table[["a", "b"]], sensitive_features=table.sex)
        np.testing.assert_allclose(on_dask, method(X, **groups))
        with pytest.raises(ValueError, match=r"persist\(\)"):
            method(unordered[["a", "b"]], sensitive_features=unordered.sex)
