"""Predicted precision: the analysis itself, run on simulated assignments."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from planner.arrays import Floats, any_in_row, effective_count
from planner.designs.assignments import Assignments
from planner.designs.experiment import Experiment
from planner.designs.lottery import simulated
from planner.effects.scales import RATIO_SCALES
from planner.estimation.missing import among_respondents
from planner.estimation.power import normal_reach
from planner.estimation.procedure import Procedure
from planner.estimation.sums import sum_by
from planner.estimation.weighting import Weighting
from planner.execution import stop_if_cancelled
from planner.forecast.compliers import curve_of_compliers, forecast_compliers
from planner.forecast.events import Resized
from planner.forecast.model import PlanningModel
from planner.forecast.ratios import curve_of_ratio, forecast_ratio
from planner.forecast.results import Forecast, IntervalForecast, Verdicts
from planner.forecast.size_curve import AtDetect
from planner.forecast.targets import Target, reported_target, target_of
from planner.records.level import USUAL, Level
from planner.streams import Seed, block_sizes

EDGE = 2  # About where a 95% interval ends, in standard deviations of the noise.
VERY_LARGE = 200_000  # Units. Beyond this one draw takes long, so a forecast does without more.
# With this many of equal weight, an error at the interval's edge widens it by under 1%. Leaving
# that out halves the work, and understates coverage by under 0.002.
MANY_LOTS = 200


@dataclass(frozen=True, eq=False)
class _Batch:
    """Simulated experiments. Signals and outcomes are draws x scenarios x units."""

    draws: Assignments
    received: Assignments
    signals: Floats
    outcomes: Floats | None  # None when no intervals are forecast.
    spare_seed: int  # For outcomes at another size of effect. Every procedure takes the same.


def predict(
    procedures: Sequence[Procedure],
    model: PlanningModel,
    seed: Seed,
    draws: int,
    *,
    intervals: bool = True,
    stress: bool = True,
) -> list[Forecast]:
    """Forecast procedures; those of one experiment share their draws.

    Leaving out the intervals, as a first screening does, takes a fraction of the time.
    Without `stress`, coverage is left to be counted from the simulated errors.
    """
    targets = [target_of(procedure, model) for procedure in procedures]
    as_reported = [reported_target(each, model) if intervals else None for each in procedures]
    parts: list[list[Forecast]] = [[] for _ in procedures]
    for experiment in dict.fromkeys(procedure.experiment for procedure in procedures):
        # Streams are kept apart, so that the assignments do not depend on `intervals`.
        design_rng, noise_rng, spare_rng = np.random.default_rng(seed).spawn(3)
        world = model.under(experiment)
        for size in block_sizes(draws, model.population.size):
            stop_if_cancelled()
            drawn = draw_fieldwork(experiment, model, design_rng, size)
            received = drawn.as_received(model.take_up, design_rng)
            signals = world.signals_of(received)
            outcomes = world.outcomes(signals, noise_rng) if intervals else None
            batch = _Batch(drawn, received, signals, outcomes, int(spare_rng.integers(2**62)))
            for target, reported, batches in zip(targets, as_reported, parts, strict=True):
                if target.procedure.experiment is experiment:
                    batches.append(_one_batch(target, reported, world, batch, stress=stress))
    return [Forecast.joined(batches) for batches in parts]


def draw_fieldwork(
    experiment: Experiment, model: PlanningModel, rng: np.random.Generator, size: int
) -> Assignments:
    """Draw assignments and surveys, and lose the expected share of respondents."""
    drawn = experiment.draw(simulated(rng, size))
    if model.attrition:
        return among_respondents(experiment, drawn, model.stays(size, rng))
    return drawn


def _one_batch(
    target: Target, reported: Target | None, model: PlanningModel, batch: _Batch, *, stress: bool
) -> Forecast:
    procedure = target.procedure
    weighting = procedure.estimator.weigh(batch.draws)
    noiseless = procedure.functional.at(weighting, target.variables(batch.signals))
    weights = target.on_outcomes(noiseless.weights())
    miss = noiseless.estimate() - target.truth
    noise = model.noise_variance(weights, batch.signals)
    noise += procedure.estimator.stated_variance(weighting)
    failed = any_in_row(weighting.failed) | any_in_row(np.isnan(miss))
    level = _level_of_difference(procedure, reported)
    forecast = Forecast(truth=target.truth, failed=failed, miss=miss, noise=noise, level=level)
    effect = procedure.estimand.effect
    on_events = effect.is_contrast and not model.family.additive
    resized = Resized(target, model, weights, batch.signals, miss)
    if on_events:
        forecast = replace(forecast, at_detect=_at_detect(resized, weighting, batch))
    if batch.outcomes is None:
        return forecast

    noisy = procedure.functional.at(weighting, target.variables(batch.outcomes))
    error = noisy.estimate() - target.truth
    by_pass = [batch.outcomes]
    # Redraws are slow, and their interval's width hardly moves with the error.
    stress = stress and model.family.additive and not procedure.variance.inverts_test
    if stress and not _is_spread_thin(procedure, weighting):
        # A draw in which a ratio is undefined has failed. Its outcomes stay as they are.
        change = np.nan_to_num(change_to_edge(error, miss, noise, level))
        by_pass.append(model.stressed(batch.signals, batch.outcomes, weights, change))
        if model.population.size <= VERY_LARGE:  # One pass is quicker, and two need less room.
            by_pass = [np.concatenate(by_pass, axis=1)]
    inferences = [procedure.infer(weighting, *target.variables(each)) for each in by_pass]
    inference = inferences[0]
    scenarios = len(target.truth)
    lopsided = None
    if procedure.variance.inverts_test:
        lopsided = Verdicts.of(error, target.truth, *inference.reach, level)
    intervals = IntervalForecast(
        error=error,
        reported=inference.std_error[:, :scenarios],
        half_width=inference.half_width[:, :scenarios],
        detectable=inference.detectable[:, :scenarios],
        edge=inferences[-1].half_width[:, -scenarios:],
        lopsided=lopsided,
        # Cutting a latent outcome changes how its correlation decays from period to period.
        counted=model.population.periods is not None and not model.family.additive,
    )
    forecast = replace(forecast, intervals=intervals)
    if on_events and (reported is None or effect.compliers):
        forecast = replace(forecast, curve=resized.curve())
    if reported is None:
        return forecast
    return _as_reported(forecast, reported, model, weighting, batch)


def _is_spread_thin(procedure: Procedure, weighting: Weighting) -> bool:
    """Say whether a very large study has so many lots that no one error can widen its interval."""
    if procedure.experiment.population.size <= VERY_LARGE:
        return False
    lots = procedure.variance.lots
    by_lot = sum_by(lots, int(lots.max()) + 1, weighting.weights**2)
    return bool((effective_count(by_lot) >= MANY_LOTS).all())


def _at_detect(resized: Resized, weighting: Weighting, batch: _Batch) -> AtDetect | None:
    if (found := resized.at_detect()) is None:
        return None
    at_detect, signals = found
    if batch.outcomes is None:
        return at_detect
    outcomes = resized.model.outcomes(signals, np.random.default_rng(batch.spare_seed))
    inference = resized.target.procedure.infer(weighting, *resized.target.variables(outcomes))
    return replace(at_detect, half_width=inference.half_width)


def _as_reported(
    forecast: Forecast, target: Target, model: PlanningModel, weighting: Weighting, batch: _Batch
) -> Forecast:
    """Add to the forecast of a difference that of a lift, a ratio or an effect on compliers."""
    effect, outcomes = target.procedure.estimand.effect, batch.outcomes
    assert outcomes is not None
    if effect.compliers:
        rescaled = forecast_compliers(target, model, weighting, batch.received, outcomes, forecast)
        way = model.ways_to_detect(effect, target.truth * np.sign(target.first_stage))
        way = way if effect.stated_way else way * np.sign(target.first_stage)
        curve = curve_of_compliers(rescaled, model, way, forecast)
        return replace(forecast, rescaled=rescaled, curve=curve)
    if effect.relative:
        lift = _verdicts(target, weighting, outcomes)
        forecast = replace(forecast, intervals=replace(forecast.require_intervals(), lift=lift))
        if model.family.additive:
            return forecast
    else:
        rescaled = forecast_ratio(target, model, weighting, batch.signals, outcomes)
        forecast = replace(forecast, rescaled=rescaled)
    return replace(forecast, curve=curve_of_ratio(target, model, weighting, batch.signals))


def _level_of_difference(procedure: Procedure, reported: Target | None) -> Level:
    """An efficacy rises as the difference falls, as does an effect over a negative first stage."""
    level = procedure.method.level
    ratio = RATIO_SCALES.get(procedure.estimand.effect.reported_as)
    falls = ratio is not None and ratio.sign < 0
    if falls or (reported is not None and reported.first_stage[0] < 0):
        return level.mirrored()
    return level


def _verdicts(lift: Target, weighting: Weighting, outcomes: Floats) -> Verdicts:
    inference = lift.procedure.infer(weighting, *lift.variables(outcomes))
    error = inference.estimate - lift.truth
    return Verdicts.of(error, lift.truth, *inference.reach, inference.level)


def change_to_edge(error: Floats, miss: Floats, noise: Floats, level: Level = USUAL) -> Floats:
    """Give the change in an estimate that makes its noise just enough to escape the interval.

    Noise that makes a large error also widens the interval, which helps it to cover. So the width
    that counts for coverage is the one at an error of `EDGE` standard deviations, at 95%.
    """
    from_noise = error - miss
    edge = EDGE * normal_reach(level) / normal_reach(USUAL)
    at_edge = np.maximum(edge * np.sqrt(noise) - np.abs(miss), 0)
    change: Floats = np.sign(from_noise) * at_edge - from_noise
    return change
