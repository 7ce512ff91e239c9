"""Read the rows for a rule that is to be written as SQL, with their own names and values."""

from typing import Any

import pandas as pd
from numpy.typing import ArrayLike
from sklearn.utils.validation import check_is_fitted

from hfdp.data.containers import plain_cells
from hfdp.data.dataset import Dataset
from hfdp.data.matching import match_names
from hfdp.data.protected import as_frame
from hfdp.data.raw import RawTable
from hfdp.data.schema import TableSchema
from hfdp.data.side_inputs import SideInputs
from hfdp.estimators.base import FairClusterer, read_to_count
from hfdp.explain.sql.sources import ProtectedSource, SourceColumn, Sources, spellings_of


def read_with_sources(
    model: FairClusterer, X: ArrayLike, side: SideInputs
) -> tuple[Dataset, Sources]:
    """A blind model's rows may lack their groups. None of them is then counted."""
    check_is_fitted(model)
    schema, is_blind = model._result.schema, model._result.is_blind
    data = read_to_count(model, X, side, need_groups=not is_blind)
    if side.grouping is None and len(schema.group_names) > 1:
        data = data.without_groups()
    features = _features(schema, X, data)
    if schema.uncertain:
        return data, Sources(features, probabilities=list(map(SourceColumn, schema.group_names)))
    if side.sensitive_features is None:
        return data, Sources(features)
    return data, Sources(features, _protected(schema, side.sensitive_features))


def _features(schema: TableSchema, X: Any, data: Dataset) -> list[SourceColumn]:
    """A flag is read from its column of ticks, if X has that."""
    table, found = RawTable.of(schema.with_flags(X)).matched_to(schema.features), []
    given = RawTable.of(X) if schema.boxes else table
    of_flag = {name: own for own in schema.boxes if own.column in given.names for name in own.names}
    for j, column in enumerate(schema.features):
        if boxes := of_flag.get(column.name):
            lists = given.column(given.names.index(boxes.column)).categories(None).dropna()
            found.append(SourceColumn.of_flag(boxes.column, boxes, column.name, lists.unique()))
        else:
            raw = table.column(j)
            cells = raw.categories(None) if column.levels else pd.Series()
            found.append(SourceColumn(raw.name, spellings_of(column.levels, cells, data.X[:, j])))
    return found


def _protected(schema: TableSchema, groups: Any) -> list[ProtectedSource]:
    """A column without a name here has that of the fit, or else that of the argument."""
    frame, known, found = as_frame(groups, "sensitive_features"), list(schema.group_columns), []
    if len(known) > 1 and isinstance(groups, pd.DataFrame):
        frame = frame.iloc[:, match_names(list(frame), known, "sensitive_features") or slice(None)]
    for j, (name, cells) in enumerate(frame.items()):
        unnamed = "sensitive_features" + f"_{j}" * (len(known) > 1)
        name = next((n for n in (name, known[j]) if isinstance(n, str)), unnamed)
        found.append(ProtectedSource.of(schema, j, name, plain_cells(cells), plain_cells(cells)))
    return found
