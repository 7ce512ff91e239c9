"""`hfdp predict`: place new rows in a saved model's clusters."""

from dataclasses import replace
from itertools import compress

import numpy as np

from hfdp._messages import Message, Note
from hfdp._types import Ints
from hfdp.assignment.reach import UnbalancedTableError
from hfdp.cli import model_input, printing, remarks
from hfdp.cli.requests import PredictRequest
from hfdp.cli.terms import in_flags
from hfdp.data.dataset import Dataset
from hfdp.files import writing
from hfdp.files.added_columns import AddedColumns
from hfdp.results import new_rows
from hfdp.results.formatting import floor_text
from hfdp.results.result import Result
from hfdp.results.storage import load_model


def run(request: PredictRequest) -> None:
    out = request.out
    writing.check_destination(out.parent, [out.name], force=request.force)
    model = load_model(request.model)
    result = model.result
    warnings: list[Note] = []
    need_groups = request.fair or not result.is_blind
    rows = model_input.read_rows(request, model, warnings, need_groups=need_groups)
    table, data = rows.parser.table, rows.data
    warnings += new_rows.about_units(result, data.X) + new_rows.about_values(result, data.X)
    membership = result.new_probabilities(data)
    labels = likeliest = result.predictor.likeliest(data)
    if request.fair:
        labels = _assign(result, data)
        table.note(remarks.RowsMovedByBound(int((labels != likeliest).sum())))
        warnings += new_rows.about_batch(result, data, labels)
    printing.warn(warnings)
    added = AddedColumns.beside(list(table.cells), result.numbers)
    with writing.staged(out.parent, [out.name]) as scratch:
        writing.write_csv(scratch / out.name, added.add_to(table.cells, labels, membership))
    printing.say(*table.notes)
    printing.say(f"Wrote {len(labels):,} rows, with {added.cluster!r} added, to {out}.")
    _print_fairness(result, data, labels)


def _assign(result: Result, data: Dataset) -> Ints:
    try:
        return result.predictor.assign(data)
    except UnbalancedTableError as error:
        template = "{cause} Add rows of the smaller group, or leave --fair out."
        raise ValueError(Message(template, cause=error.cause)) from None


def _print_fairness(result: Result, data: Dataset, labels: Ints) -> None:
    """Among the groups that are present."""
    counted, data = data.counted()
    groups = data.groups if data.as_counted is None else data.as_counted
    table = groups.table(labels[counted])
    present = table[: len(groups.names)].sum(axis=1) > 0
    if present.sum() < min(2, len(result.schema.group_names)):
        printing.say("They have no groups to compare, so their fairness was not checked.")
        return
    counts = table[: len(groups.names)][present]
    bound = replace(result.bound, exempt=False).of_groups(tuple(compress(groups.names, present)))
    if bound.holds(counts, np.bincount(labels[counted])):
        verdict = f"meet {in_flags(bound)}."
    else:
        verdict = f"do not meet {in_flags(bound)}; --fair guarantees it"
        verdict += ", but uses the groups." if result.is_blind else "."
    printing.say(f"They have parity {floor_text(bound.parity(counts))}, and {verdict}")
