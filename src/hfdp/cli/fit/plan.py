"""What a fit is about to be made of, which the command shows before it starts."""

from collections import defaultdict
from dataclasses import dataclass
from typing import Any

import numpy as np

from hfdp._limits import ENOUGH_ROWS
from hfdp._messages import Note, listing
from hfdp._types import Floats
from hfdp.cli import printing
from hfdp.cli.fit.roles import Roles
from hfdp.cli.remarks import PreviousWasOther
from hfdp.cli.requests import FitRequest
from hfdp.cli.showing import Showing
from hfdp.cli.terms import in_flags
from hfdp.data.dataset import Dataset
from hfdp.data.training import TrainingTable
from hfdp.pipeline.previous import Previous
from hfdp.pipeline.run import bound_on
from hfdp.pipeline.settings import FitSettings, MixtureSettings
from hfdp.results.formatting import group_text, level_text
from hfdp.results.notes import FlagsWouldHelp
from hfdp.results.result import Result
from hfdp.results.shown_groups import ShownGroups

_MOST_GROUPS = 20


@dataclass(frozen=True)
class Plan:
    """A request, with its table read and checked. `notes` are about the file.

    `advice` is for the case that small groups hold the fit back.
    """

    request: FitRequest
    roles: Roles
    settings: FitSettings
    training: TrainingTable
    showing: Showing
    previous: Result | None
    notes: list[Note]
    advice: FlagsWouldHelp | None = None

    def __post_init__(self) -> None:
        bound_on(self.settings.bound, self.training)
        if self.previous is not None:
            Previous.of(self.previous, self.training.schema)


def print_plan(plan: Plan) -> None:
    """The notes on reading, the features' types and the groups. A dry run adds any warnings."""
    orders = [
        f"The order of {own.name!r}: {' < '.join(map(level_text, own.levels))}."
        for own in plan.training.schema.features
        if own.kind == "ordinal"
    ]
    if orders:
        orders.append("--ordinal changes an order, and --nominal takes it away.")
    weights = plan.training.schema.about_weights
    printing.say(*plan.notes, _about_features(plan), *weights, *orders, _about_groups(plan))
    printing.say(*_about_previous(plan))
    if plan.roles.covariates:
        printing.say(f"Covariates: {listing(plan.roles.covariates, 99)}.")
    if plan.showing.described is not None:
        names = [column.name for column in plan.showing.described.columns]
        printing.say(f"Only to describe the segments: {listing(names, 99)}.")
    if plan.request.dry_run:
        printing.say(*plan.training.schema.changes)
        printing.warn(plan.training.warnings)
        if plan.advice is not None:
            printing.say("Small groups may hold the fit back.", plan.advice)
        printing.say("This was a dry run, so nothing was fitted or written.")


def _about_previous(plan: Plan) -> list[Note]:
    """A fit takes its bound and its blindness from its own flags alone."""
    if plan.previous is None:
        return []
    flags = []
    if plan.previous.is_blind and not plan.settings.blind:
        flags.append("--blind")
    bound_then = in_flags(plan.previous.bound)
    if bound_then != in_flags(bound_on(plan.settings.bound, plan.training)):
        flags.append(bound_then)
    return [PreviousWasOther(" and ".join(flags))] if flags else []


def _about_features(plan: Plan) -> str:
    """The adaptive model will take a column of two numbers as binary."""
    rows, by_kind = plan.training.rows, defaultdict[str, list[Any]](list)
    recodes = isinstance(plan.settings, MixtureSettings) and plan.settings.adaptive
    for j, column in enumerate(plan.training.schema.features):
        kind = column.kind
        if recodes and kind == "numeric" and column.name not in plan.roles.as_is:
            is_binary = isinstance(rows, Dataset) and _has_two_values(rows.X[:, j])
            kind = "binary" if is_binary else kind
        by_kind[kind].append(column.name)
    return f"Features: {'; '.join(f'{kind} {listing(own, 99)}' for kind, own in by_kind.items())}."


def _has_two_values(x: Floats) -> bool:
    known = x[~np.isnan(x)]
    return len(known) >= ENOUGH_ROWS and len(np.unique(known)) == 2


def _about_groups(plan: Plan) -> str:
    rows, bound = plan.training.rows, bound_on(plan.settings.bound, plan.training)
    counts = rows.group_shares() if isinstance(rows, Dataset) else rows.counts
    groups = ShownGroups(plan.training.schema, bound)
    names, sizes = groups.names, np.concatenate(groups.tables(counts.sum(axis=0)))
    shown = np.arange(len(names)) if len(names) <= _MOST_GROUPS else sizes.argsort(kind="stable")
    named = ", ".join(f"{group_text(names[a])} ({sizes[a]:,.0f})" for a in shown[:_MOST_GROUPS])
    if len(names) > _MOST_GROUPS:
        named = f"{len(names)}, of which the smallest are {named}"
    return f"Groups: {named}. The bound is {in_flags(bound)}."
