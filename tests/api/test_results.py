import json

import pandas as pd
import pytest

import planner
from tests.helpers import TRIAL, quick, village_study


def test_results_are_frozen_and_print_well():
    study = village_study(design=TRIAL, name="<b>")
    plan = quick(study)
    schedule = planner.randomize(plan, 0)
    endline = planner.simulate_endline(plan, schedule)
    comparison = planner.what_if(
        study, {"noisy": {"model": {"sd": 2}}, "poor": {"limits": {"max_treated_share": 0.1}}}
    )
    assert comparison["noisy"].effects[0].rmse == pytest.approx(2 * plan.effects[0].rmse)
    assert "max_treated_share" in comparison.variants[2].refusal
    results = [
        plan,
        schedule,
        planner.analyze(plan, schedule, endline, "outcome"),
        planner.verify(plan, schedule),
        planner.simulate(plan, 50),
        comparison,
    ]
    for result in results:
        assert json.loads(json.dumps(result.to_dict(), allow_nan=False)) == result.to_dict()
        assert isinstance(result.to_frame(), pd.DataFrame)
        assert len(str(result).splitlines()) < 30
        assert result._repr_html_().startswith("<")
        with pytest.raises(AttributeError):
            result.warnings = ()
