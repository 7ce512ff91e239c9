"""Compile the sampler's kernels into the cache, by a few sweeps on a tiny synthetic table.

They take about half of all the time spent compiling. So the command runs this module in a second
process while it compiles the search itself.
"""

import numpy as np

from hfdp.assignment.quota import Quota
from hfdp.fairness.bounds import make_bound
from hfdp.inference.mcmc.chain import Chain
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
    chain = Chain(rng, problem, evaluate(problem, labels))
    chain.sweep_compiled(np.arange(1), chain.snapshot().many(1), adapt=False)


if __name__ == "__main__":
    warm_up()
