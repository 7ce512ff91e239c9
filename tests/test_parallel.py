import os
import signal
import threading
import time

import joblib
import numpy as np
import pytest

from hfdp import HFDP, FairKMeans, stability
from hfdp._parallel import map_tasks, side_by_side, thread_count
from hfdp._progress import Progress

from reference import short_chains, simulation


def worker(_):
    return os.getpid(), threading.get_ident()


def test_results_keep_their_order_and_are_counted():
    class Counter(Progress):
        steps = 0

        def advance(self, steps=1):
            self.steps += steps

    def slow_first(delay, name):
        time.sleep(delay)
        return name

    counter = Counter()
    assert map_tasks(slow_first, [0.05, 0, 0], "abc", n_jobs=2, progress=counter) == list("abc")
    assert counter.steps == 3


@pytest.mark.parametrize("backend", [{}, {"backend": "threading"}, {"backend": "multiprocessing"}])
def test_none_is_one_job_unless_joblib_is_told_otherwise(backend):
    here, meeting = worker(None), threading.Barrier(3, timeout=10)
    assert set(map_tasks(worker, range(4), n_jobs=None)) == {here}
    with joblib.parallel_config(n_jobs=3, **backend):
        assert sorted(map_tasks(lambda _: meeting.wait(), range(3), n_jobs=None)) == [0, 1, 2]
        assert set(map_tasks(worker, range(4), n_jobs=1)) == {here}
        assert [thread_count(n) for n in (None, 1, -1, -999)] == [3, 1, joblib.cpu_count(), 1]
    assert thread_count(None) == 1


@pytest.mark.parametrize("raised", [ZeroDivisionError, KeyboardInterrupt])
def test_a_failure_or_ctrl_c_does_not_wait_for_other_tasks(raised):
    over, started, finished = threading.Event(), [], []

    def task(number):
        started.append(number)
        if number == 1 and raised is KeyboardInterrupt:
            signal.raise_signal(signal.SIGINT)
        elif number == 1:
            raise raised
        over.wait(10)
        finished.append(number)

    # A job in the background starts with Ctrl-C ignored.
    usual = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(raised):
            map_tasks(task, range(50), n_jobs=2)
        assert not finished
        assert len(started) < 10
    finally:
        over.set()
        signal.signal(signal.SIGINT, usual)


def test_two_tasks_run_at_once_and_either_error_is_raised():
    meeting = threading.Barrier(2, timeout=10)
    assert sorted(side_by_side(meeting.wait, meeting.wait, 2)) == [0, 1]
    assert side_by_side(threading.get_ident, str, 1) == (threading.get_ident(), "")
    for tasks in ((int, lambda: 1 / 0), (lambda: 1 / 0, int)):
        with pytest.raises(ZeroDivisionError):
            side_by_side(*tasks, 2)


@pytest.mark.parametrize("finish", [False, True])
def test_after_a_failure_the_task_beside_is_waited_for_only_if_it_must_finish(finish):
    over, finished = threading.Event(), []

    def slow():
        over.wait(0.2 if finish else 10)
        finished.append(True)

    with pytest.raises(ZeroDivisionError):
        side_by_side(slow, lambda: 1 / 0, 2, finish=finish)
    assert bool(finished) == finish
    over.set()


@pytest.mark.slow
@short_chains
@pytest.mark.usefixtures("few_refits")
@pytest.mark.parametrize("backend", ["multiprocessing", "loky"])
def test_a_backend_does_not_change_the_result(backend):
    X, groups, _ = simulation(0, rows=60)

    def results():
        quick = {"n_chains": 2, "n_warmup": 5, "n_draws": 10, "random_state": 0}
        natural, cut = (HFDP(k, **quick).fit(X, sensitive_features=groups) for k in (None, 3))
        kmeans = FairKMeans(3, random_state=0).fit(X, sensitive_features=groups)
        graded = stability(kmeans, X, sensitive_features=groups, n_resamples=3, random_state=0)
        blind = HFDP(2, blind=True, min_parity=0.5, **quick).fit(X, sensitive_features=groups)
        memberships = [model.membership_ for model in (natural, cut, blind)]
        return natural.posterior_.log_posterior, memberships, graded.rows

    expected = results()
    with joblib.parallel_config(backend=backend, n_jobs=2):
        np.testing.assert_equal(results(), expected)
