"""Columns that tell rows, people or places apart, by their names."""

import re

import numpy as np

from hfdp._messages import Note
from hfdp.files.parsing import CellParser
from hfdp.files.table import Table
from hfdp.results.formatting import name_words
from hfdp.results.notes import RowsShareIdentifier

_PEOPLE = (
    "applicant|client|cust|customer|emp|employee|member|participant|passenger|patient|person|"
    "record|resp|respondent|response|student|subj|subject|user|usubj"
)
_THINGS = "account|acct|case|contract|hh|household|loan|order|policy|row|serial"
_PLACES = "branch|cent(er|re)|clinic|collector|interviewer|school|site|store|study"
_NUMBERED = "id|identifier|num|number|no|nr|nbr|key|code|ref"

_IDENTIFIER = re.compile(
    r"^(id|uuid|guid)\b|\b(id|identifier|uuid|guid|key|index|nbr|no|nr|number|phone)$|^unnamed"
    rf"|^seqn$|^({_PEOPLE}|{_THINGS}) ?({_NUMBERED})$"
)
_CODE = re.compile(rf"^id\b|\b(id|identifier|code)$|^({_PLACES})id$")
_PERSON = re.compile(
    rf"(unique )?({_PEOPLE}) ?(id|identifier|num|number|no|nr|nbr)|id( ({_PEOPLE}))?|seqn"
    r"|(prolific )?pid"
)
"""These three are tried on `name_words`."""

_NAMES_AN_IDENTIFIER = re.compile(r"\b(identifier|identification (number|code)|id)\b", re.I)
_MOST_LABEL_WORDS = 6

_FEWEST_PEOPLE, _MOST_OF_ONE = 10, 0.2
"""With fewer values than this, or one in a greater share of the rows, a column has kinds."""


def names_rows(table: Table, name: str) -> bool:
    """Whether a column's name or label is that of an identifier."""
    return bool(_IDENTIFIER.search(name_words(name))) or _is_labelled_so(table, name)


def names_codes(table: Table, name: str) -> bool:
    """Whether it is that of a code, which many rows may share."""
    return bool(_CODE.search(name_words(name))) or _is_labelled_so(table, name)


def _is_labelled_so(table: Table, name: str) -> bool:
    """A long label is a question, which may speak of anything."""
    label = table.labels.get(name, "")
    return len(label.split()) <= _MOST_LABEL_WORDS and bool(_NAMES_AN_IDENTIFIER.search(label))


def about_repeats(parser: CellParser) -> list[Note]:
    """A warning if a column that tells people apart has some in several rows."""
    for name in parser.table.cells:
        texts = name, parser.table.labels.get(name, "")
        if any(_PERSON.fullmatch(name_words(text)) for text in texts):
            column = parser.column(name)
            counts = np.bincount(column.codes)[~column.absent]
            if len(counts) >= _FEWEST_PEOPLE and 1 < counts.max() <= _MOST_OF_ONE * counts.sum():
                return [RowsShareIdentifier(name, len(counts), int(counts.sum()))]
    return []
