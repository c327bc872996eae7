"""How one effect's estimator and variance are settled, on forecasts whose figures are stated."""

from dataclasses import replace

import numpy as np
import pytest

from planner.optimization import method_rules
from planner.optimization.method_rules import Demands
from planner.optimization.settlement import settle_effect
from tests.optimization.hand_made import tried

FLOOR = 0.93
UNSTATED = Demands.of(FLOOR, None)


def estimators(methods):
    return [each.method.estimator for each in methods]


def settled(methods, design_based=None, forms=None):
    """Give the chosen forecast, and the methods whose intervals were forecast, in order."""
    checked = []

    def check(asked):
        checked.extend(asked)
        known = {each.method: each for each in forms or methods}
        return [known[method] for method in asked]

    chosen, _ = settle_effect(methods, check, Demands.of(FLOOR, design_based))
    return chosen, checked


def ladder(design, assumption, **of_model):
    return [
        tried(design, estimator="design"),
        tried(assumption, estimator="cuped", validity="assumption"),
        tried(1, estimator="regression", validity="model", **of_model),
    ]


@pytest.mark.parametrize(
    ("errors", "design_based", "chosen"),
    [
        ((1.5, 1.2), None, "design"),
        ((1.51, 1.5), None, "cuped"),
        ((1.51, 1.51), None, "regression"),
        ((100, 1.2), True, "design"),
        ((1.1, 1.05), False, "regression"),
    ],
)
def test_the_strongest_validity_within_the_tolerance_is_taken(errors, design_based, chosen):
    assert settled(ladder(*errors), design_based)[0].method.estimator == chosen


def test_a_method_that_does_not_cover_sets_no_standard():
    assert settled(ladder(1.7, 1.2))[0].method.estimator == "cuped"
    assert settled(ladder(1.7, 1.2, coverage=0.8))[0].method.estimator == "design"


def test_only_the_intervals_that_can_matter_are_forecast():
    assert [each.estimator for each in settled(ladder(1.4, 1.2))[1]] == ["design"]
    assert [each.estimator for each in settled(ladder(1.7, 1.2))[1]] == ["cuped", "regression"]
    assert [each.estimator for each in settled(ladder(9, 9, bias=0.8))[1]] == ["design"]


def test_the_strongest_is_kept_on_request_even_if_it_falls_short():
    methods = [tried(2, coverage=0.8), tried(1, estimator="regression", validity="model")]
    assert settled(methods)[0].validity == "model"
    assert settled(methods, design_based=True)[0].validity == "design"


def test_if_nothing_covers_the_best_coverage_is_taken():
    methods = [tried(1, estimator="lean", coverage=0.8), tried(2, estimator="near", coverage=0.9)]
    assert settled(methods)[0].method.estimator == "near"


def test_an_interval_that_seldom_covers_is_no_better_than_none():
    methods = [tried(1, estimator="lean", coverage=0), tried(2, estimator="near", coverage=0.69)]
    assert settled(methods)[0].method.estimator == "lean"


@pytest.mark.parametrize(("coverage", "chosen"), [(0.95, "adjusted"), (0.8, "plain")])
def test_adjusting_comes_before_the_error_but_not_before_coverage(coverage, chosen):
    methods = [
        tried(1, estimator="plain"),
        tried(1.2, estimator="adjusted", adjusts=True, coverage=coverage),
    ]
    assert settled(methods)[0].method.estimator == chosen


def test_failing_and_biased_methods_are_passed_over_while_another_is_left():
    methods = [
        tried(4, estimator="sound", failures=0.02),
        tried(1, estimator="failing", failures=0.021),
        tried(2, estimator="biased", bias=1.0),
    ]
    assert estimators(method_rules.sound(methods, UNSTATED)) == ["sound"]
    assert estimators(method_rules.sound(methods[1:], UNSTATED)) == ["biased"]
    assert estimators(method_rules.sound(methods[1:2], UNSTATED)) == ["failing"]


@pytest.mark.parametrize(
    ("estimator", "its_bias", "validity", "kept"),
    [
        ("assisted", 1.0, "assumption", True),
        ("assisted", 0.9, "assumption", False),
        ("assisted", 1.0, "design", False),
        ("regression", 1.0, "assumption", False),
    ],
)
def test_a_weighted_method_does_not_give_way_to_one_as_biased_and_noisier(
    estimator, its_bias, validity, kept
):
    precise = tried(2, estimator=estimator, bias=1.0, validity="assumption")
    noisy = tried(9, bias=its_bias, validity=validity)
    assert (precise in method_rules.sound([precise, noisy], UNSTATED)) == kept


def test_a_bias_that_the_interval_allows_for_is_no_fault():
    biased = tried(2, bias=1.0)
    bounded = replace(biased, method=replace(biased.method, max_spillover=0.1))
    assert method_rules.too_biased(biased, UNSTATED)
    assert not method_rules.too_biased(bounded, UNSTATED)


@pytest.mark.parametrize(("error", "covers"), [(0.0101, True), (0.0099, False)])
def test_coverage_may_fall_short_by_two_simulation_errors(error, covers):
    assert tried(coverage=[0.95, 0.91], coverage_error=[0.5, error]).covers(FLOOR) == covers


