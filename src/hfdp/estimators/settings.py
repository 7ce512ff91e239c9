"""Check HFDP's arguments, and turn them into the objects that the layers below take."""

from dataclasses import dataclass
from numbers import Integral
from typing import Any

from hfdp._validation import check_choice, check_count, check_number
from hfdp.fairness.bounds import Bound, make_bound
from hfdp.inference.fit import Effort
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
    default_weights: bool
    shift: bool
    prior: PriorChoices
    method: str
    estimate: str
    effort: Effort


def check_jobs(n_jobs: Any) -> int | None:
    """Return `n_jobs`, which must be None or a whole number other than 0."""
    if n_jobs is not None and (not isinstance(n_jobs, Integral) or n_jobs == 0):
        raise ValueError(
            f"n_jobs must be a number of threads, or -1 for all cores, not {n_jobs!r}."
        )
    return None if n_jobs is None else int(n_jobs)


def read_settings(given: dict[str, Any]) -> Settings:
    """Raises ValueError, naming the argument, at the first one that is wrong."""
    fixed = given["n_clusters"] is not None
    slots = check_count("max_clusters", given["max_clusters"], 1)
    slots = check_count("n_clusters", given["n_clusters"], 1) if fixed else slots
    g, b = (
        default if given[name] is None else check_number(name, given[name], 0, above=True)
        for name, default in (("g", DEFAULT_G), ("b", DEFAULT_B))
    )
    method = check_choice("method", given["method"], ("gibbs", "em"))
    estimate = check_choice("estimate", given["estimate"], ("map", "dahl"))
    if estimate == "dahl" and method == "em":
        raise ValueError("estimate='dahl' summarises draws, so it needs method='gibbs'.")
    components = check_choice("components", given["components"], COMPONENTS)
    covariance = check_choice("covariance_type", given["covariance_type"], ("full", "diag"))
    return Settings(
        bound=make_bound(given["min_parity"], given["min_balance"], given["epsilon"]),
        fixed=fixed,
        weight_prior=WeightPrior(g / slots, b, slots),
        default_weights=given["g"] is None and given["b"] is None,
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
