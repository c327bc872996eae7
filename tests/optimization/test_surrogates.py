"""The partition search's parts, on networks small enough to work by hand."""

from dataclasses import astuple, replace

import networkx as nx
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

from planner.optimization.effort import EFFORTS, Search
from planner.optimization.proposers.partitions import (
    annealing,
    multilevel,
    proposers,
    search,
    starts,
    surrogates,
)
from planner.optimization.proposers.partitions.annealing import Bounds, anneal_cut
from planner.optimization.proposers.partitions.exact import least_cut
from planner.optimization.proposers.partitions.proposers import OpenPartitions, RefinedPartition
from planner.optimization.proposers.partitions.space import AssumedArms, SearchSpace
from planner.optimization.proposers.partitions.surrogates import CutError, Graph, WeightError
from planner.optimization.solver import Proof
from tests.optimization.hand_made import QUICK, built, problem_with, villages_of

HALVES = AssumedArms((0.0, 1.0), np.array([0.5, 0.5]))
THREE_CLUSTERS = np.array([0, 0, 0, 1, 1, 2])


def graph_of(network):
    edges = sparse.csr_array(nx.to_scipy_sparse_array(network, dtype=float))
    return Graph(edges, np.ones(len(network)))


def ring_space(villages=20, size=5, columns=None, units=None, **tables):
    ring = nx.cycle_graph(villages * size)
    tables = {"design": {}, "network": ring} | tables
    return SearchSpace(problem_with([size] * villages, columns, units, **tables))


def weight_error(graph, ceiling, price):
    pins = sparse.csr_array(graph.edges + sparse.eye_array(len(graph.size)))
    weight = np.arange(1.0, len(graph.size) + 1)
    return WeightError(graph, pins, weight, HALVES.factors(3), ceiling, price)


def test_the_cut_surrogate_is_squared_bias_plus_variance():
    """A ring of six in clusters of 3, 2 and 1 has three cut ties, and a concentration of 14/36."""
    graph = graph_of(nx.cycle_graph(6))
    error = CutError(graph, 6, bias=3.0, variance=2.0)
    assert error.value(THREE_CLUSTERS) == pytest.approx((3 * 0.5 * 36 / 22) ** 2 + 2 * 14 / 36)
    assert replace(error, complete=False).value(THREE_CLUSTERS) == pytest.approx(2.25 + 28 / 36)
    assert error.merged(THREE_CLUSTERS).value(np.arange(3)) == error.value(THREE_CLUSTERS)


def test_the_weights_surrogate_doubles_with_each_cluster_touched_and_levels_off():
    squares = 2.0 ** np.array([2, 1, 2, 2, 2, 3])
    error = weight_error(graph_of(nx.cycle_graph(6)), ceiling=8.0, price=0.5)
    expected = np.arange(1, 7) @ (squares / (1 + squares / 8)) + 0.5 * 14
    assert error.value(THREE_CLUSTERS) == pytest.approx(expected, rel=0.01)  # Logs are rounded.
    assert error.merged(THREE_CLUSTERS).value(np.arange(3)) == error.value(THREE_CLUSTERS)


def test_annealing_visits_partitions_by_their_boltzmann_weights():
    """Two tied nodes of masses 1 and 3 are either together or apart."""
    graph, rng = graph_of(nx.path_graph(2)), np.random.default_rng(0)
    mass, labels, together = np.array([1.0, 3.0]), np.arange(2), []
    for _ in range(3000):
        anneal_cut(
            graph.arrays, graph.size, mass, labels, Bounds(2.0, 1), 0.1, np.full(1, 0.5), rng
        )
        together.append(labels[0] == labels[1])
    # Joining saves the tie's weight of 1, and adds 0.1 (16 - 1 - 9) for the squared masses.
    assert np.mean(together) == pytest.approx(1 / (1 + np.exp(-0.4 / 0.5)), abs=0.025)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("kind", ["cut", "weights"])
