import json
import os
import re
import shutil
import subprocess
from dataclasses import replace
from urllib.parse import unquote

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

from hfdp import HFDP, FairKMeans, report, stability

from reference import counts, short_chains, simulation

pytestmark = [short_chains, pytest.mark.usefixtures("few_refits")]

X, _, _ = simulation(0, rows=360)
FRAME = pd.DataFrame(X, columns=["<script>alert(1)</script>", "$\\oops$ {{ 7*7 }}"])
GROUPS = np.array([f"_<b>{n}</b> 组" for n in range(12)])[np.arange(720) % 12]
CHROMIUM = (
    shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
)
PROBE = """<iframe src="report.html" width="WIDTH" height="800"></iframe><pre></pre><script>
onload = () => { const page = frames[0].document; document.querySelector("pre").textContent =
  encodeURIComponent(JSON.stringify({
    scripts: page.scripts.length, text: page.body.innerText,
    overflow: page.documentElement.scrollWidth - page.documentElement.clientWidth,
    cutOff: [...page.querySelectorAll(".wide")].filter(e => e.scrollWidth > e.clientWidth).length,
    images: [...page.images].map(image => [image.naturalWidth > 0, image.src.slice(0, 5)]),
  })); };
</script>"""


@pytest.fixture(scope="module")
def model():
    return HFDP(min_parity=0.9, n_warmup=20, n_draws=50, random_state=0).fit(
        FRAME, sensitive_features=GROUPS
    )


def test_the_report_grades_the_segments_if_it_is_given_their_stability(tmp_path, model):
    found = stability(model, FRAME, sensitive_features=GROUPS, n_resamples=3, random_state=0)
    report.write_report(model, tmp_path / "graded.html", stability=found)
    report.write_report(model, tmp_path / "plain.html")
    assert found.verdict in (tmp_path / "graded.html").read_text()
    assert "were not graded" in (tmp_path / "plain.html").read_text()
    with pytest.raises(ValueError, match="stability is of 1 clusters"):
        report.write_report(model, tmp_path / "x.html", stability=replace(found, clusters=[1.0]))


needs_browser = pytest.mark.skipif(not CHROMIUM, reason="Chromium is not installed")


def in_browser(tmp_path, width):
    """What the probe finds of `report.html`."""
    (tmp_path / "probe.html").write_text(PROBE.replace("WIDTH", str(width)))
    flags = ["headless", "disable-gpu", "disable-quic", "no-first-run", "disable-sync", "dump-dom"]
    flags += [
        "disable-background-networking",
        "disable-component-update",
        "allow-file-access-from-files",
    ]
    flags += [f"user-data-dir={tmp_path / 'profile'}", "host-resolver-rules=MAP * ~NOTFOUND"]
    flags += ["no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0)
    command = [CHROMIUM, *(f"--{flag}" for flag in flags), (tmp_path / "probe.html").as_uri()]
    shown = subprocess.run(command, capture_output=True, text=True, timeout=120, check=True).stdout
    return json.loads(unquote(re.search("<pre>(.*)</pre>", shown)[1]))


@pytest.mark.slow
@needs_browser
def test_the_page_in_a_browser(tmp_path, model):
    report.write_report(model, tmp_path / "report.html", FRAME, sensitive_features=GROUPS)
    sections = ["Fair?", "Trust it?", "who they are", "The segments", "A map of the rows"]
    sections += ["Fairness", "What fairness cost", "How sure", "How many segments", "What was done"]
    for width in (375, 1280):
        page = in_browser(tmp_path, width)
        assert (page["scripts"], page["overflow"]) == (0, 0)
        assert page["images"] == [[True, "data:"]] * 4
        assert all(text in page["text"] for text in (*FRAME.columns, *GROUPS, "min_parity=0.9"))
        places = [page["text"].index(f"\n{own}" if own[0] == "T" else own) for own in sections]
        assert places == sorted(places)
        assert not re.search("R-hat|n_warmup", page["text"][: places[-1]])


@pytest.mark.slow
@needs_browser
def test_ten_segments_of_forty_features_fit_a_laptop(tmp_path):
    rng = np.random.default_rng(0)
    means = rng.normal(14, 1, size=(10, 40))[np.arange(600) // 60]
    names = [f"total_amount_spent_in_category_{j}" for j in range(40)]
    wide, sex = pd.DataFrame(rng.lognormal(means, 0.3), columns=names), ["f", "m"] * 300
    model = FairKMeans(10, standardize=True, n_init=1, random_state=0).fit(
        wide, sensitive_features=sex
    )
    report.write_report(model, tmp_path / "report.html", wide, sensitive_features=sex)
    page = in_browser(tmp_path, 1280)
    assert (page["overflow"], page["cutOff"]) == (0, 0)
    assert all(name in page["text"] for name in names)


def test_the_page_shows_no_single_persons_values(tmp_path):
    table = pd.DataFrame({"income": np.random.default_rng(0).normal(5e6, 1e6, 300).round()})
    sex = ["f", "m"] * 150
    model = FairKMeans(3, random_state=0).fit(table, sensitive_features=sex)
    report.write_report(model, tmp_path / "r.html", table, sensitive_features=sex)
    page = (tmp_path / "r.html").read_text(encoding="utf-8")
    assert "least certain" in page
    assert not any(f"{income:,.0f}" in page for income in table.income)


@pytest.mark.parametrize("wrong", ["order", "groups"])
def test_other_rows_than_the_fits_are_refused(tmp_path, model, wrong):
    rows = (
        FRAME.sample(frac=1, random_state=0).reset_index(drop=True) if wrong == "order" else FRAME
    )
    groups = np.sort(GROUPS) if wrong == "groups" else GROUPS
    with pytest.raises(ValueError, match="not the rows that the model was fitted on"):
        report.write_report(model, tmp_path / "r.html", rows, sensitive_features=groups)


def test_a_notebook_gets_tables_in_which_the_users_names_are_only_text(model):
    graded = stability(model, FRAME, sensitive_features=GROUPS, n_resamples=1, random_state=0)
    shown = model.summary()._repr_html_()
    assert f"<td>{np.bincount(model.labels_)[0]}<br>" in shown
    assert "mean &lt;script&gt;alert(1)" in shown
    assert not re.search("<script|<b>", shown)
    assert model._repr_html_().endswith(shown)
    assert model._repr_mimebundle_()["text/html"].endswith(shown)
    assert "Jaccard" in graded._repr_html_()
    assert "Asked for" not in HFDP()._repr_html_()


def test_the_page_escapes_and_refers_to_nothing_outside(tmp_path, model):
    report.write_report(model, tmp_path / "report.html", title="<i>")
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert not re.search(r"<script|<i>|<b>\d+</b> 组|https?:|href=", page)


def test_the_plots_draw_the_models_figures_on_given_axes(model):
    shares, centres, of_k = Figure().subplots(3)
    assert report.plot_shares(model, shares) is shares
    rates = counts(model.labels_, GROUPS) / 60
    np.testing.assert_allclose(
        [line.get_xdata() for line in shares.lines[:12]], rates / rates.max(axis=0)
    )
    assert len(shares.get_legend().texts) == 13
    report.plot_centres(model, FRAME.columns[1], centres)
    np.testing.assert_allclose(centres.lines[0].get_xdata(), model.cluster_centers_[:, 1])
    assert sum(
        bar.get_height() for bar in report.plot_n_clusters(model, of_k).patches
    ) == pytest.approx(1)
