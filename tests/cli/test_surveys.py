"""Survey exports and labelled files, from the fit to new rows in another format."""

import json
import re
import shlex
import sqlite3
import struct
from contextlib import closing
from functools import partial
from pathlib import Path

import duckdb
import numpy as np
import pandas as pd
import pyreadstat
import pytest
import sqlglot
from typer.testing import CliRunner

from hfdp import FairKMeans, load, scorecard
from hfdp._messages import shorten
from hfdp.cli import app
from hfdp.explain.sql.dialects import DIALECTS

from reference import meets

N = 240
RNG = np.random.default_rng(0)
KIND = RNG.integers(2, size=N)
PEOPLE = pd.DataFrame({"a": RNG.normal(3 * KIND).round(2), "sex": RNG.choice(["f", "m"], N)})
QUICK = "--group sex --method kmeans --clusters 2 --no-stability --no-compare --out o --force"


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def run(line, code=0):
    result = CliRunner().invoke(app, shlex.split(line), catch_exceptions=False)
    assert result.exit_code == code, result.output
    return result


def plan(table, flags=""):
    table.to_csv("t.csv", index=False)
    return run(f"fit t.csv --group sex --dry-run {flags}").output


def features(said):
    return re.findall("['\"](.*?)['\"][,;.]", re.search("^Features: .*", said, re.M)[0])


def clusters(file):
    return pd.read_csv(file)["cluster"].tolist()


def amounts(*names):
    return pd.DataFrame({name: RNG.lognormal(3, 1, N).round(2) for name in names})


@pytest.mark.parametrize(
    ("platform", "names"),
    [
        ("Qualtrics", ["Progress", "Duration__in_seconds_", "Q_RecaptchaScore", "Q3_Click Count"]),
        ("LimeSurvey", ["lastpage", "seed", "interviewtime", "groupTime12", "Q01Time"]),
        ("LimeSurvey", ["Last page", "Seed", "Start language", "Group time: Home"]),
        ("KoboToolbox or ODK", ["_uuid", "_submission_time", "_home_latitude", "_index"]),
        ("SoSci Survey", ["TIME001", "TIME_SUM", "MISSREL", "MISSING"]),
    ],
)
def test_a_platforms_own_columns_are_no_features(platform, names):
    table = PEOPLE.join(amounts(*names))
    said = plan(table)
    assert features(said) == ["a"]
    assert f"Left out as added by {platform}" in said
    assert features(plan(table, f"--features 'a,{names[0]}'")) == ["a", names[0]]


def test_the_same_names_are_features_in_another_table():
    names = ["Progress", "seed", "Duration (in seconds)", "latitude", "status", "start"]
    assert features(plan(PEOPLE.join(amounts(*names)))) == ["a", *names]


def test_day_numbers_under_a_heading_that_names_a_date_are_no_feature():
    days = RNG.integers(43_000, 46_000, N)
    dated = {
        "Join Date": days,
        "hiredate": days + 0.5,
        "DOB": days - 20_000,
        "created_at": days * 4e4,
    }
    others = dict.fromkeys(["income", "sales to date", "balance at due date", "candidate"], days)
    others |= dict.fromkeys(["Salary when hired", "Price listed at", "Date night spend"], days)
    said = plan(PEOPLE.assign(**dated, **others, date_count=days % 9))
    assert features(said) == ["a", *others, "date_count"]


