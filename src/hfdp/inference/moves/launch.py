"""A random guess at how a set of rows falls into two, from which splits are proposed.

The guess depends on the rows and two anchors, never on how the rows are now divided. It is an
auxiliary variable with the same law in both directions, so it is not in the acceptance ratio.
"""

import math

import numpy as np

from hfdp._compile import kernel
from hfdp._numerics import draw_index, draw_log_uniform
from hfdp._types import Floats, Ints
from hfdp.model.gaussian import Prior, score_rows, typical_components, weighted_moments

_SAMPLE_ROWS = 400


@kernel
def launch(
    rng: np.random.Generator, prior: Prior, values: Floats, starts: Ints, anchors: Ints
) -> Floats:
    """Each row's odds of being with the second anchor, after a random number of EM steps.

    The anchors' odds are zero, and no other row finds either side impossible.
    """
    stride = 1 + values.shape[1] // _SAMPLE_ROWS
    few_starts = np.empty_like(starts)
    for a in range(starts.size):
        few_starts[a] = (starts[a] + stride - 1) // stride
    few = np.empty((len(values), few_starts[-1]))
    for j in range(len(values)):
        for i in range(few.shape[1]):
            few[j, i] = values[j, i * stride]
    weights = _first_weights(rng, few, values, anchors)
    offsets = np.empty((starts.size - 1, 2))
    for left in range(draw_index(rng, 7), -1, -1):
        moments = weighted_moments(prior, few, few_starts, weights)
        for side in range(2):
            count = 0.5
            for a in range(len(moments)):
                for at in range(moments.shape[2]):
                    moments[a, side, at] *= stride
                count += moments[a, side, 0]
            for a in range(len(moments)):
                offsets[a, side] = math.log(count)
        if left == 0:
            few, few_starts, weights = values, starts, np.empty((2, values.shape[1]))
        score_rows(typical_components(prior, moments), offsets, few, few_starts, weights)
        for i in range(few.shape[1]):
            odds = math.exp(min(max(weights[1, i] - weights[0, i], -25.0), 25.0))
            weights[0, i] = 1.0 / (1.0 + odds)
            weights[1, i] = odds * weights[0, i] if left else odds
    weights[1, anchors[0]] = weights[1, anchors[1]] = 0.0
    return weights[1]


@kernel
def _first_weights(rng: np.random.Generator, few: Floats, values: Floats, anchors: Ints) -> Floats:
    """Side 1 starts as the rows nearer its anchor, or as a bump of random shape around it."""
    d, n_rows = few.shape
    weights = np.zeros((2, n_rows))
    for j in range(d):
        mean = square = 0.0
        for i in range(n_rows):
            mean += few[j, i] / n_rows
            square += few[j, i] ** 2 / n_rows
        precision = 1.0 / (max(square - mean**2, 0.0) + 1e-6)
        for side in range(2):
            for i in range(n_rows):
                weights[side, i] += (few[j, i] - values[j, anchors[side]]) ** 2 * precision
    style, height, reach = rng.random(), rng.random(), d * draw_log_uniform(rng, 0.05, 20.0)
    for i in range(n_rows):
        if style < 0.4:
            weights[1, i] = weights[1, i] < weights[0, i]
        else:
            weights[1, i] = height * math.exp(-weights[1, i] / reach)
        weights[0, i] = 1.0 - weights[1, i]
    return weights
