"""What counted rows say of the population, in the words that every command uses."""

from hfdp.fairness.counting import Count
from hfdp.fairness.intervals import LEVEL
from hfdp.results.formatting import range_text


def about_population(count: Count) -> str:
    ends = range_text(*count.parity_interval())
    return f"The population that they come from has a parity of {ends} ({LEVEL:.0%} interval)."


def about_shortfall(count: Count) -> list[str]:
    """Nothing if there is none."""
    if count.is_short_beyond_chance:
        return ["The shortfall is more than chance."]
    return ["In so few rows, the shortfall could be chance."] * count.is_short
