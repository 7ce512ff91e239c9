"""Run chains side by side, and keep their draws within a memory budget."""

import math
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from hfdp._parallel import map_tasks, side_by_side
from hfdp._progress import Progress
from hfdp._spare_processes import anywhere
from hfdp._types import Ints
from hfdp.inference.mcmc.chain import Chain
from hfdp.inference.mcmc.checkpoint import Checkpoint
from hfdp.inference.mcmc.diagnostics import MIN_EFFECTIVE_DRAWS, Diagnostics, diagnose
from hfdp.inference.mcmc.draws import Draws, Plan, Sampler

_PROMISING = 0.4
"""Draws are worth keeping if they have this share of the effective draws that are needed."""

_MANY_SWEEPS = 50
"""A chain that makes this many in a stint is small, and its threads may wait for Python's lock."""


@dataclass(frozen=True)
class SamplingOptions:
    """How many chains and sweeps to run, on how many threads. `draw_memory` is in bytes.

    If the diagnostics fail narrowly, or nothing else is left to try, the draws are extended to each
    of the `extensions` in turn. While they still fail, the chains go on for each of the `longer`
    numbers of draws in turn, and all that came before counts as warm-up.
    """

    n_chains: int
    n_warmup: int
    n_draws: int
    draw_memory: float
    n_jobs: int | None
    checkpoint: Checkpoint | None = None
    longer: tuple[int, ...] = ()
    extensions: tuple[int, ...] = ()


@dataclass(frozen=True)
class Run:
    """The draws, how they were thinned, and the tally of moves over all chains."""

    draws: Draws
    plan: Plan
    tally: Ints

    def diagnose(self, *, learned: bool, matters: Callable[[], bool] = lambda: True) -> Diagnostics:
        """The arguments are those of `diagnostics.diagnose`."""
        log_density, sizes = self.draws.log_density, -np.sort(-self.draws.sizes)
        return diagnose(log_density, sizes, self.tally, self.plan, learned=learned, matters=matters)


@dataclass
class _Pace:
    """The sweeps in a `stint`, which should take half a second, and when a checkpoint is `due`."""

    stint: int = 1
    due: float = field(default_factory=lambda: time.perf_counter() + 1)

    def adjust(self, n_sweeps: int, seconds: float) -> None:
        self.stint = min(math.ceil(0.5 * n_sweeps / (seconds + 1e-6)), 8 * self.stint)


def run_chains(chains: Sequence[Sampler], options: SamplingOptions, progress: Progress) -> Run:
    """Run the chains until they agree, or to their end."""
    running, checkpoint = list(chains), options.checkpoint
    rounds = [options.n_draws, *options.longer]
    n_warmup, n_draws = options.n_warmup, rounds.pop(0)
    if checkpoint and (saved := checkpoint.lengths()):
        n_warmup, n_draws = saved
        if n_warmup > options.n_warmup:
            rounds = [later for later in rounds if later > n_draws]
    plan, earlier = plan_draws(running, n_warmup, n_draws, options.draw_memory), None
    done, pace = 0, _Pace()
    while True:
        draws = _sample(running, plan, done, earlier, pace, options, progress)
        run = Run(draws, plan, np.sum([chain.tally for chain in running], axis=0))
        may_go_on = rounds or options.extensions
        if not may_go_on or (diagnostics := run.diagnose(learned=True)).converged:
            return run
        done = plan.n_warmup + plan.n_draws
        if extended := _extension(running, run, diagnostics, options):
            plan, earlier = extended, draws
            continue
        if not rounds:
            return run
        del run, draws
        plan, earlier = plan_draws(running, done, rounds.pop(0), options.draw_memory), None


def _extension(
    chains: list[Sampler], run: Run, diagnostics: Diagnostics, options: SamplingOptions
) -> Plan | None:
    """A longer plan for the first round, if its draws are worth keeping and there is room."""
    plan = run.plan
    fewest = min((ess for ess in diagnostics.ess.values() if ess is not None), default=0.0)
    promising = fewest >= _PROMISING * MIN_EFFECTIVE_DRAWS or not options.longer
    longer = [n_draws for n_draws in options.extensions if n_draws > plan.n_draws]
    if not (promising and longer and plan.n_warmup == options.n_warmup):
        return None
    extended = plan_draws(chains, plan.n_warmup, longer[0], options.draw_memory)
    return extended if extended.thinning == plan.thinning else None


