"""Fan independent tasks out over threads or a Dask cluster, report progress, and cancel.

Each task carries its own seed and results keep the tasks' order, so the answer does not depend on
where or when a task ran.
"""

import os
import threading
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing, contextmanager
from contextvars import ContextVar
from functools import cache, partial
from typing import Any, TypeVar

from threadpoolctl import ThreadpoolController

from planner import allocator
from planner.errors import CancelledError, InputError
from planner.remote import Cluster

Shared = TypeVar("Shared")
Task = TypeVar("Task")
Result = TypeVar("Result")
Arriving = Generator[Result, None, None]  # Closing it drops the tasks that have not started.
Pending = Callable[[], Result]  # Call it once, to wait for the result.
Listener = Callable[[str, int, int], None]  # What is being done, tasks done, tasks in all.

MOST_THREADS = 8  # More gain little, and each holds a batch in memory.
MOST_UNITS_AT_ONCE = 1_500_000  # Over all threads. A forecast holds about a kilobyte for each.


class _Threads:
    def __init__(self, count: int) -> None:
        self.count = count

    def run(self, work: Callable[..., Any], shared: Any, tasks: Sequence[Any]) -> Arriving[Any]:
        if self.count == 1 or len(tasks) < 2:
            yield from (work(shared, task) for task in tasks)
            return
        pool = ThreadPoolExecutor(self.count, initializer=_cancel.set, initargs=(_cancel.get(),))
        try:
            yield from pool.map(lambda task: work(shared, task), tasks)
        finally:
            pool.shutdown(wait=False, cancel_futures=True)


class _Dask:
    def __init__(self, address: str, stack: ExitStack) -> None:
        self._cluster = Cluster(address, stack, stop_if_cancelled)

    def run(self, work: Callable[..., Any], shared: Any, tasks: Sequence[Any]) -> Arriving[Any]:
        return self._cluster.run(partial(_pinned, work), shared, tasks)


@cache
def _thread_pools() -> ThreadpoolController:
    """Finding the libraries takes milliseconds, so it is done once, with scipy's own loaded."""
    import scipy.linalg  # noqa: F401

    return ThreadpoolController()


def _pinned(work: Callable[..., Any], shared: Any, task: Any) -> Any:
    allocator.keep_a_batch()
    _thread_pools().limit(limits=1)  # Not restored: another task on this worker may be running.
    return work(shared, task)


_pool: ContextVar[_Threads | _Dask | None] = ContextVar("pool", default=None)
_listener: ContextVar[Listener | None] = ContextVar("listener", default=None)
_cancel: ContextVar[threading.Event | None] = ContextVar("cancel", default=None)


@contextmanager
def running(
    workers: int | None = None,
    scheduler: str | None = None,
    cancel: threading.Event | None = None,
) -> Iterator[None]:
    """Choose where tasks run, and the token that cancels them once it is set.

    An inner call that states nothing keeps the outer choice.
    """
    if workers is not None and workers < 1:
        raise InputError(f"workers must be at least 1, not {workers}.")
    allocator.keep_a_batch()
    with ExitStack() as stack:
        if cancel is not None:
            stack.callback(_cancel.reset, _cancel.set(cancel))
        stop_if_cancelled()
        if _pool.get() is None or workers is not None or scheduler is not None:
            # A threaded BLAS sums in an order that depends on its thread count.
            stack.enter_context(_thread_pools().limit(limits=1))
            threads = workers or min(os.cpu_count() or 1, MOST_THREADS)
            pool = _Dask(scheduler, stack) if scheduler else _Threads(threads)
            stack.callback(_pool.reset, _pool.set(pool))
        yield


def stop_if_cancelled() -> None:
    """Long loops call this between their steps."""
    cancel = _cancel.get()
    if cancel is not None and cancel.is_set():
        raise CancelledError("The work was cancelled.")


@contextmanager
def reporting(listener: Listener | None) -> Iterator[None]:
    """Send progress to a listener. None keeps the outer one."""
    token = _listener.set(listener or _listener.get())
    try:
        yield
    finally:
        _listener.reset(token)


def report(title: str) -> None:
    """Say that a step begins."""
    if (listener := _listener.get()) is not None:
        listener(title, 0, 1)


def fan_out(
    title: str,
    work: Callable[[Shared, Task], Result],
    shared: Shared,
    tasks: Sequence[Task],
    units: int = 1,
) -> list[Result]:
    """Return `work(shared, task)` for each task, in order. `shared` travels once.

    `units` is the size of the population that each task holds, which limits the local threads.
    """
    return begin(title, work, shared, tasks, units)()


def begin(
    title: str,
    work: Callable[[Shared, Task], Result],
    shared: Shared,
    tasks: Sequence[Task],
    units: int = 1,
) -> Pending[list[Result]]:
    """Fan out, without waiting for the results.

    A cluster starts at once, so that a step with few tasks can run beside the next. Threads start
    only when the results are asked for, so on one machine a result that is not needed is free.
    """
    stop_if_cancelled()
    pool = _pool.get() or _Threads(1)
    if isinstance(pool, _Threads):
        pool = _Threads(min(pool.count, max(1, MOST_UNITS_AT_ONCE // units)))
    return partial(_gathered, title, pool.run(work, shared, tasks), len(tasks))


def _gathered(title: str, arriving: Arriving[Result], count: int) -> list[Result]:
    listener = _listener.get() or (lambda title, done, total: None)
    results: list[Result] = []
    listener(title, 0, count)
    stop_if_cancelled()
    with closing(arriving):
        for result in arriving:
            results.append(result)
            listener(title, len(results), count)
            stop_if_cancelled()
    return results
