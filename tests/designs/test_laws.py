"""What the two-stage law adds to the contract: the arms, in its draws and its probabilities."""

from collections import Counter

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from planner.designs.lottery import simulated
from planner.designs.two_stage.design import TwoStage
from planner.population.generators import random_ties
from tests.brute import RECIPES, Recipe, as_law, chance_of_same, two_stage_draws
from tests.helpers import members_of

every_design = pytest.mark.parametrize("recipe", RECIPES.values(), ids=RECIPES)


def assert_follows(draws, law):
    seen = Counter(as_law(draws, np.ones(len(draws))))
    assert set(seen) <= set(law)
    expected = np.array(list(law.values())) * len(draws)
    observed = np.array([seen[key] for key in law])
    common = expected >= 5
    table = [
        np.append(values[common], values[~common].sum() + 1e-9) for values in (observed, expected)
    ]
    assert len(law) == 1 or stats.chisquare(*table).pvalue > 1e-4


@every_design
def test_enumeration_is_the_law(recipe):
    assert as_law(*recipe.design.enumerate()) == pytest.approx(
        as_law(recipe.draws, recipe.chances), abs=1e-13
    )
    assert recipe.design.enumerate(len(recipe.chances) - 1) is None
    assert_allclose(
        recipe.design.treatment_probabilities(), recipe.chances @ recipe.draws.treated, atol=1e-13
    )


@every_design
def test_draws_follow_the_law(recipe):
    draws = recipe.design.draw(simulated(np.random.default_rng(0), 20_000))
    assert_follows(draws, as_law(recipe.draws, recipe.chances))


@every_design
def test_probabilities_on_neighborhoods_are_exact(recipe):
    network = random_ties(recipe.size, 3, np.random.default_rng(2))
    law, (arms, treated, chances) = recipe.design.on(network.neighborhoods), recipe.listing
    marginal, given = (
        law.log_probability(recipe.draws),
        law.log_probability_given_arms(recipe.draws),
    )
    for unit, members in enumerate(members_of(network)):
        seen, able = treated[:, members], recipe.design.eligible[members]
        assert_allclose(np.exp(marginal[:, unit]), chance_of_same(seen, chances), rtol=1e-11)
        both = chance_of_same(np.hstack([arms, seen]), chances)
        assert_allclose(np.exp(given[:, unit]), both / chance_of_same(arms, chances), rtol=1e-11)
        assert_allclose(
            np.exp(law.log_uniform(True)[unit]), chances @ seen[:, able].all(axis=1), atol=1e-13
        )
        first_arm = (arms[:, np.array(recipe.cluster)[members[able]]] == 0).all(axis=1)
        assert_allclose(np.exp(law.log_in_arm(0)[unit]), chances @ first_arm, atol=1e-13)


@every_design
@pytest.mark.parametrize("saturation", [0.0, 0.25, 0.5, 1.0])
def test_support_is_judged_exactly(recipe, saturation):
    network = random_ties(recipe.size, 2, np.random.default_rng(3))
    covered = recipe.design.on(network.neighborhoods).covers(
        recipe.design.at_saturation(saturation)
    )
    wanted = recipe.everywhere(saturation).draws.treated
    truth = [
        {*map(tuple, wanted[:, members])} <= {*map(tuple, recipe.draws.treated[:, members])}
        for members in members_of(network)
    ]
    # A listed first stage gets a sufficient condition only.
    assert (covered <= truth).all() if recipe.listed else covered.tolist() == truth


@every_design
@pytest.mark.parametrize("focal", [(0,), (0, 3), (1, 4, 6)])
def test_conditional_law_is_the_true_one(recipe, focal):
    arms, treated, chances = recipe.listing
    fixed, observed = np.isin(np.arange(recipe.size), focal), treated[len(treated) // 3]
    same = (treated[:, fixed] == observed[fixed]).all(axis=1)
    truth = as_law(two_stage_draws(arms[same], treated[same]), chances[same] / chances[same].sum())
    law = recipe.design.given(fixed, observed.astype(np.int8))
    assert as_law(*law.enumerate()) == pytest.approx(truth, abs=1e-12)
    assert_follows(law.draw(simulated(np.random.default_rng(0), 6000)), truth)


def test_a_third_of_ten_is_three_or_four():
    design = TwoStage.declare(np.zeros(10, int), np.ones(10, bool), (0.33,))
    draws, chances = design.enumerate()
    assert set(draws.treated.sum(axis=1)) == {3, 4}
    assert_allclose(chances @ draws.treated, 0.33)


def test_eight_clusters_in_four_arms_have_2520_allocations():
    design = Recipe(tuple(range(8)), (0, 0.25, 0.5, 1), (0.25,) * 4).design
    arms, chances = design.first.enumerate(10_000)
    assert len(np.unique(arms, axis=0)) == len(arms) == 2520
    assert_allclose(chances, 1 / 2520)


def test_a_count_that_is_whole_but_for_rounding_error_is_whole():
    design = TwoStage.declare(np.zeros(100, int), np.ones(100, bool), (0.07,))
    assert design.counts[0, 0] == 7
