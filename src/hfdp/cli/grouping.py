"""From the flags that speak of the groups to the groups and the bound, for `fit` and `audit`."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from hfdp._types import Floats
from hfdp.cli import remarks, table_input
from hfdp.cli.requests import AuditRequest, ModelFlags
from hfdp.cli.terms import flag
from hfdp.data.regrouping import Bands, Pool, Regrouping, regrouped
from hfdp.data.weights import check_weights
from hfdp.files.parsing import CellParser
from hfdp.files.table import Table

GroupFlags = ModelFlags | AuditRequest


@dataclass(frozen=True)
class ProtectedColumns:
    """The `frame` of the groups after any `regrouping`, and its `exempt` values."""

    frame: pd.DataFrame
    exempt: list[Any]
    regrouping: Regrouping = ()


def read_protected(parser: CellParser, names: list[str], request: GroupFlags) -> ProtectedColumns:
    frame, exempt = table_input.read_groups(parser, names, request.exempt or [])
    steps: list[Bands | Pool] = [_bands(parser.table, names, own) for own in request.bands or []]
    for step in steps:
        # An exempt number, such as 0 for an unknown age, must not vanish into a band.
        is_exempt = frame[step.column].isna() | frame[step.column].isin(exempt)
        frame[step.column] = np.where(is_exempt, np.nan, parser.numbers(step.column))
    frame = regrouped(frame, tuple(steps))
    if request.pool_under is not None:
        pools = (Pool.of(values, request.pool_under, exempt) for _, values in frame.items())
        if used := tuple(own for own in pools if len(own.rare) > 1):
            frame = regrouped(frame, used)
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


def read_weights(parser: CellParser, column: str | None) -> Floats | None:
    if column is None:
        return None
    name = parser.table.find(column)
    weights = check_weights(parser.numbers(name), len(parser.table.cells))
    parser.table.note(remarks.WeightsUsed(name, int(np.sum(weights == 0))))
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
