"""How far a batch is from the fit's rows, and how often chance alone would put it so far.

Both are samples, so the error of both counts.
"""

import numpy as np
from scipy.special import chdtrc, rel_entr, stdtr

from hfdp._types import Floats
from hfdp.fairness.sample_table import SampleTable
from hfdp.results.reference import Distribution


def chances_of_shares(before: SampleTable, now: SampleTable) -> Floats:
    """For each category of one set of rows, the two-sided p-value of its change in share.

    It is that of the likelihood ratio, with Yates's half a row for the sake of small counts.
    """
    n_rows = np.vstack([before.n_effective, now.n_effective])
    hits = n_rows * np.vstack([before.rates, now.rates])
    expected = n_rows * hits.sum(axis=0) / n_rows.sum(axis=0)
    hits -= (hits - expected).clip(-0.5, 0.5)
    misses, expected_misses = (n_rows - hits).clip(0), (n_rows - expected).clip(1e-12)
    statistic = 2 * (rel_entr(hits, expected.clip(1e-12)) + rel_entr(misses, expected_misses))
    found: Floats = chdtrc(1, statistic.sum(axis=0).clip(0))
    return found


def chance_of_any(chances: Floats) -> float:
    """Bonferroni's p-value for the least of these."""
    return min(float(chances.min()) * len(chances), 1.0)


def stability_index(before: SampleTable, now: SampleTable) -> float:
    """The population stability index, Σ (q − p) log(q / p).

    A bin that is empty on one side gets half a row there, but never more than the other's share.
    """
    rates = np.vstack([before.rates, now.rates])
    least = np.minimum(0.5 / np.vstack([before.n_effective, now.n_effective]), rates.max(axis=0))
    p, q = np.where(rates > 0, rates, least)[:, rates.any(axis=0)]
    return float((q - p) @ np.log(q / p))


def shift_of_mean(before: Distribution, now: Distribution) -> tuple[float, float]:
    """In the fit's standard deviations, and its p-value. Both are NaN if there is no measure."""
    if not (before.spread > 0 and now.n_known):
        return np.nan, np.nan
    # A few rows of a skewed column often look less spread than they are.
    spread_now = max(now.spread, before.spread)
    error = np.hypot(before.spread / np.sqrt(before.n_known), spread_now / np.sqrt(now.n_known))
    change, freedom = now.mean - before.mean, max(min(before.n_known, now.n_known) - 1, 1)
    return change / before.spread, float(2 * stdtr(freedom, -abs(change) / error))