def test_after_cooling_no_single_move_helps(kind, seed):
    network = nx.connected_watts_strogatz_graph(30, 2, 0.3, seed=seed)
    graph, rng = graph_of(network), np.random.default_rng(seed)
    labels, bounds = rng.permutation(30) % 6, Bounds(9.0, 1)
    if kind == "cut":
        anneal_cut(graph.arrays, graph.size, graph.size, labels, bounds, 0.07, np.zeros(30), rng)

        def value(labels):
            return graph.cut(labels) + 0.07 * (np.bincount(labels) ** 2).sum()
    else:
        surrogate = replace(weight_error(graph, 8.0, 1.5), factors=HALVES.factors(30))
        surrogate.anneal(labels, bounds, np.zeros(30), rng)
        value = surrogate.value
    assert np.bincount(labels).max() <= 9
    for node in range(30):
        for target in {*labels[list(network[node])], 30}:
            moved = np.where(np.arange(30) == node, target, labels)
            assert np.bincount(moved).max() > 9 or value(moved) >= value(labels) - 1e-9


def test_annealing_stays_within_its_arrays_around_a_hub(monkeypatch):
    """Compiled code checks no index, so the loops run as Python. The hub's load tops the table."""
    graph = graph_of(nx.star_graph(29))
    surrogate = replace(weight_error(graph, 8.0, 1.5), factors=HALVES.factors(30))

    def annealed():
        labels, rng = np.arange(30), np.random.default_rng(0)
        surrogate.anneal(labels, Bounds(4.0, 1), np.array([1.0, 0.3, 0]), rng)
        return labels.tolist()

    compiled = annealed()
    monkeypatch.setattr(surrogates, "anneal_spread", annealing.anneal_spread.dispatcher().py_func)
    assert annealed() == compiled


def test_annealing_keeps_the_fewest_clusters():
    graph, labels = graph_of(nx.complete_graph(6)), np.arange(6)
    rng = np.random.default_rng(0)
    anneal_cut(graph.arrays, graph.size, graph.size, labels, Bounds(6.0, 3), 0.0, np.zeros(5), rng)
    assert sorted(np.unique(labels, return_counts=True)[1]) == [1, 1, 4]


@pytest.mark.parametrize(("variance", "clusters"), [(0.19, 2), (0.15, 1)])
def test_the_cut_is_traded_against_concentration_at_the_error_s_own_slopes(variance, clusters):
    """Two nodes of sizes 1 and 3 share a tie, and are apart: the cut share is 1/8.

    Joining them saves 2 / 8 x 1/8 in squared bias, to first order, and adds 6/16 of the variance.
    """
    graph = replace(graph_of(nx.path_graph(2)), size=np.array([1.0, 3.0]))
    error, labels = CutError(graph, 8, np.sqrt(2), variance, complete=False), np.arange(2)
    error.anneal(labels, Bounds(4.0, 1), np.zeros(1), np.random.default_rng(0))
    assert len(set(labels)) == clusters


def test_each_cycle_starts_cooler_and_each_coarser_level_hotter_and_shorter():
    schedule = []

    class Watched(CutError):
        hot = 0.8

        def anneal(self, labels, bounds, heat, rng):
            schedule.append((len(labels), len(heat) - 2, heat[0], heat[-3], *heat[-2:]))

    # Its ties pair the nodes up, so there is one coarser level.
    graph = graph_of(nx.Graph([(0, 1), (2, 3)]))
    labels, rng = np.array([0, 0, 1, 1]), np.random.default_rng(0)
    multilevel.improve(Watched(graph, 4, 1.0, 0.0), labels, Bounds(2.0, 1), 10, 2, rng)
    expected = [
        (nodes, sweeps, heat * factor, 0.02, 0, 0)
        for heat in (0.4, 0.2)  # Ten sweeps are half of those needed to melt.
        for nodes, sweeps, factor in ((4, 10, 1), (2, 5, np.sqrt(2)), (4, 3, 1 / 3))
    ]
    assert_allclose(schedule, expected)


@pytest.mark.parametrize(
    ("effort", "pinned"),
    [("quick", [(25, 801032), (36, 1233983)]), ("normal", [(24, 779527), (36, 1228321)])],
)
def test_a_seed_gives_the_released_clusters(effort, pinned):
    """The pins are each partition's number of clusters and a checksum, as released.

    They notice any change in its heuristics. A deliberate one may replace them.
    """
    grid = nx.convert_node_labels_to_integers(nx.grid_2d_graph(17, 19))
    model = {"icc": 0.1, "network_variance_share": 0.1, "spillover": 0.3}
    space = ring_space(17, 19, network=grid, model=model, costs={"cluster": 1})
    run = search.Run("modularity", 21, EFFORTS[effort], HALVES, 0.5, seed=(0,))
    clusters = [partition.cluster for partition in search.partitions_from(space, run)]
    assert [(each.max() + 1, each @ np.arange(323)) for each in clusters] == pinned


