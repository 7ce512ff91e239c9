"""Run chains side by side, and keep their draws within a memory budget."""

import math
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple, Protocol

import numpy as np
from joblib import Parallel, delayed

from hfdp._archive import damage_reported, read_archive, write_archive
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

    def state(self) -> dict[str, Any]:
        """A copy of all that changes, in arrays and plain values."""

    def restore(self, state: dict[str, Any]) -> None:
        """Go on from a `state`."""


def plan_draws(chains: list[Sampler], n_warmup: int, n_draws: int, budget: float) -> Plan:
    """Thin just enough for the draws to fit in `budget` bytes, but keep one for each chain."""
    each = sum(array.nbytes for array in chains[0].snapshot().many(1))
    room = max(int(budget // (each * len(chains))), 1)
    return Plan(n_warmup, n_draws, math.ceil(n_draws / room))


@dataclass(frozen=True)
class Checkpoint:
    """A file for a run's progress, and a digest of the data and settings that it is for."""

    path: Path
    fingerprint: str

    def write(self, done: int, states: list[dict[str, Any]], draws: Draws, kept: int) -> None:
        content = {"fingerprint": self.fingerprint, "done": done, "states": states}
        self.path.parent.mkdir(parents=True, exist_ok=True)
        write_archive(self.path, "checkpoint", content | {"draws": [x[:, :kept] for x in draws]})

    def verify(self) -> dict[str, Any] | None:
        """The file's content, or None if there is no file."""
        if not self.path.exists():
            return None
        content: dict[str, Any] = read_archive(self.path, "checkpoint")
        if content.get("fingerprint") != self.fingerprint:
            raise ValueError(
                f"The checkpoint {self.path} is of other data or settings, or of another version "
                "of hfdp. Go back to those, or delete it to start again."
            )
        return content

    def resume(self, chains: list[Sampler], draws: Draws, plan: Plan) -> int:
        """Restore the chains and draws, and return how many sweeps were done."""
        if (content := self.verify()) is None:
            return 0
        with damage_reported(self.path):
            for chain, state in zip(chains, content["states"], strict=True):
                fresh = chain.state()
                if any(np.shape(state[name]) != np.shape(fresh[name]) for name in fresh):
                    raise ValueError("its arrays have the wrong shapes")
                if not 0 <= state["labels"].min() <= state["labels"].max() < draws.tables.shape[3]:
                    raise ValueError("its labels are out of range")
                chain.restore(state)
            for whole, part in zip(draws, content["draws"], strict=True):
                whole[:, : plan.kept_by(content["done"])] = part
            return int(content["done"])


def sample(
    chains: list[Sampler],
    plan: Plan,
    n_jobs: int | None,
    progress: Progress,
    checkpoint: Checkpoint | None = None,
) -> Draws:
    """Run the chains, in blocks of about half a second. The blocks do not affect the draws.

    The checkpoint is written on Ctrl-C, and as often as takes a twentieth of the time.
    """
    draws = chains[0].snapshot().many(len(chains), plan.n_kept)
    done = checkpoint.resume(chains, draws, plan) if checkpoint else 0
    total, block, due = plan.n_warmup + plan.n_draws, 1, time.perf_counter() + 1
    reached = done, [chain.state() for chain in chains]
    progress.stage("Sampling", total)
    progress.advance(done)
    try:
        with Parallel(n_jobs=n_jobs, prefer="threads") as parallel:
            while done < total:
                began, stop = time.perf_counter(), min(done + block, total)
                results = parallel(delayed(_advance)(chain, plan, done, stop) for chain in chains)
                for c, (chain, part) in enumerate(results):
                    chains[c] = chain
                    for whole, new in zip(draws, part, strict=True):
                        whole[c, plan.kept_by(done) : plan.kept_by(stop)] = new
                progress.advance(stop - done)
                now, done = time.perf_counter(), stop
                block = math.ceil(block * min(0.5 / (now - began + 1e-6), 8))
                reached = done, [chain.state() for chain in chains]
                if checkpoint and now > due:
                    checkpoint.write(*reached, draws, plan.kept_by(done))
                    due = now + max(1.0, 20 * (time.perf_counter() - now))
    except KeyboardInterrupt:
        if checkpoint:
            checkpoint.write(*reached, draws, plan.kept_by(reached[0]))
        raise
    return draws


def _advance(chain: Sampler, plan: Plan, first: int, stop: int) -> tuple[Sampler, Draws]:
    """Make sweeps `first` to `stop`. The chain is returned, as it may be in another process."""
    # Arrays that came from another process may be read-only; this gives the chain its own.
    chain.restore(chain.state())
    part = chain.snapshot().many(plan.kept_by(stop) - plan.kept_by(first))
    for sweep in range(first, stop):
        if sweep == plan.n_warmup:
            chain.tally[:] = 0
        chain.sweep(adapt=sweep < plan.n_warmup)
        if plan.kept_by(sweep + 1) > plan.kept_by(sweep):
            for kept, now in zip(part, chain.snapshot(), strict=True):
                kept[plan.kept_by(sweep) - plan.kept_by(first)] = now
    return chain, part
