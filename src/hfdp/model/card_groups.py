"""Cards that see the group, as one more column after all others or as a column of each chance."""

from dataclasses import replace

import numpy as np

from hfdp._types import Floats
from hfdp.data.columns import Column
from hfdp.data.dataset import Dataset
from hfdp.data.schema import TableSchema
from hfdp.model.card import Card, Term


def group_columns(data: Dataset) -> Floats:
    """The rows' groups (N, 1), or else the groups' probabilities.

    A group that is not counted is missing, and so is a crossing that the fit did not see.
    """
    groups = data.groups
    if groups.shares is not None:
        return groups.shares
    is_known = groups.codes < len(groups.names)
    if data.as_counted is not None:
        is_seen = [name in groups.names for name in data.as_counted.names]
        is_known &= np.append(is_seen, False)[data.as_counted.codes]
    return np.where(is_known, groups.codes, np.nan)[:, None]


def group_kinds(schema: TableSchema) -> tuple[Column, ...]:
    """What kind of columns those are."""
    if schema.uncertain:
        return tuple(map(Column, schema.group_names))
    return (Column(None, "nominal", schema.group_names),)


def with_prices(card: Card, prices: Floats, schema: TableSchema) -> Card:
    """The card with these points for each group, and in their last row for exempt rows."""
    if not (prices.any() and schema.grouping):
        return replace(card, base=card.base + prices[0])
    terms = [Term.of_levels(prices)]
    if schema.uncertain:
        terms = [Term.of_line(0.0, of_group) for of_group in prices[:-1]]
    return replace(card, terms=(*card.terms, *terms))
