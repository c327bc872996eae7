"""The interval by redrawing with every other option: its size and width, on fixed outcomes."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pytest

from planner.designs.experiment import Experiment, Survey
from planner.designs.lottery import simulated
from planner.effects.estimand import Estimand
from planner.effects.method import Method
from planner.effects.registry import make_effect
from planner.estimation.missing import among_respondents
from planner.estimation.procedure import Procedure
from planner.population.network import GroupNetwork, Network
from planner.population.population import Population
from tests.brute import HALVES, Recipe

DRAWS = 300
RNG = np.random.default_rng(0)
VILLAGE = np.repeat(np.arange(40), 4 + 2 * (np.arange(40) % 3))
SIZE = len(VILLAGE)
UNIT = np.arange(SIZE)
COVARIATE = RNG.normal(size=SIZE) + RNG.normal(size=40)[VILLAGE]
UNTREATED = 10 + COVARIATE + 0.5 * RNG.normal(size=40)[VILLAGE] + RNG.exponential(size=SIZE)
GAIN = 2 + 0.3 * RNG.normal(size=SIZE)  # Each unit's own effect.
VISITS = RNG.integers(1, 6, SIZE) * 1.0
OLDER = UNIT % 3 == 0

NO_TIES = Network.empty(SIZE)
RING = Network.from_pairs(UNIT, (UNIT + 1) % SIZE, (SIZE, SIZE))
# Each unit buys from two of 60 sellers.
SELLERS = np.column_stack([UNIT % 60, (UNIT + 1 + UNIT // 60) % 60])
MARKET = Network.from_pairs(np.repeat(UNIT, 2), SELLERS.ravel(), (SIZE, 60), bipartite=True)

TRIAL = Recipe(tuple(VILLAGE), (0.0, 1.0), HALVES)
PAIRED = Recipe(tuple(VILLAGE), (0.0, 1.0), HALVES, tuple(np.arange(40) // 2))
SATURATED = Recipe(tuple(VILLAGE), (0.0, 0.5), HALVES)
INDIVIDUALS = Recipe((0,) * SIZE, (0.5,))


def direct(treated):
    return [UNTREATED + GAIN * treated]


def per_visit(treated):
    return [VISITS * (UNTREATED + GAIN * treated), VISITS * (1 + 0.1 * treated)]


def along_the_ring(treated):
    beside = np.roll(treated, 1, axis=-1) * 0.5 + np.roll(treated, -1, axis=-1) * 0.5
    return [UNTREATED + GAIN * treated + beside**2]


def any_beside(treated):
    beside = np.roll(treated, 1, axis=-1) | np.roll(treated, -1, axis=-1)
    return [UNTREATED + GAIN * treated + beside]


def in_villages(treated):
    return [UNTREATED + GAIN * treated + (treated @ (VILLAGE[:, None] == VILLAGE))]


def from_sellers(treated):
    return [UNTREATED + GAIN * treated[..., SELLERS].mean(axis=-1)]


@dataclass
class Case:
    estimator: str = "hajek"
    recipe: Recipe = TRIAL
    network: Network = NO_TIES
    outcomes: Any = direct
    effect: dict = field(default_factory=lambda: {"kind": "global"})
    survey: Survey = field(default_factory=Survey)
    attrition: float = 0.0
    relative: bool = False
    truth: float | None = None  # None: everyone treated against no one.

    def true_effect(self):
        if self.truth is not None:
            return self.truth
        members = self.effect.get("subgroup", slice(None))

        def level(treated):
            means = [each[members].mean() for each in self.outcomes(np.full(SIZE, treated))]
            return means[0] / means[1] if len(means) == 2 else means[0]

        return level(True) / level(False) - 1 if self.relative else level(True) - level(False)

    def intervals(self, count=DRAWS):
        design = self.recipe.design
        people = Population(self.network, design.eligible, covariates=COVARIATE[:, None])
        experiment = Experiment(people, design, self.survey)
        estimand = Estimand(make_effect(name="effect", **self.effect), experiment)
        method = Method(self.estimator, variance="redraw", covariates=("covariate 1",))
        rng = np.random.default_rng(1)
        draws = experiment.draw(simulated(rng, count))
        if self.attrition:
            stays = rng.random((count, SIZE)) > self.attrition * (1 + draws.treated)
            draws = among_respondents(experiment, draws, stays)
        measured = True if draws.sampling is None else draws.sampling > 0
        variables = [(each * measured)[:, None] for each in self.outcomes(draws.treated)]
        found = Procedure(estimand, method).for_forecast()
        found = found.as_reported(ratio=len(variables) == 2, relative=self.relative)
        return found.infer(found.estimator.weigh(draws), *variables).interval()


BY_ARM = Survey(sizes=np.array([[2, 2], [4, 4]]))
ANY_NEIGHBOR = {"mapping": "any_neighbor", "level": {"own": 0, "neighbors": 1}}
CASES = {
    "covariates": Case("assisted"),
    "covariates, in pairs": Case("assisted", PAIRED),
    "ties between clusters": Case("assisted", network=RING, outcomes=along_the_ring),
    "CUPED": Case("cuped"),
    "ratio": Case(outcomes=per_visit),
    "lift": Case(relative=True),
    "lift of a ratio": Case("assisted", PAIRED, outcomes=per_visit, relative=True),
    "sample": Case(recipe=INDIVIDUALS, survey=Survey(sample=80)),
    "survey by arm": Case("assisted", survey=BY_ARM),
    "survey by arm, in pairs": Case("difference", PAIRED, survey=BY_ARM),
    "attrition": Case("assisted", attrition=0.15),
    "subgroup": Case(effect={"kind": "global", "subgroup": OLDER}),
    "direct": Case(
        "hajek",
        SATURATED,
        GroupNetwork(VILLAGE),
        in_villages,
        {"kind": "direct"},
        truth=GAIN.mean(),
    ),
    "indirect": Case(
        "assisted", SATURATED, GroupNetwork(VILLAGE), in_villages, {"kind": "indirect"}, truth=1
    ),
    "total": Case(
        "difference",
        SATURATED,
        GroupNetwork(VILLAGE),
        in_villages,
        {"kind": "total"},
        truth=GAIN.mean() + 1,
    ),
    "exposure": Case(
        "hajek",
        INDIVIDUALS,
        RING,
        any_beside,
        {"kind": "exposure", "versus": {"own": 0, "neighbors": 0}} | ANY_NEIGHBOR,
        truth=1,
    ),
    "bipartite": Case("hajek", Recipe((0,) * 60, (0.5,)), MARKET, from_sellers),
}


@pytest.mark.parametrize("case", CASES.values(), ids=CASES)
def test_it_covers_and_is_no_wider_than_it_must_be(case):
    estimate, _, low, high = case.intervals()
    truth = case.true_effect()
    assert np.mean((low <= truth) & (truth <= high)) >= 0.92
    assert np.mean(high - low) < 1.25 * 2 * np.quantile(np.abs(estimate - truth), 0.95)


def test_the_size_of_an_exposure_effect_does_not_widen_its_interval():
    def larger(treated):
        beside = np.roll(treated, 1, axis=-1) | np.roll(treated, -1, axis=-1)
        return [any_beside(treated)[0] + 50 * (beside & ~treated)]

    small = CASES["exposure"].intervals(5)
    large = replace(CASES["exposure"], outcomes=larger).intervals(5)
    assert large.low == pytest.approx(small.low + 50)
    assert large.high == pytest.approx(small.high + 50)


def test_units_without_an_outcome_do_not_narrow_the_interval():
    """Half of an odd village cannot be treated, so a dose is nearly its arm's but not quite."""
    rng = np.random.default_rng(0)
    village = np.repeat(np.arange(20), 30 + np.arange(20))
    size = len(village)
    design = Recipe(tuple(village), (0.0, 0.5), HALVES).design
    experiment = Experiment(Population(GroupNetwork(village), design.eligible), design)
    estimand = Estimand(make_effect(name="effect", kind="indirect"), experiment)
    found = Procedure(estimand, Method("hajek", variance="redraw")).for_forecast()
    draws = experiment.draw(simulated(rng, DRAWS))
    draws = among_respondents(experiment, draws, rng.random((DRAWS, size)) < 0.7)
    outcome = rng.normal(size=size) + 0.3 * rng.normal(size=20)[village]
    outcomes = np.tile(outcome, (DRAWS, 1, 1))
    _, _, low, high = found.infer(found.estimator.weigh(draws), outcomes).interval()
    assert np.mean((low <= 0) & (high >= 0)) >= 0.92


