"""Warnings that depend on how much of an estimate rests on an assumption, from both sides."""

from dataclasses import replace

import numpy as np
import pytest

from planner.designs.experiment import Experiment, Survey
from planner.designs.lottery import simulated
from planner.effects.estimand import Estimand
from planner.effects.method import Method
from planner.estimation import diagnostics
from planner.estimation.adjustment import LOG_DEGREE
from planner.estimation.bias_bound import largest_bias
from planner.estimation.procedure import Procedure
from planner.notices import notice
from planner.population.network import GroupNetwork, Network
from planner.population.population import Population
from tests.brute import HALVES, Recipe, two_stage_draws
from tests.helpers import make_effect, procedure

VILLAGE = np.arange(48) // 4
TREATED = VILLAGE % 2 == 1
DRAW = two_stage_draws(np.arange(12)[None] % 2, TREATED[None])
DESIGN = Recipe(tuple(VILLAGE), (0.0, 1.0), HALVES, first="bernoulli").design
# Every unit has a partner. Those of the units 3 and 4 live across the border of their villages.
PARTNERS = np.array([[0, 1], [2, 1], [3, 4], [5, 6], [6, 7], *np.arange(8, 48).reshape(-1, 2)])
NETWORK = Network.from_pairs(*PARTNERS.T, (48, 48))
BY_VILLAGE = np.array([1, 1, -1, -1] * 2 + [0] * 4)[VILLAGE] * 1.0  # Zero on average in each arm.


def inferred(method, outcome, cores=None, network=NETWORK):
    experiment = Experiment(Population(network, DESIGN.eligible), DESIGN, Survey(frame=cores))
    found = Procedure(Estimand(make_effect(name="effect", kind="global"), experiment), method)
    weighting = found.estimator.weigh(DRAW)
    return found, weighting, found.infer(weighting, outcome[None, None])


def raised(method, share, stake, cores=None):
    """Give the warnings at an effect of which this share is `stake` standard errors."""
    *_, without = inferred(method, BY_VILLAGE, cores)
    effect = stake * without.std_error.item() / share - without.estimate.item()
    reasons = diagnostics.doubts_at_stake(*inferred(method, BY_VILLAGE + effect * TREATED, cores))
    return [reason for reason, draws in reasons.items() if draws[0]]


def test_a_cap_is_warned_of_if_what_it_leaves_out_is_half_a_standard_error():
    """The cap halves the weights of 2 units in 48."""
    method = Method("hajek", "capped", cap=1.0)
    assert raised(method, 1 / 48, 0.49) == []
    (warning,) = raised(method, 1 / 48, 0.51)
    assert warning.code == "well_connected_unrepresented"
    assert warning.values["share"] == pytest.approx(1 / 48)


def test_a_model_of_the_count_is_taken_to_miss_half_of_what_a_cap_leaves_out():
    method = Method("assisted", "capped", cap=1.0, covariates=(), shapes=("count",))
    assert raised(method, 1 / 96, 0.49) == []
    assert [each.code for each in raised(method, 1 / 96, 0.51)] == ["well_connected_unrepresented"]


@pytest.mark.parametrize(
    ("method", "always"),
    [
        (Method("assisted", covariates=(), shapes=("count",)), False),
        (Method("hajek", variance="redraw"), True),
        (Method("assisted", covariates=(LOG_DEGREE,), variance="redraw"), True),
    ],
)
def test_unseen_hubs_are_warned_of_by_their_ties_if_the_count_is_modelled(method, always):
    """Unit 0 follows one unit in every village, so it is fully exposed in 1 draw of 4,096."""
    pairs = np.vstack([PARTNERS, [[0, unit] for unit in range(4, 48, 4)]])
    network = Network.from_pairs(*pairs.T, (48, 48))
    share = network.degree[0] / network.degree.sum()
    for stake, warned in ((0.49, always), (0.51, True)):
        found, weighting, inference = inferred(method, BY_VILLAGE, network=network)
        inference = replace(inference, estimate=stake * inference.std_error / share)
        reasons = diagnostics.doubts(found, weighting, BY_VILLAGE[None], inference.df)
        reasons |= diagnostics.doubts_at_stake(found, weighting, inference)
        assert reasons[notice("best_connected_unseen")].item() == warned


@pytest.mark.parametrize(
    ("changes", "always"),
    [
        ({}, False),
        ({"variance": "cluster_hac"}, True),
        ({"covariates": ()}, True),
        ({"common_slopes": True}, True),
    ],
)
def test_for_an_exposure_it_takes_redraws_and_a_slope_on_the_degree_in_each_condition(
    changes, always
):
    """Unit 0 has 31 neighbors, of whom some are nearly always treated."""
    pairs = np.array([*np.arange(200).reshape(-1, 2), *([0, unit] for unit in range(2, 32))])
    design = Recipe((0,) * 200, (0.3,), complete=False).design
    method = Method("assisted", covariates=(LOG_DEGREE,), variance="redraw")
    found = procedure(
        design,
        Network.from_pairs(*pairs.T, (200, 200)),
        replace(method, **changes),
        kind="exposure",
        mapping="any_neighbor",
        level={"own": 0, "neighbors": 1},
        versus={"own": 0, "neighbors": 0},
    )
    weighting = found.estimator.weigh(design.draw(simulated(np.random.default_rng(0), 1)))
    outcome = np.cos(np.arange(200))[None]
    inference = found.infer(weighting, outcome[None])
    unseen = notice("best_connected_unseen")
    assert (unseen in diagnostics.doubts(found, weighting, outcome, inference.df)) == always
    assert (unseen in diagnostics.doubts_at_stake(found, weighting, inference)) != always


