"""A local search from the leaders, on the real forecast of their own methods."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from planner.estimation.validity import VALIDITIES
from planner.optimization import rules, tournament
from planner.optimization.candidate import Candidate
from planner.optimization.effort import Search
from planner.optimization.evaluation import Entry, Evaluation, MethodLists, Strategy
from planner.optimization.limits import within_limits
from planner.optimization.method_rules import within
from planner.optimization.problem import Problem
from planner.optimization.proposers.base import Proposer
from planner.optimization.proposers.distinct import unseen
from planner.optimization.rules import Standing
from planner.records.plan import Validity


@dataclass(frozen=True)
class _Climb:
    """How the steps are forecast and ranked."""

    stage: tournament.Round
    tier: Validity | None  # With none, each step takes the strongest that costs little.
    methods: MethodLists


def summits(
    problem: Problem, search: Search, steppers: Sequence[Proposer], allowed: Sequence[Evaluation]
) -> list[Candidate]:
    """Give the candidates at which the climbs end, if those are not where they began."""
    # A step can bias the best method and leave the next one sound.
    most_methods = rules.METHODS_RANKED if search.effort.restarts else 1
    ends = []
    for tier, starts in _starts(problem, search, allowed):
        methods = rules.shortlist(starts[0].evaluation, tier, problem.demands, most_methods)
        leaders = [each.evaluation.candidate for each in starts]
        end = _climb(problem, search, steppers, _Climb(tournament.STEPPING, tier, methods), leaders)
        if end is not leaders[0]:
            ends.append(replace(end, finalist=True))
    return ends


def polished(
    problem: Problem,
    search: Search,
    steppers: Sequence[Proposer],
    winner: Strategy,
    allowed: Sequence[Evaluation],
) -> Candidate:
    """Climb again from the winner, on more draws and with the methods that it ended up with.

    Quick effort does so only if the arms were adjusted for other estimators.
    """
    if not search.effort.restarts and _has_the_leaders_estimators(problem, winner, allowed):
        return winner.candidate
    climb = _Climb(tournament.POLISHING, None, winner.methods)
    return _climb(problem, search, steppers, climb, [winner.candidate])


def _has_the_leaders_estimators(
    problem: Problem, winner: Strategy, allowed: Sequence[Evaluation]
) -> bool:
    tier = rules.likely_tier(allowed, problem.demands)
    leader = rules.ranked(allowed, tier, problem.demands)[0]
    climbed = rules.shortlist(leader.evaluation, tier, problem.demands, 1)
    return all(
        first.estimator == settled.method.estimator
        for (first,), settled in zip(climbed, winner.effects, strict=True)
    )


def _starts(
    problem: Problem, search: Search, allowed: Sequence[Evaluation]
) -> list[tuple[Validity, list[Standing]]]:
    """Start from the leader; with more effort, also from other arms and a stronger validity."""
    demands = problem.demands
    tier = rules.likely_tier(allowed, demands)
    standings = rules.ranked(allowed, tier, demands)
    if not standings:
        return []
    starts = [(tier, standings)]
    if not search.effort.restarts:
        return starts
    leader = standings[0]
    arms = len(leader.evaluation.candidate.arms.saturations)
    others = [each for each in standings if len(each.evaluation.candidate.arms.saturations) != arms]
    if others and within(others[0].objective, rules.IN_THE_RUNNING, leader.objective):
        starts.append((tier, others))
    for stronger in VALIDITIES[: VALIDITIES.index(tier)][-1:]:
        rivals = rules.ranked(allowed, stronger, demands)
        reach = demands.tolerance * rules.IN_THE_RUNNING
        if rivals and within(rivals[0].objective, reach, leader.objective):
            starts.append((stronger, rivals))
    return starts


def _climb(
    problem: Problem,
    search: Search,
    steppers: Sequence[Proposer],
    climb: _Climb,
    leaders: Sequence[Candidate],
) -> Candidate:
    """Take the best step while one helps, and then go on to the next kind of step."""
    current, *others = leaders
    forecast: dict[Candidate, Evaluation] = {}
    for stepper in steppers[: 1 + search.effort.restarts]:
        for _ in range(search.effort.steps):
            proposed = list(stepper.propose(problem, [current, *others], search))
            new = unseen(proposed, [current, *forecast])
            steps = [each for each in new if within_limits(problem, each)]
            if not steps:
                break
            untried = [each for each in (current, *steps) if each not in forecast]
            entries = [Entry(each, climb.methods) for each in untried]
            for each in tournament.run(problem, search, climb.stage, entries):
                forecast[each.candidate] = each
            neighbors = [forecast[each] for each in steps]
            here, demands = forecast[current], problem.demands
            tier = climb.tier or rules.tier_at_little_cost([here, *neighbors], demands)
            better = rules.better_step(here, neighbors, tier, demands)
            if better is None:
                break
            current = better
    return current
