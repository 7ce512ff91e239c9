"""Read one file for a fit, and find all that is wrong with it before any work is done."""

from dataclasses import dataclass, replace
from pathlib import Path

from hfdp._limits import TooManyGroupsError
from hfdp.cli import table_input
from hfdp.cli.fit.arguments import check_groups_named, settings_of
from hfdp.cli.fit.plan import Plan
from hfdp.cli.fit.roles import Roles, assign_roles, read_showing
from hfdp.cli.fit.small_groups import advising, helpful_flags
from hfdp.cli.grouping import ProtectedColumns, read_protected, read_weights
from hfdp.cli.remembering import as_in_fit
from hfdp.cli.requests import FitRequest
from hfdp.data.dataset import Dataset
from hfdp.data.side_inputs import SideInputs
from hfdp.data.training import read_training
from hfdp.files.identifiers import about_repeats
from hfdp.files.parsing import CellParser
from hfdp.files.table import Table
from hfdp.results.storage import SavedModel


@dataclass(frozen=True)
class FileInput:
    """The file's `table`, and its rows as they are encoded."""

    table: Table
    data: Dataset
    plan: Plan


def read_for_fit(
    request: FitRequest, earlier: SavedModel | None, checkpoint: Path | None = None
) -> FileInput:
    check_groups_named(request)
    wanted = [
        *(request.group or []),
        *(request.group_probabilities or []),
        *(request.features or []),
    ]
    parser = table_input.open_table(request.file, wanted, request)
    previous = None if earlier is None else earlier.result
    if earlier is not None:
        parser = as_in_fit(parser, earlier, {})
    table, roles = parser.table, assign_roles(parser, request, previous)
    side, protected = _side_inputs(parser, request, roles)
    exempt = protected.exempt if protected else request.exempt or None
    settings = settings_of(request, roles, exempt, previous, checkpoint=checkpoint)
    options, advice = settings.table, None
    if protected is not None:
        options = replace(options, regrouping=protected.regrouping)
        advice = helpful_flags(protected, side.sample_weight, settings)
    features = table_input.raw_table(parser, roles.features, roles.declared_columns)
    with advising(advice, TooManyGroupsError):
        training = read_training(features, side, options)
    boxes = dict.fromkeys(table.flags[name] for name in roles.features if name in table.flags)
    schema = replace(training.schema, boxes=tuple(boxes))
    warnings = (*training.warnings, *about_repeats(parser))
    training = replace(training, schema=schema, warnings=warnings)
    data = training.rows
    assert isinstance(data, Dataset)
    table_input.note_gaps(table, roles.features, data.X)
    showing = read_showing(parser, request, roles, earlier)
    plan = Plan(request, roles, settings, training, showing, previous, table.notes, advice)
    return FileInput(table, data, plan)


def _side_inputs(
    parser: CellParser, request: FitRequest, roles: Roles
) -> tuple[SideInputs, ProtectedColumns | None]:
    side = SideInputs(sample_weight=read_weights(parser, roles.weight, request.weight))
    if roles.covariates:
        covariates = table_input.raw_table(parser, roles.covariates, argument="covariates")
        side = replace(side, covariates=covariates)
    if roles.groups:
        protected = read_protected(parser, roles.groups, request)
        return replace(side, sensitive_features=protected.frame), protected
    if request.bands or request.pool_under:
        raise ValueError("--bands and --pool-under need --group, and not --group-probabilities.")
    chances = table_input.read_probabilities(parser, roles.probabilities)
    return replace(side, group_probabilities=chances), None
