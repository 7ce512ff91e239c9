"""The fit that the same settings would make if they were never shown the groups."""

from dataclasses import replace

import numpy as np

from hfdp._progress import Progress
from hfdp._types import Ints
from hfdp.data.dataset import Dataset
from hfdp.data.training import TrainingTable
from hfdp.fairness.groups import one_group
from hfdp.pipeline.run import fit_table
from hfdp.pipeline.settings import FitSettings, KMeansSettings, search_only
from hfdp.results.result import Result

MOST_ROWS = 10_000
"""It is made on at most this many rows, and then places the others."""


def label_blindly(
    settings: FitSettings, result: Result, data: Dataset, n_clusters: int | None = None
) -> Ints:
    """The rows' labels by one search. It keeps any limits on the size, and chooses its own number
    of segments if the fit did."""
    data = replace(data, groups=one_group(len(data)).with_weights(data.groups.weights))
    schema = replace(
        result.schema,
        grouping=None,
        group_columns=(None,),
        group_names=data.groups.names,
        exempt=(),
        each=False,
        regrouping=(),
    )
    rows, bound = data.sample_rows(np.random.default_rng(0), MOST_ROWS), result.bound.only_sizes()
    if len(rows) < result.n_counted:
        bound = bound.for_sample_of(result.n_counted)
    blind: FitSettings
    if isinstance(settings, KMeansSettings):
        blind = replace(settings, n_clusters=result.n_clusters)
    else:
        held = {} if n_clusters is None else {"n_clusters": n_clusters, "min_clusters": 1}
        model = {"adaptive": result.is_adaptive, "components": "shared"}
        blind = search_only(settings, n_chains=1, **model, **held)
    sample = data.take(rows)
    sample = replace(sample, groups=sample.groups.with_weights(sample.groups.weights))
    found = fit_table(replace(blind, bound=bound), TrainingTable(schema, sample), Progress())
    assert found.rows is not None
    labels: Ints = found.rows.labels
    return labels if len(rows) == len(data) else found.predictor.likeliest(data)
