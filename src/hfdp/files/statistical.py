"""Read SPSS, Stata and SAS files, with their labels and their declared missing values."""

import io
import re
from collections import Counter
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from hfdp import _limits
from hfdp._messages import Note
from hfdp.files import inferences
from hfdp.files.cells import TEXT, lossless_text
from hfdp.files.formats import Format
from hfdp.files.grid import unique
from hfdp.files.table import ReadOptions, Table, aliases_of, fold, headings_of, squeeze, tidy

# Labels on this share of a column's values make it categories. A scale's ends and middle are fewer.
_MOSTLY_LABELLED = 0.75


@dataclass(frozen=True)
class _Variable:
    """One column as the file has it: each row's position among its distinct `values`, or -1.

    `labels` has the text of each code that has a label. The codes in `missing` mean that there is
    no value, by the file's word or the user's.
    """

    positions: np.ndarray
    values: list[Any]
    labels: dict[Any, str]
    missing: set[Any]
    is_ordinal: bool

    @property
    def answers(self) -> list[Any]:
        return [value for value in self.values if value not in self.missing]

    @property
    def labelled_answers(self) -> list[Any]:
        return [code for code in self.labels if code not in self.missing]

    @property
    def is_categorical(self) -> bool:
        """Whether its values are codes for the labels, and not numbers of which some have one."""
        answers = self.answers
        labelled = [self.labels[code] for code in answers if code in self.labels]
        if self.is_ordinal and labelled and len(labelled) == len(answers):
            return True
        n_worded = sum(self.labels.get(code, _text(code)) != _text(code) for code in answers)
        return n_worded > 0 and n_worded >= _MOSTLY_LABELLED * len(answers)

    def label(self, code: Any) -> str:
        return self.labels.get(code) or _text(code)


def read_statistical(data: bytes, kind: Format, path: Path, options: ReadOptions) -> Table:
    """Categories hold their labels, and numbers their values. `path` leads to SAS's labels."""
    frame, meta = _read(data, kind, options.encoding)
    if frame.empty:
        raise ValueError(f"The {kind.value} file has no rows. Check the file.")
    notes: list[Note] = []
    value_labels = meta.variable_value_labels
    if kind in (Format.SAS, Format.SAS_TRANSPORT):
        value_labels = _labels_from_catalog(path, meta, notes)
    table = Table(pd.DataFrame(), np.arange(1, len(frame) + 1), "row", notes=notes)
    columns, n_missing = {}, {}
    for name, (own, cells) in zip(unique(list(map(tidy, frame))), frame.items(), strict=True):
        if label := tidy(meta.column_names_to_labels.get(own) or ""):
            table.labels[name] = label
        variable = _variable(cells, value_labels.get(own, {}), meta, options)
        columns[name] = _add_column(table, name, cells, variable)
        absent = [i for i, value in enumerate(variable.values) if value in variable.missing]
        if absent:
            n_missing[name] = int(np.isin(variable.positions, absent).sum())
    table.cells, table.headings = pd.DataFrame(columns), headings_of(frame)
    table.aliases = aliases_of([(label, name) for name, label in table.labels.items()])
    _note_labels(table)
    if n_missing:
        table.note(inferences.MissingCodes(tuple(n_missing), sum(n_missing.values())))
    return table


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
    settings: dict[str, Any] = {}
    if kind is not Format.SPSS_PORTABLE:
        settings["encoding"] = encoding
    if kind in (Format.SPSS, Format.STATA, Format.SAS):
        settings["user_missing"] = True

    def read(**more: bool) -> tuple[pd.DataFrame, Any]:
        return readers[kind](io.BytesIO(data), **settings, **more)

    try:
        meta = read(metadataonly=True)[1]
        n_cells = (meta.number_rows or 0) * meta.number_columns
        if meta.number_columns <= _limits.MAX_COLUMNS and n_cells <= _limits.MAX_UNPACKED_BYTES / 8:
            try:
                return read()
            except (OverflowError, ValueError):
                # A missing code in a column of dates may be no possible date.
                return read(disable_datetime_conversion=True)
    except Exception as error:  # A damaged file can fail in any way at all.
        raise ValueError(
            f"The {kind.value} file cannot be read ({str(error)[:100]}). Get a new copy, name its "
            "encoding with --encoding, or save it as CSV."
        ) from None
    raise ValueError(
        f"The {kind.value} file has {meta.number_columns:,} columns and {n_cells:,} cells, past "
        "the limit for one file in memory. Keep only the columns that you need."
    )


