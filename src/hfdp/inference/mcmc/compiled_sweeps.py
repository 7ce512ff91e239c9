"""Many sweeps in one call of compiled code, for rows that have no latent part.

On a table of a few thousand rows, Python would take longer than the kernels that it calls, and
would keep other chains waiting. These sweeps call the same kernels as `Chain.sweep` does, in the
same order, and a test holds the two to the same draws.
"""

from typing import NamedTuple

import numpy as np

from hfdp._compile import helper, kernel
from hfdp._types import Floats, Ints
from hfdp.assignment.prices import STIFFEST, descend
from hfdp.inference.mcmc import steps
from hfdp.inference.mcmc.draws import Draws
from hfdp.inference.mcmc.moves.concentration import update_concentration
from hfdp.inference.mcmc.moves.exchange import draw_wishes, trade_wishes
from hfdp.inference.mcmc.moves.split_merge import split_merge
from hfdp.inference.mcmc.moves.state import State, Target
from hfdp.inference.mcmc.running_moments import Firm, update_firm
from hfdp.model.components import draw_components, log_marginal
from hfdp.model.families.bundles import Bundles
from hfdp.model.moments import COUNT
from hfdp.model.standing import Standing, fill_scores
from hfdp.model.weights import log_labels_given_concentration


class Workings(NamedTuple):
    """What a `Chain` has beside its target and state, under the same names.

    One whose rule is fixed has `fixed_scores` and `fixed_probabilities`. Otherwise those are empty.
    """

    bundles: Bundles
    menu: steps.Menu
    rounds: Ints
    log_factorials: Floats
    prices: Floats
    firm: Firm
    fixed_scores: Floats
    fixed_probabilities: Floats


@kernel
def sweep_and_keep(
    rng: np.random.Generator,
    target: Target,
    budget: float | None,
    state: State,
    workings: Workings,
    adapt: bool,
    places: Ints,
    draws: Draws,
) -> Floats:
    """Make a sweep for each of the `places`, and keep it there among the `draws` unless that is -1.

    `budget` is the rule's `curved_budget`. Returns the last components.
    """
    components = state.moments
    for place in places:
        if not workings.fixed_scores.size:
            kinds = steps.choose_moves(rng, workings.menu)
            split_merge(rng, target, state, kinds)
            if adapt:
                steps.find_futile(state.tally, workings.menu.futile)
            update_concentration(
                rng, target.weight_prior, target.starts, state.table, state.log_t, state.tally
            )
        components = _move_rows(rng, target, budget, state, workings, adapt)
        _count(target, state, workings)
        if place >= 0:
            _keep(target, state, workings.fixed_scores, components, draws, place)
    return components


@helper
def _move_rows(
    rng: np.random.Generator,
    target: Target,
    budget: float | None,
    state: State,
    workings: Workings,
    adapt: bool,
) -> Floats:
    slots, place = steps.open_slots(state.table)
    n_strata, width, length = len(state.table), slots.size, state.moments.shape[2]
    table, prices = np.empty((n_strata, width), np.int64), np.empty((n_strata, width))
    moments = np.empty((n_strata, width, length))
    for a in range(n_strata):
        for k in range(width):
            table[a, k], prices[a, k] = state.table[a, slots[k]], workings.prices[a, slots[k]]
            for at in range(length):
                moments[a, k, at] = state.moments[a, slots[k], at]
    components = draw_components(rng, target.prior, moments)
    if width == 1:
        return components

    n_rows, rule, probabilities = state.labels.size, target.rule, workings.fixed_probabilities
    if not workings.fixed_scores.size:
        scores, probabilities = np.empty((width, n_rows)), np.empty((width, n_rows))
        rows = Standing(target.prior, target.values, target.starts, workings.bundles)
        fill_scores(
            rows, components, steps.draw_log_weights(rng, table, state.log_t, slots), scores
        )
        passes = scores, target.starts, None, 1.0, probabilities
        descend(
            passes, rule, budget, prices, 1.0, steps.PRICE_TOLERANCE, steps.PRICE_PASSES, STIFFEST
        )
        for a in range(n_strata if adapt else 0):
            for k in range(width):
                guess = workings.prices[a, slots[k]]
                workings.prices[a, slots[k]] += steps.PRICE_LEARNING * (prices[a, k] - guess)
    wishes = draw_wishes(rng, probabilities, target.starts, state.labels, place)
    trade_wishes(
        rng,
        rule,
        prices,
        workings.log_factorials,
        wishes,
        table,
        slots,
        state.labels,
        workings.rounds,
        state.tally,
    )
    return components


@helper
def _count(target: Target, state: State, workings: Workings) -> None:
    prior, values, starts = target.prior, target.values, target.starts
    update_firm(prior, values, starts, workings.firm, state.labels)
    moments = workings.firm.moments
    for a in range(len(moments)):
        for k in range(moments.shape[1]):
            state.table[a, k] = int(moments[a, k, COUNT])
            for at in range(moments.shape[2]):
                state.moments[a, k, at] = moments[a, k, at]


@helper
def _keep(
    target: Target, state: State, fixed_scores: Floats, components: Floats, draws: Draws, place: int
) -> None:
    for i in range(state.labels.size):
        draws.labels[place, i] = state.labels[i]
    for a in range(len(state.table)):
        for k in range(state.log_t.size):
            draws.tables[place, a, k] = state.table[a, k]
    steps.fill_centres(target.prior, components, state.table, draws.centres[place])
    density = 0.0
    if fixed_scores.size:
        for i in range(state.labels.size):
            density += fixed_scores[state.labels[i], i]
    else:
        density = log_labels_given_concentration(state.table, target.starts, state.log_t)
        density += log_marginal(target.prior, state.moments)
    draws.log_density[place] = density
