"""An analysis as the worded record that `--json` prints and the report is made from."""

from collections.abc import Sequence

from planner.analysis.differences import DifferenceResult
from planner.analysis.fieldwork import Flow
from planner.analysis.fisher import FisherResult
from planner.analysis.hypothesis import Hypothesis
from planner.analysis.inquiry import Inquiry
from planner.analysis.multiplicity import Adjusted
from planner.analysis.precision import PrecisionGap
from planner.analysis.results import EffectResult, OutcomeResults, TrialResults
from planner.analysis.sample_ratio import RowRatio
from planner.analysis.sensitivity import Reach, UnderReach
from planner.analysis.spillover import SpilloverResult
from planner.analysis.support import Support
from planner.analysis.tails import wary_interval
from planner.analysis.unseen_spillover import UnderPath
from planner.effects.method import Method
from planner.estimation.estimators.registry import traits_of
from planner.notices import Notice, notice
from planner.records.attrition import CountCheck
from planner.records.level import Level, level_fields
from planner.records.online import Guardrail
from planner.records.plan import PlanRecord
from planner.records.results import (
    NO_INTERVAL,
    Achieved,
    Adjustment,
    AnalysisRecord,
    Cause,
    Diagnostics,
    EffectDifference,
    EffectEstimate,
    FisherTest,
    FlowRow,
    Interval,
    OtherEstimate,
    RefusedEstimate,
    ScheduleRecord,
    TestRecord,
    UnseenEstimate,
)
from planner.reports import hypotheses, online, prose
from planner.reports.attrition import attrition_record
from planner.reports.causes import REMAINDER, cause_detail, cause_name
from planner.reports.groups import group_name
from planner.reports.notices import word, word_all
from planner.reports.nouns import Nouns, nouns_of
from planner.reports.repeats import said_once
from planner.study.resolved import ResolvedStudy

REACHES: dict[Reach, str] = {
    "none": "no neighbors (a difference in means)",
    "nearer_half": "the nearer half of each unit's neighbors",
    "farther": "neighbors a quarter farther away",
    "two_steps": "neighbors of neighbors too",
}


def analysis_record(
    results: TrialResults,
    plan: PlanRecord,
    schedule: ScheduleRecord,
    study: ResolvedStudy,
    *,
    level: Level,
    adjustment: Adjustment,
    counts: CountCheck | None,
    rows: RowRatio | None,
    data_notes: Sequence[Notice],
    data_warnings: Sequence[Notice],
) -> AnalysisRecord:
    outcomes = results.outcomes
    nouns = nouns_of(plan.design)
    effects = []
    refused = [RefusedEstimate(**each.model_dump()) for each in plan.refused]
    differences = []
    sample_ratio = online.row_check(rows)
    guardrails = tuple(each for outcome in outcomes for each in _guardrails(outcome))
    warnings = [*online.row_warnings(sample_ratio), *online.guardrail_warnings(guardrails)]
    warnings += [*data_warnings, *results.warnings]
    for outcome in outcomes:
        warnings += outcome.warnings
        for effect in outcome.effects:
            adjusted = results.adjusted[outcome.name, effect.name]
            effects.append(_effect(effect, outcome, results.hypothesis, adjusted, nouns))
            warnings += effect.warnings
        for each in outcome.differences:
            adjusted = results.adjusted[outcome.name, each.first, each.second]
            differences.append(_difference(each, outcome, adjusted))
        for it in _refused(outcome):
            refused.append(it)
            warnings.append(
                notice("estimate_refused", effect=it.name, outcome=outcome.name, reason=it.reason)
            )
    with_forecast = [outcome.name for outcome in outcomes if outcome.has_forecast]
    return AnalysisRecord(
        **level_fields(level),
        name=plan.name,
        fingerprint=plan.fingerprint,
        design=prose.design_as_run(plan.design, schedule),
        amendments=plan.amendments,
        effects=tuple(effects),
        differences=tuple(differences),
        adjustment=adjustment,
        refused=tuple(refused),
        forecast_outcome=next(iter(with_forecast), None),
        about_forecast=_about_forecast(outcomes, study),
        joint_tests=tuple(test for outcome in outcomes for test in outcome.joint_tests),
        flow=tuple(_flow(row, outcome.name) for outcome in outcomes for row in outcome.flow),
        outcomes=tuple(cell for outcome in outcomes for cell in outcome.cells),
        assigned_counts=counts,
        sample_ratio=sample_ratio,
        triggers=results.triggers,
        guardrails=guardrails,
        attrition=tuple(attrition_record(it.name, it.attrition) for it in outcomes if it.attrition),
        decay=tuple(decay for outcome in outcomes for decay in outcome.decays),
        models=tuple(outcome.model for outcome in outcomes),
        iccs=tuple(outcome.icc for outcome in outcomes if outcome.icc is not None),
        notes=tuple(dict.fromkeys([*plan.notes, *word_all(data_notes)])),
        warnings=said_once(warnings),
    )


