"""The rules for the number of segments, on figures that are made up."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from hfdp.segment.count import Candidate, choice, cut_weights, natural_weights
from hfdp.segment.valleys import Parting


def ladder(gains, supports=0.9, gaps=(), valleys=()):
    """Candidates with 2, 3, ... clusters."""
    supports = supports if isinstance(supports, list) else [supports] * len(gains)
    each = enumerate(zip(gains, supports, strict=True), start=2)
    partings = dict.fromkeys(valleys, Parting.VALLEY) | dict.fromkeys(gaps, Parting.GAP)
    return [Candidate(k, *figures, partings.get(k, Parting.NOTHING)) for k, figures in each]


def n_types(candidates, twin=None):
    return choice(natural_weights(candidates, lambda _: twin or {}))


def test_clusters_are_added_while_they_pay():
    assert n_types(ladder([0.6, 1.1, 1.12, 1.13])) == 3
    assert n_types(ladder([0.6, 1.1, 1.5, 1.51])) == 4


def test_unlike_methods_decide_where_the_evidence_fades():
    fading = [0.6, 0.8, 0.95, 1.05]
    assert n_types(ladder(fading, [0.6, 0.9, 0.6, 0.6])) == 3
    assert n_types(ladder(fading, [0.6, 0.6, 0.6, 0.9])) == 5


def test_a_table_that_does_no_better_than_its_twin_is_one_crowd():
    gains = [0.6, 0.8]
    assert n_types(ladder(gains), twin={2: 0.1, 3: 0.1}) == 3
    assert n_types(ladder(gains), twin={2: 0.58, 3: 0.79}) == 1


def test_clusters_that_no_other_method_finds_are_no_types():
    assert n_types(ladder([0.6, 0.8], supports=0.2)) == 1


def test_a_gap_needs_neither_support_nor_a_twin():
    def no_twin(_):
        raise AssertionError("no twin should be drawn")

    candidates = ladder([0.03, 0.04], supports=0.0, gaps=[2])
    assert natural_weights(candidates, no_twin) == {2: 1}


@pytest.mark.parametrize(
    ("support", "of_twin", "found"), [(0.2, 0.3, 1), (0.6, 0.3, 2), (0.2, 0.1, 2)]
)
def test_a_valley_needs_support_or_to_beat_the_twin(support, of_twin, found):
    assert n_types(ladder([0.3], support, valleys=[2]), twin={2: of_twin}) == found


@pytest.mark.parametrize(("gaps", "found"), [([], 1), ([2], 3)])
def test_valleys_alone_count_the_types_only_of_a_table_that_has_some(gaps, found):
    candidates = ladder([0.6, 0.62], 0.2, gaps=gaps, valleys=[3])
    assert n_types(candidates, twin={2: 0.6, 3: 0.6}) == found


def test_a_gap_that_kmeans_misses_is_not_outbid_by_slices_that_it_finds():
    assert n_types(ladder([1.2, 0.8, 1.0], [0.0, 0.5, 0.55], gaps=[2])) == 2


def test_clusters_with_valleys_between_them_are_not_joined():
    gains = [3.0, 3.02]
    assert n_types(ladder(gains)) == 2
    assert n_types(ladder(gains, valleys=[2, 3])) == 3


@pytest.mark.parametrize(
    ("agreements", "chosen"),
    [
        ([0.99, 0.95, 0.9, 0.82, 0.6], 5),
        ([0.99, 0.5, 0.85, 0.5, 0.5], 4),
        ([0.99, 0.77, 0.5, 0.5, 0.4], 3),
        ([0.9, 0.65, 0.4, 0.4, 0.3], 2),
    ],
)
def test_the_most_cuts_that_reproduce_are_taken(agreements, chosen):
    assert choice(cut_weights(dict(enumerate(agreements, start=2)), fewest_useful=3)) == chosen


@given(st.lists(st.floats(-0.1, 1), min_size=1, max_size=6))
def test_weights_add_up_to_one(agreements):
    weights = cut_weights(dict(enumerate(agreements, start=2)), fewest_useful=3)
    assert list(weights) == list(range(2, 2 + len(agreements)))
    assert sum(weights.values()) == pytest.approx(1)
