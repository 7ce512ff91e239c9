"""Saved models and checkpoints."""

import json
import subprocess
import sys
import zipfile
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial.distance import cdist

from hfdp import HFDP, FairKMeans, load, monitor
from hfdp._archive import FORMAT_VERSION
from hfdp.baselines import Fairlets, MultiColour, ProbabilisticFair
from hfdp.estimators.base import result_of
from hfdp.exceptions import HFDPWarning
from hfdp.inference.mcmc import sampling
from hfdp.results.storage import load_model, save_model

from reference import blurred_groups, damages, may_warn, short_chains, simulation, within_caps

pytestmark = short_chains

FIXTURES = Path(__file__).parent / "fixtures"
QUICK = {"n_chains": 2, "n_warmup": 10, "n_draws": 30, "random_state": 0}
X, GROUPS, _ = simulation(0, rows=60)


@pytest.mark.parametrize(
    "model",
    [
        HFDP(**QUICK),
        HFDP(2, method="paper-em", **QUICK),
        FairKMeans(3, epsilon=0.01),
        Fairlets(2),
        MultiColour(2),
        ProbabilisticFair(2),
    ],
)
def test_every_estimator_comes_back_as_it_was(tmp_path, model):
    crossed = pd.DataFrame({"sex": GROUPS, "day": pd.Timestamp("2020-01-01")})
    model.set_params(random_state=0).fit(X, sensitive_features=crossed).save(tmp_path / "m")
    again = load(tmp_path / "m")
    assert (type(again), again.get_params()) == (type(model), model.get_params())
    assert again.summary().to_dict() == model.summary().to_dict()
    for method in ("predict", "assign", "score"):
        one, other = (getattr(m, method)(X + 1, sensitive_features=crossed) for m in (model, again))
        assert np.array_equal(one, other)


@pytest.mark.slow
def test_a_new_process_predicts_exactly_the_same(tmp_path):
    shares = blurred_groups(GROUPS, 0.8)
    model = HFDP(family="t", **QUICK).fit(X, group_probabilities=shares)
    model.save(tmp_path / "m")
    np.save(tmp_path / "in.npy", [X, shares])
    code = (
        "import hfdp, numpy as np; X, p = np.load('in.npy');"
        "np.save('out.npy', hfdp.load('m').predict_proba(X, group_probabilities=p))"
    )
    subprocess.run([sys.executable, "-c", code], cwd=tmp_path, check=True)
    assert (
        np.load(tmp_path / "out.npy") == model.predict_proba(X, group_probabilities=shares)
    ).all()


def test_rows_are_saved_only_when_asked_for(tmp_path):
    model = HFDP(**QUICK).fit(X, sensitive_features=GROUPS)
    model.save(tmp_path / "m")
    content = (tmp_path / "m").read_bytes()
    assert not any(x.tobytes() in content or repr(float(x)).encode() in content for x in X.flat)
    assert not hasattr(load(tmp_path / "m"), "labels_")
    model.save(tmp_path / "m", include_rows=True)
    assert (load(tmp_path / "m").posterior_.labels == model.posterior_.labels).all()


@pytest.mark.parametrize("version", range(1, FORMAT_VERSION + 1))
@pytest.mark.parametrize("name", ["hfdp", "kmeans"])
def test_a_file_of_every_version_still_predicts_the_same(name, version):
    rows, model = pd.read_csv(FIXTURES / "rows.csv"), load(FIXTURES / f"{name}-{version}.hfdp")
    beside = {"covariates": rows[["tenure"]]} if name == "hfdp" else {}
    labels = model.predict(rows[model.feature_names_in_], sensitive_features=rows["sex"], **beside)
    assert (labels == rows[name]).all()
    assert len(model.summary().clusters)


@pytest.mark.parametrize("version", range(1, FORMAT_VERSION + 1))
def test_k_means_of_every_version_gives_distances(version):
    model = load(FIXTURES / f"kmeans-{version}.hfdp")
    rows = pd.read_csv(FIXTURES / "rows.csv")[model.feature_names_in_]
    expected = cdist(rows / model.scale_, model.cluster_centers_ / model.scale_)
    np.testing.assert_allclose(model.transform(rows), expected)


def as_released(name):
    """What a release gave, with today's word in the one sentence that no file holds."""
    return json.loads((FIXTURES / name).read_text().replace("other samples give", "resamples give"))


def with_keys_of(old, new):
    """A dictionary without the keys that later releases added, at any depth."""
    return {key: with_keys_of(old[key], new[key]) for key in old} if isinstance(old, dict) else new


