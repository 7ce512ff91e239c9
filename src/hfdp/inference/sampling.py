"""Run chains side by side, and keep their draws within a memory budget."""

import math
import time
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np
from joblib import Parallel, delayed

from hfdp._progress import Progress
from hfdp._types import Floats, Ints, Mask


@dataclass(frozen=True)
class Plan:
    """Sweeps per chain. One in `thinning` of those after the warm-up is kept."""

    n_warmup: int
    n_draws: int
    thinning: int

    @property
    def n_kept(self) -> int:
        return self.n_draws // self.thinning

    def kept_by(self, sweeps: int) -> int:
        """How many draws are kept in the first `sweeps` sweeps."""
        return max(sweeps - self.n_warmup, 0) // self.thinning


class Draws(NamedTuple):
    """One draw, by slot, or many: then each array starts with the axes (chain, draw) or (draw,).

    `tables` hold counts, or expected counts. `centres` (slots, d) are draws of the clusters' means
    in the model's space, and `chosen` says which features differ between clusters.
    """

    labels: Ints
    tables: Floats
    centres: Floats
    log_density: Floats
    chosen: Mask

    def many(self, *shape: int) -> "Draws":
        """Room for many draws like this one."""
        labels = self.labels.astype(np.min_scalar_type(-len(self.centres)))
        return Draws(*(np.zeros((*shape, *x.shape), x.dtype) for x in (labels, *self[1:])))


class Sampler(Protocol):
    """A chain. `tally[move]` counts what was tried and what was accepted."""

    tally: Ints

    def sweep(self, *, adapt: bool = False) -> None:
        """Take one step. The chain may tune itself if it is told to `adapt`."""

    def snapshot(self) -> Draws:
        """The present state. It draws no random number."""


def plan_draws(chains: list[Sampler], n_warmup: int, n_draws: int, budget: float) -> Plan:
    """Thin just enough for the draws to fit in `budget` bytes, but keep one for each chain."""
    each = sum(array.nbytes for array in chains[0].snapshot().many(1))
    room = max(int(budget // (each * len(chains))), 1)
    return Plan(n_warmup, n_draws, math.ceil(n_draws / room))


def sample(chains: list[Sampler], plan: Plan, n_jobs: int | None, progress: Progress) -> Draws:
    """Run the chains, in blocks of about a second. The blocks do not affect the draws."""
    draws = chains[0].snapshot().many(len(chains), plan.n_kept)
    done, total, block = 0, plan.n_warmup + plan.n_draws, 1
    progress.stage("Sampling", total)
    with Parallel(n_jobs=n_jobs, prefer="threads") as parallel:
        while done < total:
            began, stop = time.perf_counter(), min(done + block, total)
            results = parallel(delayed(_advance)(chain, plan, done, stop) for chain in chains)
            for c, (chain, part) in enumerate(results):
                chains[c] = chain
                for whole, new in zip(draws, part, strict=True):
                    whole[c, plan.kept_by(done) : plan.kept_by(stop)] = new
            progress.advance(stop - done)
            done, block = (
                stop,
                math.ceil(block * min(0.7 / (time.perf_counter() - began + 1e-6), 8)),
            )
    return draws


def _advance(chain: Sampler, plan: Plan, first: int, stop: int) -> tuple[Sampler, Draws]:
    """Make sweeps `first` to `stop`. The chain is returned, as it may be in another process."""
    part = chain.snapshot().many(plan.kept_by(stop) - plan.kept_by(first))
    for sweep in range(first, stop):
        if sweep == plan.n_warmup:
            chain.tally[:] = 0
        chain.sweep(adapt=sweep < plan.n_warmup)
        if plan.kept_by(sweep + 1) > plan.kept_by(sweep):
            for kept, now in zip(part, chain.snapshot(), strict=True):
                kept[plan.kept_by(sweep) - plan.kept_by(first)] = now
    return chain, part
