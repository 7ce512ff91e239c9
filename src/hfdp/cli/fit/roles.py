"""Choose a table's features and groups, as the flags say or as a user would expect."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any

from hfdp.cli.grouping import bound_arguments, weight_column
from hfdp.cli.remarks import (
    ColumnsExcluded,
    ColumnsLeftOut,
    DeclaredWeightUnused,
    FeaturesOfPrevious,
    PreviousWasWeighted,
    WeightsOfPrevious,
)
from hfdp.cli.requests import FitRequest
from hfdp.cli.showing import Showing, described_before
from hfdp.files.flags import add_named_flags, with_flags
from hfdp.files.parsing import CellParser
from hfdp.files.platforms import platform_columns
from hfdp.files.suitability import repeats_column, why_no_feature
from hfdp.files.table import Table
from hfdp.results.result import Result
from hfdp.results.storage import SavedModel


@dataclass(frozen=True)
class Roles:
    """The table's own names for the columns in each role.

    `declared` has the columns that flags give each kind. It, the `bound` and the `feature_weights`
    are as the library takes them. `named` are the features with each list of ticks in place of its
    flags.
    """

    groups: list[str]
    probabilities: list[str]
    covariates: list[str]
    features: list[str]
    declared: dict[str, Any]
    as_is: list[str]
    described: list[str]
    bound: dict[str, Any]
    named: list[str]
    weight: str | None
    feature_weights: dict[Any, float]

    @property
    def declared_columns(self) -> list[str]:
        return _all_columns(self.declared)


def _all_columns(declared: dict[str, Any]) -> list[str]:
    return [name for columns in declared.values() for name in columns]


def assign_roles(parser: CellParser, request: FitRequest, previous: Result | None = None) -> Roles:
    """Match the columns that the flags name. The features of a `previous` fit are the default."""
    table = parser.table
    makes_flags = request.scheduler is None  # That takes the whole table in memory.
    if makes_flags:
        add_named_flags(parser, [*(request.features or []), *(request.exclude or [])])
    groups = table.find_all(request.group or [])
    probabilities = table.find_all(request.group_probabilities or [])
    covariates = table.find_all(request.covariates or [])
    declared = {
        "ordinal": _orders(table, request.ordinal or []),
        "nominal": table.find_all(request.nominal or []),
        "censored": dict(_limits(table, item) for item in request.censored or []),
    }
    described = table.find_all(request.describe or [])
    excluded = table.find_all(request.exclude or [])
    asked = table.find_all(request.features or [])
    if previous is not None and not asked:
        asked = _features_of(previous, table)
    if excluded:
        table.note(ColumnsExcluded(tuple(excluded)))
    excluded += [flag for flag, own in table.flags.items() if table.find(own.column) in excluded]
    if asked and not (asked := [name for name in asked if name not in excluded]):
        raise ValueError("--exclude leaves none of the features. Take one out of it.")
    others, bound = groups + probabilities + covariates + described, bound_arguments(request, table)
    weight = _weight(table, request, bound, [*others, *asked, *_all_columns(declared)])
    if previous is not None and previous.is_weighted and weight is None:
        table.note(PreviousWasWeighted())
    # A file's weight is no feature even where it is not used.
    weights = [name for name in (weight, None if asked else table.weight) if name is not None]
    features = named = choose_features(
        parser,
        asked,
        others + excluded + [name for name in weights if name not in _all_columns(declared)],
        _all_columns(declared),
        numeric_only=request.method == "kmeans",
        groups=groups,
        makes_flags=makes_flags,
    )
    as_is = table.find_all(request.as_is or [])
    if makes_flags:
        # An earlier fit may have taken the lists as categories.
        earlier = list(previous.schema.feature_types) if previous else []
        features = with_flags(parser, named, but=_all_columns(declared) + as_is + earlier)
        features = [name for name in features if name not in excluded]
        described = with_flags(parser, described)
    strays = [name for name in _all_columns(declared) + as_is if name not in features]
    if strays:
        raise ValueError(
            f"Column {strays[0]!r} is given a type, but is not a feature. Add it to --features."
        )
    return Roles(
        groups,
        probabilities,
        covariates,
        features,
        declared,
        as_is,
        described,
        bound,
        named,
        weight,
        _feature_weights(table, request, features, previous),
    )


def _feature_weights(
    table: Table, request: FitRequest, features: list[str], previous: Result | None
) -> dict[Any, float]:
    """Those of a `previous` fit are the default. A list of ticks is the block of its flags."""
    blocks = [_weighted_block(table, item, features) for item in request.feature_weight or []]
    if previous is not None and previous.schema.blocks and not blocks:
        names = [table.find(column.name) for column in previous.schema.features]
        blocks = [([names[j] for j in one.columns], one.weight) for one in previous.schema.blocks]
        table.note(WeightsOfPrevious())
    weights = {names[0] if len(names) == 1 else tuple(names): weight for names, weight in blocks}
    if len(weights) < len(blocks):
        raise ValueError("--feature-weight names the same columns twice. Give them one weight.")
    return weights


def _weighted_block(table: Table, item: str, features: list[str]) -> tuple[list[str], float]:
    listed, _, number = item.rpartition("=")
    try:
        weight = float(number)
    except ValueError:
        listed, weight = "", 0.0
    if not listed.strip(", ") or ("=" in listed and not table.has(listed)):
        raise ValueError(
            "--feature-weight takes one weight, as in spend=3, or A,B,C=2 for columns that share "
            f"it, not {item!r}. Repeat the flag for each further weight."
        )
    names: list[str] = []
    for name in table.find_all([listed]):
        flags = [flag for flag, boxes in table.flags.items() if table.find(boxes.column) == name]
        if not (used := [column for column in (name, *flags) if column in features]):
            raise ValueError(
                f"Column {name!r} is given a weight, but is not a feature. Add it to --features."
            )
        names += used
    return names, weight


def _weight(
    table: Table, request: FitRequest, bound: dict[str, Any], taken: list[str]
) -> str | None:
    """A weight that only the file asks for gives way to what the flags ask."""
    name, parity = weight_column(table, request.weight), bound["min_parity"]
    if name is None or request.weight is not None:
        return name
    if name in taken:
        reason = "the flags give that column another role"
    elif request.method.startswith("paper-"):
        reason = f"--method {request.method} takes no weights"
    elif 1 in (parity.values() if isinstance(parity, dict) else [parity]):
        reason = "--min-parity 1 needs whole rows"
    elif request.epsilon == 0:
        reason = "--epsilon 0 needs whole rows"
    else:
        return name
    table.note(DeclaredWeightUnused(name, reason))
    return None


def _features_of(previous: Result, table: Table) -> list[str]:
    names = [column.name for column in previous.schema.features]
    if not all(isinstance(name, str) for name in names):
        raise ValueError(
            "The --previous model has no column names. Fit it on a data frame, or with hfdp fit."
        )
    try:
        found = list(map(table.find, names))
    except ValueError as error:
        raise ValueError(f"The --previous model needs its own features. {error}") from None
    table.note(FeaturesOfPrevious())
    return found


def read_showing(
    parser: CellParser, request: FitRequest, roles: Roles, earlier: SavedModel | None
) -> Showing:
    """A previous fit's described columns are the default, unless they now have another role."""
    taken = [*roles.features, *roles.groups, *roles.covariates]
    before = [name for name in described_before(parser.table, earlier) if name not in taken]
    if before and not roles.described and request.scheduler is None:
        before = with_flags(parser, before)
    return Showing.read(parser, roles.described or before, request, earlier)


