"""`hfdp fit` on one file."""

from dataclasses import replace
from pathlib import Path

from hfdp._progress import show_progress
from hfdp.cli import printing
from hfdp.cli.fit.file_input import read_for_fit
from hfdp.cli.fit.finishing import finish, print_fit
from hfdp.cli.fit.plan import Plan, print_plan
from hfdp.cli.fit.small_groups import advising, is_held_back
from hfdp.cli.outputs import RESULT_FILES, LabelledTable, find_out
from hfdp.cli.remarks import NameIsNotFormat
from hfdp.cli.requests import FitRequest
from hfdp.data.dataset import Dataset
from hfdp.exceptions import UnreachableBoundError
from hfdp.explain.explanation import start_on_cost
from hfdp.files import writing
from hfdp.files.destination import Destination
from hfdp.pipeline.run import fit_table
from hfdp.report.findings import Findings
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
        findings, data = _fit_and_find_out(plan, read.data)
    except KeyboardInterrupt:
        if checkpoint.exists():
            printing.say("The work so far is kept. Repeat the command with --resume.", aside=True)
        raise

    labelled = LabelledTable.of(findings, table, data, probabilities=request.probabilities)
    finished = finish(plan, labelled.findings, labelled.added, table)
    with destination.staged() as scratch:
        finished.write(scratch, request.jobs, labelled)
    checkpoint.unlink(missing_ok=True)
    print_fit(plan, finished, _WRITTEN)


def _fit_and_find_out(plan: Plan, data: Dataset) -> tuple[Findings, Dataset]:
    """The findings, and the rows with their groups numbered as those are."""
    request, settings = plan.request, plan.settings
    started = start_on_cost(settings, plan.training.schema, data) if request.compare else None
    with show_progress(verbose=True) as progress:
        with advising(plan.advice, UnreachableBoundError):
            result = fit_table(settings, plan.training, progress, plan.previous)
        if plan.advice is not None and is_held_back(result):
            result = replace(result, notes=(*result.notes, plan.advice))
        assert result.rows is not None
        data = replace(data, groups=data.groups.among(result.schema.group_names))
        rows, shown = (data, result.rows.labels), plan.showing.shown()
        return find_out(request, settings, result, rows, shown, progress, started)[0], data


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
