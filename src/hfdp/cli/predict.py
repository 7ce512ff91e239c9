"""`hfdp predict`: place new rows in a saved model's clusters."""

from hfdp._messages import Message, Note
from hfdp._types import Ints
from hfdp.assignment.conflicts import UnbalancedTableError
from hfdp.cli import model_input, printing, remarks
from hfdp.cli.requests import PredictRequest
from hfdp.cli.terms import in_flags
from hfdp.data.dataset import Dataset
from hfdp.files import writing
from hfdp.files.added_columns import AddedColumns
from hfdp.files.destination import Destination
from hfdp.results import new_rows
from hfdp.results.chance import about_each_limit, about_population, about_shortfall
from hfdp.results.formatting import floor_text
from hfdp.results.result import Result
from hfdp.results.storage import load_model


def run(request: PredictRequest) -> None:
    out = request.out
    destination = Destination.of_file(out, force=request.force)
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
    if writing.is_misnamed(out):
        warnings.append(remarks.NameIsNotFormat(out.name, "CSV. We also write .xlsx and .parquet"))
    printing.warn(warnings)
    added = AddedColumns.beside(list(table.cells), result, probabilities=request.probabilities)
    cells = writing.typed_cells(rows.parser) if writing.keeps_types(out) else table.own_cells
    with destination.staged() as scratch:
        writing.write_table(scratch / out.name, added.add_to(cells, labels, membership))
    printing.say(*table.notes)
    printing.say(f"Wrote {len(labels):,} rows, with {added.cluster!r} added, to {out}.")
    printing.say(*_about_fairness(result, rows, labels, is_forced=request.fair))


def _assign(result: Result, data: Dataset) -> Ints:
    try:
        return result.predictor.assign(data)
    except UnbalancedTableError as error:
        template = "{cause} Add rows of the smaller group, or leave --fair out."
        raise ValueError(Message(template, cause=error.cause)) from None


def _about_fairness(
    result: Result, rows: model_input.FileRows, labels: Ints, *, is_forced: bool
) -> list[str]:
    """Labels that were forced to meet the bound are no sample of what the rule does."""
    count = result.count(rows.data, labels)
    if count is None:
        return ["They have no groups to compare, so their fairness was not checked."]
    parity, bound = floor_text(count.parity), in_flags(count.bound)
    if result.is_weighted and not rows.is_weighted:
        return [f"Counting each once, they have parity {parity}. By weight it was not checked."]
    said = f"They have parity {parity}, and meet {bound}."
    if not count.holds:
        caveat = ", but uses the groups" if result.is_blind else ""
        said = f"They have parity {parity}, and do not meet {bound}; --fair guarantees it{caveat}."
    of_chance = [] if is_forced else [about_population(count), *about_shortfall(count)]
    return [said, *about_each_limit(count), *of_chance]
