import networkx as nx
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import planner
from planner.api.study import resolved
from planner.population import geography
from planner.population.generators import random_ties
from planner.population.network import GroupNetwork, Network
from tests.helpers import GLOBAL


def network_of(**tables):
    return resolved(planner.Study(effects=GLOBAL, **tables)).inputs.network.network


def test_groups_behave_as_their_listed_pairs_do():
    rng = np.random.default_rng(0)
    groups = GroupNetwork(np.array([0, 1, 0, 2, 1, 1, 0, 0]))
    listed, treated, labels = (
        Network(groups.ties),
        rng.random((5, 8)) < 0.5,
        rng.integers(2, size=8),
    )
    assert_allclose(groups.treated_share(treated), listed.treated_share(treated))
    assert_allclose(
        groups.within(labels, np.arange(8.0), share=True),
        listed.within(labels, np.arange(8.0), share=True),
    )
    covariances = [
        (each.noise_loadings @ each.noise_loadings.T).toarray() for each in (groups, listed)
    ]
    assert_allclose(*covariances)


def test_every_kind_of_source_gives_the_same_network():
    graph = nx.gnm_random_graph(12, 25, seed=0)
    nx.set_edge_attributes(graph, {edge: 1.0 + sum(edge) for edge in graph.edges}, "hours")
    order = np.random.default_rng(0).permutation(12)
    units, expected = pd.DataFrame({"id": order}), nx.to_numpy_array(graph, weight="hours")
    sources = [
        {"data": graph, "weight": "hours"},
        {"data": nx.to_pandas_edgelist(graph), "weight": "hours"},
        nx.to_scipy_sparse_array(graph, order.tolist(), weight="hours"),
    ]
    for source in sources:
        assert_allclose(network_of(units=units, network=source).ties.toarray(), expected)


def test_a_directed_tie_runs_from_the_neighbor_to_the_unit():
    edges = pd.DataFrame({"who": [1, 1], "names": [2, 3], "w": [3, 1]})
    network = network_of(
        units=pd.DataFrame({"id": [1, 2, 3]}),
        network={"data": edges, "directed": True, "weight": "w"},
    )
    assert_allclose(network.treated_share(np.array([[True, True, False]])), [[0.75, 0, 0]])


def test_a_radius_on_the_globe_follows_the_great_circle_across_the_date_line():
    units = pd.DataFrame({"lat": [60, 60, 60], "lon": [179.995, -179.995, -179.97]})
    network = network_of(
        units={"data": units, "latitude": "lat", "longitude": "lon"}, network={"radius": "600 m"}
    )
    assert network.degree.tolist() == [1, 1, 0]  # A hundredth of a degree is 556 m here.


def test_nearest_neighbors_among_units_at_one_spot_leave_out_the_unit_itself():
    network = geography.nearest_neighbors(np.array([[0.0, 0]] * 4 + [[5, 0]]), 2)
    assert (network.degree == 2).all()
    assert not network.ties.diagonal().any()


@pytest.mark.parametrize(("key", "nearest"), [("rank", 2), ("distance", 2), ("weight", 1)])
def test_neighbors_are_ranked_by_rank_distance_or_weight(key, nearest):
    edges = pd.DataFrame({"a": [0, 0], "b": [1, 2], "value": [2, 1]})
    network = network_of(
        units=pd.DataFrame({"id": range(3)}),
        network={"data": edges, "directed": True, key: "value", "nearest": 1},
    )
    assert network.ties[[0]].indices.tolist() == [nearest]


def test_shared_noise_has_variance_one():
    loadings = random_ties(30, 3, np.random.default_rng(0)).noise_loadings
    assert_allclose((loadings**2).sum(axis=1), 1)
