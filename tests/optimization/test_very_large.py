"""The rules for very large networks, with their thresholds lowered to a few thousand units."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import planner
from planner.errors import IdentificationError
from planner.estimation.estimators.regression import Regression
from planner.execution import begin
from planner.forecast import methods, prediction
from planner.optimization import choice, effort, settlement, tournament
from planner.optimization.candidate import Partition
from planner.optimization.effort import EFFORTS, Search
from planner.optimization.evaluation import Entry, Request, evaluate
from planner.optimization.proposers.arms.steps import ArmSteps
from planner.optimization.proposers.base import Proposers
from planner.optimization.proposers.partitions import division, regional, search
from planner.optimization.proposers.partitions.proposers import OpenPartitions
from planner.optimization.proposers.partitions.space import AssumedArms, SearchSpace
from planner.optimization.proposers.registry import STATED_ONLY
from planner.optimization.proposers.revisited import Picked
from planner.population.generators import random_ties
from planner.population.network import Network
from tests.optimization.hand_made import built, problem_for, problem_with

UNITS = 3000
HALVES = AssumedArms((0.0, 1.0), np.array([0.5, 0.5]))


def study_on(network, **tables):
    return planner.Study(
        units={"data": pd.DataFrame({"id": np.arange(UNITS)}), "id": "id"},
        network=network.ties,
        effects=[{"name": "rollout", "kind": "global"}],
        model={"direct": 0.2, "spillover": 0.5},
        **tables,
    )


def communities(hub=0, size=10):
    """Simulate communities, and a first unit that is tied to `hub` others."""
    rng = np.random.default_rng(0)
    ends = random_ties(
        UNITS, 0.6 * size, rng, rng.permutation(UNITS) // size, inside=0.8
    ).ties.nonzero()
    to_hub = np.zeros(hub, int), np.arange(1, hub + 1)
    return Network.from_pairs(*map(np.append, ends, to_hub), (UNITS, UNITS))


def ring(size=UNITS):
    units = np.arange(size)
    return Network.from_pairs(units, (units + 1) % size, (size, size))


@pytest.fixture
def very_large(monkeypatch):
    for module in (effort, methods, prediction):
        monkeypatch.setattr(module, "VERY_LARGE", 100)
    monkeypatch.setattr(methods, "FULL_DRAWS_UP_TO", 100)
    monkeypatch.setattr(search, "LARGE_NETWORK", 100)
    monkeypatch.setattr(search, "TOP_RUNG_SIZE", 20)
    monkeypatch.setattr(division, "REGION_SIZE", 600)


def proposed(network, how="quick", **tables):
    problem = problem_for(study_on(network, **tables))
    candidates = OpenPartitions().propose(problem, [], Search(EFFORTS[how], 0))
    partitions = dict.fromkeys(each.partition for each in candidates)
    return SearchSpace(problem), [each for each in partitions if each.cluster is not None]


def divided_in(space):
    return regional.divide(space, 150, 0, lambda _: None)[0]


def test_quick_effort_keeps_neighborhoods_whole_around_a_hub(very_large):
    space, partitions = proposed(communities(hub=2000))
    few_cut, whole = partitions[-2:]
    assert (few_cut.name, whole.name) == (search.FEW_TIES_CUT, search.KEPT_WHOLE)
    error = space.weight_error(whole.cluster, HALVES, 0.0, space.bounds.largest)
    assert error.value(whole.cluster) < 0.99 * error.value(few_cut.cluster)


def test_regions_cut_about_as_few_ties_as_one_search_of_the_whole(very_large, monkeypatch):
    space, by_region = proposed(communities())
    monkeypatch.setattr(division, "REGION_SIZE", UNITS)
    _, whole = proposed(communities())
    cuts = [space.graph.cut(each[-2].cluster) for each in (by_region, whole)]
    assert cuts[0] != cuts[1]
    assert cuts[0] < 1.05 * cuts[1]


def test_regions_keep_to_the_limits_on_clusters(very_large):
    limits = {"min_clusters": 400, "max_cluster_share": 0.004}
    for partition in proposed(communities(), limits=limits)[1]:
        sizes = np.bincount(partition.cluster)
        assert len(sizes) >= 400
        assert sizes.max() <= 12


@pytest.mark.parametrize(("network", "offered"), [(ring(), True), (communities(size=20), False)])
def test_few_large_clusters_are_offered_if_they_cut_clearly_fewer_ties(
    very_large, network, offered
):
    coarse, *fine = proposed(network)[1]
    assert coarse.cluster.max() < 60
    assert coarse.in_reserve != offered
    assert not any(each.in_reserve for each in fine)


@pytest.mark.parametrize("directed", [False, True])
def test_pairs_and_loners_are_divided_into_no_more_regions_than_any_network(very_large, directed):
    first = np.arange(0, UNITS // 3, 2)
    network = Network.from_pairs(first, first + 1, (UNITS, UNITS), directed=directed)
    space, partitions = proposed(network)
    assert divided_in(space).count == 5
    assert [space.graph.cut(each.cluster) for each in partitions] == [0] * len(partitions)


def test_regions_keep_together_what_must_be_with_groups_and_ineligible_units(very_large):
    unit = np.arange(UNITS)
    frame = pd.DataFrame(
        {
            "id": unit,
            "town": unit // 50,
            "home": np.where(unit < 400, unit // 2, unit),
            "open": unit % 7 > 0,
        }
    )
    units = {"data": frame, "id": "id", "group": "town", "eligible": "open"}
    study = study_on(communities()).change(units=units, design={"keep_together": "home"})
    candidates = OpenPartitions().propose(problem_for(study), [], Search(EFFORTS["quick"], 0))
    (whole,) = (it.partition for it in candidates if it.partition.name == search.KEPT_WHOLE)
    assert_array_equal(whole.cluster[:400:2], whole.cluster[1:400:2])


def test_normal_effort_divides_its_finest_run_and_keeps_the_others(very_large, monkeypatch):
    searched = []
    monkeypatch.setattr(search, "partitions_from", lambda _, run: searched.append(run.parts) or [])
    _, by_region = proposed(communities(), "normal")
    assert searched == [21, 21, 63, 189]
    assert [each.name for each in by_region] == [search.FEW_TIES_CUT, search.KEPT_WHOLE]


def test_a_regions_surrogates_value_a_move_as_those_of_the_whole_network_do(very_large):
    space = SearchSpace(problem_for(study_on(communities())))
    divided = divided_in(space)
    assert divided.count == 5
    region = divided.region_of(space.graph, 1)
    before = divided.piece
    after = before.copy()
    after[region.nodes[:3]] = before[region.nodes[-1]]

    def change(surrogate_for):
        whole, part = surrogate_for(before, None), surrogate_for(before[region.nodes], region)
        in_part = part.value(after[region.nodes]) - part.value(before[region.nodes])
        return whole.value(after) - whole.value(before), in_part

    in_whole, in_part = change(lambda labels, at: space.weight_error(labels, HALVES, 0.5, 26, at))
    assert in_whole > 1
    assert in_part == pytest.approx(in_whole)
    # A region stands for all, so a move there counts as if every region made one.
    in_whole, in_part = change(space.cut_error)
    assert region.share * in_part == pytest.approx(in_whole, rel=0.2)


def plan_of(study, **where):
    return planner.optimize(study, effort="quick", **where).to_dict()


def test_the_plan_is_the_same_for_any_number_of_workers(very_large):
    first, second = (plan_of(study_on(communities()), workers=count) for count in (1, 3))
    assert first == second
    assert first["design"]["clusters"] > 100


@pytest.mark.manual
def test_the_plan_is_the_same_on_dask(very_large):
    distributed = pytest.importorskip("distributed")
    # The workers are threads of this process, so that they see the lowered thresholds.
    with distributed.LocalCluster(
        n_workers=2, processes=False, host="127.0.0.1", protocol="tcp", dashboard_address=None
    ) as cluster:
        on_dask = plan_of(study_on(communities()), scheduler=cluster.scheduler_address)
    assert on_dask == plan_of(study_on(communities()), workers=1)


@pytest.fixture
def requests(monkeypatch):
    made = []

    def watched(problem, request):
        made.append(request)
        return evaluate(problem, request)

    for module in (tournament, settlement):
        monkeypatch.setattr(module, "evaluate", watched)
    return made


def test_a_lean_search_forecasts_each_candidate_once_and_audits_on_other_draws(
    very_large, requests
):
    plan = plan_of(study_on(communities()), workers=1)
    selecting = [each for each in requests if each.seed == requests[0].seed]
    errors = [each.entry.candidate.design for each in selecting if not each.intervals]
    assert len(errors) == len(set(errors)) <= 6
    assert len(selecting) == len(errors) + 1  # The winner's intervals are checked, and no other's.
    assert not any("balanced draw" in each.entry.candidate.labels for each in requests)
    audit, *beside = requests[len(selecting) :][:3]
    assert audit.seed != requests[0].seed
    assert plan["effects"][0]["draws"] == audit.draws == 12
    assert [each.draws for each in beside] == [2, 2]


def test_the_leader_is_settled_beside_the_usual_design_and_only_once(very_large, monkeypatch):
    begun = []

    def watched(title, work, shared, tasks, units):
        begun.extend(task.entry.usual_only if work is evaluate else "settle" for task in tasks)
        return begin(title, work, shared, tasks, units)

    monkeypatch.setattr(tournament, "begin", watched)
    plan_of(study_on(communities()), workers=1)
    assert begun.count("settle") == 1
    assert begun.index("settle") < begun.index(True)


@pytest.mark.parametrize(("times", "shown"), [(choice.FAR_NOISIER, False), (np.inf, True)])
def test_a_lean_plan_leaves_out_a_model_that_is_far_behind(very_large, monkeypatch, times, shown):
    monkeypatch.setattr(choice, "FAR_NOISIER", times)
    model = {"direct": 0.2, "spillover": 5}
    rng = np.random.default_rng(0)
    network = random_ties(UNITS, 6, rng, np.arange(UNITS) // 20)
    problem = problem_with([20] * 150, network=network.ties, model=model)
    chosen = choice.choose(problem, Search(EFFORTS["quick"], 0), STATED_ONLY)
    assert (chosen.model_based is not None) == shown


@pytest.mark.parametrize(("spillover", "called_up"), [(0, False), (5, True)])
def test_a_partition_in_reserve_is_screened_only_if_the_others_are_too_biased(
    very_large, spillover, called_up
):
    effects = [{"name": "rollout", "kind": "global", "estimator": "difference"}]
    model = {"spillover": spillover}
    problem = problem_with([2] * 500, network=ring(1000).ties, model=model, effects=effects)
    reserve = Partition("large", "searched", np.arange(1000) // 50, in_reserve=True)
    opening = (Picked(built(problem)), Picked(built(problem, partition=reserve)))
    chosen = choice.choose(problem, Search(EFFORTS["quick"], 0), Proposers(opening))
    assert len(chosen.screened) == 1 + called_up


def villages(count=30, hub=0):
    ends = np.nonzero(np.eye(10 * count, k=1))
    to_hub = np.zeros(hub, int), 10 * np.arange(1, hub + 1)
    network = Network.from_pairs(*map(np.append, ends, to_hub), (10 * count,) * 2)
    return problem_with([10] * count, network=network.ties, model={"spillover": 0.5})


@pytest.mark.parametrize(("how", "forecasts"), [("quick", 1), ("normal", 2)])
def test_only_quick_effort_recalls_a_forecast(very_large, requests, how, forecasts):
    problem, searching = villages(), Search(EFFORTS[how], 0)
    candidate = built(problem)
    (screened,) = tournament.run(problem, searching, tournament.SCREENING, [Entry(candidate)])
    last = screened.by_effect[0][-1]
    entry = Entry(candidate, ((last.method,),))
    (ranked,) = tournament.run(problem, searching, tournament.RANKING, [entry])
    assert len(requests) == forecasts
    assert [each.method for each in ranked.by_effect[0]] == [last.method]


@pytest.mark.parametrize("hub", [0, 10])
def test_a_lean_search_tries_independent_arms_only_if_a_unit_touches_many_clusters(very_large, hub):
    problem = villages(60, hub)
    steps = ArmSteps(0.15, 0.12, leaps=True).propose(
        problem, [built(problem)], Search(EFFORTS["quick"], 0)
    )
    assert [each.plan.bernoulli for each in steps] == ([True] if hub else [])


@pytest.mark.parametrize(("count", "stressed"), [(100, True), (300, False)])
def test_outcomes_are_stressed_unless_many_clusters_share_the_weight(
    very_large, monkeypatch, count, stressed
):
    problem = problem_with([4] * count)
    request = Request(Entry(built(problem)), (0,), 100, intervals=True)
    lean = evaluate(problem, request).by_effect[0][0].forecast
    assert np.array_equal(lean.intervals.edge, lean.intervals.half_width) != stressed
    monkeypatch.setattr(prediction, "VERY_LARGE", 10**6)
    full = evaluate(problem, replace(request, entry=Entry(built(problem)))).by_effect[0][0].forecast
    assert_array_equal(lean.mse, full.mse)
    if stressed:
        assert_allclose(lean.intervals.edge, full.intervals.edge)
    assert_allclose(lean.coverage, full.coverage, atol=0.002)


def test_a_method_that_is_refused_only_when_it_weighs_takes_no_other_with_it(
    very_large, monkeypatch
):
    def refuse(self, draws):
        raise IdentificationError("Not this one.")

    monkeypatch.setattr(Regression, "weigh", refuse)
    problem = villages()
    evaluation = evaluate(problem, Request(Entry(built(problem)), (0,), 3, intervals=False))
    estimators = {each.method.estimator for each in evaluation.by_effect[0]}
    assert "hajek" in estimators
    assert "regression" not in estimators
    assert "Not this one." in str(evaluation.refusal)
