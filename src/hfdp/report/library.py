"""`write_report` and `write_review`, for a model that was fitted in Python."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from hfdp._progress import show_progress
from hfdp._validation import check_length
from hfdp._warning import warn_of
from hfdp.data.dataset import Dataset
from hfdp.data.matching import misaligned
from hfdp.data.side_inputs import SideInputs
from hfdp.estimators.base import read_to_count, result_of, settings_of
from hfdp.estimators.hfdp import HFDP
from hfdp.estimators.kmeans import FairKMeans
from hfdp.estimators.profile import check_labels, read_to_profile
from hfdp.evidence.review import Review
from hfdp.explain.explanation import Shown, explain
from hfdp.explain.fit_with_rows import FitWithRows
from hfdp.explain.profile import Wording
from hfdp.pipeline.describing import describes
from hfdp.pipeline.stability import grade_fit
from hfdp.report.findings import Findings, Provenance
from hfdp.report.page import render
from hfdp.report.review_page import render_review
from hfdp.report.tables import LeastCertain
from hfdp.report.workbook import workbook
from hfdp.results.stability import Stability


def write_report(
    model: Any,
    path: str | os.PathLike[str],
    X: Any = None,
    *,
    sensitive_features: Any = None,
    group_probabilities: Any = None,
    covariates: Any = None,
    sample_weight: Any = None,
    stability: Stability | None = None,
    title: str = "",
    describe: Any = None,
    column_labels: Mapping[Any, str] | None = None,
) -> None:
    """Write the report of a fitted model, as one HTML file or as a workbook.

    Parameters
    ----------
    model : estimator
        A fitted estimator of ours.
    path : str or path-like
        The file to write. It is a workbook if its name ends in .xlsx.
    X : array or data frame of shape (n_rows, n_features), optional
        The rows that the model was fitted on. With them, the report also describes and grades the
        segments, and shows what fairness cost and other numbers of segments. That takes some more
        fits, and about as long as the first did.
    sensitive_features : array or data frame of shape (n_rows,) or (n_rows, n_columns), optional
        With X, as it was passed to `fit`.
    group_probabilities : array or data frame of shape (n_rows, n_groups), optional
        With X, as it was passed to `fit`.
    covariates : array or data frame of shape (n_rows,) or (n_rows, n_columns), optional
        With X, as it was passed to `fit`.
    sample_weight : array of shape (n_rows,), optional
        With X, as it was passed to `fit`.
    stability : Stability, optional
        What `hfdp.stability` gave for this model. With X, it is measured if it is not given.
    title : str, default=""
        What the table is called in the heading.
    describe : data frame of shape (n_rows, n_columns), optional
        With X, columns that were not clustered on, such as an outcome, to profile the segments by.
    column_labels : dict, optional
        Readable names for columns of X and of `describe`.
    """
    result = result_of(model)
    if stability is not None and len(stability.clusters) != result.n_clusters:
        raise ValueError(
            f"stability is of {len(stability.clusters)} clusters, and the model has "
            f"{result.n_clusters}. Pass what hfdp.stability gave for this model."
        )
    if X is None and describe is not None:
        raise ValueError("describe needs X, and the groups, as they were passed to fit.")
    if not Path(path).absolute().parent.is_dir():
        raise FileNotFoundError(f"The folder of {path} does not exist. Make it first.")
    findings, wording = Findings(result, stability), Wording(check_labels(column_labels))
    if X is not None:
        data = read_to_count(
            model, X, SideInputs(sensitive_features, group_probabilities, covariates, sample_weight)
        )
        warn_of(misaligned({"X": X, "describe": describe}))
        described = None if describe is None else read_to_profile(describe, "describe")
        findings = _with_rows(model, findings, data, Shown(described, wording))
    provenance = Provenance(title, repr(model))
    if Path(path).suffix.lower() == ".xlsx":
        Path(path).write_bytes(workbook(findings, provenance))
    else:
        Path(path).write_text(render(findings, provenance), encoding="utf-8")


def _with_rows(model: Any, findings: Findings, data: Dataset, shown: Shown) -> Findings:
    """A baseline is not fitted again, as its method may be slow or fail on a resample."""
    result, stability = findings.result, findings.stability
    if result.rows is None:
        raise ValueError("The model has no labels_ in memory to go with X. Leave X out.")
    labels = result.rows.labels
    check_length("X", len(data), len(labels), "labels_")
    if not describes(result, data, labels):
        raise ValueError(
            "These are not the rows that the model was fitted on, in their order and with their "
            "groups and weights, so labels_ does not go with them. Pass them as you did to fit."
        )
    if shown.described is not None:
        check_length("describe", len(shown.described.values), len(labels))
    settings = FitWithRows.of(settings_of(model), result, data, labels).settings
    is_ours = isinstance(model, HFDP | FairKMeans)
    with show_progress(getattr(model, "verbose", False)) as progress:
        if stability is None and is_ours:
            stability, _ = grade_fit(settings, result, data, labels, progress)
        explanation = explain(
            *(settings, result, data, labels, shown, progress),
            with_cost=True,
            other_counts=is_ours,
            grade_counts=bool(stability),
        )
    membership, moved = result.membership(data), result.rows.moved_by_bound
    doubtful = LeastCertain.of(result.numbers, labels, membership, moved, "row {}".format)
    return Findings(result, stability, explanation, doubtful)


def write_review(found: Review, path: str | os.PathLike[str], *, title: str = "") -> None:
    """Write a review as one HTML page, which prints on A4.

    Parameters
    ----------
    found : Review
        What `hfdp.review` gave.
    path : str or path-like
        The file to write.
    title : str, default=""
        What the table is called in the heading.
    """
    if not isinstance(found, Review):
        raise ValueError(f"found must be what hfdp.review gives, not a {type(found).__name__}.")
    Path(path).write_text(render_review(found, Provenance(title, "")), encoding="utf-8")
