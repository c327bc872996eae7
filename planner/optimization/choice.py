"""Choose the design and estimators: proposers offer, the tournament forecasts, and rules decide."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from planner.errors import IdentificationError
from planner.estimation.validity import VALIDITIES
from planner.notices import notice
from planner.optimization import alternatives, rules, tournament
from planner.optimization.candidate import Candidate
from planner.optimization.climbing import polished, summits
from planner.optimization.effort import Search
from planner.optimization.evaluation import Entry, Evaluation, Strategy
from planner.optimization.limits import UnmetLimitsError, breach, within_limits
from planner.optimization.method_rules import FAR_NOISIER, NEAR_TIE, Demands
from planner.optimization.practice import usual_designs
from planner.optimization.problem import Problem
from planner.optimization.proposers.assembly import with_totals_held
from planner.optimization.proposers.base import Proposers, proposals
from planner.optimization.proposers.distinct import unseen
from planner.optimization.rules import Qualifier, Standing
from planner.optimization.settlement import Settled
from planner.records.plan import Validity

MOST_CHECKED = 4  # In a tier. If so many fail to cover, the fault is not the design's.


@dataclass(frozen=True, eq=False)
class Choice:
    winner: Strategy
    references: list[Strategy] = field(default_factory=list)
    model_based: Strategy | None = None  # What assuming a model would gain.
    stronger: Strategy | None = None  # What assuming less would cost.
    screened: list[Evaluation] = field(default_factory=list)


def choose(problem: Problem, search: Search, proposers: Proposers) -> Choice:
    screened = _screen_proposals(problem, search, proposers)
    leaders = _leaders(problem, screened)
    usual = []
    if proposers.shows_practice and leaders:
        # Unless a usual design does better, a lean search settles the leader first.
        if search.effort.is_lean_on(problem.population):
            tournament.settle_ahead(problem, search, leaders[0])
        usual = usual_designs(problem, search, leaders[0], screened)
    # The usual clusters may win, unless the study has its own.
    if not problem.stated.partition_fixed:
        screened += [each for each in usual if each.candidate.partition.kind == "metis"]
    winner = _select(problem, search, screened)
    winner = _stepped_on(problem, search, proposers, winner, _allowed(problem, screened))
    winner = _finished(problem, search, proposers, winner)
    shown = list(dict.fromkeys([*screened, *usual]))
    return _audit(problem, search, Choice(winner, screened=screened), shown)


def _allowed(problem: Problem, screened: Sequence[Evaluation]) -> list[Evaluation]:
    return [each for each in screened if within_limits(problem, each.candidate)]


def _leaders(problem: Problem, screened: Sequence[Evaluation]) -> list[Candidate]:
    return [each.evaluation.candidate for each in _standings(problem, screened)]


def _standings(problem: Problem, screened: Sequence[Evaluation]) -> list[Standing]:
    """Order the candidates in the strongest tier that the screening finds affordable."""
    allowed = _allowed(problem, screened)
    return rules.ranked(allowed, rules.likely_tier(allowed, problem.demands), problem.demands)


def _screen_proposals(problem: Problem, search: Search, proposers: Proposers) -> list[Evaluation]:
    """Screen the opening candidates, the leaders' neighbors, the climbs' ends, and the rest."""

    def screen(candidates: Sequence[Candidate]) -> list[Evaluation]:
        entries = [Entry(candidate) for candidate in candidates]
        return tournament.run(problem, search, tournament.SCREENING, entries)

    breadth = 1 + search.effort.restarts
    opening = proposals(proposers.opening, problem, [], search)
    screened = screen([each for each in opening if not each.partition.in_reserve])
    reserve = [each for each in opening if each.partition.in_reserve]
    if reserve and all(each.doubtful for each in _standings(problem, screened)[:1]):
        screened += screen(reserve)
    refined: set[Candidate] = set()
    for _ in range(breadth):
        leaders = _leaders(problem, screened)
        neighbors = []
        for leader in leaders[:breadth]:
            if leader not in refined:
                refined.add(leader)
                neighbors += proposals(proposers.refining, problem, [leader], search)
        new = unseen(neighbors, [each.candidate for each in screened])
        screened += screen([candidate for candidate in new if within_limits(problem, candidate)])
    ends = summits(problem, search, proposers.stepping, _allowed(problem, screened))
    screened = [_finalist_if_among(each, ends) for each in screened]
    screened += screen(unseen(ends, [each.candidate for each in screened]))
    leaders = _leaders(problem, screened)
    return screened + screen(proposals(proposers.closing, problem, leaders, search))


def _finalist_if_among(screened: Evaluation, ends: Sequence[Candidate]) -> Evaluation:
    """A climb can end at a candidate that the screening, on its fewer draws, placed low."""
    if unseen([screened.candidate], ends):
        return screened
    return replace(screened, candidate=replace(screened.candidate, finalist=True))


def _select(problem: Problem, search: Search, screened: list[Evaluation]) -> Strategy:
    """Find the least error that covers, and then whether a stronger validity comes near it."""
    allowed = _allowed(problem, screened)
    demands = problem.demands
    qualifiers: dict[Candidate, Qualifier] = {}
    # A lean search goes straight to the likely winner, and does not check those that tie with it.
    lean = search.effort.is_lean_on(problem.population)
    first = [rules.likely_tier(allowed, demands)] if lean else []
    for tier in [*first, *reversed(VALIDITIES)]:
        leader = rules.winner(list(qualifiers.values()), demands)
        if leader is not None and leader.covers and not rules.shortfall(leader.strategy, tier):
            continue
        for standing in _rank(problem, search, allowed, tier, list(qualifiers.values()))[
            :MOST_CHECKED
        ]:
            candidate = standing.evaluation.candidate
            if candidate in qualifiers:
                continue
            if not rules.could_still_win(standing, tier, list(qualifiers.values()), demands):
                break
            if (settled := tournament.settle_one(problem, search, candidate)) is not None:
                checked = qualifiers[candidate] = _qualifier(standing, tier, settled, demands)
                if lean and checked.covers and checked.objective <= NEAR_TIE * standing.objective:
                    break
    winner = rules.winner(list(qualifiers.values()), demands)
    if winner is None:
        raise _refusal(problem, screened)
    return winner.strategy


def _rank(
    problem: Problem,
    search: Search,
    allowed: Sequence[Evaluation],
    tier: Validity,
    qualifiers: Sequence[Qualifier],
) -> list[Standing]:
    """Order the candidates by their screening, and the finalists again on more draws."""
    demands = problem.demands
    standings = rules.ranked(allowed, tier, demands)
    finalists = rules.finalists(standings, search.effort.finalists)
    if len(finalists) < 2:
        return standings
    at_best = replace(finalists[0], objective=finalists[0].objective / rules.IN_THE_RUNNING)
    if not rules.could_still_win(at_best, tier, qualifiers, demands):
        return []
    entries = [
        Entry(
            each.evaluation.candidate,
            rules.shortlist(each.evaluation, tier, demands, rules.METHODS_RANKED),
        )
        for each in finalists
    ]
    again = tournament.run(problem, search, tournament.RANKING, entries)
    return rules.reranked(standings, again, tier, demands)


def _qualifier(standing: Standing, tier: Validity, settled: Settled, demands: Demands) -> Qualifier:
    """The ranking had more draws; the settlement only says what its methods cost beside those."""
    ranked_by = rules.best_strategy(settled.errors, tier, demands) or settled.strategy
    scale = standing.objective / (rules.objective(ranked_by) or 1)
    return Qualifier(
        strategy=settled.strategy,
        objective=scale * rules.objective(settled.strategy),
        least=scale * rules.objective(settled.cheapest),
        covers=settled.strategy.covers(demands.floor),
    )


def _stepped_on(
    problem: Problem,
    search: Search,
    proposers: Proposers,
    winner: Strategy,
    allowed: Sequence[Evaluation],
) -> Strategy:
    """Take the end of a last climb, if its own methods are as sound and have less error."""
    end = polished(problem, search, proposers.stepping, winner, allowed)
    settled = None if end is winner.candidate else tournament.settle_one(problem, search, end)
    if settled is None or not rules.as_sound(settled.strategy, winner, problem.demands.floor):
        return winner
    entries = [winner.entry, settled.strategy.entry]
    again = tournament.run(problem, search, tournament.RANKING, entries)
    return (
        settled.strategy
        if rules.better_step(again[0], again[1:], "model", problem.demands)
        else winner
    )


def _finished(problem: Problem, search: Search, proposers: Proposers, winner: Strategy) -> Strategy:
    """Take the winner's balanced draw, if it has one that is worth it."""
    informed = problem.population.baseline is not None
    if search.effort.is_lean_on(problem.population) and not informed:
        return winner  # It would have to show a gain, which a handful of draws cannot.
    for candidate in proposals(proposers.finishing, problem, [winner.candidate], search):
        if not within_limits(problem, candidate):
            continue
        settled = tournament.settle_one(problem, search, candidate)
        floor = problem.demands.floor
        if settled and rules.worth_balancing(settled.strategy, winner, floor, informed=informed):
            return settled.strategy
    return winner


