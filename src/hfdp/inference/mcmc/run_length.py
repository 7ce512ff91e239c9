"""How many sweeps the chains make where the user did not say."""

from dataclasses import replace

from hfdp.inference.mcmc.sampling import SamplingOptions
from hfdp.inference.problem import Problem

FIXED_WARMUP, FIXED_DRAWS = 500, 1000
"""The sweeps of a run of fixed length."""

FIRST_WARMUP, FIRST_DRAWS, EXTENDED_DRAWS, LONGER_DRAWS = 200, 300, (450, 650, 900), (1000, 2000)
"""The sweeps of a run that goes on until the chains agree."""

_FEWEST_SWEEPS = 100

_WARMUP_SHARE = 0.2
"""Of a run that is shorter than the first round. Chains start at a mode, so they settle soon."""

_ALLOWANCE = 1.6e9
"""The work that one chain may do, in the units of `Likelihood.row_cost`."""

_CHARGED_ROWS = 4000
"""Further rows are not charged for, as a larger table needs no fewer sweeps."""


def fitted_to(options: SamplingOptions, problem: Problem, n_clusters: int) -> SamplingOptions:
    """Shorten a run that goes on until the chains agree to what this problem is worth.

    No label comes from the draws of one cluster or of cuts, so those get the shortest run.
    """
    if not options.longer:
        return options
    if n_clusters == 1 or problem.has_cuts:
        return within(options, _FEWEST_SWEEPS)
    work = min(problem.n_rows, _CHARGED_ROWS) * n_clusters * problem.sweep_cost
    return within(options, max(int(_ALLOWANCE / work), _FEWEST_SWEEPS))


def within(options: SamplingOptions, n_sweeps: int) -> SamplingOptions:
    """The same options without the rounds that could take a chain past `n_sweeps`."""
    if n_sweeps < options.n_warmup + options.n_draws:
        n_warmup = int(_WARMUP_SHARE * n_sweeps)
        options = replace(options, n_warmup=n_warmup, n_draws=n_sweeps - n_warmup)
    left = n_sweeps - options.n_warmup
    extensions = tuple(count for count in options.extensions if options.n_draws < count <= left)
    left -= max((options.n_draws, *extensions))
    longer = options.longer
    while sum(longer) > left:
        longer = longer[:-1]
    return replace(options, extensions=extensions, longer=longer)
