"""A random guess at how a pair's rows fall into two, from which splits are proposed.

The guess depends on the rows and the anchors, never on how the rows are now divided. It is an
auxiliary variable with the same law in both directions, so it is not in the acceptance ratio.
"""

import math

import numpy as np

from hfdp._compile import helper, leaf
from hfdp._numerics import draw_index, draw_log_uniform, squared
from hfdp._types import Floats, Ints
from hfdp.inference.mcmc.moves.pairs import Pair
from hfdp.model.components import (
    add_weighted_counts,
    add_weighted_statistics,
    score_rows,
    typical_components,
)
from hfdp.model.moments import COUNT, ComponentPrior

_SAMPLE_ROWS = 300


@helper
def launch(
    rng: np.random.Generator, prior: ComponentPrior, pair: Pair, joined: Floats, work: Floats
) -> Floats:
    """Moments (r, 2, length) of a random number of imagined rows on the two sides.

    Mostly both sides are like the `joined` rows, which suits clusters that overlap. Otherwise they
    come from a few steps of EM. `work` is scratch space of shape (2, rows of the pair).
    """
    if rng.random() < 0.6:
        moments, factor = joined.copy(), draw_log_uniform(rng, 2.0, 6.0) / pair.rows.size
        for a in range(len(joined)):
            for at in range(joined.shape[2]):
                moments[a, 0, at] = moments[a, 1, at] = factor * joined[a, 0, at]
        return moments
    batch = len(pair.starts) - 1
    while batch > 1 and pair.starts[batch, -1] - pair.starts[batch, 0] > _SAMPLE_ROWS:
        batch -= 1
    starts = pair.starts[batch]
    gaussian = pair.values[: prior.families[0].means.shape[1]]
    _first_weights(rng, pair, gaussian, starts[0], starts[-1], work)
    moments = joined
    # The sums are in one place only, because each copy of them takes a second to compile.
    for step in range(1 + draw_index(rng, 6)):
        if step:
            side_odds(prior, moments, pair.values, starts, work)
            for i in range(starts[0], starts[-1]):
                work[0, i] = 1.0 / (1.0 + work[1, i])
                work[1, i] *= work[0, i]
        moments = np.zeros((len(joined), 2, joined.shape[2]))
        add_weighted_counts(moments, starts, work)
        add_weighted_statistics(prior, pair.values, moments, (starts, work))
    factor = min(draw_log_uniform(rng, 4.0, 60.0) / (starts[-1] - starts[0] + 1), 1.0)
    flat = moments.ravel()
    for at in range(flat.size):
        flat[at] *= factor
    return moments


@helper
def side_odds(
    prior: ComponentPrior, moments: Floats, values: Floats, starts: Ints, work: Floats
) -> None:
    """Set `work[1]` to one batch's odds of side 1, given two sides with these moments.

    No row finds either side impossible.
    """
    offsets = np.empty((len(moments), 2))
    for side in range(2):
        count = 0.5
        for a in range(len(moments)):
            count += moments[a, side, COUNT]
        for a in range(len(moments)):
            offsets[a, side] = math.log(count)
    score_rows(prior, typical_components(prior, moments), offsets, values, starts, work)
    for i in range(starts[0], starts[-1]):
        work[1, i] = math.exp(min(max(work[1, i] - work[0, i], -12.0), 12.0))


@leaf
def _first_weights(
    rng: np.random.Generator, pair: Pair, values: Floats, first: int, stop: int, weights: Floats
) -> None:
    """Side 1 starts as the rows nearer its anchor, or as a bump of random shape around it."""
    for i in range(first, stop):
        weights[0, i] = weights[1, i] = 0.0
    for j in range(len(values)):
        spread = 1e-6
        for i in range(first + 1, stop):
            spread += squared(values[j, i] - values[j, i - 1]) / (2 * (stop - first))
        for side in range(2):
            for i in range(first, stop):
                weights[side, i] += squared(values[j, i] - values[j, pair.anchors[side]]) / spread
    style, height = rng.random(), rng.random()
    reach = max(len(values), 1) * draw_log_uniform(rng, 0.1, 20.0)
    for i in range(first, stop):
        if style < 0.4 and len(values):
            weights[1, i] = weights[1, i] < weights[0, i]
        else:
            weights[1, i] = height * math.exp(-weights[1, i] / reach)
        weights[0, i] = 1.0 - weights[1, i]
