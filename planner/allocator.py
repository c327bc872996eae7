"""Keep glibc from giving memory back to the system, only to fault it in again a moment later."""

import ctypes
import platform
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache

import numpy as np

KEPT_BYTES = 60_000_000  # More than a batch needs, and nearly the most that glibc keeps unasked.
KEPT_UNASKED_UP_TO = 500_000  # Units. An array has up to eight numbers for each.
# The numbers of two options of `mallopt`, and their values.
TRIM_THRESHOLD, NEVER = -1, -1
MOST_MAPPINGS, AS_USUAL = -4, 65_536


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

    At five million units, page faults would take over a quarter of a search's time.
    """
    glibc = _glibc()
    if glibc is None or units <= KEPT_UNASKED_UP_TO:
        yield
        return
    glibc.mallopt(MOST_MAPPINGS, 0)
    glibc.mallopt(TRIM_THRESHOLD, NEVER)
    try:
        yield
    finally:
        glibc.mallopt(MOST_MAPPINGS, AS_USUAL)
        glibc.mallopt(TRIM_THRESHOLD, KEPT_BYTES)
        release_freed()


def release_freed() -> None:
    """Give back what has been freed. glibc would keep a finished thread's for it alone."""
    if (glibc := _glibc()) is not None:
        glibc.malloc_trim(0)
