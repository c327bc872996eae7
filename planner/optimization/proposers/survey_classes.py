"""The classes of a weighted survey: how much each unit will weigh, in each state it can be in."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from planner.arrays import Floats, divide
from planner.designs.experiment import Experiment, Survey, SurveyClasses
from planner.designs.lottery import simulated
from planner.effects.effect import Effect
from planner.effects.method import Method
from planner.errors import IdentificationError
from planner.estimation.estimators.base import Estimator
from planner.estimation.estimators.registry import (
    DEFAULT_ESTIMATOR,
    ESTIMATORS,
    methods_for,
    traits_of,
)
from planner.forecast.methods import estimand_for
from planner.optimization.problem import Problem
from planner.population.network import GroupNetwork
from planner.streams import block_sizes

# A unit with no weight still helps to fit the working model, so it counts as this share of the
# average weight.
LEAST_PRIORITY = 0.4
MOST_CLASSES = 10  # The highest is sampled at about 20 times the rate of the lowest.
SAMPLE_PER_CLASS = 10  # With fewer, rounding the quotas would lose what the classes gain.


def survey_classes(
    problem: Problem, experiment: Experiment, sample: int, draws: int, rng: np.random.Generator
) -> tuple[SurveyClasses, float]:
    """Give the classes, and the share of a simple random sample's variance that they leave."""
    squares, seen = _squared_weights(problem, experiment, draws, rng)
    priority = np.sqrt(divide(squares, seen))
    average = float((priority * seen).sum() / seen.sum())
    # A state that a unit is almost never in carries a large weight when it is.
    priority = np.where(seen > 0, priority, priority.max(axis=0))
    relative = np.maximum(divide(priority, LEAST_PRIORITY * average), 1)
    highest = np.clip(sample // SAMPLE_PER_CLASS, 1, MOST_CLASSES) - 1
    classes = np.minimum(np.round(2 * np.log2(relative)), highest)
    rate = 2 ** (classes / 2)
    left = divide((squares / rate).sum() * (rate * seen).sum(), squares.sum() * seen.sum(), 1)
    return classes.astype(np.int8), float(left)


def _squared_weights(
    problem: Problem, experiment: Experiment, draws: int, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """Add up, by unit and state, the squared weights in the objective and the draws."""
    size = problem.population.size
    census = replace(experiment, survey=Survey(experiment.survey.enrolled, experiment.survey.frame))
    estimators = [
        each for effect in problem.effects if (each := _estimator(problem, effect, census))
    ]
    by_ties = experiment.crossing and not isinstance(problem.population.network, GroupNetwork)
    arms = len(experiment.design.require_arms("A weighted survey").saturations)
    shape = (size, arms, 2, 2 if by_ties else 1)
    squares, seen = np.zeros(shape), np.zeros(shape)
    for count in block_sizes(draws, size):
        drawn = experiment.design.draw(simulated(rng, count))
        states = experiment.survey_states(drawn, by_ties=by_ties)
        np.add.at(seen, states, np.tile(experiment.frame, (count, 1)).astype(float))
        for estimator in estimators:
            estimand = estimator.estimand
            weights = estimator.weigh(drawn).weights / estimand.scale
            np.add.at(squares, states, estimand.effect.weight * np.nan_to_num(weights) ** 2)
    return squares, seen


def _estimator(problem: Problem, effect: Effect, experiment: Experiment) -> Estimator | None:
    """Give the estimator that is likeliest to be chosen. Its fit counts: it leans on hubs."""
    try:
        estimand = estimand_for(effect, experiment)
    except IdentificationError:
        return None
    for method in sorted(methods_for(estimand, problem.circumstances), key=_unlikeliness):
        with suppress(IdentificationError):
            return ESTIMATORS[method.estimator or DEFAULT_ESTIMATOR](estimand, method)
    return None


def _unlikeliness(method: Method) -> tuple[bool, bool, float]:
    traits = traits_of(method.estimator)
    return not traits.weights_by_design, not traits.adjusts_for_covariates, method.cap or np.inf
