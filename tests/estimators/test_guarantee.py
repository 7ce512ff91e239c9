"""No result, draw or batch may break its bound."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hfdp import HFDP, FairKMeans
from hfdp.exceptions import HFDPWarning, UnreachableBoundError

from feasibility import fair_table
from reference import RULE_FALLS_SHORT, counts, is_fair, may_warn, short_chains, simulation

pytestmark = short_chains


SMALL_BATCHES = ("These .* rows belong in", "Only the group .* is counted in these rows")


@st.composite
def cases(draw):
    sizes = draw(st.lists(st.sampled_from([3, 7, 12, 40, 101, 350]), min_size=2, max_size=6))
    bound = draw(
        st.sampled_from(
            [{"min_parity": p} for p in (0.5, 0.8, 0.95, 0.99, 1)]
            + [{"min_balance": share * min(sizes) / max(sizes)} for share in (0.5, 0.9, 0.999)]
            + [{"epsilon": e} for e in (1e-4, 0.003, 0.05)]
        )
    )
    options = {
        "method": draw(st.sampled_from(["em", "gibbs"])),
        "n_clusters": draw(st.sampled_from([None, None, 2, 3, 5])),
        "components": draw(st.sampled_from(["shifted", "separate", "shared"])),
        "covariance_type": draw(st.sampled_from(["full", "diag"])),
        "random_state": draw(st.integers(0, 1000)),
    }
    return sizes, bound, options


def lopsided(sizes, seed):
    """Clusters in which the groups are far from evenly spread."""
    rng = np.random.default_rng(seed)
    truth = np.concatenate([rng.choice(3, n, p=rng.dirichlet([2, 2, 2])) for n in sizes])
    X = rng.normal(size=(len(truth), 2)) + np.array([[0, 0], [7, 0], [0, 7]])[truth]
    return X.round(seed % 3), np.repeat(np.arange(len(sizes)), sizes)


@pytest.mark.slow
@pytest.mark.usefixtures("few_refits")
@settings(max_examples=120)
@given(cases())
@may_warn(
    "The data do not support",
    "The number of clusters reached",
    "min_parity=1 rounds",
    "A tiny group sets",
    "A tiny group holds",
    ".* is so tight that",
    "Some values look like codes",
    RULE_FALLS_SHORT,
    *SMALL_BATCHES,
)
def test_nothing_breaks_the_bound(case):
    sizes, bound, options = case
    X, groups = lopsided(sizes, options["random_state"])
    model = HFDP(**bound, **options, max_clusters=5, n_chains=1, n_warmup=10, n_draws=25)
    try:
        model.fit(X, sensitive_features=groups)
    except UnreachableBoundError:
        assert options["n_clusters"] is not None
        assert min(sizes) <= 12 or "min_balance" in bound
        assert fair_table(sizes, options["n_clusters"], bound) is None
        return
    draws = model.posterior_.labels[0] if model.posterior_ else []
    for labels in (model.labels_, *draws):
        table = counts(labels, groups)
        assert is_fair(table, **bound)
        assert labels.max() + 1 == table.shape[1] == (options["n_clusters"] or table.shape[1])
        assert (np.diff(table.sum(axis=0)) <= 0).all()
    new, _ = lopsided(sizes, options["random_state"] + 1)
    assert is_fair(counts(model.assign(new, sensitive_features=groups), groups), **bound)


@may_warn(*SMALL_BATCHES)
def test_predict_is_fair_on_average_and_assign_always():
    def sample(seed, n_rows):
        rng = np.random.default_rng(seed)
        groups = rng.integers(2, size=n_rows)
        truth = rng.random(n_rows) < 0.4 + 0.2 * groups
        return rng.normal(size=(n_rows, 2)) + 4 * truth[:, None], groups

    X, groups = sample(0, 6000)
    model = HFDP(2, method="em", components="shared", random_state=0).fit(
        X, sensitive_features=groups
    )
    assert (model.predict(X, sensitive_features=groups) == model.labels_).all()
    X, groups = sample(1, 40_000)
    assert is_fair(counts(model.predict(X, sensitive_features=groups), groups), 0.9)
    for n_rows in (1, 2, 3, 5, 9, 30, 500):
        labels = model.assign(X[:n_rows], sensitive_features=groups[:n_rows])
        assert is_fair(counts(labels, groups[:n_rows]))
    assert len(set(labels)) == 2


@may_warn("The data do not support", RULE_FALLS_SHORT)
def test_identical_rows_are_split_at_random_and_counted():
    X = np.repeat([0.0, 10.0, 0.0, 10.0], [150, 50, 50, 150])[:, None]
    groups = np.repeat([0, 1], 200)
    results = []
    for seed in range(2):
        model = HFDP(2, method="em", components="shared", random_state=seed)
        labels = model.fit(X, sensitive_features=groups).labels_
        blocks = np.split(labels, [150, 200, 250])
        assert model.n_split_ties_ == sum(len(block) for block in blocks if np.ptp(block)) > 0
        assert all(np.count_nonzero(np.diff(block)) > 1 for block in blocks if np.ptp(block))
        results.append(labels)
    assert (results[0] != results[1]).any()


def test_a_tiny_group_that_holds_k_down_is_named():
    X, groups, _ = simulation(0)
    groups = groups.astype(str).astype(object)
    groups[0] = "rare"
    with pytest.warns(HFDPWarning, match=r"down to 1.*'rare' \(1\).*support 2"):
        HFDP(method="em", random_state=0).fit(X, sensitive_features=groups)


def test_more_clusters_than_the_data_hold_gives_usable_segments():
    rng = np.random.default_rng(0)
    with pytest.warns(HFDPWarning, match="segments of similar size"):
        model = HFDP(4, method="em", adaptive=False, random_state=0).fit(
            rng.normal(size=(1000, 2)), sensitive_features=rng.integers(2, size=1000)
        )
    assert np.bincount(model.labels_).min() > 100


@pytest.mark.slow
@settings(max_examples=60)
@given(cases(), st.booleans())
@pytest.mark.filterwarnings("ignore::hfdp.exceptions.HFDPWarning")
def test_no_blind_rule_breaks_the_bound(case, by_kmeans):
    sizes, bound, options = case
    X, groups = lopsided(sizes, options["random_state"])
    model = HFDP(**bound, **options | {"method": "em"}, max_clusters=4, blind=True)
    if by_kmeans:
        model = FairKMeans(options["n_clusters"] or 2, **bound, blind=True, random_state=0)
    try:
        model.fit(X, sensitive_features=groups)
    except UnreachableBoundError:
        assert min(sizes) <= 12 or "min_balance" in bound
        return
    labels = model.predict(X)
    assert (labels == model.labels_).all()
    assert is_fair(counts(labels, groups), **bound)
    assert len(set(labels)) == model.n_clusters_ == (model.n_clusters or model.n_clusters_)
    assert len(np.unique(np.column_stack([X, labels]), axis=0)) == len(np.unique(X, axis=0))
