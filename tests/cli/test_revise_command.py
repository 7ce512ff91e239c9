"""From a first fit to named segments and their workbook, by the command."""

import json
import re
import shlex
import shutil
import sqlite3
import zipfile
from contextlib import closing
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from python_calamine import CalamineWorkbook
from typer.testing import CliRunner

from hfdp import load
from hfdp.cli import app

from reference import counts, is_fair

pytestmark = pytest.mark.usefixtures("few_refits")

ROOT = Path(__file__).parents[2]
TABLE = pd.read_csv(ROOT / "examples" / "subscribers.csv")[:500]
QUICK = "--no-stability --no-compare --jobs 1"
FIT = f"fit t.csv --group sex --describe churned --min-parity 0.8 --clusters 4 {QUICK}"
KMEANS = f"{FIT} --method kmeans --features age,*_spend,plan"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    TABLE.to_csv("t.csv", index=False)


def run(line, status=0):
    result = CliRunner().invoke(app, shlex.split(line), catch_exceptions=False)
    assert result.exit_code == status, result.output
    return result


def labels(name):
    return pd.read_csv(f"{name}/labels.csv")


def summary(name):
    return json.loads(Path(name, "summary.json").read_text())


def sheets(name):
    book = CalamineWorkbook.from_path(f"{name}/segments.xlsx")
    return {
        sheet: book.get_sheet_by_name(sheet, load_merged_cells=False).to_python()
        for sheet in book.sheet_names
    }


def line_of(sheet, *start):
    return next(row[len(start) :] for row in sheet if tuple(row[: len(start)]) == start)


@pytest.mark.slow
def test_other_rows_keep_their_segment_and_probability_and_names_go_everywhere():
    run(f"{FIT} --chains 1 --warmup 5 --draws 20 --amount spend=*_spend --out a")
    edits = "--merge 1,2 --split 0 --name '3==1+1 <b>' --name 1=Loyal"
    said = run(f"revise a/model.hfdp {edits} --probabilities --jobs 1 --out b").stdout
    before, after = labels("a"), labels("b")
    assert list(after)[len(TABLE.columns) :] == [
        *("cluster", "cluster_name", "probability", "stability", "moved_by_bound"),
        *(f"probability_{k}" for k in (0, 1, 3, 4)),
    ]
    assert is_fair(counts(after.cluster, after.sex), min_parity=0.8)
    assert (after.cluster.replace(4, 0) == before.cluster.replace(2, 1)).all()
    kept = before.cluster == 3
    assert (after.probability[kept] == before.probability[kept]).all()
    np.testing.assert_allclose(after.filter(like="probability_").sum(axis=1), 1, atol=1e-3)
    assert set(after.cluster_name) == {"Segment 0", "Loyal", "'=1+1 <b>", "Segment 4"}
    assert "Segment 1 merges 2 earlier segments. Segments 0 and 4 were split from one" in said
    page = Path("b/report.html").read_text(encoding="utf-8")
    assert all(text in page for text in ("=1+1 &lt;b&gt;", "share of spend", "before the revision"))
    assert "hfdp fit t.csv" in page.partition("hfdp revise")[0]
    assert summary("b")["names"] == {"1": "Loyal", "3": "=1+1 <b>"}

    run("predict b/model.hfdp t.csv --probabilities --out p.csv")
    assert np.mean(pd.read_csv("p.csv").cluster_name == after.cluster_name) > 0.97
    sql = run("export b/model.hfdp b/labels.csv --scorecard --format sql --names").stdout
    with closing(sqlite3.connect(":memory:")) as database:
        TABLE.to_sql("t", database)
        named = pd.read_sql(f"SELECT {sql} AS name FROM t", database)["name"]
    assert np.mean((named == "Loyal") == (after.cluster == 1)) > 0.9


def test_next_month_keeps_weights_labels_edits_and_names():
    Path("l.csv").write_text("name,label\nmonthly_spend,Monthly bill\n")
    run(f"{KMEANS} --feature-weight *_spend=6 --column-labels l.csv --out a")
    run(f"revise a/model.hfdp t.csv --merge 2,3 --name 2=Small --order-by churned {QUICK} --out b")
    rates = (labels("b").churned == "yes").groupby(labels("b").cluster).mean()
    assert rates.index.tolist() == [0, 1, 2]
    assert rates.is_monotonic_increasing
    TABLE[60:].to_csv("next.csv", index=False)
    line = "fit next.csv --group sex --min-parity 0.8 --method kmeans --previous b/model.hfdp"
    said = run(f"{line} {QUICK} --out c").stdout
    assert "6 shared by 'monthly_spend', 'extras_spend'" in said
    assert "monthly bill" in said
    assert "merges 2 earlier segments" in said
    assert "churned: yes" in said
    assert (
        "fitted with --min-parity 0.8, and this"
        in run(f"{line} --dry-run".replace("0.8", "0.9")).stdout
    )
    assert np.mean(labels("c").cluster_name == labels("b").cluster_name[60:].to_numpy()) > 0.9
    assert load("c/model.hfdp").cluster_names_ == load("b/model.hfdp").cluster_names_


