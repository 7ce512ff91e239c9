"""The HTML report: one page that needs no network and runs no script."""

import base64
import io
import os
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from importlib import resources
from pathlib import Path
from typing import Any

import numpy as np

from hfdp._messages import LIBRARY, Note, Terms, word
from hfdp._types import Counts
from hfdp._validation import check_length
from hfdp._version import __version__
from hfdp.data.side_inputs import SideInputs
from hfdp.estimators.base import read_rows, result_of
from hfdp.report import plots
from hfdp.report.evidence import Evidence, cost_of_fairness, least_certain
from hfdp.report.side_by_side import side_by_side
from hfdp.results.formatting import floor_text
from hfdp.results.notes import MovedByBound
from hfdp.results.result import Result
from hfdp.results.stability import Stability

_MOST_PLOTS = 6


@dataclass(frozen=True)
class Provenance:
    """Where a result came from: the `command` that repeats it, and `notes` on reading its file.

    `terms` are those of the reader, who used the library or the command.
    """

    title: str
    command: str
    notes: Sequence[Note] = ()
    terms: Terms = LIBRARY


def write_report(
    model: Any,
    path: str | os.PathLike[str],
    X: Any = None,
    *,
    sensitive_features: Any = None,
    group_probabilities: Any = None,
    covariates: Any = None,
    stability: Stability | None = None,
    title: str = "",
) -> None:
    """Write the report of a fitted model, as one HTML file.

    Parameters
    ----------
    model : estimator
        A fitted estimator of ours.
    path : str or path-like
        The file to write.
    X : array or data frame of shape (n_rows, n_features), optional
        The rows that the model was fitted on. With them, the report also shows what fairness cost,
        and the least certain rows with their values.
    sensitive_features : array or data frame of shape (n_rows,) or (n_rows, n_columns), optional
        With X, as it was passed to `fit`.
    group_probabilities : array or data frame of shape (n_rows, n_groups), optional
        With X, as it was passed to `fit`.
    covariates : array or data frame of shape (n_rows,) or (n_rows, n_columns), optional
        With X, as it was passed to `fit`.
    stability : Stability, optional
        What `hfdp.stability` gave for this model. With it, the report grades the segments.
    title : str, default=""
        What the table is called in the heading.
    """
    result, evidence = result_of(model), None
    if stability is not None and len(stability.clusters) != result.n_clusters:
        raise ValueError(
            f"stability is of {len(stability.clusters)} clusters, and the model has "
            f"{result.n_clusters}. Pass what hfdp.stability gave for this model."
        )
    if X is not None:
        data = read_rows(model, X, SideInputs(sensitive_features, group_probabilities, covariates))
        if result.rows is None:
            raise ValueError("The model has no labels_ in memory to go with X. Leave X out.")
        check_length("X", len(data), len(result.rows.labels), "labels_")
        labels, moved = result.rows.labels, result.rows.moved_by_bound
        evidence = Evidence(data, labels, result.membership(data), moved, "row {}".format)
    page = render(result, evidence, stability, Provenance(title, repr(model)))
    Path(path).write_text(page, encoding="utf-8")


def render(
    result: Result, evidence: Evidence | None, stability: Stability | None, provenance: Provenance
) -> str:
    """The page."""
    import jinja2

    summary, kinds = result.summary(), result.schema.feature_types
    cost = cost_of_fairness(result, evidence) if evidence else None
    tables = [result.clusters.table, cost.table] if cost else [result.clusters.table]
    numeric = [name for name, kind in kinds.items() if kind in ("numeric", "censored")]
    height = min(0.8 + 0.22 * result.n_clusters, 6)
    centres = {
        name: _picture(height, partial(plots.draw_centres, summary, name))
        for name in numeric[:_MOST_PLOTS]
    }
    of_k = None
    if summary.diagnostics and result.parents is None:
        of_k = _picture(2.2, partial(plots.draw_n_clusters, summary))
    source = resources.files("hfdp.report").joinpath("page.html").read_text(encoding="utf-8")
    environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined)
    environment.filters |= {
        "floor": floor_text,
        "worded": partial(word, terms=provenance.terms),
        "count": "{:,.0f}".format,
    }
    return environment.from_string(source).render(
        title=provenance.title,
        result=result,
        summary=summary,
        bound=result.bound,
        rows=side_by_side(summary, kinds, stability),
        stability=stability if stability and stability.grade else None,
        centres=centres,
        shares=_share_pictures(result, tables),
        cost=cost,
        of_k=of_k,
        doubtful=evidence and least_certain(result, evidence),
        moved=summary.n_moved_by_bound and MovedByBound(summary.n_moved_by_bound),
        inclusion=result.feature_inclusion,
        notes=provenance.notes,
        command=provenance.command,
        version=__version__,
    )


def _share_pictures(result: Result, tables: list[Counts]) -> list[str]:
    """The groups against the bound in each of these tables, on one scale."""
    lowest = min(np.nanmin(plots.relative_levels(result, table)) for table in tables)
    lowest = min(lowest, result.bound.limit if result.bound.is_ratio else 1)
    margin = 0.06 * (1 - lowest) + 0.002
    n_groups = len(result.schema.group_names)
    height = min(1.1 + 0.1 * min(n_groups, 20) + result.n_clusters * (0.22 + 0.025 * n_groups), 9)

    def draw(table: Counts, ax: Any) -> None:
        plots.draw_shares(result, table, ax).set_xlim(lowest - margin, 1 + margin)

    return [_picture(height, partial(draw, table)) for table in tables]


def _picture(height: float, draw: Callable[[Any], Any]) -> str:
    """A plot as the address of an image, in which nothing can run."""
    import matplotlib

    # The reader's browser sets the text, so it may have letters that Matplotlib's font lacks.
    settings = {
        "svg.fonttype": "none",
        "svg.hashsalt": "hfdp",
        "font.size": 9.5,
        "text.usetex": False,
    }
    with matplotlib.rc_context(settings), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph|Matplotlib currently does not|constrained_layout")
        figure, image = plots.new_figure(4.3, height), io.BytesIO()
        draw(figure.add_subplot())
        figure.savefig(
            image, format="svg", metadata=dict.fromkeys(["Date", "Creator", "Type", "Format"])
        )
    return "data:image/svg+xml;base64," + base64.b64encode(image.getvalue()).decode()