@pytest.mark.parametrize("version", range(1, FORMAT_VERSION + 1))
def test_a_file_of_every_version_opens_whole(tmp_path, version):
    """The figures beside it are what the release that wrote it gave.

    Version 2's is adaptive and has cuts. Version 3's has the warning about its rule for new rows.
    """
    expected = as_released(f"whole-{version}.json")
    path, rows = FIXTURES / f"whole-{version}.hfdp", pd.DataFrame(expected["rows"])
    load(path).save(tmp_path / "m", include_rows=True)
    for model in map(load, (path, tmp_path / "m")):
        assert model.warnings_ == expected["warnings"]
        assert result_of(model).is_adaptive == (version == 2)
        assert model.labels_.tolist() == expected["labels"]
        assert model.posterior_.labels[-1, -1].tolist() == expected["last_draw"]
        assert with_keys_of(expected["summary"], model.summary().to_dict()) == expected["summary"]
        new = model.predict_proba(rows, sensitive_features=expected["groups"])
        np.testing.assert_allclose(new, expected["probabilities"], rtol=1e-9)


def test_a_blind_file_opens_whole():
    """The command wrote it, from a file whose heading for the income ends in a space."""
    expected = as_released("blind-3.json")
    model = load(FIXTURES / "blind-3.hfdp")
    rows = pd.read_csv(FIXTURES / "rows.csv")[model.feature_names_in_]
    assert (model.predict(rows) == np.argmax(expected["probabilities"], axis=1)).all()
    np.testing.assert_allclose(model.predict_proba(rows), expected["probabilities"], atol=1e-8)
    assert with_keys_of(expected["summary"], model.summary().to_dict()) == expected["summary"]
    assert load_model(FIXTURES / "blind-3.hfdp").headings == {"income": "income "}
    rows.loc[0, ["age", "income"]] = 110, 150_000
    with pytest.warns(HFDPWarning, match="far from every segment"):
        assert model.predict_proba(rows)[0].max() < 0.34


def test_a_revised_file_opens_whole_and_is_refused_if_its_steps_do_not_fit(tmp_path):
    """It has weights of features, a merge, a split, an order and a name."""
    expected, saved = as_released("revised-3.json"), load_model(FIXTURES / "revised-3.hfdp")
    model, rows = load(FIXTURES / "revised-3.hfdp"), pd.read_csv(FIXTURES / "rows.csv")
    with pytest.warns(HFDPWarning, match="group is unknown"):
        found = model.predict_proba(rows[model.feature_names_in_], sensitive_features=rows["sex"])
    np.testing.assert_allclose(found, expected["probabilities"], atol=1e-8)
    assert with_keys_of(expected["summary"], model.summary().to_dict()) == expected["summary"]
    predictor = saved.result.predictor
    joining, splitting, _ = predictor.redrawings
    short = replace(splitting.card, terms=splitting.card.terms[:1])
    for steps in ((joining,), (joining, replace(splitting, card=short))):
        result = replace(saved.result, predictor=replace(predictor, redrawings=steps))
        save_model(tmp_path / "m", replace(saved, result=result))
        with pytest.raises(ValueError, match="merges and splits do not fit"):
            load(tmp_path / "m")


def test_a_file_keeps_what_monitoring_needs_and_is_refused_if_that_does_not_fit(tmp_path):
    """It was fitted with weights on the rows beside it, so those have not moved at all."""
    path, rows = FIXTURES / "monitored-3.hfdp", pd.read_csv(FIXTURES / "rows.csv")
    table, weights = rows[["age", "income", "region"]], rows["tenure"] + 1
    sex = rows["sex"].fillna("male")
    found = monitor(load(path), table, sensitive_features=sex, sample_weight=weights)
    assert found.features["psi"].tolist() == pytest.approx([0, 0, 0])
    assert found.features["fit_mean"]["age"] == pytest.approx(np.average(rows.age, weights=weights))
    assert found.segments["share"].tolist() == pytest.approx(found.segments["fit_share"])
    assert found.n_strays == 0
    saved = load_model(path)
    kept = saved.result.reference
    for wrong in (kept.reordered(np.arange(1)), replace(kept, columns=kept.columns[::-1])):
        save_model(tmp_path / "m", replace(saved, result=replace(saved.result, reference=wrong)))
        with pytest.raises(ValueError, match="what it keeps of its rows does not fit"):
            load(tmp_path / "m")


