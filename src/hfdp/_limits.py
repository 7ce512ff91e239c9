"""Sizes past which we refuse at once, rather than run out of time or memory later."""

import os
from collections.abc import Iterable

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


def check_groups(count: int, n_rows: int, columns: Iterable[object]) -> None:
    """Raise an error if there are no groups to balance, or more than can be meant."""
    if count == 0:
        raise ValueError("Every row is exempt or has no group, so there is nothing to balance.")
    most = min(MAX_GROUPS, max(n_rows // 2, 20))
    if count > most:
        named = " and ".join(repr(name) for name in columns if isinstance(name, str))
        raise ValueError(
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
    """Raise an error if an estimate, in bytes, is more than the machine has."""
    try:
        present = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    except (AttributeError, ValueError, OSError):
        return
    if needed > present > 0:
        raise ValueError(
            Message(
                "This fit would need about {needed:,.0f} GB of memory, and the limit is this "
                "machine's {present:,.0f} GB. Use {arg:method='em'}, fewer clusters or columns, or "
                "{arg:covariance_type='diag'}.",
                needed=needed / 1e9,
                present=present / 1e9,
            )
        )
