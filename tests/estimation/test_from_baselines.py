"""Yu et al.'s theorems 2, 6 and 8 under unequal chances and in clusters, over every draw."""

from dataclasses import replace
from itertools import combinations, product
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import sparse

from planner.effects.method import Method
from planner.errors import IdentificationError, InputError
from planner.population.network import GroupNetwork, Network
from tests.brute import HALVES, PAIRS, RECIPES, UNEVEN, Recipe, moments, two_stage_draws
from tests.helpers import estimates, path_network, procedure, variances

STRATUM = np.repeat([0, 1, 2], [4, 3, 3])
KINDS = {
    "global": {"kind": "global"},
    "direct": {"kind": "direct", "saturation": 0.5},
    "indirect": {"kind": "indirect", "saturation": 1.0},
}


def fixed_counts(counts):
    """Treat so many units of each stratum."""
    subsets = [combinations(np.flatnonzero(each == STRATUM), n) for each, n in enumerate(counts)]
    treated = np.array([np.isin(np.arange(10), sum(parts, ())) for parts in product(*subsets)])
    design = Recipe(tuple(STRATUM), (0.5,)).design
    return SimpleNamespace(
        design=replace(design, counts=np.array(counts, float)[:, None], rounding="nearest"),
        draws=two_stage_draws(np.zeros((len(treated), 3), int), treated),
        chances=np.full(len(treated), 1 / len(treated)),
    )


def directed(ties):
    return Network(sparse.csr_array(ties * (1 - np.eye(len(ties)))))


class World:
    """Outcomes that add a baseline, an own effect, and an effect for each tie."""

    def __init__(self, recipe, network, seed=0):
        rng = np.random.default_rng(seed)
        self.recipe, self.network = recipe, network
        self.baseline = rng.normal(5, 2, network.size)
        self.own = rng.normal(1, 1, network.size) * recipe.design.eligible
        self.along = rng.normal(1, 1, network.ties.shape) * network.ties.toarray()
        self.along *= recipe.design.eligible
        treated = recipe.draws.treated
        self.outcomes = self.baseline + treated * self.own + treated @ self.along.T

    def truth(self, name):
        if name == "direct":
            return self.own[self.recipe.design.eligible].mean()
        return self.along.sum(axis=1).mean() + (name == "global") * self.own.mean()

    def found(self, name, method=None, **population):
        population = {"baseline": self.baseline} | population
        method = method or Method("baseline")
        return procedure(self.recipe.design, self.network, method, population, **KINDS[name])

    def moments(self, found):
        return moments(estimates(found, self.recipe.draws, self.outcomes), self.recipe.chances)


def codes(found):
    return {notice.code for notice in found.estimator.notices()}


NEXT_STRATUM = directed(STRATUM[:, None] == (STRATUM + 1) % 3)
OTHER_STRATA = directed(STRATUM[:, None] != STRATUM)


@pytest.mark.parametrize("name", KINDS)
@pytest.mark.parametrize("network", [NEXT_STRATUM, GroupNetwork(STRATUM)])
def test_unequal_chances(name, network):
    world = World(fixed_counts([1, 2, 1]), network)
    found = world.found(name)
    assert world.moments(found)[0] == pytest.approx(world.truth(name))
    assert "unequal_treatment_probabilities" not in codes(found)


def test_the_weights_are_theorem_2_and_corollary_3_would_be_biased():
    world = World(fixed_counts([1, 2, 1]), NEXT_STRATUM)
    chance = np.array([1 / 4, 2 / 3, 1 / 3])
    own, neighbor = chance[STRATUM], chance[STRATUM - 1]
    z, change = world.recipe.draws.treated, world.outcomes - world.baseline
    weights = z / own + ~z * (1 - neighbor) / neighbor / (1 - own)
    found = world.found("global")
    assert estimates(found, world.recipe.draws, world.outcomes) == pytest.approx(
        (weights * change).mean(axis=1)
    )
    assert abs((change / own).mean() - world.truth("global")) > 0.1
    bounded = Method("baseline", variance="effect_bound", effect_bound=1, max_degree=4)
    with pytest.raises(InputError, match="one chance of treatment"):
        variances(world.found("global", bounded), world.recipe.draws, world.outcomes)
    assert variances(found, world.recipe.draws, world.outcomes).mean() >= world.moments(found)[1]


def test_neighbors_with_several_chances_leave_only_the_direct_effect():
    world = World(fixed_counts([1, 2, 1]), OTHER_STRATA)
    assert world.moments(world.found("direct"))[0] == pytest.approx(world.truth("direct"))
    assert "unequal_treatment_probabilities" in codes(world.found("global"))
    with pytest.raises(IdentificationError, match="as often for each neighbor"):
        world.found("indirect")


