"""Read a file's rows as a saved model knows them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import pandas as pd

from hfdp._messages import Note, listing
from hfdp._types import Floats, Ints
from hfdp.cli import grouping, remarks, remembering, table_input
from hfdp.cli.requests import (
    ExportRequest,
    MonitorRequest,
    PredictRequest,
    ReviewRequest,
    ReviseRequest,
)
from hfdp.data.dataset import Dataset
from hfdp.data.regrouping import Bands
from hfdp.data.schema import TableSchema
from hfdp.data.side_inputs import SideInputs
from hfdp.files.cells import cell_text
from hfdp.files.parsing import CellParser
from hfdp.files.table import Table
from hfdp.pipeline.describing import describes
from hfdp.results.new_rows import WeightsMissing
from hfdp.results.result import Result
from hfdp.results.storage import SavedModel


@dataclass(frozen=True)
class FileRows:
    """A file and its encoded `data`. Any `groups` were read from the columns named `protected`.

    `is_weighted` says whether they came with weights, even if those are all the same.
    """

    parser: CellParser
    data: Dataset
    is_weighted: bool
    protected: Sequence[str] = ()
    groups: pd.DataFrame | None = None


def read_rows(
    request: PredictRequest | ExportRequest | ReviseRequest | ReviewRequest | MonitorRequest,
    model: SavedModel,
    unseen: list[Note],
    *,
    need_groups: bool,
) -> FileRows:
    """The file, and the columns that the model was fitted on, read as the kinds they were then.

    Groups that are not needed are read if they can be, so that the labels can be checked.
    """
    schema, inherits = model.result.schema, bool(model.missing) and not request.missing
    if inherits:
        request = replace(request, missing=list(model.missing))
    protected = request.group or (list(schema.group_columns) if schema.grouping else [])
    features = [column.name for column in schema.features]
    covariates = [column.name for column in schema.covariates]
    if not all(isinstance(name, str) for name in protected):
        if need_groups:
            raise ValueError(
                "The model does not know its protected column's name. Give it with --group."
            )
        protected = []
    if not all(isinstance(name, str) for name in features + covariates):
        raise ValueError("The model has no column names. Fit it on a data frame, or with hfdp fit.")
    assert request.file is not None
    parser = table_input.open_table(request.file, protected + schema.sources(features), request)
    renamed = dict(zip(schema.group_columns, protected, strict=False))
    parser = remembering.as_in_fit(parser, model, renamed)
    unseen += remembering.about_codes(parser.table, model)
    for name in schema.sources([name for name in features if not parser.table.has(name)]):
        parser.table.find(name)  # The error names a column of ticks, and not one of its flags.
    is_for_fair = isinstance(request, PredictRequest) and need_groups and model.result.is_blind
    if is_for_fair and not all(map(parser.table.has, protected)):
        raise ValueError(
            f"--fair needs the groups, from {listing(protected)}. Leave it out to place these rows "
            "by the blind rule alone."
        )
    if inherits:
        parser.table.note(remarks.MissingAsInFit(tuple(model.missing)))
    weights = _read_weights(parser, request.weight, model, unseen)
    side: dict[str, Any] = {"sample_weight": weights}
    if covariates:
        side["covariates"] = table_input.raw_table(parser, covariates, argument="covariates")
    table = table_input.raw_table(parser, features)

    def with_groups(grouping: str, notes: list[Note]) -> FileRows:
        groups = _read_groups(parser, schema, list(map(parser.table.find, protected)))
        data = schema.read(table, SideInputs(**side, **{grouping: groups}), notes)
        return FileRows(parser, data, weights is not None, protected, groups)

    if schema.grouping and (need_groups or request.group):
        rows = with_groups(schema.grouping, unseen)
    else:
        data = schema.read(table, SideInputs(**side), unseen)
        data = data.without_groups() if schema.grouping else data
        rows = FileRows(parser, data, weights is not None)
        if schema.grouping and protected and all(map(parser.table.has, protected)):
            try:
                rows = with_groups(schema.grouping, [])
            except ValueError as error:
                # A job that watches only the exit status would take unchecked parity for sound.
                if isinstance(request, MonitorRequest):
                    raise
                unseen.append(remarks.GroupsNotRead(error.args[0]))
    if model.result.is_weighted and weights is None and rows.groups is not None:
        unseen.append(WeightsMissing())
    table_input.note_gaps(parser.table, features, rows.data.X)
    return rows


def _read_weights(
    parser: CellParser, asked: str | None, model: SavedModel, warnings: list[Note]
) -> Floats | None:
    """A model that was fitted without weights takes none unless it is asked to."""
    if asked is None and not model.result.is_weighted:
        return None
    name = grouping.weight_column(parser.table, asked, model.weight)
    try:
        return grouping.read_weights(parser, name, asked, was_declared=model.weight_was_declared)
    except ValueError as error:
        if asked is not None:
            raise
        warnings.append(remarks.WeightsNotRead(str(name), error.args[0]))
        return None


def _read_groups(parser: CellParser, schema: TableSchema, names: list[str]) -> pd.DataFrame:
    """The groups, under the very values that the model knows them by."""
    if schema.uncertain:
        return table_input.read_probabilities(parser, names).set_axis(schema.group_columns, axis=1)
    if len(names) != len(schema.group_columns):
        raise ValueError(f"The model has {len(schema.group_columns)} protected columns. Name each.")
    crossed = [name if len(names) > 1 else (name,) for name in schema.group_names]
    known = [
        {cell_text(value): value for value in (*schema.exempt, *values)}
        for values in zip(*crossed, strict=True)
    ]
    frame, _ = grouping.read_groups(parser, names, [], list(map(list, known)))
    name_of = dict(zip(schema.group_columns, names, strict=True))
    banded = [name_of[step.column] for step in schema.regrouping if isinstance(step, Bands)]
    frame = grouping.with_numbers(parser, frame, banded, schema.exempt)
    for name, own in zip(names, known, strict=True):
        frame[name] = frame[name].map(lambda text, own=own: own.get(text, text))
    return frame.set_axis(schema.group_columns, axis=1)


def labels_in(table: Table, result: Result) -> dict[str, Ints]:
    """The columns that we may have added, if they have only the model's segments."""
    cells, found = table.cells, {}
    for name in ("hfdp_cluster", "cluster"):
        if name in cells:
            labels = pd.Index(result.numbers).get_indexer(pd.to_numeric(cells[name], "coerce"))
            if (labels >= 0).all():
                found[name] = labels
    return found


def fits_labels_in(rows: FileRows, result: Result) -> Ints | None:
    """Those of them that are the fit's own, if these are its rows."""
    given = labels_in(rows.parser.table, result).values()
    return next((labels for labels in given if describes(result, rows.data, labels)), None)
