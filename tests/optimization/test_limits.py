"""Limits, and the search over budgets, on 20 villages of 10."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import stats

import planner
from planner.optimization import budget, rivals, tournament
from planner.optimization.evaluation import Evaluation, Strategy
from planner.optimization.limits import bill_of, breach
from planner.optimization.proposers.on_partition import INDIVIDUALS
from planner.reports.notices import word, word_all
from tests.helpers import TRIAL, quick
from tests.optimization.hand_made import QUICK, built, problem_with, study_of, tried

COSTS = {"cluster": 100, "treated": 2, "measured": 1}
VILLAGES = [10] * 20
REPORTED = np.array([[0.1, 0.1], [0.2, 0.7]])  # Draws x scenarios: at worst, a variance of 0.25.


@pytest.mark.parametrize(
    ("key", "enough", "too_tight", "why"),
    [
        ("max_cluster_share", 0.05, 0.049, "its largest cluster holds 5.0% of the units"),
        ("min_clusters", 20, 21, "it has 20 clusters"),
        ("max_arms", 3, 2, "it has 3 arms"),
        ("max_treated_share", 0.5, 0.499, "it treats 50.0% of the eligible units"),
        ("max_measured", 200, 199, "it measures 200 units"),
        ("budget", 20 * 100 + 100 * 2 + 200, 2399, "it can cost 2,400"),
    ],
)
def test_each_limit_may_be_reached_but_not_passed(key, enough, too_tight, why):
    candidate = built(problem_with(VILLAGES), (0.0, 0.5, 1.0), [0.25, 0.5, 0.25])
    assert breach(problem_with(VILLAGES, costs=COSTS, limits={key: enough}), candidate) is None
    broken = breach(problem_with(VILLAGES, costs=COSTS, limits={key: too_tight}), candidate)
    assert (word(broken), broken.key) == (f"{why} (limits.{key})", f"limits.{key}")


def test_default_limits_bind_no_candidate():
    few = problem_with([10] * 8)
    assert breach(few, built(few, (0.0, 0.2, 0.5, 1.0))) is None


@pytest.mark.parametrize(("fewest", "met"), [(200, True), (201, False)])
def test_individuals_count_as_clusters(fewest, met):
    problem = problem_with(VILLAGES, limits={"min_clusters": fewest, "max_cluster_share": 0.01})
    assert (breach(problem, built(problem, (0.5,), partition=INDIVIDUALS)) is None) == met


def test_the_refusal_names_the_stated_limits_and_why_a_design_broke_them():
    limits = {"max_treated_share": 0.2, "min_coverage": 0.5, "max_arms": 2}
    with pytest.raises(planner.LimitError) as refusal:
        quick(study_of([2] * 8, design=TRIAL, limits=limits))
    assert type(refusal.value) is planner.LimitError
    assert str(refusal.value) == (
        "No design meets the limits (limits.max_arms, limits.max_treated_share). With your "
        "clusters: it treats 50.0% of the eligible units (limits.max_treated_share). Relax one of "
        "them."
    )


@pytest.fixture
def by_formula(monkeypatch):
    """Forecast that k0 untreated and k1 treated villages, m measured in all, detect
    sqrt(1 / k0 + 1 / k1) * sqrt(10 (k0 + k1) / m). Fewer than 14 villages do not cover.
    """

    def forecast(problem, candidate):
        counts = candidate.arms.chances[candidate.arms.sizes > 0].sum(axis=0)
        variance = (1 / counts).sum() * 10 * counts.sum() / bill_of(problem, candidate).measured
        each = tried(variance, mde=np.sqrt(variance), coverage=0.95 if counts.sum() > 13 else 0.9)
        each.forecast.as_reported = SimpleNamespace(std_error=REPORTED)
        return each

    def evaluate(problem, request):
        candidate = request.entry.candidate
        return Evaluation(candidate, ((forecast(problem, candidate),),))

    def start(costs=None, **limits):
        limits = {"min_clusters": 4} | limits
        problem = problem_with([10] * 40, costs=costs or {"cluster": 100}, limits=limits)
        first = budget.reallocated(problem, QUICK, Strategy(built(problem), ()), problem.limits)
        return problem, Strategy(first.candidate, (forecast(problem, first.candidate),))

    monkeypatch.setattr(tournament, "evaluate", evaluate)
    return start


def test_the_frontier_has_six_other_budgets_and_no_cost_twice(by_formula):
    problem, winner = by_formula(budget=2500)
    enrolled = [each.candidate.randomized for each in budget.frontier(problem, QUICK, winner)]
    assert enrolled == [25, 10, 15, 20, 31, 40]
    problem, winner = by_formula(budget=1000)
    enrolled = [each.candidate.randomized for each in budget.frontier(problem, QUICK, winner)]
    assert enrolled == [10, 4, 6, 8, 12, 16, 20]


@pytest.mark.parametrize(("target", "villages"), [(0.41, 24), (0.8, 14)])
def test_a_target_gets_the_fewest_villages_that_reach_it_and_cover(by_formula, target, villages):
    """24 villages detect 0.408, and 23 detect 0.417."""
    problem, winner = by_formula(target_mde=target)
    assert budget.meet_target(problem, QUICK, winner).candidate.randomized == villages


@pytest.mark.parametrize(
    ("limits", "remedy"),
    [
        ({"budget": 1600}, "the budget: 2,400 would suffice."),
        ({"max_treated_share": 0.1}, "limits.max_treated_share: 0.5 would suffice."),
        ({"max_measured": 100}, "limits.max_measured: 400 would suffice."),
        # 40 x 0.25 x (2.8 / 0.2)^2, with the t quantiles in place of 2.8.
        (
            {"budget": 1600, "target_mde": 0.2},
            "the number of clusters: about 1,965 like these would do, not 40.",
        ),
    ],
)
def test_a_target_out_of_reach_names_the_limit_that_binds(by_formula, limits, remedy):
    problem, winner = by_formula(**{"target_mde": 0.41} | limits)
    with pytest.raises(planner.LimitError) as refusal:
        budget.meet_target(problem, QUICK, winner)
    target, reached = problem.limits.target_mde, winner.effects[0].forecast.mde.max()
    assert str(refusal.value) == (
        f"limits.target_mde is {target}, but the best design detects {reached:.3g}. "
        f"The limit is {remedy}"
    )


def test_a_target_needs_an_interval():
    problem = problem_with(VILLAGES, limits={"target_mde": 0.3})
    with pytest.raises(planner.LimitError, match=r"^limits.target_mde needs an interval"):
        budget.meet_target(problem, QUICK, Strategy(built(problem), (tried(mde=np.nan),)))


@pytest.mark.parametrize(
    ("count", "variance", "target"), [(6, 0.1, 0.6), (40, 0.01, 0.1), (4, 1, 3)]
)
def test_the_clusters_needed_are_the_fewest_whose_t_test_has_the_power(count, variance, target):
    def detects(n):
        return (stats.t.ppf(0.975, n - 2) + stats.t.ppf(0.8, n - 2)) * np.sqrt(variance * count / n)

    fewest = next(n for n in range(count + 1, 1000) if detects(n) <= target)
    assert budget.count_for_target(count, 2, variance, target) in (fewest, fewest + 1)


@pytest.mark.parametrize(
    ("figures", "limits", "reasons"),
    [
        ({"error": 2.04, "coverage": 0.93}, {}, []),
        ({"error": 2.06}, {}, ["its mean squared error is 1.03 times the plan's"]),
        ({"coverage": 0.92}, {}, ["its 95% interval would cover 92% of the time"]),
        (
            {"validity": "model", "left_out": 3},
            {},
            ["it assumes a model", "it leaves 3 units out"],
        ),
        ({"error": 1.9}, {"target_mde": 1}, ["the plan reaches the target at less cost"]),
        ({"error": 2}, {"target_mde": 1}, []),
        ({}, {"min_clusters": 30}, ["it has 20 clusters (limits.min_clusters)"]),
    ],
)
def test_why_an_alternative_lost(figures, limits, reasons):
    problem = problem_with(VILLAGES, limits=limits)
    winner = Strategy(built(problem), (tried(2),))
    loser = replace(winner, effects=(tried(**figures),))
    assert list(word_all(rivals.reasons_it_lost(problem, loser, winner))) == reasons


@pytest.mark.parametrize(("bias", "expected"), [(0.1, []), (0.6, ["needs_exact_guess"])])
def test_a_rival_that_covers_only_if_the_guess_is_right_is_said_to(bias, expected):
    problem = problem_with(VILLAGES)
    winner = Strategy(built(problem), (tried(2, validity="model"),))
    fragile = tried(2, bias=bias, estimator="regression", validity="model")
    reasons = rivals.reasons_it_lost(problem, replace(winner, effects=(fragile,)), winner)
    assert [each.code for each in reasons] == expected


def test_the_frontier_keeps_the_saturations_and_shows_no_dearer_design_that_detects_less():
    effects = [{"name": "indirect", "kind": "indirect"}]
    problem = problem_with([8] * 20, effects=effects, costs={"treated": 5, "measured": 1})
    winner = tournament.settle_one(problem, QUICK, built(problem, (0.0, 0.3))).strategy
    points = budget.frontier(problem, QUICK, winner)
    assert len(points) > 2
    assert {each.candidate.arms.saturations for each in points} == {(0.0, 0.3)}
    cheap, dear = (Strategy(built(problem, (0.0, each)), (tried(mde=each),)) for each in (0.3, 0.6))
    assert budget._worth_their_cost(problem, [cheap, dear]) == [cheap]


def test_limits_judge_a_typed_in_design_and_shape_only_what_it_leaves_open():
    compare = [
        {"name": "halves", "saturations": [0, 1], "arm_shares": [0.5, 0.5]},
        {"name": "open", "saturations": [0, 1]},
        {"name": "too many", "saturations": [0, 0.2, 0.4, 0.6, 0.8, 0.9, 1]},
    ]
    plan = quick(study_of([2] * 12, limits={"max_treated_share": 0.25}, compare=compare))
    halves, left_open, too_many = plan.alternatives[-3:]
    assert (halves.design.arm_clusters, left_open.design.arm_clusters) == ((6, 6), (9, 3))
    assert halves.why.startswith("it treats 50.0%")
    assert (left_open.why, left_open.relative_mse) == ("it is about as good as the plan", 1)
    assert (too_many.design, too_many.why[:26]) == (None, "No design meets the limits")
