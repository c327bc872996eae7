"""Run tasks on a Dask cluster, whose workers may die, arrive late, or be of another version."""

import copy
import io
import pickle
import threading
import time
import warnings
from collections import Counter, deque
from collections.abc import Callable, Generator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from functools import cache, partial
from importlib import metadata
from typing import Any, NamedTuple

from planner.errors import InputError, LimitError
from planner.memo import Memo, TravelsLight

DISTRIBUTION = "spillover-planner"
# A search can end differently under another version of one of these, or without it.
DECISIVE = (DISTRIBUTION, "numpy", "scipy", "numba", "highspy", "pymetis")
SECONDS_BETWEEN_CHECKS = 0.2  # Of the cancel token, while waiting.
SECONDS_FOR_A_WORKER = 120  # A cluster that starts its machines on demand can take this long.
HEAVY_PARCEL = 10_000_000  # Bytes. Dask reckons a tenth of a second to move as many.


@cache
def _installed() -> dict[str, str]:
    versions = {}
    for name in DECISIVE:
        try:
            versions[name] = metadata.version(name)
        except metadata.PackageNotFoundError:
            versions[name] = "none"
    return versions


def _other_version(name: str, there: str, here: str) -> InputError:
    return InputError(
        f"A Dask worker has {name} {there}, and this machine has {here}, so the plan could depend "
        "on where it is made. Install the same versions on every machine."
    )


class Resident(TravelsLight):
    """Something large that many parcels refer to. It is sent once, and keeps its caches there."""

    def __init__(self) -> None:
        # What is small and takes long to find, by name. This goes with every parcel.
        self.found: dict[str, Any] = {}


class Parcel:
    """What the tasks share. It travels as bytes, and each worker unpacks it once."""

    def __init__(self, packed: bytes, versions: dict[str, str]) -> None:
        self._packed = packed
        self._versions = versions
        self._opened = Memo()

    def __reduce__(self) -> tuple[Any, ...]:
        # The contents gather caches while tasks run, so they cannot safely be passed on.
        return Parcel, (self._packed, self._versions)

    def __sizeof__(self) -> int:
        return len(self._packed)

    def contents(self, residents: Sequence["Parcel"] = ()) -> Any:
        """`residents` are the parcels of those that it refers to, in order."""
        return self._opened.get(None, partial(self._unpacked, residents))

    def _unpacked(self, residents: Sequence["Parcel"]) -> Any:
        for name, version in self._versions.items():
            if _installed()[name] != version:
                raise _other_version(name, _installed()[name], version)

        class Unpickler(pickle.Unpickler):
            def persistent_load(self, reference: tuple[int, dict[str, Any]]) -> Any:
                place, found = reference
                resident = residents[place].contents()
                resident.found.update(found)
                return resident

        return Unpickler(io.BytesIO(self._packed)).load()


def pack(shared: Any) -> tuple[bytes, list[Resident]]:
    """Give the bytes of what tasks share, and the residents that they only refer to."""
    import cloudpickle

    residents: list[Resident] = []

    class Pickler(cloudpickle.Pickler):  # type: ignore[misc]
        def persistent_id(self, part: Any) -> tuple[int, dict[str, Any]] | None:
            if not isinstance(part, Resident) or part is shared:
                return None
            if part not in residents:
                residents.append(part)
            return residents.index(part), part.found

    packed = io.BytesIO()
    Pickler(packed).dump(shared)
    return packed.getvalue(), residents


def _on_worker(work: Callable[..., Any], task: Any, parcel: Parcel, *residents: Parcel) -> Any:
    return work(parcel.contents(residents), task)


class _Sent(NamedTuple):
    shared: Any  # Held, so that its id is not used again.
    parcels: list[Any]  # Futures: its own, and then its residents'.
    size: int  # Their bytes.


@dataclass(frozen=True, eq=False)
class _Task:
    work: Callable[..., Any]
    argument: Any
    sent: _Sent


class _Started(NamedTuple):
    future: Any
    worker: str | None  # None: the scheduler chose.


