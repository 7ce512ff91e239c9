"""The order of common answers to surveys, in English: agreement, frequency and the like."""

import re
from collections.abc import Sequence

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
    r"unknown|(i )?(don'?t|do not) know|not sure|unsure|no opinion|no answer|not applicable|n/a|"
    r"(i )?(prefer|would rather|rather) not (to )?(say|answer|disclose)|refused|declined|"
    r"not (stated|answered|disclosed|reported)|undisclosed|missing|\?|"
)


def _words(level: str) -> str:
    """An answer in lower case, without the number that may stand before or after it."""
    text = " ".join(level.replace("_", " ").replace("’", "'").casefold().split())
    return re.sub(r"^\(?\d+ ?[-–=.:)]? (?=\D)| \(\d+\)$", "", text)


def is_no_answer(level: float | str) -> bool:
    """Whether a value such as "Don't know" has no place on any scale."""
    return isinstance(level, str) and bool(_NO_ANSWER.fullmatch(_words(level)))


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
