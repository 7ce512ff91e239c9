"""The work of `hfdp fit`. `given` is the command's arguments, by name."""

import inspect
import json
import shlex
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from hfdp import HFDP, FairKMeans, __version__
from hfdp._validation import check_choice
from hfdp.cli import inputs, options, printing
from hfdp.cli.errors import in_flags
from hfdp.cli.fit import fit
from hfdp.estimators.base import FairClusterer
from hfdp.estimators.inputs import Given
from hfdp.estimators.summary import plain
from hfdp.exceptions import HFDPWarning
from hfdp.files import writing
from hfdp.report.page import Evidence, render

RESULTS = ["model.hfdp", "report.html", "summary.json"]
_CHECKPOINT = "checkpoint.hfdp"
_HFDP_ONLY = {
    "max_clusters": "max_clusters",
    "method": "method",
    "select_features": "select_features",
    "family": "family",
    "components": "components",
    "covariance": "covariance_type",
    "estimate": "estimate",
    "g": "g",
    "b": "b",
    "chains": "n_chains",
    "warmup": "n_warmup",
    "draws": "n_draws",
}


def changed(given: dict[str, Any]) -> dict[str, Any]:
    """The arguments that are not at their defaults."""
    defaults = {name: p.default for name, p in inspect.signature(fit).parameters.items()}
    return {name: value for name, value in given.items() if value not in (defaults[name], [], ())}


def build_model(given: dict[str, Any], roles: inputs.Roles, exempt: list[Any] | None) -> Any:
    """The estimator that the flags ask for."""
    check_choice("method", given["method"], ("gibbs", "em", "kmeans", "paper-gibbs", "paper-em"))
    shared = {name: given[name] for name in ("min_parity", "min_balance", "epsilon")}
    shared |= {
        "exempt": exempt,
        "n_jobs": given["jobs"],
        "random_state": given["seed"],
        "verbose": True,
    }
    if given["method"] != "kmeans":
        own = {argument: given[flag] for flag, argument in _HFDP_ONLY.items()}
        kinds: dict[str, Any] = {
            name: getattr(roles, name) or None for name in ("ordinal", "nominal", "censored")
        }
        return HFDP(given["clusters"], **shared, **own, **kinds)
    for flag in changed(given):
        if (
            flag in (*_HFDP_ONLY, "ordinal", "nominal", "censored", "covariates")
            and flag != "method"
        ):
            raise ValueError(f"--{flag.replace('_', '-')} cannot be combined with --method kmeans.")
    return FairKMeans(
        8 if given["clusters"] is None else given["clusters"], standardize=True, **shared
    )


