"""Each estimator that should be unbiased is, over every assignment, on heterogeneous outcomes."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from numpy.testing import assert_allclose

from planner.designs.arms import Policy
from planner.designs.experiment import Survey
from planner.effects.estimand import Estimand
from planner.effects.method import Method
from planner.errors import IdentificationError
from planner.estimation.expectations import expect
from planner.estimation.procedure import Procedure
from planner.population.generators import random_ties
from planner.population.geography import nearest_neighbors
from planner.population.network import GroupNetwork, Network
from tests.brute import (
    HALVES,
    PAIRS,
    RECIPES,
    UNEVEN,
    Recipe,
    heterogeneous,
    moments,
    two_stage_draws,
)
from tests.helpers import estimates, members_of, path_network, procedure

HT = Method("horvitz_thompson")
OWNS = {"direct": (1, 0), "indirect": (0, 0), "total": (1, 0), "overall": (None, None)}


def mean_under(recipe, outcomes, met=True):
    """Give each unit's expected outcome under a law, given a condition."""
    treated, chances = recipe.draws.treated, recipe.chances
    met = np.broadcast_to(met, treated.shape[:1] + outcomes(treated).shape[1:])
    return chances @ (outcomes(treated) * met) / (chances @ met)


def policy_mean(recipe, outcomes, saturation, own):
    policy = recipe.everywhere(saturation)
    return mean_under(policy, outcomes, True if own is None else policy.draws.treated == own).mean()


def assert_unbiased(found, recipe, outcomes, truth):
    assert_allclose(
        recipe.chances @ estimates(found, recipe.draws, outcomes(recipe.draws.treated)),
        truth,
        atol=1e-10,
    )


@pytest.mark.parametrize(
    "name", [n for n in RECIPES if n.startswith(("cluster trial", "individuals"))]
)
def test_global_effect(name):
    recipe = RECIPES[name]
    network = path_network(recipe.size)
    if name == "individuals in strata":
        network = Network.from_pairs(np.array([0, 3, 4]), np.array([1, 4, 5]), (8, 8))
    outcomes = heterogeneous(members_of(network))
    truth = (
        outcomes(np.ones((1, recipe.size), bool)) - outcomes(np.zeros((1, recipe.size), bool))
    ).mean()
    assert_unbiased(procedure(recipe.design, network, HT, kind="global"), recipe, outcomes, truth)


@pytest.mark.parametrize(
    ("name", "weights"),
    [
        *product(
            ["two Bernoulli stages", "complete, then Bernoulli"],
            ["marginal", "conditional", "cluster"],
        ),
        *product(["pure control"], ["marginal", "cluster"]),
        *product(["three Bernoulli arms"], ["marginal", "conditional"]),
        ("strata", "marginal"),
    ],
)
@pytest.mark.parametrize("kind", OWNS)
def test_effects_of_policies_with_spillover_across_clusters(name, weights, kind):
    recipe = RECIPES[name]
    network = path_network(recipe.size)
    if name == "strata":
        recipe = replace(recipe, complete=False)
    outcomes, (low, high), (own, other) = (
        heterogeneous(members_of(network)),
        recipe.saturations[:2],
        OWNS[kind],
    )
    truth = policy_mean(recipe, outcomes, high, own) - policy_mean(
        recipe, outcomes, high if kind == "direct" else low, other
    )
    found = procedure(
        recipe.design,
        network,
        replace(HT, weights=weights),
        kind=kind,
        saturation=high,
        versus=None if kind == "direct" else low,
    )
    assert_unbiased(found, recipe, outcomes, truth)


