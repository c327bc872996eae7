import networkx as nx
import numpy as np
import pandas as pd
import pytest

import planner
from planner.designs.experiment import Experiment
from planner.optimization import focal_rules
from planner.population.generators import random_ties
from planner.population.population import Population
from tests.brute import Recipe
from tests.helpers import GLOBAL, PLAIN_NOISE, TRIAL, quick, village_study

FOUR_SHAPES = ["linear", "convex", "concave", "threshold"]


def test_the_default_is_design_based_with_the_usual_designs_beside_it():
    model = PLAIN_NOISE | {"direct": 0.2, "spillover": 1.0, "shape": FOUR_SHAPES}
    plan = quick(village_study(40, 10, tied=True, model=model))
    assert plan.effects[0].design_based
    assert plan.effects[0].coverage >= 0.92
    assert {"individual randomization", "plain METIS"} <= {each.name for each in plan.alternatives}
    (modelled,) = (each for each in plan.alternatives if each.role == "model_based")
    assert modelled.relative_mse < 1
    assert set(modelled.effects[0].unlisted_coverage) == {"any", "count"}


def test_without_spillover_clustering_is_not_worth_it():
    plan = quick(village_study(network={"kind": "none"}))
    assert plan.design.randomizes == "individuals"
    assert any("not worth it" in note for note in plan.notes)


def test_it_says_when_no_design_based_option_is_identified():
    study = planner.Study(
        units=pd.DataFrame({"id": range(60)}),
        network=nx.gnp_random_graph(60, 0.6, seed=0),
        effects=GLOBAL,
        design={"clusters": "none", "treated": 20},
        analysis={"design_based": True},
    )
    plan = quick(study)
    assert not plan.effects[0].design_based
    assert any("No design-based option is identified" in warning for warning in plan.warnings)


def test_horvitz_thompson_is_considered_only_with_a_stated_mean():
    for model, considered in (({}, False), ({"mean": 0}, True)):
        plan = quick(village_study(model=model | {"spillover": 0.2}))
        assert (
            any(point.estimator == "horvitz_thompson" for point in plan.by_clusters) == considered
        )


def test_an_unknown_network_with_baselines_gets_that_route_and_a_warning_about_drift():
    units = pd.DataFrame({"before": np.random.default_rng(0).normal(10, 1, 500)})
    study = planner.Study(
        units={"data": units, "baseline": "before"},
        effects=GLOBAL,
        model={"baseline_r2": 0.9, "direct": 0.2, "spillover": 0.5},
    )
    plan = quick(study)
    assert (plan.effects[0].estimator, plan.effects[0].mde) == ("baseline", None)
    assert all(
        any(text in warning for warning in plan.warnings) for text in ("drift", "no interval")
    )


def test_real_sizes_are_used_and_a_dominant_cluster_is_named():
    units = pd.DataFrame({"village": np.repeat(np.arange(100), [2] * 99 + [1000])})
    plan = quick(
        planner.Study(
            units={"data": units, "group": "village"},
            effects=GLOBAL,
            model={"icc": 0.1},
            analysis={"estimator": "difference"},
            design=TRIAL,
        )
    )
    assert plan.effects[0].std_error > 0.28  # Equal clusters of 12 would give 0.08.
    assert any("One cluster dominates" in warning for warning in plan.warnings)


def test_small_strata_get_a_variance_and_a_word_before_fieldwork():
    village = np.repeat(np.arange(11), 5)
    units = pd.DataFrame({"village": village, "district": np.repeat([0, 1, 2], [10, 15, 30])})
    plan = quick(
        planner.Study(
            units={"data": units, "group": "village"},
            effects=GLOBAL,
            model={"icc": 0.1},
            design=TRIAL | {"strata": "district"},
        )
    )
    assert plan.effects[0].coverage > 0.93
    assert any("2 of 3 strata" in warning for warning in plan.warnings)


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"limits": {"min_clusters": 500}}, "at most 192 clusters"),
        ({"limits": {"max_cluster_share": 0.001}}, "max_cluster_share"),
        ({"limits": {"budget": 50}, "costs": {"cluster": 100}}, "limits.budget"),
        ({"limits": {"max_treated_share": 0.2}, "design": TRIAL}, "treats 50.0%"),
    ],
)
def test_limits_that_no_design_can_meet_are_an_error(tables, message):
    with pytest.raises(planner.LimitError, match=message):
        quick(village_study(**tables))


def test_cores_are_an_assumption_and_are_set_against_measuring_everyone():
    design, limits = TRIAL | {"measure": "core"}, {"max_measured": 150}
    plan = quick(village_study(30, 20, tied=True, design=design, limits=limits))
    assert (plan.design.measure, plan.effects[0].validity) == ("subset", "assumption")
    assert any("Only the cluster cores" in warning for warning in plan.warnings)
    assert "your clusters, measuring everyone" in {each.name for each in plan.alternatives}
    assert planner.randomize(plan, "s").measured == 150


def test_focal_rules_keep_their_promises():
    rng = np.random.default_rng(0)
    network, design = random_ties(14, 2.5, rng), Recipe((0,) * 14, (0.5,)).design
    experiment, closed = (
        Experiment(Population(network, design.eligible), design),
        network.ties.toarray() + np.eye(14),
    )
    clash = (closed @ closed > 0) & ~np.eye(14, dtype=bool)
    apart = focal_rules.independent(experiment, rng)
    assert not clash[np.ix_(apart, apart)].any()
    assert (apart | clash[apart].any(axis=0)).all()
    every = (np.arange(2**14)[:, None] >> np.arange(14)) % 2
    packed, proof = focal_rules.disjoint(experiment, rng, 100)
    assert (packed.sum(), proof.status) == (
        (every @ (network.degree > 0))[(every @ closed).max(axis=1) <= 1].max(),
        "optimal",
    )
    gain = network.shares.toarray() ** 2
    best = focal_rules.most_informative(experiment, np.arange(14), 0.0, 300, rng)
    assert best @ gain @ ~best >= 0.97 * (every @ gain * (1 - every)).sum(axis=1).max()


def test_the_plan_predicts_power_for_each_focal_rule_or_says_that_nothing_can_be_redrawn():
    plan = quick(
        village_study(
            30,
            10,
            tied=True,
            effects=[],
            spillover_test={},
            model={"spillover": 0.6, "shape": "linear"},
        )
    )
    power = {rule.rule: rule.power for rule in plan.spillover_test.rules}
    assert power["power"] > max(power["disjoint"], power["independent"]) > 0.05
    stuck = quick(village_study(design=TRIAL, spillover_test={}))
    assert any("nothing to redraw" in warning for warning in stuck.warnings)
