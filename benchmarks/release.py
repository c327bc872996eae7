"""The speed benchmark's jobs on this code and on the last release, in turns within one run.

python -m benchmarks.release --against COMMIT --most 1.1
"""

import argparse
import os
import subprocess
import sys
import tempfile
from pathlib import Path

from benchmarks.common import SHARED, missed, table, target
from benchmarks.speed import ROOT, RUNS

LAST_RELEASE = "aa93912"
NOT_IN_RELEASE = {"exposure_hac"}  # Each tree runs its own copy of the jobs.
TURNS = 5
TURNS_OF_A_PLAN = 4
MOST_SLOWDOWN = 1.15
PREPARE = """
import pathlib, sys
from benchmarks.speed import prepare
prepare(sys.argv[1], int(sys.argv[2]), pathlib.Path(sys.argv[3]))
"""
PLAN_ON_LASTFM = """
import sys, planner
from benchmarks.common import GLOBAL, MODEL, network_files
from benchmarks.timing import fastest
study = planner.Study(**network_files("lastfm_asia"), effects=GLOBAL, model=MODEL)
print(fastest(lambda: planner.optimize(study, effort=sys.argv[1]), 2))
"""
PLAN_ON_VILLAGES = """
import planner
from benchmarks.timing import fastest
study = planner.load_study("examples/villages/study.toml")
print(fastest(lambda: planner.optimize(study), 2))
"""


def run_on(tree, arguments):
    """Run Python on one tree's code, and give what it prints."""
    environment = os.environ | {"PYTHONPATH": str(tree), "PLANNER_SHARED": str(SHARED)}
    command = [sys.executable, *arguments]
    return subprocess.check_output(command, cwd=tree, env=environment, text=True)


def seconds(tree, arguments):
    return float(run_on(tree, arguments))


def compare(job, release, arguments, turns):
    times = [(seconds(ROOT, arguments), seconds(release, arguments)) for _ in range(turns)]
    ours, released = map(min, zip(*times, strict=True))
    return {"job": job, "seconds": ours, "release": released, "ratio": ours / released}


def parse(arguments):
    parser = argparse.ArgumentParser(prog="python -m benchmarks.release")
    parser.add_argument("--against", default=LAST_RELEASE, help="a commit")
    parser.add_argument("--most", type=float, default=MOST_SLOWDOWN, help="the largest ratio")
    return parser.parse_args(arguments)


def main(arguments=()):
    options = parse(arguments)
    rows = []
    with tempfile.TemporaryDirectory() as scratch:
        release = Path(scratch) / "release"
        release.mkdir()
        archive = subprocess.check_output(["git", "archive", options.against], cwd=ROOT)
        subprocess.run(["tar", "-x"], cwd=release, input=archive, check=True)
        for name, size, _ in RUNS:
            if name in NOT_IN_RELEASE:
                continue
            # Later code opens an earlier plan, but not the other way round.
            run_on(release, ["-c", PREPARE, name, str(size), scratch])
            rows.append(compare(name, release, ["-m", "benchmarks.speed", name, scratch], TURNS))
        for effort in ("quick", "normal"):
            rows.append(
                compare(f"{effort} plan", release, ["-c", PLAN_ON_LASTFM, effort], TURNS_OF_A_PLAN)
            )
        rows.append(compare("village plan", release, ["-c", PLAN_ON_VILLAGES], TURNS_OF_A_PLAN))
    table(rows)
    for row in rows:
        target(f"{row['job']}, over the time of {options.against}", row["ratio"], most=options.most)


if __name__ == "__main__":
    main(sys.argv[1:])
    sys.exit(bool(missed))
