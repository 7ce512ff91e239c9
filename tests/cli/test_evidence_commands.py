"""`hfdp review` and `hfdp monitor`, and what `audit` and `predict` say of chance."""

import json
import shlex
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

from hfdp import metrics
from hfdp.cli import app

ROOT = Path(__file__).parents[2]
TABLE = pd.read_csv(ROOT / "examples" / "subscribers.csv")
FIRST, LATER = TABLE[:600], TABLE[600:]
FIT = (
    "fit t.csv --group sex --features age,tenure_months,monthly_spend --min-parity 0.8 "
    "--method kmeans --clusters 3 --no-stability --no-compare --jobs 1"
)


@pytest.fixture(scope="module")
def fitted(tmp_path_factory):
    folder = tmp_path_factory.mktemp("fitted")
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        FIRST.to_csv("t.csv", index=False)
        LATER.to_csv("later.csv", index=False)
        run(f"{FIT} --out a")
    return folder


@pytest.fixture(autouse=True)
def folder(fitted, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(fitted, tmp_path / "own"))
    monkeypatch.setattr("hfdp.cli.review.N_REFITS", 4)


def run(line, status=0):
    result = CliRunner().invoke(app, shlex.split(line), catch_exceptions=False)
    assert result.exit_code == status, result.output
    return result


def words(text):
    return " ".join(text.split())


def audited(n_rows, rates):
    """Two groups of so many rows each, with these shares in the first of two segments."""
    labels = [np.arange(n_rows) >= rate * n_rows for rate in rates]
    table = pd.DataFrame({"sex": np.repeat(["f", "m"], n_rows), "tier": np.concatenate(labels)})
    table.to_csv("tiers.csv", index=False)
    return table, "audit tiers.csv --group sex --labels tier"


@pytest.mark.parametrize(
    ("n_rows", "rates", "holds", "beyond_chance", "sentence"),
    [
        (50, (0.5, 0.5), True, False, "The labels meet"),
        (50, (0.36, 0.5), False, False, "the shortfall could be chance"),
        (5000, (0.36, 0.5), False, True, "The shortfall is more than chance"),
    ],
)
@pytest.mark.parametrize("bound", ["--min-parity 0.8", "--min-balance 0.8", "--epsilon 0.004"])
def test_an_audit_tells_chance_from_a_breach(n_rows, rates, holds, beyond_chance, sentence, bound):
    table, audit = audited(n_rows, rates)
    assert sentence in words(run(f"{audit} {bound}", int(not holds)).stdout)
    record = json.loads(run(f"{audit} {bound} --beyond-chance --json", int(beyond_chance)).stdout)
    assert (record["holds"], record["beyond_chance"]) == (holds, beyond_chance)
    expected = metrics.parity_interval(table["tier"], sensitive_features=table["sex"])
    assert record["parity_interval"] == pytest.approx(expected)


def test_an_audit_without_a_bound_gives_the_interval_and_judges_nothing():
    _, audit = audited(50, (0.1, 0.5))
    assert "(90% interval)" in words(run(audit).stdout)
    assert json.loads(run(f"{audit} --json").stdout)["beyond_chance"] is None
    assert "needs a bound" in run(f"{audit} --beyond-chance", 2).stderr


def test_predict_gives_the_interval_unless_the_labels_were_forced():
    said = words(run("predict a/model.hfdp later.csv --out new.csv").stdout)
    new = pd.read_csv("new.csv")
    low, high = metrics.parity_interval(new["cluster"], sensitive_features=new["sex"])
    assert f"parity is {np.floor(1000 * low) / 1000:.3f} to {high:.3f}" in said
    assert "interval" not in run("predict a/model.hfdp later.csv --fair --out fair.csv").stdout


