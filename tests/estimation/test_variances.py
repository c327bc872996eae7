"""Exact variances match, and conservative ones are conservative, over every assignment."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from planner.designs.arms import Policy
from planner.designs.lottery import simulated
from planner.designs.two_stage.design import TwoStage
from planner.effects.method import Method
from planner.estimation.variances import event_pairs, network_hac
from planner.population.generators import random_ties
from planner.population.geography import nearest_neighbors
from planner.population.network import GroupNetwork, Network
from planner.reports.notices import word
from tests.brute import HALVES, RECIPES, Recipe, heterogeneous, moments
from tests.helpers import estimates, members_of, path_network, procedure, variances

PUBLISHED = Method("horvitz_thompson", variance="pairwise", small_sample=False)
ANY = {"kind": "exposure", "mapping": "any_neighbor", "narrow": True}
EXPOSED = ANY | {"level": {"own": 0, "neighbors": 1}, "versus": {"own": 0, "neighbors": 0}}


def raw(found, draws, outcomes):
    weighting = found.estimator.weigh(draws)
    return found.variance.raw(weighting, weighting.influence_by_mean(outcomes[:, None]))[:, 0]


def true_and_expected(found, recipe, outcomes, estimator=raw):
    values = outcomes(recipe.draws.treated)
    truth = moments(estimates(found, recipe.draws, values), recipe.chances)[1]
    return truth, recipe.chances @ estimator(found, recipe.draws, values)


def by_exposure(network, seed):
    table = np.random.default_rng(seed).normal(1, 2, (network.size, 2, 2))
    return lambda z: table[np.arange(network.size), z * 1, (z @ network.ties.toarray() > 0) * 1]


@pytest.mark.parametrize("recipe", RECIPES.values(), ids=RECIPES)
def test_pairwise_variance_is_the_formula_and_is_conservative(recipe):
    network = path_network(recipe.size)
    found, treated, chances = (
        procedure(recipe.design, network, PUBLISHED, **EXPOSED),
        recipe.draws.treated,
        recipe.chances,
    )
    outcomes, kept = by_exposure(network, 0), found.estimator.members
    exposed = treated @ network.ties.toarray() > 0
    events = np.hstack([(~treated & exposed)[:, kept], (~treated & ~exposed)[:, kept]]) * 1.0
    joint, chance = events.T * chances @ events, chances @ events
    x = (
        events
        * np.tile(outcomes(treated)[:, kept], 2)
        * np.repeat([1, -1], kept.sum())
        / chance
        / kept.sum()
    )
    kernel = np.where(joint > 0, 1 - np.outer(chance, chance) / np.where(joint > 0, joint, 1), 0)
    formula = ((x @ kernel) * x).sum(axis=1) + x**2 @ (chance * (joint == 0).sum(axis=1))
    assert_allclose(raw(found, recipe.draws, outcomes(treated)), formula, atol=1e-10)
    truth, expected = true_and_expected(found, recipe, outcomes)
    assert expected >= truth


@pytest.mark.parametrize("assume", ["none", "no_interaction", "additive"])
@pytest.mark.parametrize("contrast", ["direct", "indirect", "total"])
def test_nearest_neighbor_variances_are_conservative(assume, contrast):
    recipe, network = (
        RECIPES["individuals"],
        nearest_neighbors(np.random.default_rng(0).random((8, 2)), 2),
    )
    found = procedure(
        recipe.design,
        network,
        PUBLISHED,
        kind="exposure",
        mapping="nearest",
        contrast=contrast,
        assume=assume,
    )
    for seed in range(5):
        truth, expected = true_and_expected(found, recipe, heterogeneous(members_of(network), seed))
        assert expected >= truth


def key_experiment(**keys):
    recipe, key = Recipe((0,) * 6 + (1,) * 4, (0.5,)), np.array([0, 0, 1, 2, 2, 2, 4, 6, 7, 7, 9])
    network = Network.from_pairs(np.arange(11), key, (11, 10), bipartite=True)
    method = replace(PUBLISHED, outcome_slack=keys.pop("slack", None))
    return (
        recipe,
        key,
        procedure(
            recipe.design,
            network,
            method,
            saturation=0.5,
            key=key,
            scope="own_cluster",
            average="clusters",
            **keys,
        ),
    )


@pytest.mark.parametrize(
    "policy",
    [None, Policy(strata=np.array([0, 0, 0, 0, 0, 1, 0, 0, 0, 0]), shares=np.array([np.nan, 0.0]))],
)
def test_variance_under_stratified_interference_is_exact_for_a_mean(policy):
    recipe, key, found = key_experiment(kind="mean", own=1, policy=policy)
    truth, expected = true_and_expected(found, recipe, heterogeneous(key[:, None]))
    assert expected == pytest.approx(truth, abs=1e-10)


def test_direct_effect_bound_exceeds_the_truth_by_the_pooled_effects():
    recipe, key, found = key_experiment(kind="direct")
    outcomes = heterogeneous(key[:, None])
    gaps = (outcomes(np.ones((1, 10), bool)) - outcomes(np.zeros((1, 10), bool)))[0]
    pooled = np.bincount(key, gaps / np.where(key < 6, 7, 4) / 2)
    truth, expected = true_and_expected(found, recipe, outcomes)
    assert expected - truth == pytest.approx((pooled**2).sum())


@pytest.mark.parametrize("seed", range(4))
def test_bounds_without_stratified_interference(seed):
    recipe, key, found = key_experiment(kind="mean", own=1, slack=1.0)
    base, wobble = (
        heterogeneous(key[:, None], seed),
        heterogeneous([np.arange(6) if k < 6 else np.arange(6, 10) for k in key], seed),
    )

    def outcomes(treated):
        return base(treated) + np.tanh(wobble(treated) - 2) / 2

    truth, expected = true_and_expected(found, recipe, outcomes)
    assert expected >= truth
    between = procedure(
        recipe.design,
        found.experiment.population.network,
        replace(PUBLISHED, variance="between_clusters"),
        kind="mean",
        own=1,
        saturation=0.5,
        key=key,
        scope="own_cluster",
        average="clusters",
    )
    assert true_and_expected(between, recipe, outcomes, variances)[1] >= truth


def test_cauchy_schwarz_is_the_squared_sum_of_the_cells_errors():
    recipe, network = RECIPES["individuals, Bernoulli"], path_network(8)
    outcomes = by_exposure(network, 0)(recipe.draws.treated)
    cells = [
        raw(
            procedure(recipe.design, network, PUBLISHED, **ANY, level=EXPOSED[side]),
            recipe.draws,
            outcomes,
        )
        for side in ("level", "versus")
    ]
    found = procedure(
        recipe.design, network, replace(PUBLISHED, variance="cauchy_schwarz"), **EXPOSED
    )
    valid = np.min(cells, axis=0) >= 0
    assert_allclose(
        raw(found, recipe.draws, outcomes)[valid],
        np.sqrt(np.abs(cells)).sum(axis=0)[valid] ** 2,
        atol=1e-10,
    )


@pytest.mark.parametrize(
    ("recipe", "exact"),
    [
        (RECIPES["individuals"], True),
        (Recipe((0,) * 4 + (1,) * 6, (0.5,)), True),
        (Recipe((0, 0, 1, 1, 2, 2, 3, 3), (0.5,)), True),
        (Recipe((0, 0, 1, 1, 1, 2, 2, 2, 2, 2, 2), (0.5,)), False),
        (Recipe((0, 0, 1, 1, 2, 2, 3, 3), (0.0, 1.0), HALVES), True),
    ],
)
def test_neyman_is_conservative_and_exact_for_constant_effects(recipe, exact):
    found = procedure(
        recipe.design,
        Network.empty(recipe.size),
        Method("difference", variance="neyman"),
        kind="global",
    )
    truth, expected = true_and_expected(
        found, recipe, heterogeneous(np.arange(recipe.size)[:, None]), variances
    )
    assert expected >= truth
    if exact:
        level = np.random.default_rng(0).normal(size=recipe.size)
        truth, expected = true_and_expected(found, recipe, lambda z: level + 2 * z, variances)
        assert expected == pytest.approx(truth)


def test_two_stage_variance_is_exact_when_effects_are_constant_within_clusters():
    recipe = Recipe(tuple(np.repeat(range(4), 4).tolist()), (0.0, 0.5), HALVES)
    level, effect = np.random.default_rng(0).normal(size=16), np.repeat([1, 3, 0, 7], 4)
    found = procedure(
        recipe.design,
        GroupNetwork(np.array(recipe.cluster)),
        Method("difference", variance="two_stage"),
        kind="direct",
        saturation=0.5,
    )
    truth, expected = true_and_expected(found, recipe, lambda z: level + effect * z, variances)
    assert expected == pytest.approx(truth)


@pytest.mark.parametrize(
    ("name", "network", "variance"),
    [
        ("individuals", "unknown", "effect_bound"),
        ("individuals, Bernoulli", "unknown", "effect_bound"),
        ("individuals", "groups", "between_clusters"),
        ("individuals, Bernoulli", "groups", "between_clusters"),
        ("cluster trial", "groups", "treated_clusters"),
        ("individuals", "path", "overlap_bound"),
        ("individuals, Bernoulli", "path", "overlap_bound"),
    ],
)
def test_standard_errors_from_baselines(name, network, variance):
    recipe, rng = RECIPES[name], np.random.default_rng(0)
    size, groups = (
        recipe.size,
        np.array(recipe.cluster) if recipe.design.clustered else np.arange(recipe.size) // 2,
    )
    real = GroupNetwork(groups) if network == "groups" else path_network(size)
    known = {"baseline": rng.normal(size=size), "network_known": network != "unknown"}
    method = Method("baseline", effect_bound=1.0, max_degree=2)
    found = procedure(
        recipe.design,
        Network.empty(size) if network == "unknown" else real,
        method,
        known,
        kind="global",
    )
    assert found.method.variance == variance
    for _ in range(10):
        effects = rng.uniform(-0.5, 1, (size, size)) * (real.ties.toarray() + np.eye(size))
        truth, expected = true_and_expected(
            found, recipe, lambda z, e=effects: known["baseline"] + z @ e, variances
        )
        assert (
            expected == pytest.approx(truth)
            if variance == "treated_clusters"
            else expected >= truth
        )


def test_the_low_rank_term_stands_in_for_distant_pairs(monkeypatch):
    rng = np.random.default_rng(0)
    design, network = (
        TwoStage.declare(np.zeros(300, int), np.ones(300, bool), (0.3,)),
        random_ties(300, 2, rng),
    )
    draws, outcomes = design.draw(simulated(rng, 50)), np.tile(rng.normal(10, 1, 300), (50, 1))
    listed = raw(procedure(design, network, PUBLISHED, **EXPOSED), draws, outcomes).mean()
    monkeypatch.setattr(event_pairs, "ALL_PAIRS_BELOW", 0)
    found = procedure(design, network, PUBLISHED, **EXPOSED)
    assert raw(found, draws, outcomes).mean() == pytest.approx(listed, rel=0.02)
    found.variance.imbalance = None
    assert raw(found, draws, outcomes).mean() > 1.08 * listed


def test_monte_carlo_pairs_agree_with_the_closed_form():
    rng = np.random.default_rng(0)
    design, network = (
        TwoStage.declare(np.zeros(40, int), np.ones(40, bool), (0.3,)),
        path_network(40),
    )
    draws, outcomes = design.draw(simulated(rng, 20)), np.tile(rng.normal(size=40), (20, 1))
    counted = EXPOSED | {"mapping": "count_threshold", "threshold": 1}
    exact, simulated_pairs = (
        raw(procedure(design, network, PUBLISHED, **keys), draws, outcomes)
        for keys in (EXPOSED, counted)
    )
    assert_allclose(simulated_pairs, exact, rtol=0.05)


def test_network_hac_is_the_positive_part_or_a_bound_on_it(monkeypatch):
    rng = np.random.default_rng(0)
    design, network = (
        TwoStage.declare(np.zeros(40, int), np.ones(40, bool), (0.5,)),
        random_ties(40, 2.5, rng),
    )
    draws, outcomes = design.draw(simulated(rng, 5)), rng.normal(size=(5, 40))
    method = Method("horvitz_thompson", variance="network_hac", small_sample=False)
    closed = network.ties.toarray() + np.eye(40)
    values, vectors = np.linalg.eigh((closed @ closed > 0) * 1.0)
    x = (2 * draws.treated - 1) * outcomes / 20
    exact = (x @ vectors) ** 2 @ np.maximum(values, 0)
    assert_allclose(
        variances(procedure(design, network, method, kind="direct"), draws, outcomes), exact
    )
    monkeypatch.setattr(network_hac, "LARGEST_COMPONENT", 5)
    found = procedure(design, network, method, kind="direct")
    spread = found.infer(found.estimator.weigh(draws), outcomes[:, None])
    assert (spread.variance[:, 0] >= exact).all()
    assert "sparse bound" in word(next(iter(spread.notices)))


@pytest.mark.parametrize("estimator", ["hajek", "assisted", "regression"])
def test_leverage_correction_is_unbiased_for_independent_errors(estimator):
    rng = np.random.default_rng(0)
    cluster = np.repeat(range(8), [2, 3, 4, 5, 6, 7, 8, 12])
    design = Recipe(tuple(cluster.tolist()), (0.2, 0.7), HALVES, complete=False).design
    found = procedure(
        design,
        GroupNetwork(cluster),
        Method(estimator),
        {"covariates": rng.normal(size=(47, 1))},
        kind="overall",
        versus=0.2,
    )
    weighting = found.estimator.weigh(design.draw(simulated(rng, 1)))
    # A quadratic form's expectation under independent errors is its sum over the unit vectors.
    assert found.infer(weighting, np.eye(47)[None]).variance.sum() == pytest.approx(
        (weighting.weights**2).sum()
    )


@pytest.mark.parametrize(
    ("variance", "keys"),
    [("pairwise", ANY | {"level": {"own": 1}}), ("cluster_hac_corrected", {"kind": "global"})],
)
def test_a_negative_variance_falls_back_with_a_warning(variance, keys):
    recipe = RECIPES["individuals" if variance == "pairwise" else "cluster trial"]
    if variance == "pairwise":
        recipe, keys = Recipe((0,) * 10, (0.5,)), ANY | {"level": {"own": 1, "neighbors": 1}}
    found = procedure(
        recipe.design, path_network(recipe.size), replace(PUBLISHED, variance=variance), **keys
    )
    outcomes = np.random.default_rng(0).normal(5, 1, (len(recipe.chances), 1, recipe.size))
    weighting = found.estimator.weigh(recipe.draws)
    spread = found.infer(weighting, outcomes)
    fell_back = next(draws for note, draws in spread.notices.items() if "negative" in word(note))
    assert fell_back.any()
    assert (spread.variance[weighting.weights.any(axis=1)] > 0).all()