def _refusal(
    problem: Problem, screened: Sequence[Evaluation]
) -> IdentificationError | UnmetLimitsError:
    for each in _allowed(problem, screened):
        if each.refusal is not None:
            return each.refusal
    # These limits rule out no candidate.
    keys = sorted(problem.limits.stated - {"min_coverage", "power", "target_mde"})
    examples = tuple(
        notice("candidate_breaks", name=each.candidate.name, why=breach(problem, each.candidate))
        for each in screened[:2]
    )
    return UnmetLimitsError(notice("no_design_meets_limits", keys=tuple(keys), examples=examples))


def _is_hopeless(problem: Problem, search: Search, entry: Entry, winner: Strategy) -> bool:
    """Say whether the screening shows an entry to be so far behind that no reader would want it."""
    (screened,) = tournament.run(problem, search, tournament.SCREENING, [entry])
    strategy = rules.best_strategy(screened, "model")
    return strategy is None or rules.objective(strategy) > FAR_NOISIER * rules.objective(winner)


def _audit(problem: Problem, search: Search, choice: Choice, shown: Sequence[Evaluation]) -> Choice:
    """Forecast the winner, and what is shown beside it, on fresh draws that select nothing.

    If none of those draws shows the winner's comparison, it keeps the forecast that selected it.
    """
    winner = choice.winner
    allowed = _allowed(problem, choice.screened)
    references = alternatives.references(problem, winner, shown)
    references += alternatives.best_for_each(problem, winner, allowed)
    modelled = alternatives.model_based(winner, allowed)
    if modelled is not None and any(each.repeats(modelled) for each in references):
        modelled = None
    lean = search.effort.is_lean_on(problem.population)
    if lean and modelled is not None and _is_hopeless(problem, search, modelled, winner):
        modelled = None
    stronger = alternatives.stronger(winner, allowed, problem.demands)
    winner = replace(winner, candidate=with_totals_held(winner.candidate))
    beside = [entry for entry in (*references, modelled, stronger) if entry is not None]
    share = tournament.BESIDE_A_LEAN_PLAN if lean else tournament.BESIDE_THE_PLAN
    shares = [tournament.AUDIT.share] + [share] * len(beside)
    audited, *others = tournament.audit(problem, search, [winner.entry, *beside], shares)
    of_entry = dict(zip(beside, others, strict=True))
    with_fewer = None if stronger is None else of_entry[stronger]  # Of no use without an interval.
    return replace(
        choice,
        winner=audited or winner,
        references=[each for entry in references if (each := of_entry[entry]) is not None],
        model_based=None if modelled is None else of_entry[modelled],
        stronger=with_fewer
        if with_fewer and np.isfinite(rules.squared_width(with_fewer))
        else None,
    )
