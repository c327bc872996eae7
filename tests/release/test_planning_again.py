"""Planning each fixture's study again gives the plan that the release made.

A deliberate change of defaults or of the search may replace these expectations. It never replaces
those of test_saved_plans.py, or the fixtures.
"""

import pytest

import planner
from tests.release import pins

EXAMPLES = [pytest.param(f"example-{name}", marks=pytest.mark.manual) for name in pins.EXAMPLES]


@pytest.mark.parametrize("name", [*pins.SMALL_STUDIES, *EXAMPLES])
def test_planning_again_gives_the_pinned_plan(name):
    plan = planner.optimize(planner.load_study(pins.STUDY_FILES[name]), effort="quick")
    pinned = pins.saved_fields(pins.FORMAT_1 / name)
    assert plan.fingerprint == pinned["fingerprint"]
    assert pins.differences(pinned, plan.to_dict()) == []
