"""Check the estimators' arguments, and turn them into the objects that the layers below take."""

import math
from dataclasses import dataclass, field, replace
from numbers import Integral
from typing import Any, Self

from hfdp import _limits
from hfdp._messages import Message
from hfdp._types import Seed
from hfdp._validation import check_choice, check_count, check_flag, check_number, must_be
from hfdp.data.dataset import Dataset
from hfdp.data.feature_weights import check_feature_weights
from hfdp.data.training import TableOptions
from hfdp.fairness.bounds import Bound, make_requirements
from hfdp.inference.mcmc.run_length import (
    EXTENDED_DRAWS,
    FIRST_DRAWS,
    FIRST_WARMUP,
    FIXED_DRAWS,
    FIXED_WARMUP,
    LONGER_DRAWS,
)
from hfdp.inference.mcmc.sampling import SamplingOptions
from hfdp.model.fair_score import COMPONENTS
from hfdp.model.likelihood import STUDENT_TAILS
from hfdp.model.prior_choices import PriorChoices
from hfdp.model.weights import WeightPrior
from hfdp.pipeline.previous import Previous
from hfdp.segment.survey import Survey

DEFAULT_G, DEFAULT_B = 1.0, 0.1
METHODS = ("gibbs", "em", "paper-gibbs", "paper-em")
_PUBLISHED = ("paper-gibbs", "paper-em")
_GAUSSIAN_PRIORS = (
    "mean_prior",
    "mean_precision_prior",
    "degrees_of_freedom_prior",
    "covariance_prior",
)
_KMEANS_ROWS = 16_000

_MOST_ROWS_AT_ONCE = 90_000
"""Past this, it pays for EM to search on a sample and to finish in blocks."""

DECLARED_KINDS = ("ordinal", "nominal", "censored")
"""The arguments that give columns their kind."""


@dataclass(frozen=True)
class Settings:
    """What every fit needs. `parameters` are the estimator's arguments, as they were given.

    `previous` is an earlier fit to start from.
    """

    parameters: dict[str, Any]
    table: TableOptions
    bound: Bound
    n_jobs: int | None
    random_state: Seed
    blind: bool = field(default=False, kw_only=True)
    previous: Previous | None = field(default=None, kw_only=True)


@dataclass(frozen=True)
class KMeansSettings(Settings):
    n_clusters: int
    n_init: int
    standardize: bool

    @property
    def sample_size(self) -> int:
        """A table with more rows is searched on this many, and finished in blocks."""
        return max(_KMEANS_ROWS, 200 * self.n_clusters)

    @property
    def counts(self) -> range:
        """The numbers of clusters that a result may have."""
        return range(self.n_clusters, self.n_clusters + 1)

    def allowing(self, count: int) -> Self:
        """The same settings, changed as little as it takes to allow this many clusters."""
        return replace(self, n_clusters=count, parameters=self.parameters | {"n_clusters": count})

    def fits_at_once(self, data: Dataset) -> bool:
        return len(data) <= self.sample_size or not data.groups.whole_rows


@dataclass(frozen=True)
class MixtureSettings(Settings):
    """`fixed` means that every slot of the weight prior must hold a cluster.

    `g` and `b` are None unless the user gave them. `min_clusters` is a requirement, unless
    `where_possible` makes it a wish that the bound may deny. Given a `survey` of the same table,
    the adaptive model does not search for the natural clusters again.
    """

    adaptive: bool
    as_is: Any
    covariance_type: str
    min_clusters: int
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
    sampling: SamplingOptions
    where_possible: bool = False
    survey: Survey | None = None

    def fits_at_once(self, data: Dataset) -> bool:
        return self.method != "em" or len(data) <= _MOST_ROWS_AT_ONCE or not data.groups.whole_rows

    @property
    def counts(self) -> range:
        """The numbers of clusters that a result may have."""
        return range(self.fewest_clusters, self.weight_prior.slots + 1)

    def allowing(self, count: int) -> Self:
        """The same settings, changed as little as it takes to allow this many clusters."""
        prior, fewest = self.weight_prior, min(self.min_clusters, count)
        slots = count if self.fixed else max(prior.slots, count)
        changed = {"min_clusters": fewest, "n_clusters" if self.fixed else "max_clusters": slots}
        if slots != prior.slots:
            prior = WeightPrior(prior.shape * prior.slots / slots, prior.rate, slots)
        parameters = self.parameters | changed
        return replace(self, min_clusters=fewest, weight_prior=prior, parameters=parameters)

    @property
    def published(self) -> bool:
        """Whether the method is one of the paper's own."""
        return self.method in _PUBLISHED

    @property
    def wanted_clusters(self) -> int:
        """The fewest clusters that were asked for."""
        return self.weight_prior.slots if self.fixed else self.min_clusters

    @property
    def fewest_clusters(self) -> int:
        """The number of clusters that the bound must allow."""
        return 1 if self.where_possible and not self.fixed else self.wanted_clusters


