"""Sizes past which we refuse at once, rather than run out of time or memory later."""

MAX_GROUPS = 500
MAX_CLUSTERS = 1_000
MAX_COLUMNS = 10_000
MAX_CELL_LENGTH = 1_000_000
MAX_UNPACKED_BYTES = 2_000_000_000
