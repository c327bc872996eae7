"""From a problem to the recommended design, with all that a plan reports of it."""

from dataclasses import dataclass, replace

from planner.forecast.scenario_records import scenario_records
from planner.notices import Notice
from planner.optimization import budget, plan_notices, rules, summaries
from planner.optimization.break_even import break_even
from planner.optimization.choice import Choice, choose
from planner.optimization.effort import Search
from planner.optimization.evaluation import Strategy
from planner.optimization.hashing import cost_of_own_hash
from planner.optimization.hubs import holding_out
from planner.optimization.problem import Problem
from planner.optimization.proposers.base import Proposers
from planner.optimization.proposers.partitions.proposers import least_cut_proof
from planner.optimization.rivals import Rival, rival
from planner.optimization.spillover_test import (
    PlannedTest,
    RequestedTest,
    design_for_test,
    plan_test,
)
from planner.optimization.treated_share import straying
from planner.optimization.unlisted_shapes import begin_unlisted_coverage
from planner.records.level import Level
from planner.records.plan import (
    CutBound,
    DesignSummary,
    EffectForecast,
    FrontierPoint,
    ScenarioRecord,
)


@dataclass(frozen=True, eq=False)
class Recommendation:
    winner: Strategy
    design: DesignSummary
    effects: tuple[EffectForecast, ...]
    level: Level
    objective: float
    scenarios: tuple[ScenarioRecord, ...]
    notes: tuple[Notice, ...]
    warnings: tuple[Notice, ...]
    references: tuple[Rival, ...] = ()
    model_based: Rival | None = None
    stronger: Rival | None = None
    by_clusters: tuple[FrontierPoint, ...] = ()
    by_cost: tuple[FrontierPoint, ...] = ()
    least_cut: CutBound | None = None
    test: PlannedTest | None = None


def recommend(
    problem: Problem, search: Search, proposers: Proposers, test: RequestedTest | None = None
) -> Recommendation:
    """Choose among what the proposers offer, and forecast the result."""
    if test is not None and not problem.effects:
        choice = Choice(Strategy(design_for_test(problem, search, proposers, test), ()))
    else:
        choice = choose(problem, search, proposers)
    winner = budget.meet_target(problem, search, choice.winner)
    choice = replace(choice, winner=winner)
    experiment = winner.candidate.on(problem.population)
    planned_test = None if test is None else plan_test(problem, search, experiment, test)
    by_cost = summaries.by_cost(problem, budget.frontier(problem, search, winner))
    effects = summaries.effect_forecasts(problem, winner, full=True)
    with_unlisted = begin_unlisted_coverage(problem, search, winner, effects)
    # A cluster works on that meanwhile.
    notes = plan_notices.plan_notes(problem, choice)
    warnings = plan_notices.plan_warnings(problem, choice)
    of_clustering = break_even(problem, search, choice)
    effects = with_unlisted()
    proof = least_cut_proof(problem, search) if problem.effects else None
    power = rules.least_power(winner)
    of_the_share = []
    # The remedy, a balanced draw, is for one period and not for a hash.
    if problem.rollout is None and not problem.stated.hashed:
        of_the_share = straying(winner.candidate.design, problem.stated.waves, search.seed)
    of_the_hash = []
    if problem.stated.hashed:
        analyses = [(each.effect, each.method) for each in winner.effects]
        of_the_hash = cost_of_own_hash(experiment, problem.model, analyses, search.seed)
    return Recommendation(
        winner=winner,
        design=summaries.design_summary(problem, winner.candidate),
        effects=effects,
        level=problem.level,
        objective=rules.objective(winner) if power is None else power,
        scenarios=scenario_records(problem.model.scenarios),
        references=tuple(rival(problem, each, winner) for each in choice.references),
        model_based=_model_based(problem, search, choice),
        stronger=None if choice.stronger is None else rival(problem, choice.stronger, winner),
        by_clusters=summaries.by_clusters(problem, choice.screened),
        by_cost=by_cost,
        least_cut=None if proof is None else summaries.cut_bound(problem, proof),
        test=planned_test,
        notes=(
            *notes,
            *plan_notices.width_notes(effects, problem.level),
            *of_the_share,
            *of_the_hash,
            *holding_out(problem, search, winner),
            *of_clustering,
        ),
        warnings=(
            *warnings,
            *plan_notices.power_warnings(effects, problem.limits.power),
            *plan_notices.unlisted_warnings(effects, problem.level),
            *(planned_test.warnings if planned_test else ()),
        ),
    )


def _model_based(problem: Problem, search: Search, choice: Choice) -> Rival | None:
    strategy = choice.model_based
    if strategy is None:
        return None
    modelled = rival(problem, strategy, choice.winner)
    with_unlisted = begin_unlisted_coverage(problem, search, strategy, modelled.effects)
    return replace(modelled, effects=with_unlisted())
