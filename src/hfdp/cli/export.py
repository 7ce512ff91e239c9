"""`hfdp export`: a saved model's segments as a few rules, or as a scorecard."""

import pandas as pd

from hfdp._messages import Note
from hfdp._types import Ints
from hfdp._validation import check_choice
from hfdp.cli import model_input, printing
from hfdp.cli.file_sources import FileSources
from hfdp.cli.requests import ExportRequest
from hfdp.explain.rules import find_rules
from hfdp.explain.scorecard import find_scorecard
from hfdp.explain.sql.dialects import dialect_named
from hfdp.files import writing
from hfdp.pipeline.describing import describes
from hfdp.results import new_rows
from hfdp.results.result import Result
from hfdp.results.storage import load_model


def run(request: ExportRequest) -> None:
    form, out = check_choice("format", request.format, ("text", "sql", "both")), request.out
    dialect = dialect_named(request.dialect)
    if request.scorecard and request.max_rules is not None:
        raise ValueError("--max-rules cannot be combined with --scorecard. Leave one out.")
    if out is not None:
        writing.check_destination(out.parent, [out.name], force=request.force)
    model = load_model(request.model)
    result, warnings = model.result, list[Note]()
    rows = model_input.read_rows(request, model, warnings, need_groups=not result.is_blind)
    warnings += new_rows.about_units(result, rows.data.X)
    labels = _fit_labels(rows, result)
    is_ours = not {"cluster", "hfdp_cluster"}.isdisjoint(rows.parser.table.cells) and (
        labels is not None or request.file.name == "labels.csv"
    )
    of_file = FileSources(rows, model, is_ours, request.codes)
    sources = of_file.sources()
    if form != "text":
        warnings += of_file.about_numbers()
    if request.scorecard:
        is_kmeans = model.estimator == "FairKMeans"
        card = find_scorecard(result, rows.data, labels, sources, is_kmeans=is_kmeans)
        text, sql = card.text, card.sql(request.dialect)
        verdict, written = card.verdict, "the scorecard"
    else:
        if labels is None:
            place = result.predictor.likeliest if result.is_blind else result.predictor.assign
            labels = place(rows.data)
        rules = find_rules(result, rows.data, labels, sources.features, request.max_rules, dialect)
        text, sql, verdict, written = rules.text, rules.sql, rules.verdict, f"{rules.n_rules} rules"

    content = "\n\n".join({"text": [text], "sql": [sql], "both": [text, sql]}[form]) + "\n"
    printing.say(*rows.parser.table.notes, aside=True)
    printing.warn(warnings)
    if out is None:
        printing.verbatim(content)
        printing.say(verdict, aside=True)
        return
    with writing.staged(out.parent, [out.name]) as scratch:
        (scratch / out.name).write_text(content, encoding="utf-8", newline="")
    printing.say(verdict, f"Wrote {written} to {out}.")


def _fit_labels(rows: model_input.FileRows, result: Result) -> Ints | None:
    """The fit's labels, if the file is its `labels.csv`."""
    cells = rows.parser.table.cells
    for name in ("hfdp_cluster", "cluster"):
        if name in cells:
            numbers = pd.to_numeric(cells[name], errors="coerce")
            labels: Ints = pd.Index(result.numbers).get_indexer(numbers)
            if (labels >= 0).all() and describes(result, rows.data, labels):
                return labels
    return None
