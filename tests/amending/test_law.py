"""The law of an amended design, against one enumerated from its description in words."""

from collections import defaultdict
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations, permutations, product
from math import prod

import numpy as np
import pytest
from numpy.testing import assert_allclose

from planner.designs.additions import AddedSlots, extended_design
from planner.designs.assignments import ForeignAssignment, Labels
from planner.designs.experiment import Experiment, Survey
from planner.designs.lottery import simulated
from planner.designs.two_stage.controlled import holding_totals
from planner.effects.estimand import Estimand
from planner.effects.method import Method
from planner.effects.registry import make_effect
from planner.errors import InputError
from planner.estimation.procedure import Procedure
from planner.population.network import Network
from planner.population.population import Population
from tests.brute import Recipe, complete_arms, two_stage_draws, within
from tests.helpers import members_of

HALVES = (0.5, 0.5)


@dataclass(frozen=True)
class Story:
    """A design, and for each amendment the clusters of the units that it appends."""

    recipe: Recipe
    additions: tuple

    @property
    def cluster(self):
        return np.concatenate([self.recipe.cluster, *self.additions])

    @property
    def batch(self):
        sizes = [self.recipe.size, *map(len, self.additions)]
        return np.repeat(np.arange(len(sizes)), sizes)

    @cached_property
    def design(self):
        design = self.recipe.design
        for batch, added in enumerate(self.additions, 1):
            new_clusters = max(0, max(added) + 1 - design.clusters)
            slots = AddedSlots(
                batch=batch,
                is_new=np.arange(design.slots + len(added)) >= design.slots,
                cluster=np.array(added),
                eligible=np.ones(len(added), bool),
                stratum=np.zeros(new_clusters, int),
            )
            design = extended_design(design, slots)
        return design

    def arm_law(self):
        """Each amendment's new clusters are randomized among themselves."""
        law, recipe = self.recipe.arm_law(), self.recipe
        for added in self.additions:
            count = max(added) + 1 - len(next(iter(law)))
            if count > 0:
                later = complete_arms(count, recipe.shares)
                if recipe.first == "bernoulli":
                    later = replace(recipe, cluster=tuple(range(count)), stratum=None).arm_law()
                law = {a + b: p * q for a, p in law.items() for b, q in later.items()}
        return law

    def treatments(self, saturation_of):
        """Each batch of each cluster is treated on its own, at the cluster's saturation."""
        parts = defaultdict(list)
        for unit, part in enumerate(zip(self.cluster, self.batch, strict=True)):
            if unit not in self.recipe.ineligible:
                parts[part].append(unit)
        laws = [
            within(members, saturation_of(cluster), self.recipe.complete).items()
            for (cluster, _), members in parts.items()
        ]
        for chosen in product(*laws):
            treated = {unit for members, _ in chosen for unit in members}
            pattern = tuple(unit in treated for unit in range(len(self.cluster)))
            yield pattern, prod(chance for _, chance in chosen)

    @cached_property
    def law(self):
        saturations = self.recipe.saturations
        return {
            (arms, pattern): chance * within_arms
            for arms, chance in self.arm_law().items()
            for pattern, within_arms in self.treatments(lambda k, arms=arms: saturations[arms[k]])
        }

    @cached_property
    def listing(self):
        arms, treated = map(np.array, zip(*self.law, strict=True))
        return two_stage_draws(arms, treated), np.array(list(self.law.values()))

    @cached_property
    def network(self):
        """Ties within the earlier clusters, and from the first unit to the last."""
        size = len(self.cluster)
        pairs = [
            (a, b) for a, b in combinations(range(size), 2) if self.cluster[a] == self.cluster[b]
        ]
        first, second = np.array([*pairs, (0, size - 1)]).T
        return Network.from_pairs(first, second, (size, size))


FOUR = (0, 0, 1, 1, 2, 2, 3, 3)
STORIES = {
    "cluster trial": Story(Recipe(FOUR, (0, 1), HALVES), ((1, 4, 4, 5, 6),)),
    "saturations": Story(Recipe(FOUR, (0, 0.5), HALVES, stratum=(1, 0, 1, 0)), ((0, 2, 4, 5),)),
    "twice": Story(Recipe((0, 0, 0, 1, 1), (1 / 3, 0.5), HALVES), ((0, 2), (0, 2))),
    "coins": Story(
        Recipe((0, 0, 1), (0.2, 0.6), (0.4, 0.6), first="bernoulli", complete=False), ((0, 2, 3),)
    ),
    "constrained": Story(
        Recipe(FOUR, (0, 0.5), HALVES, listed=((0, 1, 1, 0), (1, 0, 0, 1)), ineligible=(7,)),
        ((0, 4, 5),),
    ),
    "individuals": Story(Recipe((0, 0, 0, 0, 1, 1), (0.5,)), ((0, 0, 1),)),
}
stories = pytest.mark.parametrize("story", STORIES.values(), ids=STORIES)


