"""Estimate a trial's effects by its registered methods. The analysis starts at `analyze_trial`."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from planner.analysis import planned_outcome
from planner.analysis.decay import Estimated, decays
from planner.analysis.design_warnings import design_warnings
from planner.analysis.differences import DifferenceResult, difference_between
from planner.analysis.estimates import Estimate, estimate_effect
from planner.analysis.examination import Setting, examine
from planner.analysis.fieldwork import Fieldwork, outcome_cells
from planner.analysis.icc import observed_icc
from planner.analysis.inquiry import Inquiry, Options
from planner.analysis.multiplicity import Adjusted, adjust_within
from planner.analysis.observed import Observed
from planner.analysis.placebo import moved_by_treatment
from planner.analysis.precision import FittedModel, fit_model
from planner.analysis.questions import questions_of
from planner.analysis.response import attrition_of
from planner.analysis.results import EffectResult, OutcomeResults, Refusal, TrialResults
from planner.analysis.tidying import tidy_after
from planner.analysis.trial import Realization, Trial
from planner.analysis.triggers import check_trigger, trigger_warnings
from planner.arrays import Floats
from planner.errors import IdentificationError
from planner.estimation import joint
from planner.estimation.procedure import Procedure
from planner.execution import stop_if_cancelled
from planner.notices import Notice, notice
from planner.records.online import TriggerCheck
from planner.records.results import JointTest


def analyze_trial(
    trial: Trial,
    realization: Realization,
    inquiries: Sequence[Inquiry],
    received: Floats | None,
    options: Options,
) -> TrialResults:
    """`trial` is the plan's own. `received` says by unit who really got the treatment.

    An effect that cannot be estimated is refused by itself. If none is left, so is the analysis.
    """
    fitted = [fit_model(Fieldwork(each.observed, received), each.trial.model) for each in inquiries]
    settings = [
        Setting(
            inquiry=inquiry,
            options=options,
            fitted=model,
            has_forecast=has_forecast,
            outcome_range=inquiry.trial.outcome_range,
        )
        for inquiry, model, has_forecast in zip(
            inquiries, fitted, _with_forecast(inquiries, fitted), strict=True
        )
    ]
    outcomes = []
    for place, setting in enumerate(settings):
        outcomes.append(_analyze_outcome(setting, settings))
        tidy_after(place, [each.estimate for each in outcomes[-1].effects], inquiries, trial)
    if not any(outcome.effects for outcome in outcomes):
        raise _first_refusal(outcomes[0])
    triggers = trigger_checks(trial, realization, inquiries)
    return TrialResults(
        outcomes=tuple(outcomes),
        hypothesis=options.hypothesis,
        adjusted=_adjusted(outcomes, trial.family_sizes),
        triggers=triggers,
        warnings=(*placebo_warnings(trial, realization, inquiries), *trigger_warnings(triggers)),
    )


def _first_refusal(outcome: OutcomeResults) -> IdentificationError:
    if not outcome.refusals:
        return IdentificationError(outcome.inquiry.refused[0].reason)
    first = outcome.refusals[0]
    return first.error.about(first.effect.name).naming(outcome.inquiry.trial.labels.units)


def _with_forecast(inquiries: Sequence[Inquiry], fitted: Sequence[FittedModel]) -> list[bool]:
    """Mark the outcomes that are on the scale of their guesses. If unnamed, only the first is."""
    marked: list[bool] = []
    for inquiry, model in zip(inquiries, fitted, strict=True):
        could_be = bool(inquiry.forecast_for) and (inquiry.named_in_plan or not any(marked))
        marked.append(
            could_be
            and planned_outcome.on_model_scale(
                inquiry.trial.model,
                is_ratio=inquiry.observed.is_ratio,
                mean=model.mean,
                sd=float(model.untreated.std()),
            )
        )
    return marked


def _analyze_outcome(setting: Setting, every: Sequence[Setting]) -> OutcomeResults:
    inquiry, fieldwork = setting.inquiry, setting.fitted.fieldwork
    trial, observed = inquiry.trial, inquiry.observed
    warnings = []
    if not _within(observed, setting.outcome_range):
        setting = replace(setting, outcome_range=None)  # The data contradict it.
        warnings.append(
            notice("beyond_outcome_range", key="analysis.outcome_range", outcome=observed.name)
        )
    questions, refusals = questions_of(trial, inquiry.realization)
    effects: dict[str, EffectResult] = {}
    needed = np.zeros(len(observed.due), bool)
    for question in questions:
        stop_if_cancelled()
        procedure = question.procedure
        effect = procedure.estimand.effect
        needed |= procedure.estimator.members
        try:
            estimate = estimate_effect(
                procedure, observed, relative=setting.options.relative, received=fieldwork.received
            )
            concerns = _meant_for_another(procedure, inquiry, every)
        except IdentificationError as error:
            refusals.append(Refusal(effect=effect, error=error))
            continue
        result = examine(setting, estimate, concerns)
        about_design = (*question.notices, *design_warnings(estimate, trial.labels))
        if observed.is_ratio and procedure.estimator.traits.across_periods:
            about_design += (notice("ratio_extrapolated", outcome=observed.name),)
        effects[effect.name] = replace(result, warnings=(*about_design, *result.warnings))
    differences, not_compared = _differences(inquiry, effects)
    # An effect on compliers is zero if that of assignment is, whose test needs no strong take-up.
    estimates = {name: result.estimate.by_assignment for name, result in effects.items()}
    return OutcomeResults(
        name=observed.name,
        inquiry=inquiry,
        fieldwork=fieldwork,
        has_forecast=setting.has_forecast,
        effects=tuple(effects.values()),
        differences=tuple(differences),
        refusals=tuple(refusals),
        joint_tests=_joint_tests(trial, observed, estimates),
        flow=fieldwork.flow,
        attrition=attrition_of(observed, list(estimates.values()), setting.options.seed),
        decays=decays([Estimated(each.estimate, each.registered) for each in effects.values()]),
        cells=outcome_cells(observed),
        model=setting.fitted.summary(),
        icc=observed_icc(observed, trial.level),
        warnings=(*warnings, *fieldwork.warnings(needed), *not_compared),
    )


def _within(observed: Observed, outcome_range: tuple[float, float] | None) -> bool:
    if outcome_range is None:
        return True
    lowest, highest = outcome_range
    values = observed.as_recorded[0, observed.seen]
    return bool(lowest <= values.min() and values.max() <= highest)


def _meant_for_another(
    procedure: Procedure, inquiry: Inquiry, every: Sequence[Setting]
) -> list[Notice]:
    """Warn of, or refuse, a baseline or a bound that the study gave for another outcome."""
    concerns = []
    observed = inquiry.observed
    main = next((each for each in every if each.has_forecast), every[0]).inquiry.observed
    if procedure.estimator.traits.from_baseline:
        outcomes = [each.inquiry.observed for each in every]
        main = planned_outcome.nearest_to_baseline(procedure, outcomes)
        concerns += planned_outcome.baseline_concerns(procedure, observed, nearest=observed is main)
    if observed is not main and planned_outcome.uses_stated_bound(procedure):
        concerns.append(notice("bound_of_another_outcome", key="analysis", other=main.name))
    return concerns


def _differences(
    inquiry: Inquiry, effects: dict[str, EffectResult]
) -> tuple[list[DifferenceResult], list[Notice]]:
    """Compare the pairs that were both estimated, and say why any of those cannot be."""
    differences = []
    refusals = []
    for pair in dict.fromkeys(inquiry.trial.differences):
        if not set(pair) <= set(effects):
            continue
        first, second = (effects[name] for name in pair)
        stated = pair in inquiry.registered_differences and first.registered and second.registered
        try:
            differences.append(
                difference_between(first.estimate, second.estimate, registered=stated)
            )
        except IdentificationError as error:
            refusals.append(
                notice(
                    "difference_refused",
                    first=first.name,
                    second=second.name,
                    outcome=inquiry.observed.name,
                    reason=str(error),
                )
            )
    return differences, refusals


def placebo_warnings(
    trial: Trial, realization: Realization, inquiries: Sequence[Inquiry]
) -> list[Notice]:
    """The plan's own procedures adjust for none of the later columns, so they can test them."""
    columns = {name: values for each in inquiries for name, values in each.unvouched.items()}
    if not columns:
        return []
    questions, _ = questions_of(trial, realization)
    return moved_by_treatment([each.procedure for each in questions], realization, columns)


