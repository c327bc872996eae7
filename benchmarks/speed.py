"""Speed at thousands of units, beside other tools in the same run."""

import json
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import planner
from benchmarks.common import GLOBAL, MODEL, network_files, table, target
from benchmarks.scale import community_network
from benchmarks.timing import fastest, metis, run, timed
from planner.population.generators import random_ties

ROOT = Path(__file__).resolve().parents[1]
PEERS = ROOT / ".venv-peers"
REPEATS = 5  # Of each job, on both sides. The median counts.
TIMES_FASTER = 100
EXPOSED = {
    "name": "exposed",
    "kind": "exposure",
    "mapping": "any_neighbor",
    "level": {"own": 0, "neighbors": 1},
    "versus": {"own": 0, "neighbors": 0},
    "unreachable": "drop",
}
JOBS = {
    "exposure": {
        "effects": [EXPOSED],
        "design": {"clusters": "none", "saturations": [0.2]},
        "analysis": {"estimator": "hajek"},
    },
    "exposure_hac": {  # The kind of variance that the other tool computes.
        "effects": [EXPOSED],
        "design": {"clusters": "none", "saturations": [0.2]},
        "analysis": {"estimator": "hajek", "variance": "cluster_hac"},
    },
    "pairwise": {
        "effects": [EXPOSED],
        "design": {"clusters": "none", "saturations": [0.2]},
        "analysis": {"estimator": "hajek", "variance": "pairwise", "small_sample": False},
    },
    "marginal": {
        "effects": [{"name": "overall", "kind": "overall", "saturation": 0.6, "versus": 0.2}],
        "design": {
            "clusters": "group",
            "saturations": [0.2, 0.6],
            "arm_shares": [0.5, 0.5],
            "second_stage": "bernoulli",
        },
        "analysis": {
            "estimator": "hajek",
            "variance": "cluster_hac_corrected",
            "small_sample": False,
        },
    },
    "power": {
        "effects": GLOBAL,
        "design": {"clusters": "group", "saturations": [0, 1], "arm_shares": [0.5, 0.5]},
        "analysis": {"estimator": "difference"},
    },
}
RUNS = [  # The job, its units, and the other tool that does it.
    ("exposure", 2000, "spillover_effects"),
    ("exposure_hac", 2000, "spillover_effects"),
    ("power", 2000, "cluster_experiments"),
    ("pairwise", 4000, None),
    ("marginal", 10_000, None),
]


def peer_python():
    if not (PEERS / "ready").exists():
        subprocess.run([sys.executable, "-m", "venv", PEERS], check=True)
        for packages in (
            ["setuptools", "wheel", "numpy", "pandas", "scipy", "scikit-learn", "flaml[automl]"],
            ["--no-build-isolation", "spillover-effects"],
            ["cluster-experiments"],
        ):
            subprocess.run(
                [PEERS / "bin/python", "-m", "pip", "install", "-q", *packages], check=True
            )
        (PEERS / "ready").touch()
    return PEERS / "bin/python"


def prepare(name, size, folder):
    """Save a plan, its schedule and data, at mean degree 8."""
    rng, group = np.random.default_rng(0), np.arange(size) // 20
    units = pd.DataFrame({"id": np.arange(size), "group": group, "y": rng.normal(size=size)})
    ties = random_ties(size, 8, rng, group, 0.5).ties
    tables = {"network": {"kind": "none"} if name == "power" else ties, "model": {"direct": 0.1}}
    plan = planner.optimize(planner.Study(units=units, **tables, **JOBS[name]), effort="quick")
    plan.save(folder / "plan", force=True)
    units.assign(treated=planner.randomize(plan, "seed").to_frame()["treated"]).to_csv(
        folder / "units.csv", index=False
    )
    pd.DataFrame(np.transpose(ties.nonzero()), columns=["a", "b"]).query("a < b").to_csv(
        folder / "edges.csv", index=False
    )


def time_ours(name, folder):
    """Start each analysis from a freshly opened plan, so that it computes all probabilities."""
    data = pd.read_csv(folder / "units.csv")
    plans = [planner.load_plan(folder / "plan") for _ in range(REPEATS)]
    runs = [(plan, planner.randomize(plan, "seed")) for plan in plans]

    def job():
        plan, schedule = runs.pop()
        if name == "power":
            return planner.simulate(plan, 1000, workers=1)
        return planner.analyze(plan, schedule, data, "y", sensitivity=False)

    return statistics.median(timed(job, REPEATS))


def time_peer(peer, folder):
    _, _, output = run(peer_python(), ROOT / "benchmarks/peers.py", peer, folder, str(REPEATS))
    return json.loads(output.splitlines()[-1])


def main():
    yardstick, rows = metis(community_network(100_000))[0], []
    print(f"one METIS call at 100,000 units: {yardstick:.2f} s")
    with tempfile.TemporaryDirectory() as scratch:
        for name, size, peer in RUNS:
            prepare(name, size, Path(scratch))
            _, peak, output = run(sys.executable, "-m", "benchmarks.speed", name, scratch)
            theirs = time_peer(peer, scratch) if peer else {}
            rows.append(
                {"job": name, "units": size, "seconds": float(output), "MB": peak, "peer": peer}
                | {f"peer {k}": v for k, v in theirs.items()}
            )
    table(rows)
    for row in rows:
        if row["peer"]:
            ratio = row["peer seconds"] / row["seconds"]
            target(f"{row['job']}, times faster than {row['peer']}", ratio, least=TIMES_FASTER)
            continue
        target(
            f"{row['job']} at {row['units']:,} units, in METIS calls",
            row["seconds"] / yardstick,
            most=1,
        )
        target(f"{row['job']} at {row['units']:,} units, peak MB", row["MB"], most=500)
    study = planner.Study(**network_files("lastfm_asia"), effects=GLOBAL, model=MODEL)
    for effort, repeats, most in (("quick", 2, 10), ("normal", 1, 30)):
        seconds = fastest(lambda effort=effort: planner.optimize(study, effort=effort), repeats)
        target(
            f"a {effort} plan on lastfm_asia ({seconds:.1f} s), in METIS calls",
            seconds / yardstick,
            most=most,
        )


if __name__ == "__main__":
    print(time_ours(sys.argv[1], Path(sys.argv[2])))
