"""Scale given arms to the budget, and keep their proportions."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from planner.optimization.candidate import FEWEST_MEASURED, ArmPlan, Partition
from planner.optimization.effort import Search
from planner.optimization.limits import bill_of
from planner.optimization.problem import Problem
from planner.optimization.proposers.arms.allocation import FEWEST_PER_ARM
from planner.optimization.proposers.assembly import (
    assemble,
    count_taking_part,
    in_whole_clusters,
)


def within_budget(problem: Problem, partition: Partition, plan: ArmPlan, search: Search) -> ArmPlan:
    """Enrol as many clusters as the budget allows or, without clusters, measure as many units."""
    budget = problem.limits.budget
    if budget is None or (problem.stated.arm_clusters and not problem.stated.scale_to_budget):
        return plan

    def fits(scaled: ArmPlan) -> bool:
        return bill_of(problem, assemble(problem, partition, scaled, search)).high <= budget

    def enrolling(count: int) -> ArmPlan:
        return replace(plan, enrolled=count, shares=in_whole_clusters(plan.shares, count))

    def measuring(count: int) -> ArmPlan:
        return replace(plan, survey=np.full((1, 2), count))

    if partition.cluster is None:
        if fits(plan):
            return plan
        return _largest(measuring, fits, FEWEST_MEASURED, problem.population.size)
    available = count_taking_part(problem, partition)
    fewest = int(np.ceil(FEWEST_PER_ARM / plan.shares.min() - 1e-9))
    return _largest(enrolling, fits, min(fewest, available), available)


def _largest(
    scaled: Callable[[int], ArmPlan], fits: Callable[[ArmPlan], bool], low: int, high: int
) -> ArmPlan:
    """Give the largest size that fits, or else the smallest, which the limits will then refuse."""
    while low < high:
        middle = (low + high + 1) // 2
        if fits(scaled(middle)):
            low = middle
        else:
            high = middle - 1
    return scaled(low)
