"""The commands at up to five million units, against one METIS call and against each other."""

import json
import statistics
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from distributed import LocalCluster

import planner
from benchmarks.common import GLOBAL, MODEL, network_files, table, target
from benchmarks.timing import PLANNER, metis, run
from planner.population.generators import random_ties
from planner.population.network import Network

QUICK = ("--effort", "quick")
TURNS_ON_DASK = 3
STUDY = """
[units]
file = {units[file]!r}
id = {units[id]!r}
[network]
file = {network[file]!r}
[[effects]]
name = "rollout"
kind = "global"
[model]
direct = 0.2
spillover = 0.5
network_variance_share = 0.1
"""


def community_network(size):
    """Give five ties for each unit, most of them within communities of 100, in random order."""
    rng = np.random.default_rng(0)
    return random_ties(size, 10.4, rng, rng.permutation(size) // 100, inside=0.8)


def with_hub(network, degree):
    rows, columns = network.ties.nonzero()
    ends = np.append(rows, np.zeros(degree, int)), np.append(columns, np.arange(1, degree + 1))
    return Network.from_pairs(*ends, network.ties.shape)


def write(network, folder):
    pd.DataFrame({"id": np.arange(network.size)}).to_csv(folder / "units.csv", index=False)
    pd.DataFrame(np.transpose(network.ties.nonzero()), columns=["a", "b"]).query("a < b").to_csv(
        folder / "edges.csv", index=False
    )
    return {
        "units": {"file": str(folder / "units.csv"), "id": "id"},
        "network": {"file": str(folder / "edges.csv")},
    }


def planned(folder, *options):
    """Plan the folder's study, and give the seconds, the peak megabytes and the plan."""
    words = ["plan", folder / "study.toml", "--out", folder / "plan", "--json", "--force"]
    seconds, megabytes, output = run(*PLANNER, *words, *options)
    return seconds, megabytes, json.loads(output)


def on_dask(folder, workers):
    """Give a quick plan and its seconds, on workers of one thread each that have warmed up."""
    with LocalCluster(
        n_workers=workers,
        threads_per_worker=1,
        memory_limit=None,
        host="127.0.0.1",
        dashboard_address=None,
    ) as cluster:
        address = cluster.scheduler_address
        # A cluster that is in use has its libraries loaded.
        planner.optimize(study_on(community_network(2000)), effort="quick", scheduler=address)
        seconds, _, plan = planned(folder, *QUICK, "--scheduler", address)
    return seconds, plan


def one_worker_and_two(folder):
    """Give the median seconds with each, and all the plans. They take turns, since load drifts."""
    seconds, plans = {1: [], 2: []}, []
    for _ in range(TURNS_ON_DASK):
        for workers, times in seconds.items():
            taken, plan = on_dask(folder, workers)
            times.append(taken)
            plans.append(plan)
            print(f"on Dask, {workers} of 2 workers: {taken:.1f} s", flush=True)
    return statistics.median(seconds[1]), statistics.median(seconds[2]), plans


def end_to_end(name, files, folder):
    """Give the row of measurements, and the plan."""
    (folder / "study.toml").write_text(STUDY.format(**files))
    plan, schedule, endline = (folder / each for each in ("plan", "schedule.csv", "endline.csv"))
    commands = {
        "randomize": ["randomize", plan, "--seed", "seed", "--out", schedule],
        "simulate": ["simulate", plan, "--schedule", schedule, "--out", endline],
        "analyze": [
            "analyze",
            plan,
            "--schedule",
            schedule,
            "--data",
            endline,
            "--outcome",
            "outcome",
            "--out",
            folder / "results",
        ],
    }
    seconds, megabytes, record = planned(folder, *QUICK)
    row = {"network": name, "plan s": seconds, "plan MB": megabytes}
    row["objective"] = record["objective"]
    for step, words in commands.items():
        row[f"{step} s"], row[f"{step} MB"], _ = run(*PLANNER, *words, "--force")
    print(row, flush=True)
    return {key: value for key, value in row.items() if not key.startswith("simulate")}, record


def study_on(network, columns=None, **tables):
    units = pd.DataFrame({"id": np.arange(network.size), **(columns or {})})
    return planner.Study(units=units, network=network.ties, effects=GLOBAL, model=MODEL, **tables)


def metis_plan(network, labels):
    """Forecast METIS's clusters with the best estimator that the planner has for them."""
    design = {"clusters": "part", "saturations": [0, 1], "arm_shares": [0.5, 0.5]}
    study = study_on(network, {"part": labels}, design=design)
    return planner.optimize(study, effort="quick").objective


def around_a_hub(folder):
    files = write(with_hub(community_network(150_000), 100_000), folder)
    row, _ = end_to_end("hub of degree 100,000", files, folder)
    _, _, normal = planned(folder, "--effort", "normal")
    return row, row["objective"] / normal["objective"]


def five_million(folder):
    files = write(community_network(5_000_000), folder)
    (folder / "study.toml").write_text(STUDY.format(**files))
    seconds, megabytes, plan = planned(folder, *QUICK)
    print(f"5,000,000 units: {seconds:.0f} s, {megabytes:.0f} MB, error {plan['objective']:.3g}")
    return seconds, megabytes


def main():
    network = community_network(1_000_000)
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        hub, quick_over_normal = around_a_hub(folder)
        roads, _ = end_to_end("roads_ny", network_files("roads_ny"), folder)
        small, _ = end_to_end("100,000 units", write(community_network(100_000), folder), folder)
        large, plan = end_to_end("1,000,000 units", write(network, folder), folder)
        seconds, labels = metis(network)
        with_one, with_two, of_dask = one_worker_and_two(folder)
        largest_seconds, largest_megabytes = five_million(folder)
    table([hub, roads, small, large])
    ties = network.ties.nnz // 2
    print(f"one METIS call on {network.size:,} units and {ties:,} ties: {seconds:.1f} s")
    print(f"on Dask: {with_one:.0f} s with one worker, and {with_two:.0f} s with two")
    for step, most in (("plan", 8), ("randomize", 3), ("analyze", 3)):
        target(f"{step}, in METIS calls", large[f"{step} s"] / seconds, most=most)
        for measure in (f"{step} s", f"{step} MB"):
            target(f"growth of {measure}", large[measure] / small[measure], most=13)
    target("plan, peak MB", large["plan MB"], most=2500)
    of_metis = metis_plan(network, np.array(labels))
    target("the plan's error over METIS's", large["objective"] / of_metis, most=1)
    target("around a hub, quick effort's error over normal's", quick_over_normal, most=1.5)
    target("five million units, peak MB", largest_megabytes, most=12_000)
    target("five million units, time over one million's", largest_seconds / large["plan s"], most=7)
    target("time with two Dask workers over that with one", with_two / with_one, most=0.7)
    target("plans on Dask that differ", sum(each != plan for each in of_dask), most=0)