def as_law(draws, chances):
    law = defaultdict(float)
    for arms, treated, chance in zip(draws.stages["arm"], draws.treated, chances, strict=True):
        law[tuple(arms.tolist()), tuple(treated.tolist())] += chance
    return dict(law)


@stories
def test_the_listing_and_the_chances_of_treatment_are_the_true_ones(story):
    assert as_law(*story.design.enumerate()) == pytest.approx(story.law)
    draws, chances = story.listing
    assert_allclose(story.design.treatment_probabilities(), chances @ draws.treated)


@stories
def test_draws_follow_that_law(story):
    count = 20_000
    drawn = as_law(story.design.draw(simulated(np.random.default_rng(0), count)), np.ones(count))
    assert set(drawn) <= set(story.law)
    expected = count * np.array(list(story.law.values()))
    found = np.array([drawn.get(each, 0) for each in story.law])
    chi_square, df = ((found - expected) ** 2 / expected).sum(), len(expected) - 1
    assert chi_square < df + 5 * np.sqrt(2 * df)


@stories
def test_the_chances_of_what_each_neighborhood_sees(story):
    draws, chances = story.listing
    sets = story.design.on(story.network.neighborhoods)
    found = np.exp(sets.log_probability(draws))
    counts = sets.treated_counts(own=True)
    count = story.network.treated_count(draws.treated)
    for unit, members in enumerate(members_of(story.network)):
        pattern = draws.treated[:, members] @ 2 ** np.arange(len(members))
        assert_allclose(found[:, unit], np.bincount(pattern, chances)[pattern])
        if not story.recipe.listed:
            cell = (2 * count[:, unit] + draws.treated[:, unit]).astype(int)
            by_formula = counts.at(draws.treated, count)[:, unit]
            assert_allclose(by_formula, np.bincount(cell, chances)[cell])


