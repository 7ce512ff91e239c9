"""Which files of a folder hold its table, and the columns that their subfolders' names give."""

import os
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from urllib.parse import unquote

_HIVE_MISSING = "__HIVE_DEFAULT_PARTITION__"
_WHOLE_NUMBER = re.compile(r"0|-?[1-9]\d{0,17}")
_TABLE_FORMATS = {
    "_delta_log": "a Delta Lake",
    ".hoodie": "a Hudi",
    "metadata/*.metadata.json*": "an Iceberg",
}
"""What marks a folder in which a log, and not the listing, says which files count."""


def data_files(folder: Path) -> list[Path]:
    """Every file at any depth, but those that pandas and Spark skip. part-2 is before part-10."""
    above = folder.resolve()
    while "=" in above.name or above.name == "data":
        above = above.parent
        _refuse_table_format(above)
    return list(_walk(folder, set()))


def _walk(folder: Path, entered: set[Path]) -> Iterator[Path]:
    # A link may lead back to a folder that has been read.
    if folder.resolve() in entered:
        return
    entered.add(folder.resolve())
    _refuse_table_format(folder)
    for name in sorted(os.listdir(folder), key=_natural_order):
        path = folder / name
        is_partition = "=" in name and path.is_dir()
        if name.startswith(".") or (name.startswith("_") and not is_partition):
            continue
        yield from _walk(path, entered) if path.is_dir() else [path]


def _natural_order(name: str) -> tuple[list[Any], str]:
    parts = re.split(r"(\d+)", name)
    return [int(part) if part.isdecimal() else part for part in parts], name


def _refuse_table_format(folder: Path) -> None:
    for mark, kind in _TABLE_FORMATS.items():
        if any(folder.glob(mark)):
            raise ValueError(
                f"{folder} is {kind} table, whose files may hold rows that were deleted or "
                "replaced. Export its current rows as plain Parquet."
            )


def partition_values(names: list[Path]) -> list[dict[str, Any]]:
    """For each file, such as `sex=f/year=2020/0.parquet`, the values that all its rows have.

    A column holds whole numbers if all its values are written as such, and otherwise text.
    """
    found = [dict(_partitions(name)) for name in names]
    pairs = [(key, text) for own in found for key, text in own.items() if text is not None]
    of_text = {key for key, text in pairs if not _WHOLE_NUMBER.fullmatch(text)}
    return [
        {key: text if text is None or key in of_text else int(text) for key, text in own.items()}
        for own in found
    ]


def _partitions(name: Path) -> Iterator[tuple[str, str | None]]:
    for part in name.parent.parts:
        key, equals, text = part.partition("=")
        if key and equals:
            yield unquote(key), None if text == _HIVE_MISSING else unquote(text)
