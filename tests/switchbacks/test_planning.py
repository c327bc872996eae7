"""What the planner chooses for a switchback, and what it refuses."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import planner
from planner.designs.lottery import simulated
from planner.estimation import diagnostics
from planner.forecast.carry_over import carried
from planner.forecast.prediction import predict
from planner.population.periods import Periods
from tests.helpers import quick
from tests.switchbacks.studies import EFFECT, procedure_for, proposed, switchback

GUESSES = {"direct": 0.3, "spillover": 0, "icc": 0, "tails": "normal", "shape": "linear"}


def plan_of(city, periods, model=None, **tables):
    return quick(switchback(city, periods, model=GUESSES | (model or {}), **tables)).to_dict()


def spell_for(carry_over, persistence):
    periods = {"count": 240, "carry_over": carry_over}
    plan = plan_of([0], periods, {"unit_autocorrelation": persistence})
    return plan["design"]["rollout"]["spell"]


def test_spells_lengthen_with_carry_over_and_shorten_where_noise_persists():
    assert spell_for(0, 0.6) == 1
    persistent = spell_for(1, 0.8)
    assert persistent < spell_for(4, 0.8)
    assert persistent < spell_for(1, 0)


@pytest.mark.parametrize("persistence", [0, 0.7])
def test_the_forecast_of_two_cities_agrees_with_the_closed_form(persistence):
    """They take opposite treatments, so the estimate is a mean of their gap with random signs."""
    count, spell = 120, 3
    periods = {"count": count, "spell": spell, "carry_over": 0}
    (effect,) = plan_of([0, 1], periods, {"unit_autocorrelation": persistence})["effects"]
    lag = np.abs(np.subtract.outer(range(spell), range(spell)))
    of_a_spell = 2 * (persistence**lag * 1.0).mean()
    assert effect["std_error"] == pytest.approx(np.sqrt(of_a_spell / (count / spell)), rel=0.05)


def test_a_share_of_the_effect_comes_from_earlier_periods():
    one_period = np.array([0, 10.0, 0, 0, 0])
    assert_allclose(carried(one_period, Periods(5, 1, 2), 0.4), [0, 6, 2, 2, 0])


def test_a_stated_carry_over_is_never_ignored_unasked_and_shows_as_bias_if_it_is():
    periods, model = {"count": 40, "spell": 1, "carry_over": 1}, {"carried_over": 0.5}
    (default,) = plan_of(range(4), periods, model)["effects"]
    (usual,) = plan_of(range(4), periods, model, analysis={"estimator": "two_way"})["effects"]
    assert (default["estimator"], default["validity"]) == ("spells", "design")
    assert abs(default["bias"]) < 0.01
    assert abs(usual["bias"]) == pytest.approx(0.15, abs=0.015)


def names_for(city, periods=None, **tables):
    _, candidates = proposed(switchback(city, {"count": 24} | (periods or {}), **tables))
    return [candidate.name for candidate in candidates]


def test_one_market_is_the_last_resort():
    def offers_market(city, **tables):
        names = names_for(city, design={"clusters": None}, **tables)
        return any("one market" in name for name in names)

    assert not offers_market([0, 0, 1, 1, 2, 2])
    assert offers_market([0, 0, 0])
    assert offers_market([0, 0, 1, 1], network={"kind": "unknown"})


def test_coins_are_tried_where_ties_join_a_few_zones():
    assert len(names_for([0, 0, 1, 1])) == 1
    # With two of four zones treated, a unit that touches three is never fully exposed.
    ties = [(0, 3), (0, 6), (1, 4), (5, 7), (8, 9), (10, 11), (2, 10)]
    periods = {"count": 120, "spell": 1, "carry_over": 0}
    plan = plan_of(np.arange(12) // 3, periods, {"spillover": 1}, ties=ties)
    assert plan["design"]["first_stage"] == "bernoulli"
    assert plan["effects"][0]["estimator"] == "spells"


def test_spells_shorter_than_the_carry_over_are_drawn_by_coins_and_compared_in_longer_blocks():
    procedure = procedure_for(switchback([0], {"count": 96, "spell": 1, "carry_over": 3}), "spells")
    assert procedure.experiment.design.dependence.coupling == "independent"
    assert np.bincount(procedure.estimator.fitted_terms.time).tolist() == [24] * 4


def test_a_budget_lowers_the_share_treated_and_pays_for_a_city_once():
    tables = {"costs": {"cluster": 100, "treated": 1}, "limits": {"budget": 460}}
    design = plan_of(range(4), {"count": 48, "spell": 2}, **tables)["design"]
    assert 440 < design["cost"] <= 460
    assert design["treated"] == pytest.approx(design["cost"] - 400)


def test_a_city_that_dwarfs_the_other_is_warned_of_and_covariates_are_said_to_be_unused():
    study = switchback([0] * 5 + [1], {"count": 48, "spell": 2}, model=GUESSES)
    plan = quick(study.change(units={"covariates": ["city"]})).to_dict()
    assert any("one cluster holds 83%" in each for each in plan["warnings"])
    assert not any("strata" in each for each in plan["warnings"])
    assert any("not adjusted for city" in each for each in plan["notes"])


@pytest.mark.parametrize(
    ("periods", "tables", "cause"),
    [
        ({"spell": 24}, {}, "no cluster would ever switch"),
        ({"spell": 12}, {}, "only 2 spells.*confounded with time"),
        ({"count": 3, "carry_over": 0}, {}, "only 3 spells.*confounded with time"),
        ({"carry_over": 24}, {}, "no treatment has had its full effect"),
        ({"before": 2}, {}, "begins with its first period"),
        ({"carry_over": 0}, {"model": {"carried_over": 0.3}}, "carry_over of 1 or more"),
        ({}, {"effects": [EFFECT | {"kind": "direct"}]}, "shows no direct effect"),
        ({}, {"design": {"saturations": [0, 0.5]}}, "two arms"),
        ({"spell": 2}, {"analysis": {"estimator": "hajek"}}, "treatment that never changes"),
        ({"spell": 2}, {"analysis": {"variance": "neyman"}}, "Leave the variance out"),
    ],
)
def test_it_refuses_with_the_cause(periods, tables, cause):
    with pytest.raises(planner.PlannerError, match=cause):
        quick(switchback([0], {"count": 24} | periods, **tables))


def on_borders_alone(zones):
    """Give the mean estimate of an effect of 1 on the half of the units that touch another zone."""
    ties = [(4 * zone, 4 * ((zone + 1) % zones) + 1) for zone in range(zones)]
    periods = {"count": 80, "spell": 1, "carry_over": 0}
    design = {"first_stage": "bernoulli"}
    study = switchback(np.arange(4 * zones) // 4, periods, ties=ties, design=design)
    procedure = procedure_for(study, "spells")
    draws = procedure.experiment.design.draw(simulated(np.random.default_rng(0), 200))
    outcomes = draws.condition * np.tile([1.0, 1, 0, 0], zones * 80)
    weighting = procedure.estimator.weigh(draws)
    estimates = weighting.estimates(outcomes[:, None])
    doubts = diagnostics.doubts(procedure, weighting, 2 + outcomes, np.full((200, 1), np.inf))
    raised = [doubt for doubt, in_draws in doubts.items() if in_draws.all()]
    return estimates.mean(), [each.code for each in (*procedure.estimator.notices(), *raised)]


def test_units_on_a_border_count_as_much_as_others_or_else_it_warns():
    """Plain period terms would give 0.35 for four zones."""
    assert on_borders_alone(4) == (pytest.approx(0.5, abs=0.02), [])
    assert on_borders_alone(3)[1] == ["borders_count_less", "borders_seldom_compared"]


def test_the_coverage_of_a_binary_outcome_is_that_of_its_simulated_intervals():
    """Its integrated noise decays otherwise than theirs, and would put the coverage too low."""
    guesses = {"outcome": "binary", "mean": 0.3, "direct": 0.1, "unit_autocorrelation": 0.6}
    periods = {"count": 60, "spell": 4, "carry_over": 2}
    study = switchback(range(7), periods, model=GUESSES | guesses)
    procedure = procedure_for(study, "spells")
    (forecast,) = predict([procedure], proposed(study)[0].model, (0,), 3000, intervals=True)
    assert_allclose(forecast.coverage, forecast.verdicts.covers.mean(axis=0))
    assert forecast.coverage.min() > 0.92
