"""What a plan warns of and reports, at the edge of each threshold."""

from dataclasses import replace
from types import SimpleNamespace

import networkx as nx
import numpy as np
import pytest

from planner.designs.experiment import Survey
from planner.designs.two_stage.first_stage import ListedArms
from planner.effects.estimand import Estimand
from planner.exposures.shapes import SHAPES
from planner.forecast.design_notices import design_notices
from planner.optimization import plan_notices, summaries, tournament
from planner.optimization.evaluation import Evaluation, Strategy
from planner.optimization.problem import EVERYONE
from planner.optimization.proposers.on_partition import INDIVIDUALS
from planner.optimization.solver import Proof
from planner.optimization.unlisted_shapes import begin_unlisted_coverage
from planner.records.level import USUAL
from planner.records.plan import EffectForecast
from tests.helpers import TRIAL
from tests.optimization.hand_made import QUICK, built, problem_with, tried, villages_of


def warnings_of(problem, candidate):
    notices = plan_notices.design_warnings(candidate.on(problem.population))
    return {notice.code: dict(notice.values) for notice in notices}


def constrained(problem, allocations):
    candidate, count = built(problem), len(allocations)
    first = ListedArms(candidate.arms.stratum, np.array(allocations), np.full(count, 1 / count), 2)
    return replace(candidate, design=replace(candidate.design, first=first))


def notices_of(problem, candidate):
    estimand = Estimand(problem.effects[0], candidate.on(problem.population))
    return {notice.code: dict(notice.values) for notice in design_notices(estimand)}


@pytest.mark.parametrize(
    ("sizes", "warned"),
    [
        ([7] + [3] * 6, True),
        ([6] + [3] * 6, False),
        ([50] + [3] * 5, True),
        ([7, 3, 3, 3], True),
        ([6, 3, 3, 3], False),
        ([8] + [1] * 42, True),
        ([7] + [1] * 43, False),
    ],
)
def test_a_cluster_dominates_if_it_is_large_and_far_larger_than_the_others(sizes, warned):
    problem = problem_with(sizes)
    share = pytest.approx(sizes[0] / sum(sizes))
    expected = {"dominant_cluster": {"share": share, "effect": None}} if warned else {}
    assert notices_of(problem, built(problem)) == expected


def test_a_cluster_can_dominate_a_subgroup_alone():
    problem = problem_with([4] * 8)
    subgroup = (np.arange(32) < 4) | (np.arange(32) % 4 == 0)
    narrowed = replace(problem, effects=(replace(problem.effects[0], subgroup=subgroup),))
    expected = {"share": pytest.approx(4 / 11), "effect": "rollout"}
    assert notices_of(narrowed, built(problem)) == {"dominant_cluster": expected}


def test_no_cluster_dominates_an_average_over_clusters():
    problem = problem_with([50] + [3] * 5)
    averaged = replace(problem, effects=(replace(problem.effects[0], average="clusters"),))
    assert notices_of(averaged, built(problem)) == {}


def test_strata_that_can_have_a_lone_cluster_in_an_arm_are_counted():
    strata = {"district": [0] * 3 + [1] * 4 + [2] * 5}
    problem = problem_with([1] * 12, strata, design=TRIAL | {"strata": "district"})
    assert warnings_of(problem, built(problem)) == {"thin_strata": {"thin": 1, "strata": 3}}
    assert warnings_of(problem, built(problem, bernoulli=True)) == {}


@pytest.mark.parametrize(("together", "pairs"), [(91, 1), (89, 0)])
def test_pairs_that_share_an_arm_nine_times_in_ten_are_counted(together, pairs):
    """The last two clusters, beyond the first block, agree in so many of 100 allocations."""
    allocations = np.random.default_rng(0).integers(2, size=(100, 260))
    allocations[:, -1] = allocations[:, -2] ^ (np.arange(100) >= together)
    allocations[:, :2] = 0  # These two always agree, but not because they are bound together.
    problem = problem_with([1] * 260)
    expected = {"inseparable_pairs": {"pairs": 1}} if pairs else {}
    assert warnings_of(problem, constrained(problem, allocations)) == expected
    fewer = warnings_of(problem, constrained(problem, allocations[1:]))
    assert fewer["few_allocations"] == {"accepted": 99}


def test_a_chosen_frame_is_warned_of():
    problem = problem_with([2] * 8)
    survey = Survey(enrolled=np.arange(16) < 14, frame=np.arange(16) % 2 == 0)
    warned = notices_of(problem, replace(built(problem), survey=survey))
    assert warned == {"only_cores": {"measured": 7, "sampled": False}}


@pytest.mark.parametrize(
    ("figures", "expected"),
    [
        ({"coverage": 0.93, "failures": 0.02, "width": [1, np.nan]}, []),
        ({"coverage": 0.929}, [("coverage_below_floor", 0.929, 0.93, USUAL)]),
        ({"failures": 0.03}, [("draws_fail", 0.03)]),
        ({"width": np.nan, "coverage": 0}, [("plan_without_interval", False)]),
        ({"width": np.nan, "gives_interval": False}, [("plan_without_interval", True)]),
    ],
)
def test_the_warnings_from_a_forecast(figures, expected):
    notices = plan_notices.forecast_warnings(tried(**figures), 0.93)
    assert [(each.code, *list(each.values.values())[1:]) for each in notices] == expected
    assert all(each.values["effect"] == "effect" for each in notices)


