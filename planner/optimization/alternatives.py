"""What to show beside the plan."""

from collections.abc import Sequence
from dataclasses import replace

from planner.designs.experiment import Survey
from planner.estimation.estimators.registry import traits_of
from planner.optimization import rules
from planner.optimization.candidate import Candidate
from planner.optimization.evaluation import Entry, Evaluation, Strategy
from planner.optimization.problem import Problem
from planner.optimization.rules import Tier


def references(
    problem: Problem, winner: Strategy, screened: Sequence[Evaluation], tier: Tier
) -> list[Entry]:
    """Give the usual designs, and the winner's own with other choices of whom to measure."""
    chosen = winner.candidate
    entries = []
    for each in screened:
        if not (each.candidate.shown or each.candidate.design is chosen.design):
            continue
        strategy = _as_shown(each, tier)
        if strategy is not None and not _repeats(strategy, winner):
            entries.append(strategy.entry)
    survey = chosen.survey
    if problem.stated.measured is None and (survey.frame is not None or survey.sample):
        everyone = Candidate(
            chosen.partition, chosen.design, Survey(survey.enrolled), ("measuring everyone",)
        )
        entries.append(replace(winner.entry, candidate=everyone))
    return entries


def _as_shown(evaluation: Evaluation, tier: Tier) -> Strategy | None:
    """Plain METIS stands for the usual practice, and so goes with a difference in means."""
    if evaluation.candidate.partition.kind == "metis":
        usual = evaluation.keeping(lambda tried: traits_of(tried.method.estimator).usual_practice)
        if all(usual.by_effect):
            evaluation = usual
    return rules.best_strategy(evaluation, tier) or rules.best_strategy(evaluation, "any")


def _repeats(strategy: Strategy, winner: Strategy) -> bool:
    if strategy.candidate is not winner.candidate:
        return False
    return winner.candidate.partition.kind != "metis" or strategy.methods == winner.methods


def model_based(winner: Strategy, allowed: Sequence[Evaluation]) -> Entry | None:
    """Give the best model-based strategy, to show what a design-based winner gives up."""
    if not winner.design_based:
        return None
    modelled = [each.keeping(lambda tried: not tried.design_based) for each in allowed]
    standings = rules.ranked(modelled, "any")
    best = rules.best_strategy(standings[0].evaluation, "any") if standings else None
    return None if best is None else best.entry
