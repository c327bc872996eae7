"""Fixed potential outcomes on real networks, from the scoring tool that `worlds` runs."""

import sys
from importlib import import_module

import numpy as np
import pandas as pd

import planner
from benchmarks.common import GLOBAL, MODEL, SHARED


def worlds_on(name):
    """Give the tool's seven worlds on one of its networks."""
    sys.path.append(str(SHARED / "tools"))
    tool = import_module("score_worlds")
    return tool.Worlds(*tool.NETWORKS[name]())


def ids_of(worlds):
    return np.arange(len(worlds.degree)).astype(str)


def blind_study(worlds, **tables):
    """The planner is told the network, and the guesses in MODEL."""
    units = {"data": pd.DataFrame({"id": ids_of(worlds)}), "id": "id"}
    return planner.Study(units=units, network=worlds.network, effects=GLOBAL, model=MODEL, **tables)


def scores(plan, worlds, runs, names):
    """Give the mean squared error, the coverage and the median width in each of some worlds."""
    ids, rows = ids_of(worlds), []
    for run in range(runs):
        schedule = planner.randomize(plan, seed=str(run))
        table = schedule.to_frame().set_index("id").loc[ids]
        data = worlds.outcomes(table["treated"].to_numpy(float)).assign(id=ids)
        surveyed = data[table["measured"].to_numpy(bool)]
        analysis = planner.analyze(plan, schedule, surveyed, list(names), sensitivity=False)
        rows += analysis.to_dict()["effects"]
    found = pd.DataFrame(rows)
    truth = found["outcome"].map(worlds.truth)
    found["mse"] = (found["estimate"] - truth) ** 2
    found["coverage"] = (found["ci_low"] <= truth) & (truth <= found["ci_high"])
    found["width"] = found["ci_high"] - found["ci_low"]
    return found.groupby("outcome").agg({"mse": "mean", "coverage": "mean", "width": "median"})
