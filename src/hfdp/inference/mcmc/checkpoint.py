"""Keep a run's progress in a file, and go on from it."""

import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from hfdp._archive import damage_reported, read_archive, write_archive
from hfdp.inference.mcmc.draws import Draws, Plan, Sampler


@dataclass(frozen=True)
class Checkpoint:
    """A file for a run's progress, and a digest of the data and settings that it is for."""

    path: Path
    fingerprint: str

    def write(self, done: int, states: list[dict[str, Any]], draws: Draws, plan: Plan) -> None:
        content = {
            "fingerprint": self.fingerprint,
            "warmup": plan.n_warmup,
            "n_draws": plan.n_draws,
            "done": done,
            "states": states,
            "draws": [x[:, : plan.kept_by(done)] for x in draws],
        }
        self.path.parent.mkdir(parents=True, exist_ok=True)
        write_archive(self.path, "checkpoint", content)

    def require_writable(self) -> None:
        """Raise the error now that the first write would raise after the search."""
        folder = next(own for own in self.path.absolute().parents if own.exists())
        if not (folder.is_dir() and os.access(folder, os.W_OK | os.X_OK)):
            raise ValueError(
                f"The checkpoint {self.path} cannot be written, as {folder} is not a folder that "
                "you may write to. Choose another path."
            )

    def lengths(self) -> tuple[int, int] | None:
        """The sweeps of warm-up and of draws in the round that was saved, if it says."""
        content = self.verify()
        if content is None or "n_draws" not in content:
            return None
        with damage_reported(self.path):
            return int(content["warmup"]), int(content["n_draws"])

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
        """Restore the chains and draws, and return how many sweeps were done, if any of `plan`."""
        if (content := self.verify()) is None or content.get("warmup") != plan.n_warmup:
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
