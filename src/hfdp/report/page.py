"""The HTML report: one page that needs no network and runs no script."""

import base64
import io
import os
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from importlib import resources
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from hfdp._types import Floats, Ints
from hfdp._validation import check_length
from hfdp._version import __version__
from hfdp.estimators.fitted import Fitted
from hfdp.estimators.inputs import Given
from hfdp.estimators.schema import as_numbers, as_table
from hfdp.estimators.summary import floor_text, number_text
from hfdp.estimators.unbounded import lift_bound
from hfdp.fairness import measures
from hfdp.model.dataset import Dataset
from hfdp.report import plots
from hfdp.report.tables import side_by_side

_COMPARED_ROWS = 120_000
_MOST_PLOTS = 6
_MOST_COLUMNS = 8


@dataclass(frozen=True)
class Evidence:
    """The training rows, as given and as encoded, their results, and how to point to one."""

    X: pd.DataFrame
    data: Dataset
    labels: Ints
    membership: Floats
    where: Callable[[int], str]


def write_report(
    model: Any,
    path: str | os.PathLike[str],
    X: Any = None,
    *,
    sensitive_features: Any = None,
    group_probabilities: Any = None,
    covariates: Any = None,
    title: str = "",
) -> None:
    """Write the report of a fitted model.

    Given the rows that it was fitted on, as they were passed to `fit`, the report also shows what
    fairness cost and the least certain rows, with their values.
    """
    evidence = None
    if X is not None:
        data = model._read(X, Given(sensitive_features, group_probabilities, covariates))
        if not isinstance(getattr(model, "labels_", None), np.ndarray):
            raise ValueError("The model has no labels_ in memory to go with X. Leave X out.")
        check_length("X", len(data), len(model.labels_), "labels_")
        own = getattr(model, "membership_", None)
        frame = pd.DataFrame(as_table(X)).set_axis(list(model.feature_types_), axis=1)
        membership = model._probabilities(data) if own is None else own
        evidence = Evidence(frame, data, model.labels_, membership, "row {}".format)
    Path(path).write_text(render(model, evidence, title, [], repr(model), str), encoding="utf-8")


def render(
    model: Any,
    evidence: Evidence | None,
    title: str,
    notes: list[str],
    command: str,
    phrase: Callable[[str], str],
) -> str:
    """The page. `phrase` puts the library's messages in the reader's terms."""
    import jinja2

    fitted, summary, kinds = model._fitted, model.summary(), model.feature_types_
    table, bound = fitted.clusters.table, fitted.predictor.bound
    cost = evidence and _cost_of_fairness(fitted, evidence)
    tables = [table, cost["table"]] if cost else [table]
    lowest = np.nanmin(
        [
            bound.limit if bound.name != "epsilon" else 1,
            *(np.nanmin(plots.relative_rates(fitted, t)) for t in tables),
        ]
    )
    margin, n_groups = 0.06 * (1 - lowest) + 0.002, len(fitted.layout.group_names)
    height = min(1.1 + 0.1 * min(n_groups, 20) + model.n_clusters_ * (0.22 + 0.025 * n_groups), 9)

    def shares(own: Any) -> str:
        return _picture(
            height,
            lambda ax: plots.draw_shares(fitted, own, ax).set_xlim(lowest - margin, 1 + margin),
        )

    numeric = [name for name, kind in kinds.items() if kind in ("numeric", "censored")]
    centres = {
        name: _picture(
            min(0.8 + 0.22 * model.n_clusters_, 6), partial(plots.draw_centres, summary, name)
        )
        for name in numeric[:_MOST_PLOTS]
    }
    source = resources.files("hfdp.report").joinpath("page.html").read_text(encoding="utf-8")
    environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined)
    environment.filters |= {"floor": floor_text, "phrase": phrase, "count": "{:,.0f}".format}
    return environment.from_string(source).render(
        title=title,
        model=model,
        summary=summary,
        bound=bound,
        n_rows=table.sum(),
        n_exempt=table[-1].sum() if bound.exempt else 0,
        uncertain=fitted.layout.grouping == "group_probabilities",
        rows=side_by_side(summary, kinds),
        centres=centres,
        shares=list(map(shares, tables)),
        cost=cost,
        of_k=summary.diagnostics and _picture(2.2, partial(plots.plot_n_clusters, model)),
        doubtful=evidence and _least_certain(evidence),
        inclusion=getattr(model, "feature_inclusion_", None),
        notes=notes,
        command=command,
        version=__version__,
    )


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


def _cost_of_fairness(fitted: Fitted, evidence: Evidence) -> dict[str, Any]:
    data, labels = evidence.data, evidence.labels
    sampled = len(data) > _COMPARED_ROWS
    if sampled:
        rows = np.random.default_rng(0).choice(len(data), _COMPARED_ROWS, replace=False)
        data, labels = data.take(rows), labels[rows]
    free, n_groups = lift_bound(fitted, data, labels), len(fitted.layout.group_names)
    table = data.groups.table(free, evidence.membership.shape[1])
    numbers = pd.DataFrame(as_numbers(data.X, fitted.layout.features))
    numbers = numbers.loc[:, ~fitted.predictor.space.kinds.nominal]
    numbers = (numbers - numbers.min()) / (numbers.max() - numbers.min())

    def explained(own: Ints) -> float:
        within = (numbers - numbers.groupby(own).transform("mean")).var()
        return float((1 - within / numbers.var()).mean())

    return {
        "table": table,
        "parity": measures.parity(table[:n_groups]),
        "moved": float((free != labels).mean()),
        "explained": [share for share in map(explained, (labels, free)) if np.isfinite(share)],
        "sampled": sampled and len(data),
    }


def _least_certain(evidence: Evidence) -> dict[str, Any]:
    labels, membership, X = evidence.labels, evidence.membership, evidence.X.iloc[:, :_MOST_COLUMNS]
    own, rows = membership[np.arange(len(labels)), labels], []
    for row in np.argsort(own, kind="stable")[:10]:
        if own[row] < 0.995:
            other = np.where(
                np.arange(membership.shape[1]) == labels[row], -1, membership[row]
            ).argmax()
            cells = [
                "" if pd.isna(x) else number_text(x) if isinstance(x, float) else x
                for x in X.iloc[row]
            ]
            chances = (f"{k} ({membership[row, k]:.0%})" for k in (labels[row], other))
            rows.append([evidence.where(row), *chances, *cells])
    return {"columns": list(X.columns), "rows": rows, "sure": float((own >= 0.9).mean())}
