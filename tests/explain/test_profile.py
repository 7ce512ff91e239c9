"""A profile has the figures that pandas gives, and descriptions that a person would give."""

import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import homogeneity_score

from hfdp import profile
from hfdp.data.columns import Column
from hfdp.exceptions import HFDPWarning
from hfdp.explain.separation import variance_explained

N = 900
RNG = np.random.default_rng(0)
LABELS = RNG.choice(3, N, p=[0.5, 0.3, 0.2])
TABLE = pd.DataFrame(
    {
        "noise": RNG.normal(size=N),
        "constant": 7,
        "colour": RNG.choice(["red", "green", "blue"], N),
        "churned": RNG.random(N) < np.array([0.1, 0.1, 0.7])[LABELS],
        "AccountBalance": RNG.lognormal(np.array([5, 5, 8])[LABELS], 0.8),
        "visits": RNG.poisson(np.array([9, 1, 9])[LABELS]),
        "age": RNG.normal(np.array([30, 70, 50])[LABELS], 3),
        "gappy": np.where(RNG.random(N) < 0.2, np.nan, RNG.normal(size=N)),
    }
)


def test_the_figures_are_those_of_a_group_by():
    found, by_segment = profile(LABELS, TABLE), TABLE.groupby(LABELS)
    assert found.index.tolist() == [0, 1, 2, "all"]
    assert found["rows"].tolist() == [*np.bincount(LABELS), N]

    def check(key, column, statistic):
        expected = [*by_segment[column].agg(statistic), statistic(TABLE[column])]
        np.testing.assert_allclose(found[column, key], expected)

    check("mean", "age", lambda x: x.mean())
    check("median", "AccountBalance", lambda x: x.median())
    check("lower quartile", "AccountBalance", lambda x: x.quantile(0.25))
    check("upper quartile", "AccountBalance", lambda x: x.quantile(0.75))
    check("share of red", "colour", lambda x: (x == "red").mean())
    check("share of True", "churned", lambda x: x.mean())
    check("mean", "gappy", lambda x: x.mean())
    check("missing", "gappy", lambda x: x.isna().mean())


def test_features_are_ranked_by_what_they_tell_of_the_segment():
    found = profile(LABELS, TABLE)
    ranked = list(found.columns.get_level_values(0).unique()[2:])
    assert ranked[0] == "age"
    assert set(ranked[:4]) == {"age", "visits", "AccountBalance", "churned"}
    separation = found.attrs["separation"]
    assert list(separation) == ranked
    assert separation["churned"] == pytest.approx(
        homogeneity_score(LABELS, TABLE.churned), abs=0.002
    )
    assert max(separation[name] for name in ranked[4:]) < 0.01


def test_descriptions_name_what_sets_each_segment_apart():
    young, old, rich, _ = (set(own.split(", ")) for own in profile(LABELS, TABLE)["description"])
    assert {"younger", "many visits"} <= young
    assert old == {"older", "few visits"}
    assert {"high account balance", "mostly yes to “churned”"} <= rich


def test_chance_differences_are_not_described():
    for n_rows in (40, N):
        found = profile(RNG.integers(4, size=n_rows), TABLE[:n_rows])
        assert set(found["description"][:-1]) == {"close to the average"}


def test_one_fact_is_not_told_three_times():
    table = TABLE.assign(age_in_days=TABLE.age * 365, born=2026 - TABLE.age)
    assert profile(LABELS, table)["description"][1] == "older, few visits"


def test_scales_and_categories_are_described():
    mood = np.array(["agree", "neutral", "disagree"])[LABELS]
    table = {"likes_us": mood, "plan": np.where(LABELS == 1, "gold", TABLE.colour)}
    first, second, third, _ = profile(LABELS, table)["description"]
    assert first.startswith("likes us: agree")
    assert "plan: gold" in second
    assert third.startswith("likes us: disagree")


def test_any_labels_and_any_table():
    names = pd.Series(np.array(["b", "all", "a"])[LABELS])
    table = TABLE.assign(
        id=[f"p{i}" for i in range(N)], day=pd.Timestamp("2026-01-01"), none=np.nan
    )
    with pytest.warns(HFDPWarning, match="Left out of the profile.*'id', 'day'"):
        found = profile(names, table)
    assert found.index.tolist() == ["a", "all", "b", "(all)"]
    assert found.loc["b", ("none", "missing")] == 1
    assert "column 0" in profile(LABELS - 1, TABLE[["age"]].to_numpy())["description"][-1]
    assert profile(0 * LABELS, TABLE.age)["description"][0] == "all rows"
    with pytest.warns(HFDPWarning, match="in another order"):
        profile(names[::-1], TABLE)
    with pytest.raises(ValueError, match="labels has 5 rows but table has 900"):
        profile(LABELS[:5], TABLE)
    with pytest.raises(ValueError, match="no value in row 1"):
        profile([0, None, 1], TABLE[:3])


