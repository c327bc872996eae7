"""Methods and forecasts for further effects or outcomes, on a design that is already fixed."""

from dataclasses import replace

from planner.designs.experiment import Experiment
from planner.effects.effect import Effect
from planner.errors import IdentificationError
from planner.optimization import summaries, tournament
from planner.optimization.assumptions import with_assumed
from planner.optimization.candidate import Candidate, Partition
from planner.optimization.effort import Search
from planner.optimization.evaluation import Entry
from planner.optimization.problem import Problem
from planner.records.plan import EffectForecast


def method_on(
    problem: Problem, search: Search, experiment: Experiment, effect: Effect, *, audited: bool
) -> EffectForecast:
    """Settle an effect's method by the rules that settle a plan's, or refuse it.

    A forecast that is to be shown must be `audited`: made again on draws that selected nothing.
    """
    alone = replace(problem, effects=(effect,))
    candidate = Candidate(
        Partition("the design", "own", None), experiment.design, experiment.survey
    )
    settled = tournament.settle_one(alone, search, candidate)
    if settled is None:
        (tried,) = tournament.run(alone, search, tournament.SCREENING, [Entry(candidate)])
        raise tried.refusal or IdentificationError("The design has no method for this effect.")
    strategy = settled.strategy
    if audited:
        strategy = tournament.audit_one(alone, search, strategy.entry) or strategy
    (forecast,) = summaries.effect_forecasts(alone, strategy, full=audited)
    return with_assumed(forecast, strategy.effects[0], candidate.on(problem.population))
