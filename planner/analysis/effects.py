"""Estimate a trial's effects by its registered methods. The analysis starts at `analyze_trial`."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from planner.analysis import planned_outcome, sensitivity
from planner.analysis.design_warnings import design_warnings
from planner.analysis.estimates import Estimate, estimate_effect
from planner.analysis.fieldwork import Fieldwork, outcome_cells
from planner.analysis.fisher import FisherResult, randomization_test
from planner.analysis.hypothesis import Hypothesis
from planner.analysis.observed import Observed
from planner.analysis.precision import FittedModel, fit_model, precision_gap
from planner.analysis.results import EffectResult, OutcomeResults, Refusal, TrialResults
from planner.analysis.support import support_of
from planner.analysis.trial import Realization, Trial
from planner.analysis.unseen_spillover import unseen_spillover
from planner.arrays import Floats
from planner.effects.effect import Effect
from planner.effects.estimand import Estimand
from planner.effects.method import Method
from planner.effects.narrowing import leaving_out
from planner.effects.reach import reach_of
from planner.errors import IdentificationError
from planner.estimation import joint
from planner.estimation.power import LEVEL
from planner.estimation.procedure import Procedure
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
    hypothesis: Hypothesis
    fisher_draws: int
    sensitivity: bool
    with_forecast: bool  # False if the study guessed nothing: its forecast is of no outcome.
    seed: int


@dataclass(frozen=True, eq=False)
class _Question:
    """An effect's procedure under the design as it was run, and what is always said of it."""

    procedure: Procedure
    notices: tuple[Notice, ...]


@dataclass(frozen=True, eq=False, kw_only=True)
class _Analysis:
    """What the analyses of all the outcomes share."""

    trial: Trial
    realization: Realization
    options: Options
    questions: list[_Question]
    refusals: list[Refusal]  # Of effects that no outcome could answer.
    fitted: list[FittedModel]  # By outcome.

    @cached_property
    def forecast_outcome(self) -> Observed | None:
        """The first outcome that could be the one that the plan's model describes."""
        if not self.options.with_forecast:
            return None
        for fitted in self.fitted:
            observed = fitted.fieldwork.observed
            mean, sd = fitted.mean, float(fitted.untreated.std())
            if planned_outcome.on_model_scale(
                self.trial.model, is_ratio=observed.is_ratio, mean=mean, sd=sd
            ):
                return observed
        return None

    @property
    def outcomes(self) -> list[Observed]:
        return [fitted.fieldwork.observed for fitted in self.fitted]


def analyze_trial(
    trial: Trial,
    realization: Realization,
    outcomes: Sequence[Observed],
    received: Floats | None,
    options: Options,
) -> TrialResults:
    """`received` says by unit who really got the treatment. The analysis stays by assignment.

    An effect that cannot be estimated is refused by itself. If none is left, so is the analysis.
    """
    questions, refusals = _questions(trial, realization)
    analysis = _Analysis(
        trial=trial,
        realization=realization,
        options=options,
        questions=questions,
        refusals=refusals,
        fitted=[fit_model(Fieldwork(observed, received), trial.model) for observed in outcomes],
    )
    results = tuple(_analyze_outcome(analysis, fitted) for fitted in analysis.fitted)
    if not any(outcome.effects for outcome in results):
        first = results[0].refusals[0]
        raise first.error.about(first.effect.name).naming(trial.labels.units)
    forecast_outcome = analysis.forecast_outcome
    return TrialResults(
        outcomes=results,
        hypothesis=options.hypothesis,
        guessed=options.with_forecast,
        forecast_outcome=None if forecast_outcome is None else forecast_outcome.name,
        holm_p_values=_holm(results),
    )


def _questions(trial: Trial, realization: Realization) -> tuple[list[_Question], list[Refusal]]:
    as_planned = realization.experiment is trial.experiment
    questions = []
    refusals = []
    for effect, method in trial.analyses:
        stop_if_cancelled()
        build = partial(_question, effect, method, realization)
        reusable = as_planned and not effect.conditional_on_arms
        try:
            questions.append(trial.procedures.get(effect, build) if reusable else build())
        except IdentificationError as error:
            refusals.append(Refusal(effect=effect, error=error))
    return questions, refusals


def _question(effect: Effect, method: Method, realization: Realization) -> _Question:
    experiment = realization.experiment
    if effect.conditional_on_arms:
        experiment = experiment.given_arms(realization.draw)
    procedure = Procedure(Estimand(effect, experiment), method)
    return _Question(procedure, tuple(method_notices(procedure)))


def _analyze_outcome(analysis: _Analysis, fitted: FittedModel) -> OutcomeResults:
    trial = analysis.trial
    fieldwork = fitted.fieldwork
    observed = fieldwork.observed
    warnings = []
    outcome_range = trial.outcome_range
    if not _within(observed, outcome_range):
        outcome_range = None  # The data contradict it, so it bounds nothing.
        warnings.append(
            notice("beyond_outcome_range", key="analysis.outcome_range", outcome=observed.name)
        )
    estimates = {}
    effects = []
    refusals = list(analysis.refusals)
    needed = np.zeros(len(observed.due), bool)
    for question in analysis.questions:
        stop_if_cancelled()
        procedure = question.procedure
        effect = procedure.estimand.effect
        needed |= procedure.estimator.members
        relative = analysis.options.relative or effect.relative
        try:
            estimate = estimate_effect(procedure, observed, relative=relative)
            concerns = _meant_for_another(analysis, procedure, observed)
        except IdentificationError as error:
            refusals.append(Refusal(effect=effect, error=error))
            continue
        estimates[effect.name] = estimate
        result = _examine(analysis, estimate, fitted, outcome_range, concerns)
        about_design = (*question.notices, *design_warnings(estimate, trial.labels))
        effects.append(replace(result, warnings=(*about_design, *result.warnings)))
    return OutcomeResults(
        name=observed.name,
        effects=tuple(effects),
        refusals=tuple(refusals),
        joint_tests=_joint_tests(trial, observed, estimates),
        flow=fieldwork.flow,
        cells=outcome_cells(observed),
        model=fitted.summary(),
        warnings=(*warnings, *fieldwork.warnings(needed)),
    )


