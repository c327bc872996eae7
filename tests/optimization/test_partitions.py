from itertools import product

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import planner
from planner.optimization.proposers.partitions import starts
from planner.optimization.proposers.partitions.annealing import Bounds
from planner.optimization.proposers.partitions.exact import least_cut
from planner.optimization.proposers.partitions.multilevel import improve
from planner.optimization.proposers.partitions.space import AssumedArms
from planner.optimization.proposers.partitions.surrogates import CutError, Graph, WeightError
from planner.population.generators import random_ties
from planner.population.network import Network
from tests.helpers import GLOBAL, quick, village_study


def graph_of(network):
    return Graph(sparse.csr_array(network.shares + network.shares.T), np.ones(network.size))


@pytest.mark.parametrize("seed", range(3))
def test_the_integer_program_finds_the_least_cut(seed):
    graph = graph_of(random_ties(7, 3.5, np.random.default_rng(seed)))
    every = np.array(list(product([0], *[range(4)] * 6)))
    least = min(graph.cut(labels) for labels in every if np.bincount(labels).max() <= 3)
    exact = least_cut(graph, 3, 1000)
    labels, proof = exact.labels, exact.proof
    assert np.bincount(labels).max() <= 3
    assert (graph.cut(labels), proof.lower_bound, proof.status) == (
        pytest.approx(least),
        pytest.approx(least),
        "optimal",
    )


@pytest.mark.parametrize("kind", ["cut", "weights"])
def test_the_search_recovers_planted_clusters_from_a_random_start(kind):
    network = Network(
        sparse.csr_array(nx.to_scipy_sparse_array(nx.ring_of_cliques(12, 6), dtype=float))
    )
    graph, rng = graph_of(network), np.random.default_rng(0)
    surrogate = CutError(graph, 72, 1.0, 0.0)
    if kind == "weights":
        factors = AssumedArms((0.0, 1.0), np.array([0.5, 0.5])).factors(10)
        surrogate = WeightError(
            graph, network.neighborhoods.members, np.ones(72), factors, 100.0, 0.0
        )
    labels = improve(surrogate, rng.permutation(72) % 12, Bounds(8.0, 12), 100, 3, rng)
    assert (labels == np.arange(72) // 6).all()


def test_the_weights_surrogate_is_the_expected_squared_weight():
    factors = AssumedArms((0.0, 0.5), np.array([0.3, 0.7])).factors(3)
    nobody = 0.3 + 0.7 / 8
    assert factors[3] == pytest.approx(np.sqrt(1 / nobody * (1 / 64 / nobody + 7 / 8 / 0.7)))


def test_starts_are_brought_within_bounds():
    size = np.random.default_rng(0).integers(1, 4, 50).astype(float)
    labels = starts.within_bounds(np.zeros(50, int), size, Bounds(30.0, 9))
    assert np.bincount(labels, size).max() <= 30
    assert labels.max() + 1 >= 9


def test_groups_are_kept_whole_and_limits_hold():
    study = village_study(
        60,
        4,
        tied=True,
        design={"keep_together": "village"},
        limits={"min_clusters": 24, "max_cluster_share": 0.06},
    )
    clusters = quick(study).clusters().assign(village=np.repeat(np.arange(60), 4))
    assert (clusters.groupby("village")["cluster"].nunique() == 1).all()
    assert clusters["cluster"].nunique() >= 24
    assert clusters["cluster"].value_counts().max() <= 0.06 * 240


def test_a_small_network_gets_a_proven_bound_on_the_cut():
    graph = nx.ring_of_cliques(10, 3)
    study = planner.Study(
        units=pd.DataFrame({"id": range(30)}),
        network=graph,
        effects=GLOBAL,
        model={"spillover": 3, "shape": "linear"},
        limits={"min_clusters": 10, "max_cluster_share": 0.1, "min_coverage": 0},
        analysis={"estimator": "difference"},
    )
    plan = planner.optimize(study)
    assert plan.least_cut.solver.status == "optimal"
    assert plan.least_cut.cut_share == pytest.approx(plan.design.cut_share)
    assert abs(plan.effects[0].bias) >= plan.least_cut.bias > 0
