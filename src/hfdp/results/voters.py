"""The refits' rules, whose votes place new rows in a consensus of cuts."""

from dataclasses import dataclass

import numpy as np
from scipy.special import log_softmax

from hfdp._types import Floats, Ints
from hfdp.fairness.groups import Groups
from hfdp.model.likelihood import Likelihood
from hfdp.model.segment_rule import NaturalRule
from hfdp.model.spacing import Spacing

_CASTING_VOTE = 0.4
"""The weight of the fit's own rule, in votes. It orders the segments that have equally many."""


@dataclass(frozen=True)
class Voter:
    """One refit's rule, with the fields of a `Predictor`. Its segment k votes for `partners[k]`."""

    components: Floats
    log_weights: Floats
    spacing: Spacing
    segments: Floats
    prices: Floats
    partners: Ints

    def scores(self, model: Likelihood) -> Floats:
        """The scores (K, N) of the rows of a `model` of the natural clusters, without prices."""
        return NaturalRule(self.components, self.log_weights, self.spacing).scores(
            model, self.segments
        )


def paid(prices: Floats, groups: Groups) -> Floats:
    """What the prices, with a last row for exempt rows, add to each row's scores (N, K)."""
    return prices[groups.codes] if groups.shares is None else groups.shares @ prices[:-1]


def log_votes(voters: tuple[Voter, ...], model: Likelihood, groups: Groups, own: Floats) -> Floats:
    """The log (K, N) of each segment's votes, given its scores under the fit's `own` rule."""
    votes, rows = np.zeros(own.shape), np.arange(model.n_rows)
    for voter in voters:
        priced = voter.scores(model) + paid(voter.prices, groups).T
        votes[voter.partners[priced.argmax(axis=0)], rows] += 1
    with np.errstate(divide="ignore"):
        return np.logaddexp(np.log(votes), np.log(_CASTING_VOTE) + log_softmax(own, axis=0))
