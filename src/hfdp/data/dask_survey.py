"""Find out what a Dask collection holds, in one pass from which only summaries leave a worker."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from hfdp import _limits
from hfdp._messages import Message, Note
from hfdp._types import Floats
from hfdp._validation import column_names
from hfdp.data.column_types import LEVELLED_KINDS, resolve_declarations
from hfdp.data.containers import is_dask
from hfdp.data.dask_blocks import DaskBlocks
from hfdp.data.dask_guard import Guarded, guard
from hfdp.data.dask_partitions import is_frame, is_shuffled, not_repeatable, partitions_of
from hfdp.data.dataset import Dataset
from hfdp.data.protected import combinations_in
from hfdp.data.raw import Census, FrameColumn, RawTable
from hfdp.data.schema import TableSchema
from hfdp.data.side_inputs import SideInputs
from hfdp.fairness.groups import Groups


class _Findings(NamedTuple):
    """What one partition reports: its groups, and for each column its census and levels."""

    n_rows: int
    group_names: tuple[Any, ...]
    any_exempt: bool
    combinations: list[tuple[Any, ...]]
    warnings: tuple[Note, ...]
    censuses: list[Census]
    distinct: list[pd.Series]


@dataclass(frozen=True)
class _SurveyedColumn(FrameColumn):
    """A column of which we have only the different values, and each partition's census."""

    censuses: Sequence[Census] = ()

    def census(self) -> Census:
        census = super().census()
        if all(own.categories is not None for own in self.censuses):
            ordered = all(own.ordered for own in self.censuses)
            return replace(census, categories=self._categories(), ordered=ordered, n_numbers=0)
        if not (census.n_numbers and census.n_words):
            return census
        return replace(
            census,
            n_numbers=sum(own.n_numbers for own in self.censuses),
            n_words=sum(own.n_words for own in self.censuses),
        )

    def _categories(self) -> list[Any]:
        """If each partition has its own, they are sorted, as pandas would have those of all."""
        lists = {tuple(own.categories or ()): None for own in self.censuses}
        every = list(dict.fromkeys(category for own in lists for category in own))
        if len(lists) > 1:
            with suppress(TypeError):
                every = sorted(every)
        return every


@dataclass(frozen=True)
class Survey:
    """What the pass has found. `table` is enough to type the columns, but has no rows to encode.

    `pairs` are the delayed partitions of X and of the groups, which may be `pinned` in memory.
    """

    X: Any
    groups: Any
    pairs: list[tuple[Any, Any]]
    pinned: bool
    table: RawTable
    findings: list[_Findings]

    @property
    def group_names(self) -> tuple[Any, ...]:
        return tuple(dict.fromkeys(name for own in self.findings for name in own.group_names))

    @property
    def combinations(self) -> list[tuple[Any, ...]]:
        """The different rows of the protected columns."""
        return list(dict.fromkeys(row for own in self.findings for row in own.combinations))

    @property
    def warnings(self) -> tuple[Note, ...]:
        """About an index that disagrees, from the first partition where it does."""
        return next((own.warnings for own in self.findings if own.warnings), ())

    def encoded(self, schema: TableSchema) -> Guarded:
        """Blocks that are each a `Dataset`, and whose labels will line up with X."""
        any_exempt = any(own.any_exempt for own in self.findings)
        encode = partial(encode_partition, schema, any_exempt)
        guarded = guard(self.pairs, encode, [own.n_rows for own in self.findings])
        if not is_frame(self.X):
            return guarded
        from hfdp.data.dask_alignment import line_up, line_up_pinned

        features = partial(_encode_features, schema)
        if self.pinned:
            as_series = line_up_pinned(self.X, guarded, features)
        else:
            as_series = line_up(self.X, self.groups, guarded, encode, features)
        return replace(guarded, blocks=replace(guarded.blocks, as_series=as_series))


