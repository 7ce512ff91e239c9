"""The target and the state of a chain, in the form that kernels take."""

from typing import NamedTuple

from hfdp._types import Floats, Ints
from hfdp.fairness.rule import Rule
from hfdp.model.moments import ComponentPrior
from hfdp.model.weights import WeightPrior

MOVES = ("swap", "row", "bundle", "chain", "split", "merge", "resplit", "concentration")
SWAP, ROW, BUNDLE, CHAIN, SPLIT, MERGE, RESPLIT, CONCENTRATION = range(len(MOVES))


class Target(NamedTuple):
    """The restricted posterior given the latent parts, as split and merge need it."""

    values: Floats
    starts: Ints
    prior: ComponentPrior
    weight_prior: WeightPrior
    rule: Rule


class State(NamedTuple):
    """Each row's slot and log t, and the table (r, slots) and moments that follow from them.

    Moves change the arrays in place. `tally[move]` counts what was tried and what was accepted.
    """

    labels: Ints
    log_t: Floats
    table: Ints
    moments: Floats
    tally: Ints
