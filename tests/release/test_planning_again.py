"""Planning each fixture's study again gives the plan that the release made.

A deliberate change of defaults or of the search may replace these expectations. It never replaces
those of test_saved_plans.py, or the fixtures.
"""

import pytest

import planner
from tests.release import pins

EXAMPLES = [pytest.param(f"example-{name}", marks=pytest.mark.manual) for name in pins.EXAMPLES]
# These fixtures forecast a difference's interval, and a plan forecasts the ratio's or the lift's.
NONLINEAR = ["ratio", "relative"]
LINEAR = [name for name in pins.SMALL_STUDIES if name not in NONLINEAR]
CHOSEN = [
    "name",
    "meaning",
    "estimator",
    "weights",
    "variance",
    "shapes",
    "assumes",
    "truth",
    "rmse",
]


def planned_and_pinned(name):
    plan = planner.optimize(planner.load_study(pins.STUDY_FILES[name]), effort="quick")
    return plan.to_dict(), pins.saved_fields(pins.FORMAT_1 / name)


@pytest.mark.parametrize("name", [*LINEAR, *EXAMPLES])
def test_planning_again_gives_the_pinned_plan(name):
    plan, pinned = planned_and_pinned(name)
    assert plan["fingerprint"] == pinned["fingerprint"]
    assert pins.differences(pinned, plan) == []


@pytest.mark.parametrize("name", NONLINEAR)
def test_a_ratio_or_lift_gets_the_pinned_design_methods_and_error(name):
    plan, pinned = planned_and_pinned(name)
    same = {key: pinned[key] for key in ("fingerprint", "design", "objective", "notes", "warnings")}
    same["effects"] = [{key: effect[key] for key in CHOSEN} for effect in pinned["effects"]]
    assert pins.differences(same, plan) == []