@pytest.mark.parametrize(("gain", "first"), [(1e-12, "listed"), (1e-6, "better")])
def test_errors_that_differ_by_rounding_keep_their_order(gain, first):
    methods = [tried(2, estimator="listed"), tried(2 - gain, estimator="better")]
    assert estimators(method_rules.by_error(methods))[0] == first


@pytest.mark.parametrize(
    ("first", "second", "chosen"),
    [
        ({}, {"width": 0.97}, "second"),
        ({}, {"width": 0.99}, "first"),
        ({}, {"width": 0.5, "coverage": 0.9}, "first"),
        ({"width": np.nan, "coverage": 0}, {"width": 2}, "second"),
        ({"coverage": 0.9}, {"coverage": 0.9}, "last resort"),
    ],
)
def test_the_narrowest_variance_that_covers_is_taken(first, second, chosen):
    open_method = tried(variances=(("first", "second"), ("last resort",)))
    forms = [
        tried(variance="first", **first),
        tried(variance="second", **second),
        tried(variance="last resort", width=0.1),
    ]
    assert settled([open_method], forms=forms)[0].method.variance == chosen


@pytest.mark.parametrize(
    ("figures", "design_based", "passed_over"),
    [
        ({"estimator": "cuped"}, None, True),
        ({"estimator": "cuped", "bias": 0.25}, None, False),
        ({"estimator": "cuped"}, False, False),
        ({"estimator": "cuped", "stated": "cuped"}, None, False),
        ({"estimator": "assisted"}, None, False),
    ],
)
def test_unasked_a_method_that_ignores_spillover_must_bear_twice_the_guess(
    figures, design_based, passed_over
):
    biased = tried(**{"bias": 0.35, "validity": "assumption"} | figures)
    assert method_rules.too_biased(biased, Demands.of(FLOOR, design_based)) == passed_over


@pytest.mark.parametrize(
    ("bias", "truth", "design_based", "passed_over"),
    [
        (0.2, 1.0, None, False),  # The study detects 2.8 times the effect, and 0.56 sd is borne.
        (0.2, -0.8, None, True),
        (0.2, 0.8, False, False),
        (0.11, 0.0, None, False),  # Five times is the most,
        (0.13, 0.0, None, True),
        (0.35, 10.0, None, True),  # and twice the least.
        ([0.2, 0.1], [1.0, 0.1], None, False),
    ],
)
def test_with_no_guess_it_must_bear_the_spillover_of_an_effect_that_can_be_detected(
    bias, truth, design_based, passed_over
):
    biased = tried(
        estimator="cuped", validity="assumption", bias=bias, truth=truth, spillover_stated=False
    )
    assert method_rules.too_biased(biased, Demands.of(FLOOR, design_based)) == passed_over


@pytest.mark.parametrize(("bias", "chosen"), [(0.2, "cuped"), (0.35, "regression")])
def test_leaving_out_the_covariates_is_no_way_to_bear_a_bias(bias, chosen):
    methods = [
        tried(1, estimator="cuped", validity="assumption", adjusts=True, bias=bias),
        tried(1.6, estimator="difference", validity="assumption", bias=bias),
        tried(1.2, estimator="regression", validity="model", adjusts=True),
    ]
    assert not method_rules.too_biased(methods[1], Demands.of(FLOOR, None))
    assert settled(methods)[0].method.estimator == chosen


def test_a_method_without_covariates_is_kept_if_it_really_is_less_biased():
    methods = [
        tried(1, estimator="cuped", validity="assumption", adjusts=True, bias=0.7),
        tried(1.05, estimator="difference", validity="assumption"),
        tried(9, estimator="hajek"),
    ]
    assert settled(methods)[0].method.estimator == "difference"


@pytest.mark.parametrize(("coverage", "chosen"), [(0.925, "first"), (0.935, "second")])
def test_a_narrower_variance_gets_no_benefit_of_the_doubt(coverage, chosen):
    forms = [
        tried(variance="first"),
        tried(variance="second", width=0.8, coverage=coverage, coverage_error=0.01),
    ]
    assert forms[1].covers(FLOOR)
    open_method = tried(variances=(("first", "second"),))
    assert settled([open_method], forms=forms)[0].method.variance == chosen


@pytest.mark.parametrize(("error", "chosen"), [(0.9, "baseline"), (1.1, "difference")])
def test_noise_that_hides_a_bias_does_not_beat_a_method_with_less_of_both(error, chosen):
    no_interval = tried(error, estimator="baseline", validity="model", coverage=0.0)
    biased = tried(1, estimator="difference", validity="model", coverage=0.8, bias=0.75)
    assert settled([no_interval, biased])[0].method.estimator == chosen


@pytest.mark.parametrize(
    ("its_error", "its_coverage", "chosen"),
    [(8, 0.90, "hajek"), (3, 0.90, "horvitz_thompson"), (8, 0.915, "horvitz_thompson")],
)
def test_a_far_noisier_method_is_not_taken_for_luck_in_coverage(its_error, its_coverage, chosen):
    methods = [
        tried(1, estimator="hajek", coverage=0.885, coverage_error=0.02),
        tried(its_error, estimator="horvitz_thompson", coverage=its_coverage, coverage_error=0.02),
    ]
    assert settled(methods)[0].method.estimator == chosen
