"""Small populations and studies for the tests, and the way to the reference data."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import planner
from planner.designs.experiment import Experiment
from planner.effects.estimand import Estimand
from planner.effects.method import Method
from planner.effects.registry import make_effect
from planner.estimation.procedure import Procedure
from planner.population.generators import random_ties
from planner.population.network import Network
from planner.population.population import Population

ROOT = Path(__file__).resolve().parents[1]
SHARED = ROOT.parent / "shared"
needs_shared = pytest.mark.skipif(
    not SHARED.is_dir(), reason="the reference folder ../shared is absent"
)
GLOBAL = [{"name": "rollout", "kind": "global"}]
TRIAL = {"clusters": "village", "saturations": [0, 1], "arm_shares": [0.5, 0.5]}
# With these keys of [model] stated, and the effects, the planner adds no scenario of its own.
PLAIN_NOISE = {
    "icc": 0,
    "network_variance_share": 0,
    "degree_r2": 0,
    "community_share": 0,
    "tails": "normal",
    "effect_by_degree": 0,
    "effect_variation": 0,
    "replay": False,
}


def reference(name):
    folder = SHARED / "reference" / name
    tables = {path.stem: pd.read_csv(path) for path in folder.glob("*.csv")}
    return json.loads((folder / "expected.json").read_text()), tables


def path_network(size):
    return Network.from_pairs(np.arange(size - 1), np.arange(1, size), (size, size))


def members_of(network):
    return [np.flatnonzero(row) for row in network.ties.toarray() + np.eye(network.size)]


def procedure(design, network, method=None, population=None, **effect):
    people = Population(network, design.eligible, **(population or {}))
    return Procedure(
        Estimand(make_effect(name="effect", **effect), Experiment(people, design)),
        method or Method(),
    )


def estimates(found, draws, outcomes):
    return found.estimator.weigh(draws).estimates(outcomes[:, None, :])[:, 0]


def variances(found, draws, outcomes):
    return found.infer(found.estimator.weigh(draws), outcomes[:, None, :]).variance[:, 0]


def villages(count=24, size=8, seed=0):
    rng = np.random.default_rng(seed)
    village = np.repeat(np.arange(count), size)
    return pd.DataFrame(
        {"id": np.arange(len(village)), "village": village, "x": rng.normal(size=len(village))}
    )


def village_study(count=24, size=8, *, tied=False, units=None, **tables):
    frame = villages(count, size)
    if tied:
        tables["network"] = random_ties(
            len(frame), 3, np.random.default_rng(1), frame["village"].to_numpy(), 0.85
        ).ties
    defaults = {
        "effects": GLOBAL,
        "model": {"icc": 0.1, "direct": 0.3, "spillover": 0.2, "shape": "linear"},
    }
    return planner.Study(
        units={"data": frame, "id": "id", "group": "village"} | (units or {}), **defaults | tables
    )


def quick(study, seed=0):
    return planner.optimize(study, seed, "quick")


def executed(data, outcome, treated, saturation=None, **tables):
    """Analyze an experiment designed elsewhere, and give its effects by name."""
    plan = quick(planner.Study(**tables))
    schedule = planner.Schedule.from_frame(plan, data, treated, saturation)
    return {
        effect.name: effect
        for effect in planner.analyze(plan, schedule, data, outcome, sensitivity=False).effects
    }
