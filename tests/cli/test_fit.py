import errno
import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

from hfdp import load, stability
from hfdp._messages import Message
from hfdp.cli import app
from hfdp.cli.terms import in_flags
from hfdp.files import writing

from reference import counts, is_fair, public_file

pytestmark = pytest.mark.usefixtures("few_refits")

EXAMPLE = Path(__file__).parents[2] / "examples" / "customers.csv"
TABLE = pd.read_csv(EXAMPLE, dtype=str)
QUICK = [
    "--features",
    "age,income,visits_per_month",
    "--chains",
    "2",
    "--warmup",
    "20",
    "--draws",
    "40",
]


def fit(tmp_path, table=None, *flags, input=None):
    file = "-" if input else EXAMPLE if table is None else tmp_path / "in.csv"
    if table is not None:
        table.to_csv(file, index=False)
    command = ["fit", str(file), "--group", "sex", "--out", str(tmp_path / "out"), *QUICK, *flags]
    return CliRunner().invoke(app, command, input=input, catch_exceptions=False)


def results(tmp_path):
    labels = pd.read_csv(tmp_path / "out" / "labels.csv", dtype=str, keep_default_na=False)
    return labels, json.loads((tmp_path / "out" / "summary.json").read_text())


def test_the_main_job(tmp_path):
    shown = fit(tmp_path).stdout
    labels, summary = results(tmp_path)
    assert list(labels) == [*TABLE, "cluster", "probability", "stability", "moved_by_bound"]
    assert (labels[list(TABLE)] == TABLE).all(axis=None)
    assert is_fair(counts(labels.cluster, labels.sex))
    assert (summary["n_rows"], summary["n_clusters"]) == (600, 3)
    assert {"parity", "balance", "fair_score", "settings", "diagnostics", "warnings"} <= set(
        summary
    )
    first = labels[labels.cluster == "0"]
    for figure in (len(first), summary["descriptions"][0], "--min-parity 0.95"):
        assert str(figure) in shown
    page = (tmp_path / "out" / "report.html").read_text(encoding="utf-8")
    assert f"{(first.sex == 'male').mean():.1%}" in page
    assert f"{first.income.astype(int).mean():,.0f}" in page
    assert f">{first.income.astype(int).sum() / labels.income.astype(int).sum():.0%}</td>" in page


@pytest.mark.slow
def test_the_segments_are_graded_as_the_library_grades_them(tmp_path):
    shown = " ".join(fit(tmp_path).stdout.split())
    labels, summary = results(tmp_path)
    verdict = summary["stability"]["verdict"]
    assert verdict.startswith("The segmentation is natural")
    assert "Trust it? Yes." in shown
    assert verdict in (tmp_path / "out" / "report.html").read_text()
    assert (labels.moved_by_bound == "True").sum() == summary["n_moved_by_bound"]
    model, rows = load(tmp_path / "out" / "model.hfdp"), pd.read_csv(EXAMPLE)
    X = rows[model.feature_names_in_]
    found = stability(model, X, sensitive_features=rows.sex, n_resamples=4, random_state=0)
    np.testing.assert_allclose(summary["stability"]["clusters"], found.clusters, atol=0.02)
    assert abs(labels.stability.astype(float) - found.rows).mean() < 0.02


def test_stability_can_be_skipped(tmp_path):
    shown = fit(tmp_path, None, "--no-stability", "--estimate", "map").stdout
    labels, summary = results(tmp_path)
    assert list(labels) == [*TABLE, "cluster", "probability"]
    assert summary["stability"] is None
    assert "--no-stability" in summary["command"]
    assert "Trust it? Not checked." in shown


def test_k_means_accepts_flags_at_their_former_defaults(tmp_path):
    flags = "--method kmeans --chains 4 --warmup 500 --draws 1000 --estimate map --covariance full"
    assert fit(tmp_path, None, *flags.split()).exit_code == 0
    assert results(tmp_path)[1]["stability"]["grade"] in ("reproducible", "constructed")


@pytest.mark.slow
def test_standard_input_and_crossed_groups(tmp_path):
    fit(tmp_path, None, "--group", "region", "--clusters", "2", input=EXAMPLE.read_bytes())
    labels, _ = results(tmp_path)
    assert is_fair(counts(labels.cluster, labels.sex + labels.region))
    assert set(labels.cluster) == {"0", "1"}


NOISE = TABLE.assign(
    **dict(zip(QUICK[1].split(","), np.random.default_rng(0).normal(size=(3, 600)), strict=True))
)


def test_a_table_without_clusters_is_cut_and_that_is_said(tmp_path):
    shown = " ".join(fit(tmp_path, NOISE).stdout.split())
    _, summary = results(tmp_path)
    assert summary["n_natural_clusters"] == 1 < summary["n_clusters"]
    assert "segments are cuts" in summary["nature"]
    assert summary["nature"] in shown
    assert summary["nature"] in (tmp_path / "out" / "report.html").read_text()
    assert "Share of draws" not in shown
    assert "Another sample could divide the rows quite differently" in shown
    assert summary["warnings"] == []


def test_a_tiny_group_forces_one_cluster_and_the_command_succeeds(tmp_path):
    table = NOISE.assign(sex=TABLE.sex.mask(TABLE.index == 0, "other"))
    shown = fit(tmp_path, table)
    _, summary = results(tmp_path)
    assert (shown.exit_code, summary["n_clusters"], summary["settings"]["min_clusters"]) == (
        0,
        1,
        1,
    )
    assert "A tiny group forces one cluster" in shown.stderr
    page = (tmp_path / "out" / "report.html").read_text()
    assert "No segments found" in page
    assert "Fair?" not in page + shown.stdout
    assert "'other' (1)" in shown.stderr
    assert fit(tmp_path, table, "--force", "--min-clusters", "2").exit_code == 2


