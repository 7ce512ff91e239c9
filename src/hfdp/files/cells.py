"""Give typed values of any kind as text."""

import datetime
import json
import re
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

TEXT = "string[pyarrow]"

NOT_CONVERTED = (ValueError, TypeError, OverflowError, LookupError, RuntimeError, OSError)
"""What pandas and Arrow raise for a value that they cannot convert, or a time zone they lack."""

_UNWRITABLE = re.compile("[\0\ud800-\udfff]")


def cell_text(value: object) -> str:
    """A typed value as it would stand in a text file."""
    if isinstance(value, float) and value.is_integer():
        return str(int(value))
    return _any_text(value)


def lossless_text(value: Any) -> str:
    """A typed value as text that reads back as the same value."""
    if isinstance(value, float):
        text = str(int(value)) if value.is_integer() and abs(value) < 1e16 else repr(float(value))
        # With exactly three decimals, the point could be taken for a separator of thousands.
        return f"{text}0" if re.fullmatch(r"-?[1-9]\d{0,2}\.\d{3}", text) else text
    if isinstance(value, datetime.date | datetime.time):
        return value.isoformat()
    return _any_text(value)


def column_text(column: pd.Series) -> pd.Series:
    """Any column as text that UTF-8 can hold, with "" for a missing value."""
    if not _holds_objects(column):
        try:
            text = column.astype(TEXT).fillna("")
            if not text.str.contains("\0", regex=False).any():
                return text
        except NOT_CONVERTED:
            pass
    return pd.Series(list(map(_any_text, _values(column))), index=column.index, dtype=TEXT)


def _holds_objects(column: pd.Series) -> bool:
    """Whether cells may be lists, records or bytes, which pandas abbreviates or cannot convert."""
    dtype = column.dtype
    if isinstance(dtype, pd.CategoricalDtype):
        return _holds_objects(dtype.categories.to_series())
    if isinstance(dtype, pd.ArrowDtype):
        return dtype.kind in "OS"
    return pd.api.types.is_object_dtype(dtype) and pd.api.types.infer_dtype(column) != "string"


def _values(column: pd.Series) -> list[Any]:
    """The cells as Python's objects. Arrow words the times that Python cannot hold."""
    try:
        if isinstance(column.dtype, pd.ArrowDtype):
            return list(pa.array(column).to_pylist())
        return column.astype(object).tolist()
    except NOT_CONVERTED:
        stored = pa.array(column)
        # Each slice is shown as a list of one value, in brackets.
        shown = (" ".join(stored[i : i + 1].to_string().split()) for i in range(len(stored)))
        return [None if text == "[ null ]" else text[2:-2] for text in shown]


def _any_text(value: Any) -> str:
    if isinstance(value, str):
        text = value
    elif isinstance(value, bytes):
        text = value.decode(errors="backslashreplace")
    elif isinstance(value, dict | list | tuple | np.ndarray):
        text = json.dumps(value, ensure_ascii=False, default=_json_value)
    else:
        text = "" if pd.isna(value) is True else str(value)
    return _UNWRITABLE.sub(lambda found: ascii(found[0])[1:-1], text)


def _json_value(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        return list(value)
    return value.item() if isinstance(value, np.number | np.bool_) else _any_text(value)