def survey_partitions(
    X: Any, side: SideInputs, exempt: Any, declared: Mapping[str, Any], *, each: bool = False
) -> Survey:
    """Find the groups and the columns' levels."""
    _check_inputs(X, side)
    names, groups = column_names(X, X.shape[1]), side.sensitive_features
    declarations = resolve_declarations(declared, names)
    levelled = [j for j, own in declarations.items() if own.kind in LEVELLED_KINDS]
    pairs = _paired_partitions(X, groups)
    pinned = any(is_shuffled(own) for own in (X, groups) if own is not None)
    if pinned:
        if not is_frame(X):
            raise not_repeatable()
        from hfdp.data.dask_alignment import pin

        pairs = pin(X, pairs)
    reads = [partial(_survey, exempt, each, names, levelled, at) for at in range(len(pairs))]
    findings = DaskBlocks(pairs, reads).compute()
    filled = [own for own in findings if own.n_rows]
    if not any(own.group_names for own in filled):
        raise ValueError("X has no rows that count towards the bound. Check the table and exempt.")
    columns = [
        _SurveyedColumn(
            name,
            _joined([own.distinct[j] for own in filled]),
            censuses=[own.censuses[j] for own in filled],
        )
        for j, name in enumerate(names)
    ]
    table = RawTable(names, sum(own.n_rows for own in filled), columns)
    return Survey(X, groups, pairs, pinned, table, findings)


def _check_inputs(X: Any, side: SideInputs) -> None:
    for name in ("group_probabilities", "covariates", "sample_weight"):
        if getattr(side, name) is not None:
            raise ValueError(f"{name} cannot be combined with a Dask collection. Fit in memory.")
    groups = side.sensitive_features
    if getattr(X, "ndim", None) != 2 or not (groups is None or is_dask(groups)):
        raise ValueError(
            "With Dask, X must have rows and columns, and sensitive_features must be a Dask "
            "collection with the same partitions, such as a column of the same frame."
        )


def _paired_partitions(X: Any, groups: Any) -> list[tuple[Any, Any]]:
    both_arrays = groups is not None and not is_frame(X) and not is_frame(groups)
    # A length that Dask does not know is NaN, which equals nothing.
    if both_arrays and X.shape[0] == groups.shape[0]:
        groups = groups.rechunk({0: X.chunks[0]})
    own = partitions_of(X)
    others = [None] * len(own) if groups is None else partitions_of(groups)
    if len(others) != len(own):
        raise ValueError(
            f"X has {len(own)} partitions and sensitive_features has {len(others)}. Take both "
            "from one frame, or repartition them alike."
        )
    return list(zip(own, others, strict=True))


def _survey(
    exempt: Any, each: bool, names: list[Any], levelled: list[int], at: int, pair: tuple[Any, Any]
) -> _Findings:
    X, values = pair
    try:
        groups = _groups(len(X), values, exempt, each)
    except ValueError as error:
        template = "In partition {at}: {cause}"
        raise ValueError(Message(template, at=at, cause=error.args[0])) from None
    censuses, distinct = [], []
    for j, (_, cells) in enumerate(pd.DataFrame(X).items()):
        censuses.append(FrameColumn(names[j], cells).census())
        if cells.dtype.kind in "iuf" and j not in levelled:
            distinct.append(cells.head(0))
        else:
            distinct.append(cells.dropna().drop_duplicates().head(_limits.MAX_LEVELS + 1))
    is_asked = exempt is not None and values is not None and len(X)
    return _Findings(
        len(X),
        groups.names[: _limits.MAX_GROUPS + 1],
        groups.exempt,
        combinations_in(values)[: 2 * _limits.MAX_GROUPS] if is_asked else [],
        SideInputs(values).misaligned_with(X),
        censuses,
        distinct,
    )


def _joined(distinct: list[pd.Series]) -> pd.Series:
    """A partition without values says nothing of their type."""
    return pd.concat([own for own in distinct if len(own)] or distinct[:1]).drop_duplicates()


def _groups(n_rows: int, values: Any, exempt: Any, each: bool) -> Groups:
    if n_rows == 0 and (values is None or len(values) == 0):
        return Groups(np.zeros(0, np.int64), ())
    return SideInputs(values).groups(n_rows, exempt, each=each)


def _encode_features(schema: TableSchema, X: Any) -> Floats:
    if not isinstance(X, RawTable) and len(X) == 0:
        return np.empty(X.shape)
    return schema.encode_features(RawTable.of(X))


def encode_partition(schema: TableSchema, any_exempt: bool, pair: tuple[Any, Any]) -> Dataset:
    """A partition of X with that of the groups, numbered as in the whole table."""
    X = _encode_features(schema, pair[0])
    groups = _groups(len(X), pair[1], schema.exempt, schema.each)
    if groups.exempt and not any_exempt:
        raise not_repeatable()
    groups = replace(groups.among(schema.group_names), exempt=any_exempt)
    return Dataset(X, groups, np.empty((len(X), 0)))
