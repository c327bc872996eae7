"""What the planner picks unasked, on small studies whose outcomes are made here."""

import networkx as nx
import numpy as np
import pandas as pd
import pytest

import planner
from planner.optimization.evaluation import Entry, Request, evaluate
from tests.helpers import GLOBAL, PLAIN_NOISE, TRIAL, quick, village_study, villages
from tests.optimization.hand_made import built, problem_with

GUESSES = PLAIN_NOISE | {"direct": 0.3, "spillover": 0.2, "shape": "linear"}


def study_on(frame, units=None, **tables):
    keys = {"data": frame, "id": "id", "group": "village"} | (units or {})
    return planner.Study(units=keys, **{"effects": GLOBAL, "model": GUESSES} | tables)


def said(plan, text):
    return any(text in note for note in plan.notes)


@pytest.mark.parametrize(
    ("design", "covariates", "method"),
    [
        ({}, [], ("difference", "cluster_hac")),
        ({"strata": "pair"}, [], ("difference", "neyman")),
        ({"strata": "pair"}, ["x"], ("assisted", "redraw")),
        ({"balance": ["x"], "constrained": 0.2}, [], ("difference", "redraw")),
    ],
)
def test_the_default_interval_knows_of_pairs_and_constraints(design, covariates, method):
    frame = villages(16, 4).assign(pair=lambda units: units["village"] // 2)
    (effect,) = quick(study_on(frame, {"covariates": covariates}, design=TRIAL | design)).effects
    assert (effect.estimator.replace("cuped", "assisted"), effect.variance) == method
    assert (effect.covariates or ()) == tuple(covariates)


def test_a_covariate_that_is_not_used_is_named_with_the_reason():
    frame = villages(10, 4)
    frame["first"], frame["second"] = np.random.default_rng(0).normal(size=(2, 10))[
        :, frame.village
    ]
    study = study_on(frame, {"covariates": ["first", "second"]}, design=TRIAL)
    assert said(quick(study), "not adjusted for second: there are too few clusters")
    named = quick(study.change(analysis={"estimator": "hajek"}))
    assert said(named, "not adjusted for first and second. Its estimator is 'hajek', because")
    assert not said(quick(study.change(analysis={"estimator": "assisted"})), "not adjusted")


def test_a_covariate_that_defines_the_subgroup_is_not_blamed_on_the_clusters():
    frame = villages(20, 4).assign(woman=[0, 1] * 40)
    effects = [{"name": "women", "kind": "global", "subgroup": "woman"}]
    study = study_on(frame, {"covariates": ["woman"]}, design=TRIAL).change(effects=effects)
    plan = quick(study)
    assert said(plan, "not adjusted for woman: all the units that it is about have the same")
    assert not said(plan, "too few clusters")


def test_an_icc_that_the_baseline_already_has_is_pointed_out():
    frame = villages(12, 6).assign(alike=lambda units: units["village"] + units["x"])
    model = GUESSES | {"icc": 0.3, "baseline_r2": 0.3}
    for column, noted in (("alike", True), ("x", False)):
        plan = quick(study_on(frame, {"baseline": column}, design=TRIAL, model=model))
        assert said(plan, "left after adjusting for the baseline") == noted


def test_without_spillover_individuals_win_and_the_plan_says_when_clusters_would():
    """A difference in means misses all the spillover on individuals, and none on villages."""
    model = GUESSES | {"icc": 0.4, "spillover": 0}
    plan = quick(village_study(model=model, design={"strata": "none"}))
    assert (plan.design.randomizes, plan.effects[0].validity) == ("individuals", "model")
    by_village = 4 * (0.4 + 0.6 / 8) / 24
    (note,) = (each for each in plan.notes if "Clustering would pay" in each)
    stated = float(note.split()[-3])
    assert stated == pytest.approx(np.sqrt(by_village - plan.objective), abs=0.02)


def test_an_effect_keeps_its_method_beside_one_that_needs_a_model():
    design = {"clusters": "village", "saturations": [0, 0.5], "arm_shares": [0.5, 0.5]}
    total = {"name": "total", "kind": "total", "saturation": 0.5}
    alone = quick(village_study(12, 6, effects=[total], design=design, model=GUESSES))
    both = quick(village_study(12, 6, effects=[*GLOBAL, total], design=design, model=GUESSES))
    assert [each.validity for each in both.effects] == ["model", "design"]
    for field in ("estimator", "variance", "covariates", "rmse"):
        assert getattr(both.effects[1], field) == getattr(alone.effects[0], field)


def test_a_regression_is_not_offered_for_a_key_unit():
    """It gives the key unit no more say than the other neighbors, and so looks far too precise."""
    frame = villages(12, 10).assign(patron=lambda units: units["id"] ^ 1)
    effect = {"name": "patron", "kind": "direct", "key": "patron", "scope": "own_cluster"}
    design = {"clusters": "village", "saturations": [0.3, 0.7], "arm_shares": [0.5, 0.5]}
    assert quick(study_on(frame, effects=[effect], design=design)).effects[0].validity == "design"


@pytest.fixture(scope="module")
def on_a_network():
    """Twenty-four communities, with a baseline that follows them."""
    graph = nx.planted_partition_graph(24, 10, 0.35, 0.004, seed=0)
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"id": range(240), "village": np.arange(240) // 10})
    frame["before"] = rng.normal(size=24)[frame["village"]] + rng.normal(size=240)
    study = planner.Study(
        units={"data": frame, "id": "id", "baseline": "before"},
        network=graph,
        effects=GLOBAL,
        model=GUESSES | {"spillover": 1, "baseline_r2": 0.5, "sd": 1},
        design={"clusters": "village", "saturations": [0, 1]},
    )
    return frame, study, quick(study)


def test_with_ties_between_clusters_and_a_baseline_the_draw_is_balanced(on_a_network):
    frame, study, plan = on_a_network
    assert (plan.design.first_stage, plan.effects[0].variance) == ("constrained", "redraw")
    assert "the baseline's mean by neighborhood" in plan.effects[0].covariates

    def gap(seed):
        treated = planner.randomize(plan, seed).to_frame().astype({"id": int}).set_index("id")
        return frame["before"].groupby(treated["treated"]).mean().diff().iloc[1]

    unbalanced = 2 * frame.groupby("village")["before"].mean().std() / np.sqrt(24)
    assert np.std([gap(seed) for seed in range(20)]) < 0.6 * unbalanced
    assert quick(study.change(design={"strata": "none"})).design.first_stage != "constrained"


def test_spillover_can_still_be_tested_after_a_balanced_draw(on_a_network):
    _, _, plan = on_a_network
    schedule = planner.randomize(plan, "a")
    endline = planner.simulate_endline(plan, schedule)
    assert planner.detect_spillover(plan, schedule, endline, "outcome").smallest_p_value <= 0.05


@pytest.mark.parametrize(
    ("reach", "analysis", "caps"),
    [(5, {}, {None, 4}), (12, {}, {4, 16}), (12, {"variance": "pairwise"}, {None})],
)
def test_plain_weights_are_not_offered_where_a_unit_is_rarely_seen(reach, analysis, caps):
    """With a coin for each village, a unit that touches 12 is fully treated once in 4,096."""
    network = nx.empty_graph(100)
    network.add_edges_from((0, 5 * village) for village in range(1, reach))
    problem = problem_with([5] * 20, network=network, analysis=analysis)
    request = Request(Entry(built(problem, bernoulli=True)), (0, 0), 20, intervals=False)
    (tried,) = evaluate(problem, request).by_effect
    weighted = [each.method for each in tried if each.method.estimator in ("hajek", "assisted")]
    assert {method.cap for method in weighted} == caps
