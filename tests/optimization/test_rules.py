"""Each rule of choice, on forecasts whose figures are stated."""

from dataclasses import replace

import numpy as np
import pytest

from planner.optimization import rules
from planner.optimization.evaluation import Evaluation
from planner.optimization.rules import Qualifier, Standing
from tests.optimization.hand_made import evaluation, named, strategy, tried


def estimators(methods):
    return [each.method.estimator for each in methods]


def order(standings):
    return "".join(each.evaluation.candidate.name for each in standings)


def test_the_objective_adds_the_effects_up_before_it_takes_the_worst_scenario():
    both = strategy(tried([1.0, 4.0], weight=2), tried([3.0, 0.25], scale=0.5))
    assert rules.errors(both).tolist() == [2 + 12, 8 + 1]
    assert rules.objective(both) == 14


def test_widths_are_squared_scaled_and_weighted():
    both = strategy(tried(width=[1.0, 3.0], weight=2), tried(width=1.0, scale=0.5))
    assert rules.squared_width(both) == 2 * 9 + 4
    assert rules.squared_width(strategy(tried(width=np.nan))) > 1e300


def test_the_detectable_effect_is_the_largest_of_any_effect_and_scenario():
    assert rules.detectable(strategy(tried(mde=[0.2, 0.5]), tried(mde=[0.4, 0.1]))) == 0.5
    assert rules.detectable(strategy(tried(mde=0.2), tried(mde=np.nan))) == np.inf


def test_a_strategy_is_as_good_as_its_worst_effect():
    both = strategy(tried(coverage=[0.97, 0.9], left_out=2), tried(design_based=False, left_out=3))
    assert (both.coverage, both.left_out, both.design_based) == (0.9, 5, False)


def test_a_tier_admits_methods_by_their_assumptions_and_their_failures():
    methods = [
        tried(4, estimator="sound", failures=0.02),
        tried(1, estimator="failing", failures=0.021),
        tried(3, estimator="model", design_based=False),
        tried(2, estimator="stated", design_based=False, stated="stated"),
    ]
    assert estimators(rules.admissible(methods, "design_based")) == ["stated", "sound"]
    assert estimators(rules.admissible(methods, "any")) == ["stated", "model", "sound", "failing"]


@pytest.mark.parametrize(("gain", "first"), [(1e-12, "listed"), (1e-6, "better")])
def test_errors_that_differ_by_rounding_keep_their_order(gain, first):
    methods = [tried(2, estimator="listed"), tried(2 - gain, estimator="better")]
    assert estimators(rules.admissible(methods, "any"))[0] == first


def test_a_shortlist_is_cut_by_count_and_by_error():
    four = evaluation(*(tried(e, estimator=f"m{e}") for e in (5, 2, 3, 4)))

    def listed(*limits):
        return [method.estimator for method in rules.shortlist(four, "any", *limits)[0]]

    assert listed(3) == ["m2", "m3", "m4"]
    assert listed(3, 1.5) == ["m2", "m3"]


@pytest.mark.parametrize(
    ("error", "width", "chosen"),
    [
        (1.02, 0.9, "second"),
        (1.021, 0.9, "first"),
        (1.01, 1.1, "first"),
        (1.01, 1 - 1e-12, "first"),
        (1.01, 1 - 1e-6, "second"),
        (1.01, np.nan, "first"),
    ],
)
def test_methods_within_two_percent_tie_and_the_narrower_wins(error, width, chosen):
    methods = [tried(1, estimator="first"), tried(error, estimator="second", width=width)]
    assert rules.best_method(methods).method.estimator == chosen


def test_the_floor_comes_before_the_error_and_a_design_before_a_model():
    three = evaluation(
        tried(1, estimator="short", coverage=0.8),
        tried(2, estimator="model", coverage=0.96, design_based=False),
        tried(3, estimator="design", coverage=0.93),
    )

    def best(*floor, **preference):
        return estimators(rules.best_strategy(three, "any", *floor, **preference).effects)[0]

    assert (best(), best(0.93)) == ("short", "model")
    assert best(0.93, prefer_design=True) == "design"
    assert best(0.94, prefer_design=True) == "model"
    assert rules.best_strategy(three, "design_based", 0.94) is None


def test_a_strategy_needs_a_method_for_every_effect():
    assert rules.best_strategy(Evaluation(named(), ((tried(),), ())), "any") is None


def test_candidates_are_ranked_by_units_left_out_and_then_by_error():
    standings = rules.ranked(
        [
            evaluation(tried(1, left_out=1), name="a"),
            evaluation(tried(3), name="b"),
            evaluation(tried(0.5, design_based=False), name="c"),
            evaluation(tried(2), name="d"),
        ],
        "design_based",
    )
    assert order(standings) == "dba"
    assert [each.objective for each in standings] == [2, 3, 1]


def test_finalists_are_the_first_few_and_those_shown_if_within_thirty_percent():
    standings = [
        Standing(evaluation(name=name, shown=name.isupper()), error)
        for name, error in zip("abcDE", (1, 1.1, 1.2, 1.3, 1.31), strict=True)
    ]
    assert order(rules.finalists(standings, 2)) == "abD"
    assert order(rules.finalists(standings, 5)) == "abcD"


