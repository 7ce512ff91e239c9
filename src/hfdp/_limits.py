"""Sizes past which we refuse at once, rather than run out of time or memory later."""

import os
import sys
from collections.abc import Iterable, Iterator
from pathlib import Path, PurePosixPath

from hfdp._messages import Message

MAX_GROUPS = 500
MAX_CLUSTERS = 1_000
MAX_LEVELS = 500
MAX_COLUMNS = 10_000
MAX_CELL_LENGTH = 1_000_000
MAX_SHEET_CELLS = 100_000_000
MAX_UNPACKED_BYTES = 2_000_000_000

ENOUGH_ROWS = 20
"""With fewer rows than this, an extreme value or a thin direction may well be chance."""

_ROOT = Path("/")
"""The folder that holds Linux's /proc and /sys."""

_LIMIT_FILES = {"cgroup": "memory.limit_in_bytes", "cgroup2": "memory.max"}
"""Where each version of Linux's control groups keeps a group's limit on memory."""


class TooManyGroupsError(ValueError):
    """The protected columns have more values than can be meant as groups."""


def check_groups(count: int, n_rows: int, columns: Iterable[object]) -> None:
    """Raise an error if there are no groups to balance, or more than can be meant."""
    if count == 0:
        raise ValueError("Every row is exempt or has no group, so there is nothing to balance.")
    most = min(MAX_GROUPS, max(n_rows // 2, 20))
    if count > most:
        named = " and ".join(repr(name) for name in columns if isinstance(name, str))
        raise TooManyGroupsError(
            Message(
                "{source} makes {count:,} groups, and the limit is {most} here. Is it an "
                "identifier, such as a customer number? Use a protected column with few values, "
                "or put its values in bands.",
                source=named or Message("{arg:sensitive_features}"),
                count=count,
                most=most,
            )
        )


def check_memory(needed: float) -> None:
    """Raise an error if an estimate, in bytes, is more than this process may have."""
    present = available_memory()
    if present is not None and needed > present:
        raise ValueError(
            Message(
                "This fit would need about {needed:,.1f} GB of memory, and the limit on this "
                "machine is {present:,.1f} GB. Use {arg:method='em'}, fewer clusters or columns, "
                "or {arg:covariance_type='diag'}.",
                needed=needed / 1e9,
                present=present / 1e9,
            )
        )


def available_memory() -> float | None:
    """The most bytes that this process may use, or None if the system does not say.

    It is the least of the machine's memory, a container's or a batch job's limit, and the limit on
    the address space. What is in use is not taken off, so the answer is the same at any time.
    """
    limits = [*_physical_memory(), *_address_space_limit(), *_control_group_limits()]
    return min((float(limit) for limit in limits if limit > 0), default=None)


def _physical_memory() -> list[int]:
    try:
        return [os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")]
    except (AttributeError, ValueError, OSError):
        return []


def _address_space_limit() -> list[int]:
    """What ``ulimit -v`` sets."""
    if sys.platform == "win32":
        return []
    import resource

    limit, _ = resource.getrlimit(resource.RLIMIT_AS)
    return [] if limit == resource.RLIM_INFINITY else [limit]


def _control_group_limits() -> Iterator[int]:
    """The limits of this process's control group, and of every group that it is inside."""
    groups = _own_control_groups()
    for version, mounted_group, folder in _control_group_mounts():
        group = groups.get(version, mounted_group)
        # A container may see only its own group, under another name than the host has for it.
        inside = group.is_relative_to(mounted_group) and ".." not in group.parts
        own = group.relative_to(mounted_group) if inside else PurePosixPath()
        for level in (own, *own.parents):
            lines = _lines(folder / level / _LIMIT_FILES[version])
            yield from (int(line) for line in lines if line.isdecimal())


def _own_control_groups() -> dict[str, PurePosixPath]:
    """The group that controls this process's memory, under each version."""
    groups = {}
    for line in _lines(_ROOT / "proc/self/cgroup"):
        match line.split(":", 2):
            case [_, "", group]:
                groups["cgroup2"] = PurePosixPath(group)
            case [_, controllers, group] if "memory" in controllers.split(","):
                groups["cgroup"] = PurePosixPath(group)
    return groups


def _control_group_mounts() -> Iterator[tuple[str, PurePosixPath, Path]]:
    """Each mounted tree of groups: its version, the group at its top, and its folder."""
    for line in _lines(_ROOT / "proc/self/mountinfo"):
        match line.split():
            case [_, _, _, group, folder, *_, "-", version, _, _] if version in _LIMIT_FILES:
                yield version, PurePosixPath(group), _ROOT / folder.lstrip("/")


def _lines(path: Path) -> list[str]:
    try:
        return path.read_text("utf-8", "replace").splitlines()
    except OSError:
        return []