@pytest.mark.slow
def test_columns_that_are_protected_each_are_graded_compared_and_revised():
    line = "fit t.csv --group sex --group churned --protect each --min-parity 0.3 --method em"
    run(f"{line} --features age,monthly_spend --clusters 3 --jobs 1 --out a")
    run("revise a/model.hfdp --split 0 --jobs 1 --out b")
    for name in ("a", "b"):
        assert summary(name)["stability"]["n_resamples"] == 4
        assert summary(name)["comparison"]
        assert min(column["parity"] for column in summary(name)["attributes"]) >= 0.3


def test_the_users_own_cluster_column_is_kept_and_a_folder_is_revised_in_place():
    TABLE.assign(cluster=0, probability_1="mine").to_csv("t.csv", index=False)
    run(f"{KMEANS} --probabilities --out a")
    run("revise a/model.hfdp --name 0=First --out a", 2)
    run(f"revise a/model.hfdp --name 0=First {QUICK} --out a --force")
    run(f"revise a/model.hfdp --split first {QUICK} --out a --force")
    ours = ["hfdp_cluster", "cluster_name", "probability"]
    assert list(labels("a")) == [*TABLE, "cluster", "probability_1", *ours]
    assert (labels("a").probability_1 == "mine").all()
    assert summary("a")["n_clusters"] == summary("a")["settings"]["n_clusters"] == 5


def test_labels_that_were_edited_are_not_taken_for_the_fits():
    run(f"{KMEANS} --out a")
    labels("a").replace({"cluster": {3: 0}}).to_csv("edited.csv", index=False)
    assert "it is not used" in run(f"revise a/model.hfdp edited.csv {QUICK} --out b").stderr
    assert (labels("b").hfdp_cluster == labels("a").cluster).all()


def test_an_amount_with_negative_totals_has_no_shares():
    TABLE.assign(profit=TABLE.monthly_spend - 45).to_csv("t.csv", index=False)
    said = run(f"{KMEANS} --amount profit --out a").stdout
    assert "has negative values" in said
    assert "share of profit" not in said + Path("a/report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize("version", [1, 2])
def test_a_model_of_an_earlier_release_can_be_revised(version):
    fixtures = ROOT / "tests" / "estimators" / "fixtures"
    shutil.copy(fixtures / f"kmeans-{version}.hfdp", "model.hfdp")
    rows = pd.read_csv(ROOT / "examples" / "customers.csv")[:200]
    # One woman was exempt in that fit.
    rows.assign(sex=rows.sex.mask(rows.index == 1)).to_csv("rows.csv", index=False)
    run("revise model.hfdp rows.csv --split 0 --name 0=Half --out b")
    assert load("b/model.hfdp").n_clusters_ == load("model.hfdp").n_clusters_ + 1


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--merge 1", "--merge needs two or more"),
        ("--merge 1,9", "--merge names the segment 9, but the model's are 0, 1, 2 and 3"),
        ("--split 0=x", "--split must be given a number of parts"),
        ("--name Loyal", "--name takes one segment, as in 0=Loyal"),
        ("--name 0=A,1=B", "Repeat it for each"),
        ("--name 0=A --name 0=B", "given twice"),
        ("--order-by churnd", "Did you mean 'churned'"),
        ("--order-by plan", "--order-by needs numbers, a scale or two values"),
        ("--descending", "needs --order-by"),
        ("--amount age=monthly_spend", "a new name"),
        ("--split 3=50", "Segment 3 cannot be split into 50 under --min-parity 0.8: it has only"),
        ("fewer.csv", "not the rows that the model was fitted on, as there are 499 and not 500"),
        ("rounded.csv", "the values of 'monthly_spend' differ"),
        ("sorted.csv", "the groups are in another order than the features"),
    ],
)
def test_a_bad_revision_is_one_line_and_writes_nothing(flags, message):
    run(f"{KMEANS} --out a")
    TABLE[1:].to_csv("fewer.csv", index=False)
    TABLE.round({"monthly_spend": -1}).to_csv("rounded.csv", index=False)
    labels("a").assign(sex=np.sort(TABLE.sex)).to_csv("sorted.csv", index=False)
    assert message in run(f"revise a/model.hfdp {flags} --out b", 2).stderr.splitlines()[-1]
    assert not Path("b").exists()


@pytest.mark.parametrize(
    ("weight", "message"),
    [
        ("age", "takes one weight"),
        ("age=2,plan=3", "Repeat the flag"),
        ("age=-1", "--feature-weight gives 'age' -1.0"),
        ("churned=2", "is not a feature"),
        ("age=1 --feature-weight age,plan=2", "names 'age' twice"),
    ],
)
def test_a_bad_weight_is_found_before_the_fit(weight, message):
    assert message in run(f"{KMEANS} --feature-weight {weight} --dry-run", 2).stderr