def test_the_second_ranking_orders_the_finalists_and_keeps_their_screening():
    a, b, c, d = (evaluation(tried(), name=name) for name in "abcd")
    again = [
        replace(a, by_effect=((tried(9),),)),
        replace(b, by_effect=((),)),
        replace(d, by_effect=((tried(8),),)),
    ]
    before = [Standing(each, error) for each, error in zip((a, b, c, d), range(1, 5), strict=True)]
    after = rules.reranked(before, again, "any")
    assert [(each.evaluation, each.objective) for each in after] == [(d, 8), (a, 9), (c, 3)]


def test_a_qualifier_pays_for_covering_in_proportion():
    checked = evaluation(tried(2, coverage=0.5), tried(3, estimator="covers"))
    standing = Standing(checked, 10)
    passed = rules.qualifier(standing, checked, "any", 0.93, prefer_design=False)
    assert (passed.objective, estimators(passed.strategy.effects)) == (15, ["covers"])
    assert rules.qualifier(standing, checked, "any", 0.96, prefer_design=False) is None


def test_checking_goes_on_while_a_near_tie_is_possible():
    qualifiers = [Qualifier(strategy(), 5), Qualifier(strategy(), 1)]
    assert rules.could_still_win(Standing(evaluation(), 1.02), qualifiers)
    assert not rules.could_still_win(Standing(evaluation(), 1.021), qualifiers)
    assert rules.could_still_win(Standing(evaluation(), 100), [])


@pytest.mark.parametrize(
    ("error", "figures", "name"),
    [
        (1.02, {"width": 0.9}, "second"),
        (1.021, {"width": 0.9}, "first"),
        (0.99, {"width": 1.1}, "first"),
        (0.9, {"width": 1.1}, "second"),
        (0.1, {"width": 0.1, "left_out": 1}, "first"),
    ],
)
def test_the_winner(error, figures, name):
    qualifiers = [
        Qualifier(strategy(tried(), name="first"), 1),
        Qualifier(strategy(tried(**figures), name="second"), error),
    ]
    assert rules.winner(qualifiers).candidate.name == name


def test_models_are_a_fallback_only_where_the_planner_chooses_estimators():
    assert rules.tiers(design_based=True, estimators_open=True) == ("design_based", "any")
    assert rules.tiers(design_based=True, estimators_open=False) == ("design_based",)
    assert rules.tiers(design_based=False, estimators_open=True) == ("any",)


@pytest.mark.parametrize(("coverage", "name"), [(0.891, "lean"), (0.889, "covering")])
def test_below_the_floor_coverage_counts_in_steps_of_two_points(coverage, name):
    checked = [
        evaluation(tried(2, coverage=0.905), name="covering"),
        evaluation(tried(1, coverage=coverage), name="lean"),
    ]
    assert rules.best_below_floor(checked, 0.93, prefer_design=True).candidate.name == name


@pytest.mark.parametrize(
    ("coverage", "prefer", "design_based"),
    [(0.5, True, True), (0.5, False, False), (0, True, False)],
)
def test_a_design_based_method_is_preferred_while_it_covers_at_all(coverage, prefer, design_based):
    both = evaluation(tried(2, coverage=coverage), tried(1, coverage=coverage, design_based=False))
    assert rules.best_below_floor([both], 0.93, prefer_design=prefer).design_based == design_based


def test_nothing_wins_among_nothing():
    assert rules.winner([]) is None
    assert rules.best_below_floor([evaluation()], 0.93, prefer_design=True) is None


def test_a_replacement_need_not_cover_more_than_the_incumbent():
    assert rules.floor_to_replace(strategy(tried(coverage=0.95)), 0.93) == 0.93
    assert rules.floor_to_replace(strategy(tried(coverage=0.8)), 0.93) == 0.8


@pytest.mark.parametrize(
    ("figures", "kind", "prefer", "close"),
    [
        ({"error": 1.099, "coverage": 0.921}, "own", True, True),
        ({"error": 1.1}, "own", True, False),
        ({"coverage": 0.919}, "own", True, False),
        ({"left_out": 1}, "own", True, False),
        ({"design_based": False}, "own", True, False),
        ({"design_based": False}, "own", False, True),
        ({}, "metis", True, False),
    ],
)
def test_own_groups_earn_a_full_forecast_when_they_are_close(figures, kind, prefer, close):
    rival = strategy(tried(**figures), kind=kind)
    assert rules.may_overtake(rival, strategy(tried()), 0.93, prefer_design=prefer) == close


@pytest.mark.parametrize(
    ("error", "coverage", "ahead"), [(0.99, 0.93, True), (1, 0.95, False), (0.5, 0.929, False)]
)
def test_own_groups_overtake_with_less_error_and_full_coverage(error, coverage, ahead):
    rival = strategy(tried(error, coverage=coverage))
    assert rules.overtakes(rival, strategy(tried()), 0.93) == ahead
