"""Fit rows after a revised model: as it was first fitted, and then with its merges and splits."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from hfdp._messages import Note
from hfdp._types import Ints
from hfdp.data.dataset import Dataset
from hfdp.data.training import TrainingTable
from hfdp.model.redrawing import ends_of
from hfdp.pipeline.previous import Previous, find_partners
from hfdp.pipeline.redrawing import redrawn
from hfdp.pipeline.repeating import Repetition
from hfdp.pipeline.settings import FitSettings
from hfdp.pipeline.splitter import Splitter
from hfdp.results.edits import EditsNotRepeated, EditsRepeated, OtherCountThanRevised
from hfdp.results.result import Result

_ALL = "The previous model's merges and splits"


def fit_after_revised(
    rng: np.random.Generator,
    settings: FitSettings,
    table: TrainingTable,
    fit: Callable[[FitSettings], Result],
) -> tuple[Result, Ints | None]:
    """The result, and the revised segment that each of its own is if every edit was made again.

    If that would not give a number of segments that the settings allow, the fit stands alone.
    """
    assert settings.previous is not None
    revised, allowed = settings.previous.result, settings.counts
    fitted = replace(settings.previous, result=revised.unrevised)
    settings = replace(settings, previous=fitted)
    note: Note
    if not isinstance(table.rows, Dataset):
        note = EditsNotRepeated(_ALL, "that takes the rows in memory")
    elif len(allowed) == 1 and revised.n_clusters not in allowed:
        note = OtherCountThanRevised(allowed[0], revised.n_clusters)
    else:
        first = fit(settings.allowing(fitted.result.n_clusters))
        found = _with_edits(rng, first, revised, fitted, table.rows)
        if found is not None and found[0].n_clusters in allowed:
            return found
        note = EditsNotRepeated(_ALL, "they do not give fair segments in the number asked for")
    result = fit(settings)
    return replace(result, notes=(*result.notes, note)), None


def _with_edits(
    rng: np.random.Generator, result: Result, revised: Result, fitted: Previous, data: Dataset
) -> tuple[Result, Ints | None] | None:
    """Here no segment has to keep its rows, so a split may take the room that it needs."""
    assert result.rows is not None
    labels, splitter = result.rows.labels, Splitter(result, data, result.bound)
    partners, steps = find_partners(result, fitted, data, labels), revised.predictor.redrawings
    repetition = Repetition(rng, splitter, fitted.as_it_was(data), result.uncertainty is not None)
    changes, notes, afterwards = repetition.repeat(steps, labels, partners)
    notes += _about_merges(revised, set(partners.tolist()))
    result = replace(result, notes=(*result.notes, *dict.fromkeys(notes)))
    if not changes:
        return result, None
    rule = result.predictor.followed_by(*(change.step for change in changes))
    if not (result.is_blind or splitter.holds(changes[-1].labels, rule.n_clusters)):
        changes[-1] = changes[-1]._replace(labels=rule.assign(data))
    if not splitter.holds(changes[-1].labels, rule.n_clusters):
        return None
    result = redrawn(result, data, changes)
    return (result, None) if notes else (replace(result, edits=(EditsRepeated(),)), afterwards)


def _about_merges(revised: Result, still_there: set[int]) -> list[Note]:
    """Where a fitted segment that was merged with another is gone."""
    leads_to = ends_of(revised.predictor.redrawings)
    gone = (end for k, end in enumerate(leads_to) if k not in still_there)
    is_broken = any(leads_to.count(end) > 1 for end in gone)
    return [EditsNotRepeated("A merge", "one of its segments is gone")] * is_broken
