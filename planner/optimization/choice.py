"""Choose the design and estimators: proposers offer, the tournament forecasts, and rules decide."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

from planner.errors import IdentificationError
from planner.notices import notice
from planner.optimization import alternatives, rules, tournament
from planner.optimization.candidate import Candidate
from planner.optimization.effort import Search
from planner.optimization.evaluation import Entry, Evaluation, Strategy
from planner.optimization.limits import UnmetLimitsError, breach, within_limits
from planner.optimization.problem import Problem
from planner.optimization.proposers.base import Proposers, proposals
from planner.optimization.proposers.distinct import unseen
from planner.optimization.rules import Qualifier, Standing, Tier

CHECKED_AT_ONCE = 2  # Fixed, so that the plan does not depend on the number of workers.
MOST_CHECKED = 12  # If so many fail to cover, the fault is the method's and not the design's.
METHODS_RANKED = 2  # For each effect: the screening may have the best two in the wrong order.
METHODS_CHECKED = 3  # One more, since the best by error need not cover.


@dataclass(frozen=True, eq=False)
class Choice:
    winner: Strategy
    fell_back: bool = False  # No method of the preferred tier was identified and would cover.
    references: list[Strategy] = field(default_factory=list)
    model_based: Strategy | None = None
    screened: list[Evaluation] = field(default_factory=list)


def choose(problem: Problem, search: Search, proposers: Proposers) -> Choice:
    screened = _screen_proposals(problem, search, proposers)
    choice = _select(problem, search, screened)
    return _give_way_to_own_groups(problem, search, _audit(problem, search, choice))


def _tiers(problem: Problem) -> tuple[Tier, ...]:
    return rules.tiers(design_based=problem.design_based, estimators_open=problem.estimators_open)


def _allowed(problem: Problem, screened: Sequence[Evaluation]) -> list[Evaluation]:
    return [each for each in screened if within_limits(problem, each.candidate)]


def _leaders(problem: Problem, screened: Sequence[Evaluation], tier: Tier) -> list[Candidate]:
    return [each.evaluation.candidate for each in rules.ranked(_allowed(problem, screened), tier)]


def _screen_proposals(problem: Problem, search: Search, proposers: Proposers) -> list[Evaluation]:
    """Screen the opening candidates, then the leaders' neighbors, then the closing candidates."""

    def screen(candidates: Sequence[Candidate]) -> list[Evaluation]:
        entries = [Entry(candidate) for candidate in candidates]
        return tournament.run(problem, search, tournament.SCREENING, entries)

    preferred = _tiers(problem)[0]
    breadth = 1 + search.effort.restarts
    screened = screen(proposals(proposers.opening, problem, [], search))
    refined: set[Candidate] = set()
    for _ in range(breadth):
        leaders = _leaders(problem, screened, preferred) or _leaders(problem, screened, "any")
        neighbors = []
        for leader in leaders[:breadth]:
            if leader not in refined:
                refined.add(leader)
                neighbors += proposals(proposers.refining, problem, [leader], search)
        new = unseen(neighbors, [each.candidate for each in screened])
        screened += screen([candidate for candidate in new if within_limits(problem, candidate)])
    leaders = _leaders(problem, screened, preferred)
    return screened + screen(proposals(proposers.closing, problem, leaders, search))


def _select(problem: Problem, search: Search, screened: list[Evaluation]) -> Choice:
    """Take the best strategy that is predicted to cover, in the first tier that has one."""
    allowed = _allowed(problem, screened)
    checked: list[Evaluation] = []
    for place, tier in enumerate(_tiers(problem)):
        standings = _rank(problem, search, allowed, tier)
        qualifiers, evaluations = _check_intervals(problem, search, standings, tier)
        if (winner := rules.winner(qualifiers)) is not None:
            return Choice(winner, fell_back=place > 0, screened=screened)
        checked += evaluations
    floor = problem.limits.min_coverage
    winner = rules.best_below_floor(checked, floor, prefer_design=problem.design_based)
    if winner is None:
        raise _refusal(problem, screened)
    return Choice(winner, fell_back=True, screened=screened)


