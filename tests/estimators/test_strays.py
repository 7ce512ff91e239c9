"""New rows that fit no segment, and batches without groups."""

import numpy as np
import pytest

from hfdp import HFDP, FairKMeans, load
from hfdp.exceptions import HFDPWarning

from reference import simulation

X, SEX, _ = simulation(0)


@pytest.mark.parametrize("blind", [False, True])
def test_a_row_far_from_every_segment_gets_a_warning_and_even_probabilities(blind, tmp_path):
    HFDP(method="em", blind=blind, random_state=0).fit(X, sensitive_features=SEX).save(
        tmp_path / "m"
    )
    model, new = load(tmp_path / "m"), X.copy()
    new[5:8] = [20, -8]
    with pytest.warns(HFDPWarning, match=r"far from every segment.*3 of them, starting with row 5"):
        chances = model.predict_proba(new, sensitive_features=SEX)
    with pytest.warns(HFDPWarning, match="far from every segment"):
        assert (chances.argmax(axis=1) == model.predict(new, sensitive_features=SEX)).all()
    np.testing.assert_allclose(chances[5:8], 0.5, atol=0.001)
    assert (chances[8:] == model.predict_proba(X, sensitive_features=SEX)[8:]).all()


def test_many_ordinary_rows_with_gaps_get_no_warning():
    model = FairKMeans(2, random_state=0).fit(X, sensitive_features=SEX)
    new, sex, _ = simulation(1, rows=50_000)
    new[::3, 0] = np.nan
    assert len(set(model.predict(new, sensitive_features=sex))) == 2


@pytest.mark.parametrize("sizes", [{}, {"min_cluster_size": 0.1}])
def test_assign_warns_where_no_row_has_a_group(sizes):
    model = FairKMeans(2, exempt=[np.nan], **sizes, random_state=0)
    model.fit(X, sensitive_features=np.where(np.arange(400) % 50, SEX, np.nan))
    with pytest.warns(HFDPWarning, match="fairness is unknown"):
        model.assign(X, sensitive_features=[np.nan] * 400)
