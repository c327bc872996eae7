"""The speed benchmark's jobs on this code and on the last release, in turns within one run."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

from benchmarks.common import SHARED, table, target
from benchmarks.speed import ROOT, RUNS, prepare

LAST_RELEASE = "aa93912"
TURNS = 5
MOST_SLOWDOWN = 1.15
PLAN_ON_LASTFM = """
import sys, planner
from benchmarks.common import GLOBAL, MODEL, network_files
from benchmarks.timing import fastest
study = planner.Study(**network_files("lastfm_asia"), effects=GLOBAL, model=MODEL)
print(fastest(lambda: planner.optimize(study, effort=sys.argv[1]), 2))
"""


def seconds(tree, arguments):
    """Run Python on one tree's code, and read the time that it prints."""
    environment = os.environ | {"PYTHONPATH": str(tree), "PLANNER_SHARED": str(SHARED)}
    command = [sys.executable, *arguments]
    return float(subprocess.check_output(command, cwd=tree, env=environment, text=True))


def compare(job, release, arguments, turns):
    times = [(seconds(ROOT, arguments), seconds(release, arguments)) for _ in range(turns)]
    ours, released = map(min, zip(*times, strict=True))
    return {"job": job, "seconds": ours, "release": released, "ratio": ours / released}


def main():
    rows = []
    with tempfile.TemporaryDirectory() as scratch:
        release = Path(scratch) / "release"
        release.mkdir()
        archive = subprocess.check_output(["git", "archive", LAST_RELEASE], cwd=ROOT)
        subprocess.run(["tar", "-x"], cwd=release, input=archive, check=True)
        for name, size, _ in RUNS:
            prepare(name, size, Path(scratch))
            rows.append(compare(name, release, ["-m", "benchmarks.speed", name, scratch], TURNS))
        for effort in ("quick", "normal"):
            rows.append(compare(f"{effort} plan", release, ["-c", PLAN_ON_LASTFM, effort], 2))
    table(rows)
    for row in rows:
        target(f"{row['job']}, over the release's time", row["ratio"], most=MOST_SLOWDOWN)