class Cluster:
    def __init__(self, address: str, stack: ExitStack, check: Callable[[], None]) -> None:
        """`check` is called while waiting, and stops the work by raising."""
        try:
            from distributed import Client
        except ImportError:
            raise InputError(
                'A scheduler needs Dask. Install the planner with its "dask" extra.'
            ) from None
        try:
            self._client = stack.enter_context(Client(address, timeout=10, set_as_default=False))
        except (OSError, ValueError) as error:
            raise InputError(
                f"No Dask scheduler answers at {address!r} ({error}). Check the address."
            ) from None
        self._check = check
        self._sent: dict[int, _Sent] = {}
        self._copies = Memo()
        self._waiting: deque[_Task] = deque()
        self._started: dict[_Task, _Started] = {}  # Until their results are taken.
        self._one_finished = threading.Event()
        self._wait_for_a_worker()
        self._require_our_version()

    def _wait_for_a_worker(self) -> None:
        deadline = time.monotonic() + SECONDS_FOR_A_WORKER
        while not self._client.nthreads():
            self._check()
            if time.monotonic() > deadline:
                raise InputError(
                    f"The Dask scheduler has had no worker for {SECONDS_FOR_A_WORKER} seconds. "
                    "Start one, or leave out the scheduler."
                )
            time.sleep(SECONDS_BETWEEN_CHECKS)

    def _require_our_version(self) -> None:
        """Ask with the standard library alone: another version could not even open a parcel."""
        here = _installed()[DISTRIBUTION]
        for answer in self._client.run(metadata.version, DISTRIBUTION, on_error="return").values():
            there = "none" if isinstance(answer, metadata.PackageNotFoundError) else answer
            if isinstance(there, str) and there != here:  # Any other error is a dying worker's.
                raise _other_version(DISTRIBUTION, there, here)

    def _submit(self, function: Callable[..., Any], *arguments: Any, worker: str | None) -> Any:
        """The worker is only a wish, so that the task still runs if that one dies."""
        place = {} if worker is None else {"workers": [worker], "allow_other_workers": True}
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            return self._client.submit(function, *arguments, pure=False, **place)

    def _send(self, shared: Any) -> _Sent:
        """Send it as a task, which the scheduler keeps and sends again if its worker is lost.

        Scattered data would be gone for good, since Dask drops its copies.
        """
        if id(shared) not in self._sent:
            packed, residents = pack(shared)
            own = self._submit(Parcel, packed, _installed(), worker=None)
            others = [self._send(each) for each in residents]
            parcels = [own, *(each.parcels[0] for each in others)]
            size = len(packed) + sum(each.size for each in others)
            self._sent[id(shared)] = _Sent(shared, parcels, size)
        return self._sent[id(shared)]

    def _kept_on(self, worker: str | None, parcel: Any) -> Any:
        """Give a worker a parcel of its own. A mere replica would be dropped between steps."""
        if worker is None:
            return parcel
        return self._copies.get(
            (worker, parcel.key), lambda: self._submit(copy.copy, parcel, worker=worker)
        )

    def _free_worker(self) -> str | None:
        """Give the least busy of the workers that have a thread to spare, if one has."""
        busy = Counter(worker for future, worker in self._started.values() if not future.done())
        threads = self._client.nthreads()
        free = [worker for worker in sorted(threads) if busy[worker] < threads[worker]]
        return min(free, key=busy.__getitem__, default=None)

    def _start_more(self) -> None:
        while self._waiting:
            task, worker = self._waiting[0], None
            # The scheduler would queue tasks where a heavy parcel is, while others stand idle.
            if task.sent.size >= HEAVY_PARCEL:
                worker = self._free_worker()
                if worker is None:
                    return
            parcels = [self._kept_on(worker, each) for each in task.sent.parcels]
            future = self._submit(_on_worker, task.work, task.argument, *parcels, worker=worker)
            future.add_done_callback(lambda _: self._one_finished.set())
            self._started[self._waiting.popleft()] = _Started(future, worker)

    def run(
        self, work: Callable[..., Any], shared: Any, tasks: Sequence[Any]
    ) -> Generator[Any, None, None]:
        """Queue the tasks behind any earlier ones, and start those that can start now."""
        sent = self._send(shared)
        queued = [_Task(work, argument, sent) for argument in tasks]
        self._waiting += queued
        self._start_more()
        return self._results(queued)

    def _results(self, tasks: Sequence[_Task]) -> Generator[Any, None, None]:
        try:
            for task in tasks:
                self._start_more()
                while task not in self._started or not self._started[task].future.done():
                    if not self._one_finished.wait(SECONDS_BETWEEN_CHECKS):
                        self._wait_for_a_worker()
                    self._one_finished.clear()
                    self._check()
                    self._start_more()
                yield _result_of(self._started.pop(task).future)
        except BaseException:
            self._waiting = deque(task for task in self._waiting if task not in tasks)
            started = [self._started.pop(task) for task in tasks if task in self._started]
            self._client.cancel([each.future for each in started])
            raise


def _result_of(future: Any) -> Any:
    from distributed import KilledWorker

    try:
        return future.result()
    except KilledWorker:
        raise LimitError(
            "One task ended several Dask workers in turn, most likely for lack of memory. "
            "Give each worker more, or use --effort quick."
        ) from None
