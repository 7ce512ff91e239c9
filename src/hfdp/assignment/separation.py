"""Prices at which rows that choose one by one fill the clusters to given counts.

A row chooses the cluster with the highest score plus price. Scores have shape (K, N).
"""

import numpy as np

from hfdp._types import Floats, Ints
from hfdp.assignment._transport import solve_transport

_TIED = 1e-9
"""Scores that differ by less are equal but for rounding error."""

_ROOM = 1.0
"""A border is moved away from the nearest rows by at most half of this."""


def separating_prices(scores: Floats, counts: Ints, guess: Floats) -> Floats:
    """Prices (K,) near the `guess` at which the rows of one stratum give these `counts`.

    Identical rows cannot be divided. They all go where the counts would put most of them.
    """
    cost = np.negative(scores.T, order="C")
    labels, prices = solve_transport(cost, counts, guess)
    together = _ties_kept_together(scores, prices, labels)
    if (together != labels).any():
        counts = np.bincount(together, minlength=len(counts))
        labels, prices = solve_transport(cost, counts, prices)

    used, empty = counts > 0, counts == 0
    prices[used] += _towards_middle(scores + prices[:, None], labels, np.flatnonzero(used))
    if empty.any():
        chosen = scores[labels, np.arange(len(labels))] + prices[labels]
        highest = (chosen - scores[empty]).min(axis=1) - _ROOM / 2
        prices[empty] = np.minimum(guess[empty] + (prices - guess)[used].mean(), highest)
    return prices


def _ties_kept_together(scores: Floats, prices: Floats, labels: Ints) -> Ints:
    """The labels, with each set of identical rows on a border given its commonest one."""
    net = scores + prices[:, None]
    best = net >= net.max(axis=0) - _TIED
    tied = np.flatnonzero(best.sum(axis=0) > 1)
    labels = labels.copy()
    if len(tied) > 1:
        # Rows that are tied between the same clusters answer any price alike.
        borders = np.unique(best[:, tied], axis=1, return_inverse=True)[1].ravel()
        votes = np.zeros((borders.max() + 1, len(scores)), dtype=np.int64)
        np.add.at(votes, (borders, labels[tied]), 1)
        labels[tied] = votes.argmax(axis=1)[borders]
    return labels


def _towards_middle(net: Floats, labels: Ints, used: Ints) -> Floats:
    """What to add to the prices of the `used` clusters, given the `net` scores at those prices.

    Transport's prices leave a row on each border. They are moved towards the middle of all optimal
    prices, so that rounding error does not decide such a row.
    """
    net = net[used]
    members = (net[:, labels == k] for k in used)
    slack = np.clip([(rows[j] - rows).min(axis=1) for j, rows in enumerate(members)], 0, _ROOM)
    for via in range(len(used)):
        slack = np.minimum(slack, slack[:, via, None] + slack[via])
    return 0.5 * slack.mean(axis=0)
