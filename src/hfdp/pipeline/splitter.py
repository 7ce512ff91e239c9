"""Split any of a model's segments, in any rows: a fit's, a resample's or next month's."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from hfdp._messages import Message
from hfdp._types import Floats, Ints
from hfdp.assignment.expected import make_quota
from hfdp.data.dataset import Dataset
from hfdp.data.row_order import order_by_values
from hfdp.exceptions import UnreachableBoundError
from hfdp.fairness.bounds import Bound
from hfdp.inference.matching import match, overlap
from hfdp.model.likelihood import Likelihood
from hfdp.model.redrawing import Redrawing, Splitting
from hfdp.model.spacing import Spacing
from hfdp.pipeline.describing import row_keys
from hfdp.pipeline.resampling import N_REFITS, resample_size
from hfdp.preprocessing.preprocessor import Preprocessor
from hfdp.results.formatting import floor_text, group_text
from hfdp.results.result import Result
from hfdp.segment.cuts import points_as_one_crowd
from hfdp.segment.scorecard.search import Effort
from hfdp.segment.splitting import BRIEF, Parts, Segment


class Division(NamedTuple):
    """One `segment`, of `n_segments`, is to have `n_parts`."""

    segment: int
    n_segments: int
    n_parts: int


class Change(NamedTuple):
    """A step, the rows' labels after it, and whether those meet the bound.

    A split may have `refits` (any, N): the part that each resample's card gives each of the
    segment's rows, and -1 for the other rows.
    """

    step: Redrawing
    labels: Ints
    is_fair: bool = True
    refits: Ints | None = None


@dataclass(frozen=True)
class Splitter:
    """The rows `data` all have weight, and the `bound` is on them. They are measured as the cuts of
    the `result` would be."""

    result: Result
    data: Dataset
    bound: Bound

    def holds(self, labels: Ints, count: int) -> bool:
        """Whether these labels use all of `count` segments, and meet the bound."""
        order = self.data.sorted_by_stratum()
        return make_quota(self.data.groups.take(order), self.bound).holds(labels[order], count)

    def split(
        self,
        rng: np.random.Generator,
        labels: Ints,
        asked: Division,
        effort: Effort,
        *,
        start: Ints | None = None,
        with_refits: bool = False,
    ) -> Change | None:
        """The segment in parts, the largest first, and near any `start` of the rows.

        It is None if the segment has too few different rows.
        """
        k, n_segments, count = asked
        rows, segment = self._segment(rng, labels, k)
        if _n_different(segment.data) < count:
            return None
        start = None if start is None or len(set(start[rows])) < count else start[rows]
        parts = segment.split(rng, count, effort, start)
        order = np.argsort(-np.bincount(parts.labels, segment.data.groups.weights, count))
        parts = Parts(parts.card.take(order), order.argsort()[parts.labels], parts.are_fair)
        n_blind = self.data.X.shape[1] + self.data.covariates.shape[1]
        step = Splitting(k, n_segments, parts.card, n_blind)
        after, refits = labels.copy(), None
        after[rows] = step.parts[parts.labels]
        if with_refits and parts.are_fair:
            refits = np.full((N_REFITS, len(labels)), -1, dtype=np.int16)
            refits[:, rows] = [_refit(one, segment, parts) for one in rng.spawn(N_REFITS)]
        return Change(step, after, parts.are_fair, refits)

    def _segment(self, rng: np.random.Generator, labels: Ints, k: int) -> tuple[Ints, Segment]:
        """Its rows are in an order of their own, in which a tie goes by chance."""
        rows = np.flatnonzero(labels == k)
        rows = rows[order_by_values(self.result.schema, self.data.take(rows))]
        rows = rows[self.data.take(rows).shuffled_by_stratum(rng)]
        data, table = self.data.take(rows), self.data.groups.table(labels)
        present = table.sum(axis=1) > 0
        on_all = make_quota(self.data.groups, self.bound).bound
        bound = on_all.for_parts_of(table[present], len(self.data), k)
        schema, is_blind = self.result.schema, self.result.is_blind
        return rows, Segment(schema, data, self._points(data), bound, present, is_blind)

    def _points(self, data: Dataset) -> Floats:
        if self._preprocessor.points is not None:
            return self._preprocessor.transform(data).gaussian.T
        return points_as_one_crowd(self._preprocessor, self._model(data), self._spreads)

    @cached_property
    def _preprocessor(self) -> Preprocessor:
        preprocessor = self.result.predictor.preprocessor
        return preprocessor.without_effects() if self.result.is_blind else preprocessor

    def _model(self, data: Dataset) -> Likelihood:
        predictor = self.result.predictor
        return Likelihood.of(predictor.prior, self._preprocessor.transform(data), predictor.tails)

    @cached_property
    def _spreads(self) -> Floats:
        """Those within the natural clusters. A segment's own would make much of small differences
        in the very columns that its rows have in common."""
        predictor = self.result.predictor
        if predictor.spacing is not None:
            return predictor.spacing.spreads
        rows = order_by_values(self.result.schema, self.data)
        data = self.data.take(rows[self.data.take(rows).sorted_by_stratum()])
        natural = replace(predictor, redrawings=()).likeliest(data)
        values = self._model(data).gaussian_values
        return Spacing.learn(self._preprocessor, values, natural, natural.max() + 1).spreads

    def refusal(self, labels: Ints, asked: Division, number: int) -> UnreachableBoundError:
        """The error for a segment without fair parts, which users know by this `number`."""
        template = (
            "Segment {number} cannot be split into {count} under {bound}: {cause}. {ways} merge it "
            "with another first and split the two together, or fit again with more segments."
        )
        message = Message(
            template,
            number=number,
            count=asked.n_parts,
            bound=self.bound,
            cause=self.cause(labels, asked),
            ways="Ask for another number of parts," if asked.n_parts > 2 else "You could",
        )
        return UnreachableBoundError(message)

    def cause(self, labels: Ints, asked: Division) -> str:
        """Why the segment has no fair parts."""
        k, _, count = asked
        _, segment = self._segment(np.random.default_rng(0), labels, k)
        n_rows, limits, groups = (
            len(segment.data),
            segment.bound.size_limits,
            self.result.shown_groups,
        )
        if limits is not None and count not in limits.counts(n_rows):
            least, most = limits.rows(n_rows)
            if n_rows > count * most:
                return f"its {n_rows:,} rows are too many for parts of at most {most:,}"
            return f"its {n_rows:,} rows are too few for parts of at least {least:,}"
        if _n_different(segment.data) < count:
            return "it has too few rows that differ from each other"
        unweighted = replace(segment.data.groups, weights=None).table(0 * labels[:n_rows])
        sizes = np.concatenate(groups.tables(unweighted[:, 0]))
        name, fewest = group_text(groups.names[sizes.argmin()]), sizes.min()
        if fewest < count:
            return f"it has only {fewest:,.0f} of the group {name!r}, and each part needs its share"
        if segment.is_blind and segment.quota.reaches(count):
            return "no blind rule was found whose parts all meet the bound"
        level = np.nanmin(groups.relative_levels(self.data.groups.table(labels))[:, k])
        measure = "parity" if self.bound.compares == "rate" else "balance"
        quota = segment.with_useful_parts(count).quota
        room = "so little room that no fair parts of a useful size were found"
        if quota.search(count, quota.bound).impossible:
            room = "no room for fair parts of whole rows and of a useful size"
        return (
            f"its own {measure} of {floor_text(float(level))}, with {fewest:,.0f} of the group "
            f"{name!r}, leaves {room}"
        )


def _refit(rng: np.random.Generator, segment: Segment, parts: Parts) -> Ints:
    """The segment's rows by the card of a resample, with its parts matched to these."""
    count = len(parts.card.base)
    sample = segment.sample(rng, resample_size(segment.data, count))
    labels = segment.place(sample.learn(rng, count, BRIEF)).labels
    return match(overlap(labels, parts.labels, count, count))[labels]


def _n_different(data: Dataset) -> int:
    return len(np.unique(row_keys(data.all_in_group(0))))
