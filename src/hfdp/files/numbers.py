"""Read numbers as people write them: 1,234.5 and 1.234,5 and $12 and 7% and (3)."""

import re
from typing import NamedTuple

_CURRENCY = r"[A-Z]{0,2}[$€£¥₹₩₽₺₪¢]|USD|EUR|GBP|CHF|JPY|CAD|AUD|SEK|NOK|DKK|PLN|INR|CNY|zł|kr\.?"
_DRESSED = re.compile(
    rf"(?P<open>\()? ?(?P<sign>[-+])? ?(?P<before>{_CURRENCY}|%)? ?(?P<inner>[-+(])? ?"
    r"(?P<digits>[\d.,](?:[\d.,' ]*[\d.,])?(?:[eE][-+]?\d+)?)"
    rf"(?P<trailing>-)?(?P<early>\))? ?(?P<after>{_CURRENCY}|%)? ?(?P<close>\))?"
)
_PLAIN = re.compile(r"[-+]?\d+")
_INFINITE = re.compile(r"[-+]?(inf|infinity|∞)", re.IGNORECASE)
_LOOKALIKES = str.maketrans("−–－’％．，", "---'%.,")


def _pattern(decimal: str, thousands: str) -> re.Pattern[str]:
    grouped = (
        rf"[1-9]\d{{0,2}}(?:[{thousands}' ]\d{{3}})+|[1-9]\d?(?:{thousands}\d\d)+{thousands}\d{{3}}"
    )
    return re.compile(rf"(?:(?:{grouped}|\d+)(?:{decimal}\d*)?|{decimal}\d+)(?:[eE][-+]?\d+)?")


_POINT, _COMMA = _pattern(r"\.", ","), _pattern(",", r"\.")


class Reading(NamedTuple):
    """A cell's value with a decimal point and with a decimal comma, each None if it has none."""

    point: float | None
    comma: float | None
    symbol: str = ""

    def value(self, mark: str) -> float:
        """The value with this decimal mark, or else the only one that there is."""
        both = (self.point, self.comma) if mark == "." else (self.comma, self.point)
        return next(value for value in both if value is not None)


def read_number(text: str) -> Reading | None:
    """The readings of tidy text, or None if it is no number."""
    if _PLAIN.fullmatch(text) or _INFINITE.fullmatch(text):
        value = float(text.replace("∞", "inf"))
        return Reading(value, value)
    # A leading apostrophe, and ="...", are spreadsheets' ways of keeping digits as text.
    bare = text[2:-1] if text.startswith('="') and text.endswith('"') else text.removeprefix("'")
    found = _DRESSED.fullmatch(bare.translate(_LOOKALIKES))
    if not found:
        return None
    signs = [found[part] for part in ("open", "sign", "inner", "trailing") if found[part]]
    closed = bool(found["early"]) + bool(found["close"])
    if len(signs) > 1 or closed != signs.count("("):
        return None
    sign, digits = ("-" if signs and signs != ["+"] else ""), found["digits"]
    point = comma = None
    if _POINT.fullmatch(digits):
        point = float(sign + re.sub("[,' ]", "", digits))
    if _COMMA.fullmatch(digits):
        comma = float(sign + re.sub("[.' ]", "", digits).replace(",", "."))
    if point is None and comma is None:
        return None
    return Reading(point, comma, found["before"] or found["after"] or "")
