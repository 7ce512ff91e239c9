"""What was done to a fit's segments afterwards. A saved model keeps these by class and field.

Their numbers are those of the time.
"""

from dataclasses import dataclass
from typing import Any

from hfdp._messages import Note
from hfdp.results.formatting import in_a_sentence


@dataclass(frozen=True)
class Merged(Note):
    numbers: tuple[int, ...]
    template = "Segments {all} were merged into {first}."

    def details(self) -> dict[str, Any]:
        return {"all": in_a_sentence(self.numbers), "first": self.numbers[0]}


@dataclass(frozen=True)
class Split(Note):
    """The largest of the `parts` has the number of the whole."""

    parts: tuple[int, ...]
    template = "Segment {first} was split into {all}."

    def details(self) -> dict[str, Any]:
        return {"all": in_a_sentence(self.parts), "first": self.parts[0]}


@dataclass(frozen=True)
class Named(Note):
    names: dict[int, str | None]
    template = "Segment {changes}."

    def details(self) -> dict[str, Any]:
        def said(number: int, name: str | None) -> str:
            return f"{number} was named “{name}”" if name else f"{number} lost its name"

        return {"changes": in_a_sentence([said(*pair) for pair in self.names.items()])}


@dataclass(frozen=True)
class Ordered(Note):
    """Segment k had the number `former[k]`."""

    measure: str
    descending: bool
    former: tuple[int, ...]
    template = "The segments were numbered from 0 by {direction} {measure}; they were {were}."

    def details(self) -> dict[str, Any]:
        direction = "falling" if self.descending else "rising"
        return {"direction": direction, "were": in_a_sentence(self.former)}


@dataclass(frozen=True)
class EditsRepeated(Note):
    template = "The previous model's merges and splits were made again."


@dataclass(frozen=True)
class EditsNotRepeated(Note):
    which: str
    cause: str
    template = "{which} could not be made again, as {cause}. Check the segments, and revise them."


@dataclass(frozen=True)
class OtherCountThanRevised(Note):
    n_asked: int
    n_revised: int
    template = (
        "The previous model was revised into {n_revised} segments, but this fit has "
        "{arg:n_clusters={n_asked}}, so its merges and splits were not made again. To keep them, "
        "set {arg:n_clusters={n_revised}}."
    )


@dataclass(frozen=True)
class LabelsPlacedAnew(Note):
    template = (
        "The fit's own labels were not at hand, so its rows were placed again, and a few near a "
        "border may have changed segment. To avoid that, save the model with include_rows=True, or "
        "give the command the fit's labels.csv."
    )


SAVED_EDITS: tuple[type[Note], ...] = (
    EditsNotRepeated,
    EditsRepeated,
    LabelsPlacedAnew,
    Merged,
    Named,
    Ordered,
    OtherCountThanRevised,
    Split,
)
