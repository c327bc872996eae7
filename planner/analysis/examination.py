"""One estimate with its tests, checks and warnings."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from planner.analysis import recorded, sensitivity
from planner.analysis.estimates import Estimate
from planner.analysis.fisher import FisherResult, randomization_test
from planner.analysis.inquiry import Inquiry, Options
from planner.analysis.precision import FittedModel, precision_gap
from planner.analysis.results import EffectResult
from planner.analysis.support import support_of
from planner.analysis.trial import Trial
from planner.analysis.triggers import Trigger
from planner.analysis.unseen_spillover import unseen_spillover
from planner.effects.effect import Effect
from planner.effects.narrowing import leaving_out
from planner.effects.reach import reach_of
from planner.errors import IdentificationError
from planner.estimation.procedure import Procedure
from planner.execution import stop_if_cancelled
from planner.forecast.summaries import forecast_as_run
from planner.notices import Notice, notice
from planner.records.plan import EffectForecast, Validity
from planner.records.results import Interval


@dataclass(frozen=True, eq=False, kw_only=True)
class Setting:
    """What the estimates on one outcome share."""

    inquiry: Inquiry
    options: Options
    fitted: FittedModel
    has_forecast: bool
    outcome_range: tuple[float, float] | None


class Basis(NamedTuple):
    """What an estimate is of, and what it rests on."""

    meaning: str
    validity: Validity
    assumes: str


def examine(setting: Setting, estimate: Estimate, concerns: list[Notice]) -> EffectResult:
    stop_if_cancelled()
    inquiry, options, fitted = setting.inquiry, setting.options, setting.fitted
    trial = inquiry.trial
    procedure = estimate.procedure
    estimator = procedure.estimator
    effect = procedure.estimand.effect
    design_based = None if estimator.design_based else _design_based(estimate)
    fisher, about_fisher = _fisher(estimate, options)
    forecast = None
    if setting.has_forecast and effect.name in inquiry.forecast_for:
        forecast = _forecast(inquiry, effect)
    if forecast is not None and estimate.scale != forecast.scale:
        forecast = None
    doubts = doubts_of(trial, estimate)
    basis = basis_of(procedure, inquiry.trigger)
    concerns = [*concerns, *_concerns(estimate, doubts, design_based), *about_fisher]
    bias = estimate.inference.bias
    return EffectResult(
        name=effect.name,
        registered=effect.name in inquiry.registered and estimate.scale == effect.reported_as,
        estimate=estimate,
        meaning=basis.meaning,
        method=procedure.method,
        validity=basis.validity,
        assumes=basis.assumes,
        reach=reach_of(effect, procedure.experiment.population),
        bias_allowed=None if bias is None else float(bias[0, 0]),
        scale=estimate.scale,
        interval=estimate.interval,
        df=float(estimate.inference.df[0, 0]),
        p_value=estimate.p_value(options.hypothesis),
        redraws=estimate.redraws,
        smallest_p_value=estimate.smallest_p_value(options.hypothesis.side),
        fisher=fisher,
        predicted_std_error=None if forecast is None else forecast.reported_std_error,
        units=estimate.units,
        missing=int(estimate.observed.missing.sum()),
        left_out=estimator.left_out,
        bounds=sensitivity.attrition_bounds(estimate, setting.outcome_range),
        design_based=design_based,
        precision=None if forecast is None else precision_gap(trial, forecast, estimate, fitted),
        support=support_of(estimate),
        neighborhoods=sensitivity.other_neighborhoods(estimate) if options.sensitivity else (),
        unseen=unseen_spillover(estimate, trial.model.missing_ties) if options.sensitivity else (),
        doubts=doubts,
        warnings=about_estimate(estimate, concerns),
    )


def basis_of(procedure: Procedure, trigger: Trigger | None) -> Basis:
    meaning = leaving_out(procedure.estimand.meaning, procedure.estimator.left_out)
    validity, assumes = procedure.validity, procedure.assumes
    if trigger is None:
        return Basis(meaning, validity, assumes)
    return Basis(trigger.meaning(meaning), trigger.validity(validity), trigger.assumes(assumes))


def doubts_of(trial: Trial, estimate: Estimate) -> tuple[Notice, ...]:
    return (*estimate.doubts, *_foreseen_doubts(trial, estimate))


def about_estimate(estimate: Estimate, concerns: Sequence[Notice]) -> tuple[Notice, ...]:
    effect, outcome = estimate.procedure.estimand.effect.name, estimate.observed.name
    return tuple(
        notice("about_estimate", effect=effect, outcome=outcome, concern=it) for it in concerns
    )


def _forecast(inquiry: Inquiry, effect: Effect) -> EffectForecast | None:
    """Give the plan's forecast, or make it again if the design was run with other counts."""
    trial = inquiry.trial
    as_run = inquiry.realization.experiment
    if as_run is trial.experiment:
        return next(each for each in trial.forecasts if each.name == effect.name)
    method = dict(trial.analyses)[effect]
    try:
        return forecast_as_run(as_run, trial.model, [(effect, method)], trial.seed)[0]
    except IdentificationError:
        return None


def _design_based(estimate: Estimate) -> Interval | None:
    if recorded.is_recorded(estimate):
        other = recorded.by_the_draw(estimate)
    else:
        other = sensitivity.design_based_interval(estimate)
    if other is None or other.estimate is None or estimate.interval.estimate is None:
        return None
    return other


def _fisher(estimate: Estimate, options: Options) -> tuple[FisherResult | None, list[Notice]]:
    """Run the randomization test if it is asked for. One that cannot be run leaves the rest."""
    if not options.fisher_draws:
        return None, []
    try:
        recorded.require_drawn(estimate)
        test = randomization_test(estimate, options.hypothesis, options.fisher_draws, options.seed)
    except IdentificationError as error:
        return None, [notice("no_randomization_test", reason=str(error))]
    if test.smallest_p_value > estimate.level.alpha:
        return test, [notice("fisher_cannot_reject", smallest_p_value=test.smallest_p_value)]
    return test, []


def _foreseen_doubts(trial: Trial, estimate: Estimate) -> list[Notice]:
    """Repeat the plan's warning of low coverage, which a reader of the results may never see."""
    name = estimate.procedure.estimand.effect.name
    if estimate.interval.std_error is None:
        return []
    return [
        notice("forecast_falls_short", coverage=forecast.coverage)
        for forecast in trial.forecasts
        if forecast.name == name and forecast.falls_short
    ]


def _concerns(
    estimate: Estimate, doubts: tuple[Notice, ...], design_based: Interval | None
) -> list[Notice]:
    concerns = [*estimate.variance_notes, *recorded.departures(estimate)]
    if doubts:
        concerns.append(notice("may_undercover", reasons=doubts, level=estimate.level))
    model_based = estimate.interval.estimate
    # The model-based estimate is the tighter, so their gap varies less than the other does.
    if design_based is not None and model_based is not None and design_based.excludes(model_based):
        concerns.append(
            notice("model_disagrees", model_based=model_based, design_based=design_based)
        )
    return concerns
