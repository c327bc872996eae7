"""The looks at a running test as the record that `--json` prints."""

from collections.abc import Mapping, Sequence

from planner.analysis.chance import IMPROBABLE
from planner.analysis.design_warnings import design_warnings
from planner.analysis.examination import about_estimate, basis_of, doubts_of
from planner.analysis.inquiry import Inquiry
from planner.analysis.looks import Watch, Watches, decide, deciding
from planner.analysis.triggers import trigger_warnings
from planner.errors import IdentificationError
from planner.files.writer import formula_warnings
from planner.notices import Notice, notice
from planner.records.level import level_fields
from planner.records.monitoring import MonitorRecord, WatchedEffect
from planner.records.online import TriggerCheck
from planner.records.results import RefusedEstimate
from planner.reports import online
from planner.reports.notices import word_all
from planner.reports.repeats import said_once
from planner.study.asked import Asked
from planner.study.log_windows import Window


def monitor_record(
    asked: Asked,
    window: Window,
    watched: Sequence[Watches],
    triggers: tuple[TriggerCheck, ...],
    moved: Sequence[Notice],
) -> MonitorRecord:
    plan = asked.randomization.registration.record
    counts, sample_ratio = asked.assigned_counts(), online.row_check(asked.sample_ratio())
    warnings = [*online.row_warnings(sample_ratio), *trigger_warnings(triggers), *moved]
    warnings += asked.warnings
    effects = []
    refused = []
    guardrails = []
    inquiries = asked.inquiries
    for inquiry, watches, decides in zip(inquiries, watched, deciding(inquiries), strict=True):
        refused += refusals_on(inquiry, watches.refusals)
        for watch in watches.current:
            effects.append(_effect(watch, inquiry, decides=decides))
            warnings += _concerns(watch, inquiry)
        if inquiry.margin is not None:
            latest = {watch.effect.name: watch.looks[-1] for watch in watches.current}
            guardrails += inquiry.margin.verdicts(latest)
    if not effects:
        raise IdentificationError(f"Nothing can be estimated yet. {first_reason(refused)}")
    warnings = [*online.guardrail_warnings(guardrails), *warnings, *refusal_warnings(refused)]
    warnings += formula_warnings([it.outcome for it in effects], [it.name for it in effects])
    counts_fit = counts is None or counts.p_value is None or counts.p_value >= IMPROBABLE
    # Whether a unit has any event at all is an outcome too, which a good treatment may move.
    of_exposures = asked.file.keys.log is not None and bool(asked.file.keys.log.exposure)
    rows_fit = sample_ratio is None or sample_ratio.passed or not of_exposures
    return MonitorRecord(
        **level_fields(asked.reader.level),
        name=plan.name,
        fingerprint=plan.fingerprint,
        step=window.step,
        look=window.steps,
        planned=window.planned,
        decision=decide(effects, guardrails, ended=window.steps >= window.planned),
        checks_passed=counts_fit and rows_fit and all(each.passed for each in triggers),
        effects=tuple(effects),
        refused=tuple(refused),
        guardrails=tuple(guardrails),
        triggers=triggers,
        assigned_counts=counts,
        sample_ratio=sample_ratio,
        notes=tuple(dict.fromkeys(word_all(asked.notes))),
        warnings=said_once(warnings),
    )


def first_reason(refused: Sequence[RefusedEstimate]) -> str:
    return refused[0].reason if refused else "The plan has no effect that is a comparison."


def refusals_on(
    inquiry: Inquiry, errors: Mapping[str, IdentificationError]
) -> list[RefusedEstimate]:
    outcome = inquiry.observed.name
    refused = [RefusedEstimate(**each.model_dump(), outcome=outcome) for each in inquiry.refused]
    for effect, _ in inquiry.trial.analyses:
        if effect.name in errors:
            reason = str(errors[effect.name].naming(inquiry.trial.labels.units))
            refused.append(
                RefusedEstimate(name=effect.name, kind=effect.kind, outcome=outcome, reason=reason)
            )
    return refused


def refusal_warnings(refused: Sequence[RefusedEstimate]) -> list[Notice]:
    return [
        notice("estimate_refused", effect=each.name, outcome=each.outcome, reason=each.reason)
        for each in refused
    ]


def _effect(watch: Watch, inquiry: Inquiry, *, decides: bool) -> WatchedEffect:
    estimate = watch.latest
    procedure = estimate.procedure
    basis = basis_of(procedure, inquiry.trigger)
    return WatchedEffect(
        name=watch.effect.name,
        outcome=inquiry.observed.name,
        family=inquiry.family,
        decides=decides,
        shares_error_with=watch.sharing - 1,
        meaning=basis.meaning,
        scale=estimate.scale,
        estimator=procedure.method.estimator or "",
        validity=basis.validity,
        assumes=basis.assumes,
        clear=watch.is_clear,
        looks=tuple(watch.looks),
    )


def _concerns(watch: Watch, inquiry: Inquiry) -> list[Notice]:
    """Give what `analyze` would say against the latest interval."""
    estimate = watch.latest
    concerns = list(estimate.variance_notes)
    if doubts := doubts_of(inquiry.trial, estimate):
        concerns.append(notice("may_undercover", reasons=doubts, level=estimate.level))
    about = about_estimate(estimate, concerns)
    return [*watch.notices, *design_warnings(estimate, inquiry.trial.labels), *about]
