"""Each attribute, weights, sizes, bands and pools from the command."""

import json
import re
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

from hfdp import load
from hfdp.cli import app

from reference import meets, public_file

pytestmark = pytest.mark.usefixtures("few_refits")

RNG = np.random.default_rng(0)
TABLE = pd.read_csv(Path(__file__).parents[2] / "examples" / "customers.csv")
TABLE["w"] = RNG.lognormal(0, 0.5, 600).round(2) * (np.arange(600) % 50 > 0)
TABLE["status"] = np.repeat(["single", "married", "widowed", "odd", "odder"], [300, 237, 60, 2, 1])
KMEANS = "--method kmeans --clusters 3 --features income,visits_per_month --force --out o"


def run(line, code=0):
    result = CliRunner().invoke(app, shlex.split(line), catch_exceptions=False)
    assert result.exit_code == code, result.output
    # A notice of compiling, on standard error, is no part of the JSON.
    return " ".join((result.stdout if "--json" in line else result.output).split())


@pytest.fixture(autouse=True)
def _in_a_folder_with_the_example(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    TABLE.to_csv("t.csv", index=False)


def test_all_the_requirements_reach_the_fit_the_report_new_rows_and_the_audit():
    groups = "--group sex --group AGE --bands age=35,55 --min-parity sex=0.95,Age=0.8 --weight w"
    said = run(f"fit t.csv {groups} --min-cluster-size 0.3 {KMEANS}")
    columns = {"sex": TABLE.sex, "age": np.digitize(TABLE.age, [35, 55])}
    bound, sizes = {"min_parity": {"sex": 0.95, "age": 0.8}}, (180, 600)
    assert meets(pd.read_csv("o/labels.csv").cluster, columns, bound, sizes, TABLE.w)
    page = Path("o/report.html").read_text(encoding="utf-8")
    for text in ("Parity of each protected column: sex 0.9", "crossings are not promised"):
        assert text in said
        assert text in page
    assert "bands 'under 35', '35 to under 55', '55 and over'" in said
    assert "The 12 of weight 0" in said

    assert ", and meet" in run("predict o/model.hfdp t.csv --fair --weight w --out p.csv")
    assert meets(pd.read_csv("p.csv").cluster, columns, bound, sizes, TABLE.w)
    X, protected = TABLE[["income", "visits_per_month"]], TABLE[["sex", "age"]]
    placed = load("o/model.hfdp").assign(X, sensitive_features=protected, sample_weight=TABLE.w)
    assert (placed == pd.read_csv("p.csv").cluster).all()

    summary = json.loads(Path("o/summary.json").read_text())
    audit = json.loads(run(f"audit o/labels.csv --labels cluster {groups} --json"))
    for ours, theirs in zip(audit["attributes"], summary["attributes"], strict=True):
        assert ours == pytest.approx(theirs)
    assert audit["worst_crossing"]["group"] == summary["worst_crossing"]["group"]
    line = "audit o/labels.csv --labels cluster --group sex --group age --bands age=35,55"
    assert "age: under 35" in run(f"{line} --protect each --min-parity 0.95", 1)


@pytest.mark.parametrize(
    ("groups", "advice"),
    [
        ("--group status", "--exempt odd --exempt odder"),
        ("--group age", "--bands age=32,48"),
        ("--group sex --group region --group status --pool-under 100", "--protect each"),
    ],
)
def test_the_flag_that_is_advised_does_help(groups, advice):
    line = f"fit t.csv {groups} {KMEANS} --clusters 8 --min-parity 0.9 --no-compare --no-stability"
    advised = re.search(r"large enough, add (.*?)\. That", run(line, 2))[1]
    assert advised == advice
    assert "Found? 8 segments" in run(f"{line} {advised}")


def test_nothing_is_pooled_unasked_and_new_rare_values_join_the_pool():
    said = run("fit t.csv --group status --method em --chains 1 --no-compare --out o")
    assert "No segments" in said
    assert "add --pool-under 50. That joins" in said
    assert "add --pool-under 50. That joins" in Path("o/report.html").read_text(encoding="utf-8")
    said = run(f"fit t.csv --group status --pool-under 100 {KMEANS} --no-compare")
    assert "'widowed', 'odd', 'odder' were joined" in said
    TABLE.replace("odd", "unheard of").to_csv("new.csv", index=False)
    run("predict o/model.hfdp new.csv --fair --out p.csv")
    pooled = TABLE.status.where(TABLE.index < 537, "pool")
    assert meets(pd.read_csv("p.csv").cluster, {"status": pooled}, {"min_parity": 0.95})


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--bands age=50,30 --group age", "rising numbers"),
        ("--bands age=30", "Add --group 'age'"),
        ("--bands sex=1", "should hold numbers"),
        (
            "--weight gappy",
            "--weight is missing, infinite or no number in 1 of the rows, first in data row 4",
        ),
        ("--min-parity high", "takes a number, or one for each"),
        ("--max-cluster-size 100", "with --max-cluster-size 200; or all of it with --clusters 6"),
    ],
)
def test_bad_flags_name_their_cause(flags, message):
    TABLE.assign(gappy=TABLE.w.mask(TABLE.index == 3)).to_csv("t.csv", index=False)
    assert message in run(f"fit t.csv --group sex {flags} {KMEANS}", 2)


def test_the_marketing_table_is_told_what_to_add():
    line = f"fit {public_file('tables/marketing_campaign.csv')} --group Marital_Status"
    assert "add --pool-under 50. That joins" in run(f"{line} --dry-run")


@pytest.mark.parametrize("unknown", ["-1", "-1.0", "unknown"])
def test_an_exempt_value_joins_no_band_in_the_command_or_the_library(unknown):
    is_unknown = (TABLE.income > TABLE.income.median()) & (TABLE.index % 3 == 0)
    table = TABLE.assign(age=TABLE.age.astype(object).mask(is_unknown, unknown))
    table.to_csv("t.csv", index=False)
    exempt = f"--exempt={unknown.removesuffix('.0')}"
    run(f"fit t.csv --group age --bands age=35,55 {exempt} {KMEANS} --no-compare --no-stability")
    run("predict o/model.hfdp t.csv --fair --out p.csv")
    X, bands = TABLE[["income", "visits_per_month"]], pd.cut(TABLE.age, [0, 34, 54, 200])
    placed = load("o/model.hfdp").assign(X, sensitive_features=pd.read_csv("t.csv").age)
    assert (placed == pd.read_csv("p.csv").cluster).all()
    assert meets(placed, {"age": bands.mask(is_unknown)}, {"min_parity": 0.95})


def test_advice_pools_only_what_is_rare_and_then_exempts_a_pool_that_is_too_small():
    rare = ["Agender", "Agender", "Fluid", "Queer", "Trans", "Unsure", "Other"]
    TABLE.assign(sex=[*TABLE.sex[7:], *rare]).to_csv("t.csv", index=False)
    line = "fit t.csv --group sex --dry-run"
    assert "add --pool-under 50. That joins 'Agender', 'Fluid', 'Queer'" in run(line)
    assert "add --exempt Agender --exempt Fluid" in run(f"{line} --pool-under 50")
    assert "add --exempt Agender" in run(f"{line} --clusters 8")
