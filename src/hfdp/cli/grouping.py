"""From a file and the flags to the groups, the weights and the bound, for every command."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from hfdp._messages import listing
from hfdp._types import Floats, Ints
from hfdp.cli import remarks
from hfdp.cli.requests import AuditRequest, ModelFlags
from hfdp.cli.terms import flag
from hfdp.data.regrouping import Bands, Pool, Regrouping, regrouped
from hfdp.data.weights import check_weights
from hfdp.files.cells import cell_text
from hfdp.files.parsing import CellParser
from hfdp.files.table import Table, fold, squeeze

GroupFlags = ModelFlags | AuditRequest


@dataclass(frozen=True)
class ProtectedColumns:
    """The `frame` of the groups after any `regrouping`, and its `exempt` values."""

    frame: pd.DataFrame
    exempt: list[Any]
    regrouping: Regrouping = ()


def read_groups(
    parser: CellParser,
    names: list[str],
    exempt: list[str],
    known: list[list[str]] | None = None,
    weights: Ints | None = None,
) -> tuple[pd.DataFrame, list[Any]]:
    """The protected columns, and their exempt values: those asked for, and a missing one.

    Each column's values take the spelling in `known`, if that is given. `weights` say how many
    rows of a larger table each of these stands for.
    """
    pairs = zip(names, known or [[]] * len(names), strict=True)
    frame = pd.DataFrame({name: parser.categories(name, own) for name, own in pairs})
    weights = np.ones(len(frame), dtype=np.int64) if weights is None else weights
    for name, absent in frame.isna().items():
        if absent.any():
            markers = tuple(parser.markers_in(name))
            parser.table.note(remarks.RowsWithoutGroup(int(weights[absent].sum()), name, markers))
    present = [(name, value) for name in names for value in frame[name].dropna().unique()]
    values: list[Any] = [np.nan]
    for asked in exempt:
        found = [value for name, value in present if parser.means(name, value, asked)]
        if found:
            count = int(weights[frame.isin(found).any(axis=1)].sum())
            parser.table.note(remarks.GroupExempted(count, found[0]))
        elif parser.options.missing.isdisjoint({fold(asked), squeeze(asked)}):
            others = listing([value for _, value in present], 20)
            raise ValueError(f"--exempt {asked!r} is no group's value. There are {others}.")
        values += found
    return frame, values


def with_numbers(
    parser: CellParser, frame: pd.DataFrame, banded: Collection[str], exempt: Sequence[Any]
) -> pd.DataFrame:
    """The groups with the `banded` columns as numbers. An exempt value need not be one."""
    markers = parser.options.missing | {fold(cell_text(value)) for value in exempt} - {""}
    lenient = CellParser(parser.table, replace(parser.options, missing=markers))
    return frame.assign(**{name: lenient.numbers(name) for name in banded})


def read_protected(parser: CellParser, names: list[str], request: GroupFlags) -> ProtectedColumns:
    frame, exempt = read_groups(parser, names, request.exempt or [])
    steps: list[Bands | Pool] = [_bands(parser.table, names, own) for own in request.bands or []]
    frame = with_numbers(parser, frame, [step.column for step in steps], exempt)
    frame = regrouped(frame, tuple(steps), exempt)
    if request.pool_under is not None:
        pools = (Pool.of(values, request.pool_under, exempt) for _, values in frame.items())
        if used := tuple(own for own in pools if len(own.rare) > 1):
            frame = regrouped(frame, used, exempt)
        else:
            parser.table.note(remarks.NothingPooled(request.pool_under))
        steps += used
    return ProtectedColumns(frame, exempt, tuple(steps))


def _bands(table: Table, names: list[str], item: str) -> Bands:
    name, _, listed = item.rpartition("=")
    try:
        cuts = tuple(map(float, listed.split(",")))
    except ValueError:
        cuts = ()
    if not (name and cuts and np.isfinite(cuts).all() and (np.diff(cuts) > 0).all()):
        raise ValueError(f"--bands takes rising numbers, as in age=30,50, not {item!r}.")
    if (column := table.find(name)) not in names:
        raise ValueError(f"--bands cuts a protected column. Add --group {column!r}.")
    return Bands(column, cuts)


def weight_column(table: Table, asked: str | None, of_model: str | None = None) -> str | None:
    """The one that --weight names, or else the model's, or else the one that the file declares."""
    if asked is not None:
        return table.find(asked) if asked else None
    return table.find(of_model) if of_model and table.has(of_model) else table.weight


def read_weights(
    parser: CellParser, name: str | None, asked: str | None, *, was_declared: bool = False
) -> Floats | None:
    """`asked` is the flag. Where this file declares the weight, or the fit's file did, a missing or
    negative one is 0, as it is to SPSS."""
    if name is None:
        return None
    numbers, is_declared = parser.numbers(name), name == parser.table.weight
    is_lenient = not asked and (is_declared or was_declared)
    weights = check_weights(np.fmax(numbers, 0) if is_lenient else numbers, len(numbers))
    source = "" if asked else "the file declares" if is_declared else "in the fit"
    parser.table.note(remarks.WeightsUsed(name, int(np.sum(weights == 0)), source))
    if n_unusable := int(np.sum(~(numbers >= 0))):
        parser.table.note(remarks.WeightsTakenAsZero(n_unusable))
    return weights


def bound_arguments(request: GroupFlags, table: Table) -> dict[str, Any]:
    """The library's arguments for the bound, without any limits on the size."""
    names = ("min_parity", "min_balance")
    limits = {name: _limit(name, getattr(request, name), table) for name in names}
    return limits | {"epsilon": request.epsilon, "protect": request.protect}


def _limit(field: str, text: str | None, table: Table) -> float | dict[str, float] | None:
    if text is None:
        return None
    pairs = [item.rpartition("=") for item in text.split(",")] if "=" in text else []
    try:
        if not pairs:
            return float(text)
        limits = [float(value) for _, _, value in pairs]
    except ValueError:
        raise ValueError(
            f"{flag(field)} takes a number, or one for each protected column as in "
            f"sex=0.95,race=0.8, not {text!r}."
        ) from None
    return dict(zip((table.find(name) for name, _, _ in pairs), limits, strict=True))
