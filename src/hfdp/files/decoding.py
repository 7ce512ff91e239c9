"""Turn a file's bytes into text."""

import codecs
import re
from collections.abc import Collection, Sequence

from hfdp._messages import Note
from hfdp.files import inferences
from hfdp.files.code_pages import decode_page, likeliest_page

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
        raise _unknown(encoding) from None
    except UnicodeError as error:
        if chosen:
            raise _invalid(chosen, error) from None
        if b"\0" in data and _CONTROL_CHARACTER.search(data):
            raise _not_text() from None
        text = decode_page(data, likeliest_page(data, wanted, notes))
    text = text.lstrip("\ufeff").rstrip("\x1a\0")
    if "\0" in text:
        text = _PADDING.sub("", text)
        if "\0" in text:
            raise _not_text()
        notes.append(inferences.PaddingDropped())
    return text


def decode_each(
    texts: Collection[bytes], encoding: str | None, notes: list[Note]
) -> dict[bytes, str]:
    """The names, labels and values of one file, any of which may be cut off inside a character."""

    def as_far_as_whole(name: str) -> dict[bytes, str]:
        return {text: codecs.getincrementaldecoder(name)().decode(text) for text in texts}

    try:
        decoded = as_far_as_whole(encoding or "utf-8")
        # A Western letter at the end of a word looks like the start of a character of UTF-8.
        if encoding or not all(map(str.isascii, decoded.values())):
            return decoded
    except LookupError:
        raise _unknown(encoding) from None
    except UnicodeError as error:
        if encoding:
            raise _invalid(encoding, error) from None
    page = likeliest_page(b"\n".join(sorted(texts)), (), notes) if texts else "ascii"
    return {text: decode_page(text, page) for text in texts}


def _unknown(encoding: str | None) -> ValueError:
    return ValueError(f"--encoding {encoding} is unknown. Try utf-8 or cp1252.")


def _invalid(encoding: str, error: UnicodeError) -> ValueError:
    return ValueError(
        f"The file is not valid {encoding} ({error}). Name its encoding with --encoding."
    )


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
