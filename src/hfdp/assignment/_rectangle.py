"""The weighted rectangle loop: a Markov chain on binary matrices with fixed margins."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from hfdp._compile import helper, kernel, leaf
from hfdp._numerics import draw_index
from hfdp._types import Floats, Ints, Seed
from hfdp._validation import check_count, make_generator


def rectangle_loop(
    matrix: ArrayLike, log_weights: ArrayLike, n_steps: int, random_state: Seed = None
) -> Ints:
    """Take steps of a chain whose law is P(H) ∝ exp(Σ_ij H_ij log_weights_ij), margins fixed.

    A step looks for a 2 × 2 checkerboard, and swaps it with probability P(new) / (P(new) + P(old)).
    Zero weights can cut such swaps off from some matrices, so where there are any, one step in
    four looks for a longer cycle instead. Full and empty rows and columns stay as they are.

    Parameters
    ----------
    matrix : array of shape (n_rows, n_columns)
        Zeros and ones to start from. It is not changed.
    log_weights : array of shape (n_rows, n_columns)
        -∞ is a weight of zero, where `matrix` must not have a one.
    n_steps : int
        The number of steps to take.
    random_state : int, Generator or RandomState, optional
        The same whole number gives the same result.

    Returns
    -------
    array of shape (n_rows, n_columns)
        The matrix after those steps, with the same row and column sums.

    Examples
    --------
    >>> rectangle_loop([[1, 0], [0, 1]], [[0, 50], [50, 0]], 20, random_state=0).tolist()
    [[0, 1], [1, 0]]

    References
    ----------
    Chakraborty, Bhattacharya and Pati, "Fair Clustering via Hierarchical Fair-Dirichlet
    Process", 2023, Algorithm 1.
    """
    start, weights = np.asarray(matrix), np.array(log_weights, dtype=np.float64, order="C")
    if start.ndim != 2 or not np.isin(start, (0, 1)).all():
        raise ValueError("matrix must be a table of zeros and ones.")
    if weights.shape != start.shape:
        raise ValueError(f"log_weights must have the shape {start.shape}, not {weights.shape}.")
    if not (weights < math.inf).all():
        raise ValueError(
            "log_weights has NaN or +inf. Use finite numbers, or -inf for weight zero."
        )
    if np.isinf(weights[start == 1]).any():
        raise ValueError(
            "matrix has a one where log_weights is -inf, so it has no probability. Start from a "
            "matrix that has zeros there."
        )
    n_steps, result = check_count("n_steps", n_steps, 0), np.array(start, np.int64, order="C")
    if result.size:
        cycles = 0.25 * np.isinf(weights).any()
        run_loop(make_generator(random_state), result, weights, n_steps, cycles)
    return result


class _Lists(NamedTuple):
    """For each line, the first `total[line]` of `members`; `place` is the index of each in it."""

    members: Ints
    place: Ints
    total: Ints


@helper
def _listing(matrix: Ints, value: int) -> _Lists:
    lists = _Lists(
        np.empty(matrix.shape, np.int64),
        np.empty(matrix.shape, np.int64),
        np.zeros(len(matrix), np.int64),
    )
    for line in range(matrix.shape[0]):
        for at in range(matrix.shape[1]):
            if matrix[line, at] == value:
                lists.members[line, lists.total[line]] = at
                lists.place[line, at] = lists.total[line]
                lists.total[line] += 1
    return lists


@leaf
def _pick(rng: np.random.Generator, lists: _Lists, line: int) -> int:
    if line < 0 or lists.total[line] == 0:
        return -1
    return lists.members[line, draw_index(rng, lists.total[line])]


@leaf
def _replace(lists: _Lists, line: int, old: int, new: int) -> None:
    lists.members[line, lists.place[line, old]] = new
    lists.place[line, new] = lists.place[line, old]


@kernel
def run_loop(
    rng: np.random.Generator, matrix: Ints, log_weights: Floats, n_steps: int, cycles: float
) -> None:
    """Change `matrix` in place. A share `cycles` of the steps try three rows or more.

    Row s of a cycle gains a one in column s and loses that in column s - 1. A cycle and its
    reverse are found with the same probability, since each row's number of zeros and each column's
    number of ones are fixed. So Barker's rule, P(new) / (P(new) + P(old)), accepts exactly.
    """
    zeros, ones = _listing(matrix, 0), _listing(matrix.T, 1)
    most = max(min(matrix.shape[0], matrix.shape[1]), 2)
    rows, columns = np.empty(most, np.int64), np.empty(most, np.int64)
    for _ in range(n_steps):
        row, column = draw_index(rng, matrix.shape[0]), draw_index(rng, matrix.shape[1])
        rows[0], length = row, 2
        if cycles and most > 2 and rng.random() < cycles:
            length = min(3 - int(math.log1p(-rng.random()) * 2), most)
            for s in range(length):
                columns[s] = _pick(rng, zeros, rows[s])
                if s + 1 < length:
                    rows[s + 1] = _pick(rng, ones, columns[s])
        elif matrix[row, column]:
            columns[0], columns[1] = _pick(rng, zeros, row), column
            rows[1] = _pick(rng, ones, columns[0])
        else:
            rows[1] = _pick(rng, ones, column)
            columns[0], columns[1] = column, _pick(rng, zeros, rows[1])
        gain = 0.0
        for s in range(length):
            row, new, old = rows[s], columns[s], columns[(s - 1) % length]
            valid = min(row, new, old) >= 0 and matrix[row, old] == 1 and matrix[row, new] == 0
            for earlier in range(s):
                valid = valid and rows[earlier] != row and columns[earlier] != new
            gain += log_weights[row, new] - log_weights[row, old] if valid else -math.inf
        if rng.random() * (1.0 + math.exp(-gain)) < 1.0:
            for s in range(length):
                row, new, old = rows[s], columns[s], columns[(s - 1) % length]
                matrix[row, new], matrix[row, old] = 1, 0
                _replace(zeros, row, new, old)
                _replace(ones, new, rows[(s + 1) % length], row)
