"""`hfdp export` writes SQL for the table that the user's own file gives a database."""

import io
import json

import numpy as np
import pandas as pd
import pyreadstat
import pytest
from typer.testing import CliRunner

from hfdp.cli import app, printing

QUICK = ("--method", "kmeans", "--clusters", "3", "--no-stability", "--no-compare", "--out", "o")


@pytest.fixture(autouse=True)
def _in_scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def run(*words, status=0):
    result = CliRunner().invoke(app, words, catch_exceptions=False)
    assert result.exit_code == status, result.output
    return result


def exported(database, file, *flags):
    return run(
        "export", "o/model.hfdp", file, "--format", "sql", "--dialect", database.dialect, *flags
    ).stdout


def people(n_rows=400):
    rng = np.random.default_rng(0)
    kind = rng.integers(3, size=n_rows)
    plans = np.array(["=gold", "-silver\\", "@Bronze  plus"])
    return pd.DataFrame(
        {
            "age  (years)": rng.normal(30 + 10 * kind, 5).round(),
            "+plan\xa0b": plans[np.where(rng.random(n_rows) < 0.8, kind, 0)],
            "member": rng.random(n_rows) < 0.2 + 0.3 * kind,
            "the  sex": np.where(rng.random(n_rows) < 0.4 + 0.1 * kind, "F", "M"),
        }
    )


SAVERS = {
    "t.csv": lambda table: table.to_csv("t.csv", index=False),
    "t.xlsx": lambda table: table.to_excel("t.xlsx", index=False),
    "t.parquet": lambda table: table.to_parquet("t.parquet"),
    "t.json": lambda table: table.to_json("t.json", orient="records"),
}


@pytest.mark.parametrize("blind", [(), ("--blind",)])
@pytest.mark.parametrize("file", SAVERS)
def test_sql_has_the_files_own_names_and_values(database, file, blind):
    table = people()
    if file.endswith("xlsx"):
        table = table.replace("=gold", "+gold")
    SAVERS[file](table)
    run("fit", file, "--group", "the sex", *blind, *QUICK)
    run("predict", "o/model.hfdp", file, "--out", "new.csv")
    expected = pd.read_csv("new.csv")["cluster"]
    stored = table.drop(columns="the  sex") if blind else table
    for source in (file, "o/labels.csv"):
        assert (database.run(stored, exported(database, source, "--scorecard")) == expected).all()
        assert (database.run(stored, exported(database, source)) == expected).mean() > 0.8


