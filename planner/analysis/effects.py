"""Estimate a trial's effects by its registered methods. The analysis starts at `analyze_trial`."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from planner import streams
from planner.analysis import sensitivity
from planner.analysis.estimates import Estimate, estimate_effect
from planner.analysis.fieldwork import Fieldwork, outcome_cells
from planner.analysis.observed import Observed
from planner.analysis.precision import FittedModel, fit_model, precision_gap
from planner.analysis.results import EffectResult, OutcomeResults, TrialResults
from planner.analysis.support import support_of
from planner.analysis.trial import Realization, Trial
from planner.arrays import Floats
from planner.effects.effect import Effect
from planner.effects.estimand import Estimand
from planner.effects.method import Method
from planner.errors import IdentificationError
from planner.estimation import joint
from planner.estimation.procedure import Procedure
from planner.estimation.randomization import fisher_test
from planner.execution import stop_if_cancelled
from planner.forecast.method_notices import method_notices
from planner.forecast.summaries import forecast_as_run
from planner.notices import Notice, notice
from planner.records.plan import EffectForecast
from planner.records.results import Interval, JointTest


@dataclass(frozen=True, kw_only=True)
class Options:
    """What is asked at the analysis, beyond what the plan registered."""

    relative: bool  # Give every effect as a lift.
    fisher_draws: int
    sensitivity: bool
    seed: int


@dataclass(frozen=True, eq=False)
class _Question:
    """An effect's procedure and forecast under the design as it was run."""

    procedure: Procedure
    forecast: EffectForecast


def analyze_trial(
    trial: Trial,
    realization: Realization,
    outcomes: Sequence[Observed],
    received: Floats | None,
    options: Options,
) -> TrialResults:
    """`received` says by unit who really got the treatment. The analysis stays by assignment."""
    try:
        questions = _questions(trial, realization)
        results = tuple(
            _analyze_outcome(trial, questions, Fieldwork(observed, received), options)
            for observed in outcomes
        )
    except IdentificationError as error:
        raise error.naming(trial.labels.units) from None
    return TrialResults(outcomes=results, holm_p_values=_holm(results))


def _questions(trial: Trial, realization: Realization) -> list[_Question]:
    as_planned = realization.experiment is trial.experiment
    forecasts = trial.forecasts
    if not as_planned:
        forecasts = forecast_as_run(realization.experiment, trial.model, trial.analyses, trial.seed)
    questions = []
    for (effect, method), forecast in zip(trial.analyses, forecasts, strict=True):
        stop_if_cancelled()
        build = partial(_procedure, effect, method, realization)
        if as_planned and not effect.conditional_on_arms:
            questions.append(_Question(trial.procedures.get(effect, build), forecast))
        else:
            questions.append(_Question(build(), forecast))
    return questions


def _procedure(effect: Effect, method: Method, realization: Realization) -> Procedure:
    try:
        experiment = realization.experiment
        if effect.conditional_on_arms:
            experiment = experiment.given_arms(realization.draw)
        return Procedure(Estimand(effect, experiment), method)
    except IdentificationError as error:
        raise error.about(effect.name) from None


def _analyze_outcome(
    trial: Trial, questions: list[_Question], fieldwork: Fieldwork, options: Options
) -> OutcomeResults:
    observed = fieldwork.observed
    warnings = []
    outcome_range = trial.outcome_range
    if not _within(observed, outcome_range):
        outcome_range = None  # The data contradict it, so it bounds nothing.
        warnings.append(
            notice("beyond_outcome_range", key="analysis.outcome_range", outcome=observed.name)
        )
    estimates = {}
    for question in questions:
        stop_if_cancelled()
        name = question.forecast.name
        relative = options.relative or question.procedure.estimand.effect.relative
        try:
            estimates[name] = estimate_effect(question.procedure, observed, relative=relative)
        except IdentificationError as error:
            raise error.about(name) from None
    fitted = fit_model(fieldwork, trial.model)
    effects = tuple(
        _examine(trial, question.forecast, estimate, fitted, outcome_range, options)
        for question, estimate in zip(questions, estimates.values(), strict=True)
    )
    return OutcomeResults(
        name=observed.name,
        effects=effects,
        joint_tests=tuple(_joint_test(observed, names, estimates) for names in trial.joint_tests),
        flow=fieldwork.flow,
        cells=outcome_cells(observed),
        model=fitted.summary(),
        warnings=(*warnings, *fieldwork.warnings()),
    )


