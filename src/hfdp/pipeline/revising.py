"""Revise a finished fit on its own rows: merge, then split, then name, then order."""

from dataclasses import replace

import numpy as np

from hfdp._messages import Message, Note, listing
from hfdp._types import Ints
from hfdp.data.dataset import Dataset
from hfdp.exceptions import UnreachableBoundError
from hfdp.model.redrawing import Joining, redraw
from hfdp.pipeline.describing import describes, differences
from hfdp.pipeline.redrawing import described_anew, redrawn
from hfdp.pipeline.splitter import Change, Division, Splitter
from hfdp.pipeline.wishes import Order, Wishes, first_numbers
from hfdp.results import edits
from hfdp.results.formatting import in_a_sentence
from hfdp.results.lineage import Lineage
from hfdp.results.renumbering import reordered
from hfdp.results.result import MixtureDetails, Result, RowResults
from hfdp.segment.splitting import THOROUGH


def with_rows(result: Result, data: Dataset) -> Result:
    """The result with the labels of these rows. Raises ValueError unless they are the fit's own."""
    if result.rows is not None and describes(result, data, result.rows.labels):
        return result
    if cause := _why_other_rows(result, data):
        template = (
            "These are not the rows that the model was fitted on, as {cause}. A revision is made "
            "on those. For other rows, first fit them with {arg:previous}."
        )
        raise ValueError(Message(template, cause=cause))
    counted, weighed = _counted(data)
    predictor, labels = result.predictor, result.predictor.likeliest(data)
    if not Splitter(result, weighed, result.bound).holds(labels[counted], result.n_clusters):
        labels = predictor.assign(data)
    if len(np.unique(labels[counted])) < result.n_clusters:
        raise ValueError(
            "The model's rule leaves a segment empty, so a revision needs the fit's own labels. "
            "Save it with include_rows=True, or give the command the fit's labels.csv."
        )
    has_chances = isinstance(result.details, MixtureDetails)
    rows = RowResults(labels, predictor.probabilities(data) if has_chances else None)
    if describes(result, data, labels):
        return replace(result, rows=rows)
    result = described_anew(replace(result, rows=RowResults(labels[counted])), weighed)
    return _with_all(replace(result, notes=(*result.notes, edits.LabelsPlacedAnew())), rows)


def _why_other_rows(result: Result, data: Dataset) -> str | None:
    if len(data) != result.n_rows:
        return f"there are {len(data):,} and not {result.n_rows:,}"
    if result.is_weighted and data.groups.weights is None:
        return "those had weights"
    found = differences(result, data, None)
    if found.counts:
        return "their groups or weights differ"
    if found.columns:
        return f"the values of {listing(found.columns, 3)} differ"
    labels = None if result.rows is None else result.rows.labels
    if labels is not None and not differences(result, data, labels).columns:
        return "the groups are in another order than the features"
    return None


def revise_result(result: Result, data: Dataset, wishes: Wishes) -> Result:
    """The result must have the labels of these rows."""
    names = wishes.names_after(result)
    if wishes.merges or wishes.splits:
        result = _merged_and_split(result, data, wishes)
    named = [edits.Named(wishes.names)] if wishes.names else []
    result = replace(result, names=names, edits=(*result.edits, *named))
    return result if wishes.order is None else _ordered(result, data, wishes.order)


def _counted(data: Dataset) -> tuple[Ints | slice, Dataset]:
    return replace(data, groups=data.groups.without_empty_exempt(), as_counted=None).counted()


def _with_all(result: Result, rows: RowResults) -> Result:
    """Rows of weight 0 count in the sizes."""
    if result.is_weighted or len(rows.labels) != result.n_counted:
        n_rows = np.bincount(rows.labels, minlength=result.n_clusters)
        result = replace(result, clusters=replace(result.clusters, n_rows=n_rows))
    return replace(result, rows=rows)


