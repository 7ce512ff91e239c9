"""Text for users, kept as a template and its values until we know who will read it.

A library user is told to pass ``n_clusters=3``, and a user of the command ``--clusters 3``. So a
template marks what differs, and `Terms` words it:

- ``{arg:n_draws}`` is an argument, and ``{arg:method='em'}`` an argument with a value;
- ``{row:{position}}`` is a row of the user's table, given its position from 0;
- a value with a ``worded`` method, such as a bound or another message, words itself.

Users' own words go in the values, never in the template, so they are never changed.
"""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Literal, Self

_ITEM = re.compile(r"\[[^\[\]]+\]$|(?<= [-–] )(?!.* [-–] ).+|(?<=[?:] )[^?:]+$")
"""The part of a question that tells it from the others of its grid."""


class Terms:
    """The library's names for things. The command has a subclass with its own."""

    def argument(self, name: str) -> str:
        return name

    def setting(self, name: str, value: str) -> str:
        """An argument with a value, which is given as Python would write it."""
        return f"{name}={value}"

    def setting_of_each(self, name: str, values: Mapping[Any, float]) -> str:
        """An argument with a value for each column."""
        return f"{name}={dict(values)}"

    def level_order(self, column: Any, levels: Sequence[Any]) -> str:
        """The way to declare the order of a column's levels."""
        return f"ordinal={{{column!r}: {list(levels)}}}"

    def missing_codes(self, codes: Sequence[float]) -> str:
        """The way to say that these numbers are missing values."""
        return "replace them with NaN"

    def leaving_out(self, column: Any) -> str:
        """The way to fit without a column."""
        return "leave it out of X"

    def row(self, position: int) -> str:
        return f"row {position} (counting from 0)"

    def column(self, name: Any, argument: str) -> str:
        """A column of the table that was passed as `argument`."""
        return f"Column {name!r} of {argument}"

    def row_count(self, count: int) -> str:
        """A number of rows that is too small, in the form that scikit-learn's checks look for."""
        return f"{count} (n_samples={count})"


LIBRARY = Terms()


@dataclass(frozen=True)
class _Slot:
    """A name in a template whose text is made from what follows its colon."""

    make: Callable[[str], str]

    def __format__(self, spec: str) -> str:
        return self.make(spec)


def _fill(template: str, values: Mapping[str, Any], terms: Terms) -> str:
    def argument(spec: str) -> str:
        name, equals, value = spec.partition("=")
        return terms.setting(name, value) if equals else terms.argument(name)

    slots = {
        "arg": _Slot(argument),
        "row": _Slot(lambda spec: terms.row(int(spec))),
        "row_count": _Slot(lambda spec: terms.row_count(int(spec))),
    }
    return template.format(**slots, **{name: word(v, terms) for name, v in values.items()})


def word(value: Any, terms: Terms) -> Any:
    """`value` in these terms, or as it is if it has only one wording."""
    return value.worded(terms) if hasattr(value, "worded") else value


class Message(str):
    """The library's wording of a template, which can be worded again in other terms.

    It is text, so ``ValueError(Message(...))`` is an ordinary error to whoever catches it.
    """

    template: str
    values: dict[str, Any]

    def __new__(cls, template: str, /, **values: Any) -> Self:
        message = super().__new__(cls, _fill(template, values, LIBRARY))
        message.template = template
        message.values = values
        return message

    def __getnewargs_ex__(self) -> tuple[tuple[str], dict[str, Any]]:
        return (self.template,), self.values

    def worded(self, terms: Terms) -> str:
        return _fill(self.template, self.values, terms)


@dataclass(frozen=True)
class ColumnOf:
    """A value for a template: a column of the table that was passed as `argument`."""

    name: Any
    argument: str

    def worded(self, terms: Terms) -> str:
        return terms.column(self.name, self.argument)


@dataclass(frozen=True)
class LeavingOut:
    """A value for a template: the way to fit without this column."""

    column: Any

    def worded(self, terms: Terms) -> str:
        return terms.leaving_out(self.column)


@dataclass(frozen=True)
class LevelOrder:
    """A value for a template: the declaration that a column has these levels, in this order."""

    column: Any
    levels: Sequence[Any]

    def worded(self, terms: Terms) -> str:
        return terms.level_order(self.column, self.levels)


@dataclass(frozen=True)
class Note:
    """Something to tell the user. Each kind is a subclass, whose fields are the facts.

    Code that needs to know what happened looks at a note's class and fields, never at its text.
    """

    template: ClassVar[str]

    def details(self) -> dict[str, Any]:
        """Values for the template beyond the fields, such as a list written out."""
        return {}

    def worded(self, terms: Terms) -> str:
        return _fill(self.template, vars(self) | self.details(), terms)

    def __str__(self) -> str:
        return self.worded(LIBRARY)


Tone = Literal["good", "mixed", "bad", "plain"]


@dataclass(frozen=True)
class Answer:
    """A reader's `question`, its answer in `short`, and the `reason`."""

    question: str
    short: str
    reason: str
    tone: Tone = "plain"

    def worded(self, terms: Terms) -> str:
        return " ".join(filter(None, (self.question, self.short, word(self.reason, terms))))


def listing(names: Sequence[Any], most: int = 8) -> str:
    """The first few names, quoted, for a message."""
    first = names[:most]
    shown = ", ".join(repr(shorten(name, 60) if isinstance(name, str) else name) for name in first)
    return shown if len(names) <= most else f"{shown} and {len(names) - most} more"


def shorten(text: str, most: int) -> str:
    """Text of at most `most` characters. It keeps its end, where long names tend to differ."""
    if len(text) <= most:
        return text
    item = _ITEM.search(text, 1) if most > 12 else None
    if item and len(item[0]) > most - 2:
        return f"…{shorten(item[0].strip('[]'), most - 1)}"
    end = f" {item[0]}" if item else text[-(most // 2) :]
    return f"{text[: most - len(end) - 1].rstrip()}…{end}"
