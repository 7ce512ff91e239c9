"""`hfdp monitor`: hold a batch against the rows that a saved model was fitted on."""

import json

import typer

from hfdp._messages import Note
from hfdp.cli import model_input, printing
from hfdp.cli.requests import MonitorRequest
from hfdp.cli.terms import in_flags
from hfdp.evidence.drift import monitor_batch
from hfdp.evidence.monitoring import details_of, text_tables
from hfdp.results.new_rows import WeightsMissing, about_units, about_values
from hfdp.results.storage import load_model


def run(request: MonitorRequest) -> None:
    model, warnings = load_model(request.model), list[Note]()
    rows = model_input.read_rows(request, model, warnings, need_groups=False)
    found = monitor_batch(model.result, rows.data, has_weights=rows.is_weighted)
    # Monitoring has a note of its own on missing weights.
    warnings = [note for note in warnings if not isinstance(note, WeightsMissing)]
    warnings += about_units(model.result, rows.data.X) + about_values(model.result, rows.data.X)
    warnings += found.notes
    notes = rows.parser.table.notes
    if request.as_json:
        record = found.to_dict() | {"notes": list(map(in_flags, [*notes, *warnings]))}
        print(json.dumps(record, indent=2))
    else:
        printing.say(*notes, found.verdict)
        for table in text_tables(found):
            printing.show_frame(table, left=["name", "drifted"])
        printing.say(*details_of(found))
    printing.warn(warnings)
    if found.drifted:
        raise typer.Exit(1)
