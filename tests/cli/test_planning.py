"""The flags that say what to fit and to describe, and what is shown before the work starts."""

import json
import re
import shlex
from pathlib import Path

import pandas as pd
import pytest
from typer.testing import CliRunner

from hfdp import _progress
from hfdp.cli import app

pytestmark = pytest.mark.usefixtures("few_refits")

TABLE = pd.read_csv(Path(__file__).parents[2] / "examples" / "subscribers.csv")[:500]
FIT = "fit t.csv --group sex --method kmeans --clusters 3"


def run(line, code=0):
    result = CliRunner().invoke(app, shlex.split(line), catch_exceptions=False)
    assert result.exit_code == code, result.output
    return result


def summary(folder):
    return json.loads(Path(folder, "summary.json").read_text())


@pytest.fixture(autouse=True)
def _in_a_folder_with_the_example(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    TABLE.to_csv("t.csv", index=False)


def test_a_dry_run_shows_types_and_groups_and_writes_nothing(tmp_path):
    shown = run("fit t.csv --group sex --exclude AGE,plan --describe churned --dry-run").stdout
    assert "Left out by --exclude: 'age', 'plan'" in shown
    assert "'subscriber_id'" in shown
    assert "numeric 'tenure_months', " in shown
    assert "very dissatisfied < dissatisfied < neutral" in shown
    assert f"female ({(TABLE.sex == 'female').sum()})" in shown
    assert "Only to describe the segments: 'churned'" in shown
    run("fit t.csv --group sex --dry-run --out o")
    assert [path.name for path in tmp_path.iterdir()] == ["t.csv"]


def test_a_real_run_shows_the_same_first_and_its_progress_in_a_log(monkeypatch):
    monkeypatch.setattr(_progress, "_SECONDS_BETWEEN_LINES", 0)
    *plan, _ = run(f"{FIT} --dry-run").stdout.splitlines()
    shown = run(f"{FIT} --out o")
    assert shown.stdout.splitlines()[: len(plan)] == plan
    assert re.search(r"^\[\d+:\d\d\] Searching for clusters$", shown.stderr, re.MULTILINE)
    assert "Fitting resamples: 50%" in shown.stderr


def test_described_columns_are_profiled_and_not_clustered_on():
    shown = run(f"{FIT} --describe churned,age --exclude extras_spend --no-compare --out o").stdout
    found, rows = summary("o"), pd.read_csv("o/labels.csv")
    assert found["settings"]["features"] == ["tenure_months", "monthly_spend", "support_calls"]
    described = {own["feature"]: own["segments"] for own in found["described"]}
    churn = (rows.churned == "yes").groupby(rows.cluster).mean()
    assert described["churned"]["share of yes"] == pytest.approx(churn.tolist())
    assert described["age"]["mean"] == pytest.approx(rows.age.groupby(rows.cluster).mean().tolist())
    assert re.findall(r"^\d  .* (\d+%) *$", shown, re.M) == [f"{share:.0%}" for share in churn]
    assert "Beside the features" in Path("o/report.html").read_text(encoding="utf-8")
    assert found["comparison"] is found["fairness_cost"] is None
    assert all(own in shown for own in found["descriptions"])


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--describe chruned", "Did you mean 'churned'"),
        ("--exclude agee", "Did you mean 'age'"),
        ("--features age --describe age", "has another role"),
        ("--features age --exclude age", "leaves none"),
        ("--previous t.csv", "is damaged"),
    ],
)
def test_bad_flags_are_found_before_the_fit(flags, message):
    shown = run(f"{FIT} {flags} --out o", 2).stderr
    assert message in shown
    assert shown.count("\n") == 1


def test_next_month_keeps_the_features_and_the_numbers():
    run(f"{FIT} --features age,monthly_spend --out a")
    first = pd.read_csv("a/labels.csv")
    kept = first[first.cluster > 0]
    kept[list(TABLE)].to_csv("next.csv", index=False)
    line = "fit next.csv --group sex --method kmeans --clusters 2 --previous a/model.hfdp --out b"
    shown = run(line).stdout
    assert "segment 0 went" in shown
    assert summary("b")["settings"]["features"] == ["age", "monthly_spend"]
    assert [row["change"] for row in summary("b")["since_previous"]] == ["went", "grew", "grew"]
    run("predict b/model.hfdp next.csv --out p.csv")
    for name in ("b/labels.csv", "p.csv"):
        assert (pd.read_csv(name).cluster == kept.cluster.to_numpy()).mean() > 0.9
    TABLE.drop(columns="age").to_csv("next.csv", index=False)
    assert "--previous model needs its own features" in run(f"{line} --force", 2).stderr