def _orders(table: Table, items: list[str]) -> dict[str, list[str] | None]:
    orders: dict[str, list[str] | None] = {}
    for item in items:
        name, _, levels = item.partition("=")
        order = [level.strip() for level in levels.split(",")] if levels else None
        orders |= dict.fromkeys(table.find_all([name]), order)
    return orders


def _limits(table: Table, item: str) -> tuple[str, tuple[float | None, float | None]]:
    name, _, ends = item.rpartition("=")
    try:
        low, high = (float(end) if end.strip() else None for end in ends.split(":"))
    except ValueError:
        low = high = 0.0
    if low is not None and high is not None and not low < high:
        raise ValueError(
            f"--censored takes COL=LOW:HIGH, as in income=0:250000 or income=0:, not {item!r}."
        )
    return table.find(name), (low, high)


def choose_features(
    parser: CellParser,
    asked: list[str],
    others: list[str],
    declared: list[str],
    *,
    numeric_only: bool,
    groups: Sequence[str] = (),
    makes_flags: bool = True,
) -> list[str]:
    """The columns asked for, or else all that look like features and have no `others` role.

    `numeric_only` gives way if no column holds numbers.
    """
    if asked:
        for name in asked:
            if name in others:
                raise ValueError(f"Column {name!r} has another role. Take it out of --features.")
        return asked
    added = platform_columns(parser.table.cells)

    def why_left_out(name: str) -> str | None:
        if name in added:
            return f"added by {added[name]}"
        reason = why_no_feature(parser, name, makes_flags=makes_flags)
        if reason is None and any(repeats_column(parser, name, group) for group in groups):
            return "the protected column over again"
        return reason

    reasons = {
        name: None if name in declared else why_left_out(name)
        for name in parser.table.own_cells.columns
        if name not in others
    }
    suitable = [name for name, reason in reasons.items() if reason is None]
    numbers = [name for name in suitable if numeric_only and _has_numbers(parser, name)]
    if numbers:
        unused = [name for name in suitable if name not in numbers]
        reasons |= dict.fromkeys(unused, "categories, which k-means uses only if they are named")
    by_reason = defaultdict(list)
    for name, reason in reasons.items():
        by_reason[reason].append(name)
    names = list(map(parser.table.find, by_reason.pop(None, [])))
    if not names:
        raise ValueError("No column looks like a feature. Name some with --features.")
    for reason, left in by_reason.items():
        parser.table.note(ColumnsLeftOut(str(reason), tuple(left)))
    return names


def _has_numbers(parser: CellParser, name: str) -> bool:
    """Numbers that a file calls ordinal are numbers still."""
    census = parser.census(name)
    is_scale = census.ordered and all(isinstance(own, Real) for own in census.categories or ())
    return census.mostly_numbers or is_scale
