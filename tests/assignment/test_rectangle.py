import itertools
from collections import Counter

import numpy as np
import pytest
from scipy.special import softmax

from hfdp.assignment import rectangle_loop

CASES = {
    "plain": ([[1, 1, 0, 0], [0, 1, 1, 0], [1, 0, 0, 0]], []),
    "full and empty lines": ([[1, 1, 1, 1], [1, 0, 1, 0], [1, 1, 0, 0], [1, 0, 0, 0]], []),
    "a zero weight": ([[1, 0, 1], [0, 1, 0], [0, 1, 0], [1, 0, 0]], [(0, 1)]),
    "only a long cycle is possible": (
        np.roll(np.eye(3, dtype=int), 1, 0),
        [(0, 0), (1, 1), (2, 2)],
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", CASES)
def test_frequencies_match_the_enumerated_distribution(name):
    matrix, rng = np.array(CASES[name][0]), np.random.default_rng(0)
    weights = 0.7 * rng.normal(size=matrix.shape)
    for cell in CASES[name][1]:
        weights[cell] = -np.inf
    rows = [set(itertools.permutations(row)) for row in matrix]
    every = [
        m for m in map(np.array, itertools.product(*rows)) if (m.sum(0) == matrix.sum(0)).all()
    ]
    expected = softmax([weights[m == 1].sum() for m in every])
    assert expected.max() < 0.95
    seen = Counter()
    for _ in range(6000):
        matrix = rectangle_loop(matrix, weights, 300, rng)
        seen[matrix.tobytes()] += 1
    found = np.array([seen[m.tobytes()] for m in every]) / 6000
    assert found.sum() == pytest.approx(1)
    np.testing.assert_allclose(found, expected, atol=0.02)


@pytest.mark.parametrize(
    "matrix", [np.ones((2, 3)), np.zeros((3, 3)), [[1, 0, 1]], np.ones((0, 2))]
)
def test_a_matrix_with_no_alternative_stays(matrix):
    assert (rectangle_loop(matrix, np.zeros(np.shape(matrix)), 100, 0) == matrix).all()


@pytest.mark.parametrize(
    ("matrix", "weights", "message"),
    [
        ([[2, 0]], [[0, 0]], "zeros and ones"),
        ([[1, 0]], [[0]], "shape"),
        ([[1, 0]], [[0, np.nan]], "NaN"),
        ([[1, 0]], [[-np.inf, 0]], "no probability"),
    ],
)
def test_bad_input_is_named(matrix, weights, message):
    with pytest.raises(ValueError, match=message):
        rectangle_loop(matrix, weights, 1)