def test_the_starts_find_what_is_planted():
    graph, planted = graph_of(nx.ring_of_cliques(4, 5)), np.arange(20) // 5
    louvain = starts.modularity(graph, Bounds(20.0, 1), 1.0, np.random.default_rng(0))
    assert graph.cut(louvain) == graph.cut(starts.metis(graph, 4, 0)) == graph.cut(planted) == 4
    assert starts.metis(graph, 1, 0).tolist() == list(range(20))


def test_space_is_halved_along_its_longest_axis_by_size():
    points = np.column_stack([[0.1, 0, 0.1, 0, 0.1, 0], [5, 4, 3, 2, 1, 0]])
    assert starts.spatial(points, np.ones(6), 3).tolist() == [2, 2, 1, 1, 0, 0]
    assert starts.spatial(points, np.array([5.0, 1, 1, 1, 1, 1]), 2).tolist() == [1, 0, 0, 0, 0, 0]


def test_clusters_are_split_to_fit_and_specks_are_packed():
    one, size = np.zeros(6, int), np.ones(6)
    assert starts.within_bounds(one, size, Bounds(4.0, 1)).tolist() == [0, 0, 0, 0, 1, 1]
    assert starts.within_bounds(one, size, Bounds(4.0, 3)).tolist() == [0, 0, 1, 1, 2, 2]
    size = np.array([1.0, 9, 1, 2, 1, 1, 1])
    assert starts.packed(np.arange(7), size, 4, Bounds(9.0, 1)).tolist() == [0, 1, 0, 2, 0, 0, 3]


def test_the_exact_program_is_for_small_networks():
    assert least_cut(graph_of(nx.path_graph(120)), 2, 10).proof.lower_bound == pytest.approx(59)
    assert least_cut(graph_of(nx.path_graph(121)), 2, 10) is None
    assert least_cut(graph_of(nx.complete_graph(18)), 2, 10) is None  # 4,896 constraints.


def test_the_exact_program_counts_the_units_in_a_node():
    graph = replace(graph_of(nx.path_graph(120)), size=np.full(120, 5.0))
    assert least_cut(graph, 10, 10).proof.lower_bound == pytest.approx(59)


def test_a_proof_s_gap():
    assert [Proof("node_limit", 4, bound).gap for bound in (3, 4, 5)] == [0.25, 0, 0]


@pytest.mark.parametrize(
    ("tables", "bounds"),
    [
        ({}, (5, 20)),
        ({"limits": {"max_cluster_share": 0.29, "min_clusters": 4}}, (29, 4)),
        ({"limits": {"max_cluster_share": 0.5, "min_clusters": 15}}, (14, 15)),
        ({"limits": {"min_clusters": 100}}, (2, 100)),
        ({"villages": 10, "size": 10, "design": {"keep_together": "village"}}, (10, 10)),
    ],
)
def test_the_bounds_on_clusters(tables, bounds):
    assert ring_space(**tables).bounds == bounds


def test_the_graph_weighs_each_tie_by_the_spillover_that_it_can_carry():
    space = SearchSpace(
        problem_with([3], {"may": [1, 1, 0]}, {"eligible": "may"}, network=nx.path_graph(3))
    )
    assert_allclose(space.graph.edges.toarray(), [[0, 1.5, 0], [1.5, 0, 1], [0, 1, 0]])


def test_units_kept_together_are_one_node():
    graph = ring_space(3, 4, design={"keep_together": "village"}).graph
    assert graph.size.tolist() == [4, 4, 4]
    assert_allclose(graph.edges.toarray(), 1 - np.eye(3))


