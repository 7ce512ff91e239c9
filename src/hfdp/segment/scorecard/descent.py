"""Improve a card by gradient steps, while prices on the counts steer it towards the bound.

Soft labels give the gradient, but the real counts set the prices, as in the proxy Lagrangian of
Cotter and others (2019). The prices are those of an augmented Lagrangian.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from hfdp._types import Floats, Ints
from hfdp.fairness.joint import project_sums
from hfdp.segment.scorecard.counting import Demands

_MOMENTUM = 0.6

_STIFFNESS, _BUILD_UP = 12.0, 0.07
"""A rate that misses by all of itself adds this price, and this share of that stays each step."""

_COLDEST_ODDS = -25.0


class Leg(NamedTuple):
    """So many steps, over which the temperature and a step's length fall between these ends.

    Temperatures are in a row's usual lead over its second segment, and lengths in temperatures.
    """

    n_steps: int
    temperatures: tuple[float, float]
    lengths: tuple[float, float]

    def stretched(self, times: int) -> "Leg":
        return self._replace(n_steps=times * self.n_steps)


@dataclass(frozen=True)
class Rows:
    """A sample as `features` (any, N), `points` (any, N) for k-means, and `shares` of the table.

    The shares are scaled up, so that its tables stand for those of all rows. Points that
    `are_labels` have an axis for each segment, whose centre stays at 1 on it.
    """

    features: Floats
    points: Floats
    shares: Floats
    weights: Floats
    are_labels: bool = False

    def __len__(self) -> int:
        return len(self.weights)

    def take(self, rows: Ints) -> Self:
        shares = self.shares[:, rows]
        scale = self.shares.sum(axis=1) / np.maximum(shares.sum(axis=1), 1e-12)
        return replace(
            self,
            features=self.features[:, rows],
            points=self.points[:, rows],
            shares=shares * scale[:, None],
            weights=self.weights[rows] / self.weights[rows].mean(),
        )

    def members(self, coefficients: Floats) -> Floats:
        """Whether (K, N) each segment has each row."""
        return np.eye(len(coefficients))[:, (coefficients @ self.features).argmax(axis=0)]

    def table(self, coefficients: Floats) -> Floats:
        return self.shares @ self.members(coefficients).T

    def centres(self, members: Floats) -> Floats:
        if self.are_labels:
            return np.eye(len(members))
        weighted = members * self.weights
        return weighted @ self.points.T / np.maximum(weighted.sum(axis=1, keepdims=True), 1e-12)

    def cost(self, members: Floats) -> float:
        """The mean squared distance from the rows to their segments' centres."""
        away = self.points - self.centres(members).T @ members
        return float(np.average((away**2).sum(axis=0), weights=self.weights))


@dataclass(frozen=True)
class State:
    """A card's `coefficients` (K, features), and the `prices` that have built up.

    The prices are on the bound's sums, and in the last row on the segments' floors. `pressure`
    multiplies the price of a miss.
    """

    coefficients: Floats
    prices: Floats | None = None
    pressure: float = 1.0


