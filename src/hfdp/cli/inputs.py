"""Choose a table's features and groups, as the flags say or as a user would expect."""

from collections import defaultdict

import pandas as pd

from hfdp.files.columns import Columns
from hfdp.files.table import listing


def choose_features(columns: Columns, asked: list[str] | None, others: list[str]) -> list[str]:
    """The columns asked for, or else all that look like features and have no `others` role."""
    table = columns.table
    if asked:
        names = table.find_all(asked)
        for name in set(names) & set(others):
            raise ValueError(f"Column {name!r} has another role. Take it out of --features.")
        return names
    by_reason = defaultdict(list)
    for name in table.cells.columns:
        if name not in others:
            reason = columns.why_no_feature(name)
            by_reason[reason or (None if columns.is_numeric(name) else "text")].append(name)
    names = by_reason.pop(None, [])
    if not names:
        raise ValueError("No column looks like a feature. Name some with --features.")
    for reason, left in by_reason.items():
        table.notes.append(f"Left out as {reason}: {listing(left)}.")
    table.notes.append(f"Clustering on {listing(names, 60)}. --features changes that.")
    return names


def _require_complete(columns: Columns, frame: pd.DataFrame, remedy: str) -> pd.DataFrame:
    for name, absent in frame.isna().items():
        if absent.any():
            raise ValueError(
                f"Column {name!r} is missing in {absent.sum()} of {len(frame)} rows, first on "
                f"{columns.table.where(absent.argmax())}. {remedy}"
            )
    return frame


def read_features(columns: Columns, names: list[str]) -> pd.DataFrame:
    """The features, as the library takes them."""
    frame = pd.DataFrame({name: columns.numbers(name) for name in names})
    return _require_complete(columns, frame, "Fill it in, or leave it out of --features.")


def read_groups(columns: Columns, names: list[str]) -> pd.DataFrame:
    """The protected columns, as the library takes them."""
    frame = pd.DataFrame({name: columns.categories(name) for name in names})
    return _require_complete(columns, frame, "Drop those rows, or give them a group.")
