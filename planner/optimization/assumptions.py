"""Add to a recommendation what each effect's analysis takes spillover to be."""

from dataclasses import replace

from planner.designs.experiment import Experiment
from planner.effects.reach import reach_of
from planner.estimation.procedure import Procedure
from planner.forecast.methods import MethodForecast, estimand_for
from planner.optimization.problem import Problem
from planner.optimization.recommendation import Recommendation
from planner.records.plan import EffectForecast


def with_assumptions(problem: Problem, recommended: Recommendation) -> Recommendation:
    experiment = recommended.winner.candidate.on(problem.population)
    records = tuple(
        with_assumed(record, tried, experiment)
        for record, tried in zip(recommended.effects, recommended.winner.effects, strict=True)
    )
    return replace(recommended, effects=records)


def with_assumed(
    record: EffectForecast, tried: MethodForecast, experiment: Experiment
) -> EffectForecast:
    bound = tried.method.max_spillover
    widens = (
        bound and Procedure(estimand_for(tried.effect, experiment), tried.method).allows_for_bias
    )
    assumed = {
        "reach": reach_of(tried.effect, experiment.population),
        "max_spillover": bound if widens else None,
    }
    return record.model_copy(update=assumed)
