"""Candidates and strategies as the records that a plan reports."""

from collections.abc import Sequence
from typing import Literal

import numpy as np

from planner.arrays import effective_count
from planner.designs.dependence import Coupling
from planner.designs.experiment import Survey
from planner.forecast.summaries import effect_forecast
from planner.optimization import rules
from planner.optimization.candidate import Candidate
from planner.optimization.evaluation import Evaluation, Strategy
from planner.optimization.limits import bill_of, within_limits
from planner.optimization.problem import EVERYONE, Problem
from planner.optimization.region_summary import regions_summary
from planner.optimization.rollout_summary import over_periods
from planner.optimization.solver import Proof
from planner.population.network import Network
from planner.records.plan import (
    CutBound,
    DesignSummary,
    EffectForecast,
    FrontierPoint,
    SolverRecord,
)

CLUSTER_COUNT_STEP = 1.5  # Counts within this ratio make one point of the figure.
DIGITS = 6  # Of expected counts, so that a whole number does not print as 11.999999.
_FIRST_STAGES: dict[Coupling, Literal["bernoulli", "complete", "constrained"]] = {
    "independent": "bernoulli",
    "complete": "complete",
    "constrained": "constrained",
}


def solver_record(proof: Proof) -> SolverRecord:
    return SolverRecord(status=proof.status, gap=proof.gap)


def cut_bound(problem: Problem, proof: Proof) -> CutBound:
    share = proof.lower_bound / problem.population.size
    spillover = max(abs(scenario.spillover) for scenario in problem.model.scenarios)
    return CutBound(cut_share=share, bias=share * spillover, solver=solver_record(proof))


def design_summary(problem: Problem, candidate: Candidate) -> DesignSummary:
    arms, survey = candidate.arms, candidate.survey
    clustered, buffer = candidate.design.clustered, problem.stated.buffer
    spent = bill_of(problem, candidate)
    taking_part = arms.sizes > 0
    sizes = arms.sizes[taking_part]
    by_arm = arms.chances[taking_part].sum(axis=0).round(DIGITS).tolist()
    summary = DesignSummary(
        description=candidate.name,
        randomizes="clusters" if clustered else "individuals",
        partition=candidate.partition.kind,
        clusters=len(sizes),
        strata=len(np.unique(arms.stratum[taking_part])),
        cluster_sizes=(int(sizes.min()), float(np.median(sizes)), int(sizes.max())),
        effective_clusters=round(float(effective_count(sizes * 1.0)), 1) if clustered else None,
        cut_share=_cut_share(problem.population.network, candidate),
        saturations=arms.saturations,
        arms=tuple(
            {name: share for name, share in zip(problem.treatments, mix, strict=True) if share}
            for mix in candidate.mixes or ()
        ),
        arm_clusters=tuple(int(count) if count.is_integer() else count for count in by_arm),
        first_stage=_FIRST_STAGES[candidate.design.dependence.coupling] if clustered else "none",
        second_stage="complete" if arms.fixed_counts else "bernoulli",
        accepted_allocations=None if arms.accepted is None else len(arms.accepted.chances),
        measure=_measure(survey),
        measures_cores=candidate.measures_cores,
        buffer=buffer.meters if buffer is not None and candidate.measures_cores else None,
        measured_untreated=_survey_sizes(survey, 0),
        measured_treated=_survey_sizes(survey, 1),
        units=int(candidate.on(problem.population).enrolled.sum()),
        treated=round(spent.treated, DIGITS),
        measured=round(spent.measured, DIGITS),
        cost=round(spent.cost, DIGITS),
        cost_high=round(spent.high, DIGITS),
        regions=regions_summary(problem, candidate.design.regions),
        solver=None if candidate.proof is None else solver_record(candidate.proof),
    )
    if problem.population.periods is None:
        return summary
    return over_periods(summary, candidate, problem.population)


def _cut_share(network: Network, candidate: Candidate) -> float | None:
    return network.cut_share(candidate.arms.cluster) if candidate.design.clustered else None


def _measure(
    survey: Survey,
) -> Literal["everyone", "sample", "weighted", "sample_by_arm", "subset"]:
    if survey.classes is not None:
        return "weighted"
    if survey.sizes is not None:
        return "sample_by_arm"
    if survey.sample:
        return "sample"
    return "everyone" if survey.frame is None else "subset"


def _survey_sizes(survey: Survey, treatment: int) -> tuple[int | None, ...] | None:
    if survey.sizes is None:
        return None
    return tuple(None if size >= EVERYONE else int(size) for size in survey.sizes[:, treatment])


def effect_forecasts(
    problem: Problem, strategy: Strategy, *, full: bool = False
) -> tuple[EffectForecast, ...]:
    floor = problem.limits.min_coverage
    return tuple(
        effect_forecast(each, problem.model, full=full, floor=floor) for each in strategy.effects
    )


def frontier_point(problem: Problem, strategy: Strategy) -> FrontierPoint:
    """Summarize a strategy in its worst scenario, as the weighted root mean over its effects."""
    effects = strategy.effects
    worst = int(rules.errors(strategy).argmax())
    weights = [each.effect.weight for each in effects]
    squared_biases = [(each.forecast.bias[worst] / each.scale) ** 2 for each in effects]
    squared_bias = float(np.array(weights) / sum(weights) @ np.array(squared_biases))
    error = rules.objective(strategy) / sum(weights)
    return FrontierPoint(
        clusters=strategy.candidate.randomized,
        cost=bill_of(problem, strategy.candidate).cost,
        estimator=" and ".join(dict.fromkeys(each.method.estimator or "" for each in effects)),
        design_based=strategy.design_based,
        bias=np.sqrt(squared_bias),
        std_error=np.sqrt(max(error - squared_bias, 0)),
        rmse=np.sqrt(error),
        mde=rules.detectable(strategy),
    )


def by_cost(problem: Problem, strategies: Sequence[Strategy]) -> tuple[FrontierPoint, ...]:
    points = (frontier_point(problem, strategy) for strategy in strategies)
    return tuple(sorted(points, key=lambda point: point.cost))


def by_clusters(problem: Problem, screened: Sequence[Evaluation]) -> tuple[FrontierPoint, ...]:
    """Give the screening's best error for each estimator, at each order of cluster count."""
    best: dict[tuple[str, int], FrontierPoint] = {}
    for evaluation in screened:
        if not within_limits(problem, evaluation.candidate):
            continue
        for strategy in _for_each_estimator(evaluation):
            point = frontier_point(problem, strategy)
            key = (point.estimator, round(np.log(point.clusters) / np.log(CLUSTER_COUNT_STEP)))
            if key not in best or (point.rmse or 0) < (best[key].rmse or 0):
                best[key] = point
    return tuple(best[key] for key in sorted(best))


def _for_each_estimator(evaluation: Evaluation) -> list[Strategy]:
    """Give the best strategy of each estimator that can serve all the effects."""

    def using(name: str | None) -> Strategy | None:
        alone = evaluation.keeping(lambda tried: tried.method.estimator == name)
        return rules.best_strategy(alone, "model")

    names = dict.fromkeys(tried.method.estimator for tried in evaluation.by_effect[0])
    return [strategy for name in names if (strategy := using(name)) is not None]
