"""A folder of Parquet files, or one file, as a single table that can be read piece by piece."""

import json
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import numpy as np
import pyarrow as pa
from pyarrow import parquet

from hfdp import _limits
from hfdp._messages import Note, listing
from hfdp.files.parquet_listing import data_files, partition_values

PIECE_ROWS = 500_000
"""A file is cut between its row groups wherever this many rows have gathered."""

_UNNAMED_INDEX = "__index_level_0__"
_INDEX_LEVEL = re.compile(r"__index_level_\d+__|__null_dask_index__")


def open_parquet(source: Any) -> parquet.ParquetFile:
    """Spark's timestamps are read in microseconds. In nanoseconds, those past 2262 would wrap."""
    return parquet.ParquetFile(
        source, coerce_int96_timestamp_unit="us", page_checksum_verification=True
    )


@dataclass(frozen=True)
class FilesWithoutBytes(Note):
    names: tuple[str, ...]
    template = "Skipped {listed}, of 0 bytes."

    def details(self) -> dict[str, Any]:
        return {"listed": listing(self.names)}


@contextmanager
def reading(name: str) -> Iterator[None]:
    """Name the file in whatever goes wrong while it is read."""
    try:
        yield
    except (pa.ArrowException, OSError, ValueError) as error:
        reason = " ".join(str(error).split())[:100]
        problem = f"{name} is damaged or cannot be read ({reason})."
        raise ValueError(f"{problem} Get a new copy.") from None


@dataclass(frozen=True)
class Footer:
    """What a file says of itself.

    `supplied` are columns that it does not store: each is one value, or a range that pandas saved
    for an index. `index` names the columns of that index, and `pandas` is all that pandas saved.
    """

    stored: pa.Schema
    group_sizes: list[int]
    supplied: dict[str, Any]
    index: list[str]
    pandas: dict[str, Any]

    @classmethod
    def of(cls, file: parquet.ParquetFile, partitions: dict[str, Any]) -> Self:
        stored, metadata = file.schema_arrow, file.metadata
        sizes = [metadata.row_group(at).num_rows for at in range(metadata.num_row_groups)]
        pandas = stored.pandas_metadata or {}
        supplied = dict(partitions)
        # A tool may have kept the column and dropped what pandas saved about it.
        index = [name for name in stored.names if _INDEX_LEVEL.fullmatch(name)]
        for entry in pandas.get("index_columns", []):
            if isinstance(entry, str):
                index += [entry] if entry in stored.names or entry in partitions else []
                continue
            numbers = range(entry["start"], entry["stop"], entry["step"])
            name = _UNNAMED_INDEX if entry["name"] is None else str(entry["name"])
            # A tool that filters rows may pass the range on unchanged.
            if len(numbers) == sum(sizes) and name not in stored.names:
                supplied[name] = numbers
                index += [] if entry["name"] is None else [name]
        supplied = {name: own for name, own in supplied.items() if name not in stored.names}
        return cls(stored.remove_metadata(), sizes, supplied, list(dict.fromkeys(index)), pandas)

    def types(self) -> dict[str, pa.DataType]:
        """Of every column that the file has a value for."""
        supplied = {
            name: pa.int64() if isinstance(own, range) else pa.scalar(own).type
            for name, own in self.supplied.items()
        }
        return {field.name: field.type for field in self.stored} | supplied


@dataclass(frozen=True)
class Piece:
    """Some `row_groups` of a file, which hold these `rows` of it, as part of a table.

    The first of them is the table's row `start`.
    """

    path: Path
    name: str
    row_groups: list[int]
    rows: range
    start: int
    supplied: dict[str, Any]

    def read(self, schema: pa.Schema) -> pa.Table:
        """These columns, in these types."""
        with (
            reading(self.name),
            open_parquet(self.path) as file,
        ):
            present = set(file.schema_arrow.names)
            wanted = [name for name in schema.names if name in present]
            stored = file.read_row_groups(self.row_groups, wanted)
            stored.validate(full=True)
        if wanted and len(stored) != len(self.rows):
            raise ValueError(f"{self.name} has changed while it was in use. Run the command again.")
        columns = [
            self._cast(stored[field.name], field) if field.name in present else self._supply(field)
            for field in schema
        ]
        return pa.Table.from_arrays(columns, schema=schema)

    def _supply(self, field: pa.Field) -> Any:
        value = self.supplied.get(field.name)
        if isinstance(value, range):
            own = value[self.rows.start : self.rows.stop]
            return self._cast(pa.array(np.arange(own.start, own.stop, own.step)), field)
        return self._cast(pa.repeat(value, len(self.rows)), field)

    def _cast(self, column: Any, field: pa.Field) -> Any:
        try:
            return column if column.type == field.type else column.cast(field.type)
        except pa.ArrowException:
            raise _other_type(field.name, self.name, column.type, field.type) from None


