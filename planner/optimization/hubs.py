"""What holding the hubs out would gain, and what it would take from the effect."""

from dataclasses import replace

import numpy as np

from planner.arrays import Bools
from planner.notices import Notice, notice
from planner.optimization import rules, tournament
from planner.optimization.effort import Search
from planner.optimization.evaluation import Entry, Strategy
from planner.optimization.problem import Problem
from planner.optimization.proposers.assembly import assemble
from planner.population.network import GroupNetwork
from planner.population.population import Population

# A hub reaches more units than the largest cluster may hold, and far more than others do.
LEAST_REACH = 0.05
TIMES_THE_MEAN = 20


def hubs_of(population: Population) -> Bools:
    network = population.network
    if isinstance(network, GroupNetwork):
        return np.zeros(network.treatment_size, bool)
    reach = network.reach
    outsized = reach > max(LEAST_REACH * network.size, TIMES_THE_MEAN * reach.mean())
    hubs: Bools = outsized & population.eligible
    if 2 * hubs.sum() >= population.eligible.sum():
        return np.zeros_like(hubs)  # The study is about them.
    return hubs


def holding_out(problem: Problem, search: Search, winner: Strategy) -> list[Notice]:
    """It changes the question, so it is never the plan: the study must ask for it."""
    population, candidate = problem.population, winner.candidate
    hubs = hubs_of(population)
    stated = problem.stated
    if not (hubs.any() and problem.effects) or candidate.plan is None or stated.arms_fixed:
        return []
    others = replace(population, eligible=population.eligible & ~hubs)
    effects = problem.effects
    if not population.network.bipartite:
        effects = tuple(
            replace(each, subgroup=~hubs if each.subgroup is None else each.subgroup & ~hubs)
            for each in effects
        )
    without = replace(
        problem, population=others, effects=effects, model=replace(problem.model, population=others)
    )
    # Both are assembled afresh, so that they differ in the hubs alone.
    errors = []
    for each in (without, problem):
        entry = Entry(assemble(each, candidate.partition, candidate.plan, search), winner.methods)
        (evaluation,) = tournament.run(each, search, tournament.WHAT_IF, [entry])
        strategy = rules.best_strategy(evaluation, "model")
        if strategy is None:
            return []
        errors.append(rules.objective(strategy))
    shares = population.network.shares
    return [
        notice(
            "hubs_held_out",
            key="units.eligible",
            hubs=int(hubs.sum()),
            ratio=errors[0] / errors[1],
            share=float((shares @ hubs).sum() / (shares @ population.eligible).sum()),
        )
    ]
