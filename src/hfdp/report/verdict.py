"""The few plain sentences that the report and the terminal open with."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Self

import pandas as pd

from hfdp._messages import Answer, LeavingOut, Message, Note, Tone
from hfdp.explain.explanation import Explanation
from hfdp.explain.fairness_cost import FairnessCost
from hfdp.fairness.bounds import FOUR_FIFTHS, RoundedParity
from hfdp.fairness.forecast import Forecast, parity_range
from hfdp.fairness.intervals import LEVEL
from hfdp.model.redrawing import ends_of
from hfdp.results.edits import Named, Ordered
from hfdp.results.formatting import group_text, in_a_sentence, percent_floor, percent_range
from hfdp.results.lineage import SincePrevious
from hfdp.results.nature import AllNatural
from hfdp.results.notes import (
    BOUND_LIMITS,
    ColumnGivesGroupAway,
    EvenSizesUsed,
    FlagsWouldHelp,
    NoGroups,
    OneGroup,
    PoorMixing,
)
from hfdp.results.result import KMeansDetails, Result
from hfdp.results.stability import Stability

_SHOWN_FIRST = (*BOUND_LIMITS, EvenSizesUsed, FlagsWouldHelp)
_MOST_NAMED = 4

_MOST_ASTRAY = 0.1
"""Segments are to be trusted only if at most this share of the refits fails to give them again."""


@dataclass(frozen=True)
class Verdict:
    """`limits` are the warnings that say why there are no more segments."""

    answers: list[Answer]
    limits: Sequence[Note]

    @classmethod
    def of(
        cls,
        result: Result,
        stability: Stability | None,
        explanation: Explanation | None,
    ) -> Self:
        cost = explanation.cost if explanation else None
        comparison = explanation.comparison if explanation else None
        limits = [note for note in result.warnings if isinstance(note, _SHOWN_FIRST)]
        answers = [_one_cluster(result, bool(limits))]
        if result.n_clusters > 1:
            trusted = _trusted(result, stability, _more_stable(result, comparison))
            answers = [
                _with_decisive(_found(result), explanation),
                _fair(result, cost, stability.forecast if stability else None),
                *_blind(result, cost),
                trusted,
            ]
        if result.since_previous is not None:
            changes = SincePrevious(result.since_previous)
            answers.append(Answer("Changed?", "", str(changes)))
        if revisions := " ".join(_revisions(result)):
            answers.append(Answer("Revised?", "", revisions))
        return cls(answers, limits)


def _revisions(result: Result) -> Iterator[str]:
    """What the segments now are, by the numbers that they now have. The record has the history."""
    ends = ends_of(result.predictor.redrawings) if result.is_redrawn else []
    for k, number in enumerate(result.numbers):
        if (count := ends.count(frozenset([k]))) > 1:
            yield f"Segment {number} merges {count} earlier segments."
    for parts, count in Counter(end for end in ends if len(end) > 1).items():
        numbers = in_a_sentence(result.numbers[sorted(parts)].tolist())
        whole = "one earlier segment" if count == 1 else f"a merger of {count} earlier segments"
        yield f"Segments {numbers} were split from {whole}."
    last = [edit for edit in result.edits if not isinstance(edit, Named)][-1:]
    if last and isinstance(order := last[0], Ordered):
        yield f"The numbers go by {'falling' if order.descending else 'rising'} {order.measure}."


def _one_cluster(result: Result, by_the_bound: bool) -> Answer:
    cause = Message(
        "The data support only one cluster under this bound. To divide the rows anyway, set "
        "{arg:n_clusters}."
    )
    if by_the_bound:
        cause = Message("The bound leaves no room for more.")
    elif result.nature is not None:
        cause = Message("{nature}", nature=result.nature)
    elif isinstance(result.details, KMeansDetails):
        cause = Message("Only one was asked for.")
    template = (
        "All {n_rows:,} rows are in one cluster. That meets any bound, and tells nothing about "
        "them. {cause}"
    )
    reason = Message(template, n_rows=result.n_rows, cause=cause)
    return Answer("Found?", "No segments.", reason, "bad")


def _found(result: Result) -> Answer:
    short, nature = f"{result.n_clusters} segments in {result.n_rows:,} rows.", result.nature
    reason: str = Message("{nature}", nature=nature)
    if isinstance(result.details, KMeansDetails):
        reason = "That number was set, and not learned from the data."
    elif nature is None:
        reason = "" if result.is_redrawn else "They are the clusters of the plain model."
    elif isinstance(nature, AllNatural):
        reason = "They are natural clusters."
    return Answer("Found?", short, reason)


def _with_decisive(answer: Answer, explanation: Explanation | None) -> Answer:
    if explanation is None or (decisive := explanation.profile.decisive) is None:
        return answer
    template = (
        "{reason} The column “{name}” alone gives {share} of the labels. To see what the others "
        "show, {way}."
    )
    name, share = decisive[0], percent_floor(decisive[1])
    reason = Message(template, reason=answer.reason, name=name, share=share, way=LeavingOut(name))
    return replace(answer, reason=reason, tone="mixed")


def _fair(result: Result, cost: FairnessCost | None, forecast: Forecast | None) -> Answer:
    bound, parity = result.bound, result.parity
    for note in result.warnings:
        if isinstance(note, NoGroups | OneGroup):
            return Answer("Fair?", "Not checked.", Message("{note}", note=note), "bad")
    sentences = [
        f"This is for {groups_text(result)} only. In every segment, each group is represented "
        f"at least {percent_floor(parity)} as well as any other, and {_asked(result)}."
    ]
    if result.is_weighted:
        sentences.append("Rows count by their weights.")
    if cost is not None:
        ignoring = cost.like_for_like.parity
        is_alike = abs(ignoring - parity) < 0.005
        figure = "about the same" if is_alike else percent_floor(ignoring)
        sentences.append(f"Segments that ignore the groups would reach {figure}.")
    if result.schema.uncertain:
        sentences.append("Groups are uncertain, so this is of expected counts.")
    if result.n_exempt:
        sentences.append(f"{result.n_exempt:,} rows are exempt, and do not count.")
    if forecast is not None:
        sentences.append(_on_new_rows(forecast, result.n_counted))
    reason = " ".join(sentences)
    if bound.lifted:
        tone: Tone = "mixed" if parity >= FOUR_FIFTHS else "bad"
        return Answer("Fair?", "Not required.", reason, tone)
    if parity < FOUR_FIFTHS and bound.compares == "rate":
        return Answer("Fair?", "Only by a loose bound.", reason, "mixed")
    return Answer("Fair?", "Yes.", reason, "good")


def _on_new_rows(forecast: Forecast, n_rows: int) -> str:
    ours, fair = (
        percent_range(*parity_range(forecast.batch(n_rows, fair=is_fair), LEVEL))
        for is_fair in (False, True)
    )
    return f"In as many new rows expect {ours}; a perfectly fair rule would show {fair}."


def _blind(result: Result, cost: FairnessCost | None) -> list[Answer]:
    """Whether a row's group decides its segment."""
    question = "Blind?"
    if len(result.schema.group_names) == 1:
        return []
    if not result.is_blind:
        effect = "A row's segment can depend on its group."
        if cost is not None:
            effect = (
                f"Of the rows, {cost.switching:.1%} would get another segment if only their group "
                "were different."
            )
        template = "{effect} To prevent that, fit with {arg:blind=True}."
        return [Answer(question, "No.", Message(template, effect=effect))]
    reason = "A row is placed by its features alone. The groups only served to set the borders."
    if cost is not None and cost.with_group is not None:
        reason += (
            f" Its segments explain {cost.variance_explained:.1%} of the variance; with the group "
            f"they would explain {cost.with_group.variance_explained:.1%}."
        )
    for note in result.warnings:
        if isinstance(note, ColumnGivesGroupAway):
            return [Answer(question, "Only in name.", Message("{note}", note=note), "mixed")]
    return [Answer(question, "Yes.", reason, "good")]


