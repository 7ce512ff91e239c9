"""Every parity, size and agreement that the commands print, against counts made here.

Each seed draws a table and a combination of flags, and goes through every command.
"""

import json
import re
import shlex
import sqlite3
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

from hfdp.cli import app

from reference import long_but

pytestmark = pytest.mark.usefixtures("few_refits")

CUTS, POOL_UNDER, UNKNOWN_AGE = [35, 55], 45, 0
FEATURES = "a,b,plan"
FURTHER_FITS = "--no-stability --no-compare --jobs 1"
ROUNDING = 1e-13


def people(rng, n_rows):
    """Three types, over which sex, age and the weights are spread unevenly."""
    kind = rng.integers(3, size=n_rows)
    table = pd.DataFrame(5 * np.eye(3)[kind, :2] + rng.normal(size=(n_rows, 2)), columns=["a", "b"])
    age = rng.integers(18, 70, n_rows) + 4 * kind
    race = rng.choice(list("xyuvw"), n_rows, p=[0.5, 0.32, 0.06, 0.06, 0.06])
    return table.round(2).assign(
        plan=np.array(["-none-", "basic", "=plus"])[(kind + (rng.random(n_rows) < 0.3)) % 3],
        sex=np.where(rng.random(n_rows) < 0.4 + 0.1 * kind, "f", "m"),
        age=np.where((kind == 0) & (rng.random(n_rows) < 0.3), UNKNOWN_AGE, age),
        race=np.where(rng.random(n_rows) < 0.04, None, race),
        w=(rng.lognormal(0.2 * kind, 0.4) * (rng.random(n_rows) > 0.05)).round(2),
    )


@dataclass
class Case:
    columns: list
    each: bool
    weighted: bool
    parity: float
    sizes: tuple
    method: str
    blind: bool
    kept_races: list

    @classmethod
    def draw(cls, rng, table):
        columns = [["sex"], ["age"], ["race"], ["sex", "age"], ["age", "race"]][rng.integers(5)]
        counts = table["race"].value_counts()
        return cls(
            columns,
            each=len(columns) > 1 and ("race" in columns or rng.random() < 0.5),
            weighted=rng.random() < 0.5,
            parity=rng.choice([0.7, 0.8, 0.9]),
            sizes=[(0, 1), (0, 1), (0.3, 1), (0, 0.35), (0.25, 0.4)][rng.integers(5)],
            method=rng.choice(["kmeans", "em", "em --no-adaptive", "gibbs --warmup 5 --draws 10"]),
            blind=rng.random() < 0.15,
            kept_races=list(counts.index[counts >= POOL_UNDER]),
        )

    @property
    def group_flags(self):
        flags = [f"--group {name}" for name in self.columns] + [f"--min-parity {self.parity}"]
        flags += [f"--bands age=35,55 --exempt {UNKNOWN_AGE}"] * ("age" in self.columns)
        flags += [f"--pool-under {POOL_UNDER}"] * ("race" in self.columns)
        return " ".join(flags + ["--protect each"] * self.each + ["--weight w"] * self.weighted)

    @property
    def fit_flags(self):
        least, most = self.sizes
        flags = [f"--features {FEATURES} --clusters 3 --method {self.method}"]
        flags += [f"--min-cluster-size {least}"] * (least > 0)
        flags += [f"--max-cluster-size {most}"] * (most < 1)
        return " ".join(flags + ["--blind"] * self.blind)

    def weights(self, table):
        return table["w"] if self.weighted else pd.Series(1.0, table.index)

    def groups(self, table):
        """Those that the bound is on, with no value where a row is not counted."""
        derived = {
            "sex": table["sex"],
            "age": pd.Series(np.digitize(table["age"], CUTS)).mask(table["age"] == UNKNOWN_AGE),
            "race": table["race"].where(table["race"].isin([*self.kept_races, np.nan, None]), "o"),
        }
        frame = pd.DataFrame({name: derived[name] for name in self.columns})
        if self.each:
            return [frame[name] for name in frame]
        return [frame.groupby(self.columns).ngroup().where(frame.notna().all(axis=1))]

    def parity_of(self, table, labels):
        worst, weights = 1.0, self.weights(table)
        for groups in self.groups(table):
            sums = weights.groupby([groups, np.asarray(labels)]).sum().unstack(fill_value=0)
            rates = sums.div(sums.sum(axis=1), axis=0)
            worst = min(worst, (rates.min() / rates.max()).min())
        return worst

    def meets(self, table, labels):
        shares = pd.Series(labels).value_counts(normalize=True)
        is_sized = shares.between(*self.sizes).all()
        return bool(is_sized and self.parity_of(table, labels) >= self.parity - ROUNDING)


def run(line, *codes):
    result = CliRunner().invoke(app, shlex.split(line), catch_exceptions=False)
    assert result.exit_code in (0, *codes), f"{line}\n{result.output}"
    return result


def is_rounded_down(said, pattern, truth, unit):
    """Figures of fairness are printed to the `unit` below."""
    printed = float(re.search(pattern, " ".join(said.split()))[1])
    assert -1e-7 <= truth - printed <= unit + 1e-7, (printed, truth, said)
    return True


