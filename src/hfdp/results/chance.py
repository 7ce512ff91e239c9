"""What counted rows say of the population, in the words that every command uses."""

from hfdp.fairness import measures
from hfdp.fairness.counting import Count
from hfdp.fairness.intervals import LEVEL
from hfdp.results.formatting import floor_text, range_text
from hfdp.results.shown_groups import about_attributes, each_attribute


def about_each_limit(count: Count) -> list[str]:
    """What the bound was judged by, where that is not the one parity."""
    bound = count.bound
    if bound.is_ratio and bound.compares != "rate":
        balance = min(map(measures.balance, bound.promised(count.table)))
        return [f"Their balance is {floor_text(balance)}."]
    return about_attributes(each_attribute(bound, count.table), None)


def about_population(count: Count) -> str:
    ends = range_text(*count.parity_interval())
    return (
        f"If they are new to the rule, their population's parity is {ends} ({LEVEL:.0%} interval)."
    )


def about_shortfall(count: Count) -> list[str]:
    """Nothing if there is none."""
    if count.is_short_beyond_chance:
        return ["The shortfall is more than chance."]
    return ["In so few rows, the shortfall could be chance."] * count.is_short
