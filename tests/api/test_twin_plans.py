"""Plans with one fingerprint share their schedules, and each keeps its own study."""

import numpy as np
import pytest

import planner
from tests.helpers import TRIAL, quick, village_study, villages

KEYS = {"design": TRIAL | {"strata": "none"}, "analysis": {"estimator": "assisted"}}


@pytest.mark.parametrize("counts", [None, "observed"])
def test_a_schedule_object_is_analyzed_by_the_plan_that_is_given(counts):
    keys = KEYS | {"design": KEYS["design"] | {"counts": counts}}
    plain = quick(village_study(**keys))
    adjusted = quick(village_study(units={"covariates": ["x"]}, **keys))
    assert plain.fingerprint == adjusted.fingerprint
    data = villages()
    data["treated"] = data["village"] % 2
    data["y"] = 2 * data["treated"] + 5 * data["x"] + np.random.default_rng(0).normal(0, 1e-6, 192)
    from_plain = planner.Schedule.from_frame(plain, data)
    from_adjusted = planner.Schedule.from_frame(adjusted, data)
    analysis = planner.analyze(adjusted, from_plain, data, "y")
    assert analysis.effects[0].estimate == pytest.approx(2, abs=1e-4)
    assert analysis.to_dict() == planner.analyze(adjusted, from_adjusted, data, "y").to_dict()
