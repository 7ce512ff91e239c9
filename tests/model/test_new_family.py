"""A family of columns that the package knows nothing of: Poisson counts under a Gamma prior."""

import math
from dataclasses import replace
from functools import cache
from math import perm
from typing import NamedTuple

import numpy as np
import pytest
from scipy import stats
from scipy.special import softmax
from sklearn.metrics import adjusted_rand_score

from hfdp import HFDP, _compile, load
from hfdp._compile import kernel, leaf, plain
from hfdp._progress import Progress
from hfdp.data.side_inputs import SideInputs
from hfdp.data.training import TableOptions, read_training
from hfdp.model.families import FAMILY_OF_KIND
from hfdp.model.families.interface import Kernels
from hfdp.pipeline.run import fit_table
from hfdp.pipeline.settings import mixture_settings
from hfdp.results.storage import SavedModel, save_model

from enumeration import describe, log_table_prior, partitions
from reference import counts, is_fair

# One process compiles the sampler for this family, once.
pytestmark = [pytest.mark.xdist_group("new family"), pytest.mark.first, pytest.mark.long]

if _compile.path is plain:
    reason = "Numba's own cache would keep this family, which no other process can import."
    pytest.skip(reason, allow_module_level=True)

SHAPE, RATE = 1.5, 0.3


class Poisson(NamedTuple):
    """A section holds each column's sum, or its log mean. Factorials cancel, and are left out."""

    n_features: int
    shape: float
    rate: float

    @classmethod
    def for_columns(cls, columns, levels):
        return cls(len(columns), SHAPE, RATE)

    @staticmethod
    def kernels():
        return Kernels(add_labelled, add_weighted, add_scores, log_marginal, typical, draw)

    @property
    def n_values(self):
        return self.n_features

    @property
    def section_length(self):
        return self.n_features

    def encode(self, columns):
        return columns

    def points(self, values):
        return np.sqrt(values)


@leaf
def add_labelled(family, values, sections, first, stop, labels):
    for j in range(len(values)):
        for i in range(first, stop):
            sections[labels[i], j] += values[j, i]


@kernel
def add_weighted(family, values, sections, starts, weights):
    for a in range(starts.size - 1):
        for k in range(len(weights)):
            for j in range(len(values)):
                for i in range(starts[a], starts[a + 1]):
                    sections[a, k, j] += weights[k, i] * values[j, i]


@leaf
def add_scores(family, values, section, first, scores, scratch):
    for j in range(len(values)):
        for i in range(scores.size):
            scores[i] += values[j, first + i] * section[j]


@leaf
def log_marginal(family, section, total, cell, count):
    for j in range(section.size):
        shape = family.shape + section[j]
        total += math.lgamma(shape) - shape * math.log(family.rate + count)
    return total


@leaf
def typical(family, section, total, cell, count, scratch):
    for j in range(section.size):
        mean = (family.shape + section[j]) / (family.rate + count)
        section[j] = math.log(mean)
        total -= mean
    return total


@leaf
def draw(family, section, total, cell, count, scratch, rng):
    for j in range(section.size):
        mean = rng.standard_gamma(family.shape + section[j]) / (family.rate + count)
        section[j] = math.log(mean)
        total -= mean
    return total


@pytest.fixture(autouse=True)
def _with_the_family_listed(monkeypatch):
    monkeypatch.setitem(FAMILY_OF_KIND, "count", Poisson)


def fit(X, groups, count_columns, **arguments):
    settings = mixture_settings(HFDP(random_state=0, **arguments).get_params())
    settings = replace(settings, table=TableOptions(declared={"count": count_columns}))
    return fit_table(settings, read_training(X, SideInputs(groups), settings.table), Progress())


def visits(n_rows):
    """Three segments that only the two counts tell apart, and a Gaussian column of noise."""
    rng, groups = np.random.default_rng(0), np.arange(n_rows) % 2
    truth = np.arange(n_rows) % 3
    means = np.array([[1, 14], [14, 1], [18, 18]])[truth]
    return np.column_stack([rng.poisson(means), rng.normal(size=n_rows)]), groups, truth


@pytest.mark.parametrize(("method", "n_rows"), [("em", 600), ("gibbs", 600), ("em", 96_000)])
def test_it_finds_segments_that_only_the_new_family_sees(method, n_rows):
    X, groups, truth = visits(n_rows)
    result = fit(X, groups, [0, 1], method=method, n_chains=2, n_warmup=20, n_draws=40)
    labels = result.rows.labels
    assert result.schema.feature_types == {0: "count", 1: "count", 2: "numeric"}
    assert result.predictor.prior.gaussian.n_features == 1
    assert result.n_clusters == 3
    assert adjusted_rand_score(truth, labels) > 0.95
    assert is_fair(counts(labels, groups))
    np.testing.assert_allclose(result.clusters.centres[0], X[labels == 0].mean(axis=0))


def test_its_draws_match_the_enumerated_posterior():
    x, groups = np.array([0, 5, 1, 7, 2, 6, 3]), np.repeat([0, 1], [3, 4])

    @cache
    def cell(rows):
        """A chain of negative binomial predictive densities."""
        seen = x[list(rows)]
        shapes, rates = SHAPE + seen.cumsum() - seen, RATE + np.arange(len(seen))
        return stats.nbinom(shapes, rates / (rates + 1)).logpmf(seen).sum()

    fair = [z for z in partitions(7, 3) if is_fair(counts(z, groups), 0.5)]
    logs = [
        log_table_prior(counts(z, groups), 3, 3.0, 0.7)
        + np.log(perm(3, z.max() + 1))
        + sum(cell(tuple(np.flatnonzero(z == k))) for k in set(z))
        for z in fair
    ]
    assert softmax(logs).max() < 0.8
    result = fit(x[:, None], groups, [0], max_clusters=3, min_parity=0.5, g=3, b=0.7, n_draws=5000)
    draws = result.rows.posterior.labels.reshape(-1, 7)
    np.testing.assert_allclose(describe(draws), describe(np.array(fair), softmax(logs)), atol=0.02)


def test_it_is_saved_and_predicts(tmp_path):
    X, groups, _ = visits(600)
    result = fit(X, groups, [0, 1], method="em")
    save_model(tmp_path / "m", SavedModel("HFDP", HFDP().get_params(), [], result.without_rows()))
    found = load(tmp_path / "m").predict_proba(X, sensitive_features=groups)
    np.testing.assert_array_equal(found, result.rows.membership)
