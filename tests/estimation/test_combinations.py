"""Options that are each right alone must stay right together."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import planner
from planner.designs.experiment import Experiment
from planner.designs.lottery import simulated
from planner.effects.method import Method
from planner.errors import IdentificationError
from planner.estimation.detection import TWO_ARM_SATURATIONS, TWO_ARM_SHARES, TwoArmTest
from planner.estimation.joint import wald
from planner.population.network import GroupNetwork, Network
from planner.population.population import Population
from tests.brute import HALVES, RECIPES, Recipe, heterogeneous
from tests.estimation.test_unbiasedness import HT, assert_unbiased
from tests.estimation.test_variances import true_and_expected
from tests.helpers import GLOBAL, TRIAL, path_network, procedure, quick, variances

SIXTY = tuple(np.repeat(np.arange(60), 6).tolist())


def coverage(found, outcomes, truth=0.0):
    rng = np.random.default_rng(0)
    draws = found.experiment.draw(simulated(rng, 500))
    fit = found.infer(found.estimator.weigh(draws), outcomes(draws.treated, rng)[:, None])
    return np.mean(np.abs(fit.estimate - truth) <= fit.half_width)


def test_ineligible_followers_of_one_unit_are_dependent():
    leader = np.arange(400) // 10 * 10
    followers = np.flatnonzero(leader != np.arange(400))
    network = Network.from_pairs(followers, leader[followers], (400, 400))
    design = Recipe((0,) * 400, (0.5,), ineligible=tuple(followers)).design
    found = procedure(design, network, Method("hajek"), kind="global")
    assert coverage(found, lambda z, rng: rng.normal(size=z.shape)[:, leader]) > 0.92


def test_a_tie_from_an_ineligible_unit_to_another_cluster_crosses():
    design = replace(RECIPES["cluster trial"], ineligible=(0,)).design
    network = Network.from_pairs(np.array([0]), np.array([3]), (9, 9), directed=True)
    assert not procedure(
        design, network, Method("difference"), kind="global"
    ).estimator.design_based


@pytest.mark.parametrize(
    "method",
    [Method("difference"), Method("hajek"), Method("horvitz_thompson", variance="pairwise")],
)
def test_the_joint_test_keeps_its_size_when_strata_differ(method):
    rng, stratum = np.random.default_rng(0), np.arange(60) // 12
    design, network = (
        Recipe(SIXTY, (0.0, 0.5), HALVES, tuple(stratum)).design,
        GroupNetwork(np.array(SIXTY)),
    )
    both, rejected = (
        [procedure(design, network, method, kind=kind) for kind in ("total", "indirect")],
        0,
    )
    for _ in range(200):
        draws, outcomes = (
            design.draw(simulated(rng, 1)),
            2 * np.repeat(stratum, 6) + rng.normal(size=(1, 1, 360)),
        )
        weightings = [found.estimator.weigh(draws) for found in both]
        rejected += (
            wald([(f, w, f.infer(w, outcomes)) for f, w in zip(both, weightings, strict=True)])[2]
            < 0.05
        )
    assert rejected <= 18


def test_the_two_arm_test_compares_the_eligible_in_both_halves():
    rng = np.random.default_rng(0)
    design = Recipe(
        SIXTY,
        TWO_ARM_SATURATIONS,
        TWO_ARM_SHARES,
        complete=False,
        ineligible=tuple(range(0, 360, 2)),
    ).design
    draws = design.draw(simulated(rng, 400))
    test = TwoArmTest(Experiment(Population(path_network(360), design.eligible), design))
    assert (
        np.mean(
            np.abs(
                test.statistic(draws, (3 * draws.treated + rng.normal(size=(400, 360)))[:, None])
            )
            > 1.96
        )
        < 0.06
    )


@pytest.mark.parametrize("estimator", ["hajek", "horvitz_thompson"])
@pytest.mark.parametrize("first", ["complete", "bernoulli"])
def test_neyman_keeps_the_variation_that_the_estimator_keeps(estimator, first):
    stratum = np.arange(60) // 20
    design, level = (
        Recipe(SIXTY, (0.0, 1.0), HALVES, tuple(stratum), first).design,
        3 * np.repeat(stratum, 6),
    )
    found = procedure(
        design,
        Network.empty(360),
        Method(estimator, variance="neyman"),
        kind="global",
        subgroup=np.array(SIXTY) % 2 == 0,
    )
    assert coverage(found, lambda z, rng: level + rng.normal(size=z.shape)) > 0.92


def test_horvitz_thompson_allows_by_default_for_spillover_within_groups():
    network = GroupNetwork(np.array(SIXTY))
    found = procedure(
        Recipe((0,) * 360, (0.5,), complete=False).design, network, HT, kind="mean", own=1
    )
    assert coverage(found, lambda z, rng: network.treated_count(z) - 2.5) > 0.92


def test_two_stage_variance_is_conservative_for_pairs():
    recipe = Recipe((0, 0, 1, 1, 2, 2, 3, 3), (0.0, 0.5), HALVES)
    found = procedure(
        recipe.design, Network.empty(8), Method("difference", variance="two_stage"), kind="direct"
    )
    truth, expected = true_and_expected(
        found, recipe, heterogeneous(np.arange(8)[:, None]), variances
    )
    assert expected >= truth


@pytest.mark.parametrize("weights", ["marginal", "cluster", "conditional"])
def test_a_key_unit_outside_the_neighborhood_counts_as_a_neighbor(weights):
    recipe, key = RECIPES["two Bernoulli stages"], (np.arange(8) + 4) % 8
    found = procedure(
        recipe.design,
        path_network(8),
        replace(HT, weights=weights),
        kind="direct",
        saturation=0.6,
        key=key,
    )
    assert_unbiased(found, recipe, lambda z: 1 + 2.0 * z[:, key], 2)


def test_baselines_with_ineligible_units_and_subgroups():
    recipe, effects = (
        Recipe((0,) * 8, (0.5,), ineligible=(6, 7)),
        np.random.default_rng(0).normal(1, 1, (8, 8)),
    )
    unknown, method = {"network_known": False}, Method("baseline", baseline_mean=0)
    found = procedure(
        recipe.design, Network.empty(8), method, unknown, kind="indirect", saturation=0.5
    )
    assert_unbiased(
        found, recipe, lambda z: z @ effects, (effects[:6].sum() - effects[:6].trace()) / 16
    )
    few = np.arange(8) < 2
    with pytest.raises(IdentificationError, match="mean of all units"):
        procedure(recipe.design, Network.empty(8), method, unknown, kind="global", subgroup=few)
    bounded = Method("baseline", effect_bound=1, max_degree=0)
    found = procedure(
        recipe.design,
        Network.empty(8),
        bounded,
        unknown | {"baseline": np.zeros(8)},
        kind="global",
        subgroup=few,
    )
    truth, expected = true_and_expected(found, recipe, lambda z: z * 1.0, variances)
    assert expected >= truth


def unequal_villages(**tables):
    units = pd.DataFrame({"village": np.repeat(np.arange(8), [10, 90] * 4)})
    plan = quick(
        planner.Study(units={"data": units, "group": "village"}, **{"effects": GLOBAL} | tables)
    )
    frame = planner.randomize(plan, "seed").to_frame()
    return plan, frame.assign(y=frame["treated"] * (units["village"] % 2.0))


def test_a_survey_drawn_elsewhere_keeps_its_sampling_weights():
    plan, data = unequal_villages(
        design=TRIAL | {"measured_untreated": [10, 10], "measured_treated": [10, 10]}
    )
    schedules = data, planner.Schedule.from_frame(plan, data)
    official, elsewhere = (
        planner.analyze(plan, s, data[data["measured"] == 1], "y").effects[0].estimate
        for s in schedules
    )
    assert elsewhere == pytest.approx(official)


def test_without_clusters_the_average_over_clusters_is_over_groups():
    plan, data = unequal_villages(
        effects=[GLOBAL[0] | {"average": "clusters"}],
        network={"kind": "none"},
        design={"clusters": "none", "strata": "none"},
    )
    assert planner.analyze(plan, data, data, "y").effects[0].estimate == pytest.approx(0.5, abs=0.1)


def test_an_effect_is_refused_if_a_kind_of_unit_that_it_needs_never_responded():
    plan, data = unequal_villages(
        effects=[{"name": "overall", "kind": "overall"}], design=TRIAL | {"saturations": [0, 0.5]}
    )
    with pytest.raises(IdentificationError, match=r"No treated unit at saturation 0\.5"):
        planner.analyze(plan, data, data[data["treated"] == 0], "y")
