"""Run the named benchmarks, or all of them. The exit code is 1 if any target is missed."""

import argparse
import sys
from importlib import import_module

from benchmarks import common

NAMES = [
    "worlds",
    "referee",
    "after_the_draw",
    "partitions",
    "plans",
    "typed",
    "survey",
    "markets",
    "field",
    "sizing",
    "meeting",
    "other_laws",
    "forecast",
    "papers",
    "allocation",
    "focal",
    "calibration",
    "looks",
    "fuzz",
    "workers",
    "speed",
    "release",
    "scale",
    "logs",
]

parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
parser.add_argument("names", nargs="*", metavar="NAME", help=f"any of {', '.join(NAMES)}")
names = parser.parse_args().names or NAMES
if unknown := set(names) - set(NAMES):
    parser.error(f"no benchmark is called {', '.join(sorted(unknown))}")
if not common.DATA.is_dir():
    parser.error(f"the reference data is not in {common.SHARED}; set PLANNER_SHARED")
for name in names:
    module = import_module(f"benchmarks.{name}")
    print(f"\n== {name}: {module.__doc__.splitlines()[0]}", flush=True)
    module.main()
sys.exit(bool(common.missed))
