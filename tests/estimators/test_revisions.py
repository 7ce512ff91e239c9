"""A revision keeps the bound, the sizes and every other row, when saved and next month too."""

from itertools import product

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from sklearn.base import clone
from sklearn.metrics import adjusted_rand_score

import hfdp
from hfdp import HFDP, FairKMeans
from hfdp.exceptions import UnreachableBoundError

from reference import is_fair, long_but, meets

pytestmark = [
    pytest.mark.filterwarnings("ignore:The labels meet the bound, but predict"),
    pytest.mark.filterwarnings("ignore::hfdp.exceptions.MixingWarning"),
    pytest.mark.usefixtures("few_refits"),
]

CORNERS = np.array([[0, 0], [16, 0], [0, 16], [16, 16]])
SHORT = {"n_chains": 1, "n_warmup": 5, "n_draws": 10}
MODELS = {
    "k-means": FairKMeans(4, n_init=3),
    "blind k-means": FairKMeans(4, n_init=3, blind=True),
    "em": HFDP(4, method="em"),
    "blind em": HFDP(4, method="em", blind=True),
    "plain": HFDP(4, adaptive=False, **SHORT | {"n_chains": 4}),
    "gibbs": HFDP(4, **SHORT),
}
BOUNDS = [{"min_parity": 0.8}, {"min_parity": 0.95}, {"min_balance": 0.4}, {"epsilon": 0.004}]


def month(seed, n_rows=600):
    """Four corners, each drawn out along a slope, with the groups spread a little unevenly."""
    rng = np.random.default_rng(seed)
    corner = rng.integers(4, size=n_rows)
    X = pd.DataFrame(CORNERS[corner] + rng.normal(size=(n_rows, 2)) * [2, 0.5], columns=["a", "b"])
    X["b"] += 0.8 * (X["a"] - CORNERS[corner, 0])
    groups = pd.DataFrame(
        {
            "sex": np.where(rng.random(n_rows) < 0.38 + 0.02 * corner, "f", "m"),
            "band": rng.choice(["old", "young"], n_rows),
        }
    )
    return X, groups, (rng.lognormal(0, 0.3, n_rows) * (rng.random(n_rows) > 0.03)).round(2)


@st.composite
def cases(draw):
    bound = draw(st.sampled_from(BOUNDS))
    numbers = draw(st.permutations(range(4)))
    return {
        "model": draw(st.sampled_from(list(MODELS))),
        "bound": bound,
        "each": "epsilon" not in bound and draw(st.sampled_from([False, False, True])),
        "weighted": draw(st.sampled_from([False, False, True])),
        "sizes": draw(st.sampled_from([(0, 600), (0, 600), (45, 600), (0, 400), (70, 270)])),
        "merge": draw(st.sampled_from([[], [numbers[:2]], [numbers[:2]]])),
        "split": draw(st.sampled_from([{}, {numbers[2]: 2}, {numbers[2]: 3}, {numbers[1]: 2}])),
        "names": {numbers[3]: "Loyal"},
        "order_by": draw(st.sampled_from([None, "a"])),
        "seed": draw(st.integers(0, 1000)),
    }


class Job:
    """A case's rows for some month, and what they must meet."""

    def __init__(self, case, seed):
        self.case = case
        self.X, groups, weights = month(seed)
        self.groups = groups if case["each"] else groups[["sex"]]
        self.weights = weights if case["weighted"] else None
        self.of_rows = {"sensitive_features": self.groups}
        self.to_count = self.of_rows | {"sample_weight": self.weights}

    def estimator(self):
        least, most = self.case["sizes"]
        return clone(MODELS[self.case["model"]]).set_params(
            **self.case["bound"],
            protect="each" if self.case["each"] else "crossed",
            min_cluster_size=least or None,
            max_cluster_size=most if most < 600 else None,
            random_state=self.case["seed"],
        )

    def is_met_by(self, labels):
        columns = dict(self.groups.items())
        return meets(labels, columns, self.case["bound"], self.case["sizes"], self.weights)


def keeps_other_rows(before, after, case):
    """Each segment that was not split lies in one new one, which has no other but those merged."""
    merged = before.copy()
    for numbers in case["merge"]:
        merged[np.isin(before, numbers)] = min(numbers)
    is_split = np.isin(merged, merged[np.isin(before, list(case["split"]))])
    if case["order_by"] is None and (after[~is_split] != merged[~is_split]).any():
        return False
    is_apart = not set(after[is_split]) & set(after[~is_split])
    return is_apart and adjusted_rand_score(merged[~is_split], after[~is_split]) == 1


