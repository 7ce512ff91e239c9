"""Turn a mixture's settings and rows into the problem that inference solves."""

from dataclasses import replace
from functools import partial

import numpy as np

from hfdp import _limits
from hfdp._messages import Message
from hfdp._types import Floats
from hfdp.assignment.expected import make_quota
from hfdp.assignment.quota import Quota
from hfdp.data.column_types import resolve_declarations
from hfdp.data.columns import Kinds
from hfdp.data.dataset import Dataset
from hfdp.data.schema import TableSchema
from hfdp.inference.problem import Problem
from hfdp.model.likelihood import Likelihood
from hfdp.model.prior_choices import build_prior
from hfdp.pipeline.labelled import Setup
from hfdp.pipeline.settings import MixtureSettings
from hfdp.preprocessing.learning import learn_preprocessor
from hfdp.preprocessing.preprocessor import Preprocessor
from hfdp.preprocessing.recoding import Recoding
from hfdp.segment.rows import MOST_FULL_COLUMNS, Rows


def set_up_table(settings: MixtureSettings, schema: TableSchema, data: Dataset) -> Setup:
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
    quota = make_quota(data.groups, settings.bound)
    return set_up(settings, schema, data, quota, quota)


def set_up(
    settings: MixtureSettings, schema: TableSchema, data: Dataset, quota: Quota, whole: Quota
) -> Setup:
    """The problem of rows that are sorted by stratum. They may be a sample of the `whole` table."""
    names, prior = schema.group_names, settings.weight_prior
    counts = whole.counts_within(names, settings.fewest_clusters, prior.slots)
    preprocessor, weight = learn_columns(settings, schema, data), whole.n_rows / len(data)
    diagonal = settings.prior.diagonal or _chooses_covariance(settings)
    model = likelihood_of(settings, preprocessor, data, diagonal)
    problem = Problem(model, quota, prior, counts[-1], settings.fixed, weight)
    return Setup(schema, preprocessor, problem, fewest=counts[0])


def rows_to_segment(
    settings: MixtureSettings, preprocessor: Preprocessor, data: Dataset, weight: float
) -> Rows:
    """From rows that are sorted by stratum."""
    return Rows(
        data,
        weight,
        preprocessor,
        partial(likelihood_of, settings),
        settings.covariance_type,
        settings.weight_prior,
        group_design(settings, data),
        None if settings.previous is None else settings.previous.place,
    )


def group_design(settings: MixtureSettings, data: Dataset) -> Floats | None:
    """The `terms` of the groups' shifts. Protected on their own, columns' effects add up, so that a
    crossing of a few rows does not get one of its own."""
    names = data.groups.names
    if not settings.shift:
        return np.zeros((len(names), len(names)))
    if (attributes := settings.bound.of_groups(names).attributes) is None:
        return None
    return np.vstack([attribute.members for attribute in attributes.each]).T


def _chooses_covariance(settings: MixtureSettings) -> bool:
    return settings.adaptive and settings.covariance_type == "auto"


def _only_diagonal(settings: MixtureSettings, n_columns: int) -> bool:
    too_wide = _chooses_covariance(settings) and n_columns > MOST_FULL_COLUMNS
    return settings.prior.diagonal or too_wide


def learn_columns(settings: MixtureSettings, schema: TableSchema, data: Dataset) -> Preprocessor:
    kinds, names = Kinds.of(schema.features), [column.name for column in schema.features]
    as_is = np.zeros(len(names), dtype=bool)
    as_is[list(resolve_declarations({"as_is": settings.as_is}, names))] = True
    weights = schema.column_weights
    preprocessor = learn_preprocessor(
        data,
        kinds,
        terms=group_design(settings, data),
        diagonal=_only_diagonal(settings, len(names)),
        keep_axes=settings.selecting or _chooses_covariance(settings) or weights is not None,
        recoding=Recoding.learn(data.X, kinds, as_is, weights) if settings.adaptive else None,
    )
    return replace(preprocessor, column_weights=weights)


def likelihood_of(
    settings: MixtureSettings, preprocessor: Preprocessor, data: Dataset, diagonal: bool
) -> Likelihood:
    """The model of rows that are sorted by stratum."""
    rows = preprocessor.transform(data)
    separate = settings.prior.separate and not data.groups.uncertain
    choices = replace(settings.prior, separate=separate, diagonal=diagonal)
    prior = build_prior(choices, preprocessor, rows)
    return Likelihood.of(prior, rows, settings.tails, settings.selecting)


def _check_memory(settings: MixtureSettings, data: Dataset) -> None:
    n_rows, d = data.X.shape
    slots, sampling = settings.weight_prior.slots, settings.sampling
    length = 2 * d if _only_diagonal(settings, d) else min(d, n_rows) ** 2 / 2
    per_chain = 4 * n_rows * slots + 8 * data.groups.n_strata * slots * (length + slots)
    drawn = min(sampling.draw_memory, 8 * max((sampling.n_draws, *sampling.longer)) * per_chain)
    needed = 8 * (6 * n_rows * d + sampling.n_chains * per_chain)
    _limits.check_memory(needed if settings.method == "em" else needed + drawn)
