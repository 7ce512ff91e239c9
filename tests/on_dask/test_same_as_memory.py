"""Every argument and flag means the same on Dask as in memory, or is refused by name."""

import dataclasses
import decimal
import json
import re
import shlex
from contextlib import nullcontext
from pathlib import Path
from types import SimpleNamespace

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from pyarrow import parquet
from typer.testing import CliRunner

from hfdp import HFDP, FairKMeans
from hfdp.cli import app
from hfdp.cli.fit import cluster, file_input, in_memory, on_dask
from hfdp.cli.fit.roles import assign_roles
from hfdp.cli.requests import FitRequest
from hfdp.cli.terms import flag, in_flags
from hfdp.data.dataset import Dataset
from hfdp.data.side_inputs import SideInputs
from hfdp.data.training import TableOptions, read_training
from hfdp.files import parquet_digest

from reference import counts, is_fair

N = 240
RNG = np.random.default_rng(0)
ROW = np.arange(N)
SEGMENT = RNG.integers(2, size=N)
ROWS = pd.DataFrame(
    {
        "a": (8 * SEGMENT + RNG.normal(size=N)).round(3),
        "b": np.where(ROW % 20 == 7, -99, RNG.integers(20, 40, N)),
        "c": np.where(ROW % 9 == 0, np.nan, RNG.normal(size=N).round(3)),
        "sex": np.where(ROW % 30 == 4, "Other", RNG.choice(["f", "m"], N)),
        "shop": ROW // 40 * 101,
        "size": RNG.choice(["S", "M", "L"], N),
        "answer": RNG.integers(1, 6, N),
    }
)
MESSY = ROWS.assign(
    sex=ROWS.sex.mask(ROW % 25 == 0, "NA").mask((ROW < 80) & (ROWS.sex == "f"), " F"),
    size=ROWS["size"].mask(ROW < 30, ROWS["size"].str.lower()).mask(ROW == 200, "?"),
    # Only the last file proves that the comma is a decimal mark.
    comma=[f"{1 + n % 7},{100 + n}" if n < 200 else f"{n},5" for n in ROW],
    doubtful=[f"{1 + n % 7},{100 + n}" for n in ROW],
    price=[f"${n % 90}" for n in ROW],
    text=[str(n % 70) for n in ROW],
    exact=[decimal.Decimal(int(n % 50)) / 8 for n in ROW],
    member=ROW % 3 == 0,
    band=pd.Categorical(ROWS["size"], ["S", "M", "L"], ordered=True),
    serial=ROW + 1000,
    joined=pd.Timestamp("2020-01-01") + pd.to_timedelta(ROW, "D"),
    tags=[[n] for n in ROW],
    share=0.5,
)


def encoded(training):
    """What a fit gets, in a form that can be compared."""
    rows = training.rows
    if not isinstance(rows, Dataset):
        rows = Dataset.concatenate(rows.map(lambda data: data))
    values = np.nan_to_num(rows.X, nan=-1234).tolist()
    return repr(training.schema), values, rows.groups.codes.tolist(), training.warnings


# The estimators' arguments

READING = {
    "exempt": {"exempt": ["Other", "mistyped"]},
    "ordinal": {"declared": {"ordinal": {"size": ["S", "M", "L"], "answer": None}}},
    "nominal": {"declared": {"nominal": ["shop", -1]}},
    "censored": {"declared": {"censored": {"a": (None, 9)}}},
}
"""Arguments that say how the table is read, which Dask does in its own way."""

PLAIN = {"adaptive": False, "g": 1000, "b": 1, "n_clusters": 2, "covariance_type": "diag"}
PRIORS = {
    "mean_prior": [4, 0],
    "mean_precision_prior": 0.1,
    "degrees_of_freedom_prior": 5,
    "covariance_prior": [1, 1],
}
IDLE_WITH_EM = {"n_warmup": 1, "n_draws": 1, "draw_memory": 1, "checkpoint": "c", "estimate": "map"}
EM = {"method": "em", "n_chains": 1}
FITTING = {
    "plain": (HFDP, EM | PLAIN | PRIORS | IDLE_WITH_EM | {"components": "shared", "epsilon": 0.01}),
    "adaptive": (
        HFDP,
        EM
        | {"min_clusters": 2, "max_clusters": 3, "as_is": ["c"], "select_features": True}
        | {"family": "t", "min_parity": 0.9},
    ),
    "k-means": (
        FairKMeans,
        {"n_clusters": 2, "n_init": 2, "standardize": True, "min_balance": 0.5}
        | {"n_jobs": 2, "verbose": False, "random_state": 1},
    ),
    "weights": (HFDP, EM | {"n_clusters": 2, "feature_weights": {"a": 4}, "min_parity": 0.8}),
    "blind": (FairKMeans, {"n_clusters": 2, "blind": True, "min_parity": 0.7}),
    "sizes": (
        FairKMeans,
        {"n_clusters": 2, "protect": "each", "min_cluster_size": 0.45, "max_cluster_size": 0.6},
    ),
}
"""The others, each set in a fit on both paths."""