def test_ties_between_clusters_are_warned_of_by_the_same_rule_unless_spillover_is_bounded():
    """One unit of the 24 in each arm has the other arm's dose."""
    method = Method("cuped", covariates=())
    assert raised(method, 2 / 24, 0.49) == []
    assert [each.code for each in raised(method, 2 / 24, 0.51)] == ["rests_on_assumption"]
    assert raised(Method("cuped", covariates=(), max_spillover=1), 2 / 24, 5) == []


@pytest.mark.parametrize(("ratio", "varies"), [(5.9, False), (6.1, True), (1 / 6.1, True)])
def test_effects_are_said_to_vary_if_one_arm_has_six_times_the_variance(ratio, varies):
    outcome = BY_VILLAGE * np.where(TREATED, np.sqrt(ratio), 1)
    assert diagnostics.effects_vary(*inferred(Method("difference"), outcome)).item() == varies


def test_cores_are_warned_of_if_what_the_others_hold_is_half_a_standard_error():
    cores = np.arange(48) % 4 != 3
    assert raised(Method("hajek"), 1 / 4, 0.49, cores) == []
    (warning,) = raised(Method("hajek"), 1 / 4, 0.51, cores)
    assert (warning.code, warning.values) == ("cores_stand_for_others", {"share": 1 / 4})


def test_a_chosen_regression_is_warned_of_by_what_other_spillover_would_take_from_the_effect():
    method = Method("regression", covariates=(), shapes=("linear",))
    procedure, weighting, inference = inferred(method, BY_VILLAGE)
    root = np.sqrt(1 + NETWORK.degree)
    alike, share = (
        largest_bias(procedure.estimator, weighting, size).item()
        for size in (1, root / root.mean())
    )
    assert 0 < 1.05 * alike < share < 0.25
    # The effect is taken to be one standard error larger than its estimate.
    assert raised(method, share, 0.49 - share) == []
    assert [each.code for each in raised(method, share, 0.51 - share)] == ["rests_on_assumption"]
    always = diagnostics.doubts(procedure, weighting, BY_VILLAGE[None], inference.df)
    assert "rests_on_assumption" not in [each.code for each in always]


def holds_the_spread(villages, share):
    """Give one village that share of the squared totals. The others take turns above and below."""
    others = np.resize([1.0, -1.0], villages - 1)
    heights = np.linspace(0, 30, 30001)
    means = np.column_stack([heights, np.tile(others, (len(heights), 1))])
    squares = (means - means.mean(axis=1, keepdims=True)) ** 2
    means = means[np.argmax(squares[:, 0] / squares.sum(axis=1) > share)]
    village = np.arange(4 * villages) // 4
    design = Recipe(tuple(village), (0.0, 1.0), HALVES, first="bernoulli").design
    nobody = Network.from_pairs(*np.zeros((2, 0), int), (len(village),) * 2)
    experiment = Experiment(Population(nobody, design.eligible), design)
    estimand = Estimand(make_effect(name="effect", kind="global"), experiment)
    draw = two_stage_draws(np.arange(villages)[None] % 2, village[None] % 2 == 1)
    return bool(warned_of_spread(estimand, draw, 7 + means[village]))


def warned_of_spread(estimand, draw, outcome):
    procedure = Procedure(estimand, Method())
    weighting = procedure.estimator.weigh(draw)
    doubts = diagnostics.doubts_of_spread(procedure, weighting, outcome[None])
    return [doubt for doubt, draws in doubts.items() if draws[0]]


@pytest.mark.parametrize(
    ("kind", "raised_units", "of_units"),
    [("total", 4, [False]), ("direct", 4, []), ("direct", 1, [True])],
)
def test_a_villages_level_is_no_danger_to_a_comparison_within_villages(
    kind, raised_units, of_units
):
    design = Recipe(tuple(VILLAGE), (0.0, 0.5), HALVES, first="bernoulli").design
    experiment = Experiment(Population(GroupNetwork(VILLAGE), design.eligible), design)
    estimand = Estimand(make_effect(name="effect", kind=kind, saturation=0.5), experiment)
    draw = two_stage_draws(np.arange(12)[None] % 2, (TREATED & (np.arange(48) % 2 == 0))[None])
    outcome = np.cos(np.arange(48)) + 50 * (np.arange(48) < raised_units)
    warned = warned_of_spread(estimand, draw, outcome)
    assert warned == [notice("one_holds_the_spread", of_units=each) for each in of_units]


# Cochran's tables give 0.781 for six variances on one degree of freedom, and 0.389 for twenty.
@pytest.mark.parametrize(("villages", "most"), [(6, 0.781), (20, 0.5)])
def test_one_cluster_is_warned_of_if_it_holds_over_half_the_spread_beyond_chance(villages, most):
    assert not holds_the_spread(villages, most - 0.005)
    assert holds_the_spread(villages, most + 0.005)
