"""What the command does about compiling."""

import subprocess
from pathlib import Path

import numba
import numpy as np
import pytest
from typer.testing import CliRunner

from hfdp import HFDP, FairKMeans
from hfdp._progress import announce_compiling, show_progress
from hfdp.cli import app
from hfdp.cli.fit.file_input import read_for_fit
from hfdp.cli.other_processes import second_compiler
from hfdp.cli.requests import FitRequest
from hfdp.inference.mcmc.compiled_sweeps import sweep_and_keep
from hfdp.inference.mcmc.moves.split_merge import split_merge
from hfdp.inference.mcmc.warm_up import warm_up

from reference import run_python, simulation

EXAMPLE = Path(__file__).parents[2] / "examples" / "customers.csv"


def compile_something():
    numba.njit(lambda: 1)()


def test_compiling_is_announced_once_however_deep(capsys):
    with announce_compiling(), show_progress(verbose=True):
        compile_something()
        compile_something()
    compile_something()
    assert capsys.readouterr().err.count("Compiling") == 1


def test_a_command_without_a_progress_bar_says_that_it_compiles(monkeypatch):
    monkeypatch.setattr("hfdp.cli.audit.run", lambda request: compile_something())
    words = ["audit", str(EXAMPLE), "--group", "sex", "--labels", "region"]
    assert "Compiling" in CliRunner().invoke(app, words).output


@pytest.mark.parametrize("kernel", [sweep_and_keep, split_merge])
def test_the_warm_up_compiles_what_a_fit_uses(monkeypatch, kernel):
    seen = []

    def record(*arguments):
        seen.append(tuple(map(numba.typeof, arguments)))
        return kernel(*arguments)

    for module in ("chain", "warm_up"):
        monkeypatch.setattr(
            f"hfdp.inference.mcmc.{module}.{kernel.__name__}", record, raising=False
        )
    warm_up()
    n_warming = len(seen)
    X, groups, _ = simulation(0)
    # A gap makes the chain call each move itself.
    X[0, 0] = np.nan if kernel is split_merge else X[0, 0]
    with pytest.warns(UserWarning, match="Too few draws"):
        HFDP(n_chains=1, n_warmup=2, n_draws=2, random_state=0).fit(X, sensitive_features=groups)
    assert 0 < n_warming < len(seen)
    assert len(set(seen)) == 1


@pytest.mark.parametrize(
    ("samples", "n_jobs", "compiles", "expected"),
    [(True, 2, True, 1), (True, 2, False, 0), (True, 1, True, 0), (False, 2, True, 0)],
)
def test_a_second_compiler_starts_only_if_it_helps_and_is_not_left_running(
    monkeypatch, samples, n_jobs, compiles, expected
):
    started, start = [], subprocess.Popen

    def record(*arguments, **options):
        started.append(start(*arguments, **options))
        return started[-1]

    monkeypatch.setattr(subprocess, "Popen", record)
    with second_compiler(samples=samples, n_jobs=n_jobs):
        for _ in range(2 * compiles):
            compile_something()
    assert len(started) == expected
    assert all(process.poll() is not None for process in started)


@pytest.mark.slow
def test_an_ordinary_fit_waits_for_no_slow_import_that_it_does_not_need(tmp_path):
    words = ["fit", str(EXAMPLE), "--group", "sex", "--jobs", "1", "--out", str(tmp_path / "out")]
    code = f"""
import sys
from hfdp.cli import app
app({words}, standalone_mode=False)
print(set(sys.modules) & {{"sklearn", "scipy.stats", "xarray", "matplotlib"}})
"""
    assert run_python(code).endswith("{'matplotlib'}")


@pytest.mark.parametrize(("method", "estimator"), [("em", HFDP), ("kmeans", FairKMeans)])
def test_what_no_flag_sets_is_at_the_estimators_default(method, estimator):
    request = FitRequest(file=EXAMPLE, group=["sex"], method=method)
    given, usual = read_for_fit(request, None).plan.settings.parameters, estimator().get_params()
    assert list(given) == list(usual)
    own = {"method", "n_clusters", "min_clusters", "standardize", "n_jobs", "random_state"}
    own |= {"exempt", "verbose"}  # The command exempts rows without a group, and shows progress.
    assert {name for name in usual if given[name] != usual[name]} <= own