def test_unlisted_shapes_are_named_below_ninety_percent():
    effects = [
        SimpleNamespace(name="a", unlisted_coverage={"any": 0.9, "count": 0.899, "convex": None}),
        SimpleNamespace(name="b", unlisted_coverage={"any": 0.95}),
    ]
    (warning,) = plan_notices.unlisted_warnings(effects)
    assert warning.values == {"effect": "a", "coverage": {"count": 0.899}}


def test_an_interval_far_wider_than_its_error_is_noted_unless_a_stated_bound_explains_it():
    def effect(name, width, bound=None):
        return SimpleNamespace(name=name, interval_width=width, rmse=0.5, max_spillover=bound)

    effects = [effect("a", 2.74), effect("b", 2.75), effect("c", None), effect("d", 9, bound=1)]
    (note,) = plan_notices.width_notes(effects)
    assert note.values == {"effect": "b", "times": pytest.approx(2.75 / 1.96, abs=1e-4)}


def test_the_summary_of_a_design():
    """Of a ring of 24 in six villages, 12 units each have one tie of two that leaves."""
    problem = problem_with([2, 3, 4, 4, 5, 6], network=nx.cycle_graph(24))
    survey = np.array([[2, EVERYONE], [EVERYONE, 1]])
    summary = summaries.design_summary(problem, built(problem, shares=[0.75, 0.25], survey=survey))
    assert (summary.cluster_sizes, summary.cut_share) == ((2, 4, 6), 0.25)
    assert (summary.arm_clusters, summary.treated) == ((4.5, 1.5), 6)
    assert (summary.measured_untreated, summary.measured_treated) == ((2, None), (None, 1))
    assert (summary.measure, summary.measured) == ("sample_by_arm", 4.5 * 2 + 1.5)
    apart = summaries.design_summary(problem, built(problem, (0.5,), partition=INDIVIDUALS))
    assert (apart.randomizes, apart.first_stage, apart.cut_share) == ("individuals", "none", None)


def test_the_least_cut_bounds_the_bias_under_the_largest_spillover():
    problem = problem_with([5] * 4, model={"spillover": [0.2, -0.5]})
    bound = summaries.cut_bound(problem, Proof("node_limit", 8, 4))
    assert (bound.cut_share, bound.bias, bound.solver.gap) == (0.2, 0.1, 0.5)


def test_a_frontier_point_is_the_weighted_root_mean_in_the_worst_scenario():
    problem = problem_with([2] * 8)
    effects = (
        tried([1, 31], bias=[0, 3], weight=3),
        tried([1, 1.75], bias=[1, 1.5], scale=0.5, estimator="regression"),
    )
    point = summaries.frontier_point(problem, Strategy(built(problem), effects))
    assert (point.bias, point.std_error, point.rmse) == (3, 4, 5)
    assert (point.clusters, point.estimator) == (8, "hajek and regression")


def test_each_estimator_keeps_its_best_among_similar_cluster_counts():
    """The powers of 1.5 nearest to 10 and 13 are the same, and that to 14 is the next."""
    problem = problem_with([2] * 20, limits={"min_clusters": 10})

    def screened(count, hajek, difference):
        partition = replace(villages_of(problem), cluster=np.arange(40) % count)
        methods = (tried(hajek), tried(difference, estimator="difference"))
        return Evaluation(built(problem, partition=partition), (methods,))

    rows = [screened(9, 0, 0), screened(10, 1, 4), screened(13, 4, 1), screened(14, 9, 9)]
    assert [(p.estimator, p.clusters, p.rmse) for p in summaries.by_clusters(problem, rows)] == [
        ("difference", 13, 1),
        ("difference", 14, 3),
        ("hajek", 10, 1),
        ("hajek", 14, 3),
    ]


@pytest.mark.parametrize(
    ("tied", "spillover", "design_based", "checked"),
    [
        (True, [0.1, -0.5], True, True),
        (True, 0, True, False),
        (False, 0.5, True, False),
        (False, -0.5, False, True),
    ],
)
def test_unlisted_shapes_are_forecast_at_the_strongest_spillover_where_shape_can_matter(
    monkeypatch, tied, spillover, design_based, checked
):
    requests = []

    def evaluate(problem, request):
        scenarios = problem.model.scenarios
        requests.append((request.draws, {(s.shape, s.spillover) for s in scenarios}))
        return Evaluation(request.entry.candidate, ((tried(coverage=[0.5] * len(scenarios)),),) * 2)

    monkeypatch.setattr(tournament, "evaluate", evaluate)
    network = {"network": nx.cycle_graph(16)} if tied else {}
    problem = problem_with(
        [2] * 8, model={"spillover": spillover, "shape": ["linear", "concave"]}, **network
    )
    strategy = Strategy(
        built(problem), (tried(validity="design" if design_based else "model"),) * 2
    )
    records = tuple(EffectForecast.model_construct(coverage=coverage) for coverage in (0.9, None))
    first, second = begin_unlisted_coverage(problem, QUICK, strategy, records)()
    shapes = set(SHAPES) - {"linear", "concave"} if checked else set()
    assert requests == ([(300 // 8, {(shape, -0.5) for shape in shapes})] if checked else [])
    assert (set(first.unlisted_coverage), second.unlisted_coverage) == (shapes, {})
