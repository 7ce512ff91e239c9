"""What the adaptive model does to single columns."""

import numpy as np
import pytest
from scipy import stats

from hfdp.data.columns import Column, Kinds
from hfdp.preprocessing.recoding import Amounts, Recoding, TwoValues
from hfdp.preprocessing.rounding_units import widened_unit

N = 2000
COLUMNS = {
    "normal": lambda rng: rng.normal(size=N),
    "uniform": lambda rng: rng.random(N),
    "unequal clusters": lambda rng: rng.normal(size=N) + 7 * (rng.random(N) < 0.15),
    "overlapping clusters": lambda rng: rng.normal(size=N) + 3.5 * (rng.random(N) < 0.2),
    "small far cluster": lambda rng: rng.normal(size=N) + 100 * (np.arange(N) < 18),
    "ratings": lambda rng: rng.choice(5, N, p=[0.02, 0.03, 0.1, 0.25, 0.6]),
    "count": lambda rng: rng.poisson(7, N),
    "round numbers": lambda rng: np.where(rng.random(N) < 0.15, 0, rng.normal(size=N)),
}


def treatment(x, as_is=False):
    X = np.asarray(x, dtype=float)[:, None]
    return Recoding.learn(X, Kinds.of((Column("x"),)), np.array([as_is])).treatments[0]


@pytest.mark.parametrize("name", COLUMNS)
def test_an_ordinary_column_is_left_alone(name):
    x = COLUMNS[name](np.random.default_rng(0))
    found = treatment(x)
    assert (found.spike, found.reshaping) == (None, None)
    assert not found.wild(x).any()


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("spread", [0.5, 1, 2])
def test_a_lognormal_column_becomes_nearly_its_logarithm(sign, spread):
    logs = spread * np.random.default_rng(0).normal(size=N)
    x = 300 + sign * 40 * np.exp(logs)
    positions = treatment(x).positions(x)
    assert sign * np.corrcoef(positions, logs)[0, 1] > 0.99
    assert abs(stats.skew(positions)) < 0.4


def test_the_slope_is_the_derivative():
    x = np.exp(np.random.default_rng(0).normal(size=N))
    reshaping = treatment(x).reshaping
    differences = (reshaping.apply(x + 1e-6) - reshaping.apply(x - 1e-6)) / 2e-6
    np.testing.assert_allclose(np.exp(reshaping.log_slope(x)), differences, rtol=1e-5)


@pytest.mark.parametrize("value", [0.0, 40.0])
def test_a_spike_is_flagged_and_has_no_amount(value):
    rng = np.random.default_rng(0)
    x = np.where(rng.random(N) < 0.4, value, rng.lognormal(3.5, 0.5, N).round(1))
    found = treatment(x)
    assert found.spike == value
    assert np.array_equal(found.set_aside(x), x == value)
    np.testing.assert_array_equal(found.codes(np.array([value, 7, np.nan])), [1, 0, np.nan])


def test_a_new_value_of_a_two_valued_column_counts_as_the_nearer():
    found = treatment(np.tile([2, 1], 20))
    assert found == TwoValues(2, 1)
    np.testing.assert_array_equal(found.codes(np.array([1, 2, 0, 5, np.nan])), [1, 0, 1, 0, np.nan])


@pytest.mark.parametrize("skewed", [False, True])
def test_only_lone_values_are_wild(skewed):
    x = np.random.default_rng(0).normal(size=N)
    x = np.exp(x) if skewed else x
    x[:2] = 1e15, -1e9
    found = treatment(x)
    assert isinstance(found, Amounts)
    assert np.flatnonzero(found.wild(x)).tolist() == [0, 1]
    assert treatment(x, as_is=True) is None


@pytest.mark.parametrize("counts", [[50, 50, 50, 50], [170, 10, 10, 10], [5, 20, 60, 20, 5]])
def test_a_unit_is_widened_just_until_the_commonest_value_is_no_cluster(counts):
    x = np.repeat(np.arange(len(counts), dtype=float), counts)
    common = x == np.argmax(counts)

    def worth(unit):
        """What a cluster of the commonest value gains, as a share of what it costs."""
        whole, own, rest = (
            stats.norm(scale=np.sqrt(part.var() + unit**2 / 12)).entropy()
            for part in (x, x[common], x[~common])
        )
        gain = whole - np.where(common, own, rest).mean()
        return gain / stats.bernoulli(common.mean()).entropy()

    unit = widened_unit(x, 1.0)
    assert worth(unit) <= 0.6 < worth(unit / 1.1)


def test_a_column_without_ties_is_not_blurred():
    assert widened_unit(np.arange(100.0), 0.0) == 0
