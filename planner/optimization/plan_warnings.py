"""What a reader of a plan must be told."""

from collections.abc import Sequence

import numpy as np

from planner.designs.experiment import Experiment
from planner.designs.first_stage import CompleteArms, ListedArms
from planner.estimation.procedure import Procedure
from planner.forecast.method_notices import method_notices
from planner.forecast.methods import MethodForecast
from planner.optimization.balance import inseparable_pairs
from planner.optimization.budget import bill_of
from planner.optimization.choice import Choice
from planner.optimization.evaluation import MOST_FAILURES
from planner.optimization.problem import Problem
from planner.records.plan import EffectForecast
from planner.reports.notices import word_all

DOMINANT_SHARE = 0.25
CLEARLY_SHORT = 0.9  # A coverage; it is forecast from few draws.


def plan_warnings(problem: Problem, choice: Choice, procedures: list[Procedure]) -> list[str]:
    winner, found = choice.winner, []
    if (
        not choice.settled
        and problem.design_based
        and any(e.method.estimator is None for e in problem.effects)
    ):
        identified = any(each.pick("design_based") for each in choice.screened)
        reason = "" if identified else f" {choice.screened[0].refusal or ''}".rstrip()
        if not problem.population.network_known:
            reason = " Weighting by design needs the network."
        found.append(
            f"No design-based option is {'predicted to cover' if identified else 'identified'} "
            "here, so the plan recommends the best that remains." + reason
        )
    for procedure, option in zip(procedures, winner.options, strict=True):
        found += list(word_all(method_notices(procedure))) + _forecast_warnings(
            problem, procedure.estimand.effect.name, option
        )
    return found + design_warnings(
        Experiment(problem.population, winner.candidate.design, winner.candidate.survey)
    )


def _forecast_warnings(problem: Problem, name: str, option: MethodForecast) -> list[str]:
    forecast, floor, found = option.forecast, problem.limits.min_coverage, []
    if np.isnan(forecast.interval_width).all():
        remedy = (
            "State analysis.effect_bound and analysis.max_degree, or groups that spillover cannot "
            "leave."
            if option.method.variance == "none"
            else "It needs at least two clusters in each compared arm."
        )
        found.append(f"{name}: the analysis will give no interval. {remedy}")
    elif option.coverage < floor:
        found.append(
            f"{name}: the 95% interval is predicted to cover only {option.coverage:.1%} of the "
            f"time in the worst scenario, below limits.min_coverage ({floor:.0%})."
        )
    if forecast.failure_rate > MOST_FAILURES:
        found.append(
            f"{name}: in {forecast.failure_rate:.0%} of draws one side of the comparison is "
            "empty, and there is no estimate."
        )
    return found


def unlisted_warnings(effects: Sequence[EffectForecast]) -> list[str]:
    found = []
    for effect in effects:
        short = [
            f"{coverage:.0%} of the time under {shape!r}"
            for shape, coverage in effect.unlisted_coverage.items()
            if coverage is not None and coverage < CLEARLY_SHORT
        ]
        if short:
            found.append(
                f"{effect.name}: under shapes of spillover that the study does not list, the "
                f"interval would cover only {' and '.join(short)}. Add any that is plausible to "
                "model.shape."
            )
    return found


def design_warnings(experiment: Experiment) -> list[str]:
    design, survey, found = experiment.design, experiment.survey, []
    sizes = np.bincount(experiment.home, experiment.frame)
    if design.clustered and sizes.max() > DOMINANT_SHARE * sizes.sum() and len(sizes) > 6:
        found.append(
            f"One cluster dominates: it holds {sizes.max() / sizes.sum():.0%} of the units. Split "
            'it, or average over clusters (average = "clusters").'
        )
    if isinstance(design.first, CompleteArms):
        expected = design.first.expected[np.unique(design.first.stratum[design.sizes > 0])]
        if thin := int((expected < 2).any(axis=1).sum()):
            found.append(
                f"{thin} of {len(expected)} strata can have fewer than two clusters in an arm, so "
                "the spread within them cannot be estimated. The standard error uses the spread "
                "across strata, which errs on the safe side."
            )
    if isinstance(design.first, ListedArms):
        if pairs := inseparable_pairs(design.first):
            found.append(
                f"Under the constraint, {pairs:,} pairs of clusters nearly always share an arm. "
                "Raise design.constrained."
            )
        if len(design.first.chances) < 100:
            found.append(
                f"Only {len(design.first.chances)} allocations are accepted, which limits a "
                "randomization test. Raise design.constrained."
            )
    if survey.frame is not None:
        found.append(
            f"Only a chosen {int(experiment.frame.sum()):,} of {int(experiment.enrolled.sum()):,} "
            "units can be measured, which narrows the population. The forecast counts the bias "
            "under the planning model; if these units differ in other ways, the effect refers to "
            "them."
        )
    return found


def plan_notes(problem: Problem, choice: Choice) -> list[str]:
    candidate, found = choice.winner.candidate, []
    clustered = [pick for pick in choice.shown if pick.candidate.design.clustered]
    if candidate.partition.cluster is None and (
        clustered or any(e.candidate.design.clustered for e in choice.screened)
    ):
        found.append(
            "Clustering is not worth it here: it would cost more in variance than it removes in "
            "bias."
        )
    if candidate.survey.enrolled is not None:
        found.append(
            f"The plan enrols {bill_of(problem, candidate).visited:,} of "
            f"{candidate.design.clusters:,} clusters, picked at random across their range of "
            "sizes. The effects refer to the enrolled clusters."
        )
    for effect, option in zip(problem.effects, choice.winner.options, strict=True):
        if effect.pooled and candidate.design.clustered:
            found.append(
                f"{effect.name} states no saturation. In this plan it means: {option.meaning}."
            )
    return found
