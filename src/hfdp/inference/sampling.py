"""Run chains side by side, and keep their draws within a memory budget."""

import math
import time
from dataclasses import dataclass, fields

import numpy as np
from joblib import Parallel, delayed

from hfdp._progress import Progress
from hfdp._types import Floats, Ints
from hfdp.inference.gibbs import Chain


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


@dataclass(frozen=True)
class Draws:
    """Kept draws, by slot. Each array starts with the axes (chain, draw), or (draw,) for a chain.

    `centres` (slots, d) are draws of the clusters' means in the model's space.
    """

    labels: Ints
    tables: Ints
    centres: Floats
    log_density: Floats

    @classmethod
    def allocate(cls, chain: Chain, *shape: int) -> "Draws":
        (n_groups, slots), (d, n_rows) = chain.state.table.shape, chain.target.values.shape
        return cls(
            np.zeros((*shape, n_rows), dtype=np.min_scalar_type(-slots)),
            np.zeros((*shape, n_groups, slots), dtype=np.int64),
            np.zeros((*shape, slots, d)),
            np.zeros(shape),
        )

    def arrays(self) -> list[np.ndarray]:
        return [getattr(self, field.name) for field in fields(self)]


def plan_draws(chains: list[Chain], n_warmup: int, n_draws: int, budget: float) -> Plan:
    """Thin just enough for the draws to fit in `budget` bytes, but keep one for each chain."""
    each = sum(array.nbytes for array in Draws.allocate(chains[0], 1).arrays())
    room = max(int(budget // (each * len(chains))), 1)
    return Plan(n_warmup, n_draws, math.ceil(n_draws / room))


def sample(chains: list[Chain], plan: Plan, n_jobs: int | None, progress: Progress) -> Draws:
    """Run the chains, in blocks of about a second. The blocks do not affect the draws."""
    draws = Draws.allocate(chains[0], len(chains), plan.n_kept)
    done, total, block = 0, plan.n_warmup + plan.n_draws, 1
    progress.stage("Sampling", total)
    with Parallel(n_jobs=n_jobs, prefer="threads") as parallel:
        while done < total:
            began, stop = time.perf_counter(), min(done + block, total)
            results = parallel(delayed(_advance)(chain, plan, done, stop) for chain in chains)
            for c, (chain, part) in enumerate(results):
                chains[c] = chain
                for whole, new in zip(draws.arrays(), part.arrays(), strict=True):
                    whole[c, plan.kept_by(done) : plan.kept_by(stop)] = new
            progress.advance(stop - done)
            done, block = (
                stop,
                math.ceil(block * min(0.7 / (time.perf_counter() - began + 1e-6), 8)),
            )
    return draws


def _advance(chain: Chain, plan: Plan, first: int, stop: int) -> tuple[Chain, Draws]:
    """Make sweeps `first` to `stop`. The chain is returned, as it may be in another process."""
    part = Draws.allocate(chain, plan.kept_by(stop) - plan.kept_by(first))
    state, d, at = chain.state, len(chain.target.values), 0
    for sweep in range(first, stop):
        if sweep == plan.n_warmup:
            state.tally[:] = 0
        components = chain.sweep(adapt=sweep < plan.n_warmup)
        if plan.kept_by(sweep + 1) > plan.kept_by(sweep):
            part.labels[at], part.tables[at] = state.labels, state.table
            part.log_density[at] = chain.log_density()
            is_open, means = state.table.any(axis=0), components[:, :, 1 : 1 + d]
            if len(means) > 1:
                counts = state.table[:, is_open, None]
                means = (counts / counts.sum(axis=0) * means).sum(axis=0)
            part.centres[at, is_open] = means
            at += 1
    return chain, part
