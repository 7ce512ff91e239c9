"""Independent tasks side by side: on threads, unless `joblib.parallel_config` names a backend."""

from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import partial
from typing import Any, TypeVar

from joblib import Parallel, cpu_count, delayed
from joblib.parallel import get_active_backend

from hfdp._progress import Progress

T = TypeVar("T")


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
    return parallel(delayed(task)(*own) for own in zip(*arguments, strict=True))


class SpareThreads:
    """Threads that work ahead on tasks whose results may be wanted. By default there are none."""

    def __init__(self, pool: ThreadPoolExecutor | None = None) -> None:
        self._pool = pool

    def start(self, task: Callable[..., T], *arguments: Any) -> Callable[[], T]:
        """A function to call once, for the result. It does the task itself if no thread has begun.

        So the task must change nothing that others see.
        """
        here = partial(task, *arguments)
        if self._pool is None:
            return here
        ahead = self._pool.submit(here)
        return lambda: here() if ahead.cancel() else ahead.result()

    def map(self, task: Callable[..., T], *arguments: Iterable[Any]) -> list[T]:
        """Like ``list(map(task, *arguments))``. The threads work backwards, to meet the caller."""
        each = list(zip(*arguments, strict=True))
        later = [self.start(task, *own) for own in reversed(each[1:])]
        return [task(*own) for own in each[:1]] + [result() for result in reversed(later)]


@contextmanager
def spare_threads(n_jobs: int | None) -> Iterator[SpareThreads]:
    """All of the `n_jobs` threads but the caller's own.

    Tasks that none has begun are dropped. An error or Ctrl-C does not wait for the others.
    """
    count = thread_count(n_jobs) - 1
    if count == 0:
        yield SpareThreads()
        return
    pool, has_failed = ThreadPoolExecutor(count), True
    try:
        yield SpareThreads(pool)
        has_failed = False
    finally:
        pool.shutdown(wait=not has_failed, cancel_futures=True)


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
