"""How many clusters are natural, read from the evidence for each number.

No mixture is true of a real table, so one more cluster nearly always gains a little for every row.
Natural clusters show as gains that are large and then stop.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from hfdp._types import Floats, Ints

_CLIFF = 5.0
"""The gains stop where a cluster gains this many times as much as any after it."""

_NOTHING, _NOTHING_SHARE = 0.0125, 0.1
"""The search cannot tell a gain from none below this many nats a row, or this share of the best."""

_DAMPING, _NEARLY = 0.04, 0.7
"""Where gains only fade, each has this added, so that small ones make no great fall. The first
fall that is this near to the greatest is taken, as another sample would order them differently."""

_LEAST_SHARE, _LEAST_GAIN = 0.2, (0.035, 0.1)
"""A cluster must gain this share of what the best one does, within these limits in nats a row."""

_LEAST_TOTAL, _LEAST_TOTAL_WITHOUT_CLIFF = 0.06, 0.2
"""What all the clusters together must gain over one, in nats a row."""


class NaturalCount(NamedTuple):
    """`n_clusters` is the best number when each costs `price`, in nats a row."""

    n_clusters: int
    price: float


def natural_count(evidence: dict[int, float], stand_apart: Callable[[int], bool]) -> NaturalCount:
    """From the best log evidence, for each row, that was found with each number of clusters.

    It is the last number at which the gains stop or, if they only fade, where they fall most. A
    greater number is taken if it gains at all and its clusters `stand_apart`.
    """
    counts, gains = _best_steps(evidence)
    if len(gains) == 0:
        return NaturalCount(1, _LEAST_GAIN[1])
    least = float(np.clip(_LEAST_SHARE * gains[0], *_LEAST_GAIN))
    # Nothing is known beyond the last number. If the gains have not faded by then, it is taken.
    after = np.append(gains[1:], 0.0 if gains[-1] > _LEAST_SHARE * gains[0] else gains[-1])
    taken = _steps_worth_taking(np.diff(counts), gains, after, least)
    for more in range(int((gains > _NOTHING).sum()), taken, -1):
        if stand_apart(counts[more]):
            taken = more
            break
    if taken == 0:
        return NaturalCount(1, _price(max(least, _LEAST_TOTAL), math.inf, gains[0]))
    following = gains[taken] if taken < len(gains) else 0.0
    return NaturalCount(counts[taken], _price(least, gains[taken - 1], following))


def _steps_worth_taking(lengths: Ints, gains: Floats, after: Floats, least: float) -> int:
    """Each step adds `lengths` clusters that each gain `gains`, and the next gains `after`."""
    worthwhile = gains > least
    if not worthwhile.any():
        return 0
    nothing = min(_NOTHING_SHARE * gains[0], _NOTHING)
    stops = gains >= _CLIFF * np.maximum(after, nothing)
    # One great division must not hide the only other one, whose clusters each hold fewer rows.
    second = (np.arange(len(gains)) == 1) & (lengths * gains > least)
    second &= least == _LEAST_GAIN[1]
    cliffs = np.flatnonzero(stops & (worthwhile | second))
    if len(cliffs):
        taken, needed = cliffs[-1] + 1, _LEAST_TOTAL
    else:
        falls = ((gains + _DAMPING) / (np.maximum(after, 0) + _DAMPING))[worthwhile]
        taken, needed = np.argmax(falls >= _NEARLY * falls.max()) + 1, _LEAST_TOTAL_WITHOUT_CLIFF
    return int(taken) if lengths[:taken] @ gains[:taken] > needed else 0


def _best_steps(evidence: dict[int, float]) -> tuple[list[int], Floats]:
    """The numbers that are best at some price, and what each cluster gains on the way to each.

    They are the corners of the evidence's concave hull, so the gains fall.
    """
    counts, gains = [1], []
    while later := [k for k in evidence if k > counts[-1]]:
        here = counts[-1]
        gain, count = max(((evidence[k] - evidence[here]) / (k - here), k) for k in later)
        counts.append(count)
        gains.append(gain)
    return counts, np.array(gains)


def _price(usual: float, last_gain: float, next_gain: float) -> float:
    """The `usual` price, moved if it must be to lie well between the two gains."""
    return float(min(max(usual, 1.5 * next_gain), (last_gain + max(next_gain, 0.0)) / 2))
