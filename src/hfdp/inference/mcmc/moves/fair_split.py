"""Propose a fair division of a pair's rows into sides 0 and 1, or give a division's probability.

The early batches are dealt by sequential allocation (Dahl, 2003): each by the components that the
rows before it suggest, so the proposal can follow any division that the posterior supports. Then
the final counts are chosen, among those that meet the bound, and the last batch is dealt so as to
end on them. Anchor s is always on side s.
"""

import math

import numpy as np

from hfdp._compile import helper, inlined_leaf, leaf, vector_leaf
from hfdp._numerics import draw_log_uniform, softplus, squared
from hfdp._types import Floats, Ints
from hfdp.fairness.rule import Rule, column_load, within_budget
from hfdp.inference.mcmc.moves.launch import side_odds
from hfdp.inference.mcmc.moves.pairs import Pair
from hfdp.inference.mcmc.moves.state import Target
from hfdp.model.components import label_moments
from hfdp.model.moments import COUNT

_TRIES = 24


@helper
def divide(
    rng: np.random.Generator,
    target: Target,
    pair: Pair,
    guess: Floats,
    work: Floats,
    sides: Ints,
    given: bool,
) -> tuple[float, Floats]:
    """Fill in `sides`, or follow them if `given`. Returns the log proposal weight and the moments.

    The weight is NaN if no fair counts were found.
    """
    prior, odds, log_weight = target.prior, work[1], 0.0
    moments, dealt = guess.copy(), np.zeros((len(guess), 2), np.int64)
    table = dealt.copy()
    sides[pair.anchors[0]], sides[pair.anchors[1]] = 0, 1
    for batch in range(len(pair.starts)):
        starts, is_last = pair.starts[batch], batch == len(pair.starts) - 1
        if batch:
            side_odds(prior, moments, pair.values, starts, work)
        if is_last:
            for a in range(len(table)):
                table[a, 1] = dealt[a, 1]
                if given:
                    for i in range(starts[a], starts[a + 1]):
                        table[a, 1] += sides[i]
            plan, lead = _plan_counts(rng, odds, starts, dealt, pair.sizes)
            log_weight += _choose_counts(rng, target.rule, plan, lead, pair, dealt, table, given)
            if math.isnan(log_weight):
                break
            for a in range(len(table)):
                rows, count = slice(starts[a], starts[a + 1]), table[a, 1] - dealt[a, 1]
                log_weight += _deal_to_count(rng, odds[rows], count, sides[rows], given)
        elif batch:
            for i in range(starts[0], starts[-1]):
                if not given:
                    sides[i] = rng.random() * (1.0 + odds[i]) < odds[i]
                log_weight += math.log((odds[i] if sides[i] else 1.0) / (1.0 + odds[i]))
        more = label_moments(prior, pair.values, starts, sides, 2)
        for a in range(len(more)):
            for side in range(2):
                dealt[a, side] += int(more[a, side, COUNT])
                for at in range(more.shape[2]):
                    moments[a, side, at] += more[a, side, at] - is_last * guess[a, side, at]
                if is_last:
                    moments[a, side, COUNT] = dealt[a, side]
    return log_weight, moments


@helper
def _plan_counts(
    rng: np.random.Generator, odds: Floats, starts: Ints, dealt: Ints, sizes: Ints
) -> tuple[Floats, int]:
    """How to propose each group's count on side 1: (centre, slope, spread), and a lead group.

    A count is a rounded logistic variable about centre + slope × the lead group's count. Mostly,
    the other groups follow the lead's share, at a random tightness; else each follows its odds.
    """
    plan, lead, share = np.zeros((starts.size - 1, 3)), -1, 0.0
    for a in range(len(plan)):
        size = sizes[a]
        plan[a, 0], variance = _expected(odds[starts[a] : starts[a + 1]], 1.0)
        plan[a, 2] = 0.3 + 0.7 * math.sqrt(variance)
        plan[a, 0] += dealt[a, 1]
        share += plan[a, 0] / starts[-1]
        if size and (lead < 0 or size < sizes[lead]):
            lead = a
    if rng.random() < 0.8:
        looseness = draw_log_uniform(rng, 0.002, 0.1) * share * (1.0 - share)
        for a in range(len(plan)):
            size = sizes[a]
            if a == lead:
                plan[a, 0] = share * size
            else:
                plan[a, 0], plan[a, 1] = 0.0, size / (sizes[lead])
                plan[a, 2] = 0.25 + looseness * size
    return plan, lead


