"""A file's variables as it stores them, whichever of the programs wrote it."""

import io
import re
import struct
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd

from hfdp import _limits
from hfdp._messages import Note
from hfdp.files import inferences
from hfdp.files.decoding import decode_each
from hfdp.files.formats import Format

_BYTE_FOR_BYTE = "ISO-8859-1"
"""Text that is read in this encoding gives its bytes back, for Python to decode."""

_STATA_IN_UTF8 = re.compile(rb"<stata_dta><header><release>(?!117)")
_STATA_WEIGHT = re.compile(
    rb"_dta\0(?:.{28}_svy_wvar\0.{23}|.{124}_svy_wvar\0.{119})([^\0]{1,128})\0", re.DOTALL
)
"""What `svyset` leaves: two fields of 33 bytes, or from Stata 14 of 129, and a variable's name."""


@dataclass(frozen=True)
class Stored:
    """One variable: each row's position among its distinct `values`, or -1.

    `missing` has the ranges that are declared so, `shown_as` is its display format, and `measure`
    is "nominal", "ordinal" or "scale" if the file says.
    """

    name: str
    label: str
    positions: np.ndarray
    values: list[Any]
    value_labels: dict[Any, str]
    missing: list[tuple[Any, Any]]
    is_text: bool
    shown_as: str
    measure: str
    is_weight: bool = False

    def texts(self) -> Iterator[str]:
        labelled = (*self.value_labels, *self.value_labels.values())
        values = (*self.values, *(low for low, _ in self.missing)) if self.is_text else ()
        return (own for own in (self.name, self.label, *labelled, *values) if isinstance(own, str))

    def recoded(self, text: Callable[[Any], Any]) -> Self:
        return replace(
            self,
            name=text(self.name),
            label=text(self.label),
            values=list(map(text, self.values)) if self.is_text else self.values,
            value_labels={text(code): text(label) for code, label in self.value_labels.items()},
            missing=[(text(low), text(high)) for low, high in self.missing],
        )


def read_stored(
    data: bytes, kind: Format, path: Path, encoding: str | None, notes: list[Note]
) -> list[Stored]:
    """`path` leads to SAS's labels.

    A file's own word on its encoding is taken, unless one is given or the text belies it.
    """
    is_silent = kind is Format.SAS_TRANSPORT or (
        kind is Format.STATA and not _STATA_IN_UTF8.match(data)
    )
    if kind is Format.SPSS_PORTABLE:
        return _variables(data, kind, path, None, notes)
    if not (encoding or is_silent):
        with suppress(ValueError):
            return _variables(data, kind, path, None, notes)
    variables = _variables(data, kind, path, _BYTE_FOR_BYTE, notes)
    foreign = {text for own in variables for text in own.texts() if not text.isascii()}
    in_bytes = {text: text.encode(_BYTE_FOR_BYTE, "replace") for text in foreign}
    decoded = decode_each(set(in_bytes.values()), encoding, notes)
    texts = {text: decoded[own] for text, own in in_bytes.items()}
    return [own.recoded(lambda value: texts.get(value, value)) for own in variables]


def _variables(
    data: bytes, kind: Format, path: Path, encoding: str | None, notes: list[Note]
) -> list[Stored]:
    frame, meta = _read(data, kind, encoding)
    if frame.empty:
        raise ValueError(f"The {kind.value} file has no rows. Check the file.")
    value_labels = meta.variable_value_labels
    if kind in (Format.SAS, Format.SAS_TRANSPORT):
        value_labels = _labels_from_catalog(path, meta, encoding, notes)
    types, variables = meta.readstat_variable_types, []
    weight = _declared_weight(data, kind, [name for name in frame if types[name] != "string"])
    for name, cells in frame.items():
        positions, distinct = pd.factorize(cells)
        values = distinct.tolist()
        stored = Stored(
            name,
            meta.column_names_to_labels.get(name) or "",
            positions,
            list(map(_as_typed, values)) if types[name] == "float" else values,
            value_labels.get(name, {}),
            [(span["lo"], span["hi"]) for span in meta.missing_ranges.get(name, [])],
            types[name] == "string",
            meta.original_variable_types.get(name) or "",
            meta.variable_measure.get(name, ""),
            name == weight,
        )
        variables.append(stored)
    return variables


