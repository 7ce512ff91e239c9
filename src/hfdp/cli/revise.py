"""`hfdp revise`: merge, split, name and order a saved model's segments."""

import re
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from hfdp._messages import Note
from hfdp._progress import show_progress
from hfdp._types import Ints
from hfdp.cli import model_input, printing, refitting, remarks, showing, terminal
from hfdp.cli.fit.arguments import changed_flags, command_line
from hfdp.cli.other_processes import spares
from hfdp.cli.outputs import RESULT_FILES, Finished, LabelledTable, find_out
from hfdp.cli.remembering import with_showing
from hfdp.cli.requests import ReviseRequest
from hfdp.cli.showing import Showing
from hfdp.data.dataset import Dataset
from hfdp.explain.any_columns import Described
from hfdp.explain.ordering import order_by_column
from hfdp.files.added_columns import added_with
from hfdp.files.cells import column_text
from hfdp.files.destination import Destination
from hfdp.files.flags import with_flags
from hfdp.files.parsing import CellParser
from hfdp.files.reading import read_table
from hfdp.files.table import ReadOptions, Table, squeeze
from hfdp.pipeline.describing import differences
from hfdp.pipeline.revising import revise_result, with_rows
from hfdp.pipeline.wishes import Order, Wishes
from hfdp.results.result import Result, RowResults
from hfdp.results.storage import load_model

_WRITTEN = ["labels.csv", *RESULT_FILES]


def run(request: ReviseRequest) -> None:
    with spares(request.jobs, has_refits=request.stability or request.compare):
        _revise(request)


def _revise(request: ReviseRequest) -> None:
    destination = Destination.claim(request.out, _WRITTEN, force=request.force)
    model = load_model(request.model)
    settings = refitting.settings_of_saved(model, request.jobs, "revised")
    wishes = _wishes(request, model.result)
    beside, warnings = refitting.labels_beside(request.model), list[Note]()
    reading = replace(request, file=refitting.file_of_rows(request.model, request.file))
    rows = model_input.read_rows(reading, model, warnings, need_groups=True)
    parser, table, data = rows.parser, rows.parser.table, rows.data
    result, ours = _with_labels(model.result, data, table)
    if not ours and {"cluster", "probability"} <= set(table.cells):
        warnings.append(remarks.LabelsNotUsed())
    if not ours and request.file is not None and beside is not None:
        result, _ = _with_labels(result, data, read_table(beside, ReadOptions(), ["cluster"]))
    result = with_rows(result, data)
    described = table.find_all(request.describe or []) or showing.described_before(table, model)
    shown = Showing.read(parser, with_flags(parser, described), request, model)
    wishes = replace(wishes, order=_order(request, result, data, parser, shown))
    printing.say(*table.notes)
    printing.warn(warnings)

    with show_progress(verbose=True) as progress:
        progress.stage("Revising")
        result = revise_result(result, data, wishes)
        assert result.rows is not None
        settings, labelled_rows = settings.allowing(result.n_clusters), (data, result.rows.labels)
        findings, _ = find_out(request, settings, result, labelled_rows, shown.shown(), progress)
    theirs = replace(table, cells=table.cells.drop(columns=ours))
    labelled = LabelledTable.of(findings, theirs, data, probabilities=request.probabilities)
    start = ["revise", "DIR/model.hfdp", *([request.file.name or "-"] if request.file else [])]
    commands = [*model.commands, command_line(start, ReviseRequest, changed_flags(request))]
    model = replace(model, parameters=settings.parameters, commands=commands)
    finished = Finished(
        labelled.findings, with_showing(model, table, shown), labelled.added, table.notes
    )
    with destination.staged() as scratch:
        finished.write(scratch, request.jobs, labelled)
    terminal.print_results(finished, request.out, _WRITTEN)


def _wishes(request: ReviseRequest, result: Result) -> Wishes:
    if request.descending and request.order_by is None:
        raise ValueError("--descending needs --order-by.")
    merge = [
        [_segment(text) for text in item.split(",") if text.strip()] for item in request.merge or []
    ]
    split = _pairs("--split", request.split, "0=2", default="2")
    parts = {key: int(text) if text.strip().isdecimal() else text for key, text in split.items()}
    return Wishes.of(result, merge, parts, _pairs("--name", request.name, "0=Loyal"), None)


def _segment(text: str) -> int | str:
    """A segment's number, or else its name."""
    return int(text) if text.strip().isdecimal() else text


def _pairs(
    flag: str, items: list[str] | None, example: str, default: str | None = None
) -> dict[Any, str]:
    found: dict[Any, str] = {}
    for item in items or []:
        key, equals, text = item.partition("=")
        value = text if equals else default
        # In "0=A,1=B", the user hardly means one name.
        if value is None or re.search(r",\s*\d+\s*=", text):
            raise ValueError(
                f"{flag} takes one segment, as in {example}, not {item!r}. Repeat it for each."
            )
        if found.setdefault(_segment(key), value) != value:
            raise ValueError(f"{flag} is given twice for segment {key}. Keep one of them.")
    return found


def _with_labels(result: Result, data: Dataset, table: Table) -> tuple[Result, list[str]]:
    """The result with its rows' results if the table has them, and the columns that they are in."""
    offered = model_input.labels_in(table, result)
    found = {
        name: differences(result, data, labels)
        for name, labels in offered.items()
        if len(labels) == len(data)
    }
    # Labels that suit the features are the fit's, even if the groups then prove not to be.
    suited = [name for name in found if not found[name].columns]
    if not suited:
        return result, []
    best = min(suited, key=lambda name: found[name].counts)
    ours = added_with(best, list(table.cells))
    cells = {usual: table.cells[column] for usual, column in ours.items()}
    rows = _row_results(result, data, offered[best], cells)
    return replace(result, rows=rows), list(ours.values())


def _row_results(
    result: Result, data: Dataset, labels: Ints, cells: dict[str, pd.Series]
) -> RowResults:
    """Where draws gave the probabilities, the file's are kept, and the rule shares out the rest."""
    moved = None
    if "moved_by_bound" in cells:
        moved = (column_text(cells["moved_by_bound"]).str.casefold() == "true").to_numpy()
    if result.uncertainty is None:
        return RowResults(labels)
    membership, at = result.predictor.probabilities(data) + 1e-12, (np.arange(len(data)), labels)
    chances = np.full(membership.shape, np.nan)
    for k, number in enumerate(result.numbers):
        chances[:, k] = pd.to_numeric(cells.get(f"probability_{number}", np.nan), "coerce")
    chances[at] = pd.to_numeric(cells.get("probability", np.nan), "coerce")
    is_open = ~((chances >= 0) & (chances <= 1))
    known, others = np.where(is_open, 0.0, chances), membership * is_open
    rest = (1 - known.sum(axis=1)).clip(0) / others.sum(axis=1).clip(1e-300)
    return RowResults(labels, known + rest[:, None] * others, None, moved)


def _order(
    request: ReviseRequest, result: Result, data: Dataset, parser: CellParser, shown: Showing
) -> Order | None:
    """A feature is taken as the fit typed it, and an amount as it was summed."""
    if (asked := request.order_by) is None:
        return None
    known = [Described(result.schema.features, data.X), *filter(None, [shown.described])]
    columns = (
        Described((column,), among.values[:, [j]])
        for among in known
        for j, column in enumerate(among.columns)
        if squeeze(column.name) == squeeze(asked)
    )
    found = next(columns, None) or showing.read_columns(parser, [parser.table.find(asked)])
    name = found.columns[0].name if found.columns else asked
    return order_by_column(found, repr(name), descending=request.descending)