def _within(observed: Observed, outcome_range: tuple[float, float] | None) -> bool:
    if outcome_range is None:
        return True
    lowest, highest = outcome_range
    return bool(lowest <= observed.seen_values.min() and observed.seen_values.max() <= highest)


def _meant_for_another(
    analysis: _Analysis, procedure: Procedure, observed: Observed
) -> list[Notice]:
    """Warn of, or refuse, a baseline or a bound that the study gave for another outcome."""
    concerns = []
    main = analysis.forecast_outcome or analysis.outcomes[0]
    if procedure.estimator.traits.from_baseline:
        main = planned_outcome.nearest_to_baseline(procedure, analysis.outcomes)
        concerns += planned_outcome.baseline_concerns(procedure, observed, nearest=observed is main)
    if observed is not main and planned_outcome.uses_stated_bound(procedure):
        concerns.append(notice("bound_of_another_outcome", key="analysis", other=main.name))
    return concerns


def _examine(
    analysis: _Analysis,
    estimate: Estimate,
    fitted: FittedModel,
    outcome_range: tuple[float, float] | None,
    concerns: list[Notice],
) -> EffectResult:
    """Add to an estimate its tests, checks and warnings."""
    stop_if_cancelled()
    trial, options = analysis.trial, analysis.options
    procedure = estimate.procedure
    estimator = procedure.estimator
    effect = procedure.estimand.effect
    design_based = None if estimator.design_based else _design_based(estimate)
    fisher, about_fisher = _fisher(estimate, options)
    forecast = None
    if fitted.fieldwork.observed is analysis.forecast_outcome:
        forecast = _forecast(analysis, effect)
    if forecast is not None and estimate.relative != (forecast.scale == "relative"):
        forecast = None
    doubts = (*estimate.doubts, *_foreseen_doubts(trial, estimate))
    concerns = [*concerns, *_concerns(estimate, doubts, design_based), *about_fisher]
    bias = estimate.inference.bias
    return EffectResult(
        name=effect.name,
        meaning=leaving_out(procedure.estimand.meaning, estimator.left_out),
        method=procedure.method,
        validity=procedure.validity,
        assumes=procedure.assumes,
        reach=reach_of(effect, procedure.experiment.population),
        bias_allowed=None if bias is None else float(bias[0, 0]),
        relative=estimate.relative,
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
        bounds=sensitivity.attrition_bounds(estimate, outcome_range),
        design_based=design_based,
        precision=None if forecast is None else precision_gap(trial, forecast, estimate, fitted),
        support=support_of(estimate),
        neighborhoods=sensitivity.other_neighborhoods(estimate) if options.sensitivity else (),
        unseen=unseen_spillover(estimate, trial.model.missing_ties) if options.sensitivity else (),
        doubts=doubts,
        warnings=tuple(
            notice("about_estimate", effect=effect.name, outcome=estimate.observed.name, concern=it)
            for it in concerns
        ),
    )


def _forecast(analysis: _Analysis, effect: Effect) -> EffectForecast | None:
    """Give the plan's forecast, or make it again if the design was run with other counts."""
    trial = analysis.trial
    as_run = analysis.realization.experiment
    if as_run is trial.experiment:
        return next(each for each in trial.forecasts if each.name == effect.name)
    method = dict(trial.analyses)[effect]
    try:
        return forecast_as_run(as_run, trial.model, [(effect, method)], trial.seed)[0]
    except IdentificationError:
        return None


def _design_based(estimate: Estimate) -> Interval | None:
    other = sensitivity.design_based_interval(estimate)
    if other is None or other.estimate is None or estimate.interval.estimate is None:
        return None
    return other


def _fisher(estimate: Estimate, options: Options) -> tuple[FisherResult | None, list[Notice]]:
    """Run the randomization test if it is asked for. One that cannot be run leaves the rest."""
    if not options.fisher_draws:
        return None, []
    try:
        test = randomization_test(estimate, options.hypothesis, options.fisher_draws, options.seed)
    except IdentificationError as error:
        return None, [notice("no_randomization_test", reason=str(error))]
    if test.smallest_p_value > LEVEL:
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
    concerns = list(estimate.variance_notes)
    if doubts:
        concerns.append(notice("may_undercover", reasons=doubts))
    model_based = estimate.interval.estimate
    # The model-based estimate is the tighter, so their gap varies less than the other does.
    if design_based is not None and model_based is not None and design_based.excludes(model_based):
        concerns.append(
            notice("model_disagrees", model_based=model_based, design_based=design_based)
        )
    return concerns


def _joint_tests(
    trial: Trial, observed: Observed, estimates: dict[str, Estimate]
) -> tuple[JointTest, ...]:
    """Test together those of each registered set that were estimated."""
    sets = (tuple(name for name in names if name in estimates) for names in trial.joint_tests)
    return tuple(_joint_test(observed, names, estimates) for names in sets if len(names) > 1)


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
