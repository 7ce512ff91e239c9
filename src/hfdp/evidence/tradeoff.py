"""What each bound on parity would cost, for a rule that sees the group and for a blind one."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from hfdp._parallel import map_tasks
from hfdp._progress import Progress
from hfdp._spare_processes import anywhere
from hfdp._types import Ints
from hfdp.exceptions import UnreachableBoundError
from hfdp.explain.fairness_cost import judge, label_under
from hfdp.explain.fit_with_rows import FitWithRows
from hfdp.fairness.bounds import Bound, MinParity
from hfdp.pipeline.refit import Refit
from hfdp.segment.survey import Survey

SMALL_COST = 0.01
"""An alternative costs little if it loses under this share of what the model explains."""

FAIRER_BY = 0.01
"""It is fairer than the model if it has this much more parity."""

_LIMITS = (0.5, 0.6, 0.7, 0.8, 0.85, 0.9, 0.95, 0.99)


class _Trial(NamedTuple):
    """There are no `labels` if none were found that meet the `limit`."""

    blind: bool
    limit: float
    labels: Ints | None
    is_model: bool = False


def trade_off(fit: FitWithRows, ignoring: Ints, progress: Progress) -> pd.DataFrame:
    """`ignoring` are the labels of a fit that never saw the groups: the blind rule without a bound.

    Limits that those meet already are left out.
    """
    result, own = fit.result, _own_limit(fit.result.bound)
    by_itself = judge(fit, ignoring).parity
    limits = [limit for limit in _LIMITS if limit > by_itself]
    limits = sorted({*limits, own}) if 0 < own < 1 else limits
    survey = _natural_clusters(fit)
    # A blind rule cannot take covariates out.
    kinds = [False] if result.schema.covariates else [False, True]
    progress.stage("Trying other bounds", len(kinds) * len(limits) + 1)

    def climb(blind: bool) -> list[_Trial]:
        start, rest = (ignoring, limits) if blind else (None, [0.0, *limits])
        trials = []
        for trial in _rising(fit, survey, blind, rest, start):
            trials.append(trial)
            progress.advance()
        return trials

    found = map_tasks(climb, kinds, n_jobs=fit.settings.n_jobs)
    trials = [_Trial(True, 0.0, ignoring), *(trial for some in found for trial in some)]
    trials.append(_Trial(result.is_blind, own, fit.labels, is_model=True))
    frame = pd.DataFrame([_figures(fit, ignoring, trial) for trial in trials])
    return _with_mark(frame.sort_values(["blind", "bound"], ignore_index=True))


def _own_limit(bound: Bound) -> float:
    """NaN unless the model's bound is one parity for all attributes."""
    limits = [0.0] if bound.lifted else bound.parity_limits or []
    return limits[0] if len(set(limits)) == 1 else np.nan


def _natural_clusters(fit: FitWithRows) -> Survey | None:
    """They do not depend on the bound, so all alternatives keep the model's."""
    if not fit.result.is_adaptive:
        return None
    ordered = fit.take(fit.data.sorted_by_stratum())
    return Refit.of(fit.settings, fit.result).survey_of_fit(ordered.data, 1.0, ordered.labels)


def _rising(
    fit: FitWithRows, survey: Survey | None, blind: bool, limits: list[float], labels: Ints | None
) -> Iterator[_Trial]:
    """Labels are kept while they meet the next limit. After a failure, no tighter one is tried."""
    asked, has_failed = fit.settings.bound, False
    for limit in limits:
        is_met = labels is not None and fit.result.bound.parity(fit.counts(labels)) >= limit
        if not (is_met or has_failed):
            bound = MinParity(limit, attributes=asked.attributes, size_limits=asked.size_limits)
            labels = anywhere(_labels_if_any, fit, bound.at(limit), blind, survey)
            has_failed = labels is None
        yield _Trial(blind, limit, labels)


def _labels_if_any(
    fit: FitWithRows, bound: Bound, blind: bool, survey: Survey | None
) -> Ints | None:
    try:
        return label_under(fit, bound, blind=blind, survey=survey)
    except UnreachableBoundError:
        return None


def _figures(fit: FitWithRows, ignoring: Ints, trial: _Trial) -> dict[str, Any]:
    row = {"blind": trial.blind, "bound": trial.limit, "this_model": trial.is_model}
    if trial.labels is None:
        return row
    found = judge(fit, trial.labels)
    unbounded = judge(replace(fit, labels=trial.labels), ignoring)
    return row | {
        # On a sample of its rows, the model's labels need not meet its bound.
        "parity": fit.result.parity if trial.is_model else found.parity,
        "variance_explained": found.variance_explained,
        "moved": unbounded.moved,
        "changed": found.moved,
    }


def fairer_alternatives(frame: pd.DataFrame) -> pd.DataFrame:
    """A rule that sees the group is no alternative to a blind one."""
    model = frame[frame["this_model"]].iloc[0]
    is_allowed = frame["blind"] | (not model["blind"])
    return frame[is_allowed & (frame["parity"] >= model["parity"] + FAIRER_BY)]


def _with_mark(frame: pd.DataFrame) -> pd.DataFrame:
    """The model itself is marked if no fairer rule costs little."""
    model, explained = frame["this_model"].idxmax(), frame["variance_explained"]
    frame = frame.assign(cost=(explained[model] - explained) / (explained[model] or 1.0))
    fairer = fairer_alternatives(frame)
    cheap = fairer[fairer["cost"] < SMALL_COST]
    best = model if cheap.empty else cheap["parity"].idxmax()
    columns = ["blind", "bound", "parity", "variance_explained", "cost", "moved", "changed"]
    return frame[[*columns, "this_model"]].assign(marked=frame.index == best)
