"""Merge and split other segments as a revised model's were: a resample's, or next month's."""

from dataclasses import dataclass
from itertools import zip_longest
from typing import NamedTuple

import numpy as np

from hfdp._messages import Note
from hfdp._types import Ints
from hfdp.data.dataset import Dataset
from hfdp.inference.matching import match, overlap, pair_up
from hfdp.model.redrawing import Joining, Redrawing, Splitting, split_scores
from hfdp.pipeline.splitter import Change, Division, Splitter
from hfdp.results.edits import EditsNotRepeated
from hfdp.results.predictor import Predictor
from hfdp.results.result import Result
from hfdp.segment.splitting import BRIEF, THOROUGH

_NO_PARTNER = -1

_SAME_SPLIT = 0.7
"""Parts keep their numbers and names only if they have this share of the rows that they would."""


class Repeated(NamedTuple):
    """The `changes` that were made, why any were not, and the revised segment that each now is."""

    changes: list[Change]
    notes: list[Note]
    partners: Ints


@dataclass(frozen=True)
class Repetition:
    """The `splitter` has the rows. If they are the fit's own, they are also given `as_then`, which
    is how the revised model encodes them: the splits start from its parts, and must be fair."""

    rng: np.random.Generator
    splitter: Splitter
    as_then: Dataset | None = None
    with_refits: bool = False

    def repeat(self, steps: tuple[Redrawing, ...], labels: Ints, partners: Ints) -> Repeated:
        """Segment k of the `labels` stands for the steps' first segment `partners[k]`, if any."""
        changes, notes = [], []
        for step, following in zip_longest(steps, steps[1:]):
            if isinstance(step, Joining):
                # A split that follows may be what brings a merger back within the bound.
                must_hold = self.as_then is not None and not isinstance(following, Splitting)
                found, partners = self._join(step, labels, partners, must_hold)
            else:
                found, partners = self._split(step, labels, partners)
            if isinstance(found, Change):
                changes.append(found)
                labels = found.labels
            else:
                notes.append(found)
        return Repeated(changes, notes, partners)

    def _join(
        self, step: Joining, labels: Ints, partners: Ints, must_hold: bool
    ) -> tuple[Change | Note, Ints]:
        after = np.where(partners == _NO_PARTNER, _NO_PARTNER, step.owners[partners])
        keys = np.where(after == _NO_PARTNER, step.n_after + np.arange(len(after)), after)
        _, firsts, owners = np.unique(keys, return_index=True, return_inverse=True)
        merged = owners[labels]
        if not must_hold or self._stays_fair(labels, merged):
            return Change(Joining(owners), merged), after[firsts]
        return EditsNotRepeated("A merge", "it would break the bound or the largest size"), after

    def _stays_fair(self, before: Ints, after: Ints) -> bool:
        holds = self.splitter.holds
        return holds(after, after.max() + 1) or not holds(before, before.max() + 1)

    def _split(self, step: Splitting, labels: Ints, partners: Ints) -> tuple[Change | Note, Ints]:
        splitter, count, is_real = self.splitter, len(step.parts), self.as_then is not None
        sizes = np.bincount(labels, minlength=len(partners)) * (partners == step.segment)
        if not sizes.any():
            return EditsNotRepeated("A split", "its segment is gone"), partners
        k, data = int(sizes.argmax()), splitter.data if self.as_then is None else self.as_then
        earlier = split_scores(step.card, data).argmax(axis=1)
        effort, start = (THOROUGH, earlier) if is_real else (BRIEF, None)
        asked = Division(k, len(partners), count)
        change = splitter.split(
            self.rng, labels, asked, effort, start=start, with_refits=self.with_refits
        )
        if change is None or (is_real and splitter.result.is_blind and not change.is_fair):
            return EditsNotRepeated("A split", splitter.cause(labels, asked)), partners
        assert isinstance(change.step, Splitting)
        rows = labels == k
        parts = np.searchsorted(change.step.parts, change.labels[rows])
        shared = overlap(parts, earlier[rows], count, count)
        matches = match(shared)
        if is_real and shared[np.arange(count), matches].sum() < _SAME_SPLIT * len(parts):
            return EditsNotRepeated(
                "A split", "the bound would make its parts quite different"
            ), partners
        after = np.append(partners, np.zeros(count - 1, dtype=np.int64))
        after[change.step.parts] = step.parts[matches]
        return change, after


def revised_alike(
    rng: np.random.Generator, result: Result, rule: Predictor, data: Dataset
) -> Predictor:
    """A refit's `rule` with the result's merges and splits, made afresh on its own rows.

    A segment that the fit did not have stays, unless it lies within merged ones.
    """
    fitted, steps = result.unrevised, result.predictor.redrawings
    labels = rule.likeliest(data)
    shared = overlap(labels, fitted.predictor.likeliest(data), rule.n_clusters, fitted.n_clusters)
    partners, nearest = pair_up(shared), shared.argmax(axis=1)
    if isinstance(first := steps[0], Joining):
        is_merged = np.bincount(first.owners)[first.owners] > 1
        partners = np.where((partners == _NO_PARTNER) & is_merged[nearest], nearest, partners)
    splitter = Splitter(result, data, result.bound.for_sample_of(result.n_counted))
    changes = Repetition(rng, splitter).repeat(steps, labels, partners).changes
    return rule.followed_by(*(change.step for change in changes))
