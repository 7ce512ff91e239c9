"""The three answers that a review opens with."""

import math

import pandas as pd

from hfdp._messages import Answer, Message, Tone
from hfdp.evidence.tradeoff import FAIRER_BY, SMALL_COST, fairer_alternatives
from hfdp.fairness.intervals import BY_CHANCE
from hfdp.results.formatting import floor_text, range_text
from hfdp.results.result import Result

_TELLS_MUCH, _TELLS_SOME = 0.8, 0.6
"""The areas under the ROC curve from which we say that the features tell the group."""


def stays_fair(new_rows: pd.DataFrame, confirming: pd.DataFrame, result: Result) -> Answer:
    """It is judged by the bound, or by four fifths where that is not on parity."""
    population, target = new_rows.loc["population"], confirming.iloc[0]
    name = "the bound" if confirming.index[0] == "bound" else "four fifths"
    chance = target["chance"]
    reason = (
        f"Among all the people that these rows stand for, the rule's parity is "
        f"{range_text(population['low'], population['high'])}. The chance that it meets {name} "
        f"there is {chance_text(chance)}. {_about_confirming(target)}"
    )
    grades: list[tuple[float, str, Tone]] = [
        (1 - BY_CHANCE, "Yes.", "good"),
        (0.75, "Probably.", "good"),
        (0.25, "Too close to tell.", "mixed"),
        (BY_CHANCE, "Probably not.", "mixed"),
        (0.0, "Not to the bound." if name == "the bound" else "No.", "bad"),
    ]
    short, tone = next((short, tone) for least, short, tone in grades if chance >= least)
    if len(confirming) > 1:
        other = confirming.loc["four fifths", "chance"]
        reason += f" The chance that it meets four fifths is {chance_text(other)}."
        tone = "mixed" if tone == "bad" and other >= 0.5 else tone
    if name == "the bound" and chance < 0.5:
        reason += " A fit only just meets its bound, so to leave a margin, fit with a tighter one."
        if result.is_blind:
            reason += " A blind rule also fits chance, so it needs many rows of every group."
    if name != "the bound":
        reason += " The model has no bound on parity, so only four fifths is judged here."
    if result.bound.attributes is not None:
        reason += " Parity is that of the worst protected column, and each must meet its limit."
    return Answer("Stays fair?", short, reason, tone)


def chance_text(chance: float) -> str:
    """Draws cannot tell a small chance from none."""
    return "under 1%" if chance < 0.01 else "over 99%" if chance > 0.99 else f"{chance:.0%}"


def rows_text(n_rows: float) -> str:
    """With two significant digits, rounded up."""
    unit = 10 ** max(math.floor(math.log10(max(n_rows, 1))) - 1, 0)
    return f"{math.ceil(n_rows / unit) * unit:,}"


def _about_confirming(target: pd.Series) -> str:
    if math.isfinite(target["n_rows"]):
        return f"About {rows_text(target['n_rows'])} new rows would confirm it."
    if math.isfinite(target["n_rows_if_fair"]):
        needed = rows_text(target["n_rows_if_fair"])
        return f"Even a perfectly fair rule would need about {needed} new rows to confirm it."
    return "No number of rows can confirm a parity of 1."


def fairer_alternative(tradeoff: pd.DataFrame) -> Answer:
    question, small = "Fairer?", f"{SMALL_COST:.0%}"
    model, best = (tradeoff[tradeoff[name]].iloc[0] for name in ("this_model", "marked"))
    if not best["this_model"]:
        cost = _small_cost_text(best["cost"])
        template = (
            "With {settings}, a fit's labels have parity {parity} in place of {own}. The "
            "segments explain {cost} than now, and {changed:.1%} of the rows change segment."
        )
        parity, own = floor_text(best["parity"], 3), floor_text(model["parity"], 3)
        facts = {"parity": parity, "own": own, "cost": cost, "changed": best["changed"]}
        reason: str = Message(template, settings=_settings(best, model), **facts)
        return Answer(question, f"Yes, for under {small}.", reason, "mixed")
    if (fairer := fairer_alternatives(tradeoff)).empty:
        reason = f"None of the rules that we tried has even {FAIRER_BY:g} more parity."
        return Answer(question, "No.", reason, "good")
    cheapest = fairer.loc[fairer["cost"].idxmin()]
    template = (
        "Of the fairer rules that we tried, the cheapest has {settings}. Its segments explain "
        "{cost:.1%} less than these."
    )
    reason = Message(template, settings=_settings(cheapest, model), cost=cheapest["cost"])
    return Answer(question, f"Not for under {small}.", reason, "good")


def _small_cost_text(cost: float) -> str:
    if cost < 0.0005:
        return "no less"
    if round(cost, 3) == SMALL_COST:
        return f"just under {SMALL_COST:.0%} less"
    return f"{cost:.1%} less"


def _settings(alternative: pd.Series, model: pd.Series) -> Message:
    template = "{arg:min_parity={limit:g}}"
    if alternative["blind"] and not model["blind"]:
        template += " and {arg:blind=True}"
    return Message(template, limit=alternative["bound"])


def proxies_found(proxies: pd.DataFrame, result: Result) -> Answer:
    question, together, strongest = "Proxies?", proxies.iloc[0], proxies.iloc[1]
    if pd.isna(together["auc"]):
        return Answer(question, "Not checked.", "The groups have too few rows to try.", "mixed")
    group, columns = f"“{together['group']}”", result.schema.group_columns
    if len(columns) == 1 and isinstance(columns[0], str):
        group += f" of “{columns[0]}”"
    reason = (
        f"Together the features tell the group {group} with an AUC of "
        f"{together['auc']:.2f}, where 0.5 is a coin's toss and 1 is certainty."
    )
    if max(together["low"], strongest["low"]) <= 0.5:
        return Answer(question, "None found.", f"{reason} That could be chance.", "good")
    reason += f" The strongest is “{proxies.index[1]}” ({strongest['auc']:.2f})."
    if pd.notna(strongest["unbounded_parity"]):
        reason += (
            f" With no bound, parity is {floor_text(together['unbounded_parity'], 3)} with it "
            f"and {floor_text(strongest['unbounded_parity'], 3)} without."
        )
    auc = max(together["auc"], strongest["auc"])
    if auc >= _TELLS_MUCH:
        return Answer(question, "Strong ones.", reason, "bad")
    if auc >= _TELLS_SOME:
        return Answer(question, "Some.", reason, "mixed")
    return Answer(question, "Only weak ones.", reason, "good")
