"""Forecasts of ratios and lifts, in a trial of four pairs of which only two have ties."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from planner.effects.method import Method
from planner.forecast.model import PlanningModel, Scenario
from planner.forecast.noise import Noise
from planner.forecast.prediction import predict
from planner.forecast.targets import target_of
from planner.population.network import Network
from tests.brute import HALVES, Recipe
from tests.helpers import procedure

TIES = Network.from_pairs(np.array([0, 2]), np.array([1, 3]), (8, 8))


def trial(scenario, denominator=None, relative=False):
    design = Recipe((0, 0, 1, 1, 2, 2, 3, 3), (0.0, 1.0), HALVES).design
    method = procedure(design, TIES, Method("hajek"), kind="global", relative=relative)
    population = method.experiment.population
    return method, PlanningModel(population, (scenario,), denominator=denominator)


def forecast(*study, **options):
    method, model = trial(*study, **options)
    return predict([method], model, (0,), 6)[0]


@pytest.mark.parametrize(
    ("mean", "weighted", "relative", "truth", "per_unit"),
    [
        (4, False, False, 2, 1),
        (4, True, False, 2.5, 1),
        (4, False, True, np.log(6 / 4), 2 / np.log(6 / 4)),  # A lift is the log of a ratio.
        (4, True, True, np.log(6.5 / 4), 2.5 / np.log(6.5 / 4)),
        (0, False, True, 2, 1),  # No lift is defined over a mean of zero.
        (0, True, True, 2.5, 1),
    ],
)
def test_the_truth_is_that_of_the_effect_as_analyzed(mean, weighted, relative, truth, per_unit):
    # The effect is 3 on the tied units, which have three times the denominator, and else 1.
    denominator = np.repeat([3.0, 1.0], 4) if weighted else None
    target = target_of(*trial(Scenario(mean, 1, 2), denominator, relative))
    assert_allclose(target.truth, [truth])
    assert_allclose(target.per_unit, per_unit)


def test_a_ratio_weights_each_units_noise_by_its_denominator():
    ratio = forecast(Scenario(4, 1), np.tile([3.0, 1.0], 4))
    assert_allclose(ratio.miss, 0, atol=1e-12)
    assert_allclose(ratio.noise, 2 * (9 + 1 + 9 + 1) / 8**2)


def test_a_lift_is_forecast_in_the_outcomes_units():
    lift = forecast(Scenario(4, 1), relative=True)
    variance_of_log = 0.25 / 5**2 + 0.25 / 4**2
    assert_allclose(lift.truth, [1])
    assert_allclose(lift.noise, variance_of_log / np.log(5 / 4) ** 2)


def test_a_tiny_lift_is_forecast_like_the_difference():
    scenario = Scenario(1e5, 1, 2, noise=Noise(0.5))
    lift = forecast(scenario, relative=True)
    difference = forecast(scenario)
    assert_allclose(lift.miss, difference.miss, atol=1e-3)
    for name, values in vars(difference.intervals).items():
        assert_allclose(getattr(lift.intervals, name), values, rtol=1e-3, atol=1e-3)
