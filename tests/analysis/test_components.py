"""The covariance of an effect's means, and the terms of its regression."""

import networkx as nx
import numpy as np
import pytest
from numpy.testing import assert_allclose

from planner.effects.method import Method
from tests.brute import RECIPES, heterogeneous
from tests.helpers import TRIAL, members_of, path_network, procedure
from tests.trials import TiedTrial, analysis_of, cluster_trial

TIED = TiedTrial()


def covariance_in(effect):
    return np.array(effect.diagnostics.covariance)


def test_the_published_covariance_is_sigma_1():
    y = TIED.data["y"].to_numpy()
    effect = TIED.analysis({"y": y}, estimator="hajek", small_sample=False).effects[0]
    columns = np.column_stack(
        [ratio * (y - np.average(y, weights=ratio)) / len(y) for ratio in TIED.inverse_chances()]
    )
    within = columns.T @ (TIED.village[:, None] == TIED.village) @ columns
    across = columns.T @ (TIED.touches @ TIED.touches.T > 0) @ columns
    values, vectors = np.linalg.eigh(across - within)
    sigma = within + vectors * np.maximum(values, 0) @ vectors.T
    assert_allclose(covariance_in(effect), sigma)
    assert_allclose([mean.std_error**2 for mean in effect.diagnostics.means], sigma.diagonal())


@pytest.mark.parametrize("variance", ["cluster_hac", "cluster_hac_corrected", "network_hac"])
def test_as_published_it_gives_the_effects_variance(variance):
    data = cluster_trial([4] * 40).assign(share=lambda data: 0.3 + 0.4 * data["z"])
    data["z"] = np.random.default_rng(0).random(160) < data["share"]
    effect = analysis_of(
        data,
        saturation="share",
        network=nx.cycle_graph(160),
        effects=[{"name": "more", "kind": "overall", "saturation": 0.7, "versus": 0.3}],
        design=TRIAL | {"saturations": [0.3, 0.7], "second_stage": "bernoulli"},
        analysis={"estimator": "hajek", "variance": variance, "small_sample": False},
    ).effects[0]
    assert abs(covariance_in(effect)[0, 1]) > 1e-4
    assert [1, -1] @ covariance_in(effect) @ [1, -1] == pytest.approx(effect.std_error**2)


@pytest.mark.parametrize("name", ["two Bernoulli stages", "cluster trial, Bernoulli"])
def test_on_average_it_is_no_less_than_the_true_covariance(name):
    recipe = RECIPES[name]
    network = path_network(recipe.size)
    low, high = recipe.saturations
    method = Method("horvitz_thompson", variance="cluster_hac", small_sample=False)
    found = procedure(recipe.design, network, method, kind="overall", saturation=high, versus=low)
    outcomes = heterogeneous(members_of(network))(recipe.draws.treated)
    weighting = found.estimator.weigh(recipe.draws)
    means = (weighting.parts * outcomes[:, None]).sum(axis=2)
    truth = np.cov(means.T, aweights=recipe.chances, ddof=0)
    estimated = found.variance.among_means(weighting, outcomes[:, None])
    excess = np.einsum("d,dmn->mn", recipe.chances, estimated) - truth
    assert np.linalg.eigvalsh(excess).min() >= 0


def test_by_default_it_is_the_covariance_of_the_clusters_means():
    data = cluster_trial([4] * 12).assign(z=np.arange(48) % 2)
    effect = analysis_of(
        data,
        units={"group": "village"},
        effects=[{"name": "direct", "kind": "direct", "estimator": "hajek"}],
        design={"clusters": "village", "saturations": [0.5]},
    ).effects[0]
    means = data.pivot_table("y", "village", "z")[[1, 0]]
    assert_allclose(covariance_in(effect), means.cov() / 12)


def test_means_from_baselines_have_none():
    data = cluster_trial([5] * 12)
    tables = {"design": TRIAL, "analysis": {"estimator": "baseline"}}
    effect = analysis_of(data, units={"group": "village", "baseline": "x"}, **tables).effects[0]
    assert effect.diagnostics.covariance is None
    assert [mean.std_error for mean in effect.diagnostics.means] == [None, None]


@pytest.mark.manual
def test_the_terms_are_those_of_the_partially_saturated_regression():
    data = cluster_trial([2] * 60)
    unit = data["id"].to_numpy()
    z = np.random.default_rng(0).random(120) < 0.4
    across = np.where(unit % 2, unit + 1, unit - 1) % 120
    effect = {"name": "direct", "kind": "exposure", "mapping": "within_between"}
    effect |= {"level": {"own": 1}, "versus": {"own": 0}, "estimator": "regression"}
    analysis = analysis_of(
        data.assign(z=z),
        network=nx.cycle_graph(120),
        effects=[effect | {"variance": "cluster_hac"}],
        design={"clusters": "village", "saturations": [0.4], "second_stage": "bernoulli"},
    )
    found = analysis.effects[0]
    terms = {term.term: term for term in found.diagnostics.terms}
    assert list(terms) == [
        "own",
        "within = 1",
        "between = 1",
        "own by within = 1",
        "own by between = 1",
    ]
    # The chances of this mapping are simulated, so the centers are known only to about 0.005.
    within, between = z[unit ^ 1] - 0.4, z[across] - 0.4
    features = np.column_stack([np.ones(120), z, within, between, z * within, z * between])
    slopes = np.linalg.lstsq(features, data["y"])[0]
    assert_allclose([term.estimate for term in terms.values()], slopes[1:], atol=0.03)
    own = terms["own"]
    assert (own.estimate, own.ci_low, own.p_value) == pytest.approx(
        (found.estimate, found.ci_low, found.p_value)
    )
    assert "own by between = 1" in analysis.report()


def test_a_term_and_its_error_are_least_squares_clustered_by_couples():
    data = cluster_trial([2] * 50)
    z = np.random.default_rng(0).random(100) < 0.4
    effect = {"name": "partner", "kind": "exposure", "mapping": "any_neighbor"}
    effect |= {"level": {"own": 0, "neighbors": 1}, "versus": {"own": 0, "neighbors": 0}}
    found = analysis_of(
        data.assign(z=z),
        units={"group": "village"},
        effects=[effect],
        design={"clusters": "none", "saturations": [0.4], "second_stage": "bernoulli"},
        analysis={"estimator": "regression", "small_sample": False},
    ).effects[0]
    partner = z[data["id"] ^ 1] - 0.4
    features = np.column_stack([np.ones(100), z, partner, z * partner])
    solver = np.linalg.pinv(features)
    slopes = solver @ data["y"].to_numpy()
    sums = (solver * (data["y"].to_numpy() - features @ slopes)).reshape(4, 50, 2).sum(axis=2)
    terms = found.diagnostics.terms
    assert_allclose([term.estimate for term in terms], slopes[1:])
    assert_allclose([term.std_error for term in terms], np.linalg.norm(sums, axis=1)[1:])
