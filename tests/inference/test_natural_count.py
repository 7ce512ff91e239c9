"""The rule that reads the number of natural clusters from the evidence."""

import numpy as np
import pytest

from hfdp.inference.optimise.natural_count import natural_count

CASES = {
    "nothing gains": ([-0.1, -0.02, -0.01], 1),
    "a little gains, on and on": ([0.05, 0.04, 0.03, 0.02, 0.01], 1),
    "the gains stop": ([0.7, 0.2, 0.0, -0.01], 3),
    "two clusters lose but three gain": ([-0.1, 0.25, -0.01, -0.01], 3),
    "they stop twice": ([2.0, 0.3, 0.3, 0.0, 0.0], 4),
    "a great step, and then a small one": ([1.4, 0.08, 0.09, -0.03], 4),
    "they fade after one great step": ([2.2, 0.6, 0.4, 0.25, 0.15, 0.1, 0.06, 0.04], 2),
    "they have not faded at the last number": ([0.5, 0.5, 0.4, 0.4, 0.3], 6),
}


def evidence_of(gains):
    return dict(enumerate(np.cumsum([-3.0, *gains]), start=1))


@pytest.mark.parametrize("name", CASES)
def test_the_count_is_the_best_at_its_own_price(name):
    gains, expected = CASES[name]
    evidence = evidence_of(gains)
    count, price = natural_count(evidence, lambda k: False)
    assert count == expected == max(evidence, key=lambda k: evidence[k] - price * k)


def test_clusters_that_stand_apart_are_taken_for_a_small_gain():
    evidence = evidence_of([0.9, 0.04, 0.01, 0.0])
    assert natural_count(evidence, lambda k: False).n_clusters == 2
    assert natural_count(evidence, lambda k: k <= 3).n_clusters == 3
