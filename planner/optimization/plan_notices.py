"""What a reader of a plan must be told."""

from collections.abc import Sequence

import numpy as np

from planner.designs.arms import Arms
from planner.designs.experiment import Experiment
from planner.estimation.estimators.registry import traits_of
from planner.estimation.power import normal_reach
from planner.estimation.procedure import Procedure
from planner.estimation.spells import switches
from planner.forecast.design_notices import design_notices
from planner.forecast.method_notices import method_notices
from planner.forecast.methods import MethodForecast, estimand_for
from planner.forecast.unused_covariates import unused_covariates
from planner.notices import Notice, notice
from planner.optimization.choice import Choice
from planner.optimization.limits import bill_of
from planner.optimization.method_rules import MOST_FAILURES, often_fails
from planner.optimization.problem import Problem
from planner.optimization.region_summary import region_notes
from planner.records.level import USUAL, Level
from planner.records.plan import EffectForecast

CLEARLY_SHORT = 0.9  # A coverage, of a 95% interval; it is forecast from few draws.
WIDE = 1.4  # Times the width that the error alone needs: as costly as losing half the sample.
FEW_ALLOCATIONS = 100  # With fewer, a randomization test cannot give a p-value below 0.01.
NEARLY_ALWAYS = 0.9
BY_CHANCE = 0.8  # Pairs that share an arm this often unconstrained are not the constraint's doing.
NO_EFFECT = 1e-6  # In standard errors. A smaller effect is rounding error.
BLOCK = 256  # Clusters compared at once, so that nothing of size clusters x clusters is held.


def plan_warnings(problem: Problem, choice: Choice) -> list[Notice]:
    experiment = choice.winner.candidate.on(problem.population)
    warnings = []
    of_design = []
    open_effects = [each for each in choice.winner.effects if each.effect.method.estimator is None]
    if problem.design_based and not all(each.design_based for each in open_effects):
        warnings.append(_why_not_design_based(problem, choice))
    for tried in choice.winner.effects:
        procedure = Procedure(estimand_for(tried.effect, experiment), tried.method, rehearse=False)
        warnings += method_notices(procedure)
        of_design += design_notices(procedure.estimand)
        warnings += forecast_warnings(tried, problem.limits.min_coverage)
        warnings += [*_lift_warnings(tried), *_side_warnings(tried), *_room_warnings(tried)]
    return [*warnings, *dict.fromkeys(of_design), *design_warnings(experiment)]


def _why_not_design_based(problem: Problem, choice: Choice) -> Notice:
    identified = any(
        all(any(each.design_based for each in tried) for tried in evaluation.by_effect)
        for evaluation in choice.screened
    )
    refusal = None if identified or not choice.screened else choice.screened[0].refusal
    return notice(
        "no_design_based_option",
        key="analysis.design_based",
        identified=identified,
        network_known=problem.population.network_known,
        refusal=None if refusal is None else str(refusal),
    )


def forecast_warnings(tried: MethodForecast, floor: float) -> list[Notice]:
    effect = tried.effect.name
    warnings = []
    if np.isnan(tried.forecast.interval_width).all():
        needs_bounds = not tried.gives_interval
        if traits_of(tried.method.estimator).within_clusters and not needs_bounds:
            warnings.append(notice("plan_with_too_few_spells", effect=effect))
        else:
            warnings.append(
                notice("plan_without_interval", effect=effect, needs_bounds=needs_bounds)
            )
    elif not tried.covers(floor):
        warnings.append(
            notice(
                "coverage_below_floor",
                key="limits.min_coverage",
                effect=effect,
                coverage=tried.coverage,
                floor=floor,
                level=tried.method.level,
            )
        )
    if often_fails(tried):
        warnings.append(notice("draws_fail", effect=effect, share=tried.forecast.failure_rate))
    return warnings


def _lift_warnings(tried: MethodForecast) -> list[Notice]:
    forecast = tried.forecast
    undefined = np.isnan(forecast.as_reported.error) & ~forecast.failed[:, None]
    share = float(undefined.mean(axis=0).max())
    if forecast.as_reported.scale == "difference" or share <= MOST_FAILURES:
        return []
    if not tried.effect.relative:
        return [notice("ratio_often_undefined", effect=tried.effect.name, share=share)]
    return [notice("lift_often_undefined", effect=tried.effect.name, share=share)]


def _room_warnings(tried: MethodForecast) -> list[Notice]:
    forecast, effect = tried.adjusted, tried.effect.name
    if forecast.at_detect is not None and not forecast.at_detect.fits:
        return [notice("detect_beyond_room", effect=effect)]
    return [notice("detectable_beyond_room", effect=effect)] if forecast.lacks_room else []


