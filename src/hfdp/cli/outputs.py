"""What `hfdp fit` and `hfdp revise` find out about their segments, and the files they write."""

import json
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from hfdp._messages import Note
from hfdp._parallel import side_by_side, thread_count
from hfdp._progress import Progress
from hfdp._spare_processes import anywhere
from hfdp._types import Ints
from hfdp._version import __version__
from hfdp.cli.requests import FitRequest, ReviseRequest
from hfdp.cli.terms import COMMAND, in_flags
from hfdp.data.dataset import Dataset
from hfdp.explain.explanation import Shown, explain
from hfdp.files import writing
from hfdp.files.added_columns import AddedColumns
from hfdp.files.table import Table
from hfdp.pipeline.settings import FitSettings
from hfdp.pipeline.stability import Refits, grade_fit
from hfdp.report.findings import Findings, Provenance
from hfdp.report.page import render
from hfdp.report.record import explanation_record, new_rows_record
from hfdp.report.tables import LeastCertain
from hfdp.report.workbook import workbook
from hfdp.results.formatting import json_ready
from hfdp.results.result import Result
from hfdp.results.storage import SavedModel, save_model

RESULT_FILES = ["model.hfdp", "report.html", "segments.xlsx", "summary.json"]


def find_out(
    request: FitRequest | ReviseRequest,
    settings: FitSettings,
    result: Result,
    rows: tuple[Dataset, Ints],
    shown: Shown,
    progress: Progress,
    started: Callable[[], Ints] | None = None,
) -> tuple[Findings, Refits | None]:
    """As far as the flags ask, from the labelled `rows` of the fit or from a sample of them.

    `started` is what `start_on_cost` gave.
    """
    # Of two things at once, the progress of the longer is shown.
    is_beside = request.stability and thread_count(settings.n_jobs) > 1
    explain_fit = partial(
        explain,
        *(settings, result, *rows, shown, Progress() if is_beside else progress),
        with_cost=request.compare,
        other_counts=request.compare,
        grade_counts=request.stability,
        started=started,
    )
    if not request.stability:
        return Findings(result, None, explain_fit()), None
    grade = partial(grade_fit, settings, result, *rows, progress)
    explanation, graded = side_by_side(explain_fit, grade, settings.n_jobs)
    stability, refits = graded
    return Findings(result, stability, explanation), refits


@dataclass(frozen=True)
class Finished:
    """The `model` to save and its `findings`, the columns `added`, and `notes` on the file."""

    findings: Findings
    model: SavedModel
    added: AddedColumns
    notes: list[Note]

    def write(self, folder: Path, n_jobs: int, labelled: "LabelledTable | None" = None) -> None:
        """All but the labels, unless the `labelled` table is given."""
        findings = replace(self.findings, result=self.findings.result.without_rows())
        commands = "\n".join(self.model.commands)
        provenance = Provenance(self.model.title, commands, self.notes, COMMAND)

        def write_others() -> None:
            if labelled is not None:
                labelled.write(folder)
            save_model(folder / "model.hfdp", replace(self.model, result=findings.result))
            (folder / "segments.xlsx").write_bytes(workbook(self.findings, provenance))
            record = json.dumps(json_ready(self.record()), indent=2)
            (folder / "summary.json").write_text(record + "\n")

        make_page = partial(anywhere, render, findings, provenance)
        _, page = side_by_side(write_others, make_page, n_jobs, finish=True)
        (folder / "report.html").write_text(page, encoding="utf-8")

    def record(self) -> dict[str, Any]:
        findings, model = self.findings, self.model
        result, summary, stability = findings.result, findings.summary, None
        if findings.stability:
            verdict = in_flags(findings.stability.verdict)
            stability = findings.stability.to_dict() | {"verdict": verdict}
        ignored, schema = ("checkpoint", "verbose"), result.schema
        settings = {name: value for name, value in model.parameters.items() if name not in ignored}
        settings["method"] = model.parameters.get("method", "kmeans")
        settings["group"] = list(schema.group_columns) * (schema.grouping == "sensitive_features")
        settings["features"] = list(schema.feature_types)
        assert findings.explanation is not None
        return {
            "n_rows": result.n_rows,
            "n_clusters": result.n_clusters,
            "cluster_numbers": result.numbers,
            "fair_score": result.clusters.fair_score,
            **summary.to_dict(),
            "changes": list(map(in_flags, result.changes)),
            "nature": result.nature and in_flags(result.nature),
            "certainty": summary.certainty and in_flags(summary.certainty),
            "stability": stability,
            "new_rows": new_rows_record(findings.stability, result),
            **explanation_record(findings.explanation, result),
            "feature_types": result.feature_types,
            "feature_inclusion": result.feature_inclusion,
            "blind": result.is_blind,
            "n_split_ties": result.clusters.n_split_ties,
            "added_columns": self.added.always,
            "column_names": self.added.names,
            "settings": settings,
            "command": model.commands[-1],
            "notes": list(map(in_flags, self.notes)),
            "warnings": list(map(in_flags, result.warnings)),
            "version": __version__,
        }


@dataclass(frozen=True)
class LabelledTable:
    """A file's `cells` with our columns `added`, and the `findings` with its least certain rows."""

    cells: pd.DataFrame
    added: AddedColumns
    findings: Findings

    @classmethod
    def of(
        cls, findings: Findings, table: Table, data: Dataset, *, probabilities: bool
    ) -> "LabelledTable":
        result, stability = findings.result, findings.stability
        assert result.rows is not None
        labels, moved = result.rows.labels, result.rows.moved_by_bound
        membership = result.membership(data)
        doubtful = LeastCertain.of(result.numbers, labels, membership, moved, table.where)
        more = {"stability": stability and stability.rows.round(4), "moved_by_bound": moved}
        more = {name: values for name, values in more.items() if values is not None}
        added = AddedColumns.beside(list(table.cells), result, *more, probabilities=probabilities)
        cells = added.add_to(table.own_cells, labels, membership, **more)
        return cls(cells, added, replace(findings, least_certain=doubtful))

    def write(self, folder: Path) -> None:
        writing.write_csv(folder / "labels.csv", self.cells)
