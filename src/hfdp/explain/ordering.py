"""What to put segments in order by."""

import numpy as np

from hfdp._messages import Message
from hfdp.data.columns import as_numbers
from hfdp.explain.any_columns import Described
from hfdp.explain.profile import as_shown, flagged_level
from hfdp.pipeline.wishes import Order
from hfdp.results.formatting import level_text


def order_by_column(described: Described, name: str, *, descending: bool) -> Order:
    """By the mean of a lone column, or by the share of yes or of the rarer of its two values."""
    template = (
        "{arg:order_by} needs numbers, a scale or two values, and {name} has none of those. Make "
        "a column of numbers or of yes and no from it."
    )
    if len(described.columns) != 1 or np.isnan(described.values).all():
        raise ValueError(Message(template, name=name))
    column, x = as_shown(described.columns[0], described.values[:, 0])
    if len(column.levels) == 2:
        level = flagged_level(column, x)
        measure = f"share of {level_text(column.levels[level])!r} in {name}"
        return Order(measure, x if level else 1 - x, descending)
    if column.kind == "nominal":
        raise ValueError(Message(template, name=name))
    return Order(f"mean of {name}", as_numbers(x[:, None], (column,))[:, 0], descending)
