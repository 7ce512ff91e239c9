"""The passes over the rows, against plain statements of their formulas."""

import numpy as np
import pytest
from scipy.special import logsumexp, softmax

from hfdp.assignment.passes import Shares, soft_assign, soft_assign_shares
from hfdp.assignment.shortlist import Shortlist


def test_rows_with_shares_pay_and_count_by_them():
    rng, temperature = np.random.default_rng(0), 0.5
    scores, prices = rng.normal(size=(4, 30)), rng.normal(size=(3, 4))
    stakes = rng.uniform(0.5, 2, 30)
    amounts = np.vstack([np.eye(2).repeat([10, 20], axis=1) * stakes, np.ones(30)])
    filled = np.empty_like(scores)
    table, variance, value = soft_assign_shares(
        scores, Shares.of(amounts, stakes), prices, temperature, filled
    )
    net = (scores + prices.T @ amounts / stakes) / temperature
    chances = softmax(net, axis=0)
    assert filled == pytest.approx(chances)
    assert table == pytest.approx(amounts @ chances.T)
    assert variance == pytest.approx(amounts**2 / stakes @ (chances * (1 - chances)).T)
    assert value == pytest.approx(temperature * stakes @ logsumexp(net, axis=0))


@pytest.mark.parametrize("length", [300, 3], ids=["short lists", "all within reach"])
def test_a_shortlist_agrees_with_a_full_pass_however_far_the_prices_move(length):
    rng, starts = np.random.default_rng(0), np.array([0, 120, 300])
    scores = -((rng.uniform(0, length, (60, 1)) - rng.uniform(0, length, 300)) ** 2) / 2
    filled = np.empty_like(scores)
    shortlist = Shortlist(scores, starts, 1.0, filled)
    for spread in (0, 1, 50, 1):
        prices = spread * rng.normal(size=(2, 60))
        expected = soft_assign(scores, starts, prices, 1.0, filled)
        for found, wanted in zip(shortlist(prices), expected, strict=True):
            assert found == pytest.approx(wanted, abs=1e-4)