def test_the_workbook_has_real_numbers_and_the_users_text_as_text():
    table = TABLE.assign(plan=TABLE.plan.replace({"family": "=1+1", "prepaid": "007"}))
    table.to_csv("t.csv", index=False)
    line = KMEANS.replace("--no-compare", "").replace("plan", "plan,satisfaction")
    run(f"{line} --out a")
    run("revise a/model.hfdp --name '0==A1' --no-stability --jobs 1 --out b")
    book, rows = sheets("b"), labels("b")
    assert list(book) == [
        *("Summary", "Profile", "Outcomes", "Fairness", "Items", "What decided"),
        *("Number of segments", "Scorecard", "Notes"),
    ]
    with zipfile.ZipFile("b/segments.xlsx") as archive:
        assert not any(b"<f>" in archive.read(name) for name in archive.namelist())
    first = rows[rows.cluster == 0]
    name, _, size, share, of_spend, churn, *_ = line_of(book["Summary"], 0.0)
    assert (name, size) == ("=A1", len(first))
    assert (share, churn) == pytest.approx(
        (len(first) / len(rows), np.mean(first.churned == "yes"))
    )
    assert of_spend in [
        pytest.approx(first[c].sum() / rows[c].sum()) for c in rows.filter(like="_spend")
    ]
    assert line_of(book["Profile"], "age", "mean")[:4] == pytest.approx(
        rows.groupby("cluster").age.mean().tolist()
    )
    answers = [row[1] for row in book["Profile"] if row[0] == "satisfaction"]
    steps = ["very dissatisfied", "dissatisfied", "neutral", "satisfied", "very satisfied"]
    assert answers == [*steps, "missing"]
    has_it = table.plan[rows.cluster == 0] == "007"
    assert line_of(book["Items"], "plan", "007")[:2] == pytest.approx([has_it.mean(), has_it.sem()])
    assert line_of(book["Items"], "plan", "=1+1")
    women = first[first.sex == "female"]
    outcome = line_of(book["Outcomes"], "churned", "yes", "0 =A1", "female")
    assert (outcome[0], outcome[3]) == pytest.approx((np.mean(women.churned == "yes"), len(women)))
    assert line_of(book["Fairness"], "female")[0] == len(women)


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("l.csv", "age,Years lived\nplan,Tariff\n"),
        (
            "l.csv",
            "no;Label;Variable;type\n1;Years lived;AGE;a number of some kind\n2;Tariff;plan;text\n",
        ),
        ("l.csv", "Codebook\nExported today\n\nname,label\nage,Years lived\nplan,Tariff\n"),
        ("l.txt", "age\tplan\tsex\nYears lived\tTariff\t\n"),
        ("l.json", '{\n "age": "Years lived",\n "plan": "Tariff",\n "other": "x"\n}'),
        (
            "l.json",
            '[{"name": "age", "label": "Years lived"}, {"name": "plan", "label": "Tariff"}]',
        ),
    ],
)
def test_a_codebook_is_read_in_its_usual_forms(name, content):
    Path(name).write_text(content)
    assert "labels for 2 of the columns" in run(f"{KMEANS} --column-labels {name} --out a").stdout
    titles = {row[0] for row in sheets("a")["Profile"]}
    assert {"Years lived (age)", "Tariff (plan)"} <= titles


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("a,b\nc,d\n", "no label for any"),
        ("age\nplan\n", "no label"),
        ("age,A\nage,B\n", "two labels"),
        ("", "cannot be read"),
    ],
)
def test_a_bad_codebook_is_refused(content, message):
    Path("l.csv").write_text(content)
    assert message in run(f"{KMEANS} --column-labels l.csv --dry-run", 2).stderr


def test_the_labels_of_an_spss_file_are_used_and_outlast_a_revision():
    import pyreadstat

    table = TABLE[["sex", "age", "monthly_spend"]].assign(
        q9=1.0 + (TABLE.churned == "yes"), q10=1.0 + TABLE.age // 30
    )
    pyreadstat.write_sav(
        table,
        "t.sav",
        column_labels={"monthly_spend": "Monthly bill", "q9": "Status"},
        variable_value_labels={
            "q9": {1: "Stayed", 2: "Left"},
            "q10": {1: "Spring", 2: "Summer", 3: "Autumn"},
        },
        variable_measure={"q10": "ordinal"},
    )
    run(f"fit t.sav --group sex --describe q9,q10 --method kmeans --clusters 3 {QUICK} --out a")
    said = run(f"revise a/model.hfdp --order-by q10 {QUICK} --out b").stdout
    assert "monthly bill" in said
    assert "Status: Left" in said
    seasons = [row[1] for row in sheets("b")["Profile"] if row[0] == "q10"]
    assert seasons == ["Spring", "Summer", "Autumn"]


@pytest.mark.slow
def test_after_its_plan_the_demo_prints_few_lines_and_ends_with_a_command_that_runs():
    shutil.copytree(ROOT / "examples", "examples")
    demo = re.search(r"demo:.*\n\t\S+ (.*)", (ROOT / "Makefile").read_text())[1]
    n_planned = len(run(f"{demo} --dry-run").stdout.splitlines()) - 1
    lines = run(demo).output.splitlines()[n_planned:]
    assert len([line for line in lines if not re.match(r"\[.*%$", line)]) <= 22
    assert not re.search("other samples|distinct types", " ".join(lines))
    run(f"{lines[-1].removeprefix('Next: hfdp ')} {QUICK}")