@stories
def test_the_law_given_some_treatments(story):
    draws, chances = story.listing
    fixed = np.isin(np.arange(story.design.slots), [0, story.recipe.size])
    observed = draws.condition[len(chances) // 2]
    agrees = (draws.condition[:, fixed] == observed[fixed]).all(axis=1)
    due = as_law(draws[agrees], chances[agrees] / chances[agrees].sum())
    given = story.design.given(fixed, observed)
    assert as_law(*given.enumerate()) == pytest.approx(due)
    drawn = given.draw(simulated(np.random.default_rng(0), 4000))
    assert set(as_law(drawn, np.ones(4000))) <= set(due)
    mean = chances[agrees] @ draws.treated[agrees] / chances[agrees].sum()
    assert_allclose(drawn.treated.mean(axis=0), mean, atol=0.04)


def test_controlled_rounding_is_kept_beside_added_clusters():
    story = Story(Recipe((0, 1, 2, 3), (0, 1), HALVES, stratum=(0, 1, 1, 1)), ((4, 5),))
    plain = story.recipe.design
    held = replace(plain, first=holding_totals(plain.stratum, plain.expected_clusters))
    added = AddedSlots(
        batch=1,
        is_new=np.arange(6) >= 4,
        cluster=np.array([4, 5]),
        eligible=np.ones(2, bool),
        stratum=np.zeros(2, int),
    )
    balanced = {key: 2 * chance for key, chance in story.law.items() if sum(key[0]) == 3}
    assert as_law(*extended_design(held, added).enumerate()) == pytest.approx(balanced)


def test_an_assignment_is_explained_only_if_each_batch_has_its_count():
    story = STORIES["saturations"]
    slots = [str(unit) for unit in range(story.design.slots)]
    labels = Labels(slots, slots, list("abcdef"), list("xyz"))
    arms = (1, 1, 0, 0, 0, 1)
    treated = np.zeros(len(slots), np.int8)
    saturation = np.array(arms)[story.cluster] / 2
    treated[[0, 2, 8]] = 1
    explained = story.design.explain(ForeignAssignment(treated, labels, "file", saturation))
    assert tuple(explained.stages["arm"][0]) == arms
    treated[[1, 8]] = 1, 0  # The cluster's total is the same.
    with pytest.raises(InputError, match="'a' has 2 of 2 units treated"):
        story.design.explain(ForeignAssignment(treated, labels, "file", saturation))


def any_outcomes(story, treated):
    """Every pattern of a unit's neighborhood has an outcome of its own."""
    rng = np.random.default_rng(5)
    columns = []
    for members in members_of(story.network):
        table = rng.normal(3, 1, 2 ** len(members))
        columns.append(table[treated[:, members] @ 2 ** np.arange(len(members))])
    return np.column_stack(columns)


def mean_under(story, saturation, own=None):
    treated, chances = map(np.array, zip(*story.treatments(lambda _: saturation), strict=True))
    weights = chances[:, None] * (np.ones(treated.shape) if own is None else treated == own)
    return (weights * any_outcomes(story, treated)).sum(axis=0) / weights.sum(axis=0)


def procedure_for(story, survey, variance=None, **effect):
    experiment = Experiment(Population(story.network, story.design.eligible), story.design, survey)
    estimand = Estimand(make_effect(name="effect", **effect), experiment)
    return Procedure(estimand, Method("horvitz_thompson", variance=variance, small_sample=False))


@pytest.mark.parametrize(
    ("name", "effect", "high", "low"),
    [
        ("cluster trial", {"kind": "global"}, (1,), (0,)),
        ("saturations", {"kind": "total", "saturation": 0.5}, (0.5, 1), (0, 0)),
        ("saturations", {"kind": "indirect", "saturation": 0.5}, (0.5, 0), (0, 0)),
        ("twice", {"kind": "overall", "saturation": 0.5, "versus": 1 / 3}, (0.5,), (1 / 3,)),
        ("coins", {"kind": "direct", "saturation": 0.6}, (0.6, 1), (0.6, 0)),
        ("constrained", {"kind": "overall", "saturation": 0.5}, (0.5,), (0,)),
        ("individuals", {"kind": "direct", "saturation": 0.5}, (0.5, 1), (0.5, 0)),
    ],
)
def test_estimates_are_unbiased_for_the_units_that_remain(name, effect, high, low):
    story = STORIES[name]
    draws, chances = story.listing
    withdrawn = np.isin(np.arange(story.design.slots), [1, 3, 4])
    weights = 1.0 + np.arange(story.design.slots) % 3
    survey = Survey(batch=story.batch, withdrawn=withdrawn, weights=weights)
    outcomes = np.where(withdrawn, 1e6, any_outcomes(story, draws.treated))
    weighting = procedure_for(story, survey, **effect).estimator.weigh(draws)
    truth = mean_under(story, *high) - mean_under(story, *low)
    expected = chances @ weighting.estimates(outcomes[:, None])[:, 0]
    assert expected == pytest.approx(np.average(truth, weights=weights * ~withdrawn))


def test_the_pairwise_variance_stays_conservative():
    story = STORIES["cluster trial"]
    draws, chances = story.listing
    found = procedure_for(story, Survey(), "pairwise", kind="global")
    weighting = found.estimator.weigh(draws)
    outcomes = any_outcomes(story, draws.treated)[:, None]
    estimates = weighting.estimates(outcomes)[:, 0]
    raw = found.variance.raw(weighting, weighting.influence_by_mean(outcomes))[:, 0]
    assert chances @ raw >= chances @ (estimates - chances @ estimates) ** 2 > 0


@pytest.mark.parametrize("sample", [{"sample": 3}, {"sizes": np.array([[1, 1], [1, 1]])}])
def test_every_unit_that_remains_has_a_mean_sampling_weight_of_one(sample):
    """Over every order of the lottery's numbers, which is every sample."""
    story = Story(Recipe((0, 0, 0, 1), (0, 1), HALVES), ((0, 0),))
    withdrawn = np.arange(6) == 1
    survey = Survey(batch=story.batch, withdrawn=withdrawn, **sample)
    experiment = Experiment(Population(story.network, story.design.eligible), story.design, survey)
    orders = np.array(list(permutations(range(6)))) / 6
    draws = experiment.draw(lambda stage, size: orders[:, :size])
    assert_allclose(draws.sampling.mean(axis=0), 1)
    assert not any(experiment.measured(draws[row : row + 1])[1] for row in range(0, 720, 50))
