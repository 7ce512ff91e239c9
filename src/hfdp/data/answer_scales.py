"""The order of answers to surveys: by their numbers, or on common English scales."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from hfdp._values import plain_spelling

_POLES = (
    ("disagree", "agree"),
    ("dissatisfied|unsatisfied", "satisfied"),
    ("unlikely", "likely"),
    ("unimportant", "important"),
    ("unhappy", "happy"),
    ("uncomfortable", "comfortable"),
    ("unfavou?rable", "favou?rable"),
    ("inaccurate", "accurate"),
    ("difficult|hard", "easy"),
    ("negative", "positive"),
    ("oppose", "support|favou?r"),
    ("disapprove", "approve"),
    ("bad|poor", "good"),
    ("low", "high"),
)
"""The two ends of scales that have a middle."""

_DEGREES = (
    "not at all",
    "not|not very|not so|not too",
    "slightly|a little|a bit|mildly",
    "somewhat|partly|tend to",
    "moderately|fairly|rather",
    "",
    "mostly|quite",
    "very|strongly|highly",
    "extremely|completely|totally|definitely|very strongly",
)
"""Words that go with a pole, from the weakest."""

_MIDDLE = r"neutral|undecided|neither.*|medium|moderate|average|fair|ok|okay|mid|middle"

_LADDERS = (
    (
        "never",
        "almost never|hardly ever|very rarely",
        "rarely|seldom",
        "occasionally",
        "sometimes|some of the time",
        "about half the time|fairly often",
        "often|frequently|regularly",
        "usually|most of the time|very often|very frequently",
        "almost always|nearly always",
        "always|all of the time|all the time",
    ),
    (
        "never",
        "less often|rarely|seldom|less than once a year",
        "yearly|annually|once a year",
        "(a few|several) times a year|quarterly",
        "less than once a month|less than monthly",
        "monthly|once a month|every month",
        "(a few|several) times a month|fortnightly",
        "less than once a week",
        "weekly|once a week|every week",
        "(a few|several) times a week|more than once a week",
        "most days|almost every day|nearly every day",
        "daily|once a day|every day",
        "(a few|several) times a day|more than once a day",
    ),
    ("not at all", "several days", "more than half the days", "nearly every day"),
    (
        "not at all|none",
        "very little",
        "a little|a little bit|slightly",
        "some|somewhat",
        "moderately|a moderate amount",
        "quite a bit",
        "a lot|very|much",
        "very much|a great deal",
        "extremely|completely",
    ),
    (
        "terrible|awful",
        "very poor|very bad",
        "poor|bad",
        "below average",
        "fair",
        "average|ok|okay|satisfactory",
        "above average",
        "good",
        "very good",
        "excellent",
        "outstanding",
    ),
    ("none", "minimal", "mild|low|light", "moderate|medium", "severe|high|heavy", "very severe"),
    (
        "much worse",
        "(somewhat )?worse",
        "(about )?the same|same",
        "(somewhat )?better",
        "much better",
    ),
    ("definitely not?", "probably not?", "maybe|possibly", "probably( yes)?", "definitely( yes)?"),
    ("very small", "small", "medium", "large", "very large"),
)
"""Scales that only rise."""

_NO_ANSWER = re.compile(
    r"unknown|(i )?(don'?t|do not) know|not sure|unsure|no opinion|no answer|not applicable|"
    r"(i )?(prefer|would rather|rather) not (to )?(say|answer|disclose)|refus(ed|al)|declined|"
    r"not (stated|answered|asked|disclosed|reported|ascertained)|undisclosed|missing|no response|"
    r"(can'?t|cannot) (say|choose)|(does not|doesn'?t) apply|inapplicable|iap|skipped|dk|"
    r"no (idea|comment|preference)|(i )?(don'?t|do not|can'?t|cannot) (remember|recall)|"
    r"(did not|didn'?t|have not|haven'?t) used?|not (used|interviewed)|"
    r"n[/.]?a\.?|weiss nicht|keine angabe|ne sai[st] pas|sans réponse|no sabe|"
    r"no contesta|no responde|non s[ao]|não sabe|weet (ik )?niet|[-–—.?]*"
)
_NUMBER_FIRST = re.compile(r"[(\[]?(-?\d+)(?:[)\]]| ?[-–=.:]|(?= )) ?(?=[^\W\d]|\()")
_NUMBER_LAST = re.compile(r"(?<=[^\W\d]) ?[(\[](-?\d+)[)\]]$")
_OTHER = re.compile(r"others?\b.*|yes|none of (these|the above)")
_LOW_END = re.compile(r"(not|no|never|none)\b.*")

MOST_POINTS = 11
"""A scale of numbered answers has at most the points from 0 to 10."""


def _words(level: str) -> str:
    """An answer in lower case, without the number that may stand before or after it."""
    text = " ".join(plain_spelling(level).replace("_", " ").split())
    number = _NUMBER_FIRST.match(text)
    return _NUMBER_LAST.sub("", text[number.end() :] if number else text)


def is_no_answer(level: Any) -> bool:
    """Whether a value such as "Don't know" or "Don't know/Refused" has no place on any scale."""
    if not isinstance(level, str):
        return False
    words = re.sub(r" ?\((vol|do not read|spont)[^)]*\)", "", _words(level))
    parts = re.split(r" ?[/,;] ?| or ", words)
    return bool(_NO_ANSWER.fullmatch(words)) or all(map(_NO_ANSWER.fullmatch, parts))


def numbered_order(levels: Sequence[float | str]) -> list[float | str] | None:
    """The order of answers such as "1 - Poor", "2" and "Good (3)", if their numbers make a scale.

    Words without a number may stand at its ends, and in any gap, if their own order is known. A
    list with an "Other" or a "Yes" is no scale, and nor is one whose numbers jump.
    """
    numbers = {level: number for level in levels if (number := _number_of(level)) is not None}
    order, words = sorted(numbers, key=numbers.__getitem__), [w for w in levels if w not in numbers]
    if len(set(numbers.values())) < max(len(numbers), 2):
        return None
    low, high = numbers[order[0]], numbers[order[-1]]
    if high - low >= MOST_POINTS or any(_OTHER.fullmatch(_words(str(own))) for own in levels):
        return None
    if words:
        places = [own for own in range(low - 1, high + 2) if own not in numbers.values()]
        if len(places) != len(words) or (rising := _worded_points(words)) is None:
            return None
        numbers |= zip(rising, places, strict=True)
        order = sorted(numbers, key=numbers.__getitem__)
    if max(np.diff(sorted(numbers.values()))) > 2:
        return None
    return None if is_no_answer(order[0]) or is_no_answer(order[-1]) else order


def _number_of(level: float | str) -> int | None:
    text = level.strip() if isinstance(level, str) else f"{level:g}"
    found = re.fullmatch(r"(-?\d{1,9})(?:\.0)?", text) or _NUMBER_FIRST.match(text)
    found = found or _NUMBER_LAST.search(text)
    return int(found[1]) if found else None


def _worded_points(words: list[float | str]) -> list[float | str] | None:
    """Of two ends that are on no known scale, one that denies is the lower."""
    denials = [word for word in words if _LOW_END.fullmatch(_words(str(word)))]
    if len(words) == 2 and len(denials) == 1:
        return answer_order(words) or sorted(words, key=lambda word: word not in denials)
    return answer_order(words)


def answer_order(levels: Sequence[float | str]) -> list[float | str] | None:
    """The levels from low to high, if each has a place of its own on one scale."""
    answers = [_words(str(level)) for level in levels]
    for scale in (*_LADDERS, *(_rungs(*poles) for poles in _POLES)):
        places = [_place(answer, scale) for answer in answers]
        if -1 not in places and len(set(places)) == len(levels):
            return [levels[places.index(place)] for place in sorted(places)]
    return None


def _place(answer: str, scale: Sequence[str]) -> int:
    return next((at for at, rung in enumerate(scale) if re.fullmatch(rung, answer)), -1)


def _rungs(low: str, high: str) -> list[str]:
    """A scale with these poles. "Not very satisfied" is below its middle."""

    def graded(degree: str, pole: str) -> str:
        return f"({degree}) ({pole})|({pole}) ({degree})" if degree else pole

    denied, affirmed = _DEGREES[:2], _DEGREES[2:]
    return [
        *(graded(degree, low) for degree in reversed(affirmed)),
        *(graded(degree, high) for degree in denied),
        _MIDDLE,
        *(graded(degree, high) for degree in affirmed),
    ]