def _merged_and_split(result: Result, data: Dataset, wishes: Wishes) -> Result:
    assert result.rows is not None
    (counted, weighed), before = _counted(data), result.rows
    splitter = Splitter(result, weighed, result.bound)
    labels, numbers, n_issued = before.labels[counted], result.numbers, result.n_issued
    changes: list[Change] = []
    made: list[Note] = list(map(edits.Merged, wishes.merges))
    if wishes.merges:
        first_of = first_numbers(wishes.merges)
        kept = [first_of.get(number, number) for number in numbers.tolist()]
        numbers, owners = np.unique(kept, return_inverse=True)
        labels = owners[labels]
        changes.append(Change(Joining(owners), labels))
    for number, n_parts in wishes.splits.items():
        asked = Division(int(np.searchsorted(numbers, number)), len(numbers), int(n_parts))
        rng = np.random.default_rng([result.predictor.seed, number])
        with_refits = result.uncertainty is not None
        change = splitter.split(rng, labels, asked, THOROUGH, with_refits=with_refits)
        if change is None or not change.is_fair:
            raise splitter.refusal(labels, asked, number)
        new = list(range(n_issued, n_issued + asked.n_parts - 1))
        labels, numbers, n_issued = change.labels, np.append(numbers, new), new[-1] + 1
        changes.append(change)
        made.append(edits.Split((number, *new)))
    # Only now, as a merger that is too large may have been split again.
    if not splitter.holds(labels, len(numbers)):
        raise _merge_refused(result, wishes, dict(zip(numbers, np.bincount(labels), strict=True)))

    revised = redrawn(replace(result, rows=_of_some(before, counted)), weighed, changes)
    assert revised.rows is not None
    rows = revised.rows
    if not isinstance(counted, slice):
        placed = redraw([change.step for change in changes], before.labels, data)
        rows = _among_weightless(rows, counted, placed, revised, data)
    lineage = Lineage.of_numbers(numbers, n_issued)
    return _with_all(replace(revised, lineage=lineage, edits=(*result.edits, *made)), rows)


def _of_some(rows: RowResults, counted: Ints | slice) -> RowResults:
    labels, membership, moved = (
        None if values is None else values[counted]
        for values in (rows.labels, rows.membership, rows.moved_by_bound)
    )
    return RowResults(labels, membership, None, moved)


def _among_weightless(
    rows: RowResults, counted: Ints, placed: Ints, result: Result, data: Dataset
) -> RowResults:
    """From the results of the `counted` rows to those of all. The others are only `placed`."""
    placed[counted] = rows.labels
    membership = moved = None
    if rows.membership is not None:
        membership = result.predictor.probabilities(data)
        membership[counted] = rows.membership
    if rows.moved_by_bound is not None:
        moved = np.zeros(len(data), dtype=bool)
        moved[counted] = rows.moved_by_bound
    return RowResults(placed, membership, None, moved)


def _merge_refused(result: Result, wishes: Wishes, sizes: dict[int, int]) -> UnreachableBoundError:
    """Fair segments together are fair, but for a largest size and for counts that are rounded."""
    limits = result.bound.size_limits
    most = limits.rows(result.n_counted)[1] if limits else result.n_counted
    for merged in wishes.merges:
        if sizes[merged[0]] > most:
            template = (
                "Segments {merged} cannot be merged: together they have {size:,} rows, and "
                "{limits} allows {most:,}. Fit again with a larger {arg:max_cluster_size}."
            )
            facts = {"size": sizes[merged[0]], "limits": limits, "most": most}
            return UnreachableBoundError(Message(template, merged=in_a_sentence(merged), **facts))
    template = (
        "This merge would break {bound}: each segment's counts are rounded, and together they are "
        "a whole row off. Fit again with {arg:min_parity=0.99}, under which any merge is fair."
    )
    return UnreachableBoundError(Message(template, bound=result.bound))


def _ordered(result: Result, data: Dataset, order: Order) -> Result:
    """A segment that has no value comes last."""
    assert result.rows is not None
    known = ~np.isnan(order.values)
    weights = known * (1.0 if data.groups.weights is None else data.groups.weights)
    sums, totals = (
        np.bincount(result.rows.labels, terms, result.n_clusters)
        for terms in (weights * np.nan_to_num(order.values), weights)
    )
    means = sums / np.where(totals > 0, totals, np.nan)
    former = np.argsort(-means if order.descending else means, kind="stable")
    were = result.numbers[former].tolist()
    return replace(
        reordered(result, former),
        lineage=None,
        names={k: result.names[number] for k, number in enumerate(were) if number in result.names},
        edits=(*result.edits, edits.Ordered(order.measure, order.descending, tuple(were))),
    )
