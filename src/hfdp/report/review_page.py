"""The page of a review, which like the report needs no network and runs no script."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from hfdp._version import __version__
from hfdp.evidence.review import TRADED_ROWS, Review, answers_of, text_tables
from hfdp.fairness.forecast import parity_range
from hfdp.fairness.intervals import LEVEL
from hfdp.report import drawing
from hfdp.report.findings import Provenance
from hfdp.report.markup import picture, template
from hfdp.report.verdict import groups_text

_BATCH_SIZES = np.geomspace(100, 100_000, 13).round().astype(int).tolist()
_CURVES = {"variance_explained": "Variance explained", "moved": "Rows moved"}


def render_review(found: Review, provenance: Provenance) -> str:
    title, proxies = provenance.title, found.proxies
    without = [("all features", proxies.iloc[0]), (f"without {proxies.index[1]}", proxies.iloc[1])]
    return template("review.html", provenance.terms, {}).render(
        heading=f"Review of the segments of {title}" if title else "Review of the segments",
        found=found,
        result=found.result,
        groups=groups_text(found.result),
        answers=answers_of(found),
        tables=text_tables(found),
        batches=picture(5.6, 2.6, partial(_draw_batches, found)),
        curves=[
            (picture(4.3, 2.5, partial(_draw_curves, found.tradeoff, name)), caption)
            for name, caption in _CURVES.items()
        ],
        without=without if pd.notna(proxies["unbounded_parity"].iloc[1]) else None,
        n_refits=len(found.forecast.held_out),
        traded_rows=TRADED_ROWS,
        command=provenance.command,
        version=__version__,
    )


def _draw_batches(found: Review, ax: Any) -> None:
    """One band is filled and the other outlined, so that they differ on paper too."""
    drawing.prepare_axes(ax)
    ours, fair = (
        np.array([parity_range(found.forecast.batch(n, fair=is_fair), LEVEL) for n in _BATCH_SIZES])
        for is_fair in (False, True)
    )
    colour = drawing.COLOURS[0]
    ax.fill_between(_BATCH_SIZES, *ours.T, color=colour, alpha=0.35, lw=0, label="this rule")
    ax.plot(
        _BATCH_SIZES, fair, color=drawing.COLOURS[2], lw=1.3, label=["a perfectly fair rule", ""]
    )
    for limit in sorted(set(found.result.bound.parity_limits or []) - {0}):
        ax.axhline(limit, color="#333333", ls="--", lw=1, label=f"bound, {limit:g}")
    ax.set(xscale="log", xlim=(_BATCH_SIZES[0], _BATCH_SIZES[-1]), ylim=(0, 1.02))
    ax.set(xlabel="rows in a batch", ylabel=f"parity, {LEVEL:.0%} range")
    ax.xaxis.set_major_formatter("{x:,.0f}")
    ax.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=3, frameon=False, fontsize="small")


def _draw_curves(tradeoff: pd.DataFrame, name: str, ax: Any) -> None:
    from matplotlib.ticker import PercentFormatter

    drawing.prepare_axes(ax)
    found = tradeoff.dropna(subset="parity").sort_values("parity")
    for at, (label, marker) in enumerate([("with the group", "o-"), ("blind", "s--")]):
        rows = found[(found["blind"] == bool(at)) & ~found["this_model"]]
        ax.plot(rows["parity"], rows[name], marker, color=drawing.COLOURS[at], ms=4, label=label)
    model, marked = found[found["this_model"]], found[found["marked"]]
    ax.plot(model["parity"], model[name], "k*", ms=9, label="this model")
    ax.plot(marked["parity"], marked[name], "ko", ms=14, mfc="none", label="fairest for under 1%")
    ax.set_xlabel("parity")
    ax.margins(0.06, 0.12)
    ax.yaxis.set_major_formatter(PercentFormatter(1))
    ax.legend(
        loc="lower left",
        bbox_to_anchor=(0, 1),
        ncols=2,
        frameon=False,
        fontsize="small",
        markerscale=0.7,
    )
