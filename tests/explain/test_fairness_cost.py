"""Each figure of "What fairness cost", against a calculation from the public functions."""

import json
import re
from itertools import permutations

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

from hfdp import HFDP, FairKMeans, load, metrics, report
from hfdp.cli import app

pytestmark = pytest.mark.usefixtures("few_refits")

N = 600
RNG = np.random.default_rng(0)
SEX, OLD = RNG.choice(["f", "m"], N), RNG.random(N) < 0.4
X = pd.DataFrame(
    {
        "height": RNG.normal(160 + 30 * (SEX == "m"), 4),
        "income": RNG.lognormal(10 + 0.5 * (SEX == "m"), 0.7),
        "age": RNG.normal(30 + 30 * OLD, 4),
    }
)


def explained(labels):
    return float((1 - (X - X.groupby(labels).transform("mean")).var() / X.var()).mean())


def moved(labels, other):
    shared = pd.crosstab(labels, other).to_numpy()
    pairings = permutations(range(shared.shape[1]), len(shared))
    return 1 - max(shared[range(len(shared)), list(own)].sum() for own in pairings) / N


def cells(page, table):
    html = re.search(rf'<table id="{table}".*?<tbody>(.*?)</tbody>', page, re.DOTALL)[1]
    return [re.findall("<td>(.*?)</td>", row) for row in html.split("</tr>")[:-1]]


@pytest.mark.slow
@pytest.mark.parametrize("first", ["f", "m"])
def test_groups_far_apart(tmp_path, monkeypatch, first):
    monkeypatch.chdir(tmp_path)
    X.assign(sex=SEX).sort_values("sex", ascending=first == "f").to_csv("t.csv", index_label="id")
    line = "fit t.csv --group sex --exclude id --method em --out o"
    assert CliRunner().invoke(app, line.split(), catch_exceptions=False).exit_code == 0
    labels = pd.read_csv("o/labels.csv").sort_values("id").cluster.to_numpy()
    page = (tmp_path / "o/report.html").read_text(encoding="utf-8")

    count = labels.max() + 1
    options = {"method": "em", "n_chains": 1, "random_state": 0}
    with pytest.warns(UserWarning, match="nothing is being balanced"):
        blind = [HFDP(n, min_clusters=2, **options).fit_predict(X) for n in (None, count)]
    parities = [metrics.parity(own, sensitive_features=SEX) for own in (labels, *blind)]
    assert parities[1] < 0.02
    assert "Segments that ignore the groups would reach 0%" in page
    counts, parity, variance, elsewhere = cells(page, "cost")
    assert list(map(int, counts)) == [count, 4, count]
    assert list(map(float, parity)) == pytest.approx(parities, abs=1e-4)
    assert variance == [f"{explained(own):.1%}" for own in (labels, *blind)]
    assert elsewhere == ["", *(f"{moved(labels, own):.1%}" for own in blind)]

    model = load("o/model.hfdp")
    as_f, as_m = (model.predict(X, sensitive_features=[group] * N) for group in "fm")
    assert f"{np.mean(as_f != as_m):.1%} of the rows would get another segment" in page
    assert f"({np.sum(as_f != as_m)} rows)" in page

    shifts = json.loads((tmp_path / "o/summary.json").read_text())["fairness_cost"]["shifts"]
    heights, middle = (
        X.height.groupby(SEX).mean() - X.height.mean(),
        np.exp(np.log(X.income).mean()),
    )
    assert shifts["height"] == pytest.approx(heights.to_dict(), abs=0.2)
    assert shifts["income"]["m"] - shifts["income"]["f"] == pytest.approx(0.5 * middle, rel=0.2)
    shown = [float(row[0]) for row in cells(page, "shifts")]
    assert shown == pytest.approx(heights.tolist(), abs=0.3)


def test_k_means_takes_nothing_out_and_says_so(tmp_path):
    model = FairKMeans(2, standardize=True, random_state=0).fit(X, sensitive_features=SEX)
    report.write_report(model, tmp_path / "r.html", X, sensitive_features=SEX)
    page = (tmp_path / "r.html").read_text(encoding="utf-8")
    with pytest.warns(UserWarning, match="nothing is being balanced"):
        blind = FairKMeans(2, standardize=True, random_state=0).fit_predict(X)
    assert cells(page, "cost")[2] == [f"{explained(own):.1%}" for own in (model.labels_, blind)]
    assert "No differences between the groups were taken out" in page
