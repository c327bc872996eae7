"""What to show beside the plan."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from planner.designs.experiment import Survey
from planner.estimation.estimators.registry import traits_of
from planner.estimation.validity import VALIDITIES
from planner.optimization import rules
from planner.optimization.candidate import Candidate
from planner.optimization.evaluation import Entry, Evaluation, Strategy
from planner.optimization.method_rules import LEAST_ERROR, Demands, weakness
from planner.optimization.problem import Problem
from planner.records.plan import Validity

CLEARLY_BETTER = 0.7  # Of the plan's error for one effect, beyond what the screening's noise gives.


def references(problem: Problem, winner: Strategy, screened: Sequence[Evaluation]) -> list[Entry]:
    """Give the usual designs, and the winner's own with other choices of whom to measure."""
    entries = []
    for each in screened:
        if not each.candidate.shown:
            continue
        strategy = _as_shown(each, _tier_of(winner), problem.demands)
        if strategy is None or _repeats(strategy, winner):
            continue
        candidate = strategy.candidate
        if candidate.name == winner.candidate.name and candidate.partition.kind == "own":
            candidate = replace(candidate, labels=(*candidate.labels, "arms by formula"))
        entries.append(Entry(candidate, strategy.methods))
    return entries + [Entry(each, winner.methods) for each in _other_surveys(problem, winner)]


def _tier_of(strategy: Strategy) -> Validity:
    return max((each.ranked_as for each in strategy.effects), key=weakness)


def _other_surveys(problem: Problem, winner: Strategy) -> Iterator[Candidate]:
    chosen = winner.candidate
    survey = chosen.survey
    if survey.classes is not None:
        simple = replace(survey, classes=None)
        yield Candidate(chosen.partition, chosen.design, simple, ("measuring a random sample",))
    if problem.stated.measured is None and (survey.frame is not None or survey.sample):
        everyone = Survey(survey.enrolled)
        yield Candidate(chosen.partition, chosen.design, everyone, ("measuring everyone",))


def _as_shown(evaluation: Evaluation, tier: Validity, demands: Demands) -> Strategy | None:
    """The usual designs go with the usual estimators, adjusted for the same covariates."""
    if evaluation.candidate.partition.kind in ("metis", "none"):
        usual = evaluation.keeping(lambda tried: traits_of(tried.method.estimator).usual_practice)
        if all(usual.by_effect):
            return rules.best_strategy(usual, "model")
    return rules.best_strategy(evaluation, tier, demands)


def _repeats(strategy: Strategy, winner: Strategy) -> bool:
    if strategy.candidate is not winner.candidate:
        return False
    estimators = [[each.method.estimator for each in side.effects] for side in (strategy, winner)]
    return winner.candidate.partition.kind == "own" or estimators[0] == estimators[1]


def best_for_each(problem: Problem, winner: Strategy, allowed: Sequence[Evaluation]) -> list[Entry]:
    """Give the design that serves each effect best, where the plan gives much of that up."""
    if len(winner.effects) < 2:
        return []
    standings = rules.ranked(allowed, _tier_of(winner), problem.demands)
    strategies = [
        strategy
        for each in standings
        if not each.doubtful
        and (strategy := rules.best_strategy(each.evaluation, _tier_of(winner), problem.demands))
    ]
    entries = []
    for place, planned in enumerate(winner.effects):
        errors = [rules.error_of(each.effects[place]) for each in strategies]
        if errors and min(errors) < CLEARLY_BETTER * rules.error_of(planned):
            best = strategies[errors.index(min(errors))]
            named = replace(best.candidate, labels=(f"best for {planned.effect.name}",))
            entries.append(Entry(named, best.methods))
    return entries


def model_based(winner: Strategy, allowed: Sequence[Evaluation]) -> Entry | None:
    """Give the best model-based strategy, to show what a winner that needs no model gives up."""
    if any(each.validity == "model" for each in winner.effects):
        return None
    modelled = [each.keeping(lambda tried: tried.validity == "model") for each in allowed]
    best = _leader(modelled, "model", LEAST_ERROR)
    return None if best is None else best.entry


def stronger(winner: Strategy, allowed: Sequence[Evaluation], demands: Demands) -> Entry | None:
    """Give the best strategy of the next stronger validity, to show what it would cost."""
    for tier in reversed(VALIDITIES):
        best = _leader(allowed, tier, demands)
        if best is not None and best.weakness < winner.weakness:
            return best.entry
    return None


def _leader(evaluations: Sequence[Evaluation], tier: Validity, demands: Demands) -> Strategy | None:
    standings = rules.ranked(evaluations, tier, demands)
    return rules.best_strategy(standings[0].evaluation, tier, demands) if standings else None
