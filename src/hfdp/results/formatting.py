"""Figures and names as people, and JSON, should get them."""

from typing import Any

import numpy as np


def group_text(name: Any) -> str:
    """A group's name, with those of crossed columns joined."""
    return " & ".join(map(str, name)) if isinstance(name, tuple) else str(name)


def number_text(value: float) -> str:
    """Four significant digits, or a whole number with separators."""
    return f"{value:,.0f}" if 999.5 <= abs(value) < 1e15 else f"{value:.4g}"


def floor_text(value: float) -> str:
    """Four decimals, rounded down so that fairness is never overstated."""
    return f"{np.floor(value * 1e4 + 1e-9) / 1e4:.4f}"


def json_ready(value: Any) -> Any:
    """`value` in the types that JSON has."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {str(key): json_ready(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [json_ready(item) for item in value]
    if isinstance(value, float):
        return value if np.isfinite(value) else None
    return value if value is None or isinstance(value, int) else str(value)