def test_every_argument_has_a_case():
    tried = set(READING).union(*(arguments for _, arguments in FITTING.values()))
    assert set(HFDP().get_params()) | set(FairKMeans().get_params()) == tried


def read_both(rows, lazy, **options):
    return [
        encoded(
            read_training(own.drop(columns="sex"), SideInputs(own.sex), TableOptions(**options))
        )
        for own in (rows, lazy)
    ]


@pytest.mark.parametrize("name", READING)
def test_an_argument_reads_the_table_alike(name):
    here, there = read_both(ROWS, dd.from_pandas(ROWS, npartitions=3), **READING[name])
    assert here == there
    assert "-99 in 'b'" in str(there[-1][0])


def test_columns_are_typed_alike():
    rows = ROWS[["sex", "shop", "size"]].assign(
        late=np.where(ROW < 200, None, ROWS["size"]),
        postcode=np.where(ROW < 80, "02139", RNG.choice(["10001", "60601"], N)),
        known=pd.Categorical(ROWS.shop),
        band=MESSY.band,
        grade=np.array(["z", "y", "x"])[ROW // 80],
        member=pd.array(np.where(ROW < 80, None, MESSY.member), "boolean"),
    )
    unknown = {"shop": "category", "grade": "category"}
    lazy = dd.from_pandas(rows, npartitions=3).astype(unknown)
    here, there = read_both(rows.astype(unknown), lazy, declared={"ordinal": ["grade"]})
    assert here == there


def test_a_bad_cell_is_found_by_its_row_in_the_whole_table():
    lazy = dd.from_pandas(ROWS[["a"]].mask(ROW[:, None] == 170, np.inf), npartitions=3)
    with pytest.raises(ValueError, match="infinite value in row 170 "):
        read_training(lazy, SideInputs(), TableOptions())


@pytest.mark.slow
@pytest.mark.parametrize("name", FITTING)
def test_the_other_arguments_give_the_same_clusters(name):
    estimator, arguments = FITTING[name]
    rows = ROWS[ROWS.sex != "Other"].assign(c=lambda rows: rows.c.fillna(0) + rows.a / 2)
    here, there = (
        estimator(**{"random_state": 0} | arguments).fit(
            own[["a", "c"]], sensitive_features=own.sex
        )
        for own in (rows, dd.from_pandas(rows, npartitions=2))
    )
    labels = there.labels_.compute()
    assert (labels == here.labels_).mean() > 0.98
    np.testing.assert_allclose(there.cluster_centers_, rows[["a", "c"]].groupby(labels).mean())
    assert there.warnings_ == here.warnings_


@pytest.mark.parametrize("name", ["group_probabilities", "covariates", "sample_weight", "method"])
def test_what_dask_cannot_do_is_refused_by_name(name):
    lazy = dd.from_pandas(ROWS, npartitions=2)
    model, beside = (HFDP(), {}) if name == "method" else (HFDP(method="em"), {name: lazy[["b"]]})
    with pytest.raises(ValueError, match=name):
        model.fit(lazy[["a"]], **beside)


# The command's flags

SAME = [
    "--method em",
    "--method em --blind",
    "--method em --feature-weight a,b=3 --amount sum=b,shop --column-labels l.csv --probabilities",
    "--method em --group member --protect each --min-cluster-size 9 --max-cluster-size 0.9",
    "--method em --describe shop,b --exclude c --no-compare",
    "--method kmeans --clusters 2 --min-balance 0.5 --jobs 1 --seed 3 --force",
    "--method em --missing -99 --missing ? --exempt OTHER --group member --min-parity 0.8",
    "--method em --features doubtful,exact,c --decimal . --epsilon 0.1 --no-stability",
    "--method em --features a,shop,size,answer,text --ordinal answer=5,4,3,2,1 --nominal shop "
    "--ordinal size=s,m,l --censored a=:9 --as-is text",
    "--method em --features a --encoding cp1252 --delimiter ; --sheet one --header-row 2 "
    "--min-clusters 2 --max-clusters 4 --select-features --family t --components shared "
    "--covariance diag --estimate map --no-adaptive --g 2 --b 1 --chains 2 --warmup 5 --draws 5",
]
SAME_ERROR = {
    "--exempt nobody": "is no group's value",
    "--features a,tags": "'tags'",
    "--features a,joined": "'joined'",
    "--features size --ordinal size=S,M": "not among its levels",
    "--features comma --decimal .": "row 41 of 2.parquet",
    "--group serial": "makes 232 groups",
}
REFUSED = [
    "--group sex --covariates b",
    "--group sex --resume",
    "--group sex --weight a",
    "--group sex --bands a=1",
    "--group sex --pool-under 5",
    "--group sex --method paper-em",
    "--group sex --estimate consensus",
    "--group-probabilities share,share",
]


def test_every_flag_has_a_case():
    words = " ".join([*SAME, *REFUSED, "--dry-run --previous"]).replace("--no-", "--").split()
    fields = {field.name for field in dataclasses.fields(FitRequest)}
    assert [name for name in fields - {"file", "out", "scheduler"} if flag(name) not in words] == []


@pytest.fixture(autouse=True)
def client(tmp_path, monkeypatch):
    """The cluster's place is taken by this process."""
    monkeypatch.chdir(tmp_path)
    client = SimpleNamespace(
        submit=lambda *_, **__: SimpleNamespace(result=int),
        run=lambda function, *arguments: {"here": function(*arguments)},
    )
    monkeypatch.setattr(cluster, "connect", lambda *_: nullcontext(client))
    return client


def save(rows, n_files=3):
    Path("t").mkdir()
    stored, size = pa.table(rows), -(-len(rows) // n_files)
    for at in range(n_files):
        parquet.write_table(stored[at * size :][:size], f"t/{at}.parquet")


def run(line):
    return CliRunner().invoke(app, shlex.split(f"fit --out o {line}"), catch_exceptions=False)


class Stop(BaseException):
    pass


@pytest.fixture
def before_the_fit(monkeypatch):
    """Run the command on both paths, up to the fit. Each gives all that it has, or its error."""
    tables = []

    def spy(parser, *more):
        tables.append(parser.table)
        return assign_roles(parser, *more)

    def stop(settings, training, progress, previous):
        parameters = repr(settings.parameters | {"checkpoint": None})
        raise Stop(parameters, sorted(map(in_flags, tables[-1].notes)), *encoded(training))

    def outcome(line):
        try:
            return run(line).output
        except Stop as stopped:
            return stopped.args

    for module in (file_input, on_dask):
        monkeypatch.setattr(module, "assign_roles", spy)
    for module in (in_memory, on_dask):
        monkeypatch.setattr(module, "fit_table", stop)
    return lambda line: [outcome(f"t --group sex {line} {own}") for own in ("", "--scheduler s")]


@pytest.mark.parametrize("flags", SAME)
def test_a_flag_gives_the_fit_the_same_table_settings_and_notes(before_the_fit, flags):
    save(MESSY.drop(columns="doubtful") if "doubtful" not in flags else MESSY)
    Path("l.csv").write_text("a,The first\nb,The second\n")
    here, there = before_the_fit(flags)
    assert isinstance(here, tuple), here
    assert there == here


@pytest.mark.slow
@pytest.mark.usefixtures("few_refits")
def test_a_dry_run_and_a_previous_fit_are_alike():
    save(ROWS)
    line = "t --group sex --method kmeans --clusters 2 --features a,b --describe shop --force"
    line += " --exempt Other"
    assert run(f"{line} --dry-run").stdout == run(f"{line} --dry-run --scheduler s").stdout
    run(line)
    first = pd.read_csv("o/labels.csv")
    described = json.loads(Path("o/summary.json").read_text())["described"]
    assert "kept its number" in run(f"{line} --previous o/model.hfdp --scheduler s").stdout
    assert (pd.read_parquet("o/labels.parquet").cluster == first.cluster).mean() > 0.95
    (found,) = json.loads(Path("o/summary.json").read_text())["described"]
    assert found["all"] == described[0]["all"]


@pytest.mark.slow
def test_a_clusters_fit_can_be_named_and_its_names_are_kept():
    save(ROWS)
    quick = "--no-stability --no-compare --probabilities"
    line = (
        f"t --group sex --exempt Other --method kmeans --features a,b --scheduler s --force {quick}"
    )
    run(f"{line} --clusters 2")
    revise = f"revise o/model.hfdp --name 0=Loyal --out named {quick}"
    assert CliRunner().invoke(app, revise.split()).exit_code == 0
    run(f"{line} --previous named/model.hfdp")
    rows = pd.read_parquet("o/labels.parquet")
    assert ((rows.cluster_name == "Loyal") == (rows.cluster == 0)).all()
    np.testing.assert_allclose(rows.probability_0 + rows.probability_1, 1, atol=2e-4)
    CliRunner().invoke(
        app, ["revise", "named/model.hfdp", "--split", "0", "--out", "split", "--no-compare"]
    )
    assert "takes the rows in memory" in run(f"{line} --previous split/model.hfdp").output


@pytest.mark.parametrize("flags", SAME_ERROR)
def test_a_mistake_gets_the_same_error(before_the_fit, flags):
    save(MESSY.drop(columns="doubtful"))
    here, there = before_the_fit(f"--method em {flags}")
    assert SAME_ERROR[flags] in here
    # Pools and bands are advised only in memory, since a cluster would refuse them.
    assert there == re.sub(" To make the groups large enough, add --bands.*", "", here)


@pytest.mark.parametrize("flags", REFUSED)
def test_a_flag_that_a_cluster_cannot_follow_is_refused_by_name(flags):
    result = run(f"t --scheduler s {flags}")
    assert result.exit_code == 2
    assert flags.removeprefix("--group sex ").split()[0] in result.output
    assert "cannot be combined with --scheduler" in result.output


def test_a_sample_leads_to_the_features_that_all_rows_do(before_the_fit, monkeypatch):
    monkeypatch.setattr(parquet_digest, "SAMPLE_ROWS", 600)
    monkeypatch.setattr(parquet_digest, "_MOST_VALUES", 50)
    n = np.arange(3000)
    rows = pd.DataFrame(
        {
            "region": np.array(["north", "east", "west"])[n // 1000],
            "sorted": n // 2,
            "in_order": 3 * n,
            "shuffled": RNG.permutation(n),
            "late": np.where(n < 1200, np.nan, n / 7),
            "comma": [f"{1 + at % 7},{100 + at % 899}" if at != 2995 else "7,5" for at in n],
            "sex": np.where(n % 101 == 0, None, RNG.choice(["f", "m", "M", "m"], len(n))),
        }
    )
    save(rows, 2)
    here, there = before_the_fit("--method em --features region,late,comma")
    assert there == here
    Path("t").rename("first")
    save(rows.drop(columns="comma"), 2)
    here, there = before_the_fit("--method em")
    assert there == here
    assert "Left out as identifiers: 'in_order', 'shuffled'. --features changes that." in there[1]


# The whole command


def test_the_output_has_every_column_as_it_was(few_refits):
    rows = ROWS[["a", "c", "sex"]].set_axis(pd.Index(ROW[::-1] ** 2, name="person"))
    far = pa.array([4_000_000] * N, pa.date32())
    records = pa.array([{"k": [n]} for n in ROW])
    stored = pa.table(rows).append_column("far", far).append_column("Cluster", records)
    parquet.write_to_dataset(stored, "t", partition_cols=["sex"])
    flags = "--group sex --exempt other --clusters 2 --chains 1 --draws 9"
    output = run(f"t {flags} --scheduler s").output
    assert "Read 240 rows of 6 columns" in output
    assert "--draws was not used" in output
    written = parquet.read_table("o/labels.parquet").sort_by([("person", "descending")])
    for name in ("a", "person", "far", "Cluster"):
        assert written[name].equals(stored[name])
    labels = written.drop_columns("far").to_pandas()
    assert labels.index.equals(rows.index)
    counted = labels[labels.sex != "Other"]
    assert is_fair(counts(counted.hfdp_cluster, counted.sex))
    assert abs(np.corrcoef(labels.hfdp_cluster, SEGMENT)[0, 1]) > 0.8
    assert list(json.loads(Path("o/summary.json").read_text())["feature_types"]) == ["a", "c"]


def test_a_single_file_is_taken_too(before_the_fit):
    ROWS.sample(frac=1, random_state=0).to_parquet("t")
    here, there = before_the_fit("--method em --features a,__index_level_0__")
    assert isinstance(here, tuple), here
    assert there == here


def test_damage_in_an_unused_column_is_found_before_the_fit(before_the_fit):
    parquet.write_table(pa.table(ROWS), "t", write_page_checksum=True)
    column = parquet.read_metadata("t").row_group(0).column(2)
    data = bytearray(Path("t").read_bytes())
    data[column.data_page_offset - 20] ^= 255
    Path("t").write_bytes(data)
    for outcome in before_the_fit("--method em --features a"):
        assert "is damaged" in outcome


@pytest.mark.parametrize(("lost", "said"), [(0, "does not see"), (1, "cannot write in")])
def test_a_worker_without_a_folder_is_found_before_the_fit(client, lost, said):
    def elsewhere(function, *paths):
        own = [path / "absent" if at == lost else path for at, path in enumerate(paths)]
        return {"here": function(*paths), "far": function(*own)}

    save(ROWS)
    client.run = elsewhere
    assert f"The worker at far {said}" in run("t --group sex --scheduler s").output
    assert [path.name for path in Path().iterdir()] == ["t"]
