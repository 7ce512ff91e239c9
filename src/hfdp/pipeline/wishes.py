"""What a revision is asked to do, checked against the model's segments."""

from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Integral
from typing import Any, Self

import numpy as np

from hfdp import _limits
from hfdp._messages import Message
from hfdp._types import Floats
from hfdp._validation import must_be
from hfdp.results.formatting import in_a_sentence
from hfdp.results.result import Result

_LONGEST_NAME = 100


@dataclass(frozen=True)
class Order:
    """Segments go by their mean of the rows' `values`. `measure` says what that is."""

    measure: str
    values: Floats
    descending: bool


@dataclass(frozen=True)
class Wishes:
    """Each of the `merges` is sorted, and stands under its first number in `splits` and `names`.

    `names` are those that are to change. None takes one away.
    """

    merges: list[tuple[int, ...]]
    splits: dict[int, int]
    names: dict[int, str | None]
    order: Order | None = None

    @classmethod
    def of(cls, result: Result, merge: Any, split: Any, names: Any, order: Order | None) -> Self:
        """From the arguments of `hfdp.revise`. Raises ValueError at the first that is wrong."""
        merges = _check_merges(result, merge)
        first_of = first_numbers(merges)
        splits = _by_segment(result, "split", split, first_of, "{0: 2}")
        for count in splits.values():
            is_count = isinstance(count, Integral) and 2 <= int(count) <= _limits.MAX_CLUSTERS
            if not is_count:
                raise must_be("split", "given a number of parts from 2 up", count)
        given = _by_segment(result, "names", names, first_of, "{0: 'Loyal'}")
        wishes = cls(merges, splits, {k: _check_name(name) for k, name in given.items()}, order)
        unnamed = {number: f"Segment {number}" for number in result.numbers.tolist()}
        _check_distinct(unnamed | wishes.names_after(result))
        return wishes

    def names_after(self, result: Result) -> dict[int, str]:
        """Merged segments take the first name that any of them has."""
        names: dict[int, str | None] = dict(result.names)
        for numbers in self.merges:
            names[numbers[0]] = next(filter(None, [names.pop(k, None) for k in numbers]), None)
        return {k: name for k, name in sorted((names | self.names).items()) if name}


def first_numbers(merges: list[tuple[int, ...]]) -> dict[int, int]:
    """For each merged segment, the number that its merger has."""
    return {number: numbers[0] for numbers in merges for number in numbers}


def _check_number(result: Result, argument: str, number: Any) -> int:
    """A segment may be given by its name too."""
    by_name = {name.casefold(): k for k, name in result.all_names.items()}
    if isinstance(number, str) and number.strip().casefold() in by_name:
        return by_name[number.strip().casefold()]
    if isinstance(number, Integral) and not isinstance(number, bool) and number in result.numbers:
        return int(number)
    template = "{arg:{argument}} names the segment {number!r}, but the model's are {numbers}."
    if isinstance(number, Integral) and int(number) >= result.n_issued:
        template += " The parts of a split get their numbers afterwards, so revise again for those."
    shown = int(number) if isinstance(number, np.integer) else number
    numbers = in_a_sentence(result.titles)
    raise ValueError(Message(template, argument=argument, number=shown, numbers=numbers))


def _check_merges(result: Result, merge: Any) -> list[tuple[int, ...]]:
    def is_list(value: Any) -> bool:
        return bool(np.iterable(value)) and not isinstance(value, str | Mapping)

    given = [] if merge is None else list(merge) if is_list(merge) else [merge]
    if not all(map(is_list, given)):
        raise must_be("merge", "a list of lists of segments, such as [[1, 3]]", merge)
    merges = [sorted({_check_number(result, "merge", k) for k in numbers}) for numbers in given]
    if any(len(numbers) < 2 for numbers in merges):
        raise ValueError(Message("{arg:merge} needs two or more different segments each time."))
    every = [number for numbers in merges for number in numbers]
    if repeated := [number for number in every if every.count(number) > 1]:
        template = "{arg:merge} has segment {number} twice. List together all that become one."
        raise ValueError(Message(template, number=repeated[0]))
    return sorted(map(tuple, merges))


def _by_segment(
    result: Result, argument: str, given: Any, first_of: dict[int, int], example: str
) -> dict[int, Any]:
    if given is not None and not isinstance(given, Mapping):
        raise must_be(argument, f"a dictionary, such as {example}", given)
    found: dict[int, Any] = {}
    for key, value in (given or {}).items():
        number = _check_number(result, argument, key)
        number = first_of.get(number, number)
        if found.setdefault(number, value) != value:
            template = "{arg:{argument}} gives segment {number} both {one!r} and {other!r}{why}."
            why = ", as it is merged" if number in first_of else ""
            values = {"one": found[number], "other": value, "why": why}
            raise ValueError(Message(template, argument=argument, number=number, **values))
    return dict(sorted(found.items()))


def _check_name(name: Any) -> str | None:
    if name is None:
        return None
    if not isinstance(name, str):
        raise must_be("names", "given text for each segment", name)
    name = name.strip()
    if len(name) > _LONGEST_NAME or any(c < " " or "\x7f" <= c <= "\x9f" for c in name):
        raise must_be("names", f"on one line, of at most {_LONGEST_NAME} characters", name)
    return name or None


def _check_distinct(names: dict[int, str]) -> None:
    numbers: dict[str, int] = {}
    for number, name in names.items():
        if numbers.setdefault(name.casefold(), number) != number:
            raise ValueError(
                f"Segments {numbers[name.casefold()]} and {number} would both be called {name!r}. "
                "Give one another name, or merge them."
            )
