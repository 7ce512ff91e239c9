"""Forecasts of parity on new rows, for rules whose true rates are known."""

import numpy as np
import pytest

from hfdp.fairness import measures
from hfdp.fairness.forecast import POWER, Forecast, HeldOut, parity_range
from hfdp.fairness.intervals import parity_interval
from hfdp.fairness.sample_table import SampleTable

SIZES = np.array([1400, 600])


def counted(scores, groups, cuts):
    """Each group's rows, in four segments between its own cuts."""
    bins = [np.searchsorted(cuts[a], scores[groups == a]) for a in (0, 1)]
    table = np.array([np.bincount(own, minlength=4) for own in bins]) * 1.0
    return SampleTable(table, table)


def fixed(scores, groups):
    return np.tile([0.25, 0.5, 0.75], (2, 1))


def levelling(scores, groups):
    return np.array([np.quantile(scores[groups == a], [0.25, 0.5, 0.75]) for a in (0, 1)])


def forecast_of(rng, learn):
    """Scores are uniform, so a segment's true rate is the distance between its cuts."""
    scores, groups, held_out = rng.random(SIZES.sum()), np.repeat([0, 1], SIZES), []
    for _ in range(20):
        used = rng.random(len(scores)) < 1 / 3
        cuts = learn(scores[used], groups[used])
        fitted, others = (counted(scores[rows], groups[rows], cuts) for rows in (used, ~used))
        held_out.append(HeldOut([fitted], [others], int((~used).sum())))
    cuts = learn(scores, groups)
    found = Forecast.of([counted(scores, groups, cuts)], [0], len(scores), held_out, seen=True)
    return found, np.diff(cuts, prepend=0, append=1)


@pytest.mark.parametrize(("learn", "optimism"), [(fixed, -np.sqrt(2)), (levelling, 0)])
def test_the_refits_find_the_optimism_and_the_ranges_hold(learn, optimism):
    rng, found, in_batch, in_population = np.random.default_rng(0), [], [], []
    for _ in range(150):
        forecast, rates = forecast_of(rng, learn)
        found.append(forecast.rules[0].optimism.size.mean())
        low, high = parity_range(forecast.batch(6000), 0.9)
        in_batch.append(low <= measures.parity(rng.multinomial(3 * SIZES, rates)) <= high)
        low, high = parity_range(forecast.population(), 0.9)
        in_population.append(low <= measures.parity(rates) <= high + 1e-9)
    assert np.mean(found) == pytest.approx(optimism, abs=0.25)
    assert 0.83 <= np.mean(in_batch) <= 0.98
    assert np.mean(in_population) >= 0.83


def test_a_parity_that_the_bound_set_is_not_forecast_to_rise():
    """These refits took no notice of the groups, so without a limit chance would be taken out."""
    held_out = forecast_of(np.random.default_rng(0), fixed)[0].held_out
    table = np.array([[350.0, 350, 350, 350], [130, 156, 157, 157]])
    free, bound = (
        np.median(
            Forecast.of(
                [SampleTable(table, table)], [limit], 2000, held_out, seen=True
            ).population()
        )
        for limit in (0, 0.86)
    )
    assert bound < measures.parity(table) < free


def known(rates, n_rows=10**9):
    table = n_rows * np.array([[0.7], [0.3]]) * rates
    return Forecast.of([SampleTable(table, table)], [0], n_rows, [], seen=False), table / n_rows


def drawn(joint, n_rows, count):
    tables = np.random.default_rng(0).multinomial(n_rows, joint.ravel(), count)
    return tables.reshape(-1, *joint.shape) * 1.0


@pytest.mark.parametrize("n_rows", [100, 5000])
def test_a_perfectly_fair_rule_shows_what_random_labels_do(n_rows):
    forecast, joint = known(np.array([[0.5, 0.3, 0.2], [0.2, 0.3, 0.5]]))
    level = np.outer(joint.sum(axis=1), joint.sum(axis=0))
    expected = np.quantile(list(map(measures.parity, drawn(level, n_rows, 4000))), [0.05, 0.95])
    assert parity_range(forecast.batch(n_rows, fair=True), 0.9) == pytest.approx(expected, abs=0.02)


@pytest.mark.parametrize("second", [[0.5, 0.3, 0.2], [0.52, 0.3, 0.18]])
def test_the_rows_to_confirm_a_bound_do_so_four_times_in_five(second):
    forecast, joint = known(np.array([[0.5, 0.3, 0.2], second]))
    tables = drawn(joint, int(forecast.rows_to_confirm([0.8])), 500)
    lows = np.array([parity_interval([SampleTable(table, table)])[0] for table in tables])
    assert np.mean(lows >= 0.8) == pytest.approx(POWER, abs=0.06)


def test_no_number_of_rows_confirms_what_is_false_or_a_parity_of_one():
    forecast, _ = known(np.array([[0.5, 0.5], [0.3, 0.7]]))
    assert forecast.rows_to_confirm([0.8]) == forecast.rows_to_confirm([1], fair=True) == np.inf
    assert forecast.rows_to_confirm([0.8], fair=True) < 10_000