def _guardrails(outcome: OutcomeResults) -> list[Guardrail]:
    margin = outcome.inquiry.margin
    if margin is None:
        return []
    return margin.verdicts({it.name: wary_interval(it.estimate) for it in outcome.effects})


def _refused(outcome: OutcomeResults) -> list[RefusedEstimate]:
    without_method = [
        RefusedEstimate(**each.model_dump(), outcome=outcome.name)
        for each in outcome.inquiry.refused
    ]
    in_this_draw = [
        RefusedEstimate(
            name=each.effect.name,
            kind=each.effect.kind,
            outcome=outcome.name,
            reason=str(each.error),
        )
        for each in outcome.refusals
    ]
    return [*without_method, *in_this_draw]


def _about_forecast(outcomes: Sequence[OutcomeResults], study: ResolvedStudy) -> str | None:
    """Say why an outcome that could have been the forecast's is not set beside it."""
    if study.settings.model is None and not study.settings.outcomes:
        return word(notice("no_forecast_without_model", key="model"))
    others = tuple(
        each.name for each in outcomes if each.inquiry.forecast_for and not each.has_forecast
    )
    if not others:
        return None
    unnamed = (each for each in outcomes if each.has_forecast and not each.inquiry.named_in_plan)
    its = next((each.name for each in unnamed), None)
    return word(notice("forecast_of_another_outcome", outcomes=others, its=its))


def _adjusted_for(method: Method, inquiry: Inquiry) -> tuple[str, ...]:
    traits = traits_of(method.estimator or "")
    if traits.from_baseline:
        return (inquiry.baseline or "analysis.baseline_mean",)
    if not traits.adjusts_for_covariates:
        return ()
    if method.covariates is not None:
        return method.covariates
    return tuple(inquiry.earlier)


def _difference(
    difference: DifferenceResult, outcome: OutcomeResults, adjusted: Adjusted
) -> EffectDifference:
    return EffectDifference(
        **difference.interval.model_dump(),
        first=difference.first,
        second=difference.second,
        outcome=outcome.name,
        registered=difference.registered,
        family=outcome.inquiry.family,
        scale="ratio" if difference.is_ratio else "difference",
        df=difference.df,
        p_value=difference.p_value,
        p_value_holm=adjusted.holm,
        p_value_false_discovery=adjusted.false_discovery,
        interval_warnings=word_all(difference.doubts),
    )


def spillover_record(result: SpilloverResult, data_warnings: Sequence[Notice]) -> TestRecord:
    return TestRecord(
        outcome=result.outcome,
        method=result.method,
        statistic=result.statistic,
        value=result.value,
        null=result.hypothesis.null,
        side=result.hypothesis.side,
        alpha=result.alpha,
        hypothesis=hypotheses.no_spillover(result),
        procedure=hypotheses.spillover_procedure(result),
        df=result.df,
        p_value=result.p_value,
        p_value_error=result.p_value_error,
        smallest_p_value=result.smallest_p_value,
        draws=result.draws,
        exact=result.exact,
        rule=result.rule,
        focal_units=result.focal_units,
        predicted_power=result.predicted_power,
        warnings=word_all([*data_warnings, *result.warnings]),
    )


def _effect(
    effect: EffectResult,
    outcome: OutcomeResults,
    hypothesis: Hypothesis,
    adjusted: Adjusted,
    nouns: Nouns,
) -> EffectEstimate:
    design_based = None
    if effect.design_based is not None:
        by_dose = effect.estimate.procedure.estimand.effect.by_dose
        design_based = _labelled(effect.design_based, "recentered" if by_dose else "Hájek")
    return EffectEstimate(
        **effect.interval.model_dump(),
        name=effect.name,
        kind=effect.estimate.procedure.estimand.effect.kind,
        outcome=outcome.name,
        registered=effect.registered,
        family=outcome.inquiry.family,
        meaning=effect.meaning,
        scale=effect.scale,
        first_stage=effect.estimate.first_stage,
        estimator=effect.method.estimator or "",
        weights=effect.method.weights,
        cap=effect.method.cap,
        variance=effect.method.variance or "",
        validity=effect.validity,
        assumes=effect.assumes,
        reach=effect.reach,
        bias_allowed=effect.bias_allowed,
        covariates=_adjusted_for(effect.method, outcome.inquiry),
        df=effect.df,
        confidence=effect.method.level.confidence,
        null=hypothesis.on(effect.scale).null,
        side=hypothesis.side,
        p_value=effect.p_value,
        p_value_rule=hypotheses.ordinary_rule(effect, hypothesis),
        smallest_p_value=effect.smallest_p_value,
        p_value_holm=adjusted.holm,
        p_value_false_discovery=adjusted.false_discovery,
        fisher_p_value=None if effect.fisher is None else effect.fisher.p_value,
        fisher_test=None if effect.fisher is None else _fisher_test(effect.fisher),
        predicted_std_error=effect.predicted_std_error,
        units=effect.units,
        missing=effect.missing,
        left_out=effect.left_out,
        bounds=effect.bounds,
        design_based=design_based,
        sensitivity=tuple(_under_path(each) for each in effect.unseen),
        precision=None if effect.precision is None else _precision(effect.precision),
        diagnostics=_diagnostics(effect.support, effect.neighborhoods, nouns),
        interval_warnings=word_all(effect.doubts),
    )


