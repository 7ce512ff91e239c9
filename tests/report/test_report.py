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

from hfdp import HFDP, report, stability

from reference import counts, short_chains, simulation

pytestmark = short_chains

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


@pytest.mark.skipif(not CHROMIUM, reason="Chromium is not installed")
@pytest.mark.parametrize("width", [375, 1280])
def test_the_page_in_a_browser(tmp_path, model, width):
    report.write_report(model, tmp_path / "report.html", FRAME, sensitive_features=GROUPS)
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
    page = json.loads(unquote(re.search("<pre>(.*)</pre>", shown)[1]))
    assert (page["scripts"], page["overflow"]) == (0, 0)
    assert page["images"] == [[True, "data:"]] * 5
    for text in (
        *FRAME.columns,
        *set(GROUPS),
        "What fairness cost",
        "least certain",
        "min_parity=0.9",
    ):
        assert text in page["text"]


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
