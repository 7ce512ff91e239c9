"""Read the place of a bracket such as "[70-80)", "18-24", "<18" or "65+" on its scale."""

import re

_NUMBER = r"[$€£]?(-?\d[\d,]*(?:\.\d+)?)([kK]?)"
_RANGE = re.compile(rf"[\[(]? ?{_NUMBER} ?(?:-|–|to|, |;) ?{_NUMBER} ?[\])]?(?: ?[^\W\d]+)?")
_BELOW = re.compile(rf"(?:<=?|≤|under|below|less than|up to) ?{_NUMBER}(?: ?[^\W\d]+)?", re.I)
_ABOVE = re.compile(rf"(?:>=?|≥|over|above|more than) ?{_NUMBER}(?: ?[^\W\d]+)?", re.I)
_ALONE = re.compile(_NUMBER)
_AND_UP = re.compile(rf"{_NUMBER} ?(?:\+|(?:and|or) (?:over|above|more|older|up))", re.I)


def place_of(level: float | str) -> tuple[float, int] | None:
    """A number's or a bracket's place: its middle or its one end, and the side that it is open."""
    if isinstance(level, float):
        return level, 0
    for pattern, side in ((_RANGE, 0), (_BELOW, -1), (_ABOVE, 1), (_AND_UP, 1), (_ALONE, 0)):
        if found := pattern.fullmatch(level.strip()):
            parts = zip(found.groups()[::2], found.groups()[1::2], strict=True)
            ends = [float(digits.replace(",", "")) * (1000 if k else 1) for digits, k in parts]
            return (sum(ends) / len(ends), side) if ends == sorted(ends) else None
    return None
