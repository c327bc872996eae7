"""Small plans of each design that production can run, made once for all the tests."""

from functools import cache

import numpy as np
import pandas as pd

import planner
from tests.helpers import GLOBAL, quick, village_study, villages

SEED = "O'Brien's \"launch\" -- été; \\"
VILLAGES = {"clusters": "village"}
HALVES = VILLAGES | {"saturations": [0, 1], "arm_shares": [0.7, 0.3]}
TREATMENTS = [{"name": "cash", "direct": 0.3}, {"name": "Ann's food", "direct": 0.2}]
CASH = [{"name": "cash", "kind": "total", "treatment": "cash"}]
PLAIN = {"icc": 0.1, "direct": 0.3, "spillover": 0.2, "shape": "linear", "replay": False}
RAMP = {"rollout": "ramp", "count": 4, "steps": [0.15, 0.3, 0.55]}


def marketplace(**tables):
    rng = np.random.default_rng(3)
    orders = pd.DataFrame({"buyer": np.arange(240) // 2, "seller": rng.integers(60, size=240)})
    return planner.Study(
        units={"data": pd.DataFrame({"id": range(120)}), "id": "id"},
        treatment_units={"data": pd.DataFrame({"id": range(60)}), "id": "id"},
        network={"data": orders, "unit": "buyer", "neighbor": "seller"},
        effects=GLOBAL,
        model={"spillover": 0.3, "shape": "linear"},
        **tables,
    )


def with_eligibility(**tables):
    frame = villages().assign(adult=lambda it: (it["id"] % 4 > 0) & (it["village"] > 0))
    return village_study(units={"data": frame, "eligible": "adult", "baseline": "x"}, **tables)


# By name: what makes the study, its design and its other tables.
DESIGNS = {
    "clusters": (village_study, HALVES, {"tied": True}),
    "individuals": (
        village_study,
        {"clusters": "none", "saturations": [1 / 3]},
        {"effects": [{"name": "direct", "kind": "direct"}]},
    ),
    "saturations": (
        with_eligibility,
        VILLAGES | {"saturations": [0, 0.3, 0.7], "arm_shares": [0.33, 0.33, 0.33]},
        {"effects": [{"name": it, "kind": it, "saturation": 0.7} for it in ("total", "indirect")]},
    ),
    "treatments": (
        village_study,
        VILLAGES
        | {
            "arms": [{}, {"cash": 0.3, "Ann's food": 0.4}, {"Ann's food": 1}],
            "arm_shares": [0.4, 0.4, 0.2],
        },
        {"treatments": TREATMENTS, "effects": CASH, "model": {"icc": 0.1, "shape": "linear"}},
    ),
    "bipartite": (marketplace, {"clusters": "none", "saturations": [0.5]}, {}),
    "ramp": (village_study, VILLAGES, {"periods": RAMP}),
    "wedge": (
        village_study,
        VILLAGES | {"waves": [0.3, 0.6], "saturations": [0.5]},
        {
            "periods": {"rollout": "stepped_wedge", "count": 4},
            "effects": [{"name": "overall", "kind": "overall"}],
        },
    ),
    "rounds": (village_study, HALVES, {"periods": {"count": 3, "before": 1}}),
}
NOT_HASHED = {
    "waves": (village_study, HALVES | {"waves": [0.3, 0.6]}, {}),
    "switchback": (village_study, VILLAGES, {"periods": {"rollout": "switchback", "count": 8}}),
}


def study_of(name, *, hashed=True, **changes):
    make, design, tables = (DESIGNS | NOT_HASHED)[name]
    if hashed:
        design = design | {"assignment": "hash"}
    return make(**{"design": design} | tables | changes)


@cache
def plan_of(name, *, hashed=True):
    return quick(study_of(name, hashed=hashed))


@cache
def schedule_of(name, *, hashed=True):
    return planner.randomize(plan_of(name, hashed=hashed), SEED)
