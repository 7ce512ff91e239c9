"""`hfdp review`: a saved model's parity on new rows, its trade-off and its proxies."""

import json
from dataclasses import replace
from pathlib import Path
from typing import Any

from hfdp._messages import Note
from hfdp._progress import show_progress
from hfdp._validation import make_generator
from hfdp._version import __version__
from hfdp.cli import model_input, printing, refitting
from hfdp.cli.fit.arguments import changed_flags, command_line
from hfdp.cli.other_processes import spares
from hfdp.cli.requests import ReviewRequest
from hfdp.cli.terms import COMMAND, in_flags
from hfdp.evidence.new_rows import BATCH_SIZES
from hfdp.evidence.review import (
    Review,
    answers_of,
    require_reviewable,
    require_weights,
    review_rows,
    text_tables,
)
from hfdp.files.destination import Destination
from hfdp.pipeline.resampling import N_REFITS
from hfdp.report.findings import Provenance
from hfdp.report.review_page import render_review
from hfdp.results.storage import load_model


def run(request: ReviewRequest) -> None:
    with spares(request.jobs):
        _review(request)


def _review(request: ReviewRequest) -> None:
    model, page = load_model(request.model), _page(request)
    record = page.with_suffix(".json")
    destination = Destination.claim(page.parent, [page.name, record.name], force=request.force)
    result, warnings = model.result, list[Note]()
    settings = refitting.settings_of_saved(model, request.jobs, "reviewed")
    require_reviewable(result)
    reading = replace(request, file=refitting.file_of_rows(request.model, request.file))
    rows = model_input.read_rows(reading, model, warnings, need_groups=True)
    require_weights(result, has_weights=rows.is_weighted)
    if (labels := model_input.fits_labels_in(rows, result)) is None:
        labels = result.predictor.assign_sample(rows.data, result.n_counted)
    printing.say(*rows.parser.table.notes, aside=request.as_json)
    printing.warn(warnings)

    rng = make_generator(settings.random_state if request.seed is None else request.seed)
    sizes = [*BATCH_SIZES, *(request.batch or [])]
    with show_progress(verbose=True) as progress:
        found = review_rows(rng, settings, result, (rows.data, labels), N_REFITS, progress, sizes)
    start = ["review", "DIR/model.hfdp", *([request.file.name or "-"] if request.file else [])]
    flags = changed_flags(replace(request, as_json=False))
    commands = [*model.commands, command_line(start, ReviewRequest, flags)]
    content = json.dumps(_record(found, commands), indent=2) + "\n"
    provenance = Provenance(model.title, "\n".join(commands), terms=COMMAND)
    with destination.staged() as scratch:
        (scratch / page.name).write_text(render_review(found, provenance), encoding="utf-8")
        (scratch / record.name).write_text(content)
    printing.warn(found.notes)
    if request.as_json:
        print(content, end="")
    else:
        printing.say(*map(in_flags, answers_of(found)))
        printing.show_frame(text_tables(found)["new_rows"])
    printing.say(f"Wrote {page.name} and {record.name} in {page.parent}.", aside=request.as_json)


def _page(request: ReviewRequest) -> Path:
    out = request.out or request.model.parent
    return out if out.suffix.lower() == ".html" else out / "review.html"


def _record(found: Review, commands: list[str]) -> dict[str, Any]:
    return found.to_dict() | {
        "verdict": list(map(in_flags, answers_of(found))),
        "notes": list(map(in_flags, found.notes)),
        "commands": commands,
        "version": __version__,
    }