FitSettings = MixtureSettings | KMeansSettings


def check_jobs(n_jobs: Any) -> int | None:
    """Return `n_jobs`, which must be None or a whole number other than 0."""
    if n_jobs is not None and (not isinstance(n_jobs, Integral) or n_jobs == 0):
        raise must_be("n_jobs", "a number of threads, or -1 for all cores", n_jobs)
    return None if n_jobs is None else int(n_jobs)


def check_clusters(name: str, value: Any) -> int:
    """Return a number of clusters, which must be within the limit."""
    if check_count(name, value, 1) > _limits.MAX_CLUSTERS:
        template = "{arg:{name}={value}} is above the limit of {most:,} clusters."
        raise ValueError(Message(template, name=name, value=value, most=_limits.MAX_CLUSTERS))
    return int(value)


def _table_options(given: dict[str, Any], bound: Bound, kinds: tuple[str, ...]) -> TableOptions:
    return TableOptions(
        given["exempt"],
        {kind: given[kind] for kind in kinds},
        each=bound.attributes is not None,
        sized=bound.size_limits is not None,
        feature_weights=check_feature_weights(given["feature_weights"]),
    )


def kmeans_settings(given: dict[str, Any]) -> KMeansSettings:
    """From `FairKMeans`' arguments. Raises ValueError at the first one that is wrong."""
    bound = make_requirements(given)
    return KMeansSettings(
        parameters=given,
        table=_table_options(given, bound, ()),
        n_clusters=check_clusters("n_clusters", given["n_clusters"]),
        bound=bound,
        n_init=check_count("n_init", given["n_init"], 1),
        standardize=check_flag("standardize", given["standardize"]),
        n_jobs=check_jobs(given["n_jobs"]),
        random_state=given["random_state"],
        blind=check_flag("blind", given["blind"]),
    )


def mixture_settings(given: dict[str, Any]) -> MixtureSettings:
    """From `HFDP`'s arguments. Raises ValueError at the first one that is wrong."""
    fixed = given["n_clusters"] is not None
    slots = check_clusters("max_clusters", given["max_clusters"])
    slots = check_clusters("n_clusters", given["n_clusters"]) if fixed else slots
    # Beyond these, the prior on sizes cannot be worked out in floating point.
    g = _optional_positive("g", given["g"], 1e-4, 1e12)
    b = _optional_positive("b", given["b"], 1e-12, 1e6)
    method = check_choice("method", given["method"], METHODS)
    family = check_choice("family", given["family"], ("gaussian", "t"))
    adaptive = _is_adaptive(given)
    if check_feature_weights(given["feature_weights"]) and not adaptive:
        template = (
            "{arg:feature_weights} steer cuts, which only the adaptive model and k-means make. "
            "Leave them out, or use one of those."
        )
        raise ValueError(Message(template))
    estimate = _check_estimate(given["estimate"], method, adaptive)
    components = check_choice("components", given["components"], COMPONENTS)
    covariance = check_choice("covariance_type", given["covariance_type"], ("auto", "full", "diag"))
    n_jobs, bound = check_jobs(given["n_jobs"]), make_requirements(given)
    return MixtureSettings(
        parameters=given,
        table=_table_options(given, bound, DECLARED_KINDS),
        bound=bound,
        n_jobs=n_jobs,
        random_state=given["random_state"],
        blind=_check_blind(given),
        adaptive=adaptive,
        as_is=given["as_is"],
        covariance_type=covariance,
        min_clusters=_check_min_clusters(given, slots),
        fixed=fixed,
        weight_prior=WeightPrior((g or DEFAULT_G) / slots, b or DEFAULT_B, slots),
        g=g,
        b=b,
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
        sampling=_sampling_options(given, adaptive, n_jobs),
    )


