"""Outcomes by segment and group, who the bound moved, and what decided the segments."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from hfdp import FairKMeans
from hfdp._progress import Progress
from hfdp.data.raw import RawTable
from hfdp.data.side_inputs import SideInputs
from hfdp.estimators.base import read_rows, result_of, settings_of
from hfdp.explain.any_columns import read_described
from hfdp.explain.estimates import Estimates, Item
from hfdp.explain.explanation import Shown, explain
from hfdp.explain.outcomes import clearest_gaps
from hfdp.report.takeaways import Takeaways

N = 1200
RNG = np.random.default_rng(0)
IS_OLD = RNG.random(N) < 0.5
IS_RICH = RNG.random(N) < 0.3 + 0.3 * IS_OLD
AGES = np.where(IS_OLD, "old", "young")
X = pd.DataFrame({"spend": 60 + 1000 * IS_RICH + RNG.normal(0, 10, N), "visits": RNG.random(N)})
MODEL = FairKMeans(2, random_state=0).fit(X, sensitive_features=AGES)


def explained(model=MODEL, **outcomes):
    described = read_described(RawTable.of(pd.DataFrame(outcomes))) if outcomes else None
    rows = read_rows(model, X, SideInputs(AGES)), model.labels_
    only_these = dict.fromkeys(["with_cost", "other_counts", "grade_counts"], False)
    fit = settings_of(model), result_of(model)
    return explain(*fit, *rows, Shown(described), Progress(), **only_these)


def test_intervals_and_errors_are_scipys():
    denied, debt = RNG.random(N) < 0.1, RNG.normal(size=N)
    of_debt, of_denied = sorted(
        explained(denied=denied, debt=debt).outcomes, key=lambda o: o.item.is_share
    )
    rows = (MODEL.labels_ == 1) & IS_OLD
    wilson = stats.binomtest(denied[rows].sum(), rows.sum()).proportion_ci(0.9, "wilson")
    found = of_denied.by_group["old"]
    assert (found.lower[1], found.upper[1]) == pytest.approx(tuple(wilson))
    student = stats.ttest_1samp(debt[MODEL.labels_ == 0], 0).confidence_interval(0.9)
    assert (of_debt.overall.lower[0], of_debt.overall.upper[0]) == pytest.approx(tuple(student))
    assert of_debt.overall.errors[-1] == pytest.approx(stats.sem(debt))


def test_weighted_intervals_cover_as_often_as_they_say():
    rng, labels = np.random.default_rng(1), np.arange(600).repeat(150)
    weights, values = rng.lognormal(0, 0.6, len(labels)), 1.0 * (rng.random(len(labels)) < 0.2)
    for is_share in (True, False):
        found = Estimates.of(Item(None, "", values, is_share), labels, 600, weights)
        assert np.mean((found.lower < 0.2) & (found.upper > 0.2)) == pytest.approx(0.9, abs=0.035)


def test_a_gap_between_groups_is_named_where_it_is_and_seldom_by_chance():
    denied = RNG.random(N) < np.where((MODEL.labels_ == 1) & IS_OLD, 0.31, 0.09)
    found = explained(denied=denied)
    rates = pd.Series(denied).groupby([MODEL.labels_, AGES]).mean()
    assert (
        Takeaways.of(result_of(MODEL), found)
        .gaps[0]
        .startswith(
            f"In segment 1, “denied: yes” is {rates[1, 'young']:.0%} in the group “young” and "
            f"{rates[1, 'old']:.0%} in “old”."
        )
    )
    by_chance = explained(**{f"flag {j}": RNG.random(N) < 0.05 for j in range(200)}).outcomes
    assert sum(bool(clearest_gaps([outcome])) for outcome in by_chance) <= 10


def test_a_flag_shows_its_rarer_value():
    left = RNG.random(N) < 0.15
    found = explained(status=np.where(left, "Attrited", "Existing"), stayed=~left).outcomes
    assert {outcome.item.statistic for outcome in found} == {"Attrited", "no"}
    assert [outcome.overall.values[-1] for outcome in found] == [left.mean()] * 2


def test_those_whom_the_bound_moved_are_counted_and_described():
    moved, is_high = explained().moved, MODEL.cluster_centers_[MODEL.labels_, 0] > 500
    assert moved.n_rows == np.sum(is_high != IS_RICH) > 50
    for flow in moved.flows:
        rows = (is_high != IS_RICH) & (flow.group == AGES) & (MODEL.labels_ == flow.segment)
        assert flow.n_rows == rows.sum()
        assert flow.contrast.feature.column.name == "spend"
        assert flow.contrast.theirs == pytest.approx(X["spend"][rows].median(), abs=50)
        assert abs(flow.contrast.theirs - flow.contrast.segments) > 900
    assert sum(flow.n_rows for flow in moved.flows) == moved.n_rows


def test_what_decided_is_each_blocks_share_of_the_variance_between_segments():
    model = FairKMeans(3, standardize=True, feature_weights={"visits": 4}, random_state=0)
    points = (X - X.mean()) / X.std() * [1, 2]
    between = points.groupby(model.fit_predict(X, sensitive_features=AGES)).transform("mean").var()
    first, second = explained(model).influences
    assert (first.columns, first.weight, first.offered) == (("visits",), 4, pytest.approx(0.8))
    assert second.decided == pytest.approx(between["spend"] / between.sum())