@helper
def _choose_counts(
    rng: np.random.Generator,
    rule: Rule,
    plan: Floats,
    lead: int,
    pair: Pair,
    least: Ints,
    table: Ints,
    given: bool,
) -> float:
    """Fill `table[:, 1]` with fair counts, or keep them if `given`. Returns their log weight.

    Of T tables drawn from the plan h, F are fair and have the `least` counts; the first of those
    is taken, and a given table stands in for one of the T. The weight h(table) · T / F takes the
    place of the proposal probability, as in multiple-try Metropolis. It is NaN if F is 0.
    """
    trial, found, loads = table.copy(), int(given), pair.loads
    for _ in range(_TRIES - found):
        valid = True
        for turn in range(len(plan)):
            a = (lead + turn) % len(plan)
            size, u = pair.sizes[a], max(rng.random(), 1e-300)
            centre = plan[a, 0] + (plan[a, 1] * trial[lead, 1] if turn else 0.0)
            count = math.floor(centre + plan[a, 2] * math.log(u / (1.0 - u)) + 0.5) if size else 0
            trial[a, 0], trial[a, 1] = size - count, count
            valid = valid and size - count >= least[a, 0] and count >= least[a, 1]
        if valid:
            for side in range(2):
                loads[side] = column_load(rule, trial, side)
            if within_budget(rule, loads):
                found += 1
                if found == 1:
                    for a in range(len(plan)):
                        table[a, 1] = trial[a, 1]
    if found == 0:
        return math.nan
    weight = math.log(_TRIES / found)
    for a in range(len(plan)):
        if pair.sizes[a]:
            off, half = (table[a, 1] - plan[a, 0] - plan[a, 1] * table[lead, 1]), 0.5 / plan[a, 2]
            off /= plan[a, 2]
            weight += (
                math.log(-math.expm1(-2 * half)) - softplus(-off - half) - softplus(off - half)
            )
    return weight


@vector_leaf
def _expected(odds: Floats, tilt: float) -> tuple[float, float]:
    """The mean and variance of the count on side 1, with all odds multiplied by `tilt`."""
    mean = variance = 0.0
    for i in range(odds.size):
        miss = 1.0 / (1.0 + odds[i] * tilt)
        mean += odds[i] * tilt * miss
        variance += odds[i] * tilt * miss * miss
    return mean, variance


@inlined_leaf
def _deal_to_count(
    rng: np.random.Generator, odds: Floats, count: int, sides: Ints, given: bool
) -> float:
    """Put `count` of one group's rows on side 1, or follow `sides` if `given`.

    Returns the log probability of the result.
    The odds are tilted to give that count on average, and each row's are corrected by how
    far the rows before it have strayed. The least certain rows come last, to take up the slack.
    """
    left, tilt = odds.size, 1.0
    mean, variance = _expected(odds, tilt)
    has_choice = 0 < count < left
    for _ in range(30):
        if not has_choice or abs(count - mean) < 0.1 + 0.1 * math.sqrt(variance):
            break
        tilt *= math.exp(min(max(_correction(count, left, mean, variance), -3.0), 3.0))
        mean, variance = _expected(odds, tilt)
    log_probability, product = 0.0, 1.0
    for late in range(2):
        for i in range(odds.size):
            own = odds[i] * tilt
            if (0.1 < own < 10.0) != late:
                continue
            if 0 < count < left:
                steered = own * math.exp(_correction(count, left, mean, variance))
                steered = min(max(steered, 1e-12), 1e12)
                if not given:
                    sides[i] = rng.random() * (1.0 + steered) < steered
                product *= (steered if sides[i] else 1.0) / (1.0 + steered)
                if product < 1e-250:
                    log_probability, product = log_probability + math.log(product), 1.0
            elif not given:
                sides[i] = count > 0
            count, left = count - sides[i], left - 1
            mean, variance = mean - own / (1.0 + own), variance - own / squared(1.0 + own)
    return log_probability + math.log(product)


@leaf
def _correction(count: int, left: int, mean: float, variance: float) -> float:
    """The change of log odds that brings the mean to `count`: exact if all odds are equal."""
    mean = min(max(mean, 1e-9), left - 1e-9)
    gain = mean * (left - mean) / left / max(variance, 1e-9)
    return min(gain * math.log(count * (left - mean) / (mean * (left - count))), 30.0)
