"""A small simulated study, and the whole job run on it."""

from pathlib import Path

import numpy as np
import pandas as pd

from planner.api.analysis import Analysis, analyze
from planner.api.plan import Plan
from planner.api.planning import optimize
from planner.api.schedule import Schedule, randomize
from planner.api.simulation import simulate_endline
from planner.api.study import load_study
from planner.files.writer import atomically, write_frame
from planner.population.generators import random_ties, unequal_groups

MARKER = "demo-study.toml"
STUDY = """\
name = "demo on a simulated friendship network"

[units]
file = "people.csv"
id = "id"
baseline = "baseline"

[network]
file = "friends.csv"

[[effects]]
name = "rollout"
kind = "global"

[model]
network_variance_share = 0.1
baseline_r2 = 0.3
direct = 0.2
spillover = 0.4
"""


def run_demo(folder: Path, force: bool) -> tuple[Plan, Schedule, Analysis]:
    """Plan, randomize, simulate outcomes and analyze, keeping every file in `folder`."""
    rng = np.random.default_rng(0)
    circles = unequal_groups(70, 28, rng)
    size = len(circles)
    ties = random_ties(size, 6, rng, circles, inside=0.88).ties.tocoo()
    once = ties.row < ties.col
    with atomically(folder, force, MARKER) as draft:
        write_frame(
            pd.DataFrame({"id": np.arange(size) + 1, "baseline": rng.normal(size=size).round(3)}),
            draft / "people.csv",
        )
        write_frame(
            pd.DataFrame({"person": ties.row[once] + 1, "friend": ties.col[once] + 1}),
            draft / "friends.csv",
        )
        (draft / MARKER).write_text(STUDY, "utf-8")
        plan = optimize(load_study(draft / MARKER), effort="quick")
        plan.save(draft / "plan")
        schedule = randomize(plan, "demo")
        schedule.save(draft / "schedule.csv")
        endline = simulate_endline(plan, schedule)
        write_frame(endline, draft / "simulated-endline.csv")
        analysis = analyze(plan, schedule, endline, "outcome")
        analysis.save(draft / "analysis")
    return plan, schedule, analysis
