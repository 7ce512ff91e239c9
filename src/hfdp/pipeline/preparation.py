"""Turn a mixture's settings and rows into the problem that inference solves."""

from dataclasses import replace

import numpy as np

from hfdp import _limits
from hfdp._messages import Message
from hfdp.assignment.expected import make_quota
from hfdp.assignment.quota import Quota
from hfdp.data.column_types import resolve_declarations
from hfdp.data.columns import Kinds
from hfdp.data.dataset import Dataset
from hfdp.data.schema import TableSchema
from hfdp.inference.problem import Problem
from hfdp.model.likelihood import Likelihood
from hfdp.model.prior_choices import build_prior
from hfdp.pipeline.block_fit import Sample
from hfdp.pipeline.labelled import Setup
from hfdp.pipeline.settings import MixtureSettings
from hfdp.preprocessing.learning import learn_preprocessor
from hfdp.preprocessing.preprocessor import Preprocessor
from hfdp.preprocessing.recoding import Recoding

MOST_FULL_COLUMNS = 200
"""With more columns than this, the adaptive model does not try full covariances unasked."""


def set_up_table(
    rng: np.random.Generator, settings: MixtureSettings, schema: TableSchema, data: Dataset
) -> Setup:
    """Raises ValueError if the bound is out of reach or the options do not go together."""
    if data.groups.uncertain and settings.prior.separate and not settings.published:
        raise ValueError(
            Message(
                "{arg:components='separate'} cannot be combined with {arg:group_probabilities}, as "
                "a row's component would depend on a group that is not known. Use "
                "{arg:components='shifted'}."
            )
        )
    _check_memory(settings, data)
    order = data.shuffled_by_stratum(rng)
    quota = make_quota(data.groups.take(order), settings.bound)
    quota.require(data.groups.names, settings.fewest_clusters)
    preprocessor = _learn(settings, schema, data)
    likelihood = likelihood_of(settings, preprocessor, data.take(order), _starts_diagonal(settings))
    most = _most_clusters(settings, quota)
    problem = Problem(likelihood, quota, settings.weight_prior, most, settings.fixed)
    return Setup(schema, preprocessor, problem, order)


def set_up_sample(settings: MixtureSettings, schema: TableSchema, sample: Sample) -> Setup:
    """The problem of a sample, each of whose rows stands for many."""
    preprocessor = _learn(settings, schema, sample.data)
    problem = Problem(
        likelihood_of(settings, preprocessor, sample.data, _starts_diagonal(settings)),
        sample.quota,
        settings.weight_prior,
        _most_clusters(settings, sample.whole_quota),
        settings.fixed,
        sample.weight,
    )
    return Setup(schema, preprocessor, problem)


def _most_clusters(settings: MixtureSettings, quota: Quota) -> int:
    slots = settings.weight_prior.slots
    return slots if settings.fixed else quota.most_clusters(slots)


def _chooses_covariance(settings: MixtureSettings) -> bool:
    return settings.adaptive and settings.covariance_type == "auto"


def _starts_diagonal(settings: MixtureSettings) -> bool:
    return settings.prior.diagonal or _chooses_covariance(settings)


def _only_diagonal(settings: MixtureSettings, n_columns: int) -> bool:
    too_wide = _chooses_covariance(settings) and n_columns > MOST_FULL_COLUMNS
    return settings.prior.diagonal or too_wide


def _learn(settings: MixtureSettings, schema: TableSchema, data: Dataset) -> Preprocessor:
    kinds, names = Kinds.of(schema.features), [column.name for column in schema.features]
    as_is = np.zeros(len(names), dtype=bool)
    as_is[list(resolve_declarations({"as_is": settings.as_is}, names))] = True
    return learn_preprocessor(
        data,
        kinds,
        shift=settings.shift,
        diagonal=_only_diagonal(settings, len(names)),
        keep_axes=settings.selecting or _chooses_covariance(settings),
        recoding=Recoding.learn(data.X, kinds, as_is) if settings.adaptive else None,
    )


def likelihood_of(
    settings: MixtureSettings, preprocessor: Preprocessor, data: Dataset, diagonal: bool
) -> Likelihood:
    """The model of rows that are sorted by stratum."""
    rows = preprocessor.transform(data)
    separate = settings.prior.separate and not data.groups.uncertain
    choices = replace(settings.prior, separate=separate, diagonal=diagonal)
    prior = build_prior(choices, preprocessor, rows)
    model = Likelihood.of(prior, rows, settings.tails, settings.selecting)
    return replace(model, by_pattern=settings.adaptive)


def _check_memory(settings: MixtureSettings, data: Dataset) -> None:
    n_rows, d = data.X.shape
    slots, sampling = settings.weight_prior.slots, settings.sampling
    length = 2 * d if _only_diagonal(settings, d) else min(d, n_rows) ** 2 / 2
    per_chain = 4 * n_rows * slots + 8 * data.groups.n_strata * slots * (length + slots)
    drawn = min(sampling.draw_memory, 8 * max((sampling.n_draws, *sampling.longer)) * per_chain)
    needed = 8 * (6 * n_rows * d + sampling.n_chains * per_chain)
    _limits.check_memory(needed if settings.method == "em" else needed + drawn)
