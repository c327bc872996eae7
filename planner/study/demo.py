"""A small study on a simulated friendship network."""

from pathlib import Path

import numpy as np
import pandas as pd

from planner import streams
from planner.files.writer import write_frame
from planner.population.generators import random_ties, unequal_groups

STUDY_FILE = "demo-study.toml"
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


def write_demo_study(folder: Path) -> Path:
    """Write the study and its two tables, and give the study file's path."""
    rng = streams.DEMO_DATA.rng()
    circles = unequal_groups(70, 28, rng)
    size = len(circles)
    ties = random_ties(size, 6, rng, circles, inside=0.88).ties.tocoo()
    once = ties.row < ties.col
    people = pd.DataFrame({"id": np.arange(size) + 1, "baseline": rng.normal(size=size).round(3)})
    friends = pd.DataFrame({"person": ties.row[once] + 1, "friend": ties.col[once] + 1})
    write_frame(people, folder / "people.csv")
    write_frame(friends, folder / "friends.csv")
    (folder / STUDY_FILE).write_text(STUDY, "utf-8")
    return folder / STUDY_FILE
