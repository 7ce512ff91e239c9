"""From a result to the summary that users are given."""

from dataclasses import replace

from hfdp._messages import Message, Note
from hfdp._validation import check_number
from hfdp.results import notes
from hfdp.results.clusters import Uncertainty
from hfdp.results.posterior import frequencies, parities
from hfdp.results.result import Result
from hfdp.results.shown_groups import each_attribute, worst_crossing
from hfdp.results.summary import Summary, interval_ends, tabulate


def summary_of(result: Result, level: float = 0.9) -> Summary:
    """The clusters, with intervals of this probability if there are draws."""
    level = check_number("level", level, 0, 1)
    uncertainty, bound, counts = result.uncertainty, result.bound, result.counted_table
    count_weights = getattr(result.details, "count_weights", None)
    summary = Summary(
        tabulate(result.shown_groups, result.clusters, result.numbers, uncertainty, level),
        level,
        Message("{bound}", bound=bound),
        result.parity,
        result.balance,
        result.divergence,
        changes=tuple(Message("{change}", change=change) for change in result.changes),
        bounds_divergence=not bound.is_ratio,
        n_natural_clusters=result.n_natural_clusters,
        n_clusters_weights=None if result.is_redrawn else count_weights,
        number_is_given=result.is_adaptive or result.is_redrawn,
        nature=Message("{nature}", nature=result.nature) if result.nature else None,
        since_previous=result.since_previous,
        attributes=each_attribute(bound, counts),
        worst_crossing=worst_crossing(bound, counts, result.numbers.tolist()),
        names=dict(result.names),
        edits=tuple(map(str, result.edits)),
    )
    if uncertainty is None:
        return summary
    labelled, parity = uncertainty.as_labelled, uncertainty.parity.ravel()
    if labelled is not None:
        parity = parities(labelled.tables, bound)
    low, high = interval_ends(parity, level, few=labelled is not None).tolist()
    draws_count = not (result.is_blind or result.is_redrawn)
    return replace(
        summary,
        parity_interval=(low, high),
        n_clusters_probabilities=frequencies(uncertainty.n_clusters) if draws_count else None,
        diagnostics=uncertainty.diagnostics,
        certainty=Message("{certainty}", certainty=_certainty(result, uncertainty)),
        n_moved_by_bound=uncertainty.n_moved,
        by_fixed_rule=result.parents is not None,
    )


def _certainty(result: Result, uncertainty: Uncertainty) -> Note:
    if result.is_blind or result.has_cuts:
        return notes.CertaintyOfCuts()
    if uncertainty.as_labelled is None:
        return notes.CertaintyOfDraws()
    return notes.CertaintyOfRules() if result.parents is None else notes.CertaintyOfFixedRule()
