"""Check the rows' weights, and put them on their groups."""

from dataclasses import replace
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd

from hfdp._messages import Message
from hfdp._types import Floats
from hfdp._validation import check_length
from hfdp.data.containers import as_array, unpack
from hfdp.fairness.groups import Groups

_NEXT_TO_NOTHING = 2.0**-60
"""A weight this much smaller than any other is lost in the rounding of every sum."""


def check_weights(sample_weight: Any, n_rows: int, beside: str = "X") -> Floats | None:
    """The weights as numbers. Raises ValueError, naming the row, if one cannot be a weight."""
    if sample_weight is None:
        return None
    given = as_array(unpack(sample_weight, "sample_weight"))
    if given.ndim != 1:
        raise ValueError(
            f"sample_weight must be one number for each row, and has the shape {given.shape}."
        )
    check_length("sample_weight", len(given), n_rows, beside)
    weights = pd.to_numeric(pd.Series(given), errors="coerce").to_numpy(np.float64, na_value=np.nan)
    wrong = np.flatnonzero(~(np.isfinite(weights) & (weights >= 0)))
    if len(wrong):
        template = (
            "{arg:sample_weight} is {flaw} in {count:,} of the rows, first in {row:{position}}. "
            "Give every row a weight of 0 or more; a row of weight 0 is placed but not counted."
        )
        flaw = "negative" if weights[wrong[0]] < 0 else "missing, infinite or no number"
        raise ValueError(Message(template, flaw=flaw, count=len(wrong), position=int(wrong[0])))
    if not weights.any():
        template = "{arg:sample_weight} has only weights of zero. Give some rows more."
        raise ValueError(Message(template))
    return weights


def weighted(groups: Groups, weights: Floats | None, *, sized: bool = False) -> Groups:
    """The rows with their weights. The rows of a group that has no weight are exempt.

    Rows of weight 0 are set aside by all that follows. Where clusters are `sized` they take up
    places as any row does, so they are kept in with next to no weight.
    """
    groups = _without_weightless_groups(groups.with_weights(weights))
    if not sized or groups.weights is None or groups.weights.all():
        return groups
    least = _NEXT_TO_NOTHING * groups.weights[groups.weights > 0].min()
    return groups.with_weights(np.maximum(groups.weights, least))


def _without_weightless_groups(groups: Groups) -> Groups:
    if groups.weights is None or groups.shares is not None:
        return groups
    n_groups = len(groups.names)
    kept = np.bincount(groups.codes, groups.weights, n_groups)[:n_groups] > 0
    if kept.all():
        return groups
    places = np.append(np.where(kept, kept.cumsum() - 1, kept.sum()), kept.sum())
    names = tuple(compress(groups.names, kept))
    return replace(groups, codes=places[groups.codes], names=names, exempt=True)
