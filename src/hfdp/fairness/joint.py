"""Prices and projections for a rule that has several conditions on the same counts.

Its prices are not on the table's cells but on the sums that it speaks of: `rule.priced_sums`. Each
condition has sums of its own, so on those the conditions can be projected one by one.
"""

import numpy as np

from hfdp._compile import kernel
from hfdp._types import Floats
from hfdp.fairness.conditions import ratio
from hfdp.fairness.rule import EACH, Rule, project

_SWEEPS = 3


@kernel
def project_sums(rule: Rule, budget: float | None, sums: Floats, softness: Floats) -> Floats:
    """As `project`, for the table of the rule's priced sums."""
    nearest = sums.copy() if rule.kind == EACH else project(rule, budget, sums, softness)
    for j in range(rule.ratios.size):
        own = slice(rule.attribute_starts[j], rule.attribute_starts[j + 1])
        least, scale = abs(rule.ratios[j]), rule.group_scale[own]
        fair = ratio.clip_to_boxes(least, scale, sums[own], softness[own])
        for g in range(len(fair)):
            for k in range(sums.shape[1]):
                nearest[own.start + g, k] = fair[g, k]
    for k in range(sums.shape[1] if rule.sizing.size else 0):
        nearest[-1, k] = min(max(sums[-1, k], rule.least), rule.most)
    return nearest


def near_fair_table(rule: Rule, table: Floats, softness: Floats) -> Floats:
    """`project` for any rule. For one with several conditions it is only close."""
    terms = rule.priced_sums
    if terms is None:
        return project(rule, rule.curved_budget, table, softness)
    # No attribute speaks of a last row of exempt people.
    terms = np.pad(terms, ((0, 0), (0, len(table) - terms.shape[1])))
    of_sums = terms**2 @ softness
    for _ in range(_SWEEPS):
        sums = terms @ table
        prices = (project_sums(rule, rule.curved_budget, sums, of_sums) - sums) / of_sums
        table = table + softness * (terms.T @ prices)
    return table
