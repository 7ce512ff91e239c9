"""The exported SQL, run in a database, gives exactly the tree's labels."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from typer.testing import CliRunner

from hfdp import HFDP, FairKMeans, metrics, rules
from hfdp.cli import app
from hfdp.explain.tree import round_between

from databases import awkward_table
from reference import RULE_FALLS_SHORT, may_warn


@pytest.mark.parametrize("seed", range(12))
def test_sql_gives_the_trees_labels(database, seed):
    X, sex = awkward_table(seed)
    if seed % 3:
        X = X.iloc[:, np.random.default_rng(seed).permutation(7)[:3]]
    model = FairKMeans(5, standardize=True, n_init=1, random_state=0).fit(X, sensitive_features=sex)
    found = rules(model, X, sensitive_features=sex, max_rules=30, dialect=database.dialect)
    np.testing.assert_array_equal(database.run(X, found.sql), found.labels)
    assert found.n_rules > 4
    assert found.agreement == np.mean(found.labels == model.labels_) > 0.6
    assert found.parity == metrics.parity(found.labels, sensitive_features=sex)
    assert "no guarantee" in repr(found)


def test_a_plain_division_gives_short_round_rules(database):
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
    one = rules(model, X, sensitive_features=sex, max_rules=1, dialect=database.dialect)
    assert set(database.run(X, one.sql)) == set(one.labels)
    assert "No rule leads to segment" in one.verdict


@may_warn(RULE_FALLS_SHORT)
def test_an_unseen_value_goes_where_a_missing_one_does(database):
    X, sex = awkward_table(0)
    X = X[["owner's\\name", "how often"]]
    model = FairKMeans(4, standardize=True, random_state=0).fit(X, sensitive_features=sex)
    sql = rules(model, X, sensitive_features=sex, dialect=database.dialect).sql
    assert X.isna().any().all()
    np.testing.assert_array_equal(database.run(X.fillna("unheard of"), sql), database.run(X, sql))


@given(
    st.floats(allow_nan=False, allow_infinity=False),
    st.floats(allow_nan=False, allow_infinity=False),
)
def test_a_round_border_always_divides_its_two_values(one, other):
    low, high = sorted((one, other))
    assert low == high or low <= round_between(low, high) < high


def test_the_command_exports_what_the_database_runs(database, tmp_path, monkeypatch, few_refits):
    monkeypatch.chdir(tmp_path)
    X, sex = awkward_table(3)
    table = X.assign(sex=sex).fillna({7: 99}).rename(columns=str)
    table.loc[::7, "owner's\\name"] = table["owner's\\name"][::7].str.upper()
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
    shown = run(
        "export",
        "o/model.hfdp",
        "o/labels.csv",
        "--format",
        "sql",
        "--max-rules",
        "25",
        "--dialect",
        database.dialect,
    )
    loaded, labels = pd.read_csv("t.csv"), pd.read_csv("o/labels.csv").cluster
    agreement = np.mean(database.run(loaded, shown.stdout) == labels)
    assert f"put {np.floor(1000 * agreement + 1e-9) / 10:g}% of these rows" in shown.stderr
    assert "no guarantee" in shown.stderr
    assert agreement > 0.7
    assert "Wrote" in run("export", "o/model.hfdp", "t.csv", "--out", "rules.txt").stdout
    text = (tmp_path / "rules.txt").read_text(encoding="utf-8")
    assert text.startswith("if ")
    assert text.endswith("END\n")
