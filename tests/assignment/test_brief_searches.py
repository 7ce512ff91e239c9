"""What is found without the integer programs, and that refits do without them."""

from itertools import combinations, product

import numpy as np
import pandas as pd
import pytest

from hfdp import FairKMeans, stability
from hfdp.assignment import highs
from hfdp.assignment.expected import make_quota
from hfdp.assignment.tabu import tabu_search
from hfdp.data.side_inputs import SideInputs
from hfdp.fairness.bounds import make_requirements


@pytest.fixture
def programs(monkeypatch):
    """A list with an entry for each call of the solver."""
    calls, solve = [], highs.milp

    def counted(*arguments, **options):
        calls.append(1)
        return solve(*arguments, **options)

    monkeypatch.setattr(highs, "milp", counted)
    return calls


def quota_of(crossings, parity):
    """On two attributes, whose crossings have these numbers of rows."""
    cells = np.argwhere(np.ones_like(crossings)).repeat(np.ravel(crossings), axis=0)
    frame = pd.DataFrame(cells, columns=["a", "b"])
    given = dict.fromkeys(["min_balance", "epsilon", "min_cluster_size", "max_cluster_size"])
    bound = make_requirements(given | {"min_parity": parity, "protect": "each"})
    groups = SideInputs(frame).groups(len(frame), None, each=True)
    order = np.argsort(groups.codes, kind="stable")
    return make_quota(groups.take(order), bound.of_columns(("a", "b")))


def test_the_tabu_search_finds_a_table_just_where_enumeration_does():
    rng, outcomes = np.random.default_rng(0), set()
    for _ in range(12):
        quota = quota_of(rng.integers(2, 6, (2, 2)), 0.9)
        sizes, firsts = quota.sizes, product(*(range(size + 1) for size in quota.sizes))
        tables = (np.column_stack([first, sizes - first]) for first in firsts)
        exists = any(one.any(axis=0).all() and quota.rule.holds(one) for one in tables)
        table = np.column_stack([sizes - 1, np.ones_like(sizes)])
        assert tabu_search(rng, quota.rule, table, table * 1.0, 1_000_000) == exists
        assert quota.rule.holds(table) == exists
        assert (table.sum(axis=1) == sizes).all()
        assert table.any(axis=0).all()
        outcomes.add(exists)
    assert outcomes == {True, False}


def test_a_brief_search_reaches_every_number_up_to_its_most(programs):
    quota = quota_of([[22, 26, 24, 10], [30, 33, 28, 27]], 0.95).briefly()
    assert quota.most_clusters(8) == 7
    for count in range(2, 8):
        table = quota.search(count, quota.bound).solution
        assert table.shape[1] == count
        assert quota.rule.holds(table)
    assert not programs


def test_brief_labels_are_fair_and_no_exchange_of_two_rows_is_better(programs):
    quota = quota_of([[12, 8], [9, 11]], 0.8).briefly()
    scores = np.random.default_rng(0).normal(size=(3, 40)) + np.linspace(-1, 1, 120).reshape(3, 40)
    labels = quota.assign(scores)
    assert quota.holds(labels, 3)
    assert not programs
    for pair in combinations(range(40), 2):
        traded = labels.copy()
        traded[list(pair)] = labels[list(pair[::-1])]
        is_better = quota.total(scores, traded) > quota.total(scores, labels) + 1e-9
        assert not (is_better and quota.holds(traded, 3))


@pytest.mark.filterwarnings("ignore::hfdp.exceptions.HFDPWarning")
def test_a_fit_runs_one_program_and_its_refits_none(programs):
    rng = np.random.default_rng(0)
    X, groups = rng.normal(size=(60, 2)), pd.DataFrame(rng.integers(2, size=(60, 2)))
    side = {"sensitive_features": groups, "sample_weight": rng.uniform(0.5, 2, 60)}
    model = FairKMeans(2, min_parity=0.8, protect="each", n_init=2, random_state=0, n_jobs=1)
    model.fit(X, **side)
    assert len(programs) == 1
    stability(model, X, n_resamples=2, **side)
    assert len(programs) == 1
