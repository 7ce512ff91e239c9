"""`hfdp fit` on one file."""

from dataclasses import replace
from pathlib import Path
from typing import Any

from hfdp._progress import show_progress
from hfdp._types import Mask
from hfdp.cli import printing, table_input
from hfdp.cli.fit import refitting
from hfdp.cli.fit.arguments import settings_of
from hfdp.cli.fit.outputs import RESULT_FILES, FinishedFit, print_results, write_results
from hfdp.cli.fit.roles import Roles, assign_roles
from hfdp.cli.requests import FitRequest
from hfdp.data.dataset import Dataset
from hfdp.data.side_inputs import SideInputs
from hfdp.data.training import read_training
from hfdp.files import writing
from hfdp.files.added_columns import AddedColumns
from hfdp.files.parsing import CellParser
from hfdp.pipeline.run import fit_table
from hfdp.report.evidence import Evidence
from hfdp.results.stability import Stability

_WRITTEN = ["labels.csv", *RESULT_FILES]


def fit_file(request: FitRequest) -> None:
    checkpoint = request.out / "checkpoint.hfdp"
    _check_destination(request, checkpoint)
    wanted = [
        *(request.group or []),
        *(request.group_probabilities or []),
        *(request.features or []),
    ]
    parser = table_input.open_table(request.file, wanted, request)
    table, roles = parser.table, assign_roles(parser, request)
    side, exempt = _side_inputs(parser, request, roles)
    settings = settings_of(request, roles, exempt, checkpoint=checkpoint)
    features = table_input.raw_table(parser, roles.features, roles.declared_columns)
    training = read_training(features, side, settings.table)
    data = training.rows
    assert isinstance(data, Dataset)
    table_input.note_gaps(table, roles.features, data.X)

    if not request.resume:
        checkpoint.unlink(missing_ok=True)
    try:
        with show_progress(verbose=True) as progress:
            result = fit_table(settings, training, progress)
            assert result.rows is not None
            data = replace(data, groups=data.groups.among(result.schema.group_names))
            labels, stability = result.rows.labels, None
            if request.stability:
                stability, _ = refitting.of_rows(settings, result, data, labels, progress)
    except KeyboardInterrupt:
        if checkpoint.exists():
            printing.say("The work so far is kept. Repeat the command with --resume.", aside=True)
        raise

    membership, moved = result.membership(data), result.rows.moved_by_bound
    more = _more_columns(stability, moved)
    added = AddedColumns.beside(list(table.cells), *more)
    fit = FinishedFit(request, roles, settings, result, table.notes, added, stability)
    with writing.staged(request.out, _WRITTEN) as scratch:
        rows = added.add_to(table.cells, labels, membership, **more)
        writing.write_csv(scratch / "labels.csv", rows)
        write_results(scratch, fit, Evidence(data, labels, membership, moved, table.where))
    checkpoint.unlink(missing_ok=True)
    print_results(fit, _WRITTEN)


def _more_columns(stability: Stability | None, moved: Mask | None) -> dict[str, Any]:
    """Those of `labels.csv` that not every fit has."""
    columns = {
        "stability": None if stability is None else stability.rows.round(4),
        "moved_by_bound": moved,
    }
    return {name: values for name, values in columns.items() if values is not None}


def _check_destination(request: FitRequest, checkpoint: Path) -> None:
    unfinished = checkpoint.exists() or not (request.out / "summary.json").exists()
    force = request.force or (request.resume and unfinished)
    writing.check_destination(request.out, _WRITTEN, force=force)
    if checkpoint.exists() and not (request.resume or request.force):
        raise ValueError(
            f"{request.out} holds an unfinished run. Add --resume, or --force to start again."
        )


def _side_inputs(
    parser: CellParser, request: FitRequest, roles: Roles
) -> tuple[SideInputs, list[Any] | None]:
    """The groups and covariates, and the exempt values."""
    covariates = None
    if roles.covariates:
        covariates = table_input.raw_table(parser, roles.covariates, argument="covariates")
    if roles.groups:
        groups, exempt = table_input.read_groups(parser, roles.groups, request.exempt or [])
        return SideInputs(sensitive_features=groups, covariates=covariates), exempt
    chances = table_input.read_probabilities(parser, roles.probabilities)
    return SideInputs(group_probabilities=chances, covariates=covariates), request.exempt or None
