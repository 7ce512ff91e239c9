"""A forecast as tables: the parity to expect on other rows, and the rows that would confirm it."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from hfdp._types import Floats
from hfdp.fairness import measures
from hfdp.fairness.bounds import FOUR_FIFTHS, Bound
from hfdp.fairness.forecast import Forecast, parity_range
from hfdp.fairness.intervals import LEVEL
from hfdp.fairness.sample_table import SampleTable

BATCH_SIZES = (100, 1000, 10_000)


def new_rows_table(forecast: Forecast, bound: Bound, batch_sizes: Sequence[int]) -> pd.DataFrame:
    """Each range is beside that of a perfectly fair rule on as many rows."""
    limits = bound.parity_limits

    def row(n_rows: int | None, draws: Floats) -> dict[str, Any]:
        fair = np.ones((1, 1)) if n_rows is None else forecast.batch(n_rows, fair=True)
        meets = np.mean((draws >= limits).all(axis=1)) if limits else np.nan
        return {
            "n_rows": n_rows,
            **_range(draws, ""),
            "meets_bound": meets,
            **_range(fair, "fair_"),
        }

    own = np.array([_parities([rule.sample for rule in forecast.rules])])
    rows = {"these rows": row(forecast.n_rows, own)}
    if tried := [refit for refit in forecast.held_out if refit.n_others]:
        held_out = np.array([_parities(refit.others) for refit in tried])
        rows["held out"] = row(round(np.mean([refit.n_others for refit in tried])), held_out)
    rows["population"] = row(None, forecast.population())
    for n_rows in sorted({*batch_sizes, forecast.n_rows}):
        rows[f"batch of {n_rows:,}"] = row(n_rows, forecast.batch(n_rows))
    frame = pd.DataFrame.from_dict(rows, "index").rename_axis("rows")
    return frame.astype({"n_rows": "Int64"})


def _parities(samples: Sequence[SampleTable]) -> list[float]:
    return [measures.parity(sample.table) if sample.table.any() else 1.0 for sample in samples]


def _range(draws: Floats, prefix: str) -> dict[str, float]:
    low, high = parity_range(draws, LEVEL)
    figures = {"parity": float(np.median(draws.min(axis=1))), "low": low, "high": high}
    return {prefix + name: value for name, value in figures.items()}


def confirming_table(forecast: Forecast, bound: Bound) -> pd.DataFrame:
    """For the bound if it is on parity, and for four fifths unless that is more than was asked."""
    own, targets = bound.parity_limits, {}
    if own is not None:
        targets["bound"] = own
    if own is None or min(own) > FOUR_FIFTHS:
        targets["four fifths"] = [FOUR_FIFTHS] * len(forecast.rules)
    rows = {
        name: {
            "parity": limits[0] if len(set(limits)) == 1 else np.nan,
            "chance": np.mean((forecast.population() >= limits).all(axis=1)),
            "n_rows": forecast.rows_to_confirm(limits),
            "n_rows_if_fair": forecast.rows_to_confirm(limits, fair=True),
        }
        for name, limits in targets.items()
    }
    return pd.DataFrame.from_dict(rows, "index").rename_axis("target")
