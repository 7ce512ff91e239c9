"""From a fit's plan and findings to the model that is saved, and to what is printed."""

from collections.abc import Iterator
from dataclasses import replace

from hfdp.cli import terminal
from hfdp.cli.fit.arguments import DEFAULT_KMEANS_CLUSTERS, repeat_command
from hfdp.cli.fit.plan import Plan
from hfdp.cli.outputs import Finished
from hfdp.cli.remembering import remember, with_showing
from hfdp.files.added_columns import AddedColumns
from hfdp.files.table import Table
from hfdp.pipeline.settings import KMeansSettings
from hfdp.report.findings import Findings
from hfdp.results.storage import SavedModel


def finish(plan: Plan, findings: Findings, added: AddedColumns, table: Table) -> Finished:
    """`table` is the file, or a sample of it."""
    request, roles = plan.request, plan.roles
    result, parameters = findings.result, plan.settings.parameters
    # The default minimum may be unmet, and the saved arguments must give this result.
    if parameters.get("min_clusters", 1) > result.n_clusters:
        parameters = parameters | {"min_clusters": 1}
    estimator = "FairKMeans" if isinstance(plan.settings, KMeansSettings) else "HFDP"
    model = replace(
        SavedModel(estimator, parameters, roles.features, result, request.missing or ()),
        weight=roles.weight,
        weight_was_declared=roles.weight is not None and not request.weight,
        title=request.file.name,
        commands=[repeat_command(request, roles)],
    )
    weights = [] if roles.weight is None else [roles.weight]
    model = remember(model, table, [*roles.features, *roles.groups, *roles.covariates, *weights])
    return Finished(findings, with_showing(model, table, plan.showing), added, plan.notes)


def print_fit(plan: Plan, finished: Finished, written: list[str]) -> None:
    terminal.print_changes(finished.findings.result)
    terminal.print_results(finished, plan.request.folder, written, *_hints(plan, finished.findings))


def _hints(plan: Plan, findings: Findings) -> Iterator[str]:
    request, result = plan.request, findings.result
    if request.clusters is None and request.method == "kmeans" and request.previous is None:
        yield f"--clusters changes the number of segments from {DEFAULT_KMEANS_CLUSTERS}."
    comparison = findings.explanation.comparison if findings.explanation else None
    if comparison is not None and comparison["chosen"].any() and not result.is_redrawn:
        chosen = comparison["chosen"].idxmax()
        if chosen != result.n_clusters:
            yield f"We would take {chosen} segments. The report compares the numbers."
