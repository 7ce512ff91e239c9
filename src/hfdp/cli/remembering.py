"""What a model keeps of how its file was read, so that the same rows in any format read alike."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import compress

from hfdp._messages import Note
from hfdp.cli.remarks import CodesAsInFit, CodesNewToModel
from hfdp.cli.showing import Showing
from hfdp.files.flags import add_flags
from hfdp.files.inferences import NoAnswerCodes
from hfdp.files.parsing import CellParser
from hfdp.files.table import Table, fold
from hfdp.results.storage import SavedModel


def remember(model: SavedModel, table: Table, names: Sequence[str]) -> SavedModel:
    """The model with what the table says of the columns that it uses."""
    used = {*names, *(boxes.column for boxes in model.result.schema.boxes)}
    missing = table.declared_missing
    return replace(
        model,
        headings={name: own for name, own in table.headings.items() if name in used},
        value_labels={name: own for name, own in table.value_labels.items() if name in used},
        declared_missing={name: sorted(own) for name, own in missing.items() if name in used},
        decimal=next(iter(table.decimal_marks)) if len(table.decimal_marks) == 1 else None,
    )


def with_showing(model: SavedModel, table: Table, showing: Showing) -> SavedModel:
    """The model with what its report showed beside the features, and how that was read."""
    sources = [table.flags[name].column if name in table.flags else name for name in showing.names]
    shown = {*sources, *(name for columns in showing.amounts.values() for name in columns)}
    used = {*shown, *showing.names, *model.result.schema.feature_types}
    codes = {name: labels for name, labels in table.value_labels.items() if name in shown}
    gaps = {name: sorted(texts) for name, texts in table.declared_missing.items() if name in shown}
    columns = showing.described.columns if showing.described else ()
    return replace(
        model,
        described=list(dict.fromkeys(sources)),
        scales=[column for column in columns if column.kind == "ordinal"],
        amounts=showing.amounts,
        column_labels={name: text for name, text in showing.labels.items() if name in used},
        value_labels=codes | model.value_labels,
        declared_missing=gaps | model.declared_missing,
    )


def about_codes(table: Table, model: SavedModel) -> list[Note]:
    """Where only their labels say that codes are no answer, which not every fit has gone by."""
    notes = [note for note in table.notes if isinstance(note, NoAnswerCodes)]
    used = model.result.schema.feature_types.keys() - model.declared_missing.keys()
    new = tuple(name for note in notes for name in note.columns if name in used)
    return [CodesNewToModel(new)] if new else []


def as_in_fit(parser: CellParser, model: SavedModel, renamed: Mapping[str, str]) -> CellParser:
    """A parser that goes by the fit's file wherever this one says nothing.

    Some of the model's columns may have been `renamed`.
    """
    table, coded = parser.table, []
    for saved in {**model.value_labels, **model.declared_missing}:
        if not table.has(renamed.get(saved, saved)):
            continue
        name = table.find(renamed.get(saved, saved))
        if name in table.value_labels or name in table.declared_missing:
            continue
        labels, missing = model.value_labels.get(saved, {}), model.declared_missing.get(saved, ())
        absent = {*missing}
        if _has_codes(parser, name, labels, absent):
            pairs = [(code, fold(label)) for code, label in labels.items()]
            absent |= {text for pair in pairs if not absent.isdisjoint(pair) for text in pair}
            table.value_labels[name] = dict(labels)
            coded.append(name)
        table.declared_missing[name] = frozenset(absent)
    if coded:
        table.note(CodesAsInFit(tuple(coded)))
    parser = CellParser(table, replace(parser.options, earlier_decimal=model.decimal))
    for boxes in model.result.schema.boxes:
        # A table that has the flags already needs no lists.
        if table.has(boxes.column) and not any(map(table.has, boxes.names)):
            add_flags(parser, boxes)
    return parser


def _has_codes(parser: CellParser, name: str, labels: Mapping[str, str], absent: set[str]) -> bool:
    """Whether a column has anything but the labels themselves, which may be numbers too."""
    column = parser.column(name)
    values = set(map(fold, compress(column.values, ~column.absent)))
    return bool(labels) and not values <= absent | set(map(fold, labels.values()))
