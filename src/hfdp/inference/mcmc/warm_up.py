"""Compile the sampler's kernels into the cache, by a few sweeps on a tiny synthetic table.

They take about half of all the time spent compiling. So the command runs this module in a second
process while it compiles the search itself.
"""

import gc

import numpy as np

from hfdp.assignment.quota import Quota
from hfdp.fairness.bounds import make_bound
from hfdp.inference.mcmc.chain import Chain
from hfdp.inference.mcmc.moves.split_merge import split_merge
from hfdp.inference.mcmc.moves.state import MOVES, State, Target
from hfdp.inference.optimise.em import evaluate
from hfdp.inference.problem import Problem
from hfdp.model.families.gaussian.family import Gaussian
from hfdp.model.likelihood import Likelihood
from hfdp.model.moments import ComponentPrior
from hfdp.model.weights import WeightPrior


def warm_up() -> None:
    """Kernels are compiled for their arguments' types, which are the same for every table."""
    rng, labels = np.random.default_rng(0), np.arange(16) % 2
    quota = Quota.of(np.array([8, 8]), make_bound(0.5))
    prior = ComponentPrior.of(Gaussian.for_distances(1))
    model = Likelihood(prior, labels + rng.normal(size=(1, 16)), quota.starts)
    problem = Problem(model, quota, WeightPrior(0.5, 1.0, 2), 2, fixed=True)

    # The slowest comes first. A chain's start needs kernels that the search is compiling now.
    target = Target(model.values, model.starts, prior, problem.weight_prior, quota.rule)
    tally = np.zeros((len(MOVES), 2), dtype=np.int64)
    state = State(labels, np.zeros(2), quota.table(labels, 2), model.moments(labels, 2), tally)
    split_merge(rng, target, state, np.arange(0))

    chain = Chain(rng, problem, evaluate(problem, labels))
    chain.move_rows()
    chain.sweep_compiled(np.arange(1), chain.snapshot().many(1), adapt=False)


if __name__ == "__main__":
    gc.disable()  # Compiling makes millions of lasting objects, which the collector would rescan.
    warm_up()
