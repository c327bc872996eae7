"""Hubs, and the two sides of a marketplace."""

from types import SimpleNamespace

import networkx as nx
import numpy as np
import pandas as pd
import pytest

import planner
from planner.api.study import resolved
from planner.optimization.hubs import hubs_of
from planner.optimization.sides import outcome_side_wins
from planner.study.outcome_side import has_outcome_side, outcome_side
from tests.helpers import GLOBAL, PLAIN_NOISE, TRIAL, quick
from tests.optimization.hand_made import problem_with, study_of


def forecast(rmse, bias=0.0, validity="assumption", *, falls_short=False):
    figures = {"rmse": rmse, "bias": bias, "validity": validity, "falls_short": falls_short}
    return [SimpleNamespace(truth=1.0, **figures)]


@pytest.mark.parametrize(
    ("outcomes", "treatments", "if_offered", "unasked"),
    [
        (forecast(0.5), forecast(0.6), False, False),
        (forecast(0.5), forecast(0.7), True, False),
        (forecast(0.1), forecast(0.9), True, False),
        (forecast(0.5, falls_short=True), forecast(0.7), False, False),
        (forecast(0.5, falls_short=True), forecast(1.5), True, False),
        (forecast(0.5), forecast(1.6), True, True),
        (forecast(0.5), forecast(1.6, validity="design"), True, False),
        (forecast(0.5), forecast(0.9, bias=-0.85, falls_short=True), True, False),
        (forecast(0.5), forecast(0.98, bias=-0.95, falls_short=True), True, True),
    ],
)
def test_the_outcome_side_must_be_much_better_and_unasked_the_other_hopeless(
    outcomes, treatments, if_offered, unasked
):
    assert outcome_side_wins(outcomes, treatments, offered=True) == if_offered
    assert outcome_side_wins(outcomes, treatments, offered=False) == unasked


def market(orders, model=None, **tables):
    """200 buyers, each of whom orders from some of 40 sellers at random."""
    rng = np.random.default_rng(0)
    sellers = [rng.choice(40, orders, replace=False) for _ in range(200)]
    edges = pd.DataFrame({"buyer": np.repeat(np.arange(200), orders), "seller": np.ravel(sellers)})
    buyers = pd.DataFrame({"id": np.arange(200), "favorite": [each[0] for each in sellers]})
    return planner.Study(
        units={"data": buyers, "id": "id"},
        treatment_units={"data": pd.DataFrame({"id": range(40), "large": [0, 1] * 20}), "id": "id"},
        network={"data": edges, "unit": "buyer", "neighbor": "seller"},
        model=PLAIN_NOISE | {"spillover": 0.5, "shape": "linear"} | (model or {}),
        **{"effects": GLOBAL} | tables,
    )


def assigned(plan):
    return len(planner.randomize(plan, "s").to_frame())


def test_a_marketplace_that_no_clusters_can_divide_randomizes_its_buyers_and_warns(tmp_path):
    plan = quick(market(20))
    plan.save(tmp_path / "plan")
    assert assigned(planner.load_plan(tmp_path / "plan")) == 200
    assert "The schedule will list the outcome units" in plan.warnings[0]
    assert plan.effects[0].validity != "design"
    registered = (tmp_path / "plan/preanalysis.txt").read_text()
    assert "competition" in registered
    assert "unknown" not in registered
    assert not any("simulated network" in note for note in plan.notes)
    assert plan.effects[0].truth == pytest.approx(0.5)
    # The gap between the arms is the effect over 1 - competition.
    assert plan.effects[0].bias == pytest.approx(0.5 / 0.9 - 0.5, abs=0.02)
    assert plan.alternatives[-1].name == "randomizing the treatment units"


def test_a_marketplace_that_can_be_divided_keeps_its_sellers_and_shows_the_other_side():
    plan = quick(market(1))
    assert assigned(plan) == 40
    assert plan.alternatives[-1].name == "randomizing the outcome units"


def test_a_stated_design_keeps_the_sellers_and_the_direct_effect_acts_through_the_key_unit():
    design = {"clusters": "none", "saturations": [0.5]}
    effects = [{"name": "own", "kind": "direct", "key": "favorite"}]
    model = {"direct": 0.4, "spillover": 0, "competition": 0.1}
    plan = quick(market(3, model, design=design, effects=effects))
    assert assigned(plan) == 40
    assert plan.effects[0].truth == pytest.approx(0.4)
    assert plan.warnings[-1].startswith("model.competition was not used")


@pytest.mark.parametrize(
    ("tables", "considered"),
    [
        ({"analysis": {"small_sample": False}}, True),
        ({"analysis": {"design_based": True}}, False),
        ({"analysis": {"max_spillover": 0.2}}, False),
        ({"compare": [{"name": "mine", "saturations": [0, 1]}]}, False),
        ({"costs": {"treated": 1}}, False),
        ({"treatment_units": {"eligible": "large"}}, False),
    ],
)
def test_the_outcome_side_is_considered_only_if_it_answers_the_study_as_written(tables, considered):
    study = resolved(market(3).change(**tables))
    assert has_outcome_side(study) == considered
    if considered:
        assert outcome_side(study)["analysis"].items() >= tables["analysis"].items()


def ring_with_hub(followers):
    network = nx.cycle_graph(400)
    network.add_edges_from((0, each) for each in range(2, 2 * followers, 2))
    return network


@pytest.mark.parametrize(("followers", "hubs"), [(30, []), (100, [0])])
def test_a_hub_reaches_twenty_times_as_many_as_others_do(followers, hubs):
    problem = problem_with([10] * 40, network=ring_with_hub(followers))
    assert np.flatnonzero(hubs_of(problem.population)).tolist() == hubs


def test_the_plan_says_what_holding_a_hub_out_would_take_from_the_effect():
    network = ring_with_hub(100)
    model = PLAIN_NOISE | {"spillover": 0.5, "shape": "linear"}
    design = {key: TRIAL[key] for key in ("clusters", "saturations")}
    plan = quick(study_of([10] * 40, network=network, model=model, design=design))
    share = sum(1 / network.degree[each] for each in network[0]) / 400
    (note,) = (each for each in plan.notes if each.startswith("1 hub is tied"))
    assert f"their {share:.0%} of the others' exposure" in note


def test_hubs_are_not_held_out_of_a_study_that_treats_only_them():
    columns, units = {"leader": np.arange(400) < 2}, {"eligible": "leader"}
    problem = problem_with([10] * 40, columns, units, network=ring_with_hub(100))
    assert not hubs_of(problem.population).any()
