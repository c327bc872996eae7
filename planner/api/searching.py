"""One search: from a study of a given size to the parts of its plan."""

from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

from planner.api.forecasting import Forecasted, forecast_like, record_of_plan
from planner.api.rounds import ChosenRounds, choose_rounds
from planner.api.study import Study, resolved
from planner.errors import IdentificationError, InputError, LimitError
from planner.files.declaration import Declaration
from planner.files.formats import v2
from planner.files.writer import formula_warnings
from planner.keys.design import Comparison
from planner.optimization.effort import EFFORTS, Search
from planner.optimization.evaluation import Strategy
from planner.optimization.limits import UnmetLimitsError
from planner.optimization.proposers.base import Proposers
from planner.optimization.proposers.registry import proposers_for
from planner.optimization.proposers.revisited import Picked
from planner.optimization.refusals import Answer, recommend_what_is_identified
from planner.optimization.rivals import TypedIn, typed_in
from planner.optimization.sides import outcome_side_wins
from planner.optimization.tournament import AUDIT
from planner.records.plan import PlanRecord, RefusedEffect
from planner.reports.notices import word, word_all
from planner.reports.sides import on_outcome_side, on_treatment_side, without_other_side
from planner.study.declaration import declare
from planner.study.effects import resolve_effects
from planner.study.hash_rule import require_own_labels, rule_in_words
from planner.study.outcome_plans import registered_outcomes
from planner.study.outcome_side import has_outcome_side, outcome_side, stated_competition
from planner.study.problem import candidates_of, comparisons_of, problem_of, spillover_test_of
from planner.study.registration import Registration
from planner.study.resolved import ResolvedStudy


class Planned(NamedTuple):
    record: PlanRecord
    study: Study
    declaration: Declaration
    strategy: Strategy

    @property
    def registration(self) -> Registration:
        return Registration(resolved(self.study), self.declaration, self.record)

    @property
    def forecasted(self) -> Forecasted:
        return Forecasted(self.record, self.study, self.strategy)


def plan_afresh(study: Study, seed: int, effort: str) -> Planned:
    chosen = choose_rounds(study, lambda each: _plan(each, seed, "quick").record)
    planned = _on_either_side(_plan(chosen.study, seed, effort), seed, effort)
    return planned._replace(record=chosen.shown_in(planned.record))


def plan_like(earlier: Planned, study: Study, effort: str) -> Planned:
    """Plan a study of another size on the design that an earlier search found, if that serves."""
    seed = earlier.record.seed
    like = forecast_like(earlier.registration, study, effort, AUDIT.share)
    if like is not None:
        with suppress(IdentificationError, LimitError):
            only = Proposers(opening=(Picked(like.strategy.candidate),))
            planned = _plan(study, seed, effort, only=only)
            return planned._replace(record=ChosenRounds(study).shown_in(planned.record))
    return plan_afresh(study, seed, effort)


def plan_as_stated(study: Study) -> Planned:
    return _plan(study, 0, "quick", stated_only=True)


def _on_either_side(planned: Planned, seed: int, effort: str) -> Planned:
    """A study that guesses the competition has said that its outcome units can be treated."""
    source = resolved(planned.study)
    competition = stated_competition(source)
    other = _plan_outcome_side(source, seed, effort)
    if other is None:
        record = planned.record if competition is None else without_other_side(planned.record)
        return planned._replace(record=record)
    offered = competition is not None
    if outcome_side_wins(other.record.effects, planned.record.effects, offered=offered):
        return other._replace(record=on_outcome_side(other.record, planned.record, competition))
    return planned._replace(record=on_treatment_side(planned.record, other.record, competition))


def _plan_outcome_side(source: ResolvedStudy, seed: int, effort: str) -> Planned | None:
    if not has_outcome_side(source):
        return None
    try:
        return _plan(Study(**outcome_side(source)), seed, effort)
    except (IdentificationError, InputError, LimitError):
        return None  # The study's guesses or limits do not carry over to that side.


def _plan(
    study: Study,
    seed: int,
    effort: str,
    *,
    stated_only: bool = False,
    only: Proposers | None = None,
) -> Planned:
    source = resolved(study)
    settings = source.settings
    search = Search(EFFORTS[effort], seed)
    with source.naming_units():
        problem = replace(problem_of(source, settings.design), typed=candidates_of(source))
        test = spillover_test_of(source)
        proposers = only or proposers_for(problem, stated_only=stated_only)
        try:
            answer = recommend_what_is_identified(problem, search, proposers, test)
        except UnmetLimitsError as error:
            raise LimitError(word(error.why)) from None
        recommended = answer.recommended
        compared = [_typed_in(source, keys, answer) for keys in comparisons_of(source)]
    candidate = recommended.winner.candidate
    declaration = declare(
        source,
        candidate.design,
        candidate.survey,
        recommended.test.focal if recommended.test else None,
        individual=candidate.partition.kind == "none",
        own_clusters=candidate.partition.kind == "own",
        column=candidate.partition.column,
    )
    fingerprint = v2.fingerprint(declaration)
    record = record_of_plan(
        source, recommended, compared, seed=seed, effort=effort, fingerprint=fingerprint
    )
    warnings = (*record.warnings, *word_all(formula_warnings(*declaration.texts())))
    refused = tuple(
        RefusedEffect(name=effect.name, kind=effect.kind, reason=str(error))
        for effect, error in answer.refused.items()
    )
    record = record.model_copy(update={"refused": refused, "warnings": warnings})
    outcomes = registered_outcomes(Registration(source, declaration, record))
    record = record.model_copy(update={"outcomes": outcomes})
    if settings.design.hashed:
        require_own_labels(declaration)
        rule = word(rule_in_words(Registration(source, declaration, record)))
        record = record.model_copy(update={"notes": (rule, *record.notes)})
    return Planned(record, study, declaration, recommended.winner)


def _typed_in(source: ResolvedStudy, keys: Comparison, answer: Answer) -> TypedIn:
    """Ask a [[compare]] design for the plan's effects, among the units that it would measure."""
    design = source.settings.design.model_copy(update={"measured": keys.measured})
    settings = source.settings.model_copy(update={"design": design})
    weights = {effect.name: effect.weight for effect in answer.problem.effects}
    effects = tuple(
        replace(effect, weight=weights[effect.name])
        for effect in resolve_effects(settings, source.inputs, source.population)
        if effect.name in weights
    )
    typed = replace(problem_of(source, keys), effects=effects)
    return typed_in(answer.problem, answer.search, answer.recommended.winner, keys.name, typed)
