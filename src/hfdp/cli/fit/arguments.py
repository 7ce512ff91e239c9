"""From the flags of `hfdp fit` to the estimator's arguments, and back to a command line."""

import dataclasses
import shlex
from typing import Any

from hfdp._validation import check_choice
from hfdp.cli.fit.roles import Roles
from hfdp.cli.requests import FitRequest, ReadingFlags, flags_in_order
from hfdp.cli.terms import FLAG_OF_ARGUMENT, flag
from hfdp.pipeline.settings import (
    DECLARED_KINDS,
    FitSettings,
    kmeans_settings,
    mixture_settings,
)
from hfdp.results.result import Result

DEFAULT_KMEANS_CLUSTERS = 8
DEFAULT_MIN_CLUSTERS = 2

_SHARED = ("blind", "n_clusters", "min_cluster_size", "max_cluster_size", "n_jobs", "random_state")
_MIXTURE_ONLY = (
    "min_clusters",
    "max_clusters",
    "adaptive",
    "select_features",
    "family",
    "components",
    "covariance_type",
    "estimate",
    "g",
    "b",
    "n_chains",
    "n_warmup",
    "n_draws",
)

_KMEANS_DEFAULTS = {"n_init": 7}
_MIXTURE_DEFAULTS = {
    "checkpoint": None,
    "covariance_prior": None,
    "degrees_of_freedom_prior": None,
    "draw_memory": 256,
    "mean_precision_prior": None,
    "mean_prior": None,
}
"""The estimators' arguments that the flags may leave out. To ask the estimators themselves would
load scikit-learn, which takes over a second. A test keeps the two in step."""

_IDLE_WITH_KMEANS = {"covariance": "full", "estimate": "map", "warmup": 500, "draws": 1000}
"""Values that were once these flags' defaults, so scripts may pass them with any method."""


def _field(argument: str) -> str:
    return FLAG_OF_ARGUMENT.get(argument, argument)


def changed_flags(request: ReadingFlags) -> dict[str, Any]:
    """The request's fields that are not at their defaults."""
    values = ((field, getattr(request, field.name)) for field in dataclasses.fields(request))
    return {field.name: value for field, value in values if value not in (field.default, [], ())}


def check_groups_named(request: FitRequest) -> None:
    if bool(request.group) == bool(request.group_probabilities):
        raise ValueError(
            "Name the protected column with --group, or else give --group-probabilities."
        )


def settings_of(
    request: FitRequest,
    roles: Roles,
    exempt: list[Any] | None,
    previous: Result | None,
    **more: Any,
) -> FitSettings:
    """What the flags ask for. `more` are arguments that only `HFDP` takes."""
    check_choice("method", request.method, ("gibbs", "em", "kmeans", "paper-gibbs", "paper-em"))
    arguments = {name: getattr(request, _field(name)) for name in _SHARED}
    arguments |= roles.bound | {"exempt": exempt, "verbose": True}
    arguments["feature_weights"] = roles.feature_weights or None
    if request.method == "kmeans":
        changed = changed_flags(request)
        for field in (*map(_field, _MIXTURE_ONLY), *DECLARED_KINDS, "as_is", "covariates"):
            if field in changed and changed[field] != _IDLE_WITH_KMEANS.get(field):
                raise ValueError(f"{flag(field)} cannot be combined with --method kmeans.")
        if request.clusters is None:
            arguments["n_clusters"] = previous.n_clusters if previous else DEFAULT_KMEANS_CLUSTERS
        return kmeans_settings(_by_name(_KMEANS_DEFAULTS | arguments | {"standardize": True}))
    arguments |= {name: getattr(request, _field(name)) for name in _MIXTURE_ONLY}
    arguments |= {kind: columns or None for kind, columns in roles.declared.items()}
    arguments["as_is"] = roles.as_is or None
    arguments = _by_name(_MIXTURE_DEFAULTS | arguments | more | {"method": request.method})
    if request.min_clusters is not None:
        return mixture_settings(arguments)
    settings = mixture_settings(arguments | {"min_clusters": 1})
    if not settings.adaptive or settings.fixed or request.max_clusters < DEFAULT_MIN_CLUSTERS:
        return settings
    parameters = settings.parameters | {"min_clusters": DEFAULT_MIN_CLUSTERS}
    return dataclasses.replace(mixture_settings(parameters), where_possible=True)


def _by_name(arguments: dict[str, Any]) -> dict[str, Any]:
    """In the order of an estimator's `get_params`."""
    return dict(sorted(arguments.items()))


def repeat_command(request: FitRequest, roles: Roles) -> str:
    """The command that gives this result again."""
    has_commas = any("," in name for name in roles.named)
    features = roles.named if has_commas else [",".join(roles.named)]
    values = changed_flags(request) | {"features": features, "seed": request.seed}
    return command_line(["fit", request.file.name or "-"], FitRequest, values)


def command_line(start: list[str], request: type, values: dict[str, Any]) -> str:
    """With the flags for these values of a request's fields, as far as they decide the result."""
    words = ["hfdp", *start]
    for field in flags_in_order(request):
        if field in values and field not in ("model", "file", "out", "force", "resume", "jobs"):
            value = values[field]
            for item in value if isinstance(value, list | tuple) else [value]:
                if isinstance(item, bool):
                    words.append(flag(field if item else f"no_{field}"))
                else:
                    words += [flag(field), item.name if field == "column_labels" else str(item)]
    return shlex.join([*words, "--out", "DIR"])
