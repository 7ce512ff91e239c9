"""The standard normal distribution restricted to an interval."""

import math

import numpy as np

from hfdp._compile import kernel
from hfdp._numerics import squared
from hfdp._types import Floats

_ROOT_HALF = math.sqrt(0.5)
_PEAK = 1 / math.sqrt(2 * math.pi)


@kernel
def truncated_moments(low: float, high: float) -> tuple[float, float, float]:
    """The interval's log probability, and the mean and variance within it."""
    sign = 1.0
    if high < -low:
        sign, low, high = -1.0, -high, -low
    if low > 25.0:
        # This far out the density falls off exponentially, and `erfc` would soon underflow.
        kept = -math.expm1(-low * (high - low))
        spread = min(1.0 / low, (high - low) / 2)
        log_mass = math.log(kept * _PEAK / low) - squared(low) / 2
        return log_mass, sign * (low + spread), squared(spread)
    mass = max((math.erfc(low * _ROOT_HALF) - math.erfc(high * _ROOT_HALF)) / 2, 1e-300)
    at_low = _PEAK * math.exp(-squared(low) / 2) / mass
    at_high = _PEAK * math.exp(-squared(high) / 2) / mass
    mean = min(max(at_low - at_high, low), high)
    variance = 1.0 + max(low, -1e9) * at_low - min(high, 1e9) * at_high - squared(mean)
    return math.log(mass), sign * mean, min(max(variance, 1e-12), 1.0)


@kernel
def truncated_means(low: Floats, high: Floats) -> tuple[Floats, Floats]:
    """The mean and variance within each of many intervals."""
    means, variances = np.empty(low.size), np.empty(low.size)
    for i in range(low.size):
        _, means[i], variances[i] = truncated_moments(low[i], high[i])
    return means, variances


@kernel
def draw_truncated(rng: np.random.Generator, low: float, high: float) -> float:
    """An exact draw, by rejection from a uniform, a normal or an exponential (Robert, 1995)."""
    sign = 1.0
    if high < -low:
        sign, low, high = -1.0, -high, -low
    nearest = max(low, 0.0)
    rate = (low + math.sqrt(squared(low) + 4.0)) / 2
    while True:
        if (high - low) * max(low, 1.0) < 1.6:
            x = low + (high - low) * rng.random()
            log_chance = (squared(nearest) - squared(x)) / 2
        elif low < 0.0:
            x, log_chance = rng.standard_normal(), 0.0
        else:
            x = low - math.log1p(-rng.random()) / rate
            log_chance = -squared(x - rate) / 2
        if low <= x <= high and (log_chance == 0.0 or rng.random() < math.exp(log_chance)):
            return sign * x
