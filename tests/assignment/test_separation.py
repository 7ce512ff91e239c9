"""Prices for rows that choose one by one, against SciPy's assignment."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import linear_sum_assignment

from hfdp.assignment.separation import separating_prices


@given(st.integers(0, 10**6), st.integers(1, 5), st.integers(1, 40))
def test_rows_choose_the_best_assignment_with_these_counts(seed, n_clusters, n_rows):
    """Some clusters are far from all rows, some are to stay empty, and the guess is poor."""
    rng = np.random.default_rng(seed)
    scores = rng.normal(size=(n_clusters, n_rows)) + rng.choice([0, 5, -300], (n_clusters, 1))
    counts = rng.multinomial(n_rows, rng.dirichlet(np.full(n_clusters, 0.5)))
    places = np.repeat(np.arange(n_clusters), counts)
    best = places[linear_sum_assignment(scores[places].T, maximize=True)[1]]
    net = scores + separating_prices(scores, counts, rng.normal(0, 9, n_clusters))[:, None]
    assert ((net + rng.normal(0, 1e-10, net.shape)).argmax(axis=0) == best).all()


def test_identical_rows_go_where_most_of_them_should():
    scores = np.repeat([[9.0, 1.0, 0.0], [0.0, 0.0, 9.0]], [5, 10, 5], axis=1)
    for counts, expected in (([12, 8], 0), ([8, 12], 1)):
        net = scores + separating_prices(scores, np.array(counts), np.zeros(2))[:, None]
        assert net.argmax(axis=0).tolist() == [0] * 5 + [expected] * 10 + [1] * 5
        assert np.ptp(net, axis=0).min() > 0.1