def test_without_the_network_or_own_baselines_unequal_chances_are_warned_of():
    world = World(fixed_counts([1, 2, 1]), NEXT_STRATUM)
    of_all = world.found("global", Method("baseline", baseline_mean=5), baseline=None)
    assert "unequal_treatment_probabilities" in codes(of_all)
    unknown = World(world.recipe, Network.empty(10)).found("global", network_known=False)
    assert "unequal_treatment_probabilities" in codes(unknown)


def test_a_stratum_that_is_never_treated_is_warned_of():
    world = World(fixed_counts([2, 0, 0]), GroupNetwork(STRATUM))
    assert "unequal_treatment_probabilities" in codes(world.found("global"))


def test_outcome_units_go_by_their_neighbors_chance():
    recipe, slots = fixed_counts([1, 2, 1]), np.array([0, 1, 4, 5, 6, 9])
    units = np.array([0, 0, 1, 1, 2, 3])
    network = Network.from_pairs(units, slots, (4, 10), bipartite=True)
    effects = network.ties.toarray() * np.arange(1, 11)
    method = Method("baseline")
    found = procedure(recipe.design, network, method, {"baseline": np.zeros(4)}, kind="global")
    seen = estimates(found, recipe.draws, recipe.draws.treated @ effects.T)
    assert seen.mean() == pytest.approx(effects.sum() / 4)


CLUSTERED = [name for name, recipe in RECIPES.items() if len(recipe.saturations) > 1]


@pytest.mark.parametrize("name", ["direct", "indirect"])
@pytest.mark.parametrize("design", [each for each in CLUSTERED if "cluster trial" not in each])
def test_ties_within_clusters(name, design):
    recipe = RECIPES[design]
    world = World(recipe, GroupNetwork(np.array(recipe.cluster)))
    found = world.found(name)
    mean, variance = world.moments(found)
    assert mean == pytest.approx(world.truth(name))
    if design != "strata":  # Its strata are too small for any variance.
        assert recipe.chances @ variances(found, recipe.draws, world.outcomes) >= variance
    assert ("others_held_fixed" in codes(found)) == (name == "direct" and recipe.complete)


@pytest.mark.parametrize("name", ["direct", "indirect"])
@pytest.mark.parametrize("design", ["cluster trial", "cluster trial, Bernoulli", "pure control"])
def test_ties_between_clusters(name, design):
    cluster = np.array(UNEVEN)
    world = World(RECIPES[design], directed(cluster[:, None] != cluster))
    assert world.moments(world.found(name))[0] == pytest.approx(world.truth(name))


@pytest.mark.parametrize(
    ("design", "network"),
    [("cluster trial", GroupNetwork(np.array(UNEVEN))), ("pure control", path_network(9))],
)
def test_where_no_weight_serves_the_effect_is_refused(design, network):
    with pytest.raises(IdentificationError, match="as often for each neighbor"):
        World(RECIPES[design], network).found("direct")


def test_a_mean_of_baselines_serves_only_equal_clusters():
    def found(world):
        method = Method("baseline", baseline_mean=world.baseline.mean())
        return world.found("indirect", method, baseline=None)

    equal = World(Recipe(PAIRS, (0.0, 0.5), HALVES), GroupNetwork(np.array(PAIRS)))
    assert equal.moments(found(equal))[0] == pytest.approx(equal.truth("indirect"))
    with pytest.raises(IdentificationError, match="unequal size"):
        found(World(RECIPES["pure control"], GroupNetwork(np.array(UNEVEN))))


@pytest.mark.parametrize("first", ["complete", "bernoulli"])
def test_the_variance_is_the_clusters_spread_about_the_effect(first):
    cluster = np.array(UNEVEN)
    world = World(Recipe(UNEVEN, (0.25, 0.75), HALVES, first=first), GroupNetwork(cluster))
    found, draws = world.found("indirect"), world.recipe.draws
    changes = found.estimator.weigh(draws).weights * (world.outcomes - world.baseline)
    totals = (changes - changes.mean(axis=1, keepdims=True)) @ np.eye(4)[cluster]
    expected = 4 * totals.var(axis=1, ddof=1)
    if first == "complete":
        by_arm = np.take_along_axis(totals, draws.stages["arm"].argsort(axis=1), axis=1)
        expected = 2 * by_arm.reshape(-1, 2, 2).var(axis=2, ddof=1).sum(axis=1)
    assert found.method.variance == "cluster_effects"
    np.testing.assert_allclose(variances(found, draws, world.outcomes), expected, atol=1e-10)