def search_only(settings: MixtureSettings, **changes: Any) -> MixtureSettings:
    """The same model with these other arguments, and without draws."""
    no_draws = {"method": "em", "estimate": "map", "checkpoint": None}
    changes = {"adaptive": settings.adaptive, "blind": settings.blind} | changes
    changed = mixture_settings(settings.parameters | no_draws | changes)
    return replace(
        changed, where_possible=settings.where_possible, random_state=settings.random_state
    )


def _check_blind(given: dict[str, Any]) -> bool:
    of_draws = {"method": _PUBLISHED, "estimate": ("consensus", "dahl")}
    clashes = [name for name, values in of_draws.items() if given[name] in values]
    if check_flag("blind", given["blind"]) and clashes:
        template = (
            "{arg:blind=True} cannot be combined with {arg:{name}={value!r}}, as its labels come "
            "from a scorecard and not from draws. Leave one of them out."
        )
        raise ValueError(Message(template, name=clashes[0], value=given[clashes[0]]))
    return bool(given["blind"])


def _check_estimate(estimate: Any, method: str, adaptive: bool) -> str:
    """The estimate, with "auto" resolved."""
    if check_choice("estimate", estimate, ("auto", "consensus", "map", "dahl")) == "auto":
        return "consensus" if adaptive and method == "gibbs" else "map"
    methods = {"dahl": ("gibbs", "paper-gibbs"), "consensus": ("gibbs",)}
    if method not in methods.get(estimate, METHODS):
        template = "{arg:estimate={estimate!r}} summarises draws, so it needs {arg:method='gibbs'}."
        raise ValueError(Message(template, estimate=estimate))
    return str(estimate)


def _sampling_options(given: dict[str, Any], adaptive: bool, n_jobs: int | None) -> SamplingOptions:
    """The adaptive model's chains run until they agree, unless the user gave a length."""
    n_warmup, n_draws = given["n_warmup"], given["n_draws"]
    until_they_agree = adaptive and n_warmup is None and n_draws is None
    usual = (FIRST_WARMUP, FIRST_DRAWS) if until_they_agree else (FIXED_WARMUP, FIXED_DRAWS)
    n_warmup = usual[0] if n_warmup is None else check_count("n_warmup", n_warmup, 0)
    n_draws = usual[1] if n_draws is None else check_count("n_draws", n_draws, 1)
    return SamplingOptions(
        check_count("n_chains", given["n_chains"], 1),
        n_warmup,
        n_draws,
        1e6 * check_number("draw_memory", given["draw_memory"], 0, above=True),
        n_jobs,
        longer=LONGER_DRAWS if until_they_agree else (),
        extensions=EXTENDED_DRAWS if until_they_agree else (),
    )


def _is_adaptive(given: dict[str, Any]) -> bool:
    """The adaptive model is the default, unless an argument speaks of the plain one."""
    plain = [Message("{arg:{name}}", name=n) for n in _GAUSSIAN_PRIORS if given[n] is not None]
    if given["method"] in _PUBLISHED:
        plain.insert(0, Message("{arg:method={method!r}}", method=given["method"]))
    if given["adaptive"] is None:
        return not plain and given["g"] is None and given["b"] is None
    if check_flag("adaptive", given["adaptive"]) and plain:
        template = (
            "{arg:adaptive=True} cannot be combined with {other}, which belongs to the plain "
            "model. Leave one of them out."
        )
        raise ValueError(Message(template, other=plain[0]))
    return bool(given["adaptive"])


def _check_min_clusters(given: dict[str, Any], slots: int) -> int:
    fewest = check_clusters("min_clusters", given["min_clusters"])
    if fewest > slots:
        limit = "max_clusters" if given["n_clusters"] is None else "n_clusters"
        template = "{arg:min_clusters={fewest}} is above {arg:{limit}={slots}}. Change one of them."
        raise ValueError(Message(template, fewest=fewest, limit=limit, slots=slots))
    if fewest > 1 and given["n_clusters"] is None and given["method"] in _PUBLISHED:
        template = (
            "{arg:method={method!r}} cannot be combined with {arg:min_clusters}. Give "
            "{arg:n_clusters}, or use {arg:method='gibbs'}."
        )
        raise ValueError(Message(template, method=given["method"]))
    return fewest


def _optional_positive(name: str, value: Any, low: float, high: float) -> float | None:
    if value is None:
        return None
    return check_number(name, check_number(name, value, 0, above=True), low, high)
