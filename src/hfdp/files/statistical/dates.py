"""Dates and durations, which these files store as numbers and tell only by a display format."""

import datetime
import re
from collections.abc import Callable
from functools import partial

from hfdp.files.formats import Format

Wording = Callable[[float], str]

_DAY = 86_400
_SPSS_START, _START = datetime.datetime(1582, 10, 14), datetime.datetime(1960, 1, 1)


def _moment(start: datetime.datetime, seconds: float, number: float) -> str:
    """`number` counts steps of so many `seconds`."""
    return (start + datetime.timedelta(seconds=round(number * seconds, 3))).isoformat(" ")


def _day(start: datetime.datetime, seconds: float, number: float) -> str:
    return _moment(start, seconds, number).removesuffix(" 00:00:00")


def _period(in_a_year: int, number: float) -> str:
    """The first day of one of Stata's weeks, months, quarters or half-years."""
    years, part = divmod(int(number), in_a_year)
    first = datetime.date(_START.year + years, 1, 1)
    if in_a_year == 52:
        return str(first + datetime.timedelta(weeks=part))
    return str(first.replace(month=1 + part * 12 // in_a_year))


def _duration(number: float) -> str:
    """Hours go on past 24."""
    minutes, seconds = divmod(round(abs(number), 6), 60)
    hours, minutes = divmod(int(minutes), 60)
    fraction = f"{seconds:09.6f}".rstrip("0").removesuffix(".")
    return f"{'-' * (number < 0)}{hours:02}:{minutes:02}:{fraction}"


_SPSS: dict[str, Wording] = {
    "[AEJS]?DATE|QYR|MOYR|WKYR": partial(_day, _SPSS_START, 1),
    "DATETIME|YMDHMS": partial(_moment, _SPSS_START, 1),
    "[DM]?TIME": _duration,
}
_STATA: dict[str, Wording] = {
    "%-?t?d.*": partial(_day, _START, _DAY),
    "%-?t[cC].*": partial(_moment, _START, 0.001),
    "%-?tw.*": partial(_period, 52),
    "%-?tm.*": partial(_period, 12),
    "%-?tq.*": partial(_period, 4),
    "%-?th.*": partial(_period, 2),
}
_SAS: dict[str, Wording] = {
    "DATETIME|DATEAMPM|MDYAMPM|DT(DATE|MONYY|WKDATX|YEAR|YYQC)|NLDATM.*|EURDFDT"
    "|(B|E|IS)8601(D[NTXZ]|LX)": partial(_moment, _START, 1),
    "TIME|TIMEAMPM|TOD|HHMM|HOUR|MMSS|NLTIM.*|(B|E|IS)8601(T[MXZ]|LZ)": _duration,
    "DATE|DAY|DOWNAME|JULIAN|JULDAY|MONNAME|MONTH|MONYY|QTRR?|YEAR|YYMON|(WEEK|WORD)DAT[EX]"
    "|WEEK(DAY|[UVW])|(DDMMYY|MMDDYY|YYMMDD|MMYY|YYMM|YYQR?)[BCDNPS]?|NLDATE.*|EURDF.*"
    "|(B|E|IS)8601DA": partial(_day, _START, _DAY),
}


def wording_of(kind: Format, shown_as: str) -> Wording | None:
    """The way to write a number of this format as ISO 8601 does, or None if it is just a number."""
    if kind is Format.STATA:
        formats, name = _STATA, shown_as
    else:
        formats = _SPSS if kind in (Format.SPSS, Format.SPSS_PORTABLE) else _SAS
        name = shown_as.upper().rstrip("0123456789.")
    return next((own for pattern, own in formats.items() if re.fullmatch(pattern, name)), None)
