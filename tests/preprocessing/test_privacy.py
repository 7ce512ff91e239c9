"""No single row's value can be read or solved from a saved model."""

import io
import json
import zipfile

import numpy as np
import pytest

from hfdp import HFDP, FairKMeans, load
from hfdp.data.columns import Column
from hfdp.estimators.base import result_of
from hfdp.preprocessing.far_values import FarValues
from hfdp.preprocessing.long_tails import learn_reshaping
from hfdp.preprocessing.recoding import wild_fences
from hfdp.preprocessing.rounding_units import rounding_unit
from hfdp.results.reference import Distribution
from hfdp.segment.scorecard.basis import Basis

pytestmark = pytest.mark.filterwarnings("ignore::hfdp.exceptions.HFDPWarning")

QUICK = {"n_chains": 1, "n_warmup": 10, "n_draws": 60, "random_state": 0}


def far_values(ordered):
    found = FarValues.learn([ordered])
    return [*found.fences[:, 0], *found.edges[:, 0]]


def long_tail(ordered):
    found = learn_reshaping(ordered, 0.0)
    return [found.origin, found.width]


def unit_beside_a_spike(ordered):
    return [rounding_unit(np.concatenate([np.zeros(2 * len(ordered)), ordered]))]


FIGURES = [far_values, wild_fences, long_tail, unit_beside_a_spike]


def amounts(n_rows):
    return np.sort(np.random.default_rng(0).lognormal(size=n_rows))


def card_borders(ordered):
    return Basis.learn((Column("x"),), ordered[:, None]).shapes[0].borders


def bins_for_monitoring(ordered):
    return Distribution.learn(Column("x"), ordered, None).borders


@pytest.mark.parametrize("figures", [*FIGURES, card_borders, bins_for_monitoring])
def test_no_figure_follows_a_single_row(figures):
    """A figure that is linear in a few rows would move about as far as one of them does."""
    ordered, nudge = amounts(1000), 1e-7
    before = np.array(figures(ordered))
    for rank in (*range(12), 99, 100, 103, 500, 896, 900, *range(988, 1000)):
        after = figures(ordered + nudge * (np.arange(1000) == rank))
        assert abs(after - before).max() < 0.1 * nudge, rank


@pytest.mark.parametrize("scale", [1e-9, 3.7, 1e12])
def test_rounding_does_not_depend_on_the_units(scale):
    for ordered in (amounts(300), np.arange(300.0) // 10):
        expected = scale * (5 - np.array(far_values(ordered))[[1, 0, 3, 2]])
        np.testing.assert_allclose(far_values(scale * (5 - ordered[::-1])), expected, rtol=1e-9)
    for figures in FIGURES:
        expected = scale * np.array(figures(amounts(300)))
        np.testing.assert_allclose(figures(scale * amounts(300)), expected, rtol=1e-9)


def test_fences_are_rounded_outward_and_only_a_little():
    ordered = amounts(1000)
    reach = 1.5 * (ordered[-5] - ordered[4])
    added = (np.array(wild_fences(ordered)) - [ordered[4] - reach, ordered[-5] + reach]) * [-1, 1]
    assert (added > 0).all()
    assert (added < 0.06 * ordered.std()).all()


@pytest.mark.parametrize("values", [[0] * 30 + [5] * 9, [0] * 30 + [5, 10, 15, 35]])
def test_a_unit_that_many_rows_share_stays_exact(values):
    assert rounding_unit(np.array(values, dtype=float)) == 5


def saved_numbers(path):
    found = []
    with zipfile.ZipFile(path) as archive:
        json.loads(archive.read("manifest.json"), parse_float=lambda x: found.append([float(x)]))
        arrays = [name for name in archive.namelist() if name.endswith(".npy")]
        found += [np.load(io.BytesIO(archive.read(name))).ravel() for name in arrays]
    return np.concatenate(found)


@pytest.mark.slow
@pytest.mark.usefixtures("few_refits")
@pytest.mark.parametrize(
    "model",
    [HFDP(**QUICK), HFDP(3, **QUICK), HFDP(3, adaptive=False, **QUICK), FairKMeans(3)],
    ids=["natural", "cuts", "plain", "k-means"],
)
def test_no_saved_number_is_a_training_value(tmp_path, model):
    """The tight cluster at the end of the first column pushes the draws of its centre past it."""
    rng, truth = np.random.default_rng(0), np.arange(121) // 2 % 2
    X = np.column_stack([truth + 1e-4 * rng.random(121), rng.lognormal(size=(121, 2))])
    X[:, 2] += 9 * truth
    model.set_params(random_state=0).fit(X, sensitive_features=np.arange(121) % 2)
    model.save(tmp_path / "m")
    assert not np.isin(X.round(13), saved_numbers(tmp_path / "m").round(13)).any()


@pytest.mark.parametrize("exempt", [["other"], None])
def test_the_groups_means_do_not_give_a_lone_row_away(tmp_path, exempt):
    X = np.random.default_rng(0).normal(size=(201, 3))
    groups = np.array(["f", "m"] * 100 + ["other"])
    model = HFDP(1, method="em", adaptive=False, exempt=exempt, random_state=0)
    model.fit(X, sensitive_features=groups).save(tmp_path / "m")
    saved = result_of(load(tmp_path / "m")).predictor.preprocessor
    means = saved.centre + saved.group_shift.shifts
    np.testing.assert_allclose(means[:2], [X[:200:2].mean(axis=0), X[1::2].mean(axis=0)], atol=2e-3)
    for solved in (201 * saved.centre - 100 * means[:2].sum(axis=0), means[-1]):
        assert abs(solved - X[-1]).min() > 1e-4
