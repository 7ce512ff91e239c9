"""Small numerical kernels shared by several layers.

A symmetric or lower triangular matrix is *packed* row by row: entry (j, l ≤ j) is at
j(j+1)/2 + l.
"""

import math

import numpy as np

from hfdp._compile import inlined_leaf, leaf, small_kernel, small_vector_kernel
from hfdp._types import Floats

HALF_LOG_TWO_PI = math.log(2 * math.pi) / 2

TILE = 512
"""Rows handled at a time, so that a kernel's working arrays stay in the processor's cache."""


@inlined_leaf
def squared(x: float) -> float:
    """``x ** 2``, which kernels must not use.

    Numba compiles powers once in a process, with the rounding of whichever function needs them
    first. A seed's result would then depend on the order in which the kernels were compiled.
    """
    return x * x


@small_vector_kernel
def exp_in_place(values: Floats) -> None:
    """Exponentiate values ≤ 0 to a relative error of 1e-12. Anything below -600 counts as -600.

    The C library's `exp` would keep the loop from being vectorised.
    """
    for i in range(values.size):
        x = max(values[i], -600.0) * 1.4426950408889634
        whole = np.floor(x + 0.5)
        r = (x - whole) * 0.6931471805599453
        tail = 1 / 720 + r * (1 / 5040 + r * (1 / 40320 + r * (1 / 362880 + r * (1 / 3628800))))
        series = 1 + r * (1 + r * (1 / 2 + r * (1 / 6 + r * (1 / 24 + r * (1 / 120 + r * tail)))))
        values[i] = series * np.int64((np.int64(np.int32(whole)) + 1023) << 52).view(np.float64)


@small_vector_kernel
def log_in_place(values: Floats) -> None:
    """Take the logarithms of positive normal numbers, to an error of 1e-13. See `exp_in_place`."""
    for i in range(values.size):
        # Subtracting the bits of √½ leaves the power of 2 that brings a value nearest to 1.
        bits = np.float64(values[i]).view(np.int64)
        power = (bits - 0x3FE6A09E667F3BCD) >> 52
        near_one = np.int64(bits - (power << 52)).view(np.float64)
        r = (near_one - 1.0) / (near_one + 1.0)
        s = r * r
        tail = 1 / 9 + s * (1 / 11 + s * (1 / 13 + s * (1 / 15)))
        series = 1 + s * (1 / 3 + s * (1 / 5 + s * (1 / 7 + s * tail)))
        values[i] = 2 * r * series + 0.6931471805599453 * np.int32(power)


@small_kernel
def copy_into(target: Floats, source: Floats) -> None:
    """``target[:] = source`` for matrices of one shape, which Numba takes seconds to compile."""
    for j in range(source.shape[0]):
        for m in range(source.shape[1]):
            target[j, m] = source[j, m]


@leaf
def cholesky_in_place(packed: Floats, size: int) -> None:
    """Replace a packed positive definite matrix by its lower Cholesky factor."""
    for j in range(size):
        row = j * (j + 1) // 2
        for m in range(j + 1):
            other = m * (m + 1) // 2
            rest = packed[row + m]
            for i in range(m):
                rest -= packed[row + i] * packed[other + i]
            if m < j:
                packed[row + m] = rest / packed[other + m]
            else:
                # Rounding can take the pivot of a nearly singular matrix below zero.
                packed[row + m] = math.sqrt(max(rest, 1e-15 * abs(packed[row + m]), 1e-300))


@leaf
def solve_lower(packed: Floats, vector: Floats) -> None:
    """Replace `vector` by L⁻¹ vector, for a packed lower triangular L."""
    for j in range(vector.size):
        row = j * (j + 1) // 2
        for i in range(j):
            vector[j] -= packed[row + i] * vector[i]
        vector[j] /= packed[row + j]


@leaf
def solve_upper(packed: Floats, vector: Floats) -> None:
    """Replace `vector` by L⁻ᵀ vector, for a packed lower triangular L."""
    for j in range(vector.size - 1, -1, -1):
        row = j * (j + 1) // 2
        vector[j] /= packed[row + j]
        for i in range(j):
            vector[i] -= packed[row + i] * vector[j]


@leaf
def softplus(x: float) -> float:
    """log(1 + eˣ), without overflow."""
    return max(x, 0.0) + math.log1p(math.exp(-abs(x)))


@leaf
def draw_index(rng: np.random.Generator, count: int) -> int:
    """One of 0, ..., count - 1, uniformly. `rng.integers` is slower to compile and to run."""
    return int(rng.random() * count)


@leaf
def draw_log_gamma(rng: np.random.Generator, shape: float) -> float:
    """The log of a Gamma(shape, 1) draw, which stays finite however small the shape is."""
    return math.log(rng.standard_gamma(shape + 1.0)) + math.log1p(-rng.random()) / shape


@leaf
def draw_log_uniform(rng: np.random.Generator, low: float, high: float) -> float:
    """A number between `low` and `high` whose log is uniform."""
    return low * math.exp(rng.random() * math.log(high / low))


@leaf
def accept(rng: np.random.Generator, log_ratio: float) -> bool:
    """The Metropolis–Hastings decision. A ratio that is not a number is refused."""
    return log_ratio >= 0.0 or rng.random() < math.exp(log_ratio)
