"""Try a fit's rule for new rows on its own rows, and warn if it falls well short of the bound."""

import numpy as np

from hfdp._messages import Note
from hfdp._types import Counts, Ints
from hfdp.data.dataset import Dataset
from hfdp.fairness import measures
from hfdp.fairness.bounds import Bound
from hfdp.pipeline.labelled import LabelledRows
from hfdp.results.notes import RuleMissesBound
from hfdp.results.predictor import Predictor

_NEAR_ENOUGH = 0.95
"""A rule is well short of a limit if it reaches less than this share of it."""


def about_rule(predictor: Predictor, labelled: LabelledRows) -> list[Note]:
    """The warning, if there is cause for one."""
    bound, totals = predictor.bound, labelled.totals
    if not bound.moves_rows(len(bound.counted(totals.table))):
        return []
    table, n_rows = _chosen(predictor, labelled)
    missed = _missed_by_groups(bound, table, totals.table) or _missed_by_sizes(bound, n_rows)
    return [RuleMissesBound(*missed, _cause(bound, labelled))] if missed else []


def _chosen(predictor: Predictor, labelled: LabelledRows) -> tuple[Counts, Ints]:
    """The table of the clusters that the rule gives the rows, and their numbers of rows."""
    if labelled.block_prices is not None:
        return labelled.block_prices.chosen, labelled.block_prices.chosen.sum(axis=0)
    assert isinstance(labelled.rows, Dataset)
    placed, count = predictor.likeliest(labelled.rows), labelled.solution.n_clusters
    return labelled.rows.groups.table(placed, count), np.bincount(placed, minlength=count)


def _missed_by_groups(bound: Bound, table: Counts, of_labels: Counts) -> tuple[str, float] | None:
    """The measure and the lowest figure, of the attributes on which the `table` is well short.

    Where the bound is no plain ratio, the labels' own parity shows what it asks.
    """
    if bound.without_sizes().holds(table):
        return None
    by_rate = bound.compares == "rate"
    name, measure = ("parity", measures.parity) if by_rate else ("balance", measures.balance)
    limits = bound.limits if bound.is_ratio else [1.0]
    placed, labelled = (bound.promised(bound.counted(counts)) for counts in (table, of_labels))
    short = [
        measure(ours)
        for ours, theirs, limit in zip(placed, labelled, limits, strict=True)
        if ours.any() and measure(ours) < _NEAR_ENOUGH * min(limit, measure(theirs))
    ]
    return (name, min(short)) if short else None


def _missed_by_sizes(bound: Bound, n_rows: Ints) -> tuple[str, float] | None:
    if bound.size_limits is None:
        return None
    least, most = bound.size_limits.rows(int(n_rows.sum()))
    if n_rows.min() < _NEAR_ENOUGH * least:
        return "size", float(n_rows.min())
    return ("size", float(n_rows.max())) if _NEAR_ENOUGH * n_rows.max() > most else None


def _cause(bound: Bound, labelled: LabelledRows) -> str:
    if labelled.block_prices is not None:
        return "ties"  # Nothing else keeps those prices from the labels' counts.
    assert isinstance(labelled.rows, Dataset)
    # Limits on the size count rows, so the fit meets them by moving light rows first.
    if labelled.rows.groups.weights is not None and bound.size_limits is not None:
        return "weights"
    return "ties" if labelled.n_split_ties else "borders"
