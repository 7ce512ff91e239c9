"""What the commands say about the columns and rows that they were given."""

from dataclasses import dataclass
from typing import Any

from hfdp._messages import Note, listing
from hfdp.files.inferences import AboutColumns


@dataclass(frozen=True)
class RowsRead(Note):
    n_rows: int
    n_columns: int
    template = "Read {n_rows:,} rows of {n_columns:,} columns."


@dataclass(frozen=True)
class ColumnsLeftOut(Note):
    reason: str
    columns: tuple[str, ...]
    template = "Left out as {reason}: {names}. --features changes that."

    def details(self) -> dict[str, Any]:
        return {"names": listing(self.columns, 99)}


@dataclass(frozen=True)
class ColumnsExcluded(Note):
    columns: tuple[str, ...]
    template = "Left out by --exclude: {names}."

    def details(self) -> dict[str, Any]:
        return {"names": listing(self.columns, len(self.columns))}


@dataclass(frozen=True)
class FeaturesOfPrevious(Note):
    template = "The features are those of the --previous model."


@dataclass(frozen=True)
class WeightsOfPrevious(Note):
    template = "The features have the --previous model's weights. --feature-weight changes that."


@dataclass(frozen=True)
class PreviousWasOther(Note):
    flags: str
    template = (
        "The --previous model was fitted with {flags}, and this fit is not. Add that to keep it."
    )


@dataclass(frozen=True)
class LabelsNotUsed(Note):
    template = (
        "Column 'cluster' does not have this model's labels of these rows, so it is not used. It "
        "may have been edited, or be of another fit. It is kept as it is."
    )


@dataclass(frozen=True)
class AmountHasNegatives(Note):
    name: str
    template = "{name!r} has negative values. It has no shares if any segment's total is negative."


@dataclass(frozen=True)
class MissingAsInFit(Note):
    texts: tuple[str, ...]
    template = "As in the fit, the missing values are {names}. --missing changes that."

    def details(self) -> dict[str, Any]:
        return {"names": listing(self.texts)}


@dataclass(frozen=True)
class NothingPooled(Note):
    least: int
    template = "No protected column has two values with under {least:,} rows, so none were pooled."


@dataclass(frozen=True)
class WeightsUsed(Note):
    """`source` says who named the column, if the flag did not."""

    column: str
    n_weightless: int
    source: str = ""
    template = "Rows count by their weights in {column!r}{why}.{zeros}{hint}"

    def details(self) -> dict[str, Any]:
        zeros = f" The {self.n_weightless:,} of weight 0 are placed, but not counted in the bound."
        return {
            "why": self.source and f", as {self.source}",
            "zeros": zeros if self.n_weightless else "",
            "hint": self.source and " --weight '' counts each row once.",
        }


@dataclass(frozen=True)
class WeightsTakenAsZero(Note):
    count: int
    template = "Of those, {count:,} have a missing or negative weight, which counts as 0."


@dataclass(frozen=True)
class PreviousWasWeighted(Note):
    template = (
        "The --previous model was fitted with weights, and this fit counts each row once, so their "
        "shares cannot be compared. Add --weight to keep the bound by weight."
    )


@dataclass(frozen=True)
class CodesNewToModel(AboutColumns):
    template = (
        "The model has no record of the codes for no answer in {names}. If its fit took them as "
        "numbers, these rows are placed otherwise: fit again."
    )


@dataclass(frozen=True)
class DeclaredWeightUnused(Note):
    column: str
    reason: str
    template = "The file declares {column!r} as its weight, but each row counts once, as {reason}."


@dataclass(frozen=True)
class WeightsNotRead(Note):
    column: str
    cause: str
    template = "The weights in {column!r} could not be used. {cause}"


@dataclass(frozen=True)
class CodesAsInFit(AboutColumns):
    template = "Codes were read with the value labels of the fit's file in {names}."


@dataclass(frozen=True)
class NotTheFitsLabels(Note):
    column: str
    agreement: str
    template = (
        "Column {column!r} is not the fit's own labels of its own rows, so the rows were placed "
        "anew. What is exported agrees with that column in {agreement} of the rows."
    )


@dataclass(frozen=True)
class NameIsNotFormat(Note):
    name: str
    what: str
    template = "Whatever its name suggests, {name} is {what}."


@dataclass(frozen=True)
class MissingValues(Note):
    counts: dict[str, int]
    template = "Missing values: {where}. No row is dropped."

    def details(self) -> dict[str, Any]:
        return {"where": ", ".join(f"{n:,} in {name!r}" for name, n in self.counts.items())}


@dataclass(frozen=True)
class RowsWithoutGroup(Note):
    """`markers` are the words in the column that were read as a missing value."""

    count: int
    column: str
    markers: tuple[str, ...]
    template = (
        "{count:,} of the rows have no group in column {column!r}. They are exempt: clustered, but "
        "not counted in the bound.{hint}"
    )

    def details(self) -> dict[str, Any]:
        hint = f" If {listing(self.markers)} is really a group, add --missing ''."
        return {"hint": hint if self.markers else ""}


@dataclass(frozen=True)
class GroupExempted(Note):
    count: int
    group: str
    template = "{count:,} rows of {group!r} are exempt."


@dataclass(frozen=True)
class NoDrawsOnDask(Note):
    argument: str
    template = "{arg:{argument}} was not used, as a fit on a cluster makes no draws."


@dataclass(frozen=True)
class EmUsedOnDask(Note):
    template = "A table on a cluster is fitted with --method em."


@dataclass(frozen=True)
class RowsMovedByBound(Note):
    count: int
    template = "To meet the bound, {count:,} rows are not in their likeliest cluster."


@dataclass(frozen=True)
class GroupsNotRead(Note):
    cause: str
    template = "The rule needs no groups, but the file's could not be used to check it. {cause}"


@dataclass(frozen=True)
class NumbersNotPlain(Note):
    columns: list[str]
    example: str
    template = (
        "A database would not read text such as {example!r} as we do. Load {names} as numbers, or "
        "the SQL may give other segments."
    )

    def details(self) -> dict[str, Any]:
        return {"names": listing(self.columns)}
