"""Read one file for a fit, and find all that is wrong with it before any work is done."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from hfdp.cli import table_input
from hfdp.cli.fit.arguments import check_groups_named, settings_of
from hfdp.cli.fit.plan import Plan
from hfdp.cli.fit.roles import Roles, assign_roles, read_to_describe
from hfdp.cli.requests import FitRequest
from hfdp.data.dataset import Dataset
from hfdp.data.side_inputs import SideInputs
from hfdp.data.training import read_training
from hfdp.files.parsing import CellParser
from hfdp.files.table import Table
from hfdp.results.result import Result


@dataclass(frozen=True)
class FileInput:
    """The file's `table`, and its rows as they are encoded."""

    table: Table
    data: Dataset
    plan: Plan


def read_for_fit(
    request: FitRequest, previous: Result | None, checkpoint: Path | None = None
) -> FileInput:
    check_groups_named(request)
    wanted = [
        *(request.group or []),
        *(request.group_probabilities or []),
        *(request.features or []),
    ]
    parser = table_input.open_table(request.file, wanted, request)
    table, roles = parser.table, assign_roles(parser, request, previous)
    side, exempt = _side_inputs(parser, request, roles)
    settings = settings_of(request, roles, exempt, previous, checkpoint=checkpoint)
    features = table_input.raw_table(parser, roles.features, roles.declared_columns)
    training = read_training(features, side, settings.table)
    data = training.rows
    assert isinstance(data, Dataset)
    table_input.note_gaps(table, roles.features, data.X)
    described = read_to_describe(parser, roles)
    plan = Plan(request, roles, settings, training, described, previous, table.notes)
    return FileInput(table, data, plan)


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
