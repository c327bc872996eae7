"""A local search from the leaders, on the real forecast of their own methods."""

from collections.abc import Sequence
from dataclasses import replace

from planner.estimation.validity import VALIDITIES
from planner.optimization import rules, tournament
from planner.optimization.candidate import Candidate
from planner.optimization.effort import Search
from planner.optimization.evaluation import Entry, Evaluation
from planner.optimization.limits import within_limits
from planner.optimization.method_rules import within
from planner.optimization.problem import Problem
from planner.optimization.proposers.base import Proposer
from planner.optimization.proposers.distinct import unseen
from planner.optimization.rules import Standing
from planner.records.plan import Validity


def summits(
    problem: Problem, search: Search, steppers: Sequence[Proposer], allowed: Sequence[Evaluation]
) -> list[Candidate]:
    """Give the candidates at which the climbs end, if those are not where they began."""
    ends = []
    for tier, starts in _starts(problem, search, allowed):
        end = _climb(problem, search, steppers, tier, starts)
        if end is not starts[0].evaluation.candidate:
            ends.append(replace(end, finalist=True))
    return unseen(ends, [each.candidate for each in allowed])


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
    tier: Validity,
    standings: Sequence[Standing],
) -> Candidate:
    """Take the best step while one helps, and then go on to the next kind of step."""
    demands = problem.demands
    current, *others = (each.evaluation.candidate for each in standings)
    methods = rules.shortlist(standings[0].evaluation, tier, demands, 1)
    forecast: dict[Candidate, Evaluation] = {}
    for stepper in steppers[: 1 + search.effort.restarts]:
        for _ in range(search.effort.steps):
            proposed = list(stepper.propose(problem, [current, *others], search))
            new = unseen(proposed, [current, *forecast])
            steps = [each for each in new if within_limits(problem, each)]
            if not steps:
                break
            entries = [Entry(each, methods) for each in (current, *steps) if each not in forecast]
            for each in tournament.run(problem, search, tournament.STEPPING, entries):
                forecast[each.candidate] = each
            neighbors = [forecast[each] for each in steps]
            better = rules.better_step(forecast[current], neighbors, tier, demands)
            if better is None:
                break
            current = better
    return current