@pytest.mark.parametrize(
    "name", ["pure control", "complete, then Bernoulli", "three Bernoulli arms"]
)
def test_exposure_level_weights(name):
    recipe = RECIPES[name]
    network, (low, high) = path_network(recipe.size), recipe.saturations[:2]
    table = np.random.default_rng(0).normal(size=(recipe.size, 2, 3))

    def outcomes(treated):
        return table[
            np.arange(recipe.size), treated * 1, (treated @ network.ties.toarray()).astype(int)
        ]

    found = procedure(
        recipe.design,
        network,
        replace(HT, weights="exposure"),
        kind="total",
        saturation=high,
        versus=low,
    )
    assert_unbiased(
        found,
        recipe,
        outcomes,
        policy_mean(recipe, outcomes, high, 1) - policy_mean(recipe, outcomes, low, 0),
    )


def test_own_cluster_scope_needs_no_network_and_can_average_over_clusters():
    recipe = RECIPES["pure control"]
    outcomes, (arms, treated, _) = heterogeneous([np.arange(9)] * 9), recipe.listing
    arm = arms[:, UNEVEN]
    gaps = mean_under(recipe, outcomes, (arm == 1) & ~treated) - mean_under(
        recipe, outcomes, arm == 0
    )
    found = procedure(
        recipe.design,
        Network.empty(9),
        HT,
        {"network_known": False},
        kind="indirect",
        scope="own_cluster",
        average="clusters",
    )
    assert_unbiased(
        found, recipe, outcomes, np.mean([gaps[np.array(UNEVEN) == k].mean() for k in range(4)])
    )


def test_slope_and_pooling():
    recipe, network = RECIPES["three Bernoulli arms"], path_network(7)
    outcomes = heterogeneous(members_of(network))
    means = [policy_mean(recipe, outcomes, s, 0) for s in recipe.saturations]
    assert_unbiased(
        procedure(recipe.design, network, HT, kind="slope"),
        recipe,
        outcomes,
        np.polyfit(recipe.saturations, means, 1)[0],
    )
    pooled = procedure(recipe.design, network, HT, kind="indirect", versus=0.1)
    assert_unbiased(pooled, recipe, outcomes, np.mean(means[1:]) - means[0])
    assert pooled.estimand.scale == pytest.approx(0.55)


@pytest.mark.parametrize("given_arms", [False, True])
@pytest.mark.parametrize("policy", [None, 0.7])
@pytest.mark.parametrize(
    ("level", "versus"),
    [
        ({"own": 1}, {"own": 0}),
        ({"own": 0, "within": 1}, {"own": 0, "within": 0}),
        ({"own": 0, "between": 1}, {"own": 0, "between": 0}),
        ({"own": 1, "within": 0, "between": 1}, {"own": 0, "within": 0, "between": 1}),
    ],
)
def test_own_within_and_between(level, versus, policy, given_arms):
    recipe = RECIPES["complete, then Bernoulli"]
    if given_arms:
        recipe = replace(recipe, listed=((0, 1, 1, 0),))
    ring = Network.from_pairs(np.arange(8), (np.arange(8) + 1) % 8, (8, 8))
    mate, across = np.arange(8) ^ 1, np.array([7, 2, 1, 4, 3, 6, 5, 0])
    outcomes = heterogeneous([[unit, mate[unit], across[unit]] for unit in range(8)])

    def effect_under(law):
        treated = law.draws.treated
        exposure = {"own": treated, "within": treated[:, mate], "between": treated[:, across]}
        sides = [
            mean_under(law, outcomes, np.all([exposure[k] == v for k, v in each.items()], axis=0))
            for each in (level, versus)
        ]
        return (sides[0] - sides[1]).mean()

    design = RECIPES["complete, then Bernoulli"].design
    design = (
        design.given_arms(two_stage_draws(np.array([[0, 1, 1, 0]]), [[0] * design.slots]))
        if given_arms
        else design
    )
    keys = {
        "kind": "exposure",
        "mapping": "within_between",
        "level": level,
        "versus": versus,
    }
    truth = effect_under(recipe if policy is None else recipe.everywhere(policy))
    chosen = policy and Policy((policy,))
    assert_unbiased(procedure(design, ring, HT, policy=chosen, **keys), recipe, outcomes, truth)
    contrast = procedure(design, ring, HT, policy=chosen, versus_policy=Policy((0.3,)), **keys)
    assert_unbiased(contrast, recipe, outcomes, truth - effect_under(recipe.everywhere(0.3)))


