"""A scorecard as SQL. It adds the same doubles in the same order as `Card.scores` does."""

from collections.abc import Sequence
from typing import Any

from hfdp.explain.card_of_model import Cards
from hfdp.explain.sql.dialects import Dialect, double
from hfdp.explain.sql.sources import SourceColumn, Sources
from hfdp.model.card import Card, Term

_ANY_NUMBER = 1e308
"""Every number is below this, and neither NULL nor NaN is."""


def cards_as_sql(
    cards: Cards, sources: Sources, groups: Sequence[Any], values: list[str], dialect: Dialect
) -> str:
    """One expression, which has one of the `values` for each segment."""

    def choose(card: Card, outcomes: list[str]) -> str:
        return _card_as_sql(card, sources, groups, outcomes, dialect)

    for step in reversed(cards.steps):
        values = step.outcomes(values, choose)
    return choose(cards.first, values)


def _card_as_sql(
    card: Card, sources: Sources, groups: Sequence[Any], outcomes: list[str], dialect: Dialect
) -> str:
    """The outcome of the first of the highest sums.

    Any terms beyond the features' are for the `groups`, or for their probabilities.
    """
    if len(outcomes) == 1:
        return f"CASE WHEN 1 = 1 THEN {outcomes[0]} END"
    sums = _sums(card, sources, groups, dialect)
    if dialect.greatest:
        lines = [f"CASE {dialect.greatest}(", ",\n".join(sums), ")"]
        tests = sums[:-1]
    else:
        lines, tests = ["CASE"], []
        for k, ours in enumerate(sums[:-1]):
            tests.append("\nAND\n".join(f"{ours}\n>=\n{theirs}" for theirs in sums[k + 1 :]))
    for test, outcome in zip(tests, outcomes, strict=False):
        lines += ["WHEN", test, f"THEN {outcome}"]
    return "\n".join([*lines, f"ELSE {outcomes[-1]}", "END"])


def _sums(card: Card, sources: Sources, groups: Sequence[Any], dialect: Dialect) -> list[str]:
    """Each segment's, with a line for each column that has any points."""
    columns = [*sources.features, *sources.probabilities]
    each = [_of_column(*pair, dialect) for pair in zip(card.terms, columns, strict=False)]
    if len(card.terms) > len(columns):
        tests = [_in_group(sources, group, dialect) for group in groups]
        each.append(_of_levels(card.terms[-1], tests))
    bases = (f"  {dialect.as_double(double(base))}" for base in card.base)
    return ["\n  + ".join(parts) for parts in zip(bases, *filter(None, each), strict=True)]


def _in_group(sources: Sources, group: Any, dialect: Dialect) -> str:
    values = group if len(sources.protected) > 1 else (group,)
    pairs = zip(sources.protected, values, strict=True)
    return " AND ".join(source.has(dialect, value) for source, value in pairs)


def _of_column(term: Term, source: SourceColumn, dialect: Dialect) -> list[str]:
    if not (term.points.any() or term.slopes.any()):
        return []
    if source.spellings:
        return _of_levels(term, [source.has(dialect, [at]) for at in range(len(source.spellings))])
    amount = source.amount(dialect)
    tests = [f"{amount} < {double(border)}" for border in (*term.borders, _ANY_NUMBER)]
    x, found = dialect.as_double(amount), []
    for points, slopes in zip(term.points.T, term.slopes.T, strict=True):
        pieces = zip(points, slopes, term.anchors, strict=True)
        found.append(_case(tests, [_line(x, *piece) for piece in pieces]))
    return found


def _of_levels(term: Term, tests: list[str]) -> list[str]:
    """A value that is no level has the points of a missing one."""
    return [_case(tests, list(map(double, points))) for points in term.points.T]


def _case(tests: list[str], values: list[str]) -> str:
    choices = (f"WHEN {test} THEN {value}" for test, value in zip(tests, values[:-1], strict=True))
    return f"CASE {' '.join(choices)} ELSE {values[-1]} END"


def _line(x: str, points: float, slope: float, anchor: float) -> str:
    if slope == 0:
        return double(points)
    beyond = f"({x} {_added(-anchor)})" if anchor else x
    return f"{double(points)} {_added(slope)} * {beyond}"


def _added(value: float) -> str:
    return f"{'-' if value < 0 else '+'} {double(abs(value))}"
