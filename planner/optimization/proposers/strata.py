"""A leader again, within strata of clusters or units that are alike."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from planner.optimization.candidate import Candidate
from planner.optimization.effort import Search
from planner.optimization.problem import Problem
from planner.optimization.proposers.on_partition import STRATIFIED, always_stratified, variants


class BuiltStrata:
    """The allocation's formula knows nothing of covariates, so the forecast judges strata."""

    def propose(
        self, problem: Problem, leaders: Sequence[Candidate], search: Search
    ) -> Iterator[Candidate]:
        stated = problem.stated
        if stated.arms_fixed or stated.strata is not None or stated.balance is None:
            return
        for leader in leaders:
            if leader.plan is not None and not always_stratified(problem, leader.partition):
                plan = replace(leader.plan, stratified=True, labels=(STRATIFIED,))
                yield from variants(problem, leader.partition, plan, search)
