"""The container for saved models and checkpoints: a ZIP of one JSON document and NumPy arrays.

Nothing in it is executed. docs/format.md describes it.
"""

import dataclasses
import json
import math
import os
import uuid
import zipfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

FORMAT_VERSION = 3
_MANIFEST = "manifest.json"


class _Refused(ValueError):
    """The file is whole, but not one that we can use."""


@contextmanager
def damage_reported(path: Path) -> Iterator[None]:
    """Turn whatever goes wrong while a file's content is used into one clear error."""
    try:
        yield
    except _Refused as refusal:
        raise ValueError(str(refusal)) from None
    except Exception as error:  # A damaged file can fail in any way at all.
        raise ValueError(
            f"{path} is damaged, or was not written by hfdp ({str(error)[:80]}). Get a new copy, "
            "or fit again."
        ) from None


def write_archive(
    path: Path, kind: str, content: Any, records: Mapping[str, type] | None = None
) -> None:
    """Write `content`, whole or not at all. `records` name the classes that it may have."""
    arrays: list[np.ndarray] = []
    names = {record: name for name, record in (records or {}).items()}
    manifest = {"format": f"hfdp {kind}", "version": FORMAT_VERSION}
    text = json.dumps(manifest | {"content": _encode(content, arrays, names)}, allow_nan=False)
    scratch = path.with_name(f".{path.name}.{uuid.uuid4().hex[:8]}")
    try:
        with scratch.open("wb") as file:
            with zipfile.ZipFile(file, "w") as archive:
                # A bare ZipInfo has a fixed date, so the same model gives the same bytes.
                archive.writestr(zipfile.ZipInfo(_MANIFEST), text)
                for number, array in enumerate(arrays):
                    info = zipfile.ZipInfo(f"{number}.npy")
                    with archive.open(info, "w", force_zip64=array.nbytes > 2**30) as entry:
                        np.lib.format.write_array(entry, array, allow_pickle=False)
            file.flush()
            os.fsync(file.fileno())
        scratch.replace(path)
    except OSError as error:
        raise type(error)(error.errno, error.strerror, str(path)) from None
    finally:
        if os.path.lexists(scratch):
            scratch.unlink()


def read_archive(
    path: Path,
    kind: str,
    records: Mapping[str, type] | None = None,
    earlier: Mapping[int, Mapping[str, type]] | None = None,
) -> Any:
    """Read what `write_archive` wrote. Raises ValueError if the file is anything else.

    `earlier` has the records of the format's earlier versions.
    """
    with path.open("rb") as file, damage_reported(path), zipfile.ZipFile(file) as archive:
        # Ours are not compressed, so a small file cannot take much memory.
        if sum(entry.file_size for entry in archive.infolist()) > 50 * path.stat().st_size:
            raise ValueError("it unpacks to far more than its size")
        manifest = json.loads(archive.read(_MANIFEST))
        if manifest["format"] != f"hfdp {kind}":
            raise _Refused(f"{path} is not a {kind}: it says that it is {manifest['format']!r}.")
        if manifest["version"] > FORMAT_VERSION:
            raise _Refused(
                f"{path} has format version {manifest['version']}, from a newer hfdp; this one "
                f"reads up to version {FORMAT_VERSION}. Upgrade hfdp."
            )
        own = (earlier or {}).get(manifest["version"], records or {})
        return _decode(manifest["content"], archive, own)


def _encode(value: Any, arrays: list[np.ndarray], names: dict[type, str]) -> Any:
    def each(items: Any) -> list[Any]:
        return [_encode(item, arrays, names) for item in items]

    if type(value) in names:
        own = getattr(value, "_fields", None) or [f.name for f in dataclasses.fields(value)]
        fields = each(getattr(value, name) for name in own)
        return {"record": names[type(value)], "fields": dict(zip(own, fields, strict=True))}
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, np.ndarray) and value.dtype.kind in "biuf":
        arrays.append(value)
        return {"array": len(arrays) - 1}
    if isinstance(value, float) and not math.isfinite(value):
        return {"float": repr(value)}
    if value is None or isinstance(value, int | float | str):
        return value
    if isinstance(value, tuple):
        return {"tuple": each(value)}
    if isinstance(value, Mapping):
        return {"dict": [each(pair) for pair in value.items()]}
    if hasattr(value, "to_numpy") and np.ndim(value):
        return _encode(np.asarray(value), arrays, names)
    return each(value) if np.iterable(value) and not isinstance(value, bytes) else str(value)


def _decode(value: Any, archive: zipfile.ZipFile, records: Mapping[str, type]) -> Any:
    def each(items: Any) -> list[Any]:
        return [_decode(item, archive, records) for item in items]

    match value:
        case list():
            return each(value)
        case {"record": name, "fields": fields}:
            return records[name](**dict(zip(fields, each(fields.values()), strict=True)))
        case {"array": number}:
            return _read_array(archive, f"{number}.npy")
        case {"float": text}:
            return float(text)
        case {"tuple": items}:
            return tuple(each(items))
        case {"dict": pairs}:
            return dict(each(pairs))
    return value


def _read_array(archive: zipfile.ZipFile, name: str) -> np.ndarray:
    """An array of numbers, whose size is what the file holds and not what its header claims."""
    with archive.open(name) as entry:
        np.lib.format.read_magic(entry)
        shape, fortran, dtype = np.lib.format.read_array_header_1_0(entry)
        if dtype.kind not in "biuf":
            raise ValueError("an array does not hold numbers")
        array = np.frombuffer(entry.read(), dtype).reshape(shape, order="F" if fortran else "C")
    return array.astype(dtype.newbyteorder("="), order="K")
