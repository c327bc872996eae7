"""The weighted survey against a simple random sample, on outcomes that look real."""

from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import planner
from benchmarks.common import geometric_mean, table, target
from benchmarks.real_worlds import blind_study, scores, worlds_on

MEASURED = 800
RUNS = 600
WORLDS = ("linear", "threshold", "count", "proportional")


def contest(name):
    """Each survey gets the plan that is best for it, at the default effort."""
    worlds, found, clusters = worlds_on(name), {}, []
    for measure in ("weighted", "random"):
        study = blind_study(worlds, limits={"max_measured": MEASURED}, design={"measure": measure})
        plan = planner.optimize(study, workers=1)
        clusters.append(str(plan.design.clusters))
        found[measure] = scores(plan, worlds, RUNS, WORLDS)
    weighted, simple = found.values()
    return {
        "network": name,
        "clusters": "/".join(clusters),
        "ratio": geometric_mean(weighted["mse"] / simple["mse"]),
        "coverage, by count": weighted["coverage"]["count"],
        "least coverage": weighted["coverage"].min(),
        "the simple sample's": simple["coverage"].min(),
    }


def main():
    with ProcessPoolExecutor(2, get_context("spawn")) as pool:
        rows = list(pool.map(contest, ("lastfm", "twitch")))
    table(rows)
    for row in rows:
        target(f"{row['network']}: over a simple sample's error", row["ratio"], most=0.7)
        target(f"{row['network']}: coverage by count", row["coverage, by count"], least=0.92)