def check_revision(case, folder):
    """Returns the error's text if the revision is refused."""
    now, then = Job(case, case["seed"]), Job(case, case["seed"] + 1)
    model = now.estimator().fit(now.X, **now.to_count)
    edits = {name: case[name] for name in ("merge", "split", "names", "order_by")}
    try:
        new = hfdp.revise(model, now.X, **now.to_count, **edits)
    except UnreachableBoundError as error:
        return str(error)
    expected = 4 - len(case["merge"]) + sum(n - 1 for n in case["split"].values())
    assert new.n_clusters_ == new.n_clusters == len(set(new.labels_)) == expected
    assert now.is_met_by(new.labels_)
    assert keeps_other_rows(model.labels_, new.labels_, case)
    placed = new.predict(then.X, **then.of_rows)
    assert keeps_other_rows(model.predict(then.X, **then.of_rows), placed, case)
    assert then.is_met_by(new.assign(then.X, **then.to_count))
    if model.blind:
        assert (new.predict(now.X) == new.labels_).all()
    is_loyal = pd.Series(new.labels_).map(new.cluster_names_) == "Loyal"
    assert (is_loyal == np.isin(model.labels_, list(case["names"]))).all()
    if case["order_by"]:
        means = [
            np.average(
                now.X["a"], weights=(new.labels_ == k) * (1 if now.weights is None else now.weights)
            )
            for k in range(expected)
        ]
        assert means == sorted(means)

    new.save(folder / "model.hfdp")
    loaded = hfdp.load(folder / "model.hfdp")
    assert (loaded.predict(then.X, **then.of_rows) == placed).all()
    assert loaded.cluster_names_ == new.cluster_names_
    assert loaded.summary().to_dict() == new.summary().to_dict()

    later = clone(loaded).fit(then.X, **then.to_count, previous=loaded)
    assert then.is_met_by(later.labels_)
    assert later.n_clusters_ == expected
    kept = np.mean(later.labels_ == placed)
    if later.cluster_names_ != new.cluster_names_ or kept < 0.8:
        # That is excused if it is said, or if a fit after the unrevised model strays too.
        unrevised = clone(model).fit(then.X, **then.to_count, previous=model).labels_
        strays = np.mean(unrevised == model.predict(then.X, **then.of_rows)) < 0.9
        is_said = any("could not be made again" in warning for warning in later.warnings_)
        assert strays or (is_said and (model.blind or case["sizes"] != (0, 600)))
    return None


@pytest.mark.parametrize("n_examples", long_but([0], [20, 400]))
@pytest.mark.filterwarnings(
    "ignore:.* could not be made again", "ignore:To meet the bound, .* not blind"
)
def test_revisions_keep_what_they_must(n_examples, tmp_path):
    refusals = []

    @settings(max_examples=n_examples)
    @given(cases())
    def check(case):
        refusals.append(check_revision(case, tmp_path))

    check()
    refused = list(filter(None, refusals))
    assert len(refused) < 0.3 * len(refusals)
    assert all("cannot be split" in said or "together they have" in said for said in refused)


def test_the_check_of_other_rows_can_fail():
    case = {"merge": [[0, 1]], "split": {2: 2}, "order_by": None}
    before = np.array([0, 1, 2, 2, 3])
    assert keeps_other_rows(before, np.array([0, 0, 2, 4, 3]), case)
    assert not keeps_other_rows(before, np.array([0, 0, 2, 3, 3]), case)
    assert not keeps_other_rows(before, np.array([0, 3, 2, 4, 3]), case)


@pytest.mark.parametrize("women", range(17, 23))
def test_a_split_is_refused_only_if_no_fair_one_of_useful_size_exists(women):
    rng = np.random.default_rng(women)
    sex = np.repeat(["f", "m", "f", "m"], [women, 21, 60 - women, 39])
    X = rng.normal(size=(120, 1)) + 100 * (np.arange(120) >= women + 21)[:, None]
    model = FairKMeans(2, min_parity=0.9, random_state=0).fit(X, sensitive_features=sex)
    table = pd.crosstab(sex, model.labels_).to_numpy()
    (f, m), rest = table[:, 1], table[:, :1]
    is_possible = any(
        min(a + b, f + m - a - b) >= (f + m) // 10
        and is_fair(np.hstack([rest, [[a, f - a], [b, m - b]]]), min_parity=0.9)
        for a, b in product(range(1, f), range(1, m))
    )
    if is_possible:
        new = hfdp.revise(model, X, sensitive_features=sex, split={1: 2})
        assert is_fair(pd.crosstab(sex, new.labels_).to_numpy(), min_parity=0.9)
    else:
        with pytest.raises(UnreachableBoundError, match=r"Segment 1 cannot be split.*own parity"):
            hfdp.revise(model, X, sensitive_features=sex, split={1: 2})