def test_a_review_needs_only_the_model_and_says_how_to_repeat_it():
    done = run("review a/model.hfdp --batch 250")
    for question in ("Stays fair?", "Fairer?", "Proxies?"):
        assert question in done.stdout
        assert question in Path("a/review.html").read_text("utf-8")
    record = json.loads(Path("a/review.json").read_text())
    rows = {row["rows"]: row for row in record["new_rows"]}
    assert rows["batch of 250"]["low"] < rows["batch of 10,000"]["low"]
    assert record["commands"][-1] == "hfdp review DIR/model.hfdp --batch 250 --out DIR"
    assert "--force" in run("review a/model.hfdp", 2).stderr

    again = json.loads(run("review a/model.hfdp t.csv --batch 250 --json --out b/one.html").stdout)
    assert again == json.loads(Path("b/one.json").read_text())
    assert again["tradeoff"] == record["tradeoff"]
    assert again["notes"] == []


def test_a_review_says_what_it_misses_and_writes_nothing():
    Path("a/labels.csv").unlink()
    assert "labels.csv" in run("review a/model.hfdp", 2).stderr
    FIRST.drop(columns="sex").to_csv("blank.csv", index=False)
    assert "'sex'" in run("review a/model.hfdp blank.csv", 2).stderr
    assert not list(Path("a").glob("review*"))


@pytest.mark.parametrize("dropped", [[], ["sex"]], ids=["with groups", "without"])
def test_monitor_fails_only_for_a_batch_that_has_moved(dropped):
    later = LATER.drop(columns=dropped)
    later.to_csv("same.csv", index=False)
    said = words(run("monitor a/model.hfdp same.csv").stdout)
    assert "Drifted? No." in said
    assert ("fairness was not checked" in said) == bool(dropped)

    later.assign(age=later["age"] + 10).to_csv("older.csv", index=False)
    assert "The values of “age” have shifted" in words(
        run("monitor a/model.hfdp older.csv", 1).stdout
    )
    record = json.loads(run("monitor a/model.hfdp older.csv --json", 1).stdout)
    assert [row["feature"] for row in record["features"] if row["drifted"]] == ["age"]
    assert (record["parity_interval"] is None) == bool(dropped)


def test_a_batch_that_cannot_be_read_is_not_mistaken_for_drift():
    LATER.drop(columns="age").to_csv("short.csv", index=False)
    assert "'age'" in run("monitor a/model.hfdp short.csv", 2).stderr
    LATER.assign(sex=LATER["sex"].mask(LATER.index == 700, "X")).to_csv("x.csv", index=False)
    assert "the group 'X'" in run("monitor a/model.hfdp x.csv", 2).stderr
    LATER[:0].to_csv("empty.csv", index=False)
    run("monitor a/model.hfdp empty.csv", 2)


def test_a_weighted_model_finds_its_weights_or_says_that_it_has_none():
    for name, table in {"t.csv": FIRST, "weighted.csv": LATER}.items():
        table.assign(w=np.where(table["age"] > 45, 3.0, 1.0)).to_csv(name, index=False)
    run(f"{FIT} --weight w --out w")
    weighted = json.loads(run("monitor w/model.hfdp weighted.csv --json").stdout)
    plain = json.loads(run("monitor w/model.hfdp later.csv --json").stdout)
    assert weighted["features"][0]["mean"] > plain["features"][0]["mean"] + 3
    assert plain["holds"] is None
    assert "Give --weight" in run("review w/model.hfdp later.csv", 2).stderr
    assert any("--weight" in note for note in plain["notes"])


@pytest.mark.parametrize("command", ["monitor {} later.csv", "predict {} later.csv --out new.csv"])
def test_the_figure_that_a_bound_is_on_is_shown(command):
    run(f"{FIT.replace('parity 0.8', 'balance 0.7')} --out b")
    assert "Their balance is 0." in words(run(command.format("b/model.hfdp")).stdout)
    Path("new.csv").unlink(missing_ok=True)
    run(f"{FIT} --group plan --protect each --out c")
    assert "each protected column: " in words(run(command.format("c/model.hfdp")).stdout)