def descend(
    rows: Rows, demands: Demands, start: State, leg: Leg, rest: Floats | float = 0.0
) -> State:
    """The last state of a `leg`. The table of all rows is taken to be the sample's plus `rest`."""
    n_clusters, n_axes = len(start.coefficients), len(rows.points)
    weights, features = rows.weights.astype(np.float32), rows.features.astype(np.float32)
    stands_for = rows.shares[-1].mean()
    # One product with these gives the sums of the points, the segments' weights and the table.
    stack = np.vstack([rows.points * weights, weights, rows.shares / stands_for]).astype(np.float32)
    pricing = _Pricing.of(demands, rows.shares.sum(axis=1), start.pressure)
    coefficients, velocity = start.coefficients.copy(), np.zeros(start.coefficients.shape)
    prices = np.zeros((len(pricing.sums), n_clusters)) if start.prices is None else start.prices
    centres = np.eye(n_clusters, n_axes) * rows.are_labels
    temperatures = np.geomspace(*leg.temperatures, leg.n_steps).tolist()
    lengths = np.geomspace(*leg.lengths, leg.n_steps)
    for temperature, length in zip(temperatures, lengths, strict=True):
        scores = coefficients.astype(np.float32) @ features
        scores -= scores.max(axis=0)
        moments = ((scores == 0).astype(np.float32) @ stack.T).astype(np.float64)
        sums, sizes, counts = moments[:, :n_axes], moments[:, [n_axes]], moments[:, n_axes + 1 :]
        if not rows.are_labels:
            centres = np.where(sizes > 0, sums / np.maximum(sizes, 1e-12), centres)
        table = stands_for * counts.T + rest
        asked = pricing.asked(table, prices)
        surcharges = np.maximum(asked[-1] - prices[-1], 0.0)
        prices = prices + _BUILD_UP * (asked - prices)

        squares = (centres**2).sum(axis=1, keepdims=True)
        worths = np.hstack([centres, -squares / 2, asked.T @ pricing.sums]).astype(np.float32)
        # Taking the scores off adds the labels' entropy, which keeps the card in units of cost.
        gains = worths @ stack - weights * scores
        chances = _soft_labels(scores / temperature)
        pulls = chances * (gains - (chances * gains).sum(axis=0))
        gradient = (pulls @ features.T).astype(np.float64)
        for k in np.flatnonzero(table[:-1].sum(axis=0) < demands.floors):
            growth = features @ (weights * chances[k] * (1 - chances[k]))
            rise = max(_price_of_staying(gradient[k], growth) + surcharges[k], 0.0)
            gradient[k] += rise * growth
            prices[-1, k] += rise
        direction = gradient / (np.linalg.norm(gradient, axis=1, keepdims=True) + 1e-30)
        velocity += (1 - _MOMENTUM) * (direction - velocity)
        coefficients += temperature * length * velocity
    return replace(start, coefficients=coefficients, prices=prices)


def _soft_labels(odds: Floats) -> Floats:
    chances: Floats = np.exp(np.maximum(odds, _COLDEST_ODDS))
    return chances / chances.sum(axis=0)


def _price_of_staying(gradient: Floats, growth: Floats) -> float:
    """The further price on a segment's weight, whose gradient is `growth`, at which a step would
    no longer shrink it.

    A segment under its floor gets this at once. While a price built up, it could shrink to a few
    far rows, and then have none near its border to grow by.
    """
    return -float(gradient @ growth) / (float(growth @ growth) + 1e-30)


class _Pricing(NamedTuple):
    """`sums` (prices, table rows) make what has a price of a table. At a price of 1, each sum
    misses by its `give` times the segment's share of the whole `weight`."""

    demands: Demands
    sums: Floats
    give: Floats
    weight: float

    @classmethod
    def of(cls, demands: Demands, totals: Floats, pressure: float) -> Self:
        rule, n_rows = demands.rule, len(totals)
        of_rule = np.eye(len(rule.scale)) if rule.priced_sums is None else rule.priced_sums
        of_floors = np.append(np.ones(n_rows - 1), 0.0)
        sums = np.vstack([np.pad(of_rule, ((0, 0), (0, n_rows - of_rule.shape[1]))), of_floors])
        weight = totals[:-1].sum()
        # A miss in a small group's rate then weighs as much as one in a large group's.
        give = np.maximum(sums @ totals, 1e-9) ** 2 / (_STIFFNESS * pressure * weight)
        return cls(demands, sums, give[:, None], weight)

    def asked(self, table: Floats, prices: Floats) -> Floats:
        """The prices that have built up, plus what this table's misses add to them."""
        rule, floors = self.demands
        sums = self.sums @ table
        softness = self.give * (np.maximum(sums[-1], np.maximum(floors, 1.0)) / self.weight)
        shifted = sums - prices * softness
        fair = project_sums(rule, rule.curved_budget, shifted[:-1], softness[:-1])
        return (np.vstack([fair, np.maximum(shifted[-1], floors)]) - shifted) / softness