@pytest.mark.parametrize("rule", [("--scorecard",), ()])
def test_numbers_that_a_loader_keeps_as_text(database, rule):
    """One word for a gap is enough for that. SQLite's own import keeps every cell as text."""
    table, gaps = people().drop(columns="member"), np.random.default_rng(1).random((2, 400)) < 0.1
    table["age  (years)"] = (table["age  (years)"] - 25.5).mask(gaps[0])
    table["band"] = (table["age  (years)"] // 10).mask(gaps[1])
    words = np.resize([" ", "NA", "-"], (400, 1)).repeat(4, axis=1)
    as_text = table.astype(str).mask(table.isna(), words)
    as_text.to_csv("t.csv", index=False)
    flags = ("--nominal", "band", "--missing", "-", "--method", "em", *QUICK[2:], "--blind")
    run("fit", "t.csv", "--group", "the sex", *flags)
    run("predict", "o/model.hfdp", "t.csv", "--out", "new.csv")
    sql = exported(database, "t.csv", *rule)
    found = database.run(as_text, sql)
    assert (found == database.run(table, sql)).all()
    assert (found == pd.read_csv("new.csv")["cluster"]).mean() >= (1 if rule else 0.8)


def test_spaces_after_the_commas_may_be_kept_by_a_loader(database):
    table = people().drop(columns="member")
    padded = " " + table.astype(str)
    padded.to_csv("t.csv", index=False)
    run("fit", "t.csv", "--group", "the sex", *QUICK)
    run("predict", "o/model.hfdp", "t.csv", "--out", "new.csv")
    sql = exported(database, "t.csv", "--scorecard")
    for stored in (table, padded.assign(**{"age  (years)": table["age  (years)"]})):
        assert (database.run(stored, sql) == pd.read_csv("new.csv")["cluster"]).all()
    with pytest.raises(Exception, match="years"):
        database.run(table.drop(columns="age  (years)"), sql)


@pytest.mark.parametrize(("form", "is_plain"), [("{}", True), ("${:,}", False), ("{:,}", False)])
def test_numbers_that_no_database_reads_get_a_warning(form, is_plain):
    table = people().assign(debt=np.arange(1000, 1400))
    table.assign(debt=table["debt"].map(form.format)).to_csv("t.csv", index=False)
    run("fit", "t.csv", "--group", "the sex", *QUICK)
    assert (
        "Load 'debt' as numbers" not in run("export", "o/model.hfdp", "t.csv").stderr
    ) == is_plain


def test_codes_of_an_spss_file(database):
    rng, plans = np.random.default_rng(0), {1: "Gold", 2: "Silver", 3: "Bronze", 9: "Refused"}
    plan = rng.choice([1, 2, 3, 9], 400, p=[0.3, 0.3, 0.3, 0.1])
    codes = pd.DataFrame(
        {"plan": plan, "sex": rng.integers(1, 3, 400), "age": rng.integers(20, 70, 400)}
    )
    labels = {"plan": plans, "sex": {1: "Woman", 2: "Man"}}
    codes.loc[::10, "age"] = -99
    missing = {"plan": [9], "age": [-99]}
    pyreadstat.write_sav(codes, "t.sav", variable_value_labels=labels, missing_ranges=missing)
    run("fit", "t.sav", "--group", "sex", *QUICK)
    run("predict", "o/model.hfdp", "t.sav", "--out", "new.csv")
    expected = pd.read_csv("new.csv")["cluster"]
    worded = codes.assign(**{name: codes[name].map(words) for name, words in labels.items()})
    assert (database.run(worded, exported(database, "t.sav", "--scorecard")) == expected).all()
    by_code = exported(database, "t.sav", "--scorecard", "--codes")
    assert (database.run(codes, by_code) == expected).all()
    assert "Gold" not in exported(database, "o/labels.csv", "--scorecard", "--codes")


def test_codes_are_refused_where_there_are_none():
    people().to_csv("t.csv", index=False)
    run("fit", "t.csv", "--group", "the sex", *QUICK)
    assert (
        "needs value labels" in run("export", "o/model.hfdp", "t.csv", "--codes", status=2).stderr
    )


def test_points_for_bands_and_pools(database):
    rng = np.random.default_rng(0)
    race = rng.choice(["a", "b", "c", "d", "no", None], 900, p=[0.4, 0.3, 0.1, 0.1, 0.05, 0.05])
    table = pd.DataFrame({"age": rng.integers(20, 70, 900), "race": race})
    table["spend"] = rng.normal(table["age"] / 20 + (race == "c")).round(3)
    table.to_csv("t.csv", index=False)
    groups = ("--group", "age", "--group", "race", "--bands", "age=40", "--pool-under", "150")
    run("fit", "t.csv", *groups, "--exempt", "no", "--protect", "each", *QUICK)
    run("predict", "o/model.hfdp", "t.csv", "--out", "new.csv")
    found = database.run(table, exported(database, "t.csv", "--scorecard"))
    assert (found == pd.read_csv("new.csv")["cluster"]).all()


def test_a_blind_model_from_a_file_to_new_rows(few_refits):
    table = people()
    table.to_csv("t.csv", index=False)
    shown = run("fit", "t.csv", "--group", "the sex", "--blind", "--clusters", "3", "--out", "o")
    with open("o/summary.json") as file:
        cost = json.load(file)["fairness_cost"]
    assert f"they would explain {cost['with_group']['variance_explained']:.1%}" in shown.stdout
    assert "Blind? Yes." in shown.stdout
    assert cost["share_decided_by_group"] == 0
    assert cost["with_group"]["parity"] >= 0.95
    labels = pd.read_csv("o/labels.csv")["cluster"]
    cases = {
        "and meet --min-parity 0.95": table,
        "fairness was not checked": table.drop(columns="the  sex"),
        "could not be used to check it": table.replace({"F": "X"}),
    }
    for said, rows in cases.items():
        rows.to_csv("later.csv", index=False)
        shown = run("predict", "o/model.hfdp", "later.csv", "--out", "new.csv", "--force")
        assert said in shown.output
        assert (pd.read_csv("new.csv")["cluster"] == labels).all()
    table.drop(columns="the  sex").to_csv("bare.csv", index=False)
    shown = run("predict", "o/model.hfdp", "bare.csv", "--fair", "--out", "fair.csv", status=2)
    assert "Leave it out" in shown.stderr
    shown = run("export", "o/model.hfdp", "later.csv", "--scorecard", "--format", "text")
    assert shown.stdout.split()[:4] == ["column", "when", "segment", "0"]
    assert "never sees the group" in shown.stderr


@pytest.mark.parametrize("sex", [None, "F"])
def test_a_batch_without_groups_to_compare_is_never_called_fair(sex):
    people().to_csv("t.csv", index=False)
    assert (
        "Blind? No. Of the rows"
        in run("fit", "t.csv", "--group", "the sex", *QUICK[:5], *QUICK[6:]).stdout
    )
    people().assign(**{"the  sex": sex}).to_csv("later.csv", index=False)
    shown = run("predict", "o/model.hfdp", "later.csv", "--fair", "--out", "new.csv")
    assert "nothing is being balanced" in shown.stderr
    assert "parity" not in shown.stdout
    assert "parity was not checked" in run("export", "o/model.hfdp", "later.csv").stderr


@pytest.mark.parametrize(("text", "is_kept"), [("a\xa0b " * 99 + "\n", True), ("\x1b[2J\n", False)])
def test_a_terminal_gets_sql_unwrapped_or_a_warning(monkeypatch, capsys, text, is_kept):
    terminal = io.TextIOWrapper(io.BytesIO(), encoding="utf-8")
    monkeypatch.setattr(terminal, "isatty", lambda: True)
    with monkeypatch.context() as patch:
        patch.setattr("sys.stdout", terminal)
        printing.verbatim(text)
    assert terminal.buffer.getvalue().decode() == (text if is_kept else "\\x1b[2J\n")
    assert ("--out" in capsys.readouterr().err) != is_kept


def test_sql_finds_a_ticked_option_in_lists_that_the_fit_did_not_see(database):
    options = np.array(["Bus", "Minibus", "Dad's car", "100% walk", "a_b\\"])
    rng, table = np.random.default_rng(0), people()[["the  sex"]]
    ticks = rng.random((400, 5)) < 0.4
    table.assign(modes=["; ".join(options[row]) for row in ticks]).to_csv("t.csv", index=False)
    run("fit", "t.csv", "--group", "the sex", *QUICK)
    new = table.assign(modes=[";".join(options[row][::-1]) or None for row in ticks])
    new.to_csv("new.csv", index=False)
    run("predict", "o/model.hfdp", "new.csv", "--out", "p.csv")
    expected = pd.read_csv("p.csv")["cluster"]
    assert (database.run(new, exported(database, "t.csv", "--scorecard")) == expected).all()
    assert (database.run(new, exported(database, "t.csv")) == expected).mean() > 0.8
