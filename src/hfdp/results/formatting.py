"""Figures and names as people, and JSON, should get them."""

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from numbers import Integral
from string import ascii_uppercase
from typing import Any

import numpy as np

from hfdp._types import Floats


def group_text(name: Any) -> str:
    """A group's name, with those of crossed columns joined."""
    if not isinstance(name, tuple):
        return str(name)
    return " & ".join("not counted" if own is None else str(own) for own in name)


def number_text(value: float) -> str:
    """Four significant digits, or a whole number with separators."""
    return f"{value:,.0f}" if 999.5 <= abs(value) < 1e15 else f"{value:.4g}"


def rough_text(value: float, among: Floats) -> str:
    """With the digits that suit the values that it stands `among`: about three of the largest, and
    more if they are close together."""
    values = among[np.isfinite(among)]
    largest = abs(values).max(initial=0.0)
    if not 1e-3 <= largest < 1e12:
        return f"{value:.3g}"
    scale = min(largest, 10 * np.ptp(values)) if np.ptp(values) > 1e-9 * largest else largest
    decimals = 0 if (values == values.round()).all() else max(2 - int(np.floor(np.log10(scale))), 0)
    is_year = values.min() > 1900 and largest < 2040
    return f"{round(value, decimals) + 0.0:{'' if is_year else ','}.{decimals}f}"


def level_text(level: float | str) -> str:
    return f"{level:.15g}" if isinstance(level, float) else level


def name_words(name: str) -> str:
    """A name such as "CustomerID" or "id_student" as lower-case words."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name)
    return " ".join(re.sub(r"[\W_]+", " ", spaced).casefold().split())


def in_a_sentence(items: Sequence[Any]) -> str:
    """As in "1, 2 and 3"."""
    *others, last = map(str, items)
    return f"{', '.join(others)} and {last}" if others else last


def percent_floor(value: float) -> str:
    """A percentage with one decimal, rounded down so that fairness is never overstated."""
    return f"{np.floor(value * 1e3 + 1e-9) / 10:g}%"


def floor_text(value: float, digits: int = 4) -> str:
    """Rounded down, so that fairness is never overstated."""
    return f"{np.floor(value * 10**digits + 1e-9) / 10**digits:.{digits}f}"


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


def exact_text(value: Any) -> str:
    """With as few digits as give the same number again."""
    if isinstance(value, Integral):
        return str(int(value))
    return repr(float(value)).removesuffix(".0")


def titled(number: int, names: Mapping[int, str]) -> str:
    """A segment's number, with its name if it has one."""
    return f"{number} {names[number]}" if number in names else str(number)


def lettered(position: int) -> str:
    """A, B and so on, and after Z with a number."""
    return ascii_uppercase[position % 26] + (str(position // 26) if position >= 26 else "")


def _outward(low: float, high: float, digits: int) -> tuple[float, float]:
    unit = 10**digits
    return np.floor(low * unit + 1e-9) / unit, np.ceil(high * unit - 1e-9) / unit + 0.0


def range_text(low: float, high: float) -> str:
    """A range of parities, rounded outward."""
    return "{:.3f} to {:.3f}".format(*_outward(low, high, 3))


def percent_range(low: float, high: float) -> str:
    """The same in whole percent."""
    return "{:.0%} to {:.0%}".format(*_outward(low, high, 2))


def texts_of(values: Iterable[float], text: Callable[[float], str]) -> list[str]:
    """Each value as `text` writes it, and nothing for NaN."""
    return ["" if np.isnan(value) else text(value) for value in values]