def trigger_checks(
    trial: Trial, realization: Realization, inquiries: Sequence[Inquiry]
) -> tuple[TriggerCheck, ...]:
    checks = []
    for inquiry in inquiries:
        if inquiry.trigger is not None:
            procedures = [each.procedure for each in questions_of(trial, realization)[0]]
            checks.append(check_trigger(inquiry.trigger, inquiry.observed, procedures, realization))
    return tuple(checks)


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


def _adjusted(
    outcomes: Sequence[OutcomeResults], family_sizes: dict[str | None, int]
) -> dict[tuple[str, ...], Adjusted]:
    """What is explored forms families of its own, so that it moves no registered result."""
    tests: dict[tuple[str, ...], tuple[float, tuple[str | None, bool]]] = {}
    for outcome in outcomes:
        family = outcome.inquiry.family
        for effect in outcome.effects:
            tests[outcome.name, effect.name] = (effect.p_value, (family, effect.registered))
        for each in outcome.differences:
            tests[outcome.name, each.first, each.second] = (each.p_value, (family, each.registered))
    p_values, families = zip(*tests.values(), strict=True)
    # A registered test that is left out counts as finding nothing, so leaving it out gains nothing.
    left_out = [
        (family, True)
        for family, size in family_sizes.items()
        for _ in range(size - families.count((family, True)))
    ]
    adjusted = adjust_within([*p_values, *np.ones(len(left_out))], [*families, *left_out])
    return dict(zip(tests, adjusted[: len(tests)], strict=True))
