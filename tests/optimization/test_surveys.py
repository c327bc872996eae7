"""Whom the planner measures when it cannot measure everyone."""

import networkx as nx
import numpy as np
import pandas as pd
import pytest

import planner
from planner.optimization.limits import bill_of
from planner.optimization.proposers import surveys
from tests.helpers import GLOBAL, TRIAL, quick, village_study, villages
from tests.optimization.hand_made import QUICK, built, problem_with

VILLAGE = {"clusters": "village"}
AMONG_FEW = [GLOBAL[0] | {"subgroup": "few"}]
FEW = np.arange(400) % 5 == 0


def proposed(effects=GLOBAL, most=100, design=VILLAGE, **tables):
    limits = {"max_measured": most}
    problem = problem_with(
        [20] * 20, {"few": FEW}, effects=effects, design=design, limits=limits, **tables
    )
    found = list(surveys.SurveyChoices().propose(problem, [built(problem)], QUICK))
    assert [bill_of(problem, each).measured for each in found] == pytest.approx([most] * len(found))
    return found


def kinds(candidates):
    return [
        "core" if each.measures_cores else "random" if each.survey.classes is None else "weighted"
        for each in candidates
    ]


def test_cores_are_the_deepest_units_and_each_cluster_gives_its_share():
    problem = problem_with([4, 8, 4], network=nx.cycle_graph(16))
    chosen = surveys.core(built(problem).on(problem.population), 8, np.random.default_rng(0))
    assert np.add.reduceat(chosen.astype(int), [0, 4, 12]).tolist() == [2, 4, 2]
    assert not chosen[[0, 3, 4, 11, 12, 15]].any()


@pytest.mark.parametrize(
    ("measure", "most", "expected"),
    [
        (None, 100, ["weighted", "random"]),
        ("weighted", 100, ["weighted"]),
        ("core", 100, ["core"]),
        ("random", 100, ["random"]),
        (None, 400, ["random"]),
    ],
)
def test_every_survey_has_the_same_size_and_cores_must_be_asked_for(measure, most, expected):
    design = VILLAGE | {"measure": measure}
    assert kinds(proposed(AMONG_FEW, most, design, network=nx.cycle_graph(400))) == expected


def test_weighting_is_not_offered_where_all_count_alike_or_a_test_would_lose_by_it():
    assert kinds(proposed()) == ["random"]
    assert kinds(proposed(AMONG_FEW, spillover_test={})) == ["random"]


def test_a_subgroup_is_sampled_at_a_far_higher_rate():
    classes = proposed(AMONG_FEW)[0].survey.classes
    # Its weight is five times the average, which is 12.5 times the least priority: 2^(7 / 2).
    assert set(classes[FEW, 1, 1, 0]) == {7}
    assert set(classes[~FEW, 1, 1, 0]) == {0}


@pytest.fixture(scope="module")
def plan():
    units = {"data": villages(30, 20).assign(few=np.arange(600) % 4 == 0)}
    limits = {"max_measured": 150}
    return quick(
        village_study(
            30, 20, tied=True, units=units, effects=AMONG_FEW, design=TRIAL, limits=limits
        )
    )


def test_the_weighted_survey_wins_and_keeps_the_estimand(plan):
    (simple,) = (each for each in plan.alternatives if "a random sample" in each.name)
    assert plan.design.measure == "weighted"
    assert simple.relative_mse > 1.3
    assert (plan.effects[0].validity, plan.effects[0].meaning) == (
        "design",
        simple.effects[0].meaning,
    )
    assert any("a quarter of the weighted sample" in note for note in plan.notes)


def test_the_usual_designs_keep_their_names_under_a_weighted_survey():
    units = {"data": villages(12, 8).assign(few=np.arange(96) % 4 == 0)}
    design = VILLAGE | {"measure": "weighted"}
    tables = {"effects": AMONG_FEW, "design": design, "limits": {"max_measured": 48}}
    plan = quick(village_study(12, 8, tied=True, units=units, **tables))
    assert "individual randomization" in [each.short_name for each in plan.alternatives]


def test_the_schedule_carries_the_weights_and_a_saved_plan_draws_the_same(plan, tmp_path):
    plan.save(tmp_path / "plan")
    table = planner.randomize(planner.load_plan(tmp_path / "plan"), "s").to_frame()
    pd.testing.assert_frame_equal(table, planner.randomize(plan, "s").to_frame())
    by_class = table.groupby("survey_class")
    assert table["measured"].sum() == 150
    assert by_class.ngroups > 2
    rate = by_class["measured"].transform("mean")
    assert table["sampling_weight"].tolist() == pytest.approx((table["measured"] / rate).tolist())
    assert (by_class["reserve"].max() == by_class.size() - by_class["measured"].sum()).all()


def test_the_summaries_of_a_weighted_sample_are_of_everyone(plan):
    schedule = planner.randomize(plan, "s")
    endline = pd.DataFrame({"id": range(600), "y": 8.0 * (np.arange(600) % 4 == 0)})
    endline["y"] += np.random.default_rng(0).normal(0, 0.1, 600)
    found = planner.analyze(plan, schedule, endline, "y", sensitivity=False).to_dict()
    assert found["models"][0]["mean"] < 3  # It is 2 in all, and over 5 in the sample.


def test_the_analysis_is_the_same_without_the_seed_and_tests_take_a_part_of_the_sample(plan):
    schedule = planner.randomize(plan, "s")
    endline = planner.simulate_endline(plan, schedule)
    bare = planner.Schedule.from_frame(plan, schedule.to_frame()[["id", "treated"]], "treated")
    official, recovered = (
        planner.analyze(plan, each, endline, "outcome", sensitivity=False).effects[0]
        for each in (schedule, bare)
    )
    assert recovered.estimate == pytest.approx(official.estimate)
    tested = planner.analyze(plan, schedule, endline, "outcome", sensitivity=False, fisher=99)
    assert "same chance of being kept" in tested.report()