def groups_text(result: Result) -> str:
    """The protected columns if they have names, and the groups if they are few."""
    schema, columns = result.schema, "the protected groups"
    if not schema.uncertain and all(isinstance(name, str) for name in schema.group_columns):
        quoted = [f"“{name}”" for name in schema.group_columns]
        columns = in_a_sentence(quoted) if schema.each else " crossed with ".join(quoted)
    if schema.each and len(schema.group_columns) > 1:
        return f"{columns} (each on its own)"
    if len(schema.group_names) > _MOST_NAMED:
        return columns
    return f"{columns} ({', '.join(group_text(schema.group_names[a]) for a in schema.group_order)})"


def _asked(result: Result) -> str:
    bound, limit = result.bound, f"{100 * result.bound.limit:.10g}%"
    if bound.lifted:
        return "no bound was set"
    if len(set(bound.limits)) > 1:
        limits = in_a_sentence([f"{100 * limit:.10g}%" for limit in bound.limits])
        return f"their own bounds of {limits} are met"
    if isinstance(bound, RoundedParity):
        return "it was to be as close to 100% as whole rows allow"
    if not bound.is_ratio:
        return f"the bound, a divergence of at most {bound.limit:.10g}, is met"
    if bound.compares == "rows":
        return f"the bound, that each has at least {limit} as many rows as any other, is met"
    return f"the bound was {limit}"


def _more_stable(result: Result, comparison: pd.DataFrame | None) -> int | None:
    """The number of segments that we would take, if it is more stable than the result's."""
    if comparison is None or result.is_redrawn or not comparison["chosen"].any():
        return None
    chosen, stability = comparison["chosen"].idxmax(), comparison["stability"]
    return int(chosen) if stability[chosen] > stability[result.n_clusters] else None


def _trusted(result: Result, stability: Stability | None, better: int | None) -> Answer:
    question = "Trust it?"
    if stability is None:
        reason = "The segments were not graded by whether another sample would give them again."
        return Answer(question, "Not checked.", reason, "mixed")
    are_stable, numbers = stability.are_stable, result.numbers
    n_astray = stability.n_resamples - (stability.n_agreeing or 0)
    is_steady = stability.n_agreeing is None or n_astray <= _MOST_ASTRAY * stability.n_resamples
    outcome = "every segment came back" + ("" if is_steady else " as a rule")
    if not are_stable.any():
        outcome = "no segment came back reliably"
    elif not are_stable.all():
        are_few = are_stable.mean() < 0.5
        named = numbers[are_stable if are_few else ~are_stable].tolist()
        segments = f"segment{'s' * (len(named) > 1)} {in_a_sentence(named)}"
        outcome = f"only {segments} came back" if are_few else f"all came back but {segments}"
    reason = f"We searched again in {stability.n_resamples} resamples, and {outcome}."
    if stability.grade == "constructed":
        reason += " Another sample could divide the rows quite differently."
        reason += f" A division into {better} is more stable." if better else ""
    elif not is_steady:
        reason += f" But {n_astray} of them divided the rows quite differently."
    if any(isinstance(note, PoorMixing) for note in result.warnings):
        reason += " Single rows' probabilities are only rough."
    if stability.grade != "constructed" and are_stable.all() and is_steady:
        return Answer(question, "Yes.", reason, "good")
    if are_stable.any() or stability.grade != "constructed":
        return Answer(question, "In part.", reason, "mixed")
    return Answer(question, "No.", reason, "bad")
