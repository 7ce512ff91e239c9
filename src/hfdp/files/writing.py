"""Write results so that a file appears whole or not at all, and no earlier work is lost."""

import csv
import os
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import pandas as pd

from hfdp.files.cells import column_text
from hfdp.files.numbers import read_number
from hfdp.files.table import tidy


def check_destination(folder: Path, names: list[str], *, force: bool) -> None:
    """Find out now, not after the work, whether these files can and may be written."""
    for path in (folder / name for name in names):
        if path.is_dir() and path.suffix != ".parquet":
            raise ValueError(f"{path} is a folder, so it cannot be written. Choose another --out.")
        if path.exists() and not force:
            raise ValueError(f"{path} exists already. Choose another --out, or add --force.")
    nearest = nearest_existing(folder)
    try:
        make_scratch(nearest).rmdir()
    except OSError as error:
        raise ValueError(
            f"Cannot write in {nearest}: {error.strerror}. Choose another --out."
        ) from None


def nearest_existing(folder: Path) -> Path:
    return next(path for path in (folder, *folder.absolute().parents) if os.path.lexists(path))


def make_scratch(folder: Path) -> Path:
    """A new hidden folder, at one attempt.

    On Windows, `tempfile` takes a refusal for a clash of names and tries billions of others.
    """
    scratch = folder / f".hfdp-{uuid.uuid4().hex[:12]}"
    scratch.mkdir()
    return scratch


@contextmanager
def staged(folder: Path, names: list[str]) -> Iterator[Path]:
    """A scratch folder in which to write `names`. They move into `folder` once all are written.

    The last name is removed first and arrives last, so where it exists the set is whole.
    """
    folder.mkdir(parents=True, exist_ok=True)
    scratch = make_scratch(folder)
    try:
        yield scratch
        for path in filter(Path.is_file, scratch.rglob("*")):
            with path.open("rb+") as file:
                os.fsync(file.fileno())
        if len(names) > 1:
            (folder / names[-1]).unlink(missing_ok=True)
        for name in names:
            if (folder / name).is_dir():
                (folder / name).rename(scratch / f"old-{name}")
            os.replace(scratch / name, folder / name)
    finally:
        shutil.rmtree(scratch, ignore_errors=True)


def _guard_formula(cell: str) -> str:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    start = cell.lstrip()
    harmless = len(start) < 2 or (start[0] != "=" and read_number(tidy(start)) is not None)
    return cell if harmless else f"'{cell}"


def write_csv(path: Path, cells: pd.DataFrame) -> None:
    """Write comma-separated UTF-8, with the mark that Excel needs if it is not plain ASCII."""
    columns, plain = [], True
    header = pd.Series([str(name).rstrip() for name in cells.columns], dtype=object)
    for column in (header, *(column for _, column in cells.items())):
        text = column_text(column.reset_index(drop=True))
        if column.dtype.kind not in "iuf":
            flagged = text.str.match(r"\s*[-=+@]")
            text[flagged] = text[flagged].map(
                {v: _guard_formula(v) for v in text[flagged].unique()}
            )
            plain = plain and not text.str.contains(r"[^\x00-\x7f]").any()
        columns.append(text)
    with path.open("w", newline="", encoding="utf-8" if plain else "utf-8-sig") as file:
        writer = csv.writer(file)
        writer.writerow(columns[0])
        for first in range(0, len(cells), 50_000):
            batch = (column.iloc[first : first + 50_000].tolist() for column in columns[1:])
            writer.writerows(zip(*batch, strict=True))
