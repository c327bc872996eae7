"""Time and peak memory, and the yardstick: one METIS call."""

import os
import subprocess
import sys
import time

import pymetis

PLANNER = [sys.executable, "-m", "planner"]


def fastest(job, repeats=3):
    """Give the least time of several runs, which is the warm one."""
    return min(timed(job, repeats))


def timed(job, repeats):
    """Give the seconds of each run."""
    seconds = []
    for _ in range(repeats):
        start = time.perf_counter()
        job()
        seconds.append(time.perf_counter() - start)
    return seconds


def run(*command):
    """Give a command's seconds, peak megabytes and output."""
    start = time.perf_counter()
    # A small launcher measures the peak: a child of this process would inherit its own.
    launcher = (
        "import resource, subprocess, sys; subprocess.run(sys.argv[1:], check=True); "
        "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
    )
    done = subprocess.run(
        [sys.executable, "-c", launcher, *map(os.fspath, command)], capture_output=True, text=True
    )
    if done.returncode:
        raise RuntimeError(done.stderr)
    output, _, peak = done.stdout.rstrip().rpartition("\n")
    return time.perf_counter() - start, int(peak) / 1024, output


def metis(network, parts=100):
    """Give the seconds of one call, and its partition."""
    adjacency = pymetis.CSRAdjacency(network.ties.indptr, network.ties.indices)
    start = time.perf_counter()
    parted = pymetis.part_graph(parts, adjacency, options=pymetis.Options(seed=0))
    return time.perf_counter() - start, parted.vertex_part
