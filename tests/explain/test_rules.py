"""The exported SQL, run in SQLite, gives exactly the tree's labels."""

import sqlite3

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from typer.testing import CliRunner

from hfdp import HFDP, FairKMeans, metrics, rules
from hfdp.cli import app
from hfdp.explain.tree import round_between

from reference import RULE_FALLS_SHORT, may_warn

ODD_VALUES = np.array(["O'Brien", 'say "hi"', "a'); DROP TABLE t; --", "née", "100%"], dtype=object)
SCALE = np.array(["never", "rarely", "sometimes", "often", "always"], dtype=object)


def awkward_table(seed, n_rows=400):
    """Every column tells a little of four segments, and has gaps."""
    rng = np.random.default_rng(seed)
    truth = rng.integers(4, size=n_rows)

    def codes(count):
        sure = rng.random(n_rows) < 0.6
        return np.where(
            sure, rng.permutation(count)[truth % count], rng.integers(count, size=n_rows)
        )

    table = pd.DataFrame(
        {
            'the "best" income': rng.lognormal(truth / 2, 0.6) * 1e-5,
            "owner's name": ODD_VALUES[codes(5)],
            "select": (rng.normal(truth % 2, 0.5) * 10).round(1).astype(np.float32),
            "how often": SCALE[codes(5)],
            "tier": pd.Categorical(10 * codes(3)),
            "flag": pd.array(codes(2) == 1, dtype="boolean"),
            7: pd.array(rng.poisson(3 * (truth // 2) + 1), dtype="Int64"),
        }
    )
    gaps = rng.random(table.shape) < 0.25 * rng.random((4, table.shape[1]))[truth]
    return table.mask(gaps), rng.choice(["f", "m"], n_rows)


def run_sql(table, sql):
    connection = sqlite3.connect(":memory:")
    table.to_sql("t", connection, index=False)
    found = connection.execute(f"SELECT {sql} FROM t ORDER BY rowid").fetchall()
    connection.close()
    return np.array(found)[:, 0]


@pytest.mark.parametrize("seed", range(12))
def test_sql_gives_the_trees_labels(seed):
    X, sex = awkward_table(seed)
    if seed % 3:
        X = X.iloc[:, np.random.default_rng(seed).permutation(7)[:3]]
    model = FairKMeans(5, standardize=True, n_init=1, random_state=0).fit(X, sensitive_features=sex)
    found = rules(model, X, sensitive_features=sex, max_rules=30)
    np.testing.assert_array_equal(run_sql(X, found.sql), found.labels)
    assert found.n_rules > 4
    assert found.agreement == np.mean(found.labels == model.labels_) > 0.6
    assert found.parity == metrics.parity(found.labels, sensitive_features=sex)
    assert "no guarantee" in repr(found)


def test_a_plain_division_gives_short_round_rules():
    rng = np.random.default_rng(0)
    rich, sex = np.arange(400) // 2 % 2 == 1, ["f", "m"] * 200
    X = pd.DataFrame({"noise": rng.normal(size=400), "income": rng.normal(30e3 + 40e3 * rich, 3e3)})
    model = HFDP(method="em", random_state=0).fit(X, sensitive_features=sex)
    found, high = rules(model, X, sensitive_features=sex), model.labels_[2]
    assert found.text.splitlines() == [
        f'if "income" <= 50000: segment {1 - high} (200 rows, 100% right)',
        f'if "income" > 50000: segment {high} (200 rows, 100% right)',
    ]
    assert (found.agreement, found.parity, found.n_rules) == (1, 1, 2)
    one = rules(model, X, sensitive_features=sex, max_rules=1)
    assert set(run_sql(X, one.sql)) == set(one.labels)
    assert "No rule leads to segment" in one.verdict


@may_warn(RULE_FALLS_SHORT)
def test_an_unseen_value_goes_where_a_missing_one_does():
    X, sex = awkward_table(0)
    X = X[["owner's name", "how often"]]
    model = FairKMeans(4, standardize=True, random_state=0).fit(X, sensitive_features=sex)
    sql = rules(model, X, sensitive_features=sex).sql
    assert X.isna().any().all()
    np.testing.assert_array_equal(run_sql(X.fillna("unheard of"), sql), run_sql(X, sql))


@given(
    st.floats(allow_nan=False, allow_infinity=False),
    st.floats(allow_nan=False, allow_infinity=False),
)
def test_a_round_border_always_divides_its_two_values(one, other):
    low, high = sorted((one, other))
    assert low == high or low <= round_between(low, high) < high


def test_the_command_exports_what_sqlite_runs(tmp_path, monkeypatch, few_refits):
    monkeypatch.chdir(tmp_path)
    X, sex = awkward_table(3)
    table = X.assign(sex=sex).fillna({7: 99}).rename(columns=str)
    table.loc[::7, "owner's name"] = table["owner's name"][::7].str.upper()
    table.to_csv("t.csv", index=False)

    def run(*words):
        result = CliRunner().invoke(app, [*words, "--missing", "99"], catch_exceptions=False)
        assert result.exit_code == 0, result.output
        return result

    features = ",".join(table.columns[:-1])
    run(
        *["fit", "t.csv", "--group", "sex", "--method", "kmeans", "--clusters", "5", "--out", "o"],
        "--features",
        features,
    )
    shown = run("export", "o/model.hfdp", "o/labels.csv", "--format", "sql", "--max-rules", "25")
    loaded, labels = pd.read_csv("t.csv"), pd.read_csv("o/labels.csv").cluster
    agreement = np.mean(run_sql(loaded, shown.stdout) == labels)
    assert f"put {np.floor(1000 * agreement + 1e-9) / 10:g}% of these rows" in shown.stderr
    assert "no guarantee" in shown.stderr
    assert agreement > 0.7
    assert "Wrote" in run("export", "o/model.hfdp", "t.csv", "--out", "rules.txt").stdout
    text = (tmp_path / "rules.txt").read_text(encoding="utf-8")
    assert text.startswith("if ")
    assert text.endswith("END\n")
