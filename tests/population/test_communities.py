"""The communities that the planning model finds in a network."""

import numpy as np
import pandas as pd
import pytest

import planner
from planner import streams
from planner.api.study import resolved
from planner.arrays import renumber
from planner.population.communities import COMMUNITIES, ROUNDS, communities_of
from planner.population.network import GroupNetwork, Network
from tests.helpers import GLOBAL

PLANTED = np.random.default_rng(0).permutation(np.arange(600) % 6)


def planted_ties():
    """A unit has about twelve ties within its community, and two outside it."""
    chance = np.where(PLANTED[:, None] == PLANTED, 0.12, 0.004)
    return np.nonzero(np.triu(np.random.default_rng(1).random((600, 600)) < chance, 1))


def test_planted_communities_are_found():
    found = communities_of(Network.from_pairs(*planted_ties(), (600, 600)))
    pairs = np.triu_indices(600, 1)
    together, found_together = ((each[:, None] == each)[pairs] for each in (PLANTED, found))
    # By chance, a sixth of the pairs that are put together would belong together.
    assert together[found_together].mean() > 0.8
    assert found_together[together].mean() > 0.8


@pytest.mark.parametrize("kind", ["mutual", "directed", "bipartite", "groups"])
def test_they_are_those_of_the_dense_formula(kind):
    shape = (203, 90 if kind == "bipartite" else 203)
    rng = np.random.default_rng(2)
    units, neighbors = np.nonzero(np.triu(rng.random(shape) < 0.02, 1))
    network = Network.from_pairs(
        units, neighbors, shape, directed=kind == "directed", bipartite=kind == "bipartite"
    )
    if kind == "groups":
        network = GroupNetwork(renumber(rng.integers(30, size=203)))
    loadings = network.noise_loadings.toarray()
    nearby = loadings @ loadings.T
    reach = nearby.sum(axis=1)
    step = nearby / reach[:, None]
    labels = streams.COMMUNITIES.rng().integers(COMMUNITIES, size=shape[0])
    for _ in range(ROUNDS):
        share = step @ step @ np.eye(COMMUNITIES)[labels]
        labels = (share - np.average(share, axis=0, weights=reach)).round(12).argmax(axis=1)
    assert len(set(labels)) > 2
    assert (communities_of(network) == renumber(labels)).all()


def test_single_precision_finds_the_same(monkeypatch):
    ties = planted_ties()
    in_double = communities_of(Network.from_pairs(*ties, (600, 600)))
    monkeypatch.setattr("planner.population.communities.DOUBLE_PRECISION_UP_TO", 0)
    assert (communities_of(Network.from_pairs(*ties, (600, 600))) == in_double).all()


def test_they_do_not_depend_on_the_order_of_rows():
    def found(seed):
        units = pd.DataFrame({"id": range(600)}).sample(frac=1, random_state=seed)
        ties = pd.DataFrame(np.column_stack(planted_ties()), columns=["source", "target"])
        study = planner.Study(
            units={"data": units, "id": "id"},
            network={"data": ties.sample(frac=1, random_state=seed)},
            effects=GLOBAL,
        )
        return communities_of(resolved(study).population.network)

    assert (found(1) == found(2)).all()