def test_a_survey_of_the_fully_exposed_keeps_the_dependence_between_clusters():
    """Most ties cross clusters, and neighbors are alike. A redraw exposes other units."""
    size = 1200
    unit = np.arange(size)
    ties = np.tile(unit, 3), np.concatenate([(unit + step) % size for step in (1, 2, 3)])
    design = Recipe(tuple(unit // 2), (0.0, 1.0), HALVES, first="bernoulli").design
    classes = np.zeros((size, 2, 2, 2), np.int8)
    classes[..., 1] = 12
    people = Population(Network.from_pairs(*ties, (size, size)), design.eligible)
    experiment = Experiment(people, design, Survey(sample=300, classes=classes))
    estimand = Estimand(make_effect(name="effect", kind="global"), experiment)
    found = Procedure(estimand, Method("hajek", variance="redraw")).for_forecast()
    draws = experiment.draw(simulated(np.random.default_rng(0), DRAWS))
    outcomes = (np.cos(unit / 20) * (draws.sampling > 0))[:, None]
    estimate, _, low, high = found.infer(found.estimator.weigh(draws), outcomes).interval()
    assert np.mean((low <= 0) & (high >= 0)) >= 0.92
    assert np.median(high - low) == pytest.approx(3.92 * estimate.std(), rel=0.05)
