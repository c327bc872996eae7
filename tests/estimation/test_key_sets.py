"""Effects of several key units, under the design and under other policies, over every draw."""

from dataclasses import replace

import networkx as nx
import numpy as np
import pytest
from numpy.testing import assert_allclose

import planner
from planner.designs.arms import Policy
from planner.effects.method import Method
from planner.errors import IdentificationError, InputError
from planner.population.network import GroupNetwork, Network
from tests.brute import HALVES, RECIPES, Recipe, heterogeneous, moments
from tests.helpers import estimates, members_of, path_network, procedure, quick, variances
from tests.trials import analysis_of, cluster_trial

HT = Method("horvitz_thompson")
CLUSTER = np.repeat([0, 1], [6, 4])
SCHOOLS = Recipe(tuple(CLUSTER), (0.5,))
LEADER = np.array([1, 1, 0, 0, 0, 0, 1, 1, 0, 0])
ONE_LEADER = Policy(strata=LEADER, shares=np.array([np.nan, 0.5]))
KEYS = [[1, 2], [0, 2], [0, 3], [3, 4], [1, 5], [0, 2, 3, 4], [7, 8], [6, 9], [6, 8], [7, 9]]
HALF = {"kind": "exposure", "mapping": "exact_share", "threshold": 0.5, "level": {"neighbors": 1}}


def ties_to(keys, slots):
    units = np.repeat(np.arange(len(keys)), [len(each) for each in keys])
    listed = np.concatenate(keys).astype(int)
    return Network.from_pairs(units, listed, (len(keys), slots), bipartite=True)


def treated_keys(treated, keys):
    return np.column_stack([treated[:, each].sum(axis=1) for each in keys])


