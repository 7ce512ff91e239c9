"""`hfdp predict`: place new rows in a saved model's clusters."""

from dataclasses import replace
from typing import Any

import pandas as pd

from hfdp._messages import Message, Note
from hfdp._types import Ints
from hfdp.assignment.reach import UnbalancedTableError
from hfdp.cli import printing, remarks, table_input
from hfdp.cli.requests import PredictRequest
from hfdp.cli.terms import in_flags
from hfdp.data.dataset import Dataset
from hfdp.data.schema import TableSchema
from hfdp.data.side_inputs import SideInputs
from hfdp.fairness import measures
from hfdp.files import writing
from hfdp.files.added_columns import AddedColumns
from hfdp.files.parsing import CellParser, cell_text
from hfdp.files.table import Table
from hfdp.results import new_rows
from hfdp.results.formatting import floor_text
from hfdp.results.result import Result
from hfdp.results.storage import load_model


def run(request: PredictRequest) -> None:
    out = request.out
    writing.check_destination(out.parent, [out.name], force=request.force)
    result = load_model(request.model).result
    warnings: list[Note] = []
    table, data = _read_rows(request, result.schema, warnings)
    warnings += new_rows.about_units(result, data.X) + new_rows.about_values(result, data.X)
    membership = result.predictor.probabilities(data)
    labels = likeliest = membership.argmax(axis=1)
    if request.fair:
        labels = _assign(result, data)
        table.note(remarks.RowsMovedByBound(int((labels != likeliest).sum())))
        warnings += new_rows.about_batch(result, data, labels)
    printing.warn(warnings)
    added = AddedColumns.beside(list(table.cells))
    with writing.staged(out.parent, [out.name]) as scratch:
        writing.write_csv(scratch / out.name, added.add_to(table.cells, labels, membership))
    printing.say(*table.notes)
    printing.say(f"Wrote {len(labels):,} rows, with {added.cluster!r} added, to {out}.")
    _print_fairness(result, data, labels)


def _read_rows(
    request: PredictRequest, schema: TableSchema, unseen: list[Note]
) -> tuple[Table, Dataset]:
    """The file, and the columns that the model was fitted on, read as the kinds they were then."""
    protected = request.group or (list(schema.group_columns) if schema.grouping else [])
    features = [column.name for column in schema.features]
    covariates = [column.name for column in schema.covariates]
    if not all(isinstance(name, str) for name in protected):
        raise ValueError(
            "The model does not know its protected column's name. Give it with --group."
        )
    if not all(isinstance(name, str) for name in features + covariates):
        raise ValueError("The model has no column names. Fit it on a data frame, or with hfdp fit.")
    parser = table_input.open_table(request.file, protected + features, request)
    side: dict[str, Any] = {}
    if schema.grouping:
        side[schema.grouping] = _read_groups(
            parser, schema, list(map(parser.table.find, protected))
        )
    if covariates:
        side["covariates"] = table_input.raw_table(parser, covariates, argument="covariates")
    data = schema.read(table_input.raw_table(parser, features), SideInputs(**side), unseen)
    table_input.note_gaps(parser.table, features, data.X)
    return parser.table, data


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
    frame, _ = table_input.read_groups(parser, names, [], list(map(list, known)))
    for name, own in zip(names, known, strict=True):
        frame[name] = frame[name].map(lambda text, own=own: own.get(text, text))
    return frame.set_axis(schema.group_columns, axis=1)


def _assign(result: Result, data: Dataset) -> Ints:
    try:
        return result.predictor.assign(data)
    except UnbalancedTableError as error:
        template = "{cause} Add rows of the smaller group, or leave --fair out."
        raise ValueError(Message(template, cause=error.cause)) from None


def _print_fairness(result: Result, data: Dataset, labels: Ints) -> None:
    """Among the groups that are present."""
    counts = data.groups.table(labels)[: len(result.schema.group_names)]
    counts = counts[counts.any(axis=1)]
    if len(counts) == 0:
        return
    bound, reached = replace(result.bound, exempt=False), floor_text(measures.parity(counts))
    if bound.holds(counts):
        verdict = f"meet {in_flags(bound)}."
    else:
        verdict = f"do not meet {in_flags(bound)}; --fair guarantees it."
    printing.say(f"They have parity {reached}, and {verdict}")
