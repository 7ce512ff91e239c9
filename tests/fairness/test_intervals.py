"""Intervals for a population's parity, against simulation and closed forms."""

import numpy as np
import pytest
from scipy import stats

from hfdp import metrics
from hfdp.fairness import measures
from hfdp.fairness.bounds import make_bound, make_requirements
from hfdp.fairness.counting import Count
from hfdp.fairness.groups import Groups
from hfdp.fairness.intervals import falls_short, parity_interval
from hfdp.fairness.sample_table import SampleTable

LEVEL_RATES = np.tile([0.4, 0.3, 0.2, 0.1], (5, 1))
ONE_SHORT = np.array([[0.5, 0.3, 0.2], [0.5, 0.38, 0.12]])


def samples(rates, n_rows, count=400):
    """Each group has 60% of the rows of the one before."""
    chances = (0.6 ** np.arange(len(rates))[:, None] * rates).ravel()
    tables = np.random.default_rng(0).multinomial(n_rows, chances / chances.sum(), count) * 1.0
    return [SampleTable(table, table) for table in tables.reshape(-1, *rates.shape)]


def coverage(ends, parity):
    low, high = np.transpose(ends)
    return np.mean((low <= parity) & (parity <= high))


@pytest.mark.parametrize("n_rows", [300, 30_000])
@pytest.mark.parametrize("rates", [LEVEL_RATES, LEVEL_RATES[:2], ONE_SHORT])
def test_the_interval_covers_the_populations_parity(rates, n_rows):
    ends = [parity_interval([sample]) for sample in samples(rates, n_rows)]
    assert coverage(ends, measures.parity(rates)) >= 0.88


def test_the_least_of_the_ratios_own_intervals_would_not():
    """So the allowance for many ratios is what makes the first test pass."""
    highs = []
    for sample in samples(LEVEL_RATES, 3000):
        logs, variances = np.log(sample.rates), (1 - sample.rates) / sample.table
        reach = 1.645 * np.sqrt(variances[:, None] + variances)
        highs.append(np.exp(logs[:, None] - logs + reach).min())
    assert np.mean(np.array(highs) >= 1) < 0.5


def test_in_a_large_sample_the_lower_end_is_that_of_the_worst_ratio():
    table = 100_000 * ONE_SHORT
    ratio = stats.contingency.relative_risk(12_000, 100_000, 20_000, 100_000)
    low, high = parity_interval([SampleTable(table, table)])
    assert low == pytest.approx(ratio.confidence_interval(0.9).low, abs=1e-4)
    assert high == pytest.approx(ratio.confidence_interval(0.95).high, abs=1e-4)


def test_weights_that_go_with_the_segments_are_allowed_for():
    rng, weighted, unaware = np.random.default_rng(1), [], []
    density = np.array([4.0, 4.0, 0.5])
    chances = (ONE_SHORT * density).ravel()
    for _ in range(300):
        groups, labels = np.divmod(rng.choice(6, 3000, p=chances / chances.sum()), 3)
        weights = 1 / density[labels]
        given = {"sensitive_features": groups, "sample_weight": weights}
        weighted.append(metrics.parity_interval(labels, **given))
        table = Groups(groups, (0, 1), weights=weights / weights.mean()).table(labels)
        unaware.append(parity_interval([SampleTable(table, table)]))
    assert coverage(weighted, 0.6) >= 0.88
    assert coverage(unaware, 0.6) < 0.75


def test_a_small_group_that_lacks_its_heavy_rows_by_chance_is_no_breach():
    """One segment is sampled thinly, so the smallest group often has none of its rows."""
    rng, found = np.random.default_rng(0), []
    for _ in range(300):
        groups = rng.choice(4, 300, p=[0.5, 0.3, 0.15, 0.05])
        labels = rng.random(300) < 0.1
        given = {"sensitive_features": groups, "sample_weight": np.where(labels, 5.0, 1.0)}
        found.append(metrics.parity_interval(labels, **given))
    assert coverage(found, 1.0) >= 0.88


def test_a_missing_group_gets_no_advice_that_only_an_estimator_could_take():
    with pytest.raises(ValueError, match=r"drop those rows\.$"):
        metrics.parity_interval([0, 1, 0], sensitive_features=["a", "b", None])