def test_variance_explained_is_the_mean_r_squared():
    def squares(frame):
        within = (frame - frame.groupby(LABELS).transform("mean")) ** 2
        return 1 - within.sum(axis=None) / ((frame - frame.mean()) ** 2).sum(axis=None)

    codes = np.where(LABELS == 0, 0, RNG.integers(3, size=N))
    columns = (Column("age"), Column("constant"), Column("kind", "nominal", ("a", "b", "c")))
    X = np.column_stack([TABLE.age, TABLE.constant, codes])
    expected = (squares(TABLE[["age"]]) + squares(pd.get_dummies(codes, dtype=float))) / 2
    assert variance_explained(columns, X, LABELS) == pytest.approx(expected)


def described(**columns):
    return profile(LABELS, columns)["description"].tolist()[:-1]


def test_items_of_yes_and_no_read_as_english():
    is_first = np.where(LABELS == 0, "Yes", "No")
    mostly = np.where((LABELS == 0) & (RNG.random(N) < 0.7), 1, 0)
    assert described(tasty=is_first)[0] == "yes to “tasty”"
    assert described(tasty=is_first)[1] == "no to “tasty”"
    assert described(tasty=is_first, cheap=is_first)[0] == "yes to “tasty” and “cheap”"
    assert described(do_sports=mostly)[0] == "mostly yes to “do sports”"


def test_a_scale_is_no_count_and_its_own_words_are_used():
    steps = 1 + 2 * LABELS + RNG.integers(3, size=N)
    assert described(polviews=steps)[0] == "low on “polviews”"
    assert described(visits=RNG.poisson(0.2 + 2 * LABELS))[2] == "most visits"
    sides = ["liberal", "left", "centre", "right", "conservative"]
    views = pd.Categorical.from_codes(
        1 + LABELS + RNG.choice([-1, 1], N) * (LABELS != 1), sides, True
    )
    assert described(views=views)[0].startswith("views: ")
    assert "liberal" in described(views=views)[0]


def test_that_a_segment_seldom_says_no_is_not_taken_for_yes():
    others = RNG.choice(["No internet service", "Yes"], N, p=[0.8, 0.2])
    movies = np.where(LABELS == 0, others, RNG.choice(["No", "Yes"], N))
    assert described(movies=movies)[0] == "movies: mostly No internet service"


def test_labels_take_the_place_of_names():
    table = {"q1": TABLE.age, "MntWines": 100.0 * LABELS + RNG.random(N)}
    labels = {"MntWines": "Wine  spend", "q1": "Age", "absent": "Anything"}
    found = profile(LABELS, table, column_labels=labels)
    assert {"low wine spend", "younger"} <= set(found["description"][0].split(", "))
    with pytest.raises(ValueError, match="column_labels must be a dictionary"):
        profile(LABELS, table, column_labels=["Age"])


def test_an_amount_has_each_segments_share_of_its_total():
    spend, weights = RNG.lognormal(LABELS), RNG.random(N)
    found = profile(LABELS, {"spend": spend, "age": TABLE.age}, sample_weight=weights)
    expected = np.bincount(LABELS, spend * weights) / (spend @ weights)
    np.testing.assert_allclose(found["spend", "share of total"], [*expected, 1])
    assert "share of total" not in found["age"]


def test_levels_without_an_order_are_sorted_and_all_there():
    tiers = RNG.choice(["tier 10", "Tier 2", "tier 1", "other"], N)
    found = profile(LABELS, {"tier": tiers})["tier"]
    assert list(found) == [f"share of {name}" for name in ("other", "tier 1", "Tier 2", "tier 10")]
    assert found.loc["all", "share of tier 10"] == np.mean(tiers == "tier 10")


def test_neighbouring_segments_are_told_apart():
    table = {
        name: 9.0 * (LABELS == 2) + (LABELS == 1) + 3 * RNG.random(N) for name in ("a", "b", "c")
    }
    table["teenager"] = RNG.random(N) < np.array([0.05, 0.75, 0.4])[LABELS]
    first, second, _ = described(**table)
    assert "no to “teenager”" in first
    assert "yes to “teenager”" in second


def test_a_segment_that_ticks_little_is_called_that():
    ticks = RNG.random((N, 10)) < np.array([0.1, 0.5, 0.5])[LABELS, None]
    first, second, _ = described(**{f"motive {j}": column for j, column in enumerate(ticks.T)})
    assert first.startswith("yes to few items (1 of 10)")
    assert "few items" not in second
