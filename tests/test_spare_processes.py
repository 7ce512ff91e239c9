import os
import shlex
import time
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

from hfdp import _spare_processes
from hfdp._progress import Progress
from hfdp._spare_processes import anywhere, head_start, spare_processes
from hfdp.cli import app
from hfdp.cli.fit.file_input import read_for_fit
from hfdp.cli.requests import FitRequest
from hfdp.explain.fairness_cost import label_before_the_fit, label_without_groups
from hfdp.explain.fit_with_rows import FitWithRows
from hfdp.pipeline.run import fit_table


def write_table(path):
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.normal(size=(200, 2)), columns=["a", "b"])
    table = table.assign(sex=rng.choice(["f", "m", "x"], 200), w=rng.integers(4, size=200))
    table.to_csv(path, index=False)


def wait_until(is_so):
    for _ in range(1200):
        if is_so():
            return
        time.sleep(0.05)
    raise AssertionError("no spare process did its part")


def await_spare():
    """The id of a spare process, once it takes tasks."""
    wait_until(lambda: anywhere(os.getpid) != os.getpid())
    return anywhere(os.getpid)


@pytest.mark.parametrize(("n_jobs", "cache"), [(1, "somewhere"), (2, None)])
def test_none_is_started_for_one_job_or_without_a_cache(monkeypatch, n_jobs, cache):
    monkeypatch.setattr(_spare_processes, "_Spare", lambda *_: pytest.fail("one was started"))
    monkeypatch.setattr(_spare_processes, "cache_folder", lambda _: cache)
    with spare_processes([], n_jobs):
        assert anywhere(os.getpid) == head_start(os.getpid)() == os.getpid()


def test_a_spare_takes_closures_and_its_death_loses_no_task():
    here = os.getpid()

    def fatal_elsewhere(number):
        print("This must not get among the answers.")
        return number if os.getpid() == here or number else os._exit(1)

    with spare_processes([], 2):
        await_spare()
        assert [anywhere(fatal_elsewhere, n) for n in (1, 2, 3)] == [1, 2, 3]
        assert [anywhere(fatal_elsewhere, 0) for _ in range(3)] == [0, 0, 0]
        assert {anywhere(os.getpid) for _ in range(3)} == {here}


def test_a_tasks_own_error_is_raised_here():
    with spare_processes([], 2):
        await_spare()
        for _ in range(2):
            with pytest.raises(ValueError, match="invalid literal"):
                anywhere(int, "x")


def test_a_head_start_goes_to_a_spare_and_is_made_up_for_here(tmp_path):
    here = os.getpid()

    def leave_mark(name):
        (tmp_path / name).touch()
        return os._exit(1) if name == "fatal" and os.getpid() != here else os.getpid()

    def once_begun(name):
        result = head_start(leave_mark, name)
        wait_until((tmp_path / name).exists)
        return result()

    with spare_processes([], 2):
        spare = once_begun("before it is ready")
        assert spare == await_spare()
        assert once_begun("while it is idle") == spare
        assert once_begun("fatal") == here
        assert head_start(leave_mark, "with no spare left")() == here


@pytest.mark.skipif(os.name != "posix", reason="signal 0 only asks on POSIX")
def test_none_outlives_the_command():
    with spare_processes([], 2):
        spare = await_spare()
    with pytest.raises(ProcessLookupError):
        os.kill(spare, 0)


@pytest.mark.slow
@pytest.mark.usefixtures("few_refits")
@pytest.mark.parametrize(
    ("flags", "expected"),
    [
        ("--warmup 100 --draws 400", {"Predictor", "SegmentChain"}),
        ("--method em --weight w --min-cluster-size 40 --exempt x", {"Predictor"}),
    ],
)
def test_the_command_writes_the_same_with_them(tmp_path, monkeypatch, flags, expected):
    kinds, call = set(), _spare_processes._Spare.call
    write_table(tmp_path / "t.csv")

    def recorded(*arguments):
        try:
            answer = call(*arguments)
        except Exception as error:
            kinds.add(f"failure: {error!r}")
            raise
        kinds.add(type(answer[0] if isinstance(answer, tuple) else answer).__name__)
        return answer

    def written(jobs):
        out = tmp_path / str(jobs)
        line = f"fit {tmp_path}/t.csv --group sex --features a,b {flags} --jobs {jobs} --out {out}"
        assert CliRunner().invoke(app, shlex.split(line)).exit_code == 0
        record = pd.read_json(out / "summary.json", typ="series").drop("settings")
        texts = ((out / name).read_text("utf-8") for name in ("labels.csv", "report.html"))
        return *texts, record.to_json()

    alone = written(1)
    monkeypatch.setattr(_spare_processes._Spare, "call", recorded)
    monkeypatch.setattr("hfdp.inference.mcmc.sampling._MANY_SWEEPS", 2)
    # The fit waits, so that the spare is sure to get tasks.
    monkeypatch.setattr(
        "hfdp.cli.fit.in_memory.fit_table", lambda *given: await_spare() and fit_table(*given)
    )
    assert written(2) == alone
    # These are the wait, the head start and the report. Two kinds of task may go either way.
    assert kinds - {"list", "FairnessCost"} == {"int", "ndarray", "str", *expected}


@pytest.mark.parametrize("flags", [{}, {"weight": "w", "max_cluster_size": 0.4, "exempt": ["x"]}])
def test_the_fit_without_groups_is_the_same_before_the_fair_one_as_after(tmp_path, flags):
    write_table(tmp_path / "t.csv")
    asked = {"group": ["sex"], "features": ["a", "b"], "method": "em"} | flags
    read = read_for_fit(FitRequest(file=tmp_path / "t.csv", **asked), None)
    settings, training = read.plan.settings, read.plan.training
    before = label_before_the_fit(settings, training.schema, read.data)
    result = fit_table(settings, training, Progress())
    data = replace(read.data, groups=read.data.groups.among(result.schema.group_names))
    sample = FitWithRows.of(settings, result, data, result.rows.labels).sample(len(data))
    assert len(set(before)) > 1
    np.testing.assert_array_equal(before, label_without_groups(settings, result, sample.data))
