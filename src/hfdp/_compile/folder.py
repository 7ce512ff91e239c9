"""Where compiled kernels are kept, and for how long."""

import os
import shutil
import sys
import time
import uuid
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path

import numba

_NAME = "hfdp-kernels"
_PACKAGE = Path(__file__).parents[1]

_KEPT_SECONDS = 90 * 24 * 3600
"""An entry is deleted once it has not been used for this long."""


def cache_folder(source: Path) -> Path | None:
    """The first place that can be written, for the kernels of this source file."""
    return next(filter(_is_writable, _candidates(source)), None)


def delete_unused(folder: Path) -> None:
    """Delete what other versions, and kernels that no longer exist, have left."""
    oldest = time.time() - _KEPT_SECONDS
    for path in folder.iterdir():
        with suppress(OSError):
            if path.stat().st_mtime >= oldest:
                continue
            if path.is_dir():
                shutil.rmtree(path)
            else:
                path.unlink()


def home_of(source: Path) -> Path:
    """The package's folder, or for a source file outside it, that file's."""
    return _PACKAGE if source.is_relative_to(_PACKAGE) else source.parent


def _candidates(source: Path) -> Iterator[Path]:
    if numba.config.CACHE_DIR:
        yield Path(numba.config.CACHE_DIR, _NAME).absolute()
    if source.is_file():
        yield home_of(source) / "__pycache__" / _NAME
    if (users := _users_caches()).is_absolute():
        yield users / _NAME


def _users_caches() -> Path:
    """It is a relative path if the user has no home."""
    if sys.platform == "win32":
        return Path(os.environ.get("LOCALAPPDATA", ""))
    usual = "~/Library/Caches" if sys.platform == "darwin" else "~/.cache"
    return Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser(usual))


@cache
def _is_writable(folder: Path) -> bool:
    # On Windows, `tempfile` retries almost for ever in a folder that it may not write to.
    probe = folder / uuid.uuid4().hex
    try:
        os.makedirs(folder, exist_ok=True)
        probe.touch()
        probe.unlink()
    except OSError:
        return False
    return True