def half_of(treated, keys):
    return treated_keys(treated, keys) == [(len(each) + 1) // 2 for each in keys]


def mean_given(recipe, outcomes, met):
    chances = recipe.chances
    return (chances @ (outcomes(recipe.draws.treated) * met) / (chances @ met)).mean()


def expectation(found, recipe, outcomes):
    return recipe.chances @ estimates(found, recipe.draws, outcomes(recipe.draws.treated))


def one_leader(treated):
    return ((treated[:, :2].sum(axis=1) == 1) & (treated[:, 6:8].sum(axis=1) == 1))[:, None]


def whole_cluster(seed=0):
    return heterogeneous([np.flatnonzero(own == CLUSTER) for own in CLUSTER], seed)


@pytest.mark.parametrize(
    ("network", "keys"),
    [
        (GroupNetwork(CLUSTER), {"key_set": ties_to(KEYS, 10)}),
        (path_network(10), {"key_set": ties_to(KEYS, 10), "scope": "own_cluster"}),
        (ties_to(KEYS, 10), {"scope": "own_cluster"}),
        (ties_to([[]] * 9 + [[9]], 10), {"key_set": ties_to(KEYS, 10), "scope": "own_cluster"}),
    ],
    ids=["groups", "another network", "the ties are the keys", "bipartite, without ties"],
)
def test_a_policy_sets_the_other_treatments(network, keys):
    treated, outcomes = SCHOOLS.draws.treated, whole_cluster()
    as_designed = mean_given(SCHOOLS, outcomes, half_of(treated, KEYS))
    under_policy = mean_given(SCHOOLS, outcomes, half_of(treated, KEYS) & one_leader(treated))
    assert abs(under_policy - as_designed) > 0.01
    found = procedure(SCHOOLS.design, network, HT, policy=ONE_LEADER, **HALF, **keys)
    assert expectation(found, SCHOOLS, outcomes) == pytest.approx(under_policy)
    gap = procedure(SCHOOLS.design, network, HT, versus_policy=ONE_LEADER, **HALF, **keys)
    assert expectation(gap, SCHOOLS, outcomes) == pytest.approx(as_designed - under_policy)


@pytest.mark.parametrize("name", ["two Bernoulli stages", "complete, then Bernoulli"])
@pytest.mark.parametrize("saturations", [None, (0.7,), (0.3, 0.9)])
def test_keys_beyond_the_neighborhood_and_the_cluster(name, saturations):
    recipe, network = RECIPES[name], path_network(8)
    keys = [[unit, (unit + 3) % 8, (unit + 4) % 8] for unit in range(8)]
    reach = [np.union1d(*sets) for sets in zip(members_of(network), keys, strict=True)]
    outcomes, law = heterogeneous(reach), recipe
    if saturations is not None:
        law = replace(recipe, saturations=saturations, shares=HALVES if saturations[1:] else (1,))
    treated = law.draws.treated
    truth = mean_given(law, outcomes, half_of(treated, keys))
    truth -= mean_given(law, outcomes, treated_keys(treated, keys) == 0)
    asked = {"key_set": ties_to(keys, 8), "versus": {"neighbors": 0}}
    found = procedure(
        recipe.design, network, HT, policy=saturations and Policy(saturations), **HALF, **asked
    )
    assert expectation(found, recipe, outcomes) == pytest.approx(truth)


def test_one_key_in_a_set_is_the_single_key():
    key, network = np.array([1, 2, 3, 4, 5, 0, 7, 8, 9, 6]), GroupNetwork(CLUSTER)
    shared = {"policy": ONE_LEADER, "scope": "own_cluster"}
    single = procedure(SCHOOLS.design, network, kind="direct", saturation=0.5, key=key, **shared)
    in_a_set = procedure(
        SCHOOLS.design,
        network,
        key_set=ties_to(key[:, None], 10),
        versus={"neighbors": 0},
        **HALF | shared,
    )
    outcomes = whole_cluster()(SCHOOLS.draws.treated)
    for figure in (estimates, variances):
        assert_allclose(
            figure(in_a_set, SCHOOLS.draws, outcomes),
            figure(single, SCHOOLS.draws, outcomes),
            atol=1e-10,
        )


@pytest.mark.parametrize("policy", [{}, {"policy": ONE_LEADER, "scope": "own_cluster"}])
@pytest.mark.parametrize("variance", ["pairwise", "between_clusters"])
def test_the_papers_variances_are_conservative(policy, variance):
    treated = SCHOOLS.draws.treated
    outcomes = whole_cluster()(treated)
    if variance == "pairwise":  # It needs the keys' count to settle the outcome.
        table = np.random.default_rng(0).normal(2, 1, (10, 5))
        outcomes = table[np.arange(10), treated_keys(treated, KEYS)]
    method = Method("horvitz_thompson", variance=variance, small_sample=False)
    found = procedure(
        SCHOOLS.design, GroupNetwork(CLUSTER), method, key_set=ties_to(KEYS, 10), **HALF, **policy
    )
    _, truth = moments(estimates(found, SCHOOLS.draws, outcomes), SCHOOLS.chances)
    assert SCHOOLS.chances @ variances(found, SCHOOLS.draws, outcomes) >= truth


@pytest.mark.parametrize(
    ("keys", "method", "cause"),
    [
        ({"policy": Policy((0.9,))}, None, "in ways that the design never does"),
        ({"policy": Policy((0.0,))}, None, "never treats the key units so"),
        ({"policy": Policy((0.5, 0.9), strata=LEADER)}, None, "has one saturation"),
        ({"key_set": ties_to([[], *KEYS[1:]], 10)}, None, "1 of them have no key unit"),
        (
            {"key_set": ties_to([[1, 9], *KEYS[1:]], 10), "scope": "own_cluster"},
            None,
            "1 of them have a key unit outside their own cluster",
        ),
        ({}, Method("regression"), "weights that follow the policy"),
        ({}, Method("difference"), "weights that follow the policy"),
        ({}, Method("augmented"), "a unit counts by degrees"),
    ],
)
def test_what_is_not_identified_is_refused(keys, method, cause):
    keys = HALF | {"key_set": ties_to(KEYS, 10), "policy": ONE_LEADER} | keys
    if "never does" in cause:
        keys |= {"mapping": "any_neighbor"}
    with pytest.raises(IdentificationError, match=cause):
        procedure(SCHOOLS.design, GroupNetwork(CLUSTER), method, **keys)


DATA = cluster_trial([4] * 12).assign(
    z=np.arange(48) % 2,
    first=lambda data: data["id"] ^ 1,
    second=lambda data: (data["id"] ^ 2).where(data["id"] % 3 > 0),
)
COINS = {"clusters": "none", "saturations": [0.5], "second_stage": "bernoulli"}


def analyzed(data=DATA, **keys):
    effect = {"name": "friends", **HALF, "estimator": "hajek", "variance": "cluster_hac"} | keys
    return analysis_of(data, network=nx.cycle_graph(48), design=COINS, effects=[effect])


def test_a_study_names_the_keys_by_columns_with_gaps():
    found = analyzed(key_set=["first", "second"], policy={"saturations": [0.7]}).effects[0]
    z, weights = DATA["z"].to_numpy(), []
    for unit, first, second in DATA[["id", "first", "second"]].itertuples(index=False):
        keys = [first] if np.isnan(second) else [first, int(second)]
        seen = z[list({*keys, unit, (unit + 1) % 48, (unit - 1) % 48})]
        chance = 0.7 if len(keys) == 1 else 2 * 0.7 * 0.3
        weights.append((z[keys].sum() == 1) * np.where(seen, 1.4, 0.6).prod() / chance)
    assert found.estimate == pytest.approx(np.average(DATA["y"], weights=weights))
    assert found.meaning == (
        "neighbors = 1, with each unit's key units as its neighbors, under the policy"
    )


def test_a_policy_that_changes_nothing_is_never_passed_over_in_silence():
    settled = {"mapping": "any_neighbor", "level": {"own": 0, "neighbors": 1}, "threshold": None}
    settled |= {"policy": {"saturations": [0.7]}}
    assert any("the policy does not change" in each for each in analyzed(**settled).warnings)
    nearest = {"mapping": "nearest", "level": None, "contrast": "direct"}
    with pytest.raises(planner.PlannerError, match="the same under both policies"):
        analyzed(**settled | nearest, versus_policy={"saturations": [0.2]})


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"key_set": ["first", "x"]}, "the column 'x' names a key unit that is not in the study"),
        ({"key_set": ["third"]}, "effects.key_set"),
        ({"key_set": ["first"], "mapping": "nearest"}, "needs a mapping that counts"),
        ({"key_set": ["first"], "scope": "own_cluster"}, "only with a policy"),
    ],
)
def test_bad_keys_are_named(keys, message):
    with pytest.raises(InputError, match=message):
        analyzed(**keys)


