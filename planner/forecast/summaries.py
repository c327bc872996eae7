"""Forecasts as the records that a plan or an analysis reports."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from typing import Literal

import numpy as np

from planner import streams
from planner.arrays import divide
from planner.designs.experiment import Experiment
from planner.effects.effect import Effect
from planner.effects.method import Method
from planner.effects.narrowing import leaving_out
from planner.effects.scales import RATIO_SCALES, no_effect
from planner.errors import IdentificationError
from planner.forecast.methods import (
    QUICK_DRAWS,
    MethodForecast,
    MethodForecasts,
    draws_for,
    forecast_methods,
)
from planner.forecast.model import PlanningModel
from planner.forecast.results import Forecast
from planner.forecast.scenario_records import scenario_records
from planner.records.plan import AdjustedPower, EffectForecast, Prediction
from planner.records.scales import FirstStageForecast, Scale

CURVE_POINTS = 25
LEAST_RATIO = 0.05  # Where the curve of a falling ratio ends, if not before.
CURVE_REACH = 1.6  # In detectable effects: by there, a power of 80% has risen above 99%.


def by_own_methods(
    experiment: Experiment,
    model: PlanningModel,
    method_of: Mapping[Effect, Method],
    seed: int,
    *,
    intervals: bool,
) -> MethodForecasts:
    """Forecast each effect by its one method, at quick effort."""
    return forecast_methods(
        experiment,
        model,
        list(method_of),
        lambda estimand: [method_of[estimand.effect]],
        seed=streams.FORECAST_AS_RUN.seed(seed),
        draws=draws_for(experiment.population.size, QUICK_DRAWS),
        intervals=intervals,
    )


def forecast_as_run(
    experiment: Experiment,
    model: PlanningModel,
    analyses: Sequence[tuple[Effect, Method]],
    seed: int,
    floor: float = 0.0,
) -> tuple[EffectForecast, ...]:
    """Forecast each effect by its own method, or refuse if one cannot be estimated."""
    forecasts = by_own_methods(experiment, model, dict(analyses), seed, intervals=True)
    if not all(forecasts.by_effect):
        raise forecasts.refusal or IdentificationError("The design as run identifies no effect.")
    return tuple(
        effect_forecast(only, model, full=True, floor=floor) for (only,) in forecasts.by_effect
    )


def effect_forecast(
    estimated: MethodForecast, model: PlanningModel, *, full: bool, floor: float = 0.0
) -> EffectForecast:
    """Summarize one method. `full` adds the power curve, and a prediction for each scenario.

    `floor` is the least coverage that the study asks for.
    """
    method, forecast = estimated.method, estimated.forecast
    labels = [record.label for record in scenario_records(model.scenarios)]
    by_scenario = predictions(forecast, labels, estimated.effect.detect)
    scale = forecast.as_reported.scale
    detectable = _largest_detectable(by_scenario, scale)
    at_their_worst = {
        "coverage": _extreme(min, (each.coverage for each in by_scenario)),
        "power": _extreme(min, (each.power for each in by_scenario)),
        "mde": detectable,
        "looks_for": next((it.looks_for for it in by_scenario if it.mde == detectable), None),
    }
    headline = max(by_scenario, key=lambda each: each.rmse or 0).model_copy(update=at_their_worst)
    return EffectForecast(
        **headline.model_dump(),
        name=estimated.effect.name,
        kind=estimated.effect.kind,
        meaning=leaving_out(estimated.meaning, estimated.left_out),
        relative=estimated.effect.relative,
        detect=estimated.effect.detect,
        scale=scale,
        reported_as=estimated.effect.reported_as,
        first_stage=_first_stage(estimated),
        estimator=method.estimator or "",
        weights=method.weights,
        variance=method.variance or "",
        shapes=method.shapes,
        interaction=method.interaction,
        cap=method.cap,
        covariates=method.covariates,
        common_slopes=method.common_slopes,
        cautious=method.cautious,
        degree=method.degree,
        trend=method.trend,
        correlations=None if method.correlations is None else method.correlations._asdict(),
        validity=estimated.validity,
        design_based=estimated.design_based,
        assumes=estimated.assumes,
        left_out=estimated.left_out,
        falls_short=headline.coverage is not None and not estimated.covers(floor),
        draws=len(forecast.failed),
        with_comparisons=_with_comparisons(estimated, labels),
        power_curve=_power_curve(forecast, detectable) if full and detectable else (),
        scenarios=tuple(by_scenario) if full else (),
    )


def _largest_detectable(by_scenario: Sequence[Prediction], scale: Scale) -> float | None:
    # A scenario with an interval but no detectable effect is the worst.
    sizes = [each.mde for each in by_scenario if each.interval_width is not None]
    farthest = partial(max, key=lambda size: abs(size - no_effect(scale)))
    return None if None in sizes else _extreme(farthest, sizes)


def _with_comparisons(estimated: MethodForecast, labels: Sequence[str]) -> AdjustedPower | None:
    if estimated.comparisons == 1:
        return None
    forecast, detect = estimated.adjusted, estimated.effect.detect
    by_scenario = predictions(forecast, labels, detect)
    power = forecast.power(forecast.truth) if detect is None else forecast.power_to_detect(detect)
    has_interval = any(each.power is not None for each in by_scenario)
    return AdjustedPower(
        comparisons=estimated.comparisons,
        mde=_largest_detectable(by_scenario, forecast.as_reported.scale),
        power=float(power.min()) if has_interval else None,
    )


def _first_stage(estimated: MethodForecast) -> FirstStageForecast | None:
    forecast, take_up = estimated.forecast, estimated.take_up
    stages = None if forecast.rescaled is None else forecast.rescaled.first_stages
    if stages is None or take_up is None:
        return None
    expected = min(stages.expected[0], key=abs)
    return FirstStageForecast(
        of=take_up.words,
        assumes=take_up.assumes,
        expected=expected,
        f_statistic=float(divide(expected**2, forecast.mean(stages.variance).max(), np.nan)),
        unbounded_share=forecast.mean(stages.unbounded.astype(float)).max(),
    )


def _extreme(
    choose: Callable[[list[float]], float], values: Iterable[float | None]
) -> float | None:
    known = [value for value in values if value is not None]
    return choose(known) if known else None


def _power_curve(forecast: Forecast, detectable: float) -> tuple[tuple[float, float], ...]:
    scale = forecast.as_reported.scale
    start = no_effect(scale)
    end = start + CURVE_REACH * (detectable - start)
    if scale in RATIO_SCALES and not RATIO_SCALES[scale].allows(end):
        end = start - RATIO_SCALES[scale].sign * (1 - LEAST_RATIO)
    sizes = np.linspace(start, end, CURVE_POINTS)
    return tuple((size, float(forecast.power_to_detect(size).min())) for size in sizes)


def predictions(
    forecast: Forecast, labels: Sequence[str], detect: float | None = None
) -> list[Prediction]:
    """Give one record for each scenario, on the scale that is reported.

    Power is at the size to `detect`, or else at the scenario's own effect.
    """
    power = forecast.power() if detect is None else forecast.power_to_detect(detect)
    shown = forecast.as_reported
    reported = shown.std_error
    usable = reported[~forecast.failed & ~np.isnan(reported).any(axis=1)]
    if len(usable):
        low, high = np.quantile(usable, [0.05, 0.95], axis=0)
    else:
        low = high = np.full(len(labels), np.nan)
    no_interval = ~(forecast.interval_width > 0)
    bias = forecast.mean(shown.expected_error)
    rmse = np.sqrt(np.maximum(forecast.mean(shown.expected_square), bias**2))
    columns = {
        "truth": shown.truth,
        "bias": bias,
        "std_error": np.sqrt(np.maximum(rmse**2 - bias**2, 0)),
        "rmse": rmse,
        "rmse_error": divide(forecast.mean_error(shown.expected_square), 2 * rmse),
        "coverage": np.where(no_interval, np.nan, forecast.coverage),
        "coverage_error": np.where(no_interval, np.nan, forecast.coverage_error),
        "interval_width": np.where(no_interval, np.nan, forecast.mean(shown.width)),
        "mde": forecast.detectable,
        "power": np.where(no_interval, np.nan, power),
        "reported_std_error": forecast.mean(reported),
        "reported_std_error_low": low,
        "reported_std_error_high": high,
    }
    return [
        Prediction(
            scenario=label,
            looks_for=_looks_for(forecast, place),
            **{name: values[place] for name, values in columns.items()},
        )
        for place, label in enumerate(labels)
    ]


def _looks_for(forecast: Forecast, scenario: int) -> Literal["rise", "fall"] | None:
    curve = forecast.curve
    if curve is None:
        return None
    sign = RATIO_SCALES[curve.scale].sign if curve.scale in RATIO_SCALES else 1
    return "rise" if sign * curve.way[scenario] > 0 else "fall"