def _side_warnings(tried: MethodForecast) -> list[Notice]:
    """Warn if a guess puts the effect on the side where a one-sided test does not look."""
    forecast = tried.forecast
    toward = forecast.level.direction * forecast.truth
    if not (tried.effect.is_contrast and (toward < -NO_EFFECT * forecast.std_error).any()):
        return []
    side = tried.method.level.side
    return [notice("guess_on_other_side", key="analysis.side", effect=tried.effect.name, side=side)]


def power_warnings(effects: Sequence[EffectForecast], wanted: float) -> list[Notice]:
    return [
        notice(
            "power_below_limit",
            key="limits.power",
            effect=effect.name,
            detect=effect.detect,
            power=power,
            wanted=wanted,
        )
        for effect in effects
        if effect.detect is not None
        and (power := (effect.with_comparisons or effect).power or 0.0) < wanted
    ]


def unlisted_warnings(effects: Sequence[EffectForecast], level: Level = USUAL) -> list[Notice]:
    warnings = []
    for effect in effects:
        short = {
            shape: coverage
            for shape, coverage in effect.unlisted_coverage.items()
            if coverage is not None and coverage < level.coverage_like(CLEARLY_SHORT)
        }
        if short:
            warnings.append(
                notice("unlisted_shapes", key="model.shape", effect=effect.name, coverage=short)
            )
    return warnings


def width_notes(effects: Sequence[EffectForecast], level: Level = USUAL) -> list[Notice]:
    """Name the intervals that are far wider than their error needs, unless a bound widens them."""
    notes = []
    for effect in effects:
        if effect.interval_width and effect.rmse and effect.max_spillover is None:
            times = effect.interval_width / (2 * normal_reach(level) * effect.rmse)
            if times > WIDE:
                notes.append(notice("wide_interval", effect=effect.name, times=times))
    return notes


def design_warnings(experiment: Experiment) -> list[Notice]:
    arms = experiment.design.arms
    if arms is None:
        return []
    warnings = []
    # A switchback's variance pools its strata, however small they are.
    if arms.coupling == "complete" and not switches(experiment):
        expected = arms.expected_clusters[np.unique(arms.stratum[arms.sizes > 0])]
        if thin := int((expected < 2).any(axis=1).sum()):
            warnings.append(notice("thin_strata", thin=thin, strata=len(expected)))
    if experiment.design.clustered and experiment.population.periods is None:
        in_frame = np.bincount(experiment.home[experiment.frame], minlength=len(arms.sizes))
        if unseen := int(((arms.sizes > 0) & (in_frame[: len(arms.sizes)] == 0)).sum()):
            warnings.append(notice("clusters_unmeasured", clusters=unseen))
    if pairs := inseparable_pairs(arms):
        warnings.append(notice("inseparable_pairs", key="design.constrained", pairs=pairs))
    if arms.accepted is not None and (count := len(arms.accepted.chances)) < FEW_ALLOCATIONS:
        warnings.append(notice("few_allocations", key="design.constrained", accepted=count))
    return warnings


def inseparable_pairs(arms: Arms) -> int:
    """Count the pairs of clusters that a constraint nearly always puts in one arm."""
    if arms.accepted is None:
        return 0
    allocations, chances = arms.accepted
    count = 0
    for start in range(0, arms.clusters, BLOCK):
        rows = slice(start, start + BLOCK)
        together = sum(
            ((allocations[:, rows] == arm).T * chances) @ (allocations == arm)
            for arm in range(len(arms.saturations))
        )
        bound = (together > NEARLY_ALWAYS) & (arms.chances[rows] @ arms.chances.T < BY_CHANCE)
        count += int(np.triu(bound, start + 1).sum())
    return count


def plan_notes(problem: Problem, choice: Choice) -> list[Notice]:
    candidate = choice.winner.candidate
    notes = region_notes(problem, candidate, choice.winner.effects)
    if candidate.typed_as is not None:
        notes.append(notice("typed_design_won", key="compare", name=candidate.typed_as))
    tried_clusters = any(each.candidate.design.clustered for each in choice.screened)
    if candidate.partition.cluster is None and tried_clusters:
        notes.append(notice("clustering_not_worth_it"))
    if candidate.survey.enrolled is not None:
        enrolled = bill_of(problem, candidate).visited
        notes.append(notice("some_enrolled", enrolled=enrolled, clusters=candidate.arms.clusters))
    if candidate.survey.classes is not None:
        notes.append(notice("tests_use_part_of_sample", key="design.measure"))
    experiment = candidate.on(problem.population)
    for tried in choice.winner.effects:
        procedure = Procedure(estimand_for(tried.effect, experiment), tried.method, rehearse=False)
        notes += unused_covariates(procedure)
        constrained = candidate.design.dependence.coupling == "constrained"
        if constrained and tried.gives_interval and not procedure.variance.inverts_test:
            notes.append(notice("constraint_not_credited", effect=tried.effect.name))
        if tried.effect.pooled and candidate.design.clustered:
            notes.append(
                notice("saturation_from_plan", effect=tried.effect.name, meaning=tried.meaning)
            )
    return notes