def _labels_from_catalog(path: Path, meta: Any, notes: list[Note]) -> dict[str, dict[Any, str]]:
    """SAS keeps value labels in a catalog beside the file, under the names of formats."""
    import pyreadstat

    beside = [path.parent / f"{name}.sas7bcat" for name in (path.stem, "formats")]
    catalog = next(filter(Path.is_file, beside), None)
    if catalog is None:
        return {}
    try:
        formats = pyreadstat.read_sas7bcat(str(catalog))[1].value_labels
    except Exception as error:  # A damaged file can fail in any way at all.
        raise ValueError(
            f"The value labels in {catalog} cannot be read ({str(error)[:100]}). Get a new copy, "
            "or move it away to use the codes."
        ) from None
    notes.append(inferences.CatalogRead(catalog.name))
    # A column's format may end in a width, as REGION8. does.
    used = {name: re.sub(r"[\d.]+$", "", own) for name, own in meta.variable_to_label.items()}
    return {name: formats.get(own, {}) for name, own in used.items()}


def _variable(
    cells: pd.Series, labels: dict[Any, str], meta: Any, options: ReadOptions
) -> _Variable:
    positions, distinct = pd.factorize(cells)
    values = distinct.tolist()
    ranges = meta.missing_ranges.get(cells.name, [])
    is_text = meta.readstat_variable_types.get(cells.name) == "string"
    has_letters = not is_text and pd.api.types.is_object_dtype(cells)

    def is_missing(code: Any) -> bool:
        if isinstance(code, str):
            # Among numbers, a letter is one of the missing values .a to .z of Stata and SAS.
            return not is_text or any(code == span["lo"] for span in ranges)
        if not isinstance(code, int | float) or is_text:
            return False
        given = bool(labels) and code in options.missing_numbers
        return given or any(span["lo"] <= code <= span["hi"] for span in ranges)

    declares = ranges or labels or has_letters
    missing = set(filter(is_missing, [*values, *labels])) if declares else set()
    if not is_text:
        values, missing = list(map(_dotted, values)), set(map(_dotted, missing))
        labels = {_dotted(code): label for code, label in labels.items()}
    is_ordinal = meta.variable_measure.get(cells.name) == "ordinal"
    return _Variable(positions, values, _distinct(labels), missing, is_ordinal)


def _dotted(code: Any) -> Any:
    return f".{code}" if isinstance(code, str) else code


def _text(code: Any) -> str:
    return tidy(lossless_text(code))


def _distinct(labels: dict[Any, str]) -> dict[Any, str]:
    """Tidy labels. One that several codes share has the code added, so that they stay apart."""
    counts = Counter(map(squeeze, labels.values()))
    return {
        code: tidy(label) if counts[squeeze(label)] == 1 else f"{tidy(label)} ({_text(code)})"
        for code, label in labels.items()
        if tidy(label)
    }


def _add_column(table: Table, name: str, cells: pd.Series, variable: _Variable) -> pd.Series:
    """The column's cells. What else there is to know of it is put in `table`."""
    as_text = variable.label if variable.is_categorical else _text
    if variable.labelled_answers:
        table.value_labels[name] = {_text(code): label for code, label in variable.labels.items()}
    if variable.missing:
        table.declared_missing[name] = frozenset(fold(as_text(code)) for code in variable.missing)
    if variable.is_categorical:
        table.categorical.append(name)
    elif cells.dtype.kind in "iufmM" and variable.missing.isdisjoint(variable.values):
        is_whole = cells.dtype.kind == "f" and _all_whole(cells.dropna())
        return cells.astype("int64[pyarrow]") if is_whole else cells
    texts = np.array([*map(as_text, variable.values), None], dtype=object)[variable.positions]
    if variable.is_categorical and variable.is_ordinal:
        codes = sorted({*variable.answers, *variable.labelled_answers}) + list(variable.missing)
        levels = list(dict.fromkeys(map(as_text, codes)))
        return pd.Series(pd.Categorical(texts, levels, ordered=True))
    return pd.Series(texts, dtype=TEXT).fillna("")


def _all_whole(numbers: pd.Series) -> bool:
    """These formats store most whole numbers as floats."""
    return bool((numbers.abs() < 2**53).all() and (numbers % 1 == 0).all())


def _note_labels(table: Table) -> None:
    ordered = [name for name in table.categorical if table.cells[name].dtype == "category"]
    partly = [name for name in table.value_labels if name not in table.categorical]
    if table.categorical:
        table.note(inferences.ValueLabelsUsed(tuple(table.categorical)))
    if ordered:
        table.note(inferences.OrderedByCode(tuple(ordered)))
    if partly:
        table.note(inferences.PartlyLabelled(tuple(partly)))
