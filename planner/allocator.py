"""Keep glibc from giving memory back to the system, only to fault it in again a moment later."""

import ctypes
import platform
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache

import numpy as np

KEPT_BYTES = 60_000_000  # More than a batch needs, and nearly the most that glibc keeps unasked.
KEPT_UNASKED_UP_TO = 500_000  # Units. An array has up to eight numbers for each.
M_TRIM_THRESHOLD = -1  # These two are options of `mallopt`.
M_MMAP_MAX = -4
NEVER = -1
USUAL_MMAP_MAX = 65_536


@cache
def _glibc() -> ctypes.CDLL | None:
    return ctypes.CDLL(None) if platform.libc_ver()[0] == "glibc" else None


@cache
def keep_a_batch() -> None:
    """glibc keeps up to twice the largest block that it has freed. This one is never touched."""
    np.empty(KEPT_BYTES // 2, np.uint8)


@contextmanager
def keeping_arrays_of(units: int) -> Iterator[None]:
    """Reuse freed arrays that are too large to be kept unasked, and give them back at the end.

    At five million units, page faults would take over a quarter of a search's time. This helps
    the main thread, where such a search's forecasts run.
    """
    glibc = _glibc()
    if glibc is None or units <= KEPT_UNASKED_UP_TO:
        yield
        return
    keep_a_batch()  # Once an option is set, glibc learns no more from what is freed.
    glibc.mallopt(M_MMAP_MAX, 0)
    glibc.mallopt(M_TRIM_THRESHOLD, NEVER)
    try:
        yield
    finally:
        glibc.mallopt(M_MMAP_MAX, USUAL_MMAP_MAX)
        glibc.mallopt(M_TRIM_THRESHOLD, KEPT_BYTES)
        release_freed()


def release_freed() -> None:
    """Give back what has been freed. glibc would keep a finished thread's for it alone."""
    if (glibc := _glibc()) is not None:
        glibc.malloc_trim(0)
