"""Try refits on the rows that they were not fitted on, to forecast the fit's parity on new ones."""

from collections.abc import Sequence

import numpy as np

from hfdp._parallel import map_tasks
from hfdp._types import Ints
from hfdp.data.dataset import Dataset
from hfdp.fairness.counting import promised_samples
from hfdp.fairness.forecast import Forecast, HeldOut
from hfdp.fairness.sample_table import SampleTable
from hfdp.pipeline.describing import differences
from hfdp.results.predictor import Predictor
from hfdp.results.result import Result


def are_rows_of(result: Result, data: Dataset) -> bool:
    """Whether these rows, which all have weight, are the fit's own."""
    return len(data) == result.n_counted and not differences(result, data, None)


def _has_seen(result: Result, data: Dataset) -> bool:
    """Whether they are, or most of them must be."""
    reference, features = result.reference, result.schema.features
    return are_rows_of(result, data) or bool(reference and reference.is_too_like(features, data.X))


def forecast_parity(
    result: Result,
    data: Dataset,
    refits: Sequence[tuple[Predictor, Ints]],
    tried: Ints,
    n_jobs: int | None,
) -> Forecast | None:
    """Each refit is a rule and its rows' positions, and is tried on the others of those `tried`.

    Every row is placed on its own, as by `predict`. None if there is nothing to compare.
    """
    n_groups = len(result.schema.group_names)
    if min(n_groups, result.n_clusters) < 2:
        return None

    def tables(rule: Predictor, rows: Dataset) -> list[SampleTable]:
        labels = rule.likeliest(rows) if len(rows) else np.zeros(0, dtype=np.int64)
        sample = SampleTable.of_groups(rows.groups, labels, rule.n_clusters)
        return promised_samples(result.bound, sample.take(slice(n_groups)))

    def try_refit(refit: tuple[Predictor, Ints]) -> HeldOut:
        rule, fitted = refit
        others = data.take(np.setdiff1d(tried, fitted))
        return HeldOut(tables(rule, data.take(fitted)), tables(rule, others), len(others))

    samples = tables(result.predictor, data)
    if not all(sample.totals.all() for sample in samples):
        return None
    held_out = map_tasks(try_refit, refits, n_jobs=n_jobs)
    # A bound of another kind is taken to have set the parity.
    limits = result.bound.parity_limits or [float(not result.bound.lifted)] * len(samples)
    return Forecast.of(samples, limits, len(data), held_out, seen=_has_seen(result, data))
