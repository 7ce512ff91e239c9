"""Turn a file's bytes into text."""

import codecs
import re
from collections.abc import Sequence

from hfdp._messages import Note
from hfdp.files import inferences
from hfdp.files.code_pages import decode_legacy

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_CONTROL_CHARACTER = re.compile(rb"[\x01-\x08]")
_PADDING = re.compile(r'\0++(?=[,;|\t"\r\n])')


def decode(data: bytes, encoding: str | None, wanted: Sequence[str], notes: list[Note]) -> str:
    """The text of a file. Names that the user has `wanted` help to tell a legacy code page."""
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
        if b"\0" in data and _CONTROL_CHARACTER.search(data):
            raise _not_text() from None
        text = decode_legacy(data, wanted, notes)
    text = text.lstrip("\ufeff").rstrip("\x1a\0")
    if "\0" in text:
        text = _PADDING.sub("", text)
        if "\0" in text:
            raise _not_text()
        notes.append(inferences.PaddingDropped())
    return text


def _not_text() -> ValueError:
    return ValueError(
        "The file is not a table that can be read. Save it as CSV, Excel, Parquet or JSON Lines, "
        "or name its encoding with --encoding."
    )


def _declared_encoding(data: bytes) -> str | None:
    for mark, name in _MARKS:
        if data.startswith(mark):
            return name
    # UTF-16 without a mark has a zero in every other byte of its digits and delimiters.
    even, odd = data[:4000:2].count(0), data[1:4000:2].count(0)
    if max(even, odd) > len(data[:4000]) / 8 + 4 * min(even, odd):
        return "utf-16-le" if odd > even else "utf-16-be"
    return None
