"""Freed arrays are reused within a very large search, and given back after it."""

import platform
import subprocess
import sys

import pytest

# In a process of its own, since the allocator's state is the whole process's.
MEGABYTES_HELD = """
import sys
import numpy as np
from planner import allocator

def resident():
    with open("/proc/self/status") as status:
        return next(int(line.split()[1]) for line in status if "VmRSS" in line) // 1000

def held_after_use():
    np.ones(25_000_000)
    return resident() - before

before = resident()
with allocator.keeping_arrays_of(int(sys.argv[1])):
    print(held_after_use())
print(resident() - before, held_after_use())
"""


@pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="Only glibc is asked.")
@pytest.mark.parametrize(("units", "kept"), [(100_000, False), (5_000_000, True)])
def test_a_large_array_is_kept_only_within_a_very_large_search(units, kept):
    command = [sys.executable, "-c", MEGABYTES_HELD, str(units)]
    output = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    assert [int(each) > 100 for each in output.split()] == [kept, False, False]