def _as_typed(value: Any) -> Any:
    """A number that was kept in 32 bits, as it was typed in: 999.9, and not 999.9000244."""
    is_fraction = isinstance(value, float) and not value.is_integer()
    return float(str(np.float32(value))) if is_fraction else value


def _read(data: bytes, kind: Format, encoding: str | None) -> tuple[pd.DataFrame, Any]:
    """The codes as they are stored, and pyreadstat's record of what they mean."""
    import pyreadstat

    readers: dict[Format, Any] = {
        Format.SPSS: pyreadstat.read_sav,
        Format.SPSS_PORTABLE: pyreadstat.read_por,
        Format.STATA: pyreadstat.read_dta,
        Format.SAS: pyreadstat.read_sas7bdat,
        Format.SAS_TRANSPORT: pyreadstat.read_xport,
    }
    # It knows only some formats of dates, and would take a missing code for a date too.
    settings: dict[str, Any] = {"disable_datetime_conversion": True}
    if encoding is not None:
        settings["encoding"] = encoding
    if kind in (Format.SPSS, Format.STATA, Format.SAS):
        settings["user_missing"] = True

    def read(**more: bool) -> tuple[pd.DataFrame, Any]:
        return readers[kind](io.BytesIO(data), **settings, **more)

    try:
        meta = read(metadataonly=True)[1]
        n_cells = (meta.number_rows or 0) * meta.number_columns
        if meta.number_columns <= _limits.MAX_COLUMNS and n_cells <= _limits.MAX_UNPACKED_BYTES / 8:
            return read()
    except Exception as error:  # A damaged file can fail in any way at all.
        raise ValueError(
            f"The {kind.value} file cannot be read ({str(error)[:100]}). Get a new copy, or save "
            "it as CSV."
        ) from None
    raise ValueError(
        f"The {kind.value} file has {meta.number_columns:,} columns and {n_cells:,} cells, past "
        "the limit for one file in memory. Keep only the columns that you need."
    )


def _declared_weight(data: bytes, kind: Format, numeric: list[str]) -> str | None:
    """Which of the `numeric` variables it is. pyreadstat does not say."""
    if kind is Format.STATA:
        found = _STATA_WEIGHT.search(data)
        return found[1].decode(errors="replace") if found else None
    if kind is Format.SPSS:
        with suppress(struct.error, IndexError):
            return _weight_by(data, numeric)
    return None


def _weight_by(data: bytes, numeric: list[str]) -> str | None:
    """SPSS's header counts from 1 through records, of which a long text takes several."""
    order = "<" if data[64] else ">"
    (index,), at, n_numeric = struct.unpack_from(f"{order}i", data, 76), 176, 0
    for number in range(1, index + 1):
        record, width, has_label, n_missing = struct.unpack_from(f"{order}4i", data, at)
        if record != 2:
            return None
        if number == index and width == 0:
            return numeric[n_numeric]
        at, n_numeric = at + 32, n_numeric + (width == 0)
        if has_label:
            at += 4 + -(-struct.unpack_from(f"{order}I", data, at)[0] // 4) * 4
        at += 8 * abs(n_missing)
    return None


def _labels_from_catalog(
    path: Path, meta: Any, encoding: str | None, notes: list[Note]
) -> dict[str, dict[Any, str]]:
    """SAS keeps value labels in a catalog beside the file, under the names of formats."""
    import pyreadstat

    beside = [path.parent / f"{name}.sas7bcat" for name in (path.stem, "formats")]
    catalog = next(filter(Path.is_file, beside), None)
    if catalog is None:
        return {}
    try:
        formats = pyreadstat.read_sas7bcat(str(catalog), encoding=encoding)[1].value_labels
    except Exception as error:  # A damaged file can fail in any way at all.
        raise ValueError(
            f"The value labels in {catalog} cannot be read ({str(error)[:100]}). Get a new copy, "
            "or move it away to use the codes."
        ) from None
    notes.append(inferences.CatalogRead(catalog.name))
    # A column's format may end in a width, as REGION8. does.
    used = {name: re.sub(r"[\d.]+$", "", own) for name, own in meta.variable_to_label.items()}
    return {name: formats.get(own, {}) for name, own in used.items()}