@pytest.mark.parametrize("name", ["individuals", "individuals, Bernoulli"])
@pytest.mark.parametrize("assume", ["none", "no_interaction", "additive"])
@pytest.mark.parametrize(
    ("contrast", "neighbor", "high", "low"),
    [
        ("direct", None, 7, 3),
        ("indirect", None, 3, 0),
        ("total", None, 7, 0),
        ("neighbor", 1, 2, 0),
        ("neighbor", 2, 3, 2),
    ],
)
def test_nearest_neighbor_effects(name, assume, contrast, neighbor, high, low):
    recipe, rng = RECIPES[name], np.random.default_rng(0)
    points = rng.random((8, 2))
    order = np.argsort(np.linalg.norm(points[:, None] - points, axis=2), axis=1)[:, :3]
    own, first, second = (rng.normal(size=(8, 1)) * (np.arange(8) // bit % 2) for bit in (4, 2, 1))
    table = {
        "none": rng.normal(size=(8, 8)),
        "no_interaction": own + np.tile(rng.normal(size=(8, 4)), 2),
        "additive": 1 + own + first + second,
    }[assume]
    keys = {
        "mapping": "nearest",
        "contrast": contrast,
        "neighbor": neighbor,
        "assume": assume,
    }
    found = procedure(recipe.design, nearest_neighbors(points, 2), HT, kind="exposure", **keys)
    assert_unbiased(
        found,
        recipe,
        lambda z: table[np.arange(8), z[:, order] @ [4, 2, 1]],
        (table[:, high] - table[:, low]).mean(),
    )


@pytest.mark.parametrize("shares", [None, np.array([1.0, np.nan])])
def test_key_units_under_another_stratification_in_a_bipartite_experiment(shares):
    recipe, key, strata = (
        Recipe((0,) * 4 + (1,) * 4, (0.5,)),
        np.array([1, 1, 2, 5, 7, 7, 6]),
        np.array([0, 1, 1, 1, 0, 1, 1, 1]),
    )
    if shares is None:
        strata = np.array([0, 0, 1, 1] * 2)
    network = Network.from_pairs(np.arange(7), key, (7, 8), bipartite=True)
    outcomes, treated = (
        heterogeneous([np.arange(4) + 4 * (k // 4) for k in key]),
        recipe.draws.treated,
    )
    inside = np.all(
        [treated[:, (strata == 0) & (np.arange(8) // 4 == k)].sum(axis=1) == 1 for k in (0, 1)],
        axis=0,
    )[:, None]
    under_policy = mean_under(recipe, outcomes, inside & treated[:, key])
    keys = {
        "saturation": 0.5,
        "key": key,
        "scope": "own_cluster",
        "policy": Policy(strata=strata, shares=shares),
    }
    direct = under_policy - mean_under(recipe, outcomes, inside & ~treated[:, key])
    assert_unbiased(
        procedure(recipe.design, network, HT, kind="direct", **keys),
        recipe,
        outcomes,
        direct.mean(),
    )
    indirect = under_policy - mean_under(recipe, outcomes, treated[:, key])
    assert_unbiased(
        procedure(recipe.design, network, HT, kind="indirect", own=1, versus=0.5, **keys),
        recipe,
        outcomes,
        indirect.mean(),
    )


@pytest.mark.parametrize(
    "name",
    [
        "individuals",
        "individuals, rounded",
        "individuals, Bernoulli",
        "cluster trial",
        "pure control",
    ],
)
@pytest.mark.parametrize("individual", [True, False])
def test_change_from_baseline_needs_no_network(name, individual):
    recipe, rng = RECIPES[name], np.random.default_rng(0)
    size, baseline = recipe.size, rng.normal(5, 2, recipe.size)
    effects = rng.normal(1, 1, (size, size))
    known = {"network_known": False, "baseline": baseline if individual else None}
    method = Method("baseline", baseline_mean=baseline.mean())
    truths = {"global": effects.sum() / size}
    if name.startswith("individuals"):
        truths |= {
            "direct": effects.trace() / size,
            "indirect": (effects.sum() - effects.trace()) / size,
        }
    for kind, truth in truths.items():
        found = procedure(
            recipe.design,
            Network.empty(size),
            method,
            known,
            kind=kind,
            saturation=1.0 if kind == "indirect" else None,
        )
        assert_unbiased(found, recipe, lambda z: baseline + z @ effects, truth)


@pytest.mark.parametrize(("name", "lots"), [("individuals", 8), ("cluster trial", 4)])
def test_variance_from_baselines_is_that_of_a_sample_mean_of_influences(name, lots):
    recipe = RECIPES[name]
    effects = np.random.default_rng(0).normal(1, 1, (recipe.size, recipe.size))
    found = procedure(
        recipe.design,
        Network.empty(recipe.size),
        Method("baseline", baseline_mean=0),
        {"network_known": False},
        kind="global",
    )
    influence = np.bincount(recipe.design.dependence.lot, effects.sum(axis=1)) * lots / recipe.size
    spread = moments(
        estimates(found, recipe.draws, recipe.draws.treated @ effects), recipe.chances
    )[1]
    assert spread == pytest.approx(influence.var() / (lots - 1))


@pytest.mark.parametrize("estimator", ["assisted", "regression"])
@pytest.mark.parametrize("kind", OWNS)
def test_working_models_are_exact_when_they_are_right(estimator, kind):
    recipe = Recipe((0, 0, 0, 1, 1, 1, 1, 2, 2, 2), (0.3, 0.6), HALVES, first="bernoulli")
    network = Network.from_pairs(np.arange(10), (np.arange(10) + 1) % 10, (10, 10))

    def outcomes(treated):
        share = treated @ network.ties.toarray() / network.degree
        return 1 + 2 * treated + 3 * share - treated * share

    found = procedure(
        recipe.design,
        network,
        Method(estimator, interaction=True),
        kind=kind,
        saturation=0.6,
        versus=None if kind == "direct" else 0.3,
        narrow=True,
    )
    weighting, (own, other) = found.estimator.weigh(recipe.draws), OWNS[kind]
    high, low = recipe.everywhere(0.6), recipe.everywhere(0.6 if kind == "direct" else 0.3)
    gaps = np.subtract(
        *(
            mean_under(law, outcomes, w is None or law.draws.treated == w)
            for law, w in ((high, own), (low, other))
        )
    )
    features = weighting.fit.features
    rank = np.linalg.matrix_rank(features)
    usable = ~weighting.failed.any(axis=1) & (rank == rank.max())
    assert usable.mean() > 0.2
    assert_allclose(
        estimates(found, recipe.draws, outcomes(recipe.draws.treated))[usable],
        gaps[found.estimator.members].mean(),
        atol=1e-8,
    )


@pytest.mark.parametrize(
    "network",
    [random_ties(9, 4, np.random.default_rng(1)), GroupNetwork(np.array([0] * 4 + [1] * 5))],
)
@pytest.mark.parametrize("own", [None, 0, 1])
def test_expected_doses_are_exact(network, own):
    recipe = RECIPES["pure control"]
    estimand = procedure(
        recipe.design, network, Method("regression"), kind="mean", saturation=0.5, own=own
    ).estimand
    found, policy = (
        expect(estimand, estimand.means[0], network, ("linear", "count")),
        recipe.everywhere(0.5),
    )
    met, ties = own is None or policy.draws.treated == own, network.ties.toarray()
    assert_allclose(
        found.dose["count"],
        mean_under(policy, lambda z: z @ ties / network.degree.mean(), met),
        atol=1e-12,
    )
    assert_allclose(
        found.both["linear"],
        mean_under(policy, lambda z: z * (z @ ties) / np.maximum(network.degree, 1), met),
        atol=1e-12,
    )


def test_capped_weights_differ_only_for_rarely_exposed_units():
    star = Network.from_pairs(np.zeros(7, int), np.arange(1, 8), (8, 8))
    recipe = RECIPES["individuals, Bernoulli"]
    plain, capped = (
        procedure(recipe.design, star, Method("hajek", w), kind="global").estimator
        for w in ("marginal", "capped")
    )
    for usual, limited in zip(plain.views, capped.views, strict=True):
        assert_allclose(limited.ratio(recipe.draws), np.minimum(usual.ratio(recipe.draws), 50))
        assert usual.ratio(recipe.draws)[:, 0].max() > 50


def test_sampling_weights_keep_the_estimate_unbiased():
    recipe, network = (
        Recipe((0, 0, 0, 1, 1, 1), (0.0, 1.0), HALVES),
        GroupNetwork(np.repeat([0, 1], 3)),
    )
    whole = procedure(recipe.design, network, HT, kind="global")
    experiment = replace(whole.experiment, survey=Survey(sizes=np.array([[1, 1], [2, 2]])))
    found, outcomes = (
        Procedure(Estimand(whole.estimand.effect, experiment), HT),
        heterogeneous(members_of(network)),
    )
    for row in range(2):
        draws, values = recipe.draws[row : row + 1], []
        for measured in map(np.array, product([False, True], repeat=6)):
            if (np.bincount(recipe.cluster, measured) == 1 + draws.stages["arm"][0]).all():
                values.append(
                    estimates(
                        found, experiment.measuring(draws, measured[None]), outcomes(draws.treated)
                    )
                )
        assert np.mean(values) == pytest.approx(estimates(whole, draws, outcomes(draws.treated))[0])


@pytest.mark.parametrize(
    ("recipe", "network", "keys", "cause"),
    [
        (
            RECIPES["pure control"],
            path_network(9),
            {"kind": "overall", "method": Method(weights="conditional")},
            "pure control",
        ),
        (
            Recipe(UNEVEN, (0.3, 0.7), HALVES),
            path_network(9),
            {"kind": "overall", "versus": 0.3, "method": Method(weights="conditional")},
            "fixed counts",
        ),
        (
            Recipe(PAIRS, (0.0, 1.0), HALVES),
            GroupNetwork(np.zeros(8, int)),
            {"kind": "global"},
            "more clusters than that arm holds",
        ),
        (
            RECIPES["pure control"],
            path_network(9),
            {"kind": "global"},
            "No arm of the design has that saturation",
        ),
        (
            RECIPES["cluster trial"],
            path_network(9),
            {"kind": "indirect"},
            "No arm has a saturation",
        ),
        (
            RECIPES["individuals"],
            Network.from_pairs(np.array([0]), np.array([1]), (8, 8)),
            {
                "kind": "exposure",
                "mapping": "any_neighbor",
                "level": {"own": 0, "neighbors": 1},
            },
            "6 of them have no neighbors",
        ),
    ],
)
def test_what_is_not_identified_is_refused_with_the_cause(recipe, network, keys, cause):
    with pytest.raises(IdentificationError, match=cause):
        procedure(recipe.design, network, **keys)


def test_narrowing_estimates_the_effect_on_those_who_can_be_reached():
    recipe, network = (
        RECIPES["individuals"],
        Network.from_pairs(np.array([0, 2]), np.array([1, 3]), (8, 8)),
    )
    keys = {
        "mapping": "any_neighbor",
        "level": {"own": 0, "neighbors": 1},
        "narrow": True,
    }
    found, outcomes = (
        procedure(recipe.design, network, HT, kind="exposure", **keys),
        heterogeneous(members_of(network)),
    )
    exposed = [outcomes((np.arange(8) == unit ^ 1)[None])[0, unit] for unit in range(4)]
    assert found.estimator.left_out == 4
    assert_unbiased(found, recipe, outcomes, np.mean(exposed))
