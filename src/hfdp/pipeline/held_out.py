"""Try refits on the rows that they were not fitted on, to forecast the fit's parity on new ones."""

from collections.abc import Sequence

import numpy as np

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


def _tables(result: Result, rule: Predictor, rows: Dataset) -> list[SampleTable]:
    """Every row is placed on its own, as by `predict`."""
    labels = rule.likeliest(rows) if len(rows) else np.zeros(0, dtype=np.int64)
    sample = SampleTable.of_groups(rows.groups, labels, rule.n_clusters)
    return promised_samples(result.bound, sample.take(slice(len(result.schema.group_names))))


def hold_out(result: Result, rule: Predictor, fitted: Dataset, others: Dataset) -> HeldOut:
    """How a refit's `rule` divides the groups of the rows that it was `fitted` on, and `others`."""
    return HeldOut(_tables(result, rule, fitted), _tables(result, rule, others), len(others))


def forecast_parity(result: Result, data: Dataset, held_out: Sequence[HeldOut]) -> Forecast | None:
    """From the refits of these rows. None if there is nothing to compare."""
    if min(len(result.schema.group_names), result.n_clusters) < 2:
        return None
    samples = _tables(result, result.predictor, data)
    if not all(sample.totals.all() for sample in samples):
        return None
    # A bound of another kind is taken to have set the parity.
    limits = result.bound.parity_limits or [float(not result.bound.lifted)] * len(samples)
    return Forecast.of(samples, limits, len(data), held_out, seen=_has_seen(result, data))
