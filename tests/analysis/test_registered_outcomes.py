"""Outcomes that a plan lists, each with its own columns and guesses."""

from functools import cache

import numpy as np
import pytest

import planner
from tests.analysis.plans import MODEL, UNITS, drawn, noise, plan_of

SPENDING = {"sd": 200, "direct": 50, "spillover": 0, "baseline_r2": 0.8}
OUTCOMES = [
    {"name": "y", "family": "primary"},
    {"name": "spending", "baseline": "spending_2025", "family": "other", "model": SPENDING},
    {"name": "score", "baseline": "before", "family": "other", "winsorize": 0.99},
]


@cache
def plan():
    return plan_of(analysis={"variance": "cluster_hac"}, outcomes=OUTCOMES)


def analysis(plan, outcome=(), **options):
    schedule, treated = drawn(plan)
    data = UNITS[["id"]].assign(
        y=noise(0) + 0.5 * treated,
        spending_2025=180 * noise(1),
        spending=180 * noise(1) + 90 * noise(2) + 50 * treated,
        score=UNITS["before"] + noise(3),
        other=noise(4),
    )
    return planner.analyze(plan, schedule, data, outcome, sensitivity=False, **options)


def test_outcomes_change_neither_the_design_nor_the_first_forecast():
    without = plan_of(analysis={"variance": "cluster_hac"})
    assert (plan().fingerprint, plan().effects) == (without.fingerprint, without.effects)
    assert plan().outcomes[0].effects == without.effects


def test_each_outcome_is_set_beside_its_own_forecast_alone():
    _, spending, score = plan().outcomes
    assert (spending.awaited, score.awaited, score.guessed) == (("spending_2025",), (), False)
    y, spent, scored = analysis(plan()).effects
    assert y.predicted_std_error == plan().effects[0].reported_std_error
    assert spent.predicted_std_error == spending.effects[0].reported_std_error
    assert 0.5 < spent.std_error / spent.predicted_std_error < 2
    assert scored.predicted_std_error is None
    assert (spent.covariates[0], scored.covariates[0]) == ("spending_2025", "before")
    assert all(effect.registered for effect in (y, spent, scored))


def test_an_outcome_that_is_not_listed_or_is_treated_otherwise_is_exploratory():
    file = {"outcomes": [{"name": "y", "winsorize": 0.9}]}
    other, y = analysis(plan(), "other", analysis=file).effects
    assert (other.registered, other.predicted_std_error) == (False, None)
    assert (y.registered, y.family) == (False, "primary")


def test_p_values_are_adjusted_within_families():
    y, spent, scored = analysis(plan()).effects
    assert y.p_value_holm == y.p_value
    assert spent.p_value < scored.p_value
    assert spent.p_value_holm == pytest.approx(2 * spent.p_value)


def test_leaving_out_a_registered_test_gains_nothing():
    (alone,) = analysis(plan(), "spending").effects
    assert alone.p_value_holm == pytest.approx(2 * alone.p_value)
    other = analysis(plan(), analysis={"analysis": {"adjustment": "false_discovery"}})
    assert any("registered the adjustment 'holm'" in warning for warning in other.warnings)


def test_an_outcome_without_guesses_can_be_amended():
    amended = planner.amend(plan(), drawn(plan())[0], UNITS[8:], "a village was flooded")
    assert amended.outcomes[2] == plan().outcomes[2]
    assert amended.outcomes[1].effects[0].mde != plan().outcomes[1].effects[0].mde


def test_a_registered_outcome_may_be_asked_for_by_its_column():
    named = plan_of(outcomes=[{"name": "Test score", "column": "score", "baseline": "before"}])
    (effect,) = analysis(named, "score").effects
    assert (effect.outcome, effect.registered) == ("Test score", True)


def test_a_rate_needs_its_own_denominator():
    rate = {"name": "visits/years", "model": {"outcome": "rate", "mean": 1}}
    with pytest.raises(planner.InputError, match=r"'visits/years'.*the outcome's `denominator`"):
        plan_of(outcomes=[{"name": "y"}, rate])


def test_a_saved_plan_keeps_its_outcomes_and_their_methods(tmp_path, monkeypatch):
    expected = analysis(plan()).to_dict()
    plan().save(tmp_path / "plan")
    monkeypatch.delattr("planner.optimization.on_design.method_on")
    saved = planner.load_plan(tmp_path / "plan")
    assert analysis(saved).to_dict() == expected
    assert "The outcome spending is in the family other" in saved.preanalysis()


def test_the_first_outcomes_guesses_stand_for_a_model_that_is_left_out():
    listed = plan_of(model=None, outcomes=[{"name": "y", "model": MODEL}])
    assert np.isclose(listed.effects[0].rmse, plan_of().effects[0].rmse)
