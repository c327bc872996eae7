"""The variance from baselines under individual randomization on a known network."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import sparse

from planner.designs.lottery import simulated
from planner.designs.two_stage.design import TwoStage
from planner.effects.method import Method
from planner.errors import InputError
from planner.population.network import GroupNetwork, Network
from tests.brute import RECIPES, Recipe, moments
from tests.helpers import path_network, procedure, variances

KINDS = {"global": {"kind": "global"}, "indirect": {"kind": "indirect", "saturation": 1.0}}
NAMED = Method("baseline", variance="unit_effects")


def from_zero(design, network, method=None, effect="global"):
    known = {"baseline": np.zeros(network.size)}
    return procedure(design, network, method or Method("baseline"), known, **KINDS[effect])


def individuals(size, share, *, complete=True):
    return TwoStage.declare(np.zeros(size, int), np.ones(size, bool), (share,), complete=complete)


def couples(size):
    """Partners are in two strata, which are treated at different rates."""
    design = TwoStage.declare(np.arange(size) % 2, np.ones(size, bool), (0.45,))
    counts = np.round(size / 2 * np.array([[0.3], [0.6]]))
    network = Network(sparse.csr_array((np.ones(size), (np.arange(size), np.arange(size) ^ 1))))
    return replace(design, counts=counts, rounding="nearest"), network


@pytest.mark.parametrize("stratum", [(0,) * 8, (0, 0, 0, 1, 1, 1, 1, 1)])
def test_the_terms_that_are_taken_out_move_the_estimate_only_by_rounding(stratum):
    """Ties go one way, and some units have none. Half of three, or of five, is rounded."""
    recipe = Recipe(stratum, (0.5,))
    pairs = np.array([[0, 1], [0, 4], [2, 1], [3, 1], [5, 4], [4, 5]])
    found = from_zero(recipe.design, Network.from_pairs(*pairs.T, (8, 8)), NAMED)
    terms = found.variance._fit(found.estimator.weigh(recipe.draws)).features
    spreads = [moments(totals, recipe.chances)[1] for totals in terms.sum(axis=2).T]
    rounded = 0.5 if any(stratum) else 0
    assert spreads == pytest.approx([0] * 4 + [rounded] * 2 + [4 * rounded] * 2, abs=1e-12)


def test_it_is_the_sum_over_overlapping_pairs_of_what_the_terms_leave():
    size, rng = 41, np.random.default_rng(0)
    design, network = individuals(size, 0.5), path_network(size)
    draws = design.draw(simulated(rng, 5))
    near = network.ties.toarray() + np.eye(size)
    outcomes = draws.treated @ (near * rng.uniform(0, 1, near.shape)).T
    overlap = near @ near.T > 0
    expected = []
    for treated, outcome in zip(draws.treated, outcomes, strict=True):
        changes, surprise = outcome / (0.5 * size), treated - 0.5
        terms = [np.ones(size), near.sum(axis=1), surprise, near @ (surprise / near.sum(axis=0))]
        slopes = np.linalg.lstsq(np.transpose(terms), changes, rcond=None)[0]
        left = changes - slopes @ terms
        across = left @ overlap @ left / (1 - overlap.mean())
        expected.append(max(left @ left, across) + 0.25 * slopes[2:].sum() ** 2)
    found = variances(from_zero(design, network, NAMED), draws, outcomes)
    assert found == pytest.approx(expected)


@pytest.mark.parametrize("effect", KINDS)
@pytest.mark.parametrize(
    ("design", "network"),
    [
        couples(300),
        (individuals(200, 0.3), path_network(200)),
        (individuals(200, 0.3, complete=False), path_network(200)),
    ],
)
def test_the_default_covers_and_is_far_narrower_than_the_bound(design, network, effect):
    rng, size = np.random.default_rng(1), network.size
    own = rng.uniform(0.2, 0.6, size)
    along = network.ties.toarray() * rng.uniform(0.1, 0.4, (size, size))
    draws = design.draw(simulated(rng, 1000))
    outcomes = draws.treated * own + draws.treated @ along.T + rng.normal(0, 0.2, (1000, size))
    truth = along.sum() / size + (effect == "global") * own.mean()
    found = from_zero(design, network, effect=effect)
    assert found.method.variance == "unit_effects"
    inference = found.infer(found.estimator.weigh(draws), outcomes[:, None])
    errors = inference.estimate - truth
    assert (np.abs(errors) <= inference.half_width).mean() >= 0.93
    assert np.median(inference.half_width) <= 1.2 * 1.96 * errors.std()
    bound = from_zero(design, network, Method("baseline", variance="overlap_bound"), effect)
    assert variances(bound, draws, outcomes).mean() > 1.5 * inference.variance.mean()


def followed(size, accounts, followers):
    """Give a network in which the first units are each followed by so many others."""
    rows = accounts + np.arange(accounts * followers)
    ties = (np.ones(len(rows)), (rows, np.repeat(np.arange(accounts), followers)))
    return Network(sparse.csr_array(ties, shape=(size, size)))


@pytest.mark.parametrize(
    ("share", "network", "variance"),
    [
        (0.24, path_network(200), "overlap_bound"),
        (0.26, path_network(200), "unit_effects"),
        (0.3, followed(1000, 1, 100), "overlap_bound"),
        (0.1, followed(1000, 10, 50), "overlap_bound"),
        (0.3, followed(1000, 200, 4), "unit_effects"),
    ],
)
def test_the_bound_stays_if_few_treatments_carry_the_effect(share, network, variance):
    assert from_zero(individuals(network.size, share), network).method.variance == variance


@pytest.mark.parametrize(("group", "variance"), [(9, "unit_effects"), (11, "overlap_bound")])
def test_the_bound_stays_if_many_neighborhoods_overlap(group, variance):
    """In groups of g among 400 units, g * g / 400 treatments reach both of two units on average."""
    network = Network(GroupNetwork(np.arange(400) // group).ties)
    assert from_zero(individuals(400, 0.5), network).method.variance == variance


def test_it_is_refused_for_clusters():
    recipe = RECIPES["cluster trial"]
    with pytest.raises(InputError, match="individual randomization on a known network"):
        found = from_zero(recipe.design, path_network(recipe.size), NAMED)
        variances(found, recipe.draws, recipe.draws.treated * 1.0)