def test_only_the_ratios_of_weights_matter_and_a_row_of_none_does_not():
    rng = np.random.default_rng(2)
    labels, groups, weights = rng.integers(3, size=500), rng.integers(2, size=500), rng.random(500)
    weights[:100] = 0

    def ends(rows, scale):
        given = {"sensitive_features": groups[rows], "sample_weight": scale * weights[rows]}
        return metrics.parity_interval(labels[rows], **given)

    assert ends(slice(None), 1e200) == pytest.approx(ends(slice(100, None), 1e-200))


def test_uncertain_groups_have_the_variance_of_a_simulation():
    rng = np.random.default_rng(3)
    chances = rng.uniform(0.2, 0.5, 2000)
    groups = Groups(np.zeros(2000, dtype=int), (0, 1), shares=np.c_[chances, 1 - chances])
    drawn = [SampleTable.of_groups(groups, 1 * (rng.random(2000) < 0.3)) for _ in range(600)]
    gaps = [sample.rates[0, 1] - sample.rates[1, 1] for sample in drawn]
    assert (0.21 / drawn[0].n_effective[:, 1]).sum() == pytest.approx(np.var(gaps), rel=0.15)


@pytest.mark.parametrize(
    ("labels", "groups", "expected"),
    [([0, 0, 0], "aab", (1, 1)), ([0, 1, 2], "aaa", (1, 1)), ([0, 1], "ab", (0, 1))],
)
def test_tables_that_say_nothing(labels, groups, expected):
    assert metrics.parity_interval(labels, sensitive_features=list(groups)) == expected


def test_a_segment_that_lacks_a_group_has_an_upper_end_near_the_rule_of_three():
    labels = np.r_[np.zeros(1000), np.arange(1000) % 2]
    low, high = metrics.parity_interval(labels, sensitive_features=np.arange(2000) // 1000)
    assert low == 0
    assert 0.5 < high / (3 / 1000 / 0.5) < 1.5


def test_a_higher_level_is_wider():
    sample = samples(ONE_SHORT, 3000, 1)
    lows, highs = np.transpose([parity_interval(sample, level) for level in (0.5, 0.9, 0.99)])
    assert (np.diff(lows) < 0).all()
    assert (np.diff(highs) > 0).all()


@pytest.mark.parametrize("level", [0, 1, 90, "high", True, np.nan])
def test_a_level_must_be_a_probability(level):
    with pytest.raises(ValueError, match="level must be a probability"):
        metrics.parity_interval([0, 1], sensitive_features=[0, 1], level=level)


@pytest.mark.parametrize("name", ["min_parity", "min_balance", "epsilon"])
def test_a_shortfall_is_seldom_called_real_on_the_bound_and_mostly_well_past_it(name):
    population = 0.6 ** np.arange(2)[:, None] * ONE_SHORT
    reached = make_bound(**{name: 0.5}).measure(population)
    stricter = reached / 3 if name == "epsilon" else 1.35 * reached

    def share_short(limit):
        bound = make_bound(**{name: limit})
        return np.mean([falls_short(bound, [sample]) for sample in samples(ONE_SHORT, 6000)])

    assert share_short(reached) <= 0.07
    assert share_short(stricter) >= 0.9


@pytest.mark.parametrize(("limit", "is_real"), [(0.55, False), (0.9, True), (0, False)])
def test_each_attribute_is_held_to_its_own_limit(limit, is_real):
    """The first has parity 0.5 in these rows, and the second 1."""
    asked = dict.fromkeys(["min_balance", "epsilon", "min_cluster_size", "max_cluster_size"])
    bound = make_requirements(asked | {"protect": "each", "min_parity": {"a": limit, "b": 0.99}})
    codes = np.repeat(np.arange(4), 150)
    labels = 1 * (np.arange(600) % 150 < np.where(codes < 2, 30, 60))
    groups = Groups(codes, (("x", "u"), ("x", "v"), ("y", "u"), ("y", "v")))
    count = Count.of(bound.of_columns(("a", "b")), groups, labels)
    assert (count.is_short, count.is_short_beyond_chance) == (limit > 0.5, is_real)
