"""What `hfdp fit` writes and prints, beside the labels."""

import json
from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from hfdp._messages import Note, listing
from hfdp._version import __version__
from hfdp.cli import printing
from hfdp.cli.fit.arguments import DEFAULT_KMEANS_CLUSTERS, repeat_command
from hfdp.cli.fit.roles import Roles
from hfdp.cli.requests import FitRequest
from hfdp.cli.terms import COMMAND, in_flags
from hfdp.files.added_columns import AddedColumns
from hfdp.pipeline.settings import KMeansSettings, MixtureSettings, Settings
from hfdp.report.evidence import Evidence
from hfdp.report.page import Provenance, render
from hfdp.results.formatting import json_ready
from hfdp.results.result import Result
from hfdp.results.stability import Stability
from hfdp.results.storage import SavedModel, save_model

RESULT_FILES = ["model.hfdp", "report.html", "summary.json"]


@dataclass(frozen=True)
class FinishedFit:
    """A request and what came of it. `notes` are about the file."""

    request: FitRequest
    roles: Roles
    settings: Settings
    result: Result
    notes: list[Note]
    added: AddedColumns
    stability: Stability | None

    @property
    def parameters(self) -> dict[str, Any]:
        """The estimator's arguments that give this result. The default minimum may be unmet."""
        given = self.settings.parameters
        unmet = given.get("min_clusters", 1) > self.result.n_clusters
        return given | {"min_clusters": 1} if unmet else given


def write_results(folder: Path, fit: FinishedFit, evidence: Evidence | None) -> None:
    """Write the model, the report and the summary."""
    estimator = "FairKMeans" if isinstance(fit.settings, KMeansSettings) else "HFDP"
    result, command = fit.result.without_rows(), repeat_command(fit.request, fit.roles)
    saved = SavedModel(estimator, fit.parameters, fit.roles.features, result)
    save_model(folder / "model.hfdp", saved)
    provenance = Provenance(fit.request.file.name, command, fit.notes, COMMAND)
    page = render(result, evidence, fit.stability, provenance)
    (folder / "report.html").write_text(page, encoding="utf-8")
    record = json_ready(_summary_record(fit, command))
    (folder / "summary.json").write_text(json.dumps(record, indent=2) + "\n")


def _summary_record(fit: FinishedFit, command: str) -> dict[str, Any]:
    result, parameters, summary = fit.result, fit.parameters, fit.result.summary()
    stability = None
    if fit.stability:
        stability = fit.stability.to_dict() | {"verdict": in_flags(fit.stability.verdict)}
    settings = {name: v for name, v in parameters.items() if name not in ("checkpoint", "verbose")}
    settings["method"] = fit.request.method
    settings |= {"group": fit.roles.groups, "features": fit.roles.features}
    return {
        "n_rows": result.n_rows,
        "n_clusters": result.n_clusters,
        "fair_score": result.clusters.fair_score,
        **summary.to_dict(),
        "changes": list(map(in_flags, result.changes)),
        "nature": result.nature and in_flags(result.nature),
        "certainty": summary.certainty and in_flags(summary.certainty),
        "stability": stability,
        "feature_types": result.feature_types,
        "feature_inclusion": result.feature_inclusion,
        "n_split_ties": result.clusters.n_split_ties,
        "added_columns": fit.added.always,
        "column_names": fit.added.names,
        "settings": settings,
        "command": command,
        "notes": list(map(in_flags, fit.notes)),
        "warnings": list(map(in_flags, result.warnings)),
        "version": __version__,
    }


def print_results(fit: FinishedFit, written: list[str]) -> None:
    request, result, say = fit.request, fit.result, printing.say
    summary, kinds = result.summary(), result.schema.feature_types
    is_plain = not (isinstance(fit.settings, MixtureSettings) and fit.settings.adaptive)
    say(*fit.notes, _describe_kinds(result.feature_types), *result.main_changes)
    printing.show_summary(summary, kinds, fit.stability)
    if request.clusters is None and request.method == "kmeans":
        say(
            "k-means does not learn the number of clusters. --clusters changes it from "
            f"{DEFAULT_KMEANS_CLUSTERS}."
        )
    elif is_plain and request.clusters is None and result.n_clusters == 1 < request.max_clusters:
        say(
            "The data support only one cluster under this bound. To divide the rows anyway, use "
            "--clusters."
        )
    if result.feature_inclusion is not None:
        pairs = (f"{name} {p:.0%}" for name, p in zip(kinds, result.feature_inclusion, strict=True))
        say(f"Chance that a feature differs between clusters: {', '.join(pairs)}.")
    if result.clusters.n_split_ties:
        say(
            f"{result.clusters.n_split_ties:,} rows have an identical row in another cluster. "
            "Which went where was drawn at random."
        )
    # No figure of cuts comes from the chains, so their agreement would only seem to vouch for them.
    if summary.diagnostics and not summary.diagnostics.worrying and not result.has_cuts:
        say(summary.diagnostics.verdict)
    printing.warn(result.warnings)
    if fit.added.renamed:
        *others, last = map(repr, fit.added.names.values())
        say(f"To keep the table's own columns, ours are called {', '.join(others)} and {last}.")
    say(f"Wrote {', '.join(written)} in {request.out}.")


def _describe_kinds(kinds: dict[Any, str]) -> str:
    """A sentence on the type that each feature was given."""
    by_kind = defaultdict(list)
    for name, kind in kinds.items():
        by_kind[kind].append(name)
    return f"Features: {'; '.join(f'{kind} {listing(own, 99)}' for kind, own in by_kind.items())}."
