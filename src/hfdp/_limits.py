"""Sizes past which we refuse at once, rather than run out of time or memory later."""

import os

MAX_GROUPS = 500
MAX_CLUSTERS = 1_000
MAX_LEVELS = 500
MAX_COLUMNS = 10_000
MAX_CELL_LENGTH = 1_000_000
MAX_UNPACKED_BYTES = 2_000_000_000


def check_memory(needed: float) -> None:
    """Raise an error if an estimate, in bytes, is more than the machine has."""
    try:
        present = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    except (AttributeError, ValueError, OSError):
        return
    if needed > present > 0:
        raise ValueError(
            f"This fit would need about {needed / 1e9:,.0f} GB of memory, and the limit is this "
            f"machine's {present / 1e9:,.0f} GB. Use method='em', fewer clusters or columns, or "
            "covariance_type='diag'."
        )
