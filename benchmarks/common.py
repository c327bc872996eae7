"""What the benchmarks share: the reference data's place, tables and targets."""

import os
from pathlib import Path

import numpy as np
import pandas as pd

SHARED = Path(os.environ.get("PLANNER_SHARED", Path(__file__).resolve().parents[2] / "shared"))
DATA = SHARED / "data"
ID_COLUMNS = {"lastfm_asia": "id", "twitch_engb": "new_id"}
SOCIAL = ["lastfm_asia", "twitch_engb", "ego_facebook", "email_eu_core"]
GLOBAL = [{"name": "rollout", "kind": "global"}]
MODEL = {"direct": 0.2, "spillover": 0.5, "network_variance_share": 0.1}
# These turn the realistic scenarios off, for a benchmark whose outcomes follow the model exactly.
NO_UNKNOWNS = {"icc": 0, "degree_r2": 0, "community_share": 0, "effect_by_degree": 0}
NO_UNKNOWNS |= {"effect_variation": 0}
NO_UNKNOWNS |= {"tails": "normal", "shape": ["linear", "convex", "concave", "threshold"]}
EXACT_MODEL = MODEL | NO_UNKNOWNS

missed = []


def network_files(name):
    """Give the `units` and `network` tables of a study on one of the reference networks."""
    units, edges = (next((DATA / name).glob(f"{kind}.csv*")) for kind in ("units", "edges"))
    return {
        "units": {"file": str(units), "id": ID_COLUMNS.get(name, "node")},
        "network": {"file": str(edges)},
    }


def from_network(network, **columns):
    """Give the `units` and `network` tables of a study on a generated network."""
    return {
        "units": pd.DataFrame({"id": np.arange(network.size), **columns}),
        "network": network.ties,
    }


def table(rows):
    print(pd.DataFrame(rows).to_string(index=False, float_format="{:.3f}".format), flush=True)


def target(what, value, *, most=np.inf, least=-np.inf):
    met = least <= value <= most
    limits = []
    if least > -np.inf:
        limits.append(f"at least {least:.4g}")
    if most < np.inf:
        limits.append(f"at most {most:.4g}")
    print(
        f"{'met   ' if met else 'MISSED'} {what}: {value:.4g} ({' and '.join(limits)})", flush=True
    )
    if not met:
        missed.append(what)


def geometric_mean(values):
    return float(np.exp(np.mean(np.log(list(values)))))
