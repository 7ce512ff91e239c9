"""What would help where no blind rule is found, and which columns stand in for the groups."""

import math
from dataclasses import replace

import numpy as np
import pandas as pd

from hfdp._messages import LeavingOut, Message, Note
from hfdp._types import Floats
from hfdp.data.schema import TableSchema
from hfdp.exceptions import UnreachableBoundError
from hfdp.fairness.bounds import Bound
from hfdp.model.card import floors_of
from hfdp.pipeline.blind_search import BRIEF
from hfdp.results.formatting import floor_text
from hfdp.results.notes import ColumnGivesGroupAway
from hfdp.segment.scorecard.correction import Found
from hfdp.segment.scorecard.search import Search

_GIVES_AWAY = 0.99
"""A column gives a group away if it explains this share of its variance."""

_HALVINGS = 4


def about_proxies(schema: TableSchema, search: Search) -> list[Note]:
    telling = np.flatnonzero(_proxies(schema, search) > _GIVES_AWAY)
    return [ColumnGivesGroupAway(schema.features[j].name) for j in telling]


def _proxies(schema: TableSchema, search: Search) -> Floats:
    """For each column, how much of a group's variance it explains alone."""
    if len(schema.group_names) == 1:
        return np.zeros(len(schema.features))
    shares = search.sample.group_shares().toarray().T
    return search.basis.foretold(search.sample.X, np.vstack(search.bound.promised(shares)))


def not_found(
    rng: np.random.Generator, schema: TableSchema, search: Search, nearest: Found
) -> UnreachableBoundError:
    """A number of segments or a bound is offered only once a card has been found for it."""
    looser, fewer, ways = _looser(rng, search, nearest), _fewer(rng, schema, search), []
    if fewer:
        ways.append(Message("One was found with {arg:n_clusters={fewer}}.", fewer=fewer))
    if looser:
        ways.append(Message("One was found with {offer}.", offer=looser[-1][0]))
    if not ways:
        ways.append(Message("Fewer segments or a lower bound may help, or more columns."))
    proxies = _proxies(schema, search)
    if proxies.any():
        j = int(proxies.argmax())
        name = schema.features[j].name
        template = "The groups differ most in column {name!r}, so it may help to {way}."
        way = LeavingOut(name) if _can_leave_out(search, j) else "use others in its place"
        ways.append(Message(template, name=name, way=way))
    template = "No blind rule with {count} segments was found that meets {bound}. {reached}"
    reached = _reached(search, [nearest, *(found for _, found in looser)])
    message = Message(template, bound=search.bound, count=search.count, reached=reached)
    for sentence in ways:
        message = Message("{so_far} {sentence}", so_far=message, sentence=sentence)
    return UnreachableBoundError(message)


def _reached(search: Search, tried: list[Found]) -> Message:
    """The first that was `tried` came nearest to the bound itself."""
    bound = search.bound
    sizes_alone = search.whole.demands(
        replace(bound.only_sizes(), exempt=bound.exempt), search.floors
    )
    parities = [bound.parity(bound.counted(found.table[:-1])) for found in tried]
    pairs = zip(parities, tried, strict=True)
    if usable := [parity for parity, found in pairs if not sizes_alone.excess(found.table)]:
        return Message("The best reached parity {parity}.", parity=floor_text(max(usable)))
    template = (
        "The best reached parity {parity}, but only with segments of {least:,.0f} to {most:,.0f} "
        "rows. Identical rows cannot be divided. {arg:min_cluster_size} sets the least size."
    )
    sizes = tried[0].table[-1]
    return Message(template, parity=floor_text(parities[0]), least=sizes.min(), most=sizes.max())


def _looser(rng: np.random.Generator, search: Search, nearest: Found) -> list[tuple[Bound, Found]]:
    """Bounds of the same kind for which a card was found, by bisection. The tightest is last.

    The first try is for what the `nearest` card reached, and the last for what the best one met.
    """
    bound, successes = search.bound, dict[float, tuple[Bound, Found]]()
    failed, met = max(bound.limits), 0.0 if bound.is_ratio else 1.0

    def attempt(limit: float) -> bool:
        nonlocal met
        trial = bound.loosened(math.floor(100 * limit) / 100 if bound.is_ratio else limit)
        tightest = max(trial.limits)
        if tightest in successes or (bound.is_ratio and not 0 < tightest < max(bound.limits)):
            return False
        found = replace(search, bound=trial).run(rng, BRIEF)
        if found.holds:
            successes[tightest] = trial, found
            met = bound.measure(found.table[:-1])
        return found.holds

    attempt(bound.measure(nearest.table[:-1]))
    for _ in range(_HALVINGS):
        middle = (met + failed) / 2 if bound.is_ratio else math.sqrt(met * max(failed, 1e-9))
        if not attempt(middle):
            failed = middle
    attempt(met)
    return [successes[limit] for limit in sorted(successes, reverse=not bound.is_ratio)]


def _can_leave_out(search: Search, j: int) -> bool:
    """Whether the other columns have enough different rows for the segments."""
    others = pd.DataFrame(search.sample.X).drop(columns=j)
    return not others.empty and len(others.drop_duplicates()) >= search.count


def _fewer(rng: np.random.Generator, schema: TableSchema, search: Search) -> int | None:
    limits, count = search.bound.size_limits, search.count
    for fewer in dict.fromkeys([count - 1, count // 2, 2]):
        if 2 <= fewer < count and (limits is None or fewer in limits.counts(search.whole.n_rows)):
            floors = floors_of(search.bound, len(schema.group_names), np.ones(fewer))
            trial = replace(search, floors=floors, guide=None, earlier=None)
            # One success may be luck, which the user's next fit would not have.
            if trial.run(rng, BRIEF).holds and trial.run(rng, BRIEF).holds:
                return fewer
    return None