def check_fit(case, table, said):
    labels = pd.read_csv("o/labels.csv")["cluster"]
    parity, sizes = case.parity_of(table, labels), np.bincount(labels).tolist()
    assert case.meets(table, labels)
    assert len(sizes) == 3
    assert is_rounded_down(said, r"at least ([\d.]+)% as well", 100 * parity, 0.1)
    page = Path("o/report.html").read_text(encoding="utf-8")
    assert is_rounded_down(page, r"Reached parity ([\d.]*\d)", parity, 1e-4)
    assert f"3 segments in {len(table)} rows" in said
    rows, percents = np.array(re.findall(r"^\d  .* (\d+) +(\d+)% *$", said, re.M), int).T
    weights = np.bincount(labels, case.weights(table))
    assert rows.tolist() == sizes
    np.testing.assert_allclose(percents, 100 * weights / weights.sum(), atol=0.75)
    summary = json.loads(Path("o/summary.json").read_text())
    assert summary["parity"] == pytest.approx(parity)
    assert [own["estimate"] for own in summary["clusters"] if own["name"] == "rows"] == sizes
    return labels


def check_predict(case, table, flags):
    said = run(f"predict o/model.hfdp {flags} --out p.csv --force").stdout
    labels = pd.read_csv("p.csv")["cluster"]
    assert is_rounded_down(said, r"have parity ([\d.]+),", case.parity_of(table, labels), 1e-4)
    assert (", and meet" in said) == case.meets(table, labels)
    return labels


def check_export(case, table, labels, flags):
    done = run(f"export o/model.hfdp o/labels.csv --format sql --dialect sqlite {flags}", 2)
    if done.exit_code:
        assert "No scorecard" in done.stderr
        return
    with closing(sqlite3.connect(":memory:")) as database:
        table.to_sql("people", database)
        placed = pd.read_sql(f"SELECT {done.stdout} AS segment FROM people", database)["segment"]
    agreement = np.average(placed == labels, weights=case.weights(table))
    assert is_rounded_down(done.stderr, r"puts? ([\d.]+)%", 100 * agreement, 0.1)
    assert is_rounded_down(done.stderr, r"parity ([\d.]*\d)", case.parity_of(table, placed), 1e-4)
    assert ("by weight" in done.stderr) == case.weighted


def check_audit(case, table, labels, file):
    line, parity = (
        f"audit {file} --labels cluster {case.group_flags}",
        case.parity_of(table, labels),
    )
    done = run(line, 1)
    assert is_rounded_down(done.stdout, r"Parity ([\d.]+),", parity, 1e-4)
    assert done.exit_code == (parity < case.parity - ROUNDING)
    printed = re.search(r"^ *rows +([\d ]+)$", done.stdout, re.M)[1]
    assert list(map(int, printed.split())) == labels.value_counts().sort_index().tolist()
    assert json.loads(run(f"{line} --json", 1).stdout)["parity"] == pytest.approx(parity)


def drawn(seed):
    rng = np.random.default_rng(seed)
    table, batch = people(rng, 400), people(rng, 300)
    return table, batch, Case.draw(rng, table)


def go_through(seed):
    table, batch, case = drawn(seed)
    table.to_csv("t.csv", index=False)
    batch.to_csv("new.csv", index=False)
    line = f"fit t.csv {case.group_flags} {case.fit_flags} {FURTHER_FITS}"
    fitted = run(f"{line} --out o", *[2] * case.blind)
    if fitted.exit_code:
        assert "No blind rule" in fitted.stderr
        return
    labels = check_fit(case, table, fitted.stdout)
    assert case.meets(batch, check_predict(case, batch, "new.csv --fair"))
    check_predict(case, batch, "new.csv")
    check_audit(case, table, check_predict(case, table, "t.csv"), "p.csv")
    check_audit(case, table, labels, "o/labels.csv")
    check_export(case, table, labels, "")
    check_export(case, table, labels, "--scorecard")
    edits = f"--merge 1,2 --split 1 --order-by a {FURTHER_FITS}"
    revised = run(f"revise o/model.hfdp {edits} --out o --force", 2)
    if revised.exit_code:
        assert "cannot be split" in revised.stderr
        return
    new = check_fit(case, table, revised.stdout)
    assert new[labels == 0].nunique() == 1
    check_export(case, table, new, "--scorecard")


@pytest.mark.parametrize("seed", long_but([0, 1, 2, 3, 4, 5, 7, 8], range(150)))
def test_every_printed_figure_is_true(tmp_path, monkeypatch, seed):
    monkeypatch.chdir(tmp_path)
    go_through(seed)


@pytest.mark.slow
def test_a_figure_that_forgets_the_weights_is_caught(tmp_path, monkeypatch):
    def equal_weights(parser, *rest):
        return np.ones(len(parser.table.cells))

    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("hfdp.cli.model_input._read_weights", equal_weights)
    with pytest.raises(AssertionError, match="have parity"):
        go_through(next(seed for seed in range(99) if drawn(seed)[2].weighted))
