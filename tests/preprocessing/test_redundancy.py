"""Columns that were worked out from others are named, and do not count twice."""

import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import adjusted_rand_score

from hfdp import HFDP, load
from hfdp.estimators.base import result_of
from hfdp.preprocessing.recoding import RedundantColumnsLeftOut

from reference import may_warn

RNG = np.random.default_rng(0)
GROUPS = np.arange(400) % 2
TABLE = pd.DataFrame(np.exp(4 + 0.4 * RNG.normal(size=(400, 3))).round(2), columns=list("abc"))
TABLE["job"] = RNG.choice(list("uvwxyz"), 400)


def fitted(table, seed=0, **arguments):
    model = HFDP(3, method="em", random_state=seed, **arguments)
    return model.fit(table, sensitive_features=GROUPS)


@pytest.fixture(scope="module")
def plain_labels():
    """For three seeds. A further column shuffles the rows, which moves cuts as a seed does."""
    return [fitted(TABLE, seed).labels_ for seed in range(3)]


def left_out(model):
    notes = [note for note in result_of(model).changes if isinstance(note, RedundantColumnsLeftOut)]
    return notes[0].sources if notes else {}


@pytest.mark.parametrize(
    ("derived", "sources"),
    [
        (np.where(TABLE.a > 55, "high", "low"), ["a"]),
        (np.digitize(TABLE.b, [40, 55, 70]), ["b"]),
        ((TABLE.c / 2.54).round(1), ["c"]),
        (TABLE.a + TABLE.b, ["a", "b"]),
        ((TABLE.a / TABLE.c).round(4), ["a", "c"]),
        (np.where(TABLE.job < "x", "shop", "office"), ["job"]),
    ],
    ids=["flag", "band", "copy", "total", "ratio", "coarser category"],
)
def test_a_derived_column_is_named_and_changes_no_segment(derived, sources, plain_labels):
    indices = []
    for seed, plain in enumerate(plain_labels):
        model = fitted(TABLE.assign(derived=derived), seed)
        assert left_out(model) == {"derived": sources}
        assert model.n_natural_clusters_ == 1
        indices.append(adjusted_rand_score(plain, model.labels_))
    assert np.mean(indices) > 0.9


def test_a_band_with_a_few_typing_errors_is_still_one():
    band = np.where(TABLE.a > 55, "high", "low")
    band[TABLE.a.argmin()] = "high"
    assert left_out(fitted(TABLE.assign(band=band))) == {"band": ["a"]}


def test_a_column_that_only_goes_with_another_is_kept():
    near = TABLE.a * np.exp(0.1 * np.random.default_rng(1).normal(size=400))
    assert left_out(fitted(TABLE.assign(near=near, high=near * TABLE.b > 3000))) == {}


@may_warn("Some values lie very far")
@pytest.mark.parametrize("n_far", [1, 200])
def test_far_rows_do_not_make_columns_follow_from_each_other(n_far):
    far = TABLE[list("abc")].add(1e5 * (np.arange(400) < n_far), axis=0)
    assert left_out(fitted(far)) == {}


def test_as_is_keeps_a_derived_column():
    table = TABLE.assign(high=TABLE.a > 55)
    assert "To keep one, name it in as_is" in " ".join(fitted(table).summary().changes)
    assert left_out(fitted(table, as_is=["high"])) == {}


def test_a_derived_column_is_still_described_but_places_no_row(tmp_path):
    table = TABLE.assign(total=TABLE.a + TABLE.b)
    model = fitted(table)
    means = table.total.groupby(model.labels_).mean()
    np.testing.assert_allclose(model.cluster_centers_[:, -1], means)
    model.save(tmp_path / "m")
    placed = load(tmp_path / "m").predict(table.assign(total=1.0), sensitive_features=GROUPS)
    np.testing.assert_array_equal(placed, model.predict(table, sensitive_features=GROUPS))