@pytest.mark.slow
def test_recoding_is_printed_and_can_be_overruled(tmp_path):
    table = NOISE.assign(income=np.exp(NOISE.income))
    assert (
        "Recoded 'income'; see the report and --as-is."
        in fit(tmp_path, table, "--method", "em").stdout
    )
    assert "logarithm, in 'income'" in " ".join(results(tmp_path)[1]["changes"])
    for flags in (["--as-is", "income"], ["--no-adaptive"]):
        assert "Recoded" not in fit(tmp_path, table, "--method", "em", "--force", *flags).stdout
        assert " ".join(flags) in results(tmp_path)[1]["command"]


@pytest.mark.slow
@pytest.mark.parametrize("flags", [["--min-clusters", "1"], ["--no-adaptive"]])
def test_one_cluster_points_to_the_flag(tmp_path, flags):
    shown = fit(tmp_path, NOISE, *flags)
    assert results(tmp_path)[1]["n_clusters"] == 1
    assert "To divide the rows anyway" in shown.stdout
    assert "--clusters" in shown.stdout


def test_the_users_values_are_kept_and_stay_text(tmp_path):
    notes = ["=1+1", "@x", "-2+3", "-1,5", "+4", "é", 'a "b"\nc', "NA"] * 75
    fit(tmp_path, TABLE.assign(Cluster="mine", stability="mine", **{"=note": notes}))
    labels, summary = results(tmp_path)
    ours = ["hfdp_cluster", "probability", "hfdp_stability", "moved_by_bound"]
    assert list(labels)[-7:] == ["Cluster", "stability", "'=note", *ours]
    assert summary["added_columns"] == ours[:2]
    assert list(summary["column_names"].values()) == ours
    assert labels["'=note"][:8].tolist() == ["'=1+1", "'@x", "'-2+3", *notes[3:8]]


@pytest.mark.parametrize(
    ("table", "flags", "message"),
    [
        (TABLE.replace({"age": {"30": "old"}}), [], "'age' should hold numbers, but has 'old'"),
        (TABLE.head(3), ["--clusters", "4"], "--clusters 4 needs at least as many rows"),
        (None, ["--min-balance", "0.9"], "reached is --min-balance 0.818."),
        (None, ["--min-parity", "95"], "--min-parity must be a number from 0 to 1"),
        (None, ["--group", "regoin"], "Did you mean 'region'"),
        (None, ["--out", str(EXAMPLE / "below")], "Cannot write"),
    ],
)
def test_bad_input_is_one_line(tmp_path, table, flags, message):
    result = fit(tmp_path, table, *flags)
    assert result.exit_code == 2
    assert message in result.stderr
    assert result.stderr.count("\n") == 1
    assert not (tmp_path / "out").exists()


def test_a_wrong_flag_is_one_line():
    command = [sys.executable, "-m", "hfdp", "fit", "--clusters", "many"]
    result = subprocess.run(command, capture_output=True, text=True, check=False)
    assert (result.returncode, result.stderr.count("\n")) == (2, 1)
    assert "--clusters" in result.stderr


def test_no_arguments_show_the_help():
    command = [sys.executable, "-m", "hfdp"]
    result = subprocess.run(command, capture_output=True, text=True, check=False)
    assert (result.stdout + result.stderr).startswith("Usage: hfdp")


@pytest.mark.slow
def test_earlier_results_survive_a_second_run_and_a_full_disk(tmp_path, monkeypatch):
    def snapshot():
        return {path.name: path.read_bytes() for path in (tmp_path / "out").iterdir()}

    def fill_the_disk(path, cells):
        path.write_text("half")
        raise OSError(errno.ENOSPC, "No space left on device")

    fit(tmp_path)
    before = snapshot()
    assert "--force" in fit(tmp_path, None, "--clusters", "2").stderr
    with monkeypatch.context() as patch:
        patch.setattr(writing, "write_csv", fill_the_disk)
        assert "No space left" in fit(tmp_path, None, "--clusters", "2", "--force").stderr
    assert snapshot() == before
    fit(tmp_path, None, "--clusters", "2", "--force")
    assert results(tmp_path)[1]["n_clusters"] == 2


def test_arguments_become_flags_but_the_users_words_do_not():
    template = (
        "Column {name!r} can't use {arg:method='em'} with {arg:n_clusters={k}}; raise "
        "{arg:n_draws}."
    )
    message = Message(template, name="method", k=3)
    assert message == "Column 'method' can't use method='em' with n_clusters=3; raise n_draws."
    said = in_flags(message)
    assert said == "Column 'method' can't use --method em with --clusters 3; raise --draws."


@pytest.mark.slow
def test_the_whole_bank_table(tmp_path):
    flags = ["--group", "marital", "--features", "age,balance,duration", "--method", "em"]
    command = ["fit", str(public_file("bank-full.csv")), *flags, "--out", str(tmp_path / "out")]
    assert CliRunner().invoke(app, command).exit_code == 0
    labels, _ = results(tmp_path)
    assert len(labels) == 45_211
    assert is_fair(counts(labels.cluster, labels.marital))
