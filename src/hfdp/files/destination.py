"""Put results in place whole or not at all, and lose neither them nor any that are there."""

import os
import shutil
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from itertools import count
from pathlib import Path
from typing import Self

_LOCK = ".hfdp-lock"
_LOCK_SECONDS = 5.0
"""A lock is held only while files are renamed, so an older one is of a run that was killed."""

Stamp = tuple[int, int, int] | None
"""What tells a file from one that has taken its place. None is no file."""


@dataclass(frozen=True)
class Destination:
    """The `names` that a run is to write in a `folder`, and their `stamps` when it began."""

    folder: Path
    names: list[str]
    stamps: list[Stamp]

    @classmethod
    def claim(cls, folder: Path, names: list[str], *, force: bool) -> Self:
        """Find out now, not after the work, whether these files can and may be written.

        Of several, one may be a folder of Parquet files.
        """
        stamps = [_stamp(folder / name) for name in names]
        for path in (folder / name for name in names):
            if path.is_dir() and (path.suffix != ".parquet" or len(names) == 1):
                raise ValueError(
                    f"{path} is a folder, so it cannot be written. Choose another --out."
                )
            if path.exists() and not force:
                raise ValueError(f"{path} exists already. Choose another --out, or add --force.")
        nearest = nearest_existing(folder)
        try:
            make_scratch(nearest).rmdir()
        except OSError as error:
            raise ValueError(
                f"Cannot write in {nearest}: {error.strerror}. Choose another --out."
            ) from None
        return cls(folder, names, stamps)

    @classmethod
    def of_file(cls, path: Path, *, force: bool) -> Self:
        return cls.claim(path.parent, [path.name], force=force)

    @contextmanager
    def staged(self) -> Iterator[Path]:
        """A scratch folder in which to write the files. They move into place once all are written.

        If they cannot, they are kept in a folder of their own, which the error names.
        """
        self.folder.mkdir(parents=True, exist_ok=True)
        scratch = make_scratch(self.folder)
        try:
            yield scratch
            for path in filter(Path.is_file, scratch.rglob("*")):
                with path.open("rb+") as file:
                    os.fsync(file.fileno())
            for name in self.names:
                (scratch / name).stat()
        except BaseException:
            shutil.rmtree(scratch, ignore_errors=True)
            raise
        with _locked(self.folder):
            obstacle = self._taken() or self._move_in(scratch)
            if obstacle is not None:
                free = (self.folder / f"results-{n}" for n in count(2))
                kept = scratch.rename(next(path for path in free if not os.path.lexists(path)))
                raise ValueError(f"{obstacle} Nothing is lost: this run's results are in {kept}.")
        shutil.rmtree(scratch, ignore_errors=True)

    def _taken(self) -> str | None:
        """--force is for the results that were there when this run began, and no later ones."""
        for name, before in zip(self.names, self.stamps, strict=True):
            if _stamp(self.folder / name) not in (before, None):
                return f"Something else has written {self.folder / name} since this run began."
        return None

    def _move_in(self, scratch: Path) -> str | None:
        """Move all of the files, or none and say why.

        The last name leaves first and arrives last, so where it exists the set is whole.
        """
        # A lone file is replaced in one step.
        earlier = reversed(self.names) if len(self.names) > 1 else ()
        there = (name for name in earlier if os.path.lexists(self.folder / name))
        moves = [(self.folder / name, scratch / f"{name}.old") for name in there]
        moves += [(scratch / name, self.folder / name) for name in self.names]
        done: list[tuple[Path, Path]] = []
        try:
            for source, target in moves:
                os.replace(source, target)
                done.append((source, target))
        except OSError as error:
            for source, target in reversed(done):
                with suppress(OSError):
                    target.rename(source)
            path = self.folder / min(moves[len(done)], key=lambda own: len(own.name)).name
            return f"{path} cannot be replaced ({error.strerror}). Is it open in another program?"
        return None


def _stamp(path: Path) -> Stamp:
    try:
        status = path.lstat()
    except OSError:
        return None
    return status.st_ino, status.st_mtime_ns, status.st_size


@contextmanager
def _locked(folder: Path) -> Iterator[None]:
    lock, deadline = folder / _LOCK, time.monotonic() + _LOCK_SECONDS
    while time.monotonic() < deadline:
        with suppress(OSError):
            lock.mkdir()
            break
        time.sleep(0.02)
    try:
        yield
    finally:
        with suppress(OSError):
            lock.rmdir()


def nearest_existing(folder: Path) -> Path:
    return next(path for path in (folder, *folder.absolute().parents) if os.path.lexists(path))


def make_scratch(folder: Path) -> Path:
    """A new hidden folder, at one attempt.

    On Windows, `tempfile` takes a refusal for a clash of names and tries billions of others.
    """
    scratch = folder / f".hfdp-{uuid.uuid4().hex[:12]}"
    scratch.mkdir()
    return scratch
