"""The commands at up to a million units, in multiples of one METIS call on the same network."""

import json
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import planner
from benchmarks.common import GLOBAL, MODEL, network_files, table, target
from benchmarks.timing import PLANNER, metis, run
from planner.population.generators import random_ties
from planner.population.network import Network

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


def end_to_end(name, files, folder):
    (folder / "study.toml").write_text(STUDY.format(**files))
    plan, schedule, endline = (folder / each for each in ("plan", "schedule.csv", "endline.csv"))
    commands = {
        "plan": ["plan", folder / "study.toml", "--out", plan, "--effort", "quick", "--json"],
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
    row = {"network": name}
    for step, words in commands.items():
        row[f"{step} s"], row[f"{step} MB"], output = run(*PLANNER, *words, "--force")
        if step == "plan":
            row["objective"] = json.loads(output)["objective"]
    print(row, flush=True)
    return {key: value for key, value in row.items() if not key.startswith("simulate")}


def metis_plan(network, labels):
    """Forecast METIS's clusters with the best estimator that the planner has for them."""
    study = planner.Study(
        units=pd.DataFrame({"id": np.arange(network.size), "part": labels}),
        network=network.ties,
        effects=GLOBAL,
        model=MODEL,
        design={"clusters": "part", "saturations": [0, 1], "arm_shares": [0.5, 0.5]},
    )
    return planner.optimize(study, effort="quick").objective


def main():
    with tempfile.TemporaryDirectory() as scratch:
        folder, small, large = (
            Path(scratch),
            community_network(100_000),
            community_network(1_000_000),
        )
        rows = [
            end_to_end(
                "hub of degree 100,000",
                write(with_hub(community_network(150_000), 100_000), folder),
                folder,
            )
        ]
        rows.append(end_to_end("roads_ny", network_files("roads_ny"), folder))
        rows += [
            end_to_end(f"{network.size:,} units", write(network, folder), folder)
            for network in (small, large)
        ]
    seconds, labels = metis(large)
    table(rows)
    print(
        f"one METIS call on {large.size:,} units and {large.ties.nnz // 2:,} ties: {seconds:.1f} s"
    )
    for step, most in (("plan", 20), ("randomize", 3), ("analyze", 3)):
        target(f"{step}, in METIS calls", rows[-1][f"{step} s"] / seconds, most=most)
        for measure in ("s", "MB"):
            target(
                f"growth of {step} {measure}",
                rows[-1][f"{step} {measure}"] / rows[-2][f"{step} {measure}"],
                most=13,
            )
    target("plan, peak MB", rows[-1]["plan MB"], most=4000)
    target(
        "the plan's error over METIS's",
        rows[-1]["objective"] / metis_plan(large, np.array(labels)),
        most=1,
    )
