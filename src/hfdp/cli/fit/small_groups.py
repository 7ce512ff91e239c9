"""The flag that would help where small groups hold a fit back."""

import shlex
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import pandas as pd

from hfdp._messages import Message, listing
from hfdp.cli.grouping import ProtectedColumns
from hfdp.data.regrouping import POOLED
from hfdp.results.notes import BOUND_LIMITS, FlagsWouldHelp, TinyGroupSetsSizes
from hfdp.results.result import Result

_ENOUGH_ROWS = 50
"""A group of this size can be shared among several clusters of any sizes, at the usual bound."""

_MOST_PLAIN_NUMBERS = 10


def helpful_flags(protected: ProtectedColumns, *, each: bool) -> FlagsWouldHelp | None:
    """Bands for a number, a pool for rare values, and each column on its own for crossings."""
    frame = protected.frame.mask(protected.frame.isin(protected.exempt))
    enough = min(_ENOUGH_ROWS, len(frame) // 10)
    flags, effects, pooled = [], [], {}
    for name, values in frame.items():
        counts = values.value_counts().sort_values(kind="stable")
        if len(counts) < 2 or counts.iloc[0] >= enough:
            continue
        rare = counts.index[counts < enough].tolist()
        if bands := _bands(name, values):
            flags.append(f"--bands {shlex.quote(bands)}")
            effects.append(f"puts {name!r} in bands of about equal size")
        elif least := _pool_under(counts, enough):
            pooled[least] = counts
        elif POOLED not in rare:
            flags += [f"--exempt {shlex.quote(own)}" for own in rare]
            effects.append(f"leaves {listing(rare)} out of the bound")
    if pooled:
        counts = pd.concat(pooled.values())
        flags.append(f"--pool-under {max(pooled)}")
        effects.append(f"joins {listing(counts.index[counts < max(pooled)].tolist())}")
    if not each and frame.shape[1] > 1 and frame.value_counts().min() < enough:
        flags.append("--protect each")
        effects.append("holds each column to the bound on its own, and not their crossings")
    return FlagsWouldHelp(" ".join(flags), ", and ".join(effects)) if flags else None


def _bands(name: Any, values: pd.Series) -> str | None:
    """Thirds of a column of many numbers, as `--bands` takes them."""
    numbers = pd.to_numeric(values.dropna(), errors="coerce")
    if numbers.isna().any() or numbers.nunique() <= _MOST_PLAIN_NUMBERS:
        return None
    cuts = np.unique(np.quantile(numbers, [1 / 3, 2 / 3], method="higher"))
    cuts = cuts[cuts > numbers.min()]
    return f"{name}={','.join(f'{cut:.10g}' for cut in cuts)}" if len(cuts) else None


def _pool_under(counts: pd.Series, enough: int) -> int | None:
    """The roundest threshold that pools every small value into a group that is not small.

    The `counts` rise. None if no value would be left beside the pool.
    """
    sizes = counts.to_numpy()
    for last in range(1, len(sizes) - 1):
        if sizes[: last + 1].sum() >= enough and sizes[last + 1] >= max(enough, sizes[last] + 1):
            rounder = (unit * (sizes[last] // unit + 1) for unit in (100, 50, 10, 5, 1))
            return int(next(own for own in rounder if own <= sizes[last + 1]))
    return None


def is_held_back(result: Result) -> bool:
    return any(isinstance(own, (*BOUND_LIMITS, TinyGroupSetsSizes)) for own in result.warnings)


@contextmanager
def advising(advice: FlagsWouldHelp | None, kind: type[ValueError]) -> Iterator[None]:
    """Add any advice to an error of this kind."""
    try:
        yield
    except kind as error:
        if advice is None:
            raise
        raise ValueError(Message("{cause} {advice}", cause=error.args[0], advice=advice)) from None
