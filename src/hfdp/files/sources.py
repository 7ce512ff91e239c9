"""Get a file's bytes, unpacked if need be, and its text."""

import bz2
import codecs
import gzip
import io
import lzma
import re
import sys
import zipfile
import zlib
from pathlib import Path
from typing import IO, Any

from hfdp import _limits
from hfdp._messages import Note, listing
from hfdp.files import inferences

_PACKERS: dict[bytes, Any] = {b"\x1f\x8b": gzip, b"BZh91AY": bz2, b"\xfd7zXZ": lzma}
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_DAMAGE = (OSError, EOFError, RuntimeError, zlib.error, lzma.LZMAError, zipfile.BadZipFile)


def read_bytes(path: Path) -> bytes:
    """The content of a file, or of standard input for `-`. A workbook stays packed."""
    if str(path) == "-":
        data = _read_within_limit(sys.stdin.buffer)
    elif path.is_dir():
        raise ValueError(
            f"{path} is a folder. For a folder of Parquet files, add --scheduler local."
        )
    else:
        try:
            with path.open("rb") as file:
                data = _read_within_limit(file)
        except OSError as error:
            raise ValueError(f"Cannot read {path}: {error.strerror}. Check the path.") from None
    try:
        for magic, packer in _PACKERS.items():
            if data.startswith(magic):
                return _read_within_limit(packer.open(io.BytesIO(data)))
        return _unzip(data) if data.startswith(b"PK\x03\x04") else data
    except (*_DAMAGE, UnicodeError, OverflowError) as error:
        raise ValueError(
            f"Cannot unpack {path}: it is damaged, cut short or locked ({error}). Get a new copy."
        ) from None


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


def _unzip(data: bytes) -> bytes:
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        if sum(entry.file_size for entry in archive.infolist()) > _limits.MAX_UNPACKED_BYTES:
            raise _too_large()
        names = [
            name
            for name in archive.namelist()
            if not name.endswith("/") and not Path(name).name.startswith(".")
        ]
        if "[Content_Types].xml" in names or "content.xml" in names:
            for name in (name for name in names if name.startswith("xl/worksheets/")):
                _check_extent(archive.open(name).read(4000))
            return data
        if len(names) != 1:
            raise ValueError(
                f"The archive holds {len(names)} files ({listing(names)}). Unpack it, and name the "
                "one that you want."
            )
        return _read_within_limit(archive.open(names[0]))


def _check_extent(sheet: bytes) -> None:
    """A stray cell in a far corner would make the reader set aside room for all before it."""
    if corner := re.search(rb'<dimension ref="(?:\w+:)?([A-Z]{1,3})(\d{1,9})"', sheet):
        width = sum((letter - 64) * 26**power for power, letter in enumerate(corner[1][::-1]))
        if width * int(corner[2]) > _limits.MAX_SHEET_CELLS:
            raise ValueError(
                f"A sheet reaches to cell {(corner[1] + corner[2]).decode()}, past the limit of "
                f"{_limits.MAX_SHEET_CELLS:,} cells. Delete the stray cells, or save it as CSV."
            )


def decode(data: bytes, encoding: str | None, notes: list[Note]) -> str:
    """The text of a file. A guess at a legacy code page is added to `notes`."""
    chosen = encoding or _declared_encoding(data)
    try:
        text = data.decode(chosen or "utf-8")
    except LookupError:
        raise ValueError(f"--encoding {encoding} is unknown. Try utf-8 or cp1252.") from None
    except UnicodeError as error:
        if chosen:
            raise ValueError(
                f"The file is not valid {chosen} ({error}). Name its encoding with --encoding."
            ) from None
        chosen = _guess_code_page(data)
        notes.append(inferences.CodePageGuessed(chosen))
        text = data.decode(chosen, errors="replace")
    text = text.lstrip("\ufeff").rstrip("\x1a\0")
    if "\0" in text:
        raise ValueError(
            "The file is not a table that can be read. Save it as CSV, Excel, Parquet or JSON "
            "Lines, or name its encoding with --encoding."
        )
    return text


def _declared_encoding(data: bytes) -> str | None:
    for mark, name in _MARKS:
        if data.startswith(mark):
            return name
    # UTF-16 without a mark has a zero in every other byte of its digits and delimiters.
    even, odd = data[:4000:2].count(0), data[1:4000:2].count(0)
    if max(even, odd) > len(data[:4000]) / 8 + 4 * min(even, odd):
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _guess_code_page(data: bytes) -> str:
    """Windows-1252, by far the commonest, unless the text looks clearly better in another."""
    from charset_normalizer import from_bytes

    sample = b"\n".join(
        [line for line in data[:2_000_000].splitlines() if not line.isascii()][:200]
    )
    common = ["cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1255", "cp1256", "mac_roman"]
    common += ["cp850", "cp932", "gb18030", "cp949", "cp950"]
    matches = list(from_bytes(sample, cp_isolation=common))
    for match in matches:
        if "cp1252" in match.could_be_from_charset and match.chaos <= matches[0].chaos + 0.05:
            return "cp1252"
    return matches[0].encoding if matches else "cp1252"
