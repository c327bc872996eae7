"""Averages over clusters: by each unit's own cluster, and by stated weights."""

import numpy as np
import pytest

import planner
from planner.effects.averaging import ClusterWeights
from planner.effects.method import Method
from planner.population.network import Network
from tests.brute import RECIPES, UNEVEN, heterogeneous
from tests.helpers import GLOBAL, TRIAL, estimates, members_of, path_network, procedure
from tests.trials import analysis_of, cluster_trial

HT = Method("horvitz_thompson")
CLUSTER = np.array(UNEVEN)


def expectation(found, recipe, outcomes):
    return recipe.chances @ estimates(found, recipe.draws, outcomes(recipe.draws.treated))


def cluster_means(values, cluster):
    return np.array([values[cluster == each].mean() for each in np.unique(cluster)])


def effects_of_keys(recipe, outcomes, key):
    """Give each unit's direct effect of its key unit, with the key's cluster at a half."""
    arms, treated, chances = recipe.listing
    at_half = arms[:, CLUSTER[key]] == 1
    sides = [at_half & (treated[:, key] == own) for own in (1, 0)]
    treated, untreated = (chances @ (outcomes(treated) * met) / (chances @ met) for met in sides)
    return treated - untreated


@pytest.mark.parametrize("study", ["one table", "groups", "ties"])
def test_a_unit_is_averaged_with_its_own_cluster_and_not_its_keys(study):
    recipe, key = RECIPES["pure control"], np.array([3, 1, 7, 3, 8, 5, 0, 7, 7])
    outcomes, own = heterogeneous([np.arange(9)] * 9), CLUSTER
    network, population = path_network(9), {}
    if study != "one table":
        network = Network.from_pairs(np.arange(9), np.arange(9), (9, 9), bipartite=True)
    if study == "groups":
        own = np.array([0, 1, 1, 1, 1, 2, 3, 3, 3])
        population = {"group": own, "treatment_group": CLUSTER}
    keys = {"kind": "direct", "key": key, "scope": "own_cluster", "average": "clusters"}
    found = procedure(recipe.design, network, HT, population, **keys)
    effects = effects_of_keys(recipe, outcomes, key)
    truth = cluster_means(effects, own).mean()
    assert abs(truth - cluster_means(effects, CLUSTER[key]).mean()) > 0.01
    assert expectation(found, recipe, outcomes) == pytest.approx(truth)


@pytest.mark.parametrize("weights", [(1, 1, 1, 1), (3, 2, 2, 2), (5, 0, 1, 2.5)])
@pytest.mark.parametrize("subgroup", [np.ones(9, bool), np.arange(9) % 3 > 0, np.arange(9) < 7])
def test_stated_weights(weights, subgroup):
    recipe, network = RECIPES["cluster trial, Bernoulli"], path_network(9)
    outcomes, weights = heterogeneous(members_of(network)), np.array(weights, float)
    effects = np.diff(outcomes(np.array([[False] * 9, [True] * 9])), axis=0)[0]
    found = procedure(
        recipe.design,
        network,
        HT,
        kind="global",
        average="clusters",
        subgroup=subgroup,
        cluster_weight=ClusterWeights("g", weights[CLUSTER]),
    )
    means = cluster_means(effects[subgroup], CLUSTER[subgroup])
    truth = np.average(means, weights=weights[np.unique(CLUSTER[subgroup])])
    assert expectation(found, recipe, outcomes) == pytest.approx(truth)


DATA = cluster_trial([3, 4, 5, 6] * 4).assign(people=lambda data: 100 + 10 * data["village"] ** 2)
WEIGHTED = GLOBAL[0] | {"average": "clusters", "cluster_weight": "people", "estimator": "hajek"}


def analyzed(data, effect=WEIGHTED):
    return analysis_of(data, units={"group": "village"}, design=TRIAL, effects=[effect]).effects[0]


def test_a_study_names_the_weights_by_a_column():
    villages = DATA.groupby("village").mean()
    arms = [np.average(arm["y"], weights=arm["people"]) for _, arm in villages.groupby("z")]
    found = analyzed(DATA)
    assert found.estimate == pytest.approx(arms[1] - arms[0])
    assert found.meaning.endswith("; each cluster counts in proportion to people")


@pytest.mark.parametrize(
    ("people", "keys", "message"),
    [
        (DATA["id"] + 1, {}, "'people' .effects.cluster_weight. differs within a cluster"),
        (DATA["village"] - 1, {}, "'people' .effects.cluster_weight. is negative in"),
        (0, {}, "is zero everywhere"),
        (DATA["people"].where(DATA["id"] > 0), {}, "people"),
        (1, {"average": "units"}, 'needs average = "clusters"'),
    ],
)
def test_bad_weights_are_named(people, keys, message):
    with pytest.raises(planner.PlannerError, match=message):
        analyzed(DATA.assign(people=people), WEIGHTED | keys)
