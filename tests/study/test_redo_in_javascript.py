"""docs/redo.js, written from docs/the-draw.md alone, gives the fingerprint and the schedule."""

import io
import subprocess

import numpy as np
import pandas as pd
import pytest

import planner
from tests.helpers import GLOBAL, ROOT, path_network, quick

pytestmark = pytest.mark.manual

SEED = 'Lotto $$ 12, "März"'
BY_VILLAGE = {"clusters": "village", "saturations": [0, 0.35, 1], "arm_shares": [0.3, 0.4, 0.3]}
BY_ARM = {"measured_untreated": [4, 3, 1], "measured_treated": [1, 2, 3]}
DESIGNS = {
    "stratified, with a survey by arm": BY_VILLAGE | BY_ARM | {"strata": "region"},
    "coins at both stages": BY_VILLAGE | {"first_stage": "bernoulli", "second_stage": "bernoulli"},
    "constrained": BY_VILLAGE | {"balance": ["size"], "constrained": 0.3},
    "individuals": {"clusters": "none", "strata": "region", "saturations": [0.3]},
    "weighted, in villages": BY_VILLAGE | {"measure": "weighted"},
    "weighted, with ties": BY_VILLAGE | {"measure": "weighted", "first_stage": "bernoulli"},
    "weighted individuals, with ties": {"clusters": "none", "measure": "weighted"},
}


@pytest.mark.parametrize("name", DESIGNS)
def test_it_redoes_every_column(name, tmp_path):
    design = DESIGNS[name]
    village = np.repeat(np.arange(23), 5 + np.arange(23) % 6)
    unit = np.arange(len(village))
    units = pd.DataFrame(
        {
            "id": [f'hh "{number}", é\U0001f3e0' for number in unit],
            "village": [f"Ndéra {number}" for number in village],
            "region": village % 3,
            "poor": (unit % 4 > 0) & (village != 7),
        }
    )
    study = planner.Study(
        name="étude",
        units={"data": units, "id": "id", "group": "village", "eligible": "poor"},
        effects=GLOBAL if "arm_shares" in design else [{"name": "own", "kind": "direct"}],
        design=design | {"waves": [0.25, 0.5]},
        limits={} if "measured_treated" in design else {"max_measured": 90},
        analysis={"estimator": "hajek"},
        spillover_test={},
        **{"network": path_network(len(unit)).ties} if "with ties" in name else {},
    )
    plan = quick(study)
    plan.save(tmp_path / "plan")
    expected = planner.randomize(plan, SEED).to_frame()
    printed = subprocess.check_output(["node", ROOT / "docs/redo.js", tmp_path / "plan", SEED])
    redone = pd.read_csv(io.BytesIO(printed), dtype={"cluster": str, "stratum": str})
    assert {"reserve", "wave", "fingerprint"} <= set(expected)
    pd.testing.assert_frame_equal(redone, expected, check_dtype=False, rtol=1e-12)
