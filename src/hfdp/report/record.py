"""An explanation as `summary.json` has it."""

from dataclasses import asdict
from typing import Any

from hfdp.explain.estimates import Estimates
from hfdp.explain.explanation import Explanation
from hfdp.explain.moved import Flow
from hfdp.explain.outcomes import Outcome
from hfdp.explain.profile import Profile
from hfdp.explain.profile_frame import statistics_of
from hfdp.fairness.forecast import parity_range
from hfdp.fairness.intervals import LEVEL
from hfdp.results.formatting import group_text
from hfdp.results.result import Result
from hfdp.results.stability import Stability


def explanation_record(explanation: Explanation, result: Result) -> dict[str, Any]:
    comparison, cost, moved = explanation.comparison, explanation.cost, explanation.moved
    return {
        "descriptions": explanation.descriptions,
        "profile": _profile(explanation.profile),
        "described": explanation.described and _profile(explanation.described),
        "influences": list(map(asdict, explanation.influences)),
        "outcomes": list(map(_outcome, explanation.outcomes)),
        "moved": moved and [_flow(flow, result) for flow in moved.flows],
        "comparison": None if comparison is None else comparison.reset_index().to_dict("records"),
        "fairness_cost": cost and cost.to_dict(list(map(group_text, result.schema.group_names))),
    }


def new_rows_record(stability: Stability | None, result: Result) -> dict[str, Any] | None:
    """The ranges of parity to expect in the population, and in as many new rows as the fit had."""
    if stability is None or (forecast := stability.forecast) is None:
        return None
    return {
        "population": parity_range(forecast.population(), LEVEL),
        "batch": parity_range(forecast.batch(result.n_counted), LEVEL),
        "batch_if_fair": parity_range(forecast.batch(result.n_counted, fair=True), LEVEL),
    }


def _profile(profile: Profile) -> list[dict[str, Any]]:
    return [
        {
            "feature": feature.column.name,
            "separation": feature.separation,
            "segments": {name: values[:-1] for name, values in statistics_of(feature)},
            "all": {name: values[-1] for name, values in statistics_of(feature)},
        }
        for feature in profile.features
    ]


def _outcome(outcome: Outcome) -> dict[str, Any]:
    def by_segment(found: Estimates) -> dict[str, Any]:
        return {name: values[:-1] for name, values in vars(found).items()}

    return {
        "column": outcome.item.feature.column.name,
        "statistic": outcome.item.statistic,
        "segments": by_segment(outcome.overall),
        "by_group": {group: by_segment(found) for group, found in outcome.by_group.items()},
    }


def _flow(flow: Flow, result: Result) -> dict[str, Any]:
    contrast = flow.contrast
    return {
        "group": flow.group,
        "n_rows": flow.n_rows,
        "cluster": result.numbers[flow.segment],
        "instead_of": result.numbers[flow.instead_of],
        "column": contrast.feature.column.name,
        "statistic": contrast.statistic,
        "theirs": contrast.theirs,
        "of_cluster": contrast.segments,
    }
