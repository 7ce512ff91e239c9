"""The few plain sentences that the report and the terminal open with."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, Self

import pandas as pd

from hfdp._messages import Message, Note
from hfdp.explain.fairness_cost import FairnessCost
from hfdp.fairness import measures
from hfdp.fairness.bounds import RoundedParity
from hfdp.results.formatting import group_text, in_a_sentence, percent_floor
from hfdp.results.lineage import SincePrevious
from hfdp.results.notes import BOUND_LIMITS, EvenSizesUsed, NoGroups, OneGroup, PoorMixing
from hfdp.results.result import KMeansDetails, Result
from hfdp.results.stability import Stability

_MOST_NAMED = 4

_FOUR_FIFTHS = 0.8
"""Below this parity we do not call segments fair, whatever bound they meet."""


@dataclass(frozen=True)
class Answer:
    """A reader's `question`, its answer in `short`, and the `reason`."""

    question: str
    short: str
    reason: str
    tone: Literal["good", "mixed", "bad", "plain"] = "plain"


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
        cost: FairnessCost | None,
        comparison: pd.DataFrame | None,
    ) -> Self:
        limits = [own for own in result.warnings if isinstance(own, (*BOUND_LIMITS, EvenSizesUsed))]
        answers = [_one_cluster(result, bool(limits))]
        if result.n_clusters > 1:
            trusted = _trusted(result, stability, _more_stable(result, comparison))
            answers = [_found(result), _fair(result, cost), trusted]
        if result.lineage is not None:
            changes = SincePrevious(result.lineage.changes(result.sizes))
            answers.append(Answer("Changed?", "", str(changes)))
        return cls(answers, limits)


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
    nature = result.nature or ""
    if isinstance(result.details, KMeansDetails):
        nature = "k-means makes the number that it is given, whether or not there are clusters."
    short = f"{result.n_clusters} segments in {result.n_rows:,} rows."
    return Answer("Found?", short, Message("{nature}", nature=nature))


def _fair(result: Result, cost: FairnessCost | None) -> Answer:
    bound, table = result.bound, result.counted_table
    for note in result.warnings:
        if isinstance(note, NoGroups | OneGroup):
            return Answer("Fair?", "Not checked.", Message("{note}", note=note), "bad")
    parity = measures.parity(table)
    sentences = [
        f"In every segment, each {_groups(result)} is represented at least "
        f"{percent_floor(parity)} as well as any other (parity); {_asked(result)}."
    ]
    if cost is not None:
        blind = percent_floor(cost.blind[0].parity)
        sentences.append(f"Segments that ignore the groups would reach {blind}.")
    if result.schema.uncertain:
        sentences.append("Groups are uncertain, so this is of expected counts.")
    if result.n_exempt:
        sentences.append(f"{result.n_exempt:,} rows are exempt, and do not count.")
    reason = " ".join(sentences)
    if bound.lifted:
        return Answer(
            "Fair?", "Not required.", reason, "mixed" if parity >= _FOUR_FIFTHS else "bad"
        )
    if parity < _FOUR_FIFTHS and bound.compares == "rate":
        return Answer("Fair?", "Only by a loose bound.", reason, "mixed")
    return Answer("Fair?", "Yes.", reason, "good")


def _groups(result: Result) -> str:
    """The groups by name if they are few, and the protected columns if those have names."""
    schema, said = result.schema, []
    if not schema.uncertain and all(isinstance(name, str) for name in schema.group_columns):
        said.append(in_a_sentence(schema.group_columns))
    if len(schema.group_names) <= _MOST_NAMED:
        said.append(", ".join(group_text(schema.group_names[a]) for a in schema.group_order))
    return f"group ({': '.join(said)})" if said else "group"


def _asked(result: Result) -> str:
    bound, limit = result.bound, f"{100 * result.bound.limit:.10g}%"
    if bound.lifted:
        return "no bound was set"
    if isinstance(bound, RoundedParity):
        return "it was to be as close to 100% as whole rows allow"
    if not bound.is_ratio:
        return f"the bound, a divergence of at most {bound.limit:.10g}, is met"
    if bound.compares == "rows":
        return f"the bound, that each has at least {limit} as many rows as any other, is met"
    return f"{limit} was required"


def _more_stable(result: Result, comparison: pd.DataFrame | None) -> int | None:
    """The number of segments that we would take, if it is more stable than the result's."""
    if comparison is None or not comparison["chosen"].any():
        return None
    chosen, stability = comparison["chosen"].idxmax(), comparison["stability"]
    return int(chosen) if stability[chosen] > stability[result.n_clusters] else None


def _trusted(result: Result, stability: Stability | None, better: int | None) -> Answer:
    question = "Trust it?"
    if stability is None:
        reason = "The segments were not graded by whether another sample would give them again."
        return Answer(question, "Not checked.", reason, "mixed")
    is_rough = any(isinstance(own, PoorMixing) for own in result.warnings)
    rough = " Single rows' probabilities are only rough." if is_rough else ""
    reason = stability.grading + rough
    if stability.grade == "constructed" and better is not None:
        reason += f" With {better} segments, the result would reproduce better."
    are_stable = stability.are_stable
    if stability.grade != "constructed" and are_stable.all():
        return Answer(question, "Yes.", reason, "good")
    if are_stable.any() or stability.grade != "constructed":
        return Answer(question, "In part.", reason, "mixed")
    return Answer(question, "No.", reason, "bad")