def test_a_card_that_does_not_fit_its_model_is_refused(tmp_path):
    """The kernel that adds the points trusts their shapes."""
    saved = load_model(FIXTURES / "blind-3.hfdp")
    predictor = saved.result.predictor
    card, (first, *others) = predictor.card, predictor.card.terms
    short = replace(first, points=first.points[:-1])
    for wrong in (replace(card, terms=(short, *others)), card.take([0, 1])):
        result = replace(saved.result, predictor=replace(predictor, card=wrong))
        save_model(tmp_path / "m", replace(saved, result=result))
        with pytest.raises(ValueError, match="do not fit each other"):
            load(tmp_path / "m")


def rewritten(path, change):
    with zipfile.ZipFile(FIXTURES / "hfdp-1.hfdp") as old, zipfile.ZipFile(path, "w") as new:
        for name in old.namelist():
            new.writestr(
                name, change(old.read(name)) if name == "manifest.json" else old.read(name)
            )
    return path


def test_a_newer_or_inconsistent_file_is_refused(tmp_path):
    newer = {"version": FORMAT_VERSION + 1}
    with pytest.raises(ValueError, match=f"version {FORMAT_VERSION + 1}, from a newer hfdp"):
        load(rewritten(tmp_path / "m", lambda text: json.dumps(json.loads(text) | newer)))
    with pytest.raises(ValueError, match="do not fit each other"):
        load(
            rewritten(
                tmp_path / "m", lambda text: text.replace(b'"diagonal": false', b'"diagonal": true')
            )
        )


@settings(max_examples=300)
@given(damages, st.integers(1, FORMAT_VERSION))
def test_a_damaged_model_is_refused_or_right(tmp_path_factory, damage, version):
    good, path = FIXTURES / f"hfdp-{version}.hfdp", tmp_path_factory.getbasetemp() / "damaged.hfdp"
    path.write_bytes(damage(good.read_bytes()))
    outcome = within_caps(load, path)
    if isinstance(outcome, ValueError):
        assert "is damaged" in str(outcome)
    else:
        assert outcome.summary().to_dict() == load(good).summary().to_dict()


def interrupted(model, X, after, monkeypatch, **beside):
    """Fit until Ctrl-C comes, in the middle of a block."""
    advance = sampling._advance

    def stop_early(chain, plan, first, stop):
        result = advance(chain, plan, first, stop)
        if stop > after:
            raise KeyboardInterrupt
        return result

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):  # noqa: PT012
        patch.setattr(sampling, "_advance", stop_early)
        model.fit(X, **beside)


@pytest.mark.slow
@pytest.mark.parametrize(
    "options",
    [{}, {"family": "t", "select_features": True}, {"n_clusters": 2, "method": "paper-gibbs"}],
)
def test_a_resumed_run_has_the_draws_of_an_unbroken_one(tmp_path, monkeypatch, options):
    model = HFDP(**QUICK | options | {"n_warmup": 4, "n_draws": 120})
    expected = model.fit(X, sensitive_features=GROUPS).posterior_
    interrupted(
        model.set_params(checkpoint=tmp_path / "c"), X, 20, monkeypatch, sensitive_features=GROUPS
    )
    assert (tmp_path / "c").exists()
    found = model.fit(X, sensitive_features=GROUPS).posterior_
    assert (found.labels == expected.labels).all()
    assert (found.log_posterior == expected.log_posterior).all()
    with pytest.raises(ValueError, match="other data or settings"):
        model.fit(X + 1e-9, sensitive_features=GROUPS)
    with pytest.raises(ValueError, match="other data or settings"):
        model.set_params(min_parity=0.9).fit(X, sensitive_features=GROUPS)


@pytest.mark.slow
@may_warn("The number of clusters reached")
def test_a_damaged_checkpoint_is_refused_or_right(tmp_path, monkeypatch):
    model = HFDP(**QUICK, max_clusters=2)
    expected = model.fit(X, sensitive_features=GROUPS).posterior_.labels
    interrupted(
        model.set_params(checkpoint=tmp_path / "c"), X, 20, monkeypatch, sensitive_features=GROUPS
    )
    good = (tmp_path / "c").read_bytes()

    @settings(max_examples=80)
    @given(damages)
    def check(damage):
        (tmp_path / "c").write_bytes(damage(good))
        outcome = within_caps(model.fit, X, sensitive_features=GROUPS)
        if isinstance(outcome, ValueError):
            assert "is damaged" in str(outcome)
        else:
            assert (outcome.posterior_.labels == expected).all()

    check()
