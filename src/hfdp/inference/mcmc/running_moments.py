"""A chain's moments, kept up to date from the few rows that a sweep changes."""

import numpy as np

from hfdp._types import Floats, Ints
from hfdp.model.likelihood import Likelihood
from hfdp.model.moments import counts

_MOST_CHANGED = 0.25
"""If more than this share of the rows has changed, it is quicker to count them all again."""


class RunningMoments:
    """`firm` are the moments of the rows that have no latent part, under the `labels` last seen.

    They gather rounding error as they go, so a chain that is to be repeated must save them.
    """

    def __init__(
        self, model: Likelihood, labels: Ints, width: int, firm: Floats | None = None
    ) -> None:
        self.model, self.labels, self.width = model, labels.copy(), width
        self._is_firm = np.ones(model.n_rows, dtype=bool)
        self._is_firm[model.latent_rows] = False
        self._firm_rows = np.flatnonzero(self._is_firm)
        self.firm = model.moments_of(self._firm_rows, labels, width) if firm is None else firm

    def update(self, labels: Ints) -> Floats:
        """The moments of all rows as they now stand, in an array that the caller may change."""
        model, width = self.model, self.width
        changed = ((labels != self.labels) & self._is_firm).nonzero()[0]
        if len(changed) > _MOST_CHANGED * len(self._firm_rows):
            self.firm = model.moments_of(self._firm_rows, labels, width)
        elif len(changed):
            gained = model.moments_of(changed, labels, width)
            self.firm = self.firm + gained - model.moments_of(changed, self.labels, width)
            self.firm[counts(self.firm) == 0] = 0.0
        self.labels[:] = labels
        if not model.has_latent:
            return self.firm.copy()
        return self.firm + model.moments_of(model.latent_rows, labels, width)