def _rank(
    problem: Problem, search: Search, allowed: Sequence[Evaluation], tier: Tier
) -> list[Standing]:
    """Order the candidates by their screening, and the finalists again on more draws."""
    standings = rules.ranked(allowed, tier)
    finalists = [each.evaluation for each in rules.finalists(standings, search.effort.finalists)]
    if len(finalists) < 2:
        return standings
    entries = [
        Entry(each.candidate, rules.shortlist(each, tier, METHODS_RANKED, rules.IN_THE_RUNNING))
        for each in finalists
    ]
    again = tournament.run(problem, search, tournament.RANKING, entries)
    return rules.reranked(standings, again, tier)


def _check_intervals(
    problem: Problem, search: Search, standings: Sequence[Standing], tier: Tier
) -> tuple[list[Qualifier], list[Evaluation]]:
    """Go down the standings until no other can win. Give those that cover, and all the checks."""
    floor = problem.limits.min_coverage
    qualifiers: list[Qualifier] = []
    checked: list[Evaluation] = []
    for start in range(0, min(len(standings), MOST_CHECKED), CHECKED_AT_ONCE):
        batch = standings[start : start + CHECKED_AT_ONCE]
        if not rules.could_still_win(batch[0], qualifiers):
            break
        entries = [
            Entry(
                each.evaluation.candidate, rules.shortlist(each.evaluation, tier, METHODS_CHECKED)
            )
            for each in batch
        ]
        checks = tournament.run(problem, search, tournament.INTERVAL_CHECK, entries)
        checked += checks
        for standing, check in zip(batch, checks, strict=True):
            passed = rules.qualifier(
                standing, check, tier, floor, prefer_design=problem.design_based
            )
            if passed is not None:
                qualifiers.append(passed)
    return qualifiers, checked


def _refusal(
    problem: Problem, screened: Sequence[Evaluation]
) -> IdentificationError | UnmetLimitsError:
    for each in _allowed(problem, screened):
        if each.refusal is not None:
            return each.refusal
    # These two limits rule out no candidate.
    keys = sorted(problem.limits.stated - {"min_coverage", "target_mde"})
    examples = tuple(
        notice("candidate_breaks", name=each.candidate.name, why=breach(problem, each.candidate))
        for each in screened[:2]
    )
    return UnmetLimitsError(notice("no_design_meets_limits", keys=tuple(keys), examples=examples))


def _audit(problem: Problem, search: Search, choice: Choice) -> Choice:
    """Forecast the winner, and what is shown beside it, on fresh draws."""
    winner = choice.winner
    references = alternatives.references(problem, winner, choice.screened, _tiers(problem)[0])
    modelled = alternatives.model_based(winner, _allowed(problem, choice.screened))
    beside = references if modelled is None else [*references, modelled]
    shares = [tournament.AUDIT.share] + [tournament.BESIDE_THE_PLAN] * len(beside)
    audited, *others = tournament.audit(problem, search, [winner.entry, *beside], shares)
    return replace(
        choice,
        winner=audited or winner,
        references=[each for each in others[: len(references)] if each is not None],
        model_based=None if modelled is None else others[-1],
    )


def _give_way_to_own_groups(problem: Problem, search: Search, choice: Choice) -> Choice:
    """Swap the winner for a design on the user's own groups, if fresh draws put that ahead.

    This is the one choice that is made on the audit's draws.
    """
    winner, references = choice.winner, list(choice.references)
    floor = rules.floor_to_replace(winner, problem.limits.min_coverage)
    for place, rival in enumerate(choice.references):
        close = rules.may_overtake(rival, winner, floor, prefer_design=problem.design_based)
        if not close or not within_limits(problem, rival.candidate):
            continue
        audited = tournament.audit_one(problem, search, rival.entry) or rival
        if rules.overtakes(audited, winner, floor):
            references[place] = winner
            winner = audited
        else:
            references[place] = audited
    model_based = choice.model_based if winner.design_based else None
    return replace(choice, winner=winner, references=references, model_based=model_based)
