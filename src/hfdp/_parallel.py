"""Independent tasks side by side: on threads, unless `joblib.parallel_config` names a backend."""

from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, wait
from threading import Thread
from typing import Any, TypeVar

from joblib import Parallel, cpu_count, delayed
from joblib.parallel import get_active_backend

from hfdp._progress import Progress

T = TypeVar("T")
U = TypeVar("U")


def map_tasks(
    task: Callable[..., T],
    *arguments: Iterable[Any],
    n_jobs: int | None,
    progress: Progress | None = None,
) -> list[T]:
    """Like ``list(map(task, *arguments))``, with a step of `progress` for each result.

    A task may run in another process, so it must return all that it changes.
    """
    results = []
    for result in stream_tasks(task, *arguments, n_jobs=n_jobs):
        results.append(result)
        if progress is not None:
            progress.advance()
    return results


def stream_tasks(
    task: Callable[..., T], *arguments: Iterable[Any], n_jobs: int | None
) -> Iterator[T]:
    """The same results one by one, for those too large to keep."""
    backend, _ = get_active_backend()
    # One that cannot stream, such as "multiprocessing", cannot be sent a closure either.
    usable = getattr(backend, "supports_return_generator", False)
    parallel = Parallel(
        _jobs_asked_for(n_jobs),
        backend=None if usable else "threading",
        prefer="threads",
        return_as="generator",
        # Mapped arrays would be read-only, and every kernel would be compiled again for them.
        max_nbytes=None,
    )
    return parallel(delayed(task)(*given) for given in zip(*arguments, strict=True))


def side_by_side(
    one: Callable[[], T], other: Callable[[], U], n_jobs: int | None, *, finish: bool = False
) -> tuple[T, U]:
    """Both results. The `other` keeps this thread.

    If that fails or is interrupted, the `one` is not waited for, unless it has to `finish`.
    """
    if thread_count(n_jobs) == 1:
        return one(), other()
    first: Future[T] = Future()

    def work() -> None:
        try:
            first.set_result(one())
        except BaseException as error:
            first.set_exception(error)

    Thread(target=work, daemon=True).start()
    try:
        second = other()
        return first.result(), second
    finally:
        if finish:
            wait([first])


def thread_count(n_jobs: int | None) -> int:
    """The number of threads that `n_jobs` stands for on this machine."""
    count = _jobs_asked_for(n_jobs)
    return count if count > 0 else max(cpu_count() + 1 + count, 1)


def _jobs_asked_for(n_jobs: int | None) -> int:
    """As in scikit-learn, None is 1 unless `joblib.parallel_config` says otherwise.

    Joblib itself would drop that number when it is told to prefer threads.
    """
    backend, configured = get_active_backend()
    return n_jobs or configured or backend.default_n_jobs
