"""Time the Python peers. This runs in their own environment, on files that `speed` writes."""

import json
import resource
import statistics
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd


def spillover_effects(folder):
    import spillover_effects as peer

    units, edges = pd.read_csv(folder / "units.csv"), pd.read_csv(folder / "edges.csv")

    def job():
        ties, _ = peer.utils.adjacency_matrix(edges, directed=False, nodes=units["id"].to_numpy())
        exposed = peer.utils.spillover_treatment(units["treated"], ties)
        chances = peer.utils.spillover_pscore(ties, int(units["treated"].sum()))
        data, tied = units.assign(z=exposed, p=chances), np.asarray(ties.sum(axis=1)).ravel() > 0
        peer.WLS("y", "z", "p", data, peer.utils.kernel(ties)[0], subsample=tied, warn=False)

    return job


def cluster_experiments(folder):
    from cluster_experiments import PowerAnalysis

    units = pd.read_csv(folder / "units.csv").rename(columns={"y": "target"})
    keys = {"analysis": "ols_clustered", "perturbator": "constant", "splitter": "clustered"}
    power = PowerAnalysis.from_dict(keys | {"cluster_cols": ["group"], "n_simulations": 1000})
    return lambda: power.power_analysis(units, average_effect=0.1)


if __name__ == "__main__":
    job, seconds = globals()[sys.argv[1]](Path(sys.argv[2])), []
    for _ in range(int(sys.argv[3])):
        start = time.perf_counter()
        job()
        seconds.append(time.perf_counter() - start)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    print(json.dumps({"seconds": statistics.median(seconds), "MB": peak}))
