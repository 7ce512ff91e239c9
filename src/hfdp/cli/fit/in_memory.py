"""`hfdp fit` on one file."""

from dataclasses import replace
from pathlib import Path
from typing import Any

from hfdp._progress import show_progress
from hfdp._types import Mask
from hfdp.cli import printing
from hfdp.cli.fit.file_input import read_for_fit
from hfdp.cli.fit.findings import find_out
from hfdp.cli.fit.outputs import RESULT_FILES, FinishedFit, write_results
from hfdp.cli.fit.plan import print_plan
from hfdp.cli.fit.small_groups import advising, is_held_back
from hfdp.cli.fit.terminal import print_results
from hfdp.cli.remarks import NameIsNotFormat
from hfdp.cli.requests import FitRequest
from hfdp.exceptions import UnreachableBoundError
from hfdp.files import writing
from hfdp.files.added_columns import AddedColumns
from hfdp.files.destination import Destination
from hfdp.pipeline.run import fit_table
from hfdp.report.tables import LeastCertain
from hfdp.results.stability import Stability
from hfdp.results.storage import SavedModel

_WRITTEN = ["labels.csv", *RESULT_FILES]


def fit_file(request: FitRequest, previous: SavedModel | None) -> None:
    if request.dry_run:
        print_plan(read_for_fit(request, previous).plan)
        return
    checkpoint = request.folder / "checkpoint.hfdp"
    destination = _claim_destination(request, checkpoint)
    read = read_for_fit(request, previous, checkpoint)
    table, plan = read.table, read.plan
    print_plan(plan)

    if not request.resume:
        checkpoint.unlink(missing_ok=True)
    try:
        with show_progress(verbose=True) as progress:
            with advising(plan.advice, UnreachableBoundError):
                result = fit_table(plan.settings, plan.training, progress, plan.previous)
            if plan.advice is not None and is_held_back(result):
                result = replace(result, notes=(*result.notes, plan.advice))
            assert result.rows is not None
            data = replace(read.data, groups=read.data.groups.among(result.schema.group_names))
            labels = result.rows.labels
            findings, _ = find_out(plan, result, data, labels, labels, progress)
    except KeyboardInterrupt:
        if checkpoint.exists():
            printing.say("The work so far is kept. Repeat the command with --resume.", aside=True)
        raise

    membership, moved = result.membership(data), result.rows.moved_by_bound
    doubtful = LeastCertain.of(result.numbers, labels, membership, moved, table.where)
    more = _more_columns(findings.stability, moved)
    added = AddedColumns.beside(list(table.cells), result.numbers, *more)
    fit = FinishedFit(plan, replace(findings, least_certain=doubtful), added, table)
    with destination.staged() as scratch:
        rows = added.add_to(table.own_cells, labels, membership, **more)
        writing.write_csv(scratch / "labels.csv", rows)
        write_results(scratch, fit)
    checkpoint.unlink(missing_ok=True)
    print_results(fit, _WRITTEN)


def _more_columns(stability: Stability | None, moved: Mask | None) -> dict[str, Any]:
    """Those of `labels.csv` that not every fit has."""
    columns = {
        "stability": None if stability is None else stability.rows.round(4),
        "moved_by_bound": moved,
    }
    return {name: values for name, values in columns.items() if values is not None}


def _claim_destination(request: FitRequest, checkpoint: Path) -> Destination:
    unfinished = checkpoint.exists() or not (request.folder / "summary.json").exists()
    force = request.force or (request.resume and unfinished)
    destination = Destination.claim(request.folder, _WRITTEN, force=force)
    if checkpoint.exists() and not (request.resume or request.force):
        raise ValueError(
            f"{request.folder} holds an unfinished run. Add --resume, or --force to start again."
        )
    if writing.keeps_types(request.folder):
        printing.warn([NameIsNotFormat(request.folder.name, "a folder, with the labels as CSV")])
    return destination
