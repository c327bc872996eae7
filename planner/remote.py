"""Run tasks on a Dask cluster, whose workers may die, arrive late, or be of another version."""

import io
import pickle
import threading
import time
import warnings
from collections.abc import Callable, Iterable, Sequence
from contextlib import ExitStack
from functools import cache, partial
from importlib import metadata
from typing import Any

from planner.errors import InputError, LimitError
from planner.memo import Memo, TravelsLight

DISTRIBUTION = "spillover-planner"
# A search can end differently under another version of one of these, or without it.
DECISIVE = (DISTRIBUTION, "numpy", "scipy", "numba", "highspy", "pymetis")
SECONDS_BETWEEN_CHECKS = 0.2  # Of the cancel token, while waiting.
SECONDS_FOR_A_WORKER = 120  # A cluster that starts its machines on demand can take this long.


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
        self._sent: dict[int, tuple[Any, list[Any]]] = {}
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

    def _parcels_of(self, shared: Any) -> list[Any]:
        """Send it as a task, which the scheduler keeps and sends again if its worker is lost.

        Scattered data would be gone for good, since Dask drops its copies. The first parcel is its
        own, and the others are its residents'.
        """
        if id(shared) not in self._sent:
            packed, residents = pack(shared)
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "Sending large graph")
                own = self._client.submit(Parcel, packed, _installed(), pure=False)
            self._sent[id(shared)] = (shared, [own, *(self._parcels_of(it)[0] for it in residents)])
        return self._sent[id(shared)][1]

    def run(self, work: Callable[..., Any], shared: Any, tasks: Sequence[Any]) -> Iterable[Any]:
        parcels = self._parcels_of(shared)
        submit = self._client.submit
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            futures = [submit(_on_worker, work, task, *parcels, pure=False) for task in tasks]
        try:
            yield from (self._awaited(future) for future in futures)
        except BaseException:
            self._client.cancel(futures)
            raise

    def _awaited(self, future: Any) -> Any:
        from distributed import KilledWorker

        finished = threading.Event()
        future.add_done_callback(lambda _: finished.set())
        while not finished.wait(SECONDS_BETWEEN_CHECKS):
            self._check()
            self._wait_for_a_worker()
        try:
            return future.result()
        except KilledWorker:
            raise LimitError(
                "One task ended several Dask workers in turn, most likely for lack of memory. "
                "Give each worker more, or use --effort quick."
            ) from None
