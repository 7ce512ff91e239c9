"""predict, audit and calibrate, and fit's other modes."""

import json
import os
import shlex
import signal
import subprocess
import sys
import time
from pathlib import Path
from types import SimpleNamespace
from unittest.mock import Mock

import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import adjusted_rand_score
from typer.testing import CliRunner

from hfdp import metrics
from hfdp._archive import read_archive
from hfdp.cli import app, main

from reference import counts, is_fair, long_but, public_file

EXAMPLE = Path(__file__).parents[2] / "examples" / "customers.csv"
TABLE = pd.read_csv(EXAMPLE, dtype={"customer_id": str})
QUICK = "--chains 1 --warmup 10 --draws 20"


def run(line, code=0):
    result = CliRunner().invoke(app, shlex.split(line), catch_exceptions=False)
    assert result.exit_code == code, result.output
    # A notice of compiling, on standard error, is no part of the JSON.
    return result.stdout if "--json" in line and code == 0 else result.output


@pytest.fixture(autouse=True)
def _in_a_folder_with_the_example(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    TABLE.to_csv("t.csv", index=False)


@pytest.mark.slow
@pytest.mark.parametrize(
    "flags",
    [
        f"{QUICK} --covariates age --censored income=:70000 --family t --select-features",
        "--method em --ordinal region=north,west,south --nominal age",
        "--method kmeans --clusters 3",
        f"{QUICK} --method paper-gibbs --clusters 2",
    ],
)
@pytest.mark.usefixtures("few_refits")
def test_predict_matches_columns_by_name_and_is_fair_on_request(flags):
    assert "Features: " in run(f"fit t.csv --group sex --out fit {flags}")
    new = TABLE.iloc[:150, ::-1].rename(columns=str.upper).replace({"SEX": {"male": " Male"}})
    new.loc[0, "SEX"] = ""
    new.to_csv("new.csv", sep=";", index=False)
    assert "and meet --min-parity 0.95" in run("predict fit/model.hfdp new.csv --out p.csv --fair")
    placed = pd.read_csv("p.csv")
    assert is_fair(counts(placed.cluster[1:], TABLE.sex[1:150]))
    assert "--force" in run("predict fit/model.hfdp new.csv --out p.csv", 2)
    run("predict fit/model.hfdp new.csv --out p.csv --force")
    assert (
        pd.read_csv("p.csv").cluster == pd.read_csv("fit/labels.csv").cluster[:150]
    ).mean() > 0.9


@pytest.mark.slow
def test_predict_names_what_it_cannot_use():
    run("fit t.csv --group sex --out fit --method em")
    TABLE.replace("male", "other").to_csv("new.csv", index=False)
    assert "group 'other', which the model did not see" in run(
        "predict fit/model.hfdp new.csv --out p", 2
    )
    TABLE.drop(columns="age").to_csv("new.csv", index=False)
    assert "no column 'age'" in run("predict fit/model.hfdp new.csv --out p", 2)
    assert "is damaged" in run("predict t.csv t.csv --out p", 2)


@pytest.mark.slow
def test_uncertain_groups_from_the_command_line():
    shares = np.where(TABLE.sex == "male", 0.8, 0.3)
    TABLE.drop(columns="sex").assign(pm=shares, pf=1 - shares).to_csv("t.csv", index=False)
    run(f"fit t.csv --group-probabilities pf,pm --out fit {QUICK}")
    run("predict fit/model.hfdp t.csv --out p.csv --fair")
    for rows in map(pd.read_csv, ("fit/labels.csv", "p.csv")):
        assert rows.cluster.max() > 0
        assert is_fair(rows.groupby("cluster")[["pf", "pm"]].sum().T)


@pytest.mark.slow
@pytest.mark.usefixtures("few_refits")
def test_the_recorded_command_repeats_the_run():
    columns = "--features AGE --features income"
    run(f"fit t.csv --group sex --group region --exempt WEST --seed 3 --out a {QUICK} {columns}")
    run(json.loads(Path("a/summary.json").read_text())["command"].removeprefix("hfdp "))
    for name in ("labels.csv", "model.hfdp", "report.html", "summary.json"):
        assert Path("a", name).read_bytes() == Path("DIR", name).read_bytes()


def test_audit_measures_any_labels():
    found = json.loads(run("audit t.csv --group sex --labels region --json"))
    for name in ("parity", "balance", "divergence", "mutual_information"):
        assert found[name] == pytest.approx(
            getattr(metrics, name)(TABLE.region, sensitive_features=TABLE.sex)
        )
    assert "meet" in run(f"audit t.csv --group sex --labels region --min-parity {found['parity']}")
    assert "break" in run("audit t.csv --group sex --labels region --min-parity 0.999", 1)
    assert "customer number" in run("audit t.csv --group customer_id --labels region", 2)


def test_calibrate():
    found = json.loads(run("calibrate --group-sizes 474,526 --min-parity 0.9 --json --plot p.png"))
    assert found["probability"] == pytest.approx(0.9, abs=0.01)
    assert Path("p.png").read_bytes().startswith(b"\x89PNG")
    assert "reached is --min-balance 0.901." in run(
        "calibrate --group-sizes 474,526 --min-balance 0.95", 2
    )


@pytest.mark.parametrize(
    ("name", "flags", "n_rows"),
    long_but(
        [1, 4],
        [
            ("bank-full.csv", "--group marital", 45_211),
            ("credit.csv", "--group sex --features age,limit_bal", 30_000),
            ("adult.data", "--group column_10 --group column_9", 32_561),
            (
                "diabetes.csv.gz",
                "--group gender --exempt Unknown/Invalid --features age,time_in_hospital",
                101_766,
            ),
            ("penguins_raw.csv", "--group sex", 344),
        ],
    ),
)
@pytest.mark.usefixtures("few_refits")
def test_the_public_files_run_as_they_are(name, flags, n_rows):
    quick = "--method em --chains 1 --max-clusters 3 --no-compare"
    run(f"fit {public_file(name)} {flags} {quick} --out o")
    summary = json.loads(Path("o/summary.json").read_text())
    assert len(pd.read_csv("o/labels.csv", dtype=str)) == summary["n_rows"] == n_rows
    assert summary["parity"] >= 0.95


@pytest.mark.slow
def test_all_penguins_get_their_species():
    features = "bill_length_mm,bill_depth_mm,flipper_length_mm,body_mass_g"
    said = run(
        f"fit {public_file('penguins.csv')} --group sex --features {features} --draws 100 --out o"
    )
    labels = pd.read_csv("o/labels.csv")
    assert "11 of the rows have no group" in said
    assert "Missing values: 2 in 'bill_length_mm'" in said
    assert adjusted_rand_score(labels.species, labels.cluster) >= 0.9


@pytest.mark.slow
@pytest.mark.parametrize(
    ("line", "missing"), [("fit t.csv --group sex", "--out"), ("audit t.csv", "--group")]
)
def test_a_missing_flag_is_named_in_one_line(line, missing):
    command = [sys.executable, "-m", "hfdp", *line.split()]
    result = subprocess.run(command, capture_output=True, text=True)
    assert result.returncode == 2
    assert result.stderr == f"Error: Missing option '{missing}'. See --help.\n"


def test_an_early_end_of_file_is_not_taken_for_ctrl_c(monkeypatch):
    def fail(request):
        raise EOFError("Ran out of input")

    monkeypatch.setattr("hfdp.cli.audit.run", fail)
    assert "ended too early (Ran out of input)" in run("audit t.csv --group sex --labels age", 2)


@pytest.mark.long
def test_a_run_that_is_killed_again_and_again_ends_as_an_unbroken_one():
    line = "fit t.csv --group sex --features age,income --draws 8000 --chains 2"
    line += " --no-compare --resume --out"
    run(f"{line} whole")
    checkpoint, sweeps = Path("broken/checkpoint.hfdp"), [0]
    for how, delay in ((signal.SIGKILL, 0), (signal.SIGINT, 0.1), (signal.SIGKILL, 0.03)):
        command = [sys.executable, "-m", "hfdp", *line.split(), "broken"]
        with subprocess.Popen(
            command, stderr=subprocess.PIPE, text=True, preexec_fn=_heed_ctrl_c
        ) as process:
            while (
                not checkpoint.exists()
                or read_archive(checkpoint, "checkpoint")["done"] == sweeps[-1]
            ):
                if process.poll() is not None:
                    break
                time.sleep(0.02)
            time.sleep(delay)
            process.send_signal(how)
            said = process.communicate()[1]
        if process.returncode == 0:
            break
        assert how == signal.SIGKILL or (process.returncode, "--resume" in said) == (130, True)
        assert not Path("broken/summary.json").exists()
        sweeps.append(read_archive(checkpoint, "checkpoint")["done"])
        assert "other data or settings" in run(f"{line} broken --seed 1", 2)
    assert len(sweeps) > 1
    if checkpoint.exists():
        run(f"{line} broken")
    assert not checkpoint.exists()
    for name in ("labels.csv", "summary.json"):
        assert Path("whole", name).read_bytes() == Path("broken", name).read_bytes()


def _heed_ctrl_c():
    signal.signal(signal.SIGINT, signal.SIG_DFL)


@pytest.mark.slow
def test_a_folder_of_parquet_on_a_local_cluster():
    Path("parts").mkdir()
    ordered = TABLE.sort_values("sex")
    for at, part in enumerate((ordered[:250], ordered[:0], ordered[250:])):
        part.to_parquet(f"parts/{at}.parquet", index=False)
    command = [
        sys.executable,
        "-m",
        "hfdp",
        *["fit", "parts", "--group", "sex", "--scheduler", "local", "--jobs", "2", "--out", "o"],
    ]
    subprocess.run(command, check=True)
    labels = pd.read_parquet("o/labels.parquet")
    assert labels.customer_id.tolist() == ordered.customer_id.tolist()
    assert is_fair(counts(labels.cluster, labels.sex))
    assert labels.cluster.nunique() == 3
    assert 0.85 < labels.stability.mean() < 1
    assert json.loads(Path("o/summary.json").read_text())["stability"]["grade"] == "natural"


def test_without_dask_the_error_says_how_to_get_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    assert "pip install 'hfdp[dask]'" in run("fit . --group sex --scheduler local --out o", 2)


def test_audit_does_not_pass_what_it_has_not_checked():
    Path("a.csv").write_text("sex,c\nX,noise\nF,0\nM,0\nF,1\nM,1\nF,0\nM,0\n")
    run("audit a.csv --group sex --labels c --min-parity 0.9", 1)
    Path("a.csv").write_text("sex,c\nNA,0\nNA,0\nEU,1\nEU,1\n")
    assert "Only the group 'EU'" in run("audit a.csv --group sex --labels c --min-parity 0.9", 2)


def test_predict_warns_of_other_units_and_only_then():
    run("fit t.csv --group sex --out fit --method em")
    assert "Warning" not in run("predict fit/model.hfdp t.csv --out p.csv")
    TABLE.assign(income=TABLE.income / 1000).to_csv("new.csv", index=False)
    assert "'income' is typically" in run("predict fit/model.hfdp new.csv --out q.csv")


@pytest.mark.usefixtures("few_refits")
def test_a_model_remembers_the_missing_codes_of_its_fit():
    table = pd.read_csv("t.csv")
    gaps = table.assign(income=table.income.mask(table.index % 5 == 0))
    gaps.to_csv("gaps.csv", index=False)
    gaps.to_csv("coded.csv", index=False, na_rep="-999")
    flags = "--group sex --features age,income --method em --chains 1 --no-compare --no-stability"
    run(f"fit coded.csv {flags} --missing -999 --out coded")
    said = run("predict coded/model.hfdp coded.csv --out by_code.csv")
    run("predict coded/model.hfdp gaps.csv --out by_gap.csv")
    added = ["cluster", "probability"]
    assert pd.read_csv("by_code.csv")[added].equals(pd.read_csv("by_gap.csv")[added])
    assert "very far" not in said


def test_windows_expands_no_star_but_still_a_tilde(tmp_path, monkeypatch, capsys):
    (tmp_path / "home").mkdir()
    (tmp_path / "home/t.csv").write_text("g,c\n*,0\nf,0\nm,0\n")
    monkeypatch.setenv("HOME", str(tmp_path / "home"))
    monkeypatch.setenv("USERPROFILE", str(tmp_path / "home"))
    monkeypatch.setattr("typer.core.os", SimpleNamespace(**vars(os) | {"name": "nt"}))
    monkeypatch.setattr("hfdp.cli.sys", SimpleNamespace(platform="win32", stdout=None))
    monkeypatch.setattr("hfdp.cli.gc", Mock())
    line = "hfdp audit ~/t.csv --group g --labels c --missing *"
    monkeypatch.setattr("sys.argv", line.split())
    with pytest.raises(SystemExit):
        main()
    assert "1 of the rows have no group" in capsys.readouterr().out