def _fisher_test(test: FisherResult) -> FisherTest:
    return FisherTest(
        hypothesis=hypotheses.sharp_hypothesis(test.sharp_null),
        procedure=hypotheses.fisher_procedure(test),
        draws=test.draws,
        exact=test.exact,
        units=test.units,
        p_value_error=test.p_value_error,
        smallest_p_value=test.smallest_p_value,
    )


def _labelled(interval: Interval, label: str) -> OtherEstimate:
    return OtherEstimate(**interval.model_dump(), label=label)


def _precision(gap: PrecisionGap) -> Achieved:
    causes = [
        Cause(cause=cause_name(step), factor=step.factor, detail=cause_detail(step))
        for step in gap.steps
    ]
    remainder = Cause(
        cause=REMAINDER,
        factor=gap.remainder,
        detail="chance in the variance estimate, and what the model leaves out",
    )
    return Achieved(
        predicted=gap.predicted,
        predicted_range=gap.predicted_range,
        achieved=gap.achieved,
        causes=(*causes, remainder),
        main_cause=None if gap.main_step is None else cause_name(gap.main_step),
        take_up_factor=gap.take_up_factor,
    )


def _diagnostics(
    support: Support, neighborhoods: Sequence[UnderReach], nouns: Nouns
) -> Diagnostics:
    return Diagnostics(
        means=support.means,
        covariance=support.covariance,
        terms=support.terms,
        largest_weight=support.largest_weight,
        largest_cluster=support.largest_cluster,
        probabilities=support.probabilities,
        probability_error=support.probability_error,
        neighborhoods=tuple(_neighborhood(each) for each in neighborhoods),
        summary=tuple(_support_in_words(support, nouns)),
    )


def _neighborhood(other: UnderReach) -> OtherEstimate:
    if other.interval is None:
        return _labelled(NO_INTERVAL, f"{REACHES[other.reach]}: not identified")
    return _labelled(other.interval, REACHES[other.reach])


def _under_path(other: UnderPath) -> UnseenEstimate:
    missing = f"{(other.missing_ties or 0) * 100:.3g}% of ties are missing"
    label: str = {
        "missing_like_known": f"{missing}, like the known ones",
        "missing_anywhere": f"{missing}, and lead anywhere",
        "two_steps": "spillover reaches two steps",
    }[other.path]
    if other.interval is None:
        label += ": not identified"
    interval = other.interval or NO_INTERVAL
    return UnseenEstimate(**interval.model_dump(), label=label, missing_ties=other.missing_ties)


def _support_in_words(support: Support, nouns: Nouns) -> list[str]:
    thinnest = support.thinnest
    sentences = [
        f"The thinnest condition is [{thinnest.label}]: {thinnest.units:,} {nouns.observed}s, "
        f"worth {thinnest.effective_units:,.0f} of equal weight.",
        f"The heaviest {nouns.observed} holds {support.largest_weight:.1%} of its side's weight.",
    ]
    if support.clustered and not nouns.starts_singly:
        dominates = support.largest_cluster > 0.5
        subject = f"One {nouns.drawn} dominates: it" if dominates else f"The heaviest {nouns.drawn}"
        sentences.append(
            f"{subject} accounts for {support.largest_cluster:.0%} of the variance from "
            "cluster-level noise."
        )
    return sentences


def _flow(flow: Flow, outcome: str) -> FlowRow:
    return FlowRow(
        outcome=outcome,
        arm=group_name(flow.group),
        clusters=flow.clusters,
        clusters_analyzed=flow.clusters_analyzed,
        units=flow.units,
        treated=flow.treated,
        measured=flow.measured,
        analyzed=flow.analyzed,
        treated_measured=flow.treated_measured,
        treated_analyzed=flow.treated_analyzed,
        take_up=flow.take_up,
        crossover=flow.crossover,
        added=flow.added,
        clusters_added=flow.clusters_added,
        withdrawn=flow.withdrawn,
        clusters_withdrawn=flow.clusters_withdrawn,
    )
