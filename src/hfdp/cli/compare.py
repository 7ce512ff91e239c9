"""`hfdp compare`: how many segments?"""

import dataclasses
import json

from hfdp._progress import show_progress
from hfdp._validation import check_choice
from hfdp.cli import printing
from hfdp.cli.fit.file_input import read_for_fit
from hfdp.cli.fit.plan import print_plan
from hfdp.cli.requests import CompareRequest, FitRequest, ModelFlags
from hfdp.cli.terms import in_flags
from hfdp.explain.comparison import check_counts, compare_table
from hfdp.report.tables import comparison_table
from hfdp.results.formatting import json_ready


def run(request: CompareRequest) -> None:
    method = check_choice("method", request.method, ("em", "kmeans"))
    if request.min_clusters > request.max_clusters:
        raise ValueError("--min-clusters is above --max-clusters. Change one of them.")
    counts = check_counts(range(request.min_clusters, request.max_clusters + 1))
    shared = {field.name: getattr(request, field.name) for field in dataclasses.fields(ModelFlags)}
    read = read_for_fit(FitRequest(**shared, method=method), earlier=None)
    if not request.as_json:
        print_plan(read.plan)
    with show_progress(verbose=True) as progress:
        frame, warnings = compare_table(
            read.plan.settings, read.plan.training, counts, request.resamples, progress
        )
    if request.as_json:
        record = {
            "comparison": frame.reset_index().to_dict("records"),
            "notes": list(map(in_flags, read.plan.notes)),
            "warnings": list(map(in_flags, warnings)),
        }
        print(json.dumps(json_ready(record), indent=2))
        return
    printing.show_frame(comparison_table(frame), left=[""])
    printing.warn(warnings)
    printing.say(
        "Higher is better, but for BIC. Give the number that you want to hfdp fit as --clusters."
    )
