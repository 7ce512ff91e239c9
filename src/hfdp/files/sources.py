"""Get a file's bytes, unpacked if need be."""

import bz2
import gzip
import io
import lzma
import re
import sys
import tarfile
import zipfile
import zlib
from collections.abc import Callable
from functools import partial
from pathlib import Path, PurePosixPath
from typing import IO, Any

import pyarrow as pa

from hfdp import _limits
from hfdp._messages import listing
from hfdp.files import formats

_DECOMPRESSORS: dict[bytes, Callable[[io.BytesIO], Any]] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh[1-9](1AY&SY|\x17rE8P)": bz2.open,
    rb"\xfd7zXZ|\x5d\x00\x00": lzma.open,
    rb"\x28\xb5\x2f\xfd|[\x50-\x5f]\x2a\x4d\x18": partial(pa.input_stream, compression="zstd"),
    rb"\x04\x22\x4d\x18": partial(pa.input_stream, compression="lz4"),
}
_MOST_LAYERS = 5

_DAMAGE = (
    OSError,
    EOFError,
    RuntimeError,
    UnicodeError,
    OverflowError,
    zlib.error,
    lzma.LZMAError,
    zipfile.BadZipFile,
    tarfile.TarError,
    pa.ArrowException,
)


def read_bytes(path: Path) -> bytes:
    """The content of a file, or of standard input for `-`. A workbook stays packed."""
    if str(path) == "-":
        data = _read_within_limit(sys.stdin.buffer)
    else:
        try:
            with path.open("rb") as file:
                data = _read_within_limit(file)
        except OSError as error:
            raise ValueError(f"Cannot read {path}: {error.strerror}. Check the path.") from None
    for _ in range(_MOST_LAYERS + 1):
        try:
            inner = _unpack(data)
        except _DAMAGE as error:
            raise ValueError(
                f"Cannot unpack {path}: it is damaged, cut short or locked ({error}). Get a new "
                "copy."
            ) from None
        if inner is None:
            return data
        data = inner
    raise ValueError(f"The file is packed more than {_MOST_LAYERS} times over. Unpack it first.")


def _unpack(data: bytes) -> bytes | None:
    """What is inside one layer of compression or one archive, or None if `data` is neither."""
    if data[257:263] in (b"ustar\0", b"ustar ") and b"\0" in data[:257]:
        return _untar(data)
    for magic, decompress in _DECOMPRESSORS.items():
        if re.match(magic, data):
            return _read_within_limit(decompress(io.BytesIO(data)))
    return _unzip(data) if data.startswith(formats.ZIP) else None


def _too_large() -> ValueError:
    return ValueError(
        f"The file holds more than the limit of {_limits.MAX_UNPACKED_BYTES / 1e9:g} GB unpacked. "
        "Keep only the columns that you need, or save it as Parquet."
    )


def _read_within_limit(file: IO[bytes]) -> bytes:
    data = io.BytesIO()
    while piece := file.read(1 << 24):
        if data.tell() + len(piece) > _limits.MAX_UNPACKED_BYTES:
            raise _too_large()
        data.write(piece)
    return data.getvalue()


def _unzip(data: bytes) -> bytes | None:
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        if sum(entry.file_size for entry in archive.infolist()) > _limits.MAX_UNPACKED_BYTES:
            raise _too_large()
        names = [name for name in archive.namelist() if not name.endswith("/")]
        if formats.is_document(names):
            return None
        return _read_within_limit(archive.open(_only_file(names)))


def _untar(data: bytes) -> bytes:
    with tarfile.open(fileobj=io.BytesIO(data), mode="r:") as archive:
        names = [member.name for member in archive if member.isfile()]
        file = archive.extractfile(_only_file(names))
        assert file is not None
        return _read_within_limit(file)


def _only_file(names: list[str]) -> str:
    """The one file in an archive, apart from hidden ones."""
    names = [name for name in names if not PurePosixPath(name).name.startswith(".")]
    if len(names) != 1:
        raise ValueError(
            f"The archive holds {len(names)} files ({listing(names)}). Unpack it, and name the "
            "one that you want."
        )
    return names[0]
