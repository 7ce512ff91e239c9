"""Choose a table's features and groups, as the flags say or as a user would expect."""

from collections import defaultdict
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from hfdp.estimators.schema import Column
from hfdp.files.columns import MOST_CATEGORIES, Columns, as_text
from hfdp.files.table import listing, squeeze


@dataclass(frozen=True)
class Roles:
    """The table's own names for the columns in each role, and the kinds that flags declare."""

    groups: list[str]
    probabilities: list[str]
    covariates: list[str]
    features: list[str]
    ordinal: dict[str, list[str] | None]
    nominal: list[str]
    censored: dict[str, tuple[float | None, float | None]]


def assign_roles(columns: Columns, given: dict[str, Any]) -> Roles:
    """Match the columns that `hfdp fit`'s flags name."""
    table = columns.table
    groups, probabilities, covariates, nominal = (
        table.find_all(given[flag] or [])
        for flag in ("group", "group_probabilities", "covariates", "nominal")
    )
    ordinal: dict[str, list[str] | None] = {}
    for item in given["ordinal"] or []:
        name, _, levels = item.partition("=")
        order = [level.strip() for level in levels.split(",")] if levels else None
        ordinal |= dict.fromkeys(table.find_all([name]), order)
    censored = dict(_limits(columns, item) for item in given["censored"] or [])
    declared = [*ordinal, *nominal, *censored]
    others, numeric = groups + probabilities + covariates, given["method"] == "kmeans"
    features = choose_features(columns, given["features"], others, declared, numeric_only=numeric)
    for name in set(declared) - set(features):
        raise ValueError(
            f"Column {name!r} is given a type, but is not a feature. Add it to --features."
        )
    return Roles(groups, probabilities, covariates, features, ordinal, nominal, censored)


def _limits(columns: Columns, item: str) -> tuple[str, tuple[float | None, float | None]]:
    name, _, ends = item.rpartition("=")
    try:
        low, high = (float(end) if end.strip() else None for end in ends.split(":"))
    except ValueError:
        low = high = 0.0
    if low is not None and high is not None and not low < high:
        raise ValueError(
            f"--censored takes COL=LOW:HIGH, as in income=0:250000 or income=0:, not {item!r}."
        )
    return columns.table.find(name), (low, high)


def choose_features(
    columns: Columns,
    asked: list[str] | None,
    others: list[str],
    declared: list[str],
    *,
    numeric_only: bool,
) -> list[str]:
    """The columns asked for, or else all that look like features and have no `others` role."""
    table = columns.table
    if asked:
        names = table.find_all(asked)
        for name in names:
            if name in others:
                raise ValueError(f"Column {name!r} has another role. Take it out of --features.")
        return names
    by_reason = defaultdict(list)
    for name in table.cells.columns:
        if name not in others:
            reason = None if name in declared else columns.why_no_feature(name)
            if reason is None and numeric_only and not columns.is_numeric(name):
                reason = "categories, which k-means cannot use"
            by_reason[reason].append(name)
    names = list(map(table.find, by_reason.pop(None, [])))
    if not names:
        raise ValueError("No column looks like a feature. Name some with --features.")
    for reason, left in by_reason.items():
        table.notes.append(f"Left out as {reason}: {listing(left)}. --features changes that.")
    return names


def read_features(
    columns: Columns, names: list[str], levels: dict[str, Any] | None = None
) -> pd.DataFrame:
    """Columns as the library takes them. Those in `levels` are categories, with any known ones."""
    frame, levels = {}, levels or {}
    for name in names:
        cells, known = columns.table.cells[name], levels.get(name)
        if getattr(cells.dtype, "ordered", False) and not known:
            frame[name] = cells
        elif known:
            frame[name] = columns.categories(name, known)
        elif columns.has_numbers_only(name) or (name not in levels and columns.is_numeric(name)):
            frame[name] = pd.Series(columns.numbers(name))
        else:
            frame[name] = columns.categories(name)
            distinct = frame[name].nunique()
            if name not in levels and distinct > MOST_CATEGORIES:
                raise ValueError(
                    f"Column {name!r} is text with {distinct:,} different values. Leave it out of "
                    "--features, or if they are categories, say so with --nominal."
                )
    return _with_gaps_noted(columns, frame)


def _with_gaps_noted(columns: Columns, read: dict[str, Any]) -> pd.DataFrame:
    frame = pd.DataFrame(read)
    gaps = [f"{count:,} in {name!r}" for name, count in frame.isna().sum().items() if count]
    if gaps:
        columns.table.notes.append(f"Missing values: {', '.join(gaps)}. No row is dropped.")
    return frame


def read_like(columns: Columns, fitted: tuple[Column, ...]) -> pd.DataFrame:
    """The columns that a model was fitted on, read as the kinds that they were then."""
    frame = {}
    for column in fitted:
        name, is_text = (
            columns.table.find(column.name),
            any(isinstance(v, str) for v in column.levels),
        )
        known = list(map(as_text, column.levels))
        frame[column.name] = columns.categories(name, known) if is_text else columns.numbers(name)
    return _with_gaps_noted(columns, frame)


def read_groups(
    columns: Columns, names: list[str], exempt: list[str], known: list[list[str]] | None = None
) -> tuple[pd.DataFrame, list[Any]]:
    """The protected columns, and their exempt values: those asked for, and a missing one.

    Each column's values take the spelling in `known`, if that is given.
    """
    spellings = known or [[]] * len(names)
    frame = pd.DataFrame(
        {n: columns.categories(n, own) for n, own in zip(names, spellings, strict=True)}
    )
    notes, values = columns.table.notes, []
    for name, absent in frame.isna().items():
        if absent.any():
            words = columns.markers_in(name)
            notes.append(
                f"{absent.sum():,} of the rows have no group in column {name!r}. They are exempt: "
                "clustered, but not counted in the bound."
                + f" If {listing(words)} is really a group, add --missing ''."
                * bool(words)
            )
    present = [value for _, column in frame.items() for value in column.dropna().unique()]
    for asked in exempt:
        found = [value for value in present if squeeze(value) == squeeze(asked)]
        if not found and squeeze(asked) not in columns.options.missing:
            raise ValueError(
                f"--exempt {asked!r} is no group's value. There are {listing(present, 20)}."
            )
        if found:
            notes.append(
                f"{frame.isin(found).any(axis=1).sum():,} rows of {found[0]!r} are exempt."
            )
        values += found
    return frame, [np.nan, *values]


def describe_kinds(kinds: dict[Any, str]) -> str:
    """A sentence on the type that each feature was given."""
    by_kind = defaultdict(list)
    for name, kind in kinds.items():
        by_kind[kind].append(name)
    return (
        "Features: "
        + "; ".join(f"{kind} {listing(own, 99)}" for kind, own in by_kind.items())
        + "."
    )
