"""The flag that would help where small groups hold a fit back."""

import shlex
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from hfdp import _limits
from hfdp._messages import Message, listing
from hfdp._types import Floats
from hfdp.assignment.expected import make_quota
from hfdp.cli.grouping import ProtectedColumns
from hfdp.data.regrouping import POOLED, Bands, Pool, regrouped
from hfdp.data.side_inputs import SideInputs
from hfdp.fairness.attributes import Attributes
from hfdp.pipeline.settings import FitSettings, KMeansSettings
from hfdp.results.notes import BOUND_LIMITS, FlagsWouldHelp, TinyGroupSetsSizes
from hfdp.results.result import Result

_ENOUGH_ROWS = 50
"""A group of this size can be shared among several clusters of any sizes, at the usual bound."""

_MOST_PLAIN_NUMBERS = 10

_USEFUL_COUNT = 3
"""Where the number of clusters is learned, advice must leave room for this many."""


@dataclass(frozen=True)
class _Remedy:
    """Some `flags` with their `effects`, and the protected columns as they would leave them."""

    frame: pd.DataFrame
    each: bool
    flags: tuple[str, ...] = ()
    effects: tuple[str, ...] = ()

    def adding(self, flags: str, effect: str, **changes: Any) -> "_Remedy":
        return replace(self, flags=(*self.flags, flags), effects=(*self.effects, effect), **changes)

    def rare(self, name: Any, enough: int) -> pd.Series:
        """The counts of a column's values that have too few rows."""
        counts = self.frame[name].value_counts()
        return counts[counts < enough] if len(counts) > 1 else counts[:0]


def helpful_flags(
    protected: ProtectedColumns, weights: Floats | None, settings: FitSettings
) -> FlagsWouldHelp | None:
    """The least change under which the bound is found to be in reach, if any groups are small.

    That is bands for a number, then a pool or else an exemption for rare values, and each column on
    its own for crossings. A group that is large enough is left as it is.
    """
    frame = protected.frame.mask(protected.frame.isin(protected.exempt))
    enough = min(_ENOUGH_ROWS, len(frame) // 10)
    banded = _with_bands(_Remedy(frame, settings.table.each), enough)
    pools = [step for step in protected.regrouping if isinstance(step, Pool)]
    # A second pool would only undo the first.
    pooled = banded if pools else _with_pool(banded, enough)
    exempted = (_with_exemptions(own, pools, enough) for own in (pooled, banded))
    for remedy in (_with_each(own, enough) for own in exempted):
        if not remedy.flags:
            return None
        if _is_in_reach(remedy, weights, settings):
            return FlagsWouldHelp(" ".join(remedy.flags), ", and ".join(remedy.effects))
    return None


def _with_bands(remedy: _Remedy, enough: int) -> _Remedy:
    for name, values in remedy.frame.items():
        if len(remedy.rare(name, enough)) and (cuts := _thirds(values)):
            asked = f"{name}={','.join(f'{cut:.10g}' for cut in cuts)}"
            frame = regrouped(remedy.frame, (Bands(name, cuts),), ())
            effect = f"puts {name!r} in bands of about equal size"
            remedy = remedy.adding(f"--bands {shlex.quote(asked)}", effect, frame=frame)
    return remedy


def _with_pool(remedy: _Remedy, enough: int) -> _Remedy:
    pools = (Pool.of(values, enough, ()) for _, values in remedy.frame.items())
    used = tuple(pool for pool in pools if len(pool.rare) > 1)
    if not used or not all(pool.kept for pool in used):
        return remedy
    largest = max(remedy.rare(pool.column, enough).max() for pool in used)
    rounder = (unit * (largest // unit + 1) for unit in (50, 10, 5, 1))
    least = next(own for own in rounder if own <= enough)
    effect = f"joins {listing([value for pool in used for value in pool.rare])}"
    return remedy.adding(f"--pool-under {least}", effect, frame=regrouped(remedy.frame, used, ()))


def _with_exemptions(remedy: _Remedy, pools: list[Pool], enough: int) -> _Remedy:
    """For rare values that are in no new pool. One of the `pools` that is too small is undone."""
    frame, exempt = remedy.frame.copy(), list[str]()
    for name in frame:
        in_pool = [value for pool in pools if pool.column == name for value in pool.rare]
        rare = [own for own in remedy.rare(name, enough).index if own != POOLED or in_pool]
        values = [value for own in rare for value in (in_pool if own == POOLED else [own])]
        # The flag would exempt the value in every protected column.
        elsewhere = remedy.frame.drop(columns=name).isin(values).sum()
        if rare and frame[name].nunique() > len(rare) + 1 and not (elsewhere >= enough).any():
            frame[name], exempt = frame[name].mask(frame[name].isin(rare)), exempt + values
    if not exempt:
        return remedy
    flags = " ".join(f"--exempt {shlex.quote(value)}" for value in dict.fromkeys(exempt))
    return remedy.adding(flags, f"leaves {listing(exempt)} out of the bound", frame=frame)


def _with_each(remedy: _Remedy, enough: int) -> _Remedy:
    frame = remedy.frame.dropna()
    is_crossed = not remedy.each and frame.shape[1] > 1 and len(frame)
    if not is_crossed or frame.value_counts().min() >= enough:
        return remedy
    effect = "holds each column to the bound on its own, and not their crossings"
    return remedy.adding("--protect each", effect, each=True)


def _is_in_reach(remedy: _Remedy, weights: Floats | None, settings: FitSettings) -> bool:
    frame, bound = remedy.frame, settings.bound
    if remedy.each and bound.attributes is None:
        if not bound.is_ratio:
            return False
        bound = replace(bound, attributes=Attributes(bound.limit))
    side, sized = SideInputs(frame, sample_weight=weights), bound.size_limits is not None
    groups = side.groups(len(frame), [np.nan], each=remedy.each, sized=sized)
    if not 0 < len(groups.names) <= _limits.MAX_GROUPS:
        return False
    counted = np.arange(len(frame)) if groups.weights is None else np.flatnonzero(groups.weights)
    groups = groups.take(counted[np.argsort(groups.codes[counted], kind="stable")])
    if isinstance(settings, KMeansSettings) or settings.fixed:
        count = settings.parameters["n_clusters"]
    else:
        count = max(settings.min_clusters, min(_USEFUL_COUNT, settings.weight_prior.slots))
        bound = bound.without_sizes()
    return make_quota(groups, bound.of_columns(tuple(frame))).reaches(count)


def _thirds(values: pd.Series) -> tuple[float, ...]:
    """Where to cut a column of many numbers, if it is one."""
    numbers = pd.to_numeric(values.dropna(), errors="coerce")
    if numbers.isna().any() or numbers.nunique() <= _MOST_PLAIN_NUMBERS:
        return ()
    cuts = np.unique(np.quantile(numbers, [1 / 3, 2 / 3], method="higher"))
    return tuple(cuts[cuts > numbers.min()].astype(float))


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