def test_the_surrogates_take_the_noise_of_the_planning_model():
    """Each cluster joins two villages, so half of its pairs share a village."""
    model = {
        "sd": 2,
        "icc": [0.1, 0.2],
        "network_variance_share": 0.1,
        "spillover": [0.1, -0.5],
        "interaction": 0.2,
    }
    space, labels = ring_space(96, 5, model=model), np.arange(480) // 10
    cut = space.cut_error(labels)
    assert (cut.bias, cut.variance) == pytest.approx((0.4, 4 * (4 * 0.2) * 0.5))
    # On a ring, three units' worth of network noise is shared with each unit.
    from_network = 0.1 * 3 / (0.9 + 0.1 * 3)
    weights = space.weight_error(labels, HALVES, 0.5, largest=10)
    assert weights.price == pytest.approx(2 * (0.2 * 0.5 / 0.8 + 0.5 * from_network / 10))
    assert weights.ceiling == 480 / 48
    small = ring_space(model={"sd": 2, "spillover": 0})
    assert small.cut_error(np.arange(100)).bias == 0.002
    assert small.weight_error(np.arange(100), HALVES, 0, 5).ceiling == 8


def test_a_unit_whose_noise_is_widely_shared_weighs_more():
    model = {"icc": 0, "network_variance_share": 0.5}
    problem = problem_with([1] * 5, network=nx.star_graph(4), model=model)
    loadings = problem.population.network.noise_loadings.toarray()
    weight = 0.5 + 0.5 * np.sqrt((loadings @ loadings.T).sum(axis=1))
    surrogate = SearchSpace(problem).weight_error(np.arange(5), HALVES, 0, 5)
    assert_allclose(surrogate.weight, weight / weight.mean())


@pytest.mark.parametrize(
    ("effort", "expected"),
    [
        ("quick", "plain_metis 21 0.5 50x1, modularity 21 0.0 50x1, metis 63 0.0 25x1"),
        (
            "normal",
            "plain_metis 21 0.5 150x3, modularity 21 0.0 150x3, metis 48 0.0 75x2, "
            "metis 109 0.0 75x2, metis 250 0.0 75x2, groups 200 0.0 75x2",
        ),
    ],
)
def test_the_starts_and_the_ladder_of_cluster_counts(effort, expected):
    runs = search.opening_runs(ring_space(200), HALVES, None, EFFORTS[effort], 5)
    described = [
        f"{run.start if isinstance(run.start, str) else 'groups'} {run.parts} {run.network_noise} "
        f"{run.effort.sweeps}x{run.effort.cycles}"
        for run in runs
    ]
    assert ", ".join(described) == expected
    assert [run.seed for run in runs] == [(5, 1, place) for place in range(len(runs))]


@pytest.mark.parametrize(("size", "counts"), [(500, {21, 63}), (10, {21, 100})])
def test_the_ladder_reaches_clusters_of_moderate_size_on_any_network(monkeypatch, size, counts):
    monkeypatch.setattr(search, "TOP_RUNG_SIZE", size)  # The ring has 1,000 units.
    runs = search.opening_runs(ring_space(200), HALVES, None, EFFORTS["quick"], 0)
    assert {run.parts for run in runs} == counts


@pytest.mark.parametrize(
    ("large", "effort", "full"),
    [(201, "quick", True), (200, "quick", False), (200, "normal", True)],
)
def test_on_a_large_network_a_quick_search_has_fewer_starts(monkeypatch, large, effort, full):
    monkeypatch.setattr(search, "LARGE_NETWORK", large)  # The ring has 200 ends of ties.
    runs = search.opening_runs(ring_space(), HALVES, None, EFFORTS[effort], 0)
    assert ("modularity" in [run.start for run in runs if isinstance(run.start, str)]) == full
    assert all(run.arms is HALVES for run in runs)


def test_the_search_also_starts_from_the_least_cut(monkeypatch):
    begun = []

    def watched(space, run):
        begun.append(run.start)
        return []

    monkeypatch.setattr(proposers, "partitions_from", watched)
    limits = {"min_clusters": 4, "max_cluster_share": 0.25}
    problem = problem_with([1] * 12, network=nx.ring_of_cliques(4, 3), design={}, limits=limits)
    list(OpenPartitions().propose(problem, [], Search(EFFORTS["normal"], 0)))
    graph = graph_of(nx.ring_of_cliques(4, 3))
    assert 4 in [graph.cut(start) for start in begun if not isinstance(start, str)]


def test_a_thorough_search_restarts_more():
    runs = search.opening_runs(ring_space(200), HALVES, None, EFFORTS["thorough"], 0)
    assert [run.start for run in runs[:6]] == [
        "plain_metis",
        *["modularity", "metis"] * 2,
        "modularity",
    ]
    assert len(runs) == 6 + 5 + 1


