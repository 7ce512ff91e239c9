"""`hfdp export`: a saved model's segments as a few rules."""

import sys

import pandas as pd

from hfdp._messages import Note
from hfdp._types import Floats, Ints
from hfdp._validation import check_choice
from hfdp.cli import model_input, printing
from hfdp.cli.requests import ExportRequest
from hfdp.data.columns import Column
from hfdp.data.dataset import Dataset
from hfdp.explain.rules import find_rules, spellings_of
from hfdp.explain.tree_text import SourceColumn
from hfdp.files import writing
from hfdp.files.parsing import CellParser
from hfdp.pipeline.describing import describes
from hfdp.results import new_rows
from hfdp.results.result import Result
from hfdp.results.storage import load_model


def run(request: ExportRequest) -> None:
    form, out = check_choice("format", request.format, ("text", "sql", "both")), request.out
    if out is not None:
        writing.check_destination(out.parent, [out.name], force=request.force)
    model = load_model(request.model)
    result = model.result
    warnings: list[Note] = []
    parser, data = model_input.read_rows(request, model, warnings)
    warnings += new_rows.about_units(result, data.X)
    labels = _own_labels(parser, result, data)
    if labels is None:
        labels = result.predictor.assign(data)
    pairs = zip(result.schema.features, data.X.T, strict=True)
    sources = [_source(parser, column, encoded) for column, encoded in pairs]
    rules = find_rules(result, data, labels, sources, request.max_rules)

    parts = {"text": [rules.text], "sql": [rules.sql], "both": [rules.text, rules.sql]}[form]
    text = "\n\n".join(parts) + "\n"
    printing.say(*parser.table.notes, aside=True)
    printing.warn(warnings)
    if out is not None:
        with writing.staged(out.parent, [out.name]) as scratch:
            (scratch / out.name).write_text(text, encoding="utf-8", newline="")
        printing.say(rules.verdict, f"Wrote {rules.n_rules} rules to {out}.")
        return
    if sys.stdout.isatty():
        printing.say(*text.split("\n"))
    else:
        # A value must reach a database as it is, whatever the console's encoding.
        sys.stdout.buffer.write(text.encode())
        sys.stdout.flush()
    printing.say(rules.verdict, aside=True)


def _own_labels(parser: CellParser, result: Result, data: Dataset) -> Ints | None:
    """The fit's labels, if the file is its `labels.csv`."""
    for name in ("hfdp_cluster", "cluster"):
        if name in parser.table.cells:
            numbers = pd.to_numeric(parser.table.cells[name], errors="coerce")
            labels: Ints = pd.Index(result.numbers).get_indexer(numbers)
            if (labels >= 0).all() and describes(result, data, labels):
                return labels
    return None


def _source(parser: CellParser, column: Column, encoded: Floats) -> SourceColumn:
    """A column as a database would have it from the file."""
    heading = parser.table.find(column.name)
    if not column.levels:
        return SourceColumn(heading, missing_codes=sorted(parser.options.missing_numbers))
    if not any(isinstance(level, str) for level in column.levels):
        return SourceColumn(heading, [[level] for level in column.levels])
    spellings = spellings_of(column, parser.table.cells[heading], encoded)
    is_text = all(isinstance(own, str) for values in spellings for own in values)
    if is_text and [str(level).casefold() for level in column.levels] == ["false", "true"]:
        # One loader keeps these words as text, and another makes truth values or numbers of them.
        forms = zip(spellings, ("0", "1"), ("false", "true"), strict=True)
        either = [list(dict.fromkeys([*own, digit, word])) for own, digit, word in forms]
        return SourceColumn(heading, either, cast=True)
    return SourceColumn(heading, spellings)