def plan_draws(chains: list[Sampler], n_warmup: int, n_draws: int, budget: float) -> Plan:
    """Thin just enough for the draws to fit in `budget` bytes, but keep one for each chain."""
    each = sum(array.nbytes for array in chains[0].snapshot().many(1))
    room = max(int(budget // (each * len(chains))), 1)
    return Plan(n_warmup, n_draws, math.ceil(n_draws / room))


def _sample(
    chains: list[Sampler],
    plan: Plan,
    done: int,
    earlier: Draws | None,
    pace: _Pace,
    options: SamplingOptions,
    progress: Progress,
) -> Draws:
    """Run the chains on from `done` sweeps and any `earlier` draws, in stints.

    The stints do not affect the draws. The checkpoint is written on Ctrl-C, and as often as takes
    a twentieth of the time.
    """
    checkpoint, n_jobs = options.checkpoint, options.n_jobs
    draws = chains[0].snapshot().many(len(chains), plan.n_kept)
    progress.stage("Sampling", plan.n_warmup + plan.n_draws)
    if earlier is not None:
        for whole, kept in zip(draws, earlier, strict=True):
            whole[:, : plan.kept_by(done)] = kept
    elif checkpoint:
        done = checkpoint.resume(chains, draws, plan) or done
    total = plan.n_warmup + plan.n_draws
    reached = done, [chain.state() for chain in chains]

    def save_if_due(done: int, states: list[dict[str, Any]]) -> None:
        if checkpoint and (now := time.perf_counter()) > pace.due:
            checkpoint.write(done, states, draws, plan)
            pace.due = now + max(1.0, 20 * (time.perf_counter() - now))

    progress.advance(done)
    try:
        while done < total:
            began, stop = time.perf_counter(), min(done + pace.stint, total)
            advance = partial(_advance, plan=plan, first=done, stop=stop)
            if pace.stint >= _MANY_SWEEPS:
                advance = partial(anywhere, advance)
            sweep = partial(map_tasks, advance, chains, n_jobs=n_jobs)
            _, advanced = side_by_side(partial(save_if_due, *reached), sweep, n_jobs, finish=True)
            for c, (chain, part) in enumerate(advanced):
                chains[c] = chain
                for whole, new in zip(draws, part, strict=True):
                    whole[c, plan.kept_by(done) : plan.kept_by(stop)] = new
            progress.advance(stop - done)
            pace.adjust(stop - done, time.perf_counter() - began)
            done = stop
            reached = done, [chain.state() for chain in chains]
    except KeyboardInterrupt:
        if checkpoint:
            checkpoint.write(*reached, draws, plan)
        raise
    return draws


def _advance(chain: Sampler, plan: Plan, first: int, stop: int) -> tuple[Sampler, Draws]:
    """Make sweeps `first` to `stop`. The chain is returned, as it may be in another process."""
    # Arrays that came from another process may be read-only; this gives the chain its own.
    chain.restore(chain.state())
    part = chain.snapshot().many(plan.kept_by(stop) - plan.kept_by(first))
    warm = min(max(plan.n_warmup, first), stop)
    make_sweeps(chain, np.full(warm - first, -1), part, adapt=True)
    if warm == plan.n_warmup < stop:
        chain.tally[:] = 0
    kept = np.arange(warm + 1, stop + 1) - plan.n_warmup
    places = np.where(kept % plan.thinning, -1, kept // plan.thinning - 1 - plan.kept_by(first))
    make_sweeps(chain, places, part, adapt=False)
    return chain, part


def make_sweeps(chain: Sampler, places: Ints, draws: Draws, *, adapt: bool) -> None:
    """Make a sweep for each of the `places`, and keep it there in the `draws` unless that is -1."""
    if len(places) and isinstance(chain, Chain) and chain.can_sweep_compiled:
        chain.sweep_compiled(places, draws, adapt=adapt)
        return
    for place in places.tolist():
        chain.sweep(adapt=adapt)
        if place >= 0:
            for kept, now in zip(draws, chain.snapshot(), strict=True):
                kept[place] = now