@dataclass(frozen=True)
class ParquetFolder:
    """The `pieces`, none of them empty, and the `schema` that they share.

    `index` names the columns that pandas saved as the index.
    """

    pieces: list[Piece]
    schema: pa.Schema
    index: list[str]
    notes: list[Note]

    @classmethod
    def open(cls, path: Path) -> Self:
        """Read the files' footers. Raises ValueError, naming a file, unless they are one table."""
        if not path.exists():
            raise ValueError(f"Cannot read {path}: no such file or folder. Check the path.")
        root, files = (path, data_files(path)) if path.is_dir() else (path.parent, [path])
        sizes = {file.relative_to(root): file.stat().st_size for file in files}
        names = [name for name, size in sizes.items() if size]
        if not names:
            raise ValueError(f"{path} holds no Parquet file. Check the path.")
        pairs = zip(names, partition_values(names), strict=True)
        footers = {name.as_posix(): _footer(root, name, own) for name, own in pairs}
        footers = {name: own for name, own in footers.items() if sum(own.group_sizes)}
        if not footers:
            raise ValueError(f"{path} has no rows. Check the path.")
        index = list(dict.fromkeys(name for own in footers.values() for name in own.index))
        skipped = tuple(name.as_posix() for name, size in sizes.items() if not size)
        notes: list[Note] = [FilesWithoutBytes(skipped)] if skipped else []
        return cls(list(_pieces(root, footers)), _shared_schema(footers, index), index, notes)

    @property
    def n_rows(self) -> int:
        return sum(len(piece.rows) for piece in self.pieces)


def _footer(root: Path, name: Path, partitions: dict[str, Any]) -> Footer:
    with (root / name).open("rb") as file:
        if file.read(4) not in (b"PAR1", b"PARE"):
            raise ValueError(
                f"{root / name} is not a Parquet file, and only those can be read as a folder or "
                "with --scheduler. Convert it, move it away, or start its name with _."
            )
        with reading(name.as_posix()):
            footer = Footer.of(open_parquet(file), partitions)
    columns = footer.stored.names
    if len(columns) > _limits.MAX_COLUMNS:
        raise ValueError(f"{name} has more than the limit of {_limits.MAX_COLUMNS:,} columns.")
    if len(set(columns)) < len(columns):
        repeated = next(own for own in columns if columns.count(own) > 1)
        raise ValueError(f"{name} has several columns called {repeated!r}. Rename all but one.")
    return footer


def _pieces(root: Path, footers: dict[str, Footer]) -> Iterator[Piece]:
    start = 0
    for name, footer in footers.items():
        for row_groups, rows in _cut(footer.group_sizes):
            yield Piece((root / name).absolute(), name, row_groups, rows, start, footer.supplied)
            start += len(rows)


def _cut(group_sizes: Sequence[int]) -> Iterator[tuple[list[int], range]]:
    """Runs of a file's row groups, with the rows that each holds."""
    run, start, stop = [], 0, 0
    for at, size in enumerate(group_sizes):
        run.append(at)
        stop += size
        if stop - start >= PIECE_ROWS:
            yield run, range(start, stop)
            run, start = [], stop
    if stop > start:
        yield run, range(start, stop)


def _shared_schema(footers: dict[str, Footer], index: list[str]) -> pa.Schema:
    """Every column, in a type that holds each file's values. Only an index may be left out."""
    types = {name: footer.types() for name, footer in footers.items()}
    shared: dict[str, pa.DataType] = {}
    for name, own in types.items():
        for column, kind in own.items():
            so_far = shared.setdefault(column, kind)
            if kind != so_far:
                shared[column] = _wider_type(column, name, kind, so_far)
    if _UNNAMED_INDEX not in index:
        shared.pop(_UNNAMED_INDEX, None)
    for name, own in types.items():
        for column in shared:
            if column not in own and column not in index:
                other = next(other for other, theirs in types.items() if column in theirs)
                raise ValueError(
                    f"{name} lacks the column {column!r}, which {other} has. Give every file the "
                    "same columns, or move one of them out of the folder."
                )
    return pa.schema(shared, _pandas_metadata(next(iter(footers.values())), shared, index))


def _wider_type(column: str, file: str, kind: pa.DataType, so_far: pa.DataType) -> pa.DataType:
    """Categories that not every file has in the same way are taken as their plain values."""
    plain = [own.value_type if pa.types.is_dictionary(own) else own for own in (so_far, kind)]
    for pair in ([so_far, kind], plain):
        try:
            schemas = [pa.schema({column: own}) for own in pair]
            return pa.unify_schemas(schemas, promote_options="permissive").types[0]
        except pa.ArrowException:
            continue
    raise _other_type(column, file, kind, so_far)


def _other_type(column: str, file: str, kind: pa.DataType, shared: pa.DataType) -> ValueError:
    return ValueError(
        f"Column {column!r} is {kind} in {file}, which does not go with {shared} in other files. "
        "Save them all with one type."
    )


def _pandas_metadata(
    first: Footer, shared: dict[str, pa.DataType], index: list[str]
) -> dict[str, str]:
    """What lets pandas restore the index, and its own types where they still apply."""
    unchanged = {field.name for field in first.stored if field.type == shared[field.name]}
    entries = {
        own["field_name"]: own
        for own in first.pandas.get("columns", [])
        if own.get("field_name") in unchanged
    }
    for name in index:
        untyped = {"pandas_type": "object", "numpy_type": "object", "metadata": None}
        entries.setdefault(name, {"name": name, "field_name": name, **untyped})
    saved = {"index_columns": index, "column_indexes": [], "columns": list(entries.values())}
    return {"pandas": json.dumps(saved)} if entries else {}
