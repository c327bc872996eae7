"""Ratios and lifts go through the one procedure, in the analysis and in the forecast."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from planner.designs.lottery import simulated
from planner.designs.two_stage.design import TwoStage
from planner.designs.two_stage.first_stage import CompleteArms
from planner.effects.method import Method
from planner.errors import IdentificationError
from planner.estimation.functionals import DifferenceOfRatios, Linearization, LogLift
from planner.forecast.model import PlanningModel, Scenario
from planner.forecast.noise import Noise
from planner.forecast.prediction import predict
from planner.population.network import Network
from tests.helpers import path_network, procedure

SIZE = 120
RNG = np.random.default_rng(0)
TRIAL = TwoStage.declare(
    np.arange(SIZE) // 4,
    np.ones(SIZE, bool),
    (0.0, 1.0),
    CompleteArms.in_shares(np.zeros(30, int), np.array([0.5, 0.5])),
)
INDIVIDUALS = TwoStage.declare(np.zeros(SIZE, int), np.ones(SIZE, bool), (0.5,))
VISITS = RNG.integers(1, 9, SIZE).astype(float)
SPEND = VISITS * RNG.lognormal(1, 0.4, SIZE)
FORMS = [(True, False), (False, True), (True, True)]


def variables(ratio, spend=SPEND):
    return (spend[None, None], VISITS[None, None]) if ratio else (spend[None, None],)


@pytest.mark.parametrize(("ratio", "relative"), FORMS)
@pytest.mark.parametrize("small_sample", [True, False])
def test_the_interval_is_the_textbook_delta_method(ratio, relative, small_sample):
    method = Method("difference", variance="cluster_hac", small_sample=small_sample)
    analysis = procedure(INDIVIDUALS, Network.empty(SIZE), method, kind="direct")
    analysis = analysis.with_functional(ratio=ratio, relative=relative)
    draw = INDIVIDUALS.draw(simulated(np.random.default_rng(1), 1))
    estimate = variance = 0
    for sign, side in ((1, draw.treated[0]), (-1, ~draw.treated[0])):
        top, bottom = SPEND[side], VISITS[side] if ratio else np.ones(60)
        level = top.mean() / bottom.mean()
        of_level = np.var(top - level * bottom, ddof=int(small_sample)) / 60 / bottom.mean() ** 2
        estimate += sign * (np.log(level) if relative else level)
        variance += of_level / level**2 if relative else of_level
    inference = analysis.infer(analysis.estimator.weigh(draw), *variables(ratio))
    assert inference.estimate[0, 0] == pytest.approx(estimate)
    assert inference.variance[0, 0] == pytest.approx(variance)


@pytest.mark.parametrize(("ratio", "relative"), FORMS)
@pytest.mark.parametrize("estimator", ["horvitz_thompson", "hajek", "assisted", "regression"])
def test_the_weights_are_the_slopes_of_the_estimate(estimator, ratio, relative):
    analysis = procedure(TRIAL, path_network(SIZE), Method(estimator), kind="global")
    functional = analysis.with_functional(ratio=ratio, relative=relative).functional
    weighting = analysis.estimator.weigh(TRIAL.draw(simulated(np.random.default_rng(2), 1)))
    step = 1e-5 * np.random.default_rng(3).normal(size=SIZE)
    up, down = (functional.at(weighting, variables(ratio, SPEND + s)) for s in (step, -step))
    slopes = functional.at(weighting, variables(ratio)).weights()
    assert_allclose((up.estimate() - down.estimate()) / 2, slopes @ step, rtol=1e-5)


def test_the_shortcut_for_a_difference_is_the_general_formula():
    analysis = procedure(TRIAL, path_network(SIZE), Method("assisted"), kind="global")
    weighting = analysis.estimator.weigh(TRIAL.draw(simulated(np.random.default_rng(4), 3)))
    outcomes = [np.random.default_rng(5).normal(size=(3, 2, SIZE))]
    short = analysis.functional.at(weighting, outcomes)
    general = Linearization(analysis.functional, weighting, outcomes)
    for part in ("estimate", "weights", "influence", "influence_by_mean"):
        assert_allclose(getattr(short, part)() - getattr(general, part)(), 0, atol=1e-12)


def test_a_slope_of_ratios_keeps_its_scale():
    # Saturations 0 and 0.5 have the coefficients -2 and 2, and the rate goes from 3 to 4.
    functional = DifferenceOfRatios(np.array([-2.0, 2.0]), np.ones(2))
    means = functional.contrasts @ np.array([[6.0, 2.0], [20.0, 5.0]])
    assert functional.value_and_gradient(means)[0] == pytest.approx(2)


def test_where_a_lift_is_undefined_there_is_no_number_and_the_analysis_says_why():
    analysis = procedure(TRIAL, Network.empty(SIZE), kind="global")
    lift = analysis.with_functional(ratio=False, relative=True)
    draw = TRIAL.draw(simulated(np.random.default_rng(0), 1))
    weighting = lift.estimator.weigh(draw)
    outcomes = np.stack([SPEND, np.where(draw.treated[0], 2.0, -0.25)])[None]
    inference = lift.infer(weighting, outcomes)
    assert np.isnan(inference.estimate).tolist() == [[False, True]]
    assert np.isnan(inference.half_width).tolist() == [[False, True]]
    with pytest.raises(
        IdentificationError, match=r"positive mean on both sides, and one is -0\.25"
    ):
        lift.require_defined(weighting, outcomes[:, 1:])
    rates = analysis.with_functional(ratio=True, relative=False)
    with pytest.raises(IdentificationError, match="denominator does not have a positive mean"):
        rates.require_defined(weighting, outcomes[:, :1], 1.0 * draw.treated[None])
    with pytest.raises(IdentificationError, match="needs something to compare with"):
        LogLift(np.ones(1), np.ones(1))


@pytest.mark.parametrize(
    "stated",
    [{"variance": "effect_bound"}, {"outcome_slack": 1}, {"baseline_mean_std_error": 0.1}],
)
def test_figures_in_the_outcomes_units_do_not_carry_over(stated):
    analysis = procedure(TRIAL, Network.empty(SIZE), Method(**stated), kind="global")
    with pytest.raises(IdentificationError, match="do not carry over"):
        analysis.with_functional(ratio=False, relative=True)


@pytest.mark.parametrize(("ratio", "relative"), FORMS)
def test_the_forecast_is_that_of_the_analysis(ratio, relative):
    """Against experiments simulated and analyzed here, with a doubled mean and unequal visits."""
    method = Method("difference", variance="cluster_hac")
    analysis = procedure(INDIVIDUALS, Network.empty(SIZE), method, kind="global", relative=relative)
    visits = VISITS**2 if ratio else np.ones(SIZE)
    model = PlanningModel(
        analysis.experiment.population,
        (Scenario(mean=2, direct=4, noise=Noise(sd=1)),),
        denominator=visits if ratio else None,
    )
    (forecast,) = predict([analysis], model, (0,), 400)

    rng = np.random.default_rng(6)
    treated = rng.random((20_000, SIZE)).argsort(axis=1) < 60
    spend = visits * (2 + 4 * treated + rng.normal(size=treated.shape))
    high, low = ((spend * z).sum(axis=1) / (z @ visits) for z in (treated, ~treated))
    # A lift is stated in the outcome's units: a log ratio of log 3 is a difference of 4.
    estimates = np.log(high / low) * 4 / np.log(3) if relative else high - low
    assert_allclose(forecast.truth, 4)
    assert_allclose(np.sqrt(forecast.mse), np.sqrt(np.mean((estimates - 4) ** 2)), rtol=0.02)
    assert_allclose(forecast.reported_std_error, estimates.std(), rtol=0.05)
    assert_allclose(forecast.interval_width, 4 * estimates.std(), rtol=0.05)
    assert_allclose(forecast.mde, 2.83 * estimates.std(), rtol=0.05)
    assert_allclose(forecast.intervals.error.std(), estimates.std(), rtol=0.1)
    assert_allclose(forecast.coverage, 0.945, atol=0.015)


def test_a_lift_over_a_guessed_mean_of_zero_is_forecast_as_a_difference():
    keys = {"design": TRIAL, "network": Network.empty(SIZE), "kind": "global"}
    lift, difference = procedure(**keys, relative=True), procedure(**keys)
    model = PlanningModel(lift.experiment.population, (Scenario(mean=0, direct=1),))
    of_lift, of_difference = predict([lift, difference], model, (0,), 20)
    assert_allclose(of_lift.intervals.half_width, of_difference.intervals.half_width)
    # Near zero, noise leaves about half the draws with no lift, and so with no interval.
    near_zero = replace(model, scenarios=(Scenario(mean=0.001, direct=1),))
    (forecast,) = predict([lift], near_zero, (0,), 200)
    assert np.isnan(forecast.intervals.half_width).mean() == pytest.approx(0.5, abs=0.1)
    assert forecast.coverage[0] < 0.6
