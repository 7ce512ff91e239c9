"""A chain's moments, kept up to date from the few rows that a sweep changes."""

from typing import NamedTuple

import numpy as np

from hfdp._compile import kernel
from hfdp._types import Floats, Ints
from hfdp.model.components import moments_of_rows
from hfdp.model.likelihood import Likelihood
from hfdp.model.moments import COUNT, ComponentPrior

_MOST_CHANGED = 0.25
"""If more than this share of the rows has changed, it is quicker to count them all again."""


class Firm(NamedTuple):
    """The `rows` that have no latent part, and their `moments` under the `labels` last seen."""

    rows: Ints
    labels: Ints
    moments: Floats


class RunningMoments:
    """The `firm` moments gather rounding error, so a chain must save them to be repeated."""

    def __init__(
        self, model: Likelihood, labels: Ints, width: int, saved: Floats | None = None
    ) -> None:
        self.model, self.width = model, width
        rows = np.delete(np.arange(model.n_rows), model.latent_rows)
        # Picking out most of the rows takes longer than counting the others with them.
        rows = rows if len(rows) > model.n_rows / 2 else rows[:0]
        moments = model.moments_of(rows, labels, width) if saved is None else saved.copy()
        self.firm = Firm(rows, labels.copy(), moments)

    def update(self, labels: Ints) -> Floats:
        """The moments of all rows as they now stand, in an array that the caller may change."""
        model = self.model
        if not len(self.firm.rows):
            return model.moments(labels, self.width)
        update_firm(model.prior, model.values, model.starts, self.firm, labels)
        if not model.has_latent:
            return self.firm.moments.copy()
        return self.firm.moments + model.moments_of(model.latent_rows, labels, self.width)


@kernel
def update_firm(
    prior: ComponentPrior, values: Floats, starts: Ints, firm: Firm, labels: Ints
) -> None:
    """Bring `firm` up to these labels."""
    changed, count = np.empty(firm.rows.size + 1, np.int64), 0
    for i in firm.rows:
        changed[count] = i
        count += labels[i] != firm.labels[i]
    if count == 0:
        return
    moments, afresh = firm.moments, count > _MOST_CHANGED * firm.rows.size
    rows, width = firm.rows if afresh else changed[:count], moments.shape[1]
    gained = moments_of_rows(prior, values, starts, rows, labels, width)
    lost = gained if afresh else moments_of_rows(prior, values, starts, rows, firm.labels, width)
    for a in range(len(moments)):
        for k in range(width):
            is_empty = moments[a, k, COUNT] + gained[a, k, COUNT] == lost[a, k, COUNT]
            for at in range(moments.shape[2]):
                running = 0.0 if is_empty else moments[a, k, at] + gained[a, k, at] - lost[a, k, at]
                moments[a, k, at] = gained[a, k, at] if afresh else running
    for i in changed[:count]:
        firm.labels[i] = labels[i]