def fit_quietly(model: Any, X: Any, **beside: Any) -> None:
    """Fit, leaving the warnings to be printed with the result."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", HFDPWarning)
        model.fit(X, **beside)


def fit_file(given: dict[str, Any]) -> None:
    """Fit a table in memory."""
    out, names = given["out"], ["labels.csv", *RESULTS]
    checkpoint = out / _CHECKPOINT
    resuming = given["resume"] and not (out / "summary.json").exists()
    writing.check_destination(
        out, names, force=given["force"] or resuming or (given["resume"] and checkpoint.exists())
    )
    if checkpoint.exists() and not (given["resume"] or given["force"]):
        raise ValueError(f"{out} holds an unfinished run. Add --resume, or --force to start again.")
    roles_named = ("group", "group_probabilities", "features")
    wanted = [name for flag in roles_named for name in given[flag] or []]
    columns = options.open_table(given["file"], wanted, given)
    table, roles, exempt = columns.table, inputs.assign_roles(columns, given), None
    X = inputs.read_features(columns, roles.features, dict.fromkeys(roles.nominal) | roles.ordinal)
    beside = (
        {"covariates": inputs.read_features(columns, roles.covariates)} if roles.covariates else {}
    )
    if roles.groups:
        beside["sensitive_features"], exempt = inputs.read_groups(
            columns, roles.groups, given["exempt"] or []
        )
    else:
        beside["group_probabilities"], exempt = (
            inputs.read_features(columns, roles.probabilities),
            given["exempt"] or None,
        )
    model = build_model(given, roles, exempt)
    if not given["resume"]:
        checkpoint.unlink(missing_ok=True)
    if isinstance(model, HFDP):
        model.set_params(checkpoint=checkpoint)
    try:
        fit_quietly(model, X, **beside)
    except KeyboardInterrupt:
        if checkpoint.exists():
            printing.say("The work so far is kept. Repeat the command with --resume.", aside=True)
        raise

    data = model._read(X, Given(**beside))
    membership = model.membership_ if isinstance(model, HFDP) else model._probabilities(data)
    added = writing.free_names(list(table.cells), ["cluster", "probability"])
    own = membership[np.arange(len(X)), model.labels_].round(4)
    with writing.staged(out, names) as scratch:
        labelled = table.cells.assign(**{added[0]: model.labels_, added[1]: own})
        writing.write_csv(scratch / "labels.csv", labelled)
        evidence = Evidence(X, data, model.labels_, membership, table.where)
        write_results(scratch, model, given, roles, table.notes, added, evidence)
    checkpoint.unlink(missing_ok=True)
    tell(model, given, table.notes, added, names)


def repeat_command(given: dict[str, Any], roles: inputs.Roles) -> str:
    """The command that gives this result again."""
    flags = changed(given) | {"features": [",".join(roles.features)], "seed": given["seed"]}
    if any("," in name for name in roles.features):
        flags["features"] = roles.features
    words = ["hfdp", "fit", given["file"].name or "-"]
    for name, value in ((name, flags[name]) for name in given if name in flags):
        if name not in ("file", "out", "force", "resume", "jobs"):
            flag = f"--{name.replace('_', '-')}"
            for item in value if isinstance(value, list | tuple) else [value]:
                words += [flag] if item is True else [flag, str(item)]
    return shlex.join([*words, "--out", "DIR"])


def write_results(
    folder: Path,
    model: Any,
    given: dict[str, Any],
    roles: inputs.Roles,
    notes: list[str],
    added: list[str],
    evidence: Evidence | None,
) -> None:
    """Write the model, the report and the summary."""
    command, summary = repeat_command(given, roles), model.summary().to_dict()
    settings = {
        name: v for name, v in model.get_params().items() if name not in ("checkpoint", "verbose")
    }
    settings |= {"method": given["method"], "group": roles.groups, "features": roles.features}
    record = {
        "n_rows": round(model._fitted.clusters.table.sum()),
        "n_clusters": model.n_clusters_,
        "fair_score": model.fair_score_,
        **summary,
        "feature_types": model.feature_types_,
        "feature_inclusion": getattr(model, "feature_inclusion_", None),
        "n_split_ties": model.n_split_ties_,
        "added_columns": added,
        "settings": settings,
        "command": command,
        "notes": notes,
        "warnings": list(map(in_flags, model.warnings_)),
        "version": __version__,
    }
    model.save(folder / "model.hfdp")
    page = render(model, evidence, given["file"].name, notes, command, in_flags)
    (folder / "report.html").write_text(page, encoding="utf-8")
    (folder / "summary.json").write_text(json.dumps(plain(record), indent=2) + "\n")


def tell(
    model: FairClusterer,
    given: dict[str, Any],
    notes: list[str],
    added: list[str],
    names: list[str],
) -> None:
    """Print the result."""
    summary, say = model.summary(), printing.say
    say(*notes, inputs.describe_kinds(model.feature_types_))
    printing.show_summary(summary, model.feature_types_)
    if given["clusters"] is None and given["method"] == "kmeans":
        say("k-means does not learn the number of clusters. --clusters changes it from 8.")
    elif given["clusters"] is None and model.n_clusters_ == 1 < given["max_clusters"]:
        say(
            "The data support only one cluster under this bound. To divide the rows anyway, use "
            "--clusters."
        )
    if (inclusion := getattr(model, "feature_inclusion_", None)) is not None:
        pairs = (f"{name} {p:.0%}" for name, p in zip(model.feature_types_, inclusion, strict=True))
        say(f"Chance that a feature differs between clusters: {', '.join(pairs)}.")
    if model.n_split_ties_:
        say(
            f"{model.n_split_ties_:,} rows have an identical row in another cluster. Which went "
            "where was drawn at random."
        )
    if summary.diagnostics and summary.diagnostics.converged:
        say(in_flags(summary.diagnostics.verdict))
    say(*(f"Warning: {in_flags(text)}" for text in model.warnings_), aside=True)
    if added != ["cluster", "probability"]:
        say(f"To keep the table's own columns, ours are called {added[0]!r} and {added[1]!r}.")
    say(f"Wrote {', '.join(names)} in {given['out']}.")
