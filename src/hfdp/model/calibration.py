"""What the prior (g, b) says about fairness, and the (g, b) that says what is wanted."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import rel_entr

from hfdp._messages import Message
from hfdp._types import Floats, Ints
from hfdp.fairness.bounds import Bound
from hfdp.fairness.measures import worst_ratios
from hfdp.model.simulation import draw_tables
from hfdp.model.weights import WeightPrior

SHAPE_PER_CLUSTER = 10.0
_TIGHTEST = 1e12


@dataclass(frozen=True)
class PriorFairness:
    """Draws of a clustering's fairness under the prior with these `g` and `b`.

    Attributes
    ----------
    g, b : float
        The total concentration is Gamma(g, rate b).
    bound : str
        The bound, such as ``"min_parity=0.95"``.
    probability : float
        The share of draws that meet it.
    parity, balance, divergence : arrays of shape (n_draws,)
        As in `hfdp.metrics`.
    kl : array of shape (n_draws,)
        The paper's KL(w¹ ‖ w²) on the counts, for the pair of groups where it is largest.
    """

    g: float
    b: float
    bound: str
    probability: float
    parity: Floats
    balance: Floats
    divergence: Floats
    kl: Floats


def describe_prior(
    seed: int, g: float, b: float, sizes: Ints, slots: int, bound: Bound, n_draws: int
) -> PriorFairness:
    """Simulate tables under the prior, and measure them."""
    tables = draw_tables(
        np.random.default_rng(seed), WeightPrior(g / slots, b, slots), sizes, n_draws
    )
    rates = tables / sizes[:, None]
    pooled = tables.sum(axis=1, keepdims=True) / sizes.sum()
    divergence = rel_entr(pooled, rates).sum(axis=2) @ sizes / sizes.sum()
    kl = np.max(
        [rel_entr(rates[:, [a]], rates).sum(axis=2).max(axis=1) for a in range(len(sizes))], axis=0
    )
    probability = _share_fair(tables, bound)
    measured = (
        worst_ratios(tables, sizes[:, None]),
        worst_ratios(tables, np.ones(1)),
        divergence,
        kl,
    )
    return PriorFairness(g, b, Message("{bound}", bound=bound), probability, *measured)


def _share_fair(tables: Ints, bound: Bound) -> float:
    return float(bound.holds_each(tables).mean())


def calibrate_prior(
    seed: int, g: float | None, sizes: Ints, slots: int, bound: Bound, wanted: float, n_draws: int
) -> tuple[float, float, float]:
    """The loosest (g, b) that meets the bound with the `wanted` probability, by bisection on b.

    Also returns the cap that rounding to whole rows puts on that probability. If the cap is too
    low, the result is for half of it. Unless g is given, it grows from 10 K, which makes tiny
    clusters rarer, while that is what stands in the way.
    """

    def chance(shape: float, concentration: float) -> float:
        prior = WeightPrior(shape / slots, shape / concentration, slots)
        return _share_fair(draw_tables(np.random.default_rng(seed), prior, sizes, n_draws), bound)

    shapes = [g] if g else [SHAPE_PER_CLUSTER * slots * 10**power for power in range(3)]
    caps = [chance(shape, _TIGHTEST) for shape in shapes]
    goal = wanted if max(caps) >= wanted else max(caps) / 2
    shape = next(shape for shape, cap in zip(shapes, caps, strict=True) if cap >= goal)
    low, high = float(slots), _TIGHTEST
    for _ in range(12):
        middle = math.sqrt(low * high)
        low, high = (low, middle) if chance(shape, middle) >= goal else (middle, high)
    return shape, shape / high, max(caps)