@pytest.mark.parametrize(
    ("name", "values", "warns"),
    [
        ("patient_nbr", np.arange(N) // 2, True),
        ("Customer ID", [f"C{i % 200}" for i in range(N)], True),
        ("customer_id", np.arange(N), False),
        ("household_id", np.arange(N) // 3, False),
        ("person_no", np.arange(N) % 4, False),
    ],
)
def test_a_persons_identifier_that_repeats_is_warned_of(name, values, warns):
    said = plan(PEOPLE.assign(**{name: values}), "--features a")
    assert ("rows may not be people" in said) == warns


def ticked(options, separator):
    """The first kind of people mostly ticks the first two options, and the second the others."""
    likes = (np.arange(len(options)) < 2) == (KIND[:, None] == 0)
    ticks = RNG.random(likes.shape) < np.where(likes, 0.8, 0.15)
    return ticks, [separator.join(np.array(options)[row]) for row in ticks]


@pytest.mark.parametrize(
    ("options", "separator"),
    [
        (["Bus", "Minibus", "Car", "Tram"], ";"),
        (
            ["Social media (Facebook, Instagram)", "Video (TV, Instagram)", "TV", "Yes, by post"],
            ", ",
        ),
        (["1", "2", "3", "10", "11"], ","),
        (["=sum", "it's", "100%", "a_b"], "|"),
    ],
)
def test_ticks_become_flags_in_the_fit_in_new_rows_and_in_sql(options, separator):
    ticks, cells = ticked(options, separator)
    table = PEOPLE.assign(modes=cells)
    names = [f"modes: {option}" for option in options]
    assert sorted(features(plan(table))) == sorted(["a", *names])
    run(f"fit t.csv --features modes {QUICK} --min-parity 0")
    assert list(pd.read_csv("o/labels.csv")) == [*table, "cluster", "probability"]
    summary, labels = json.loads(Path("o/summary.json").read_text()), clusters("o/labels.csv")
    assert "--features modes " in summary["command"]
    shares = {own["feature"]: own["segments"] for own in summary["profile"]}
    for name, expected in zip(
        names, pd.DataFrame(ticks).groupby(np.array(labels)).mean().T.values, strict=True
    ):
        np.testing.assert_allclose(list(shares[name].values())[-1], expected)

    backwards = [separator.join(np.array(options)[row][::-1]) for row in ticks]
    new = table.assign(modes=backwards)
    new.to_csv("new.csv", index=False)
    run("predict o/model.hfdp new.csv --out p.csv")
    assert clusters("p.csv") == labels
    model, given = load("o/model.hfdp"), {"sensitive_features": new.sex}
    assert model.predict(new[["modes"]], **given).tolist() == labels
    of_library = scorecard(model, new[["modes"]], **given).sql("duckdb")
    assert [row[0] for row in duckdb.from_df(new).select(of_library).fetchall()] == labels
    export = "export o/model.hfdp o/labels.csv --scorecard --format sql --dialect"
    with closing(sqlite3.connect(":memory:")) as database:
        new.to_sql("people", database)
        query = f"SELECT {run(f'{export} standard').stdout} FROM people"
        assert [row[0] for row in database.execute(query)] == labels
    in_duckdb = duckdb.from_df(new).select(run(f"{export} duckdb").stdout)
    assert [row[0] for row in in_duckdb.fetchall()] == labels


@pytest.mark.parametrize("first", ["", "--nominal modes"])
def test_next_months_fit_takes_ticks_as_the_first_did(first):
    table = PEOPLE.assign(modes=ticked(["Bus", "Car", "Tram", "Taxi"], ";")[1])
    expected = features(plan(table, first))
    run(f"fit t.csv --group sex --method em --no-stability --no-compare --out o {first}")
    for flags in ("", "--features a,modes"):
        assert features(plan(table, f"--previous o/model.hfdp {flags}")) == expected


def test_single_flags_can_be_named():
    table = PEOPLE.assign(modes=ticked(["Bus", "Car", "Tram"], ";")[1])
    assert features(plan(table, "--exclude 'modes: bus'")) == ["a", "modes: Car", "modes: Tram"]
    assert features(plan(table, "--features 'a,modes: Car'")) == ["a", "modes: Car"]


def test_questions_beside_a_platforms_columns_stay_features():
    names = ["Q6. Do you smoke?", "conflict_resolution", "Question: time spent", "Group time wish"]
    table = PEOPLE.join(amounts(*names, "ResponseId", "UserLanguage", "lastpage", "submitdate"))
    assert features(plan(table)) == ["a", *names]


def test_gaps_in_a_column_of_weights_that_was_asked_for_are_no_zeros():
    table = PEOPLE.assign(w=RNG.uniform(1, 2, N))
    plan(table)
    run(f"fit t.csv --weight w {QUICK}")
    assert "Add --weight to keep the bound" in plan(table, "--previous o/model.hfdp")
    table.assign(w=table.w.mask(KIND == 0)).to_csv("gaps.csv", index=False)
    said = run("predict o/model.hfdp gaps.csv --fair --out p.csv").output
    assert "The weights in 'w' could not be used" in said
    assert "By weight it was not checked" in said


@pytest.mark.parametrize("dialect", DIALECTS)
def test_every_dialect_parses_the_search_for_an_option(dialect):
    test = DIALECTS[dialect].lists("modes", ";,", ["it's"])
    assert sqlglot.parse_one(f"SELECT {test}", read=DIALECTS[dialect].writer)


@pytest.mark.parametrize(
    "values",
    [
        ["Springfield, IL", "Chicago, IL", "Salem, OR", "Springfield, OR"],
        ["Yes, often", "Yes, seldom", "No"],
        ["White, non-Hispanic", "Black, non-Hispanic", "White, Hispanic", "Hispanic"],
        ["A;B;C", "B;A;C", "C;B;A"],
    ],
)
def test_what_only_has_commas_is_no_list_of_ticks(values):
    assert features(plan(PEOPLE.assign(x=RNG.choice(values, N)))) == ["a", "x"]


def test_a_few_long_answers_are_categories_and_many_are_free_text():
    few = [f"I would take the {own} to work on most days of the week" for own in "abcde"]
    many = [f"My own answer, which is number {i} of all those given" for i in range(40)]
    table = PEOPLE[:60].assign(few=RNG.choice(few, 60), many=[*many[:25], *["no"] * 35])
    assert features(plan(table)) == ["a", "few"]


@pytest.mark.parametrize("form", ["{} [{}]", "{} - {}", "{}: {}", "{} {}"])
def test_questions_that_differ_at_the_end_keep_it(form):
    stem = "How much do you agree with each of the statements about our shop"
    short = [shorten(form.format(stem, topic), 28) for topic in ("Parking", "Opening hours")]
    assert all(len(text) <= 28 and text.startswith("How") for text in short)
    assert "Parking" in short[0]
    assert "Opening hours" in short[1]


def labelled_file():
    """An SPSS file with labels, a missing code and WEIGHT BY. Returns its rows as codes."""
    rows = PEOPLE.assign(
        sex=np.where(PEOPLE.sex == "f", 1.0, 2.0),
        plan=np.where(RNG.random(N) < 0.1, 9.0, KIND + 1.0),
        hours=np.where(RNG.random(N) < 0.1, 99.0, 10 * KIND + RNG.integers(30, size=N)),
        wt=np.where(np.arange(N) == 0, np.nan, RNG.uniform(0.3, 3, N).round(2)),
    )
    labels = {"sex": {1: "Woman", 2: "Man"}, "plan": {1: "Basic", 2: "Plus", 9: "Refused"}}
    missing = {"plan": [9], "hours": [99]}
    pyreadstat.write_sav(rows, "t.sav", variable_value_labels=labels, missing_ranges=missing)
    content = bytearray(Path("t.sav").read_bytes())
    struct.pack_into("<i", content, 76, 5)
    Path("t.sav").write_bytes(content)
    return rows


def test_a_labelled_files_rows_score_alike_in_every_form():
    rows = labelled_file()
    said = run(f"fit t.sav --features a,plan,hours {QUICK}").output
    assert "weights in 'wt', as the file declares" in said
    weights = rows.wt.fillna(0)
    assert meets(clusters("o/labels.csv"), {"sex": rows.sex}, {"min_parity": 0.95}, weights=weights)
    rows.to_csv("codes.csv", index=False)
    rows.to_parquet("codes.parquet")
    found = []
    for file in ("t.sav", "codes.csv", "codes.parquet", "o/labels.csv"):
        done = run(f"predict o/model.hfdp {file} --out p.csv --force")
        assert "Warning" not in done.output
        found.append(
            (pd.read_csv("p.csv").iloc[:, -2:].values.tolist(), done.stdout.splitlines()[-1])
        )
    assert found == [found[0]] * 4
    sql = run("export o/model.hfdp o/labels.csv --scorecard --format sql")
    assert 'NULLIF("hours", 99)' in sql.stdout
    assert "Warning" not in sql.stderr

    rows.drop(columns="wt").to_csv("bare.csv", index=False)
    said = run("predict o/model.hfdp bare.csv --fair --out p.csv --force").output
    assert "By weight it was not checked" in said
    assert "and meet" not in said


@pytest.mark.parametrize(
    ("flags", "said"),
    [
        ("--weight ''", "Groups: "),
        ("--min-parity 1", "each row counts once, as --min-parity 1 needs whole rows"),
        ("--describe wt", "each row counts once, as the flags give that column another role"),
    ],
)
def test_a_declared_weight_gives_way_to_the_flags(flags, said):
    labelled_file()
    output = run(f"fit t.sav --group sex --dry-run {flags}").output
    assert said in output
    assert "count by their weights" not in output
    assert "wt" not in features(output)


def test_the_fits_decimal_mark_settles_a_doubt_and_gives_way_to_proof():
    spend = np.where(KIND, 9000, 1500) + np.arange(N)
    german = PEOPLE.assign(spend=[f"{own:,}".replace(",", ".") for own in spend]).drop(columns="a")
    german.to_csv("t.csv", sep=";", index=False)
    run(f"fit t.csv --decimal , {QUICK} --min-parity 0")
    german.assign(spend=spend + 0.25).to_csv("points.csv", index=False)
    for file in ("t.csv", "o/labels.csv", "points.csv"):
        said = run(f"predict o/model.hfdp {file} --out p.csv --force").output
        assert pd.read_csv("p.csv").iloc[:, -2].tolist() == clusters("o/labels.csv")
        assert ("As in the fit, the decimal mark is ','" in said) == (file != "points.csv")


def test_export_says_when_a_files_labels_are_not_the_fits():
    plan(PEOPLE)
    run(f"fit t.csv {QUICK}")
    pd.read_csv("o/labels.csv").eval("cluster = 1 - cluster").to_csv("other.csv", index=False)
    said = run("export o/model.hfdp other.csv").stderr
    assert float(re.search(r"agrees with that column in ([\d.]+)%", said)[1]) < 10


def test_the_name_of_the_output_chooses_its_format():
    plan(PEOPLE)
    run(f"fit t.csv {QUICK}")
    run("predict o/model.hfdp t.csv --out p.csv")
    read_workbook = partial(pd.read_excel, engine="openpyxl")
    for name, read in (("p.xlsx", read_workbook), ("p.parquet", pd.read_parquet)):
        run(f"predict o/model.hfdp t.csv --out {name}")
        pd.testing.assert_frame_equal(read(name), pd.read_csv("p.csv"), check_dtype=False)
        run(f"export o/model.hfdp t.csv --scorecard --out card{name}")
        assert "a" in read(f"card{name}")["column"].tolist()
    assert "p.sav is CSV" in run("predict o/model.hfdp t.csv --out p.sav").stderr


def typeset(text):
    return text.replace("-", "–").replace("'", "’")


def typed_in_two_ways():
    """A table as it was typed, and with a word processor's marks in its first rows."""
    rng = np.random.default_rng(1)
    options = np.array(["Friend's car", "E-bike", "Bus"])
    typed = PEOPLE.assign(
        sex=rng.choice(["f", "m", "non-binary"], N),
        band=rng.choice(["18-24", "25-34", "35-44"], N),
        rating=rng.choice(["1 - Poor", "2", "3", "4 - Good"], N),
        school=rng.choice(["Master's", "High-school", "Can't tell"], N),
        modes=[";".join(options[row]) or "Bus" for row in rng.random((N, 3)) < 0.5],
    )
    mixed, texts = typed.copy(), typed.columns.drop("a")
    mixed.loc[:70, texts] = typed.loc[:70, texts].map(typeset)
    return typed, mixed


def test_typeset_dashes_and_apostrophes_make_no_new_levels_groups_or_options():
    typed, mixed = typed_in_two_ways()
    flags = f'--features a,band,rating,school,modes --missing "Can\'t tell" {QUICK}'
    found = []
    for table in (typed, mixed):
        table.to_csv("t.csv", index=False)
        said = run(f"fit t.csv {flags}").output
        found.append((load("o/model.hfdp").feature_types_, clusters("o/labels.csv")))
    assert found[1] == found[0]
    assert found[1][0]["band"] == found[1][0]["rating"] == "ordinal"
    assert "other spellings count as '18-24'" in said

    typed.to_csv("typed.csv", index=False)
    run("predict o/model.hfdp typed.csv --out typed_out.csv")
    run("predict o/model.hfdp t.csv --out mixed_out.csv")
    assert clusters("mixed_out.csv") == clusters("typed_out.csv")
    sql = run("export o/model.hfdp t.csv --scorecard --format sql --dialect sqlite").stdout
    with closing(sqlite3.connect(":memory:")) as database:
        mixed.to_sql("people", database)
        placed = [row[0] for row in database.execute(f"SELECT {sql} FROM people")]
    assert placed == clusters("typed_out.csv")


def test_marks_that_stand_alone_are_different_answers():
    signs = np.resize(["–", "-", "+", "++"], N)
    PEOPLE.assign(vote=signs).to_csv("t.csv", index=False)
    assert "other spellings" not in run(f"fit t.csv --features a,vote {QUICK}").output


def test_a_model_that_knows_both_spellings_keeps_them_apart():
    table = PEOPLE.assign(band=np.where(KIND, "18-24", "18–24"))
    model = FairKMeans(2, random_state=0).fit(table[["band"]], sensitive_features=table["sex"])
    model.save("m.hfdp")
    table.to_csv("t.csv", index=False)
    run("predict m.hfdp t.csv --out p.csv")
    expected = model.predict(table[["band"]], sensitive_features=table["sex"])
    assert clusters("p.csv") == expected.tolist()
    assert len(set(expected)) == 2


@pytest.mark.parametrize("label", ["Später…", "Won´t tell", "Wave ²"])
def test_a_declared_missing_code_is_missing_whatever_its_labels_characters(label):
    codes = np.resize([1.0, 2.0, 3.0, 9.0], N)
    pyreadstat.write_sav(
        PEOPLE.assign(q=codes),
        "t.sav",
        variable_value_labels={"q": {1: "Red", 2: "Green", 3: "Blue", 9: label}},
        missing_ranges={"q": [9]},
    )
    run(f"fit t.sav --features a,q {QUICK}")
    assert set(load("o/model.hfdp")._result.schema.features[1].levels) == {"Red", "Green", "Blue"}
