"""The sentences that the report and the terminal open with."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

from hfdp import HFDP, stability
from hfdp.cli import app
from hfdp.estimators.base import result_of
from hfdp.report.verdict import Verdict

RNG = np.random.default_rng(0)
TRUTH, SEX = np.repeat([0, 1, 2], 100), np.tile(["f", "m"], 150)
NOISE = pd.DataFrame(RNG.normal(size=(300, 2)), columns=["net worth", "b"])


@pytest.mark.parametrize(
    ("centres", "is_decided"),
    [([[0, 0], [9, 0], [18, 0]], True), ([[0, 0], [9, 0], [0, 9]], False)],
)
def test_a_column_that_alone_gives_the_labels_is_named(tmp_path, centres, is_decided):
    (NOISE + np.array(centres)[TRUTH]).assign(sex=SEX).to_csv(tmp_path / "t.csv", index=False)
    line = ["fit", str(tmp_path / "t.csv"), "--group", "sex", "--out", str(tmp_path / "out")]
    run = CliRunner().invoke(app, [*line, "--method", "em", "--no-stability"])
    shown = " ".join(run.stdout.split())
    assert "Found? 3 segments" in shown
    assert ("The column “net worth” alone gives" in shown) == is_decided
    assert ("add --exclude 'net worth'" in shown) == is_decided


def test_segments_are_trusted_only_if_nearly_every_refit_gives_them():
    X = NOISE + 9 * np.eye(3)[TRUTH, :2]
    model = HFDP(method="em", random_state=0).fit(X, sensitive_features=SEX)
    graded = stability(model, X, sensitive_features=SEX, n_resamples=5, random_state=0)
    assert Verdict.of(result_of(model), graded, None).answers[-1].short == "Yes."
    answer = Verdict.of(result_of(model), replace(graded, n_agreeing=4), None).answers[-1]
    assert answer.short == "In part."
    assert "1 of them divided the rows quite differently" in answer.reason


def test_what_fairness_cost_is_told_of_one_fit_without_the_groups(tmp_path, monkeypatch):
    """Left to itself that fit has four segments, and held to three it has the fair ones."""

    def label(settings, schema, data, n_counted):
        segments = (data.X > 4.5) @ [1, 2]
        is_apart = (data.groups.codes * segments == 2) & (not settings.fixed)
        return np.where(is_apart, 3, segments)

    monkeypatch.setattr("hfdp.explain.fairness_cost._label_as_one_group", label)
    monkeypatch.setattr("hfdp.explain.explanation._counts_around", lambda count: [count])
    (NOISE + 9 * np.eye(3)[TRUTH, :2]).assign(sex=SEX).to_csv(tmp_path / "t.csv", index=False)
    line = ["fit", str(tmp_path / "t.csv"), "--group", "sex", "--out", str(tmp_path / "out")]
    shown = CliRunner().invoke(app, [*line, "--method", "em", "--no-stability"]).stdout
    summary = json.loads((tmp_path / "out/summary.json").read_text())
    free, held = summary["fairness_cost"]["ignoring_groups"]
    assert (free["parity"], held["parity"]) == (0, 1)
    assert "ignore the groups would reach about the same" in shown
    page = (tmp_path / "out/report.html").read_text(encoding="utf-8")
    assert f"<td>{held['variance_explained']:.1%}</td></tr>" in page
