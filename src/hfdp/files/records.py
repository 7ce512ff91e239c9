"""Read JSON Lines, or one JSON list of records, into a table."""

import io
import json
import re
from functools import cache
from typing import Any

import numpy as np
import pandas as pd

from hfdp import _limits
from hfdp._messages import Note
from hfdp.files.cells import lossless_text
from hfdp.files.table import Table, headings_of, squeeze, tidy

_REMARK = re.compile(r"^[ \t]*(?://|```).*", re.MULTILINE)


def is_json(text: str) -> bool:
    """Whether the text starts as a record or a list of records does."""
    return "".join(_REMARK.sub("", text[:2000]).split()).startswith(('{"', '[{"'))


def read_json(text: str, notes: list[Note]) -> Table:
    """A row for each record, and a column for each field that any of them has."""
    text = _REMARK.sub("", text)
    whole = text.lstrip().startswith("[")
    records: list[dict[str, Any]] = []
    places: list[int] = []
    for number, line in enumerate([text] if whole else io.StringIO(text, newline=None), start=1):
        if line.strip():
            try:
                found = json.loads(line)
            except (ValueError, RecursionError) as error:
                if whole and isinstance(error, json.JSONDecodeError):
                    raise ValueError(
                        f"The JSON has a mistake on line {error.lineno} ({error.msg}). Correct it."
                    ) from None
                found = None
            found = found if whole and found else [found]
            if not all(isinstance(record, dict) for record in found):
                raise ValueError(
                    f"Line {number} is not a whole JSON object. Put one record on each line."
                )
            records += found
            places += range(1, len(found) + 1) if whole else [number]
    # The first spelling of a name stands for the others.
    names: dict[str, str] = {}
    keys = list(dict.fromkeys(key for record in records for key in record))
    for key in keys:
        names.setdefault(squeeze(key), tidy(lossless_text(key)))
    if len(names) > _limits.MAX_COLUMNS:
        raise ValueError(f"The records have more than the limit of {_limits.MAX_COLUMNS:,} fields.")
    column_of = cache(lambda key: names[squeeze(key)])
    rows = [{column_of(key): lossless_text(v) for key, v in record.items()} for record in records]
    for row, record, place in zip(rows, records, places, strict=True):
        if len(row) < len(record):
            raise ValueError(
                f"Record {place} has two fields named alike but for case or spaces. Rename one."
            )
    cells = pd.DataFrame(rows, columns=list(names.values())).fillna("")
    unit, headings = "record" if whole else "line", headings_of(reversed(keys))
    return Table(cells, np.array(places), unit, notes=notes, headings=headings)
