"""What `hfdp fit` writes, beside the labels."""

import json
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from hfdp._version import __version__
from hfdp.cli.fit.arguments import repeat_command
from hfdp.cli.fit.plan import Plan
from hfdp.cli.remembering import remember
from hfdp.cli.terms import COMMAND, in_flags
from hfdp.explain.explanation import Explanation
from hfdp.explain.profile import Profile
from hfdp.explain.profile_frame import statistics_of
from hfdp.files.added_columns import AddedColumns
from hfdp.files.table import Table
from hfdp.pipeline.settings import KMeansSettings
from hfdp.report.page import Findings, Provenance, render
from hfdp.results.formatting import group_text, json_ready
from hfdp.results.result import Result
from hfdp.results.storage import SavedModel, save_model

RESULT_FILES = ["model.hfdp", "report.html", "summary.json"]


@dataclass(frozen=True)
class FinishedFit:
    """A plan and what came of it. `table` is the file, or a sample of it."""

    plan: Plan
    findings: Findings
    added: AddedColumns
    table: Table

    @property
    def parameters(self) -> dict[str, Any]:
        """The estimator's arguments that give this result. The default minimum may be unmet."""
        given = self.plan.settings.parameters
        unmet = given.get("min_clusters", 1) > self.findings.result.n_clusters
        return given | {"min_clusters": 1} if unmet else given


def write_results(folder: Path, fit: FinishedFit) -> None:
    """Write the model, the report and the summary."""
    plan, result = fit.plan, fit.findings.result.without_rows()
    estimator = "FairKMeans" if isinstance(plan.settings, KMeansSettings) else "HFDP"
    roles, missing = plan.roles, plan.request.missing or ()
    saved = SavedModel(estimator, fit.parameters, roles.features, result, missing)
    weights = [] if roles.weight is None else [roles.weight]
    used = [*roles.features, *roles.groups, *roles.covariates, *weights]
    is_declared = roles.weight is not None and not plan.request.weight
    saved = replace(saved, weight=roles.weight, weight_was_declared=is_declared)
    saved = remember(saved, fit.table, used)
    save_model(folder / "model.hfdp", saved)
    command = repeat_command(plan.request, plan.roles)
    provenance = Provenance(plan.request.file.name, command, plan.notes, COMMAND, fit.table.labels)
    (folder / "report.html").write_text(render(fit.findings, provenance), encoding="utf-8")
    record = json_ready(_summary_record(fit, command))
    (folder / "summary.json").write_text(json.dumps(record, indent=2) + "\n")


def _summary_record(fit: FinishedFit, command: str) -> dict[str, Any]:
    plan, findings = fit.plan, fit.findings
    result, summary, stability = findings.result, findings.summary, None
    if findings.stability:
        stability = findings.stability.to_dict() | {"verdict": in_flags(findings.stability.verdict)}
    ignored = ("checkpoint", "verbose")
    settings = {name: value for name, value in fit.parameters.items() if name not in ignored}
    settings["method"] = plan.request.method
    settings |= {"group": plan.roles.groups, "features": plan.roles.features}
    assert findings.explanation is not None
    return {
        "n_rows": result.n_rows,
        "n_clusters": result.n_clusters,
        "cluster_numbers": result.numbers,
        "fair_score": result.clusters.fair_score,
        **summary.to_dict(),
        "changes": list(map(in_flags, result.changes)),
        "nature": result.nature and in_flags(result.nature),
        "certainty": summary.certainty and in_flags(summary.certainty),
        "stability": stability,
        **_explanation_record(findings.explanation, result),
        "feature_types": result.feature_types,
        "feature_inclusion": result.feature_inclusion,
        "blind": result.is_blind,
        "n_split_ties": result.clusters.n_split_ties,
        "added_columns": fit.added.always,
        "column_names": fit.added.names,
        "settings": settings,
        "command": command,
        "notes": list(map(in_flags, plan.notes)),
        "warnings": list(map(in_flags, result.warnings)),
        "version": __version__,
    }


def _explanation_record(explanation: Explanation, result: Result) -> dict[str, Any]:
    comparison, cost = explanation.comparison, explanation.cost
    return {
        "descriptions": explanation.descriptions,
        "profile": _profile_record(explanation.profile),
        "described": explanation.described and _profile_record(explanation.described),
        "comparison": None if comparison is None else comparison.reset_index().to_dict("records"),
        "fairness_cost": cost and cost.to_dict(list(map(group_text, result.schema.group_names))),
    }


def _profile_record(profile: Profile) -> list[dict[str, Any]]:
    return [
        {
            "feature": own.column.name,
            "separation": own.separation,
            "segments": {name: values[:-1] for name, values in statistics_of(own)},
            "all": {name: values[-1] for name, values in statistics_of(own)},
        }
        for own in profile.features
    ]