@pytest.mark.parametrize(("clique", "largest"), [(13, 13), (14, 13)])
def test_a_cluster_may_grow_thirty_percent_above_the_mean(clique, largest):
    network = nx.disjoint_union(nx.complete_graph(clique), nx.empty_graph(40 - clique))
    limits = {"max_cluster_share": 1, "min_clusters": 2}
    space = ring_space(40, 1, network=network, limits=limits, model={"spillover": 1, "icc": 0})
    start = np.maximum(np.arange(40) - clique + 1, 0)
    (partition,) = search.partitions_from(
        space, search.Run(start, 4, EFFORTS["quick"], None, seed=(0,))
    )
    assert np.bincount(partition.cluster).max() == largest


def test_the_efforts_bound_the_work():
    assert {name: astuple(effort) for name, effort in EFFORTS.items()} == {
        "quick": (2, 0, 1, 50, 3, 3, 300, 0),
        "normal": (4, 1, 3, 150, 5, 8, 1200, 50),
        "thorough": (6, 3, 5, 500, 10, 16, 4000, 2000),
    }


def test_larger_networks_get_fewer_sweeps_and_draws():
    normal = EFFORTS["normal"]
    assert [normal.sweeps_on(ties) for ties in (0, 60_000, 600_000, 10**8)] == [150, 150, 15, 3]
    units = (5000, 50_000, 200_000, 10**6)
    assert [normal.draws_on(size) for size in units] == [1200, 120, 30, 12]
    assert [normal.draws_on(size, 1 / 16) for size in units] == [75, 7, 4, 2]
    assert [EFFORTS["quick"].draws_on(size) for size in (100, 200_000, 200_001)] == [300, 24, 12]
    millions = (600_000, 10**6, 5 * 10**6)
    assert [EFFORTS["quick"].draws_on(size) for size in millions] == [12, 8, 6]
    assert [EFFORTS["quick"].draws_on(size, 1 / 4) for size in millions] == [3, 2, 2]


@pytest.mark.parametrize(
    ("tables", "names"),
    [
        ({}, ["individual randomization", "your groups"]),
        ({"design": {"keep_together": "village"}}, ["your groups"]),
        ({"design": {"keep_together": "region"}}, ["your units kept together"]),
        ({"design": {"clusters": "village"}}, []),
    ],
)
def test_the_partitions_that_need_no_search(tables, names):
    problem = problem_with([2] * 12, {"region": np.arange(24) // 4}, **{"design": {}} | tables)
    assert [each.name for each in OpenPartitions().propose(problem, [], QUICK)] == names


@pytest.mark.parametrize(("villages", "offered"), [(1, False), (2, True)])
def test_own_groups_are_offered_if_there_are_two(villages, offered):
    design = {"saturations": [0.5]}
    problem = problem_with([4] * villages, design=design)
    kinds = [each.partition.kind for each in OpenPartitions().propose(problem, [], QUICK)]
    assert ("own" in kinds) == offered


def test_refining_leaves_room_for_the_leader_s_largest_cluster():
    cluster = np.minimum(np.arange(100) // 4, 22)  # The last has 12 of the 100 units.
    runs = search.refining_runs(ring_space(), cluster, HALVES, EFFORTS["normal"], 0)
    assert [(run.parts, run.network_noise, run.lower_the_cut) for run in runs] == [
        (8, 0.0, False),
        (8, 0.5, False),
    ]


def test_the_leader_s_clusters_are_searched_again_only_under_other_arms():
    problem = ring_space(50, 2, limits={"max_cluster_share": 0.02, "min_clusters": 50}).problem
    normal = Search(replace(EFFORTS["normal"], sweeps=3), 0)

    def proposed(treated, kind="searched", effort=normal):
        leader = built(
            problem, shares=[1 - treated, treated], partition=villages_of(problem, kind=kind)
        )
        candidates = RefinedPartition().propose(problem, [leader], effort)
        return [each.arms.chances[0, 1] for each in candidates if each.arms.coupling == "complete"]

    assert proposed(0.44) == pytest.approx([0.44, 0.44])
    assert proposed(0.46) == proposed(0.44, "own") == proposed(0.44, effort=QUICK) == []
