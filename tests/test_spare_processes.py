import os
import shlex
import time

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

from hfdp import _spare_processes
from hfdp._spare_processes import anywhere, spare_processes
from hfdp.cli import app
from hfdp.pipeline.run import fit_table


def await_spare():
    """The id of a spare process, once it takes tasks."""
    for _ in range(600):
        if (found := anywhere(os.getpid)) != os.getpid():
            return found
        time.sleep(0.05)
    raise AssertionError("no spare process became ready")


@pytest.mark.parametrize(("n_rows", "n_jobs"), [(999, 2), (1000, 1)])
def test_none_is_started_for_a_small_table_or_one_job(monkeypatch, n_rows, n_jobs):
    monkeypatch.setattr(_spare_processes, "_Spare", lambda *_: pytest.fail("one was started"))
    with spare_processes("hfdp", n_rows, n_jobs):
        assert anywhere(os.getpid) == os.getpid()


def test_a_spare_takes_closures_and_its_death_loses_no_task():
    here = os.getpid()

    def fatal_elsewhere(number):
        print("This must not get among the answers.")
        return number if os.getpid() == here or number else os._exit(1)

    with spare_processes("hfdp", 1000, 2):
        await_spare()
        assert [anywhere(fatal_elsewhere, n) for n in (1, 2, 3)] == [1, 2, 3]
        await_spare()
        assert [anywhere(fatal_elsewhere, 0) for _ in range(3)] == [0, 0, 0]
        assert {anywhere(os.getpid) for _ in range(3)} == {here}


def test_a_tasks_own_error_is_raised_here():
    with spare_processes("hfdp", 1000, 2):
        await_spare()
        for _ in range(2):
            with pytest.raises(ValueError, match="invalid literal"):
                anywhere(int, "x")


@pytest.mark.skipif(os.name != "posix", reason="signal 0 only asks on POSIX")
def test_none_outlives_the_command():
    with spare_processes("hfdp", 1000, 2):
        spare = await_spare()
    with pytest.raises(ProcessLookupError):
        os.kill(spare, 0)


@pytest.mark.usefixtures("few_refits")
def test_the_command_writes_the_same_with_them(tmp_path, monkeypatch):
    rng, answered, call = np.random.default_rng(0), [], _spare_processes._Spare.call
    table = pd.DataFrame(rng.normal(size=(1000, 2)), columns=["x", "y"])
    table.assign(sex=rng.choice(["f", "m"], 1000)).to_csv(tmp_path / "t.csv", index=False)

    def recorded(*arguments):
        answered.append(call(*arguments))
        return answered[-1]

    def written(jobs):
        out = tmp_path / str(jobs)
        line = f"fit {tmp_path}/t.csv --group sex --method em --jobs {jobs} --out {out}"
        assert CliRunner().invoke(app, shlex.split(line)).exit_code == 0
        record = pd.read_json(out / "summary.json", typ="series").drop(["settings", "command"])
        return (out / "labels.csv").read_text(), record.to_json()

    alone = written(1)
    monkeypatch.setattr(_spare_processes._Spare, "call", recorded)
    # The fit waits, so that the spare is sure to get tasks.
    monkeypatch.setattr(
        "hfdp.cli.fit.in_memory.fit_table", lambda *given: await_spare() and fit_table(*given)
    )
    assert written(2) == alone
    assert {"Predictor", "int"} <= {type(answer).__name__ for answer in answered}
