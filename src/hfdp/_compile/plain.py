"""Compile with nothing but what Numba documents, and keep kernels in Numba's own cache.

That cache misses an edit to a callee, and loads a damaged file unchecked. So each state of the
source has a folder of its own, and in it each kernel has one with a *seal*: a hash of its files,
which is written when Numba has saved them. Files that do not match their seal are deleted before
Numba can read them.
"""

import hashlib
import os
import shutil
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import llvmlite
import numba
import numpy as np
from numba.core import event

from hfdp._compile.folder import cache_folder, delete_unused, home_of
from hfdp._compile.kinds import Kind

_ROOM_BYTES = 100_000_000
"""Numba fails if it cannot save a kernel, so a disk with less room is not used."""

_folders: dict[Any, Path] = {}
_unsealed: list[Path] = []


def options(kind: Kind) -> dict[str, Any]:
    """The arguments of `numba.njit`."""
    return kind.documented_options()


def compile_lazily(function: Callable[..., Any], kind: Kind) -> Any:
    """The function, to be compiled or loaded on first use."""
    # Numba raises RuntimeError where it finds no place for a cache.
    with suppress(OSError, RuntimeError):
        if kind.from_python and (folder := _checked_folder(function)):
            compiled = _cached_in(folder, function, kind)
            if Path(compiled.stats.cache_path).is_relative_to(folder):
                _folders[compiled] = folder
                return compiled
    return numba.njit(**options(kind))(function)


def _cached_in(folder: Path, function: Callable[..., Any], kind: Kind) -> Any:
    """Numba reads the setting once, as the function is decorated."""
    usual, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder)
    try:
        return numba.njit(cache=True, **options(kind))(function)
    finally:
        numba.config.CACHE_DIR = usual


def _checked_folder(function: Callable[..., Any]) -> Path | None:
    """A kernel's folder, with only sound files in it, or None if there is no place for one."""
    source = Path(function.__code__.co_filename)
    root = cache_folder(source)
    if root is None or not source.is_file():
        return None
    name = f"{function.__module__}.{function.__qualname__}"
    folder = _folder_of_source(root, home_of(source)) / _digest(name.encode())[:10]
    if shutil.disk_usage(root).free < _ROOM_BYTES:
        return None
    try:
        is_sound = (folder / "seal").read_bytes() == _seal_of(folder)
    except OSError:
        is_sound = False
    if not is_sound:
        for file in _files(folder):
            file.unlink(missing_ok=True)
    return folder


@cache
def _folder_of_source(root: Path, home: Path) -> Path:
    """The folder for these versions and for the source under `home` as it is now."""
    versions = [library.__version__ for library in (llvmlite, numba, np)]
    settings = repr((versions, sys.implementation.cache_tag, numba.config.BOUNDSCHECK, str(home)))
    sources = (file.read_bytes() for file in sorted(home.rglob("*.py")))
    folder = root / f"plain-{_digest(settings.encode(), *sources)[:12]}"
    folder.mkdir(parents=True, exist_ok=True)
    with suppress(OSError):
        os.utime(folder)
    delete_unused(root)
    return folder


def _files(folder: Path) -> list[Path]:
    """Numba's indexes and machine code. Files that it is still writing have other suffixes."""
    return sorted(folder.rglob("*.nb[ic]"))


def _seal_of(folder: Path) -> bytes:
    return _digest(*(file.name.encode() + file.read_bytes() for file in _files(folder))).encode()


def _digest(*parts: bytes) -> str:
    return hashlib.sha256(b"\0".join(parts)).hexdigest()


class _AtEnd(event.Listener):
    """Takes an action at the end of each of Numba's events of one kind."""

    def __init__(self, action: Callable[[Any], None]) -> None:
        self._action = action

    def on_start(self, _: Any) -> None:
        pass

    def on_end(self, ended: Any) -> None:
        self._action(ended)


def _note_compiled(ended: Any) -> None:
    if folder := _folders.get(ended.data["dispatcher"]):
        _unsealed.append(folder)


def _seal_saved(_: Any) -> None:
    # The list may also run out because another thread is here.
    with suppress(IndexError):
        while folder := _unsealed.pop():
            with suppress(OSError):
                (folder / "seal").write_bytes(_seal_of(folder))


# Numba saves a kernel after it has compiled it, and before it next lets go of its lock.
event.register("numba:compile", _AtEnd(_note_compiled))
event.register("numba:compiler_lock", _AtEnd(_seal_saved))
