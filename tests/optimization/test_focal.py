"""Focal units, and the design for a test of spillover."""

from dataclasses import replace

import networkx as nx
import numpy as np
import pytest

from planner.forecast import detection
from planner.optimization import focal, focal_rules
from planner.optimization.effort import EFFORTS
from planner.optimization.proposers.on_partition import INDIVIDUALS
from planner.optimization.solver import Proof
from tests.helpers import quick
from tests.optimization.hand_made import built, problem_with, study_of


def experiment_on(network):
    problem = problem_with([len(network)], network=network)
    return built(problem, (0.5,), partition=INDIVIDUALS).on(problem.population)


def test_the_disjoint_rule_takes_the_least_crowded_first_and_no_isolated_unit():
    """A hub with five arms of two units: the five tips can all be focal."""
    spider = nx.Graph(
        [*((0, arm) for arm in range(1, 6)), *((arm, arm + 5) for arm in range(1, 6))]
    )
    spider.add_node(11)
    chosen, proof = focal_rules.disjoint(experiment_on(spider), np.random.default_rng(0), 0)
    assert (np.flatnonzero(chosen).tolist(), proof) == ([6, 7, 8, 9, 10], None)
    _, proof = focal_rules.disjoint(experiment_on(spider), np.random.default_rng(0), 10)
    assert proof == Proof("optimal", 1 / 5, 1 / 5)


@pytest.mark.parametrize(
    ("charge", "expected"), [(0, [1, 2, 3, 4]), (1.1, [1, 2, 3, 4]), (1.25, [])]
)
def test_a_unit_is_focal_if_its_gain_is_above_the_charge(charge, expected):
    """A star's leaves each gain 1 and its hub 1/4, so a leaf gains 1.18 times the mean."""
    star = experiment_on(nx.star_graph(4))
    chosen = focal_rules.most_informative(star, np.arange(5), charge, 50, np.random.default_rng(0))
    assert np.flatnonzero(chosen).tolist() == expected


@pytest.mark.parametrize(
    ("design", "randomizes"),
    [
        ({}, "individuals"),
        ({"saturations": [0.2, 0.8]}, "clusters"),
        ({"clusters": "village"}, "clusters"),
    ],
)
def test_a_test_alone_randomizes_individuals_unless_the_study_asks_for_clusters(design, randomizes):
    study = study_of([3] * 6, effects=[], spillover_test={"focal": "disjoint"}, design=design)
    plan = quick(study)
    assert plan.design.randomizes == randomizes
    assert (plan.spillover_test.rule, plan.spillover_test.focal_units) == ("disjoint", 6)


@pytest.mark.parametrize(
    ("units", "draws", "screening", "final"),
    [(40, 1200, 20, 60), (2000, 1200, 10, 30), (40, 30, 3, 4)],
)
def test_the_strongest_signal_is_chosen_and_its_power_predicted_afresh(
    monkeypatch, units, draws, screening, final
):
    """The proposals are the disjoint set, and then two by cluster and two by unit."""
    calls = []

    def power(experiment, model, chosen, choice, seed, assignments):
        calls.append((chosen, seed, assignments))
        signal = {1: None, 4: 2.0}.get(len(calls), 1.0)
        return signal and detection.Power(power=len(calls) / 10, error=0, signal=signal)

    monkeypatch.setattr(focal, "focal_power", power)
    problem = problem_with([4] * (units // 4), network=nx.cycle_graph(units))
    experiment = built(problem, (0.0, 0.5)).on(problem.population)
    effort = replace(EFFORTS["quick"], draws=draws)
    sets = focal.choose_focal(experiment, problem.model, detection.TestChoice(), effort, 9)
    assert [call[1:] for call in calls] == [((9, 6), screening)] * 5 + [((9, 7), final)] * 3
    assert [(each.rule, each.power.power) for each in sets] == [
        ("power", 0.6),
        ("disjoint", 0.7),
        ("independent", 0.8),
    ]
    assert sets[0].focal is calls[3][0]
    assert sets[1].focal is calls[0][0]
