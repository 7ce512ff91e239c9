"""Check HFDP's arguments, and turn them into the objects that the layers below take."""

import hashlib
import math
from dataclasses import dataclass, replace
from numbers import Integral
from pathlib import Path
from typing import Any

import numpy as np

from hfdp import _limits
from hfdp._validation import check_choice, check_count, check_flag, check_number
from hfdp._version import __version__
from hfdp.fairness.bounds import Bound, make_bound
from hfdp.inference.fit import Effort
from hfdp.inference.sampling import Checkpoint
from hfdp.model.dataset import Dataset
from hfdp.model.likelihood import STUDENT_TAILS
from hfdp.model.priors import PriorChoices
from hfdp.model.score import COMPONENTS
from hfdp.model.weights import WeightPrior

DEFAULT_G, DEFAULT_B = 1.0, 0.1


@dataclass(frozen=True)
class Settings:
    """`fixed` means that every slot of the weight prior must hold a cluster."""

    bound: Bound
    fixed: bool
    weight_prior: WeightPrior
    g: float | None
    b: float | None
    tails: float
    selecting: bool
    shift: bool
    prior: PriorChoices
    method: str
    estimate: str
    effort: Effort

    @property
    def published(self) -> bool:
        return self.method.startswith("paper")


def check_jobs(n_jobs: Any) -> int | None:
    """Return `n_jobs`, which must be None or a whole number other than 0."""
    if n_jobs is not None and (not isinstance(n_jobs, Integral) or n_jobs == 0):
        raise ValueError(
            f"n_jobs must be a number of threads, or -1 for all cores, not {n_jobs!r}."
        )
    return None if n_jobs is None else int(n_jobs)


def check_clusters(name: str, value: Any) -> int:
    """Return a number of clusters, which must be within the limit."""
    if check_count(name, value, 1) > _limits.MAX_CLUSTERS:
        raise ValueError(f"{name}={value} is above the limit of {_limits.MAX_CLUSTERS:,} clusters.")
    return int(value)


def read_settings(given: dict[str, Any]) -> Settings:
    """Raises ValueError, naming the argument, at the first one that is wrong."""
    fixed = given["n_clusters"] is not None
    slots = check_clusters("max_clusters", given["max_clusters"])
    slots = check_clusters("n_clusters", given["n_clusters"]) if fixed else slots
    g, b = (
        default if given[name] is None else check_number(name, given[name], 0, above=True)
        for name, default in (("g", DEFAULT_G), ("b", DEFAULT_B))
    )
    # Beyond these, the prior on sizes cannot be worked out in floating point.
    g, b = check_number("g", g, 1e-4, 1e12), check_number("b", b, 1e-12, 1e6)
    method = check_choice("method", given["method"], ("gibbs", "em", "paper-gibbs", "paper-em"))
    family = check_choice("family", given["family"], ("gaussian", "t"))
    estimate = check_choice("estimate", given["estimate"], ("map", "dahl"))
    if estimate == "dahl" and method.endswith("em"):
        raise ValueError("estimate='dahl' summarises draws, so it needs method='gibbs'.")
    components = check_choice("components", given["components"], COMPONENTS)
    covariance = check_choice("covariance_type", given["covariance_type"], ("full", "diag"))
    return Settings(
        bound=make_bound(given["min_parity"], given["min_balance"], given["epsilon"]),
        fixed=fixed,
        weight_prior=WeightPrior(g / slots, b, slots),
        g=given["g"] and g,
        b=given["b"] and b,
        tails=STUDENT_TAILS if family == "t" else math.inf,
        selecting=check_flag("select_features", given["select_features"]),
        shift=components != "shared",
        prior=PriorChoices(
            given["mean_prior"],
            given["mean_precision_prior"],
            given["degrees_of_freedom_prior"],
            given["covariance_prior"],
            diagonal=covariance == "diag",
            separate=components == "separate",
        ),
        method=method,
        estimate=estimate,
        effort=Effort(
            check_count("n_chains", given["n_chains"], 1),
            check_count("n_warmup", given["n_warmup"], 0),
            check_count("n_draws", given["n_draws"], 1),
            1e6 * check_number("draw_memory", given["draw_memory"], 0, above=True),
            check_jobs(given["n_jobs"]),
        ),
    )


def with_checkpoint(settings: Settings, given: dict[str, Any], data: Dataset) -> Settings:
    """Add the checkpoint that was asked for, and refuse at once one that belongs to another run."""
    if given["checkpoint"] is None or settings.method == "em":
        return settings
    if not isinstance(given["random_state"], Integral):
        raise ValueError("checkpoint needs a whole number for random_state, to repeat the run by.")
    ignored = ("checkpoint", "n_jobs", "verbose")
    described = [__version__, [item for item in given.items() if item[0] not in ignored]]
    digest = hashlib.sha256(repr((described, data.groups.names)).encode())
    for array in (data.X, data.groups.codes, data.groups.shares, data.covariates):
        digest.update(b"" if array is None else np.ascontiguousarray(array).ravel().data)
    checkpoint = Checkpoint(Path(given["checkpoint"]), digest.hexdigest())
    checkpoint.verify()
    return replace(settings, effort=replace(settings.effort, checkpoint=checkpoint))