def _within(observed: Observed, outcome_range: tuple[float, float] | None) -> bool:
    if outcome_range is None:
        return True
    lowest, highest = outcome_range
    return bool(lowest <= observed.seen_values.min() and observed.seen_values.max() <= highest)


def _examine(
    trial: Trial,
    forecast: EffectForecast,
    estimate: Estimate,
    fitted: FittedModel,
    outcome_range: tuple[float, float] | None,
    options: Options,
) -> EffectResult:
    """Add to an estimate its tests, checks and warnings."""
    stop_if_cancelled()
    procedure = estimate.procedure
    estimator = procedure.estimator
    design_based = None if estimator.design_based else _design_based(estimate)
    return EffectResult(
        name=forecast.name,
        meaning=procedure.estimand.meaning,
        method=procedure.method,
        assumes=procedure.assumes,
        relative=estimate.relative,
        interval=estimate.interval,
        df=float(estimate.inference.df[0, 0]),
        p_value=float(estimate.inference.p_value[0, 0]),
        fisher_p_value=_fisher_p_value(estimate, options) if options.fisher_draws else None,
        predicted_std_error=None if estimate.relative else forecast.reported_std_error,
        units=estimate.units,
        left_out=estimator.left_out,
        bounds=sensitivity.attrition_bounds(estimate, outcome_range),
        design_based=design_based,
        precision=precision_gap(trial, forecast, estimate, fitted),
        support=support_of(estimate),
        neighborhoods=sensitivity.other_neighborhoods(estimate) if options.sensitivity else (),
        doubts=estimate.doubts,
        warnings=tuple(_warnings(estimate, design_based)),
    )


def _design_based(estimate: Estimate) -> Interval | None:
    other = sensitivity.design_based_interval(estimate)
    if other is None or other.estimate is None or estimate.interval.estimate is None:
        return None
    return other


def _fisher_p_value(estimate: Estimate, options: Options) -> float:
    observed = estimate.observed
    rng = streams.FISHER_TEST.rng(options.seed)
    try:
        reference = fisher_test(
            estimate.procedure, observed.draw, observed.linearized, options.fisher_draws, rng
        )
    except IdentificationError as error:
        raise error.about(estimate.procedure.estimand.effect.name) from None
    return float(reference.p_value()[0])


def _warnings(estimate: Estimate, design_based: Interval | None) -> list[Notice]:
    concerns = list(estimate.variance_notes)
    if estimate.doubts:
        concerns.append(notice("may_undercover", reasons=estimate.doubts))
    model_based = estimate.interval.estimate
    # The model-based estimate is the tighter, so their gap varies less than the other does.
    if design_based is not None and model_based is not None and design_based.excludes(model_based):
        concerns.append(
            notice("model_disagrees", model_based=model_based, design_based=design_based)
        )
    effect = estimate.procedure.estimand.effect.name
    return method_notices(estimate.procedure) + [
        notice("about_estimate", effect=effect, outcome=estimate.observed.name, concern=concern)
        for concern in concerns
    ]


def _joint_test(
    observed: Observed, names: tuple[str, ...], estimates: dict[str, Estimate]
) -> JointTest:
    tested = [estimates[name] for name in names]
    statistic, rank, p_value = joint.wald(
        [joint.Fitted(each.procedure, each.weighting, each.inference) for each in tested]
    )
    return JointTest(
        outcome=observed.name, effects=names, statistic=statistic, rank=rank, p_value=p_value
    )


def _holm(outcomes: Sequence[OutcomeResults]) -> dict[tuple[str, str], float]:
    p_values = {
        (outcome.name, effect.name): effect.p_value
        for outcome in outcomes
        for effect in outcome.effects
    }
    adjusted = joint.holm(np.array(list(p_values.values())))
    return dict(zip(p_values, adjusted.tolist(), strict=True))
