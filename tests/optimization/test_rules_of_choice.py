"""The rules of choice, on studies whose errors can be worked out by hand.

There are 24 villages of 8, the outcome's variance is 1, and the estimator is a difference in means.
Randomizing villages is unbiased, with variance 4 (icc + (1 - icc) / 8) / 24. Randomizing
individuals has a variance of about 4 / 192, and misses the whole spillover.
"""

import numpy as np
import pytest

import planner
from tests.helpers import TRIAL, quick, village_study

ICC = 0.4
BY_VILLAGE = 4 * (ICC + (1 - ICC) / 8) / 24  # 0.079.


def plan_for(spillover, min_coverage):
    return quick(
        village_study(
            model={"icc": ICC, "direct": 0.3, "spillover": spillover, "shape": "linear"},
            design={"strata": "none"},
            analysis={"estimator": "difference", "design_based": False},
            limits={"min_coverage": min_coverage},
        )
    )


def test_the_design_is_chosen_for_the_worst_scenario():
    """With a spillover of 0.3, individuals have a squared error of 0.02 + 0.09."""
    assert plan_for(0, 0.01).design.randomizes == "individuals"
    plan = plan_for([0, 0.3], 0.01)
    assert plan.design.randomizes == "clusters"
    assert plan.objective == pytest.approx(BY_VILLAGE)


def test_the_objective_is_the_error_in_the_worst_scenario():
    plan = quick(village_study(design=TRIAL, model={"icc": [0, ICC, 0.1], "direct": 0.3}))
    assert plan.objective == pytest.approx(BY_VILLAGE)


def test_the_least_error_gives_way_if_its_interval_would_not_cover():
    """A spillover of 0.18 is 1.25 standard errors: the error is 0.053, and coverage about 77%."""
    lenient = plan_for(0.18, 0.6)
    assert lenient.design.randomizes == "individuals"
    assert lenient.effects[0].coverage == pytest.approx(0.77, abs=0.05)
    strict = plan_for(0.18, 0.9)
    assert strict.design.randomizes == "clusters"
    assert strict.objective == pytest.approx(BY_VILLAGE)


def test_the_reported_forecast_uses_none_of_the_assignments_that_chose_the_plan():
    """A mapping of one's own is shown every batch of simulated assignments."""
    batches = []

    def watched(treated, ties):
        batches.append({row.tobytes() for row in np.asarray(treated, bool)})
        return {"own": treated}

    planner.register_mapping("watched", watched, levels={"own": 2})
    effect = {
        "name": "own",
        "kind": "exposure",
        "mapping": "watched",
        "level": {"own": 1},
        "versus": {"own": 0},
    }
    # With 60 coins, no assignment comes up twice by chance.
    design = TRIAL | {"first_stage": "bernoulli"}
    plan = quick(village_study(60, 2, effects=[effect], design=design))
    reported = [batch for batch in batches if len(batch) == plan.effects[0].draws]
    others = [batch for batch in batches if len(batch) != plan.effects[0].draws]
    assert reported
    assert any(1 < len(batch) < plan.effects[0].draws for batch in others)
    assert set().union(*reported).isdisjoint(set().union(*others))
