"""Type and encode the table that a model is to be fitted on."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from hfdp import _limits
from hfdp._messages import Message, Note
from hfdp._types import Floats
from hfdp._validation import check_length
from hfdp.data.blocks import Blocks
from hfdp.data.column_types import about_ends, type_columns
from hfdp.data.columns import Column
from hfdp.data.containers import is_dask
from hfdp.data.dataset import Dataset
from hfdp.data.encoding import as_covariate, encode_covariates, raw_covariates
from hfdp.data.feature_weights import blocks_of
from hfdp.data.matching import check_names
from hfdp.data.missing_codes import about_codes
from hfdp.data.protected import about_exempt, combinations_in, exempt_values
from hfdp.data.raw import RawTable
from hfdp.data.regrouping import Regrouping
from hfdp.data.schema import TableSchema
from hfdp.data.side_inputs import SideInputs


@dataclass(frozen=True)
class TableOptions:
    """An estimator's arguments that say how to read its table.

    `declared` has, for each kind, the columns that the user gave it. The next three are as in a
    `TableSchema`, though the groups have been through the `regrouping` already.
    """

    exempt: Any = None
    declared: Mapping[str, Any] = field(default_factory=dict)
    each: bool = False
    regrouping: Regrouping = ()
    sized: bool = False
    feature_weights: Mapping[Any, float] = field(default_factory=dict)


@dataclass(frozen=True)
class TrainingTable:
    """The encoded rows, which are `Blocks` if they are on Dask, and any warnings about them."""

    schema: TableSchema
    rows: Dataset | Blocks
    warnings: tuple[Note, ...] = ()


def read_training(X: Any, side: SideInputs, options: TableOptions) -> TrainingTable:
    """X is an array, a frame, a Dask collection or a `RawTable`."""
    if is_dask(X):
        return _read_dask(X, side, options)
    table = RawTable.of(X)
    features = _type_features(table, options)
    groups = side.groups(table.n_rows, options.exempt, each=options.each, sized=options.sized)
    covariates: Floats = np.empty((table.n_rows, 0))
    covariate_columns: tuple[Column, ...] = ()
    if side.covariates is not None:
        raw = raw_covariates(side.covariates)
        covariate_columns = tuple(map(as_covariate, type_columns(raw, {})))
        covariates = encode_covariates(raw, covariate_columns)
        check_length("covariates", len(covariates), table.n_rows)
    schema = _schema(features, covariate_columns, side, groups.names, options)
    check_groups(schema.group_names, schema.group_columns, table.n_rows, each=schema.each)
    rows = Dataset(schema.encode_features(table), groups, covariates)
    warnings = side.misaligned_with(X) + about_codes(features, rows.X.T)
    warnings += about_ends(features, options.declared)
    if schema.exempt and side.sensitive_features is not None:
        warnings += about_exempt(schema.exempt, combinations_in(side.sensitive_features))
    return TrainingTable(schema, rows, warnings)


def _read_dask(X: Any, side: SideInputs, options: TableOptions) -> TrainingTable:
    from hfdp.data.dask_survey import survey_partitions

    survey = survey_partitions(X, side, options.exempt, options.declared, each=options.each)
    schema = surveyed_schema(survey.table, side, survey.group_names, options)
    guarded = survey.encoded(schema)
    warnings = survey.warnings + about_codes(schema.features, guarded.glance.T)
    warnings += about_ends(schema.features, options.declared)
    if schema.exempt and side.sensitive_features is not None:
        warnings += about_exempt(schema.exempt, survey.combinations)
    return TrainingTable(schema, guarded.blocks, warnings)


def surveyed_schema(
    table: RawTable, side: SideInputs, group_names: tuple[Any, ...], options: TableOptions
) -> TableSchema:
    """For a table that is not in memory, from stand-ins that have its columns' different values."""
    schema = _schema(_type_features(table, options), (), side, group_names, options)
    check_groups(schema.group_names, schema.group_columns, table.n_rows, each=schema.each)
    return schema


def check_groups(
    names: tuple[Any, ...], columns: tuple[Any, ...], n_rows: int, *, each: bool
) -> None:
    """Columns that are counted on their own may have crossings of a single row."""
    if each and len(columns) > 1 and 0 < len(names) <= _limits.MAX_GROUPS:
        for column, values in zip(columns, zip(*names, strict=True), strict=True):
            _limits.check_groups(len(set(values)), n_rows, [column])
    else:
        _limits.check_groups(len(names), n_rows, columns)


def _type_features(table: RawTable, options: TableOptions) -> tuple[Column, ...]:
    if len(table.names) > _limits.MAX_COLUMNS:
        raise ValueError(
            f"X has {len(table.names):,} columns, and the limit is {_limits.MAX_COLUMNS:,}. Keep "
            "those that matter, or reduce them first."
        )
    check_names(table.names, "X")
    return type_columns(table, options.declared)


def _schema(
    features: tuple[Column, ...],
    covariates: tuple[Column, ...],
    side: SideInputs,
    group_names: tuple[Any, ...],
    options: TableOptions,
) -> TableSchema:
    exempt = tuple(exempt_values(options.exempt))
    if exempt and side.group_probabilities is not None:
        raise ValueError(
            Message(
                "{arg:exempt} cannot be combined with {arg:group_probabilities}. Give the exempt "
                "rows the groups' overall shares as their probabilities, which favours no group."
            )
        )
    return TableSchema(
        features,
        covariates,
        side.grouping,
        side.group_columns,
        group_names,
        exempt,
        options.each,
        options.regrouping,
        options.sized,
        blocks=blocks_of(options.feature_weights, [column.name for column in features]),
    )
