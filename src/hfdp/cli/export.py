"""`hfdp export`: a saved model's segments as a few rules, or as a scorecard."""

from pathlib import Path

import numpy as np
import pandas as pd

from hfdp._messages import Note
from hfdp._validation import check_choice
from hfdp.cli import model_input, printing, remarks
from hfdp.cli.file_sources import FileSources
from hfdp.cli.requests import ExportRequest
from hfdp.explain.rules import find_rules
from hfdp.explain.scorecard import find_scorecard
from hfdp.explain.sql.dialects import dialect_named
from hfdp.files import writing
from hfdp.files.destination import Destination
from hfdp.results import new_rows
from hfdp.results.formatting import percent_floor
from hfdp.results.storage import load_model


def run(request: ExportRequest) -> None:
    form, out = check_choice("format", request.format, ("text", "sql", "both")), request.out
    dialect = dialect_named(request.dialect)
    if request.scorecard and request.max_rules is not None:
        raise ValueError("--max-rules cannot be combined with --scorecard. Leave one out.")
    destination = None if out is None else Destination.of_file(out, force=request.force)
    model = load_model(request.model)
    result, warnings = model.result, list[Note]()
    rows = model_input.read_rows(request, model, warnings, need_groups=not result.is_blind)
    warnings += new_rows.about_units(result, rows.data.X)
    given = model_input.labels_in(rows.parser.table, result)
    labels = model_input.fits_labels_in(rows, result)
    is_fit = labels is not None
    is_ours = not {"cluster", "hfdp_cluster"}.isdisjoint(rows.parser.table.cells) and (
        is_fit or request.file.name == "labels.csv"
    )
    of_file = FileSources(rows, model, is_ours, request.codes)
    sources = of_file.sources()
    if form != "text":
        warnings += of_file.about_numbers()
    if request.scorecard:
        is_kmeans = model.estimator == "FairKMeans"
        card = find_scorecard(result, rows.data, labels, sources, is_kmeans=is_kmeans)
        text, sql = card.text, card.sql(request.dialect, names=request.names)
        verdict, written, placed = card.verdict, "the scorecard", card.labels
    else:
        if labels is None:
            labels = result.predictor.assign_sample(rows.data, result.n_counted)
        most, names = request.max_rules, request.names
        rules = find_rules(result, rows.data, labels, sources.features, most, dialect, names=names)
        text, sql = rules.text, rules.sql
        verdict, written, placed = rules.verdict, f"{rules.n_rules} rules", rules.labels
    if given and not is_fit:
        name, positions = next(iter(given.items()))
        agreement = float(np.mean(placed == result.numbers[positions]))
        warnings.append(remarks.NotTheFitsLabels(name, percent_floor(agreement)))

    content = "\n\n".join({"text": [text], "sql": [sql], "both": [text, sql]}[form]) + "\n"
    printing.say(*rows.parser.table.notes, aside=True)
    printing.warn(warnings)
    if out is None or destination is None:
        printing.verbatim(content)
        printing.say(verdict, aside=True)
        return
    points = card.points if request.scorecard and form != "sql" else None
    with destination.staged() as scratch:
        _write(scratch / out.name, content, points)
    printing.say(verdict, f"Wrote {written} to {out}.")


def _write(path: Path, content: str, points: pd.DataFrame | None) -> None:
    """A format for tables gets a scorecard's `points`, or else a row for each line."""
    if not writing.keeps_types(path):
        path.write_text(content, encoding="utf-8", newline="")
    elif points is None:
        writing.write_table(path, pd.DataFrame({"rule": content.split("\n")[:-1]}))
    else:
        writing.write_table(path, points)