@pytest.mark.manual
def test_keys_and_cluster_weights_in_an_analysis_file_with_a_survey_strata_and_losses():
    units = cluster_trial([6] * 24).assign(
        region=lambda data: data["village"] // 8,
        friend=lambda data: data["id"] ^ 1,
        people=lambda data: 10 + data["village"],
        young=lambda data: data["id"] % 6 < 4,
    )
    design = {"clusters": "village", "strata": "region", "saturations": [0.3, 0.6]}
    design |= {"arm_shares": [0.5, 0.5], "second_stage": "bernoulli"}
    design |= {"measured_untreated": [3, 3], "measured_treated": [3, 3]}
    shared = {"subgroup": "young", "average": "clusters", "cluster_weight": "people"}
    shared |= {"scope": "own_cluster", "estimator": "assisted", "variance": "cluster_hac"}
    single = {"name": "single", "kind": "direct", "saturation": 0.5, "key": "friend", **shared}
    in_a_set = {"name": "set", **HALF, "key_set": "friend", "versus": {"neighbors": 0}, **shared}
    keys = {"data": units, "id": "id", "group": "village", "covariates": ["x"]}
    plan = quick(planner.Study(units=keys, effects=[single], design=design))
    schedule = planner.randomize(plan, "seed")
    data = units.assign(visits=1 + units["id"] % 3)[schedule.to_frame()["measured"] == 1][5:]
    later = {"effects": [in_a_set | {"policy": {"saturations": [0.5]}}]}
    analysis = planner.analyze(plan, schedule, data, ["y", "y/visits"], analysis=later, fisher=99)
    found = {(each.name, each.outcome): each for each in analysis.effects}
    for outcome in ("y", "y/visits"):
        first, second = found["single", outcome], found["set", outcome]
        assert (second.estimate, second.std_error) == pytest.approx(
            (first.estimate, first.std_error)
        )
